"""Missing values can keep a row from `negligible`, and are never evidence of bias."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb

N = 20_000
EVERY_STATISTIC = {"statistic": ["mean", "total", "quantile", "gini"], "quantiles": [0.1, 0.5, 0.9]}


def survey(respondents, nonrespondents, slope=0.0, seed=0):
    """Response depends on the cell, and by `slope` on income itself. So many of each side lack both variables."""
    rng = np.random.default_rng(seed)
    cell, z = rng.integers(2, size=N), rng.normal(size=N)
    responded = rng.random(N) < 0.35 + 0.4 * cell + slope * z
    frame = pd.DataFrame({"income": np.exp(3 + cell + 0.4 * z), "band": np.where(z + 2 * cell > 1, "high", "low")})
    frame = frame.mask(pd.Series(rng.random(N) < np.where(responded, respondents, nonrespondents)), axis=0)
    return nb.Sample(frame.assign(cell=cell, r=responded), status="r")


def run(sample, **options):
    return nb.bias_test(sample, nb.Poststratify("cell"), ["income", "band"], **EVERY_STATISTIC | options)


@pytest.mark.parametrize("rates", [(0, 0.1), (0.02, 0.7), (0.3, 0), (0.8, 0.1), (0.5, 0.6)])
def test_right_weights_are_not_condemned_when_the_two_sides_lack_different_shares(rates):
    result = run(survey(*rates))
    rows = result.table.query("weight_set == 'adjusted'")
    assert (rows["p_score"] < 1e-6).sum() >= 6
    assert set(rows.query("p_score < 1e-6")["reason"]) == {"missing values"}
    assert result.conclusion["adjusted"].verdicts.keys() <= {"inconclusive", "negligible"}


def test_nor_when_only_the_richest_nonrespondents_lack_a_value():
    frame = survey(0, 0).frame.copy()
    frame["income"] = np.log(frame["income"]).mask(~frame["r"] & (frame["income"] > 50))
    result = run(nb.Sample(frame, status="r"))
    assert result.table.query("weight_set == 'adjusted'")["p_score"].iloc[0] < 1e-6
    assert result.conclusion["adjusted"].state == "inconclusive"


@pytest.mark.parametrize("rates", [(0, 0.03), (0.03, 0), (0.25, 0.25)])
def test_a_large_bias_remains_with_a_few_missing_values_or_with_many_that_are_even(rates):
    result = run(survey(*rates, slope=0.2), quantiles=[0.25, 0.75])
    rows = result.table.query("weight_set == 'adjusted' and level != '(missing)' and statistic != 'gini'")
    assert set(rows["verdict"]) == {"bias remains"} and set(rows["reason"]) == {""}
    assert result.distribution_tests()["verdict"].iloc[-1] == "bias remains"


def test_a_gap_that_missing_values_could_explain_is_still_given_and_its_p_is_explained():
    result = run(survey(0.02, 0.2, slope=0.1), statistic="mean", quantiles=None)
    rows, said = result.table.query("weight_set == 'adjusted'"), str(result.conclusion["adjusted"])
    income = rows.iloc[0]
    assert income["p_score"] < 1e-3 and income["p_adjusted"] > 0.5 and "significant as it stands" in income["note"]
    assert "income is overstated by" in said and f"({income['relative_bias']:.1%})" in said
    assert "(missing)" not in said and "100%" not in said
    assert rows["known_nonrespondents"].nunique() == 1


def test_values_missing_evenly_cost_a_mean_no_power():
    rows = nb.bias_test(survey(0.2, 0.2, slope=0.02), nb.Poststratify("cell"), "income").table
    assert_allclose(rows["p_adjusted"], rows["p_score"], atol=1e-200)


def test_a_tiny_bias_that_is_significant_is_inconclusive_where_values_are_missing():
    x = np.tile(np.linspace(-1.7, 1.7, 500), 200)
    frame = pd.DataFrame({"x": x, "r": np.random.default_rng(0).random(len(x)) < 0.6 + 0.012 * x})
    whole, partly = (
        nb.bias_test(nb.Sample(one, status="r"), None, "x").table.iloc[0]
        for one in (frame, frame.assign(x=frame["x"].mask(frame.index % 7 == 0)))
    )
    assert max(whole["p_adjusted"], partly["p_adjusted"]) < 0.001 and partly["ci_upper"] < partly["tolerance"]
    assert (whole["verdict"], partly["verdict"], partly["reason"]) == ("negligible", "inconclusive", "missing values")


def test_a_valid_skip_is_an_answer_whose_share_can_be_biased():
    sample = survey(0, 0.3)
    frame = sample.frame.assign(band=sample.frame["band"].fillna("skip"))
    table = nb.bias_test(nb.Sample(frame, status="r", valid_skips={"band": ["skip"]}), None, "band").table
    assert table["verdict"].iloc[-1] == "bias remains"
