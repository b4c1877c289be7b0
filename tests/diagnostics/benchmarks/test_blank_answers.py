"""Blank answers can hide a difference from a benchmark, so they stand in the way of an all-clear."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb


@pytest.mark.parametrize(
    ("one_blank_in", "shift", "verdict"), [(997, 0, "negligible"), (3, 0, "inconclusive"), (3, 0.2, "bias remains")]
)
def test_many_blanks_leave_an_agreement_open(one_blank_in, shift, verdict):
    rows = np.arange(20_000)
    answers = pd.DataFrame({"score": rows % 5 - 2.0, "sex": np.where(rows % 2, "f", "m")})
    frame = answers[rows % one_blank_in > 0].reindex(rows).assign(x=rows % 7, replied=rows % 11 > 0)
    census = pd.DataFrame(
        {"variable": ["score", "sex", "sex"], "level": ["", "f", "m"], "estimate": [shift, 0.5 + shift, 0.5 - shift]}
    )
    table = nb.compare_benchmarks(nb.bias_test(nb.Sample(frame, status="replied"), None, "x"), census)
    assert set(table["verdict"]) == {verdict}
    assert set(table["note"].str.contains("missing values")) == {verdict == "inconclusive"}
