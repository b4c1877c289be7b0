"""Ratios, tested and as key outcomes, on synthetic data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.synthetic import rows, sample, survey

FRAME = survey()
PER_CALL = {"per call": ["y", "calls"]}
GROWTH = {"growth": ["sales", "before"]}


def firms(n=20_000):
    """Firms that grew respond more."""
    rng = np.random.default_rng(1)
    before, z = rng.lognormal(2, 0.3, n), rng.normal(size=n)
    sales = before * (1 + 0.05 * z + rng.normal(0, 0.02, n))
    columns = {"before": before, "sales": sales, "z": z, "big": before > 8, "r": rng.random(n) < expit(0.5 + z / 2)}
    return pd.DataFrame(columns)


def test_a_biased_growth_is_found_although_both_years_pass():
    result = nb.bias_test(nb.Sample(firms(), status="r"), nb.Calibrate("before"), ["before", "sales"], ratios=GROWTH)
    assert rows(result.table)["verdict"].tolist() == ["fixed by weighting", "negligible", "bias remains"]
    assert result.conclusion["adjusted"].state == "bias remains"
    assert not nb.check(result, no_bias_remains=True)["passed"].any()


def test_it_needs_no_variables_and_goes_wherever_a_variable_does():
    sets = {"one": nb.Calibrate("before"), "both": nb.Calibrate("before + sales")}
    result = nb.bias_test(nb.Sample(firms(2000), status="r"), sets, ratios=GROWTH, by="big")
    assert result.fitted_on == {"unadjusted": [], "one": [], "both": ["growth"]}
    assert (result.conclusion["both"].state, result.scorecard()["rank"].tolist()[-1]) == ("not tested", 1)
    assert_allclose(result.leave_one_out()["bias"], rows(result.table, "one")["bias"])
    assert_allclose(result.by_step("one").query("step == 1")["se"], rows(result.table, "one")["se"])
    assert_allclose(result.compare("both", "one", "growth")["difference"][0], -rows(result.table, "one")["bias"][0])
    assert set(result.influential_nonrespondents(weight_set="one")["statistic"]) == {"ratio"}
    assert "growth" in [label.get_text() for label in result.plot().axes[0].get_yticklabels()]
    assert "growth" in repr(result) and result.joint_tests().empty


def test_cases_that_lack_either_column_are_left_out_of_both_totals():
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME.index % 9 == 0), calls=FRAME["calls"].mask(FRAME.index % 7 == 0))
    row = nb.bias_test(sample(frame), None, ratios=PER_CALL).table.iloc[0]
    eligible = frame.query("status != 'I'")
    both = eligible.dropna(subset=["y", "calls"])
    assert row["estimate_sample"] == pytest.approx(both["w"] @ both["y"] / (both["w"] @ both["calls"]))
    assert (row["n_missing"], row["verdict"]) == (len(eligible) - len(both), "inconclusive")


def test_a_few_large_cases_without_a_numerator_keep_it_from_being_cleared():
    frame = firms().assign(r=lambda f: f.index % 20 > 0)
    lacking = frame.index % 400 == 0

    def verdict(size):
        changed = frame.assign(sales=frame["sales"].mask(lacking), before=frame["before"].mask(lacking, size))
        return nb.bias_test(nb.Sample(changed, status="r"), None, ratios=GROWTH).table["verdict"][0]

    assert (verdict(8), verdict(800)) == ("negligible", "inconclusive")


def test_the_default_tolerance_and_one_given_by_name():
    frame = firms(2000)
    growth = frame["sales"].sum() / frame["before"].sum()
    sd = ((frame["sales"] - growth * frame["before"]) / frame["before"].mean()).std(ddof=0)

    def tolerance(data, **options):
        return nb.bias_test(nb.Sample(data, status="r"), None, ratios=GROWTH, **options).table["tolerance"][0]

    assert tolerance(frame) == pytest.approx(0.05 * sd)
    assert tolerance(frame, tolerance={"growth": 0.01}, tolerance_unit="relative") == pytest.approx(0.01 * growth)
    rare = frame.assign(sales=frame["sales"] * (frame.index % 50 == 0))
    assert tolerance(rare) == pytest.approx(0.05 * rare["sales"].sum() / rare["before"].sum())


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_its_units_change_no_test(unit):
    usual, scaled = (
        nb.bias_test(sample(frame), nb.Rake("sex"), ratios=PER_CALL, by="region").table
        for frame in (FRAME, FRAME.assign(y=FRAME["y"] * unit))
    )
    assert_allclose(scaled[["t", "p_score"]], usual[["t", "p_score"]], rtol=1e-6)


def test_with_a_denominator_of_one_it_is_the_mean():
    frame = FRAME.assign(one=1.0, skewed=np.exp(FRAME["y"]))
    table = nb.bias_test(sample(frame), nb.Rake("sex"), "skewed", ratios={"r": ["skewed", "one"]}, by="region").table
    ratios, means = table.query("statistic == 'ratio'"), table.query("statistic == 'mean'")
    figures = ["bias", "se", "df", "tolerance", "standardized_bias", "n_respondents"]
    assert_allclose(ratios[figures], means[figures], 1e-6)
    assert_allclose(ratios["p_score"], means[["p_score", "p_value"]].max(axis=1), 1e-6)


def test_a_denominator_near_zero_is_refused_and_a_domains_is_noted():
    with pytest.raises(nb.NrbiasError, match="total of 'x' is zero or within"):
        nb.bias_test(sample(FRAME.assign(x=FRAME["x"] - FRAME["x"].mean())), None, ratios={"r": ["y", "x"]})
    frame = FRAME.assign(calls=FRAME["calls"] * (FRAME["region"] != "east"))
    row = nb.bias_test(sample(frame), None, ratios=PER_CALL, by="region").table.set_index("domain").loc["east"]
    assert (row["verdict"], row["note"]) == ("inconclusive", "no ratio: the denominator's total is zero or near it")


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ({"y": ["y", "calls"]}, "needs a name"),
        ({"r": "y"}, "list of two columns"),
        (["y", "calls"], "gives each ratio a name"),
        ({"r": ["y", "sex"]}, "'sex' is categorical"),
        ({"r": ["y", "Y"]}, "by itself"),
        ({"r": ["y", "cals"]}, "not in the data"),
    ],
)
def test_a_wrong_definition_is_refused(ratios, words):
    with pytest.raises(nb.NrbiasError, match=words):
        nb.bias_test(sample(FRAME), None, "x", ratios=ratios)


def test_one_that_only_respondents_have_is_traced_and_ranked():
    frame = firms()
    sets = {"size": nb.Calibrate("before"), "right": nb.Propensity("z")}
    truth = nb.bias_test(nb.Sample(frame, status="r"), sets, ratios=GROWTH, by="big").table
    hidden = nb.Sample(frame.assign(sales=frame["sales"].where(frame["r"])), status="r")
    result = nb.bias_test(hidden, sets, "z", ratios=GROWTH, by="big")
    assert "growth" not in set(result.table["variable"])
    assert_allclose(result.estimates()["estimate"], truth["estimate_adjusted"])
    assert_allclose(result.traced_bias()["bias"], truth["bias"], atol=0.001)
    evidence, bias = nb.outcome_evidence(result), truth.query("by == ''")["bias"].to_numpy()
    assert (evidence["bias_lower"] < bias).all() and (bias < evidence["bias_upper"]).all()
    assert (result.conclusion.best, result.conclusion.ranked_on) == ("right", ("growth",))


def test_respondents_alone_have_its_estimates():
    frame = FRAME.query("status == 'R'")
    found = nb.bias_test(nb.Sample(frame, weight="w"), None, ratios=PER_CALL, tolerance={"per call": 0.1}).estimates()
    assert found["estimate"].tolist() == pytest.approx([frame["w"] @ frame["y"] / (frame["w"] @ frame["calls"])])


@pytest.mark.parametrize("variance", ["second-order", "higher-order"])
def test_the_second_order_methods_take_its_linearized_variable(variance):
    frame = firms(600).assign(r=lambda f: f.index % 40 > 0, cell=lambda f: f.index % 3)
    growth = frame["sales"].sum() / frame["before"].sum()
    frame["linear"] = (frame["sales"] - growth * frame["before"]) / frame["before"].mean()
    step = nb.Poststratify("cell", {0: 2000, 1: 2000, 2: 2000})
    result = nb.bias_test(
        nb.Sample(frame.assign(w=10), status="r", weight="w"), step, "linear", ratios=GROWTH, variance=variance
    )
    assert rows(result.table)["se"][1] == pytest.approx(rows(result.table)["se"][0], rel=0.02)
