"""A value finds its code in any spelling or by its label, and a key that may have lost digits is refused."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.sample.columns import Columns


def test_a_label_comes_before_the_usual_meaning_of_yes_and_no():
    data = Columns(pd.DataFrame({"x": [1, 2]}), value_labels={"x": {1: "No", 2: "Yes"}})
    assert data.match("x", ["Yes", "no", 1, 0]).tolist() == [1, 0, 0, -1]


def test_a_label_stands_for_every_code_that_carries_it():
    data = Columns(pd.DataFrame({"x": [1, 8, 9]}), value_labels={"x": {8: "Skipped", 9: "Skipped"}})
    assert data.match("x", ["Skipped"]).tolist() == [-1]
    assert data.blank("x", ["Skipped"]).tolist() == [False, True, True]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_codes_are_their_decimals(dtype):
    single = pd.Series([1.1, 2.11, None], dtype=dtype)
    data = Columns(pd.DataFrame({"single": single, "category": single.astype("category"), "double": [2.11, 1.1, 3]}))
    assert data.codes("single").labels == data.codes("category").labels == ["1.1", "2.11", "(missing)"]
    assert data.match("single", [2.11, "1.10"]).tolist() == [1, 0]
    assert data.match("double", single).tolist() == [0, 1, -1]


@pytest.mark.parametrize(("dtype", "bits"), [("float32", 24), ("Float32", 24), ("float64", 53), (object, 53)])
def test_a_key_is_refused_from_where_its_type_skips_whole_numbers(dtype, bits):
    frame = pd.DataFrame({"exact": [2.0**bits - 1, np.nan], "rounded": [2.0**bits, np.nan]}).astype(dtype)
    assert Columns(frame).key("exact").labels[0] == str(2**bits - 1)
    with pytest.raises(nb.NrbiasError, match="too many digits"):
        Columns(frame).key("rounded")


def test_single_precision_in_a_cut_off_and_in_a_table_of_totals():
    single = np.array([1.1, 2.1] * 20, dtype=np.float32)
    sample = nb.Sample(pd.DataFrame({"day": single, "x": range(40), "r": [1] * 30 + [0] * 10}), status="r")
    totals = pd.DataFrame({"day": single[:2], "total": [30, 90]})
    sets = {"early": nb.Cutoff("day", 1.1), "cells": nb.Poststratify("day", totals=totals)}
    weights = nb.bias_test(sample, sets, ["x"]).weights
    assert (weights["early"] > 0).sum() == 15
    assert weights["cells"][::2].sum() == pytest.approx(30)
