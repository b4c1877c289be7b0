"""Ratios, contrasts and the rates that follow from them, against R's survey. ratios.R computes ratios.csv."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb

from support.synthetic import STORED, sample

R = pd.read_csv(Path(__file__).with_name("ratios.csv"), comment="#")
FRAME = pd.read_csv(STORED)
SETS = {"propensity": nb.Propensity("x + sex"), "linear": nb.Calibrate("x + region")}
ARMS = {"by": "region", "levels": ["west", "east"]}
NAMED = {
    "ratios": {"ratio bias": ["y", "calls"], "ratio outcome": ["income", "y"]},
    "contrasts": {"contrast bias": {"variable": "y", **ARMS}, "contrast outcome": {"variable": "income", **ARMS}},
}


def assert_agrees(name, figures, rtol=1e-6):
    assert_allclose(figures, R.loc[R["name"] == name, ["value", "se"]], rtol=rtol)


@pytest.mark.parametrize(("variance", "rtol"), [("jackknife", 1e-6), ("linearization", 0.03)])
def test_svyratio_and_svycontrast_on_refitted_replicates(variance, rtol):
    result = nb.bias_test(sample(FRAME), SETS, by="region", variance=variance, **NAMED)
    for table, figure in ((result.table, "bias"), (result.estimates(), "estimate")):
        assert table["variable"].nunique() == 2
        for name, rows in table.groupby("variable"):
            assert_agrees(name, rows[[figure, "se"]], rtol)


def test_attrition():
    known = FRAME.assign(status=FRAME["status"].replace("U", "I"))
    effect = {"effect": {"variable": "y", "by": "sex", "levels": ["m", "f"]}}
    table = nb.attrition_by_arm(nb.bias_test(sample(known), None, contrasts=effect), variance="jackknife")
    assert_agrees("attrition", table[["difference", "se"]])


def test_late_against_early_respondents():
    table = nb.level_of_effort(sample(FRAME), "calls", "income", variance="jackknife")
    assert_agrees("late less early", table.query("through == '2'")[["late_less_early", "late_less_early_se"]])
    assert (table["n_later"] + table["n_respondents"] == (FRAME["status"] == "R").sum()).all()
    assert table["late_less_early_p_value"].isna().tolist() == [False, False, False, True]


def test_the_quantity_response_rate():
    result = nb.bias_test(sample(FRAME), None, "y", variance="jackknife")
    assert_agrees("quantity", nb.quantity_response_rates(result)[["estimate", "se"]])
