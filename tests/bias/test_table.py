"""What the table's columns, verdicts and notes mean, and the questions put to a result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrbias as nb

from support.synthetic import rows, sample, survey

FRAME = survey()
SAMPLE = sample(FRAME)
SETS = {"cells": [nb.Poststratify("sex")], "model": [nb.Propensity("x + sex")]}
COLUMNS = (
    "weight_set variable level statistic variance estimate_sample estimate_adjusted bias relative_bias se ci_lower "
    "ci_upper t df p_value p_adjusted n_missing second_order_variance verdict note by domain se_sample se_adjusted "
    "standardized_bias tolerance detectable_bias n_respondents n_nonrespondents reason known_respondents "
    "known_nonrespondents stage p_score verdict_test"
)


def first_row(**options):
    return nb.bias_test(SAMPLE, None, "y", **options).table.iloc[0]


def test_columns_and_weights():
    frame = FRAME.set_axis(FRAME.index[::-1] * 2)
    result = nb.bias_test(sample(frame), SETS, "y")
    assert list(result.table.columns) == COLUMNS.split()
    assert list(result.weights.columns) == ["unadjusted", "cells", "model"]
    assert result.weights.index.equals(frame.index)
    assert (result.weights["model"] > 0).equals(frame["status"] == "R")
    assert result.table["estimate_adjusted"][2] == pytest.approx(
        np.average(frame["y"], weights=result.weights["model"])
    )


@pytest.mark.parametrize(("distribution", "reference"), [("t", stats.t(18)), ("normal", stats.norm())])
def test_references_and_alternatives(distribution, reference):
    both, less, greater = (
        first_row(distribution=distribution, alternative=side, alpha=0.1) for side in ("two-sided", "less", "greater")
    )
    t, bias, se = both["bias"] / both["se"], both["bias"], both["se"]
    assert_allclose([row["p_value"] for row in (both, less, greater)], reference.cdf([-abs(t), t, -t]) * [2, 1, 1])
    assert_allclose([both["ci_lower"], both["ci_upper"]], bias + se * reference.ppf([0.05, 0.95]))
    assert_allclose([less["ci_lower"], less["ci_upper"]], [-np.inf, bias + se * reference.ppf(0.9)])
    assert_allclose([greater["ci_lower"], greater["ci_upper"]], [bias - se * reference.ppf(0.9), np.inf])


def test_df_can_be_set():
    assert nb.bias_test(sample(df=7), None, "y").table["df"][0] == 7


def test_verdicts_hold_the_interval_against_the_tolerance():
    row = first_row()
    assert (row["verdict"], row["p_value"] < 0.05) == ("bias remains", True)
    reach = -row["ci_lower"]
    for unit, scale in (("absolute", 1), ("relative", row["estimate_sample"]), ("sd", row["tolerance"] / 0.05)):
        verdicts = [first_row(tolerance=k * reach / scale, tolerance_unit=unit)["verdict"] for k in (0.99, 1.01)]
        assert verdicts == ["bias remains", "negligible"]
    assert first_row(alpha=row["p_score"] / 2)["verdict"] == "inconclusive"


def test_p_values_are_adjusted_within_a_set():
    own = rows(nb.bias_test(SAMPLE, SETS, ["y", "grade", "sex"], adjust="bonferroni").table, "cells")
    assert_allclose(own["p_adjusted"], np.minimum(5 * own["p_score"], 1))  # sex is fixed, and so is no test


def test_missing_values():
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME.index % 7 == 0), grade=FRAME["grade"].mask(FRAME.index % 7 == 0))
    table = nb.bias_test(sample(frame), None, ["y", "grade"]).table
    eligible = frame[frame["status"] != "I"]
    known = eligible.dropna(subset="y")
    assert table["estimate_sample"][0] == pytest.approx(np.average(known["y"], weights=known["w"]))
    assert table["n_missing"][0] == len(eligible) - len(known)
    assert list(table["level"]) == ["", "a", "b", "c", "d", "(missing)"]
    assert table["estimate_sample"][5] == pytest.approx(1 - known["w"].sum() / eligible["w"].sum())


def test_codes_print_without_a_decimal_point():
    data = sample(FRAME.assign(calls=FRAME["calls"] * 1.0), categorical="calls")
    assert list(nb.bias_test(data, None, "calls").table["level"]) == ["1", "2", "3", "4"]


def test_levels_are_in_natural_order_and_labelled_numbers_are_noted():
    frame = FRAME.assign(grade=FRAME["grade"].map({"a": "K", "b": "10", "c": "2", "d": "1"}))
    result = nb.bias_test(sample(frame, value_labels={"calls": dict(enumerate("abcde"))}), None, ["grade", "calls"])
    assert list(result.table["level"]) == ["1", "2", "10", "K", ""]
    assert result.table["n_respondents"][2] == ((frame["grade"] == "10") & (frame["status"] == "R")).sum()
    assert any("Every value of calls has a label" in note for note in result.notes)


def test_a_cut_off_date_takes_in_its_whole_day():
    data = sample(FRAME.assign(day=pd.Timestamp("2024-03-18 15:00") + pd.to_timedelta(FRAME["calls"], "D")))
    result = nb.bias_test(data, {"date": nb.Cutoff("day", "2024-03-20"), "calls": nb.Cutoff("calls", 2)}, "y")
    assert result.weights["date"].equals(result.weights["calls"])
    assert f"date: The cut-off turns {(data.respondent & (FRAME['calls'] > 2)).sum()} respondents" in " ".join(
        result.notes
    )


def test_few_cases_are_noted():
    table = nb.bias_test(SAMPLE, None, "grade", min_cases=60).table
    assert table["note"].str.contains("fewer than 60 nonrespondents").equals(table["n_nonrespondents"] < 60)
    assert table["note"].nunique() > 1


def test_ineligible_cases_keep_their_psu_in_the_design():
    frame = FRAME.assign(status=FRAME["status"].mask((FRAME["stratum"] == 1) & (FRAME["psu"] == 1), "I"))
    assert nb.bias_test(sample(frame), None, "y").table["df"][0] == 18


def test_theta2_has_no_variance_for_a_variable_constant_in_the_cells():
    step = nb.Poststratify("sex", {"f": 14000, "m": 13000})
    verdicts = [
        rows(nb.bias_test(SAMPLE, step, "sex", compare_to=to).table)["verdict"][0]
        for to in ("poststratified", "sample")
    ]
    assert verdicts[0] == "fixed by weighting" != verdicts[1]


def test_theta2_uses_each_set_s_own_totals():
    sets = {str(f): nb.Calibrate("sex", {"sex": {"f": f, "m": 27000 - f}}) for f in (13000, 8000)}
    table = nb.bias_test(SAMPLE, sets, "sex", compare_to="poststratified").table
    assert_allclose(table.query("level == 'f'")["estimate_sample"][1:], [13 / 27, 8 / 27])


@pytest.mark.parametrize("variance", ["linearization", "jackknife", "fay", "replicate"])
def test_a_domain_in_one_psu_has_no_standard_error(variance):
    frame = survey(psus=(2,) * 7)
    frame["site"] = np.select([frame.index < 24, frame["stratum"].isin([2, 3])], ["one", "four"], "rest")
    data = sample(frame)
    if variance == "replicate":
        weights = nb.bias_test(data, None, "y").replicate_weights("unadjusted", "fay").sample.iloc[:, 1:]
        weights.loc[frame["status"] == "I"] = np.outer(frame["w"], np.ones(8))[frame["status"] == "I"]
        data = sample(frame, strata=None, psu=None, replicate_weights=weights, replicate_method="fay", fay_rho=0.5)
    table = nb.bias_test(data, SETS, "y", by="site", variance=variance).table
    assert table["se"].isna().equals(table["domain"] == "one")
    assert set(table.query("domain == 'one'")["verdict"]) == {"inconclusive"}
    assert set(table.query("domain == 'four'")["df"]) == {2}
    rates = nb.response_rates(data, "site", variance=variance)
    assert rates["se"].isna().equals(rates["domain"] == "one")


def test_domains_keep_their_degrees_of_freedom_when_every_stratum_has_one_psu():
    table = nb.bias_test(sample(survey(psus=(1,) * 12), lonely_psu="adjust"), None, "y", by="sex").table
    assert set(table["df"]) == {11}


def test_a_census_keeps_its_response_variance_unless_told_otherwise():
    tenth, census = (sample(FRAME.assign(f=fraction), fpc="f") for fraction in (0.05, 1))
    assert not any("fpc removes" in note for note in nb.bias_test(tenth, None, "y", response_variance=False).notes)
    kept = nb.bias_test(census, None, "y")
    assert kept.table["se"][0] > 0
    assert not any("fpc removes" in note for note in kept.notes)
    result = nb.bias_test(census, None, "y", response_variance=False)
    assert not nb.check(result, no_bias_remains=True)["passed"].any()
    assert any("fpc removes about 100%" in note for note in result.notes)
    assert result.table["verdict"][0] == "inconclusive"
    assert result.joint_tests()["note"][0] == "leaves out 1 estimate without a standard error"


def test_round_off_is_not_tested_where_a_variable_is_constant_within_domains():
    data = sample(FRAME.assign(z=FRAME["stratum"] * 0.37))
    table = nb.bias_test(
        data, nb.Rake(["sex", "region"]), "z", by="stratum", variance=["linearization", "jackknife"]
    ).table
    assert table.query("by != ''")["p_value"].isna().all()


@pytest.mark.parametrize(
    ("column", "skip", "levels"),
    [
        (pd.Categorical(FRAME["calls"]), 4, ["1", "2", "3"]),
        (FRAME["calls"].astype(str), 4, ["1", "2", "3"]),
        (FRAME["x"].astype(str).mask(FRAME["calls"] == 4, "skip"), "skip", [""]),
    ],
)
def test_valid_skips_keep_a_category_a_category(column, skip, levels):
    result = nb.bias_test(sample(FRAME.assign(q=column), valid_skips={"q": skip}), None, "y", outcomes="q")
    assert list(result.estimates()["level"]) == levels


def test_collapse_merges_the_smallest_cells_and_reports_it():
    cell = np.select([FRAME["status"].eq("N") & (FRAME.index < 50), FRAME["x"] > 1.3], ["empty", "small"], "large")
    result = nb.bias_test(
        sample(FRAME.assign(cell=cell)), nb.Poststratify("cell", collapse=True), "y", variance="jackknife"
    )
    merged = nb.bias_test(
        sample(FRAME.assign(cell=cell == "large")), nb.Poststratify("cell"), "y", variance="jackknife"
    )
    assert_allclose(result.table["se"], merged.table["se"])
    assert "adjusted: Cells were merged: [cell=empty] + [cell=small]." in result.notes


def test_redundant_columns_are_reported_and_change_nothing():
    data = sample(FRAME.assign(twice=2 * FRAME["x"]))
    result = nb.bias_test(data, {"plain": nb.Propensity("x"), "double": nb.Propensity("x + twice")}, "y")
    assert result.table["se"][2] == pytest.approx(result.table["se"][1])
    assert any("Redundant" in note and "twice" in note for note in result.notes)


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
def test_a_level_in_which_everybody_responded_keeps_its_weight(variance):
    data = sample(FRAME.assign(status=FRAME["status"].mask(FRAME["region"] == "east", "R")))
    result = nb.bias_test(
        data, {"model": nb.Propensity("region"), "cells": nb.Poststratify("region")}, "y", variance=variance
    )
    assert_allclose(*result.table[["bias", "se"]][1:].to_numpy(), rtol=1e-7)
    assert any("Separation" in note and "region=east" in note for note in result.notes)


def test_small_cells_are_noted_until_they_are_merged():
    by = ["region", "grade", "sex"]
    table = nb.bias_test(SAMPLE, {"small": nb.Poststratify(by), "merged": nb.Poststratify(by, collapse=20)}, "y").table
    assert list(table["note"].str.contains("cells with under 20 respondents")) == [False, True, False]


def test_negative_weights_are_named():
    step = nb.Calibrate("x", {"Intercept": 27000, "x": 25000})
    result = nb.bias_test(SAMPLE, step, "y")
    assert f"negative weights to {(result.weights['adjusted'] < 0).sum()} respondents" in " ".join(result.notes)
    assert "negative" in result.table["note"][1]


def test_joint_tests_survive_a_singular_covariance_and_few_degrees_of_freedom():
    data = sample(FRAME.assign(copy=FRAME["y"] * 3))
    once, twice = (nb.bias_test(data, None, names).joint_tests().iloc[0] for names in (["y"], ["y", "copy"]))
    assert twice["p_value"] == pytest.approx(once["p_value"]) == pytest.approx(first_row()["p_value"])
    few = nb.bias_test(sample(survey(psus=(2, 2, 2), size=100)), SETS, ["y", "grade", "sex"]).joint_tests()
    assert set(few.query("variable == '(all)'")["method"]) == {"satterthwaite"}
    assert few["note"][few["p_value"].isna()].tolist() == ["fixed by weighting"]


def test_the_scorecard():
    result = nb.bias_test(SAMPLE, SETS, ["y", "grade", "sex", "x"], outcomes="income")
    card = result.scorecard().set_index("weight_set")
    own = rows(result.table, "model").query("variable in ['y', 'grade']")
    weights = result.weights["model"][FRAME["status"] == "R"]
    factors, standardized = weights / FRAME["w"], own["standardized_bias"].abs()
    expected = {
        "share_significant": (own["p_value"] < 0.05).mean(),
        "mean_abs_relative_bias": own["relative_bias"].abs().mean(),
        "median_abs_relative_bias": own["relative_bias"].abs().median(),
        "mean_abs_standardized_bias": (standardized[0] + standardized[1:].mean()) / 2,
        "max_abs_standardized_bias": standardized.max(),
        "design_effect": 1 + weights.var(ddof=0) / weights.mean() ** 2,
        "effective_sample_size": weights.sum() ** 2 / (weights**2).sum(),
        "min_factor": factors.min(),
        "max_factor": factors.max(),
        "estimate[income]": np.average(FRAME["income"].dropna(), weights=weights),
        "se[income]": rows(result.estimates(), "model")["se"][0],
    }
    assert_allclose(card.loc["model", list(expected)].astype(float), list(expected.values()))
    assert card["rank"].idxmin() == "model"


def test_fitted_variables_do_not_flatter_a_rank_even_in_another_coding():
    data = sample(FRAME.assign(band=pd.cut(FRAME["x"], [-9, -0.5, 0.5, 9]).astype(str)))
    sets = {"bands": nb.Poststratify("band"), "grades": nb.Poststratify("grade")}
    result = nb.bias_test(data, sets, ["x", "grade", "calls"])
    assert result.fitted_on == {"unadjusted": [], "bands": ["x"], "grades": ["grade"]}
    assert set(result.scorecard()["scored_on"]) == {"calls"}
    assert set(nb.bias_test(data, sets, ["x", "grade"]).scorecard()["scored_by"]) == {"leave one out"}


def test_the_summary_names_the_verdicts_and_prints_no_control_characters():
    frame = FRAME.assign(grade=FRAME["grade"].replace("a", "<b>\x1b[31m"))
    result = nb.bias_test(sample(frame), SETS, ["y", "grade"])
    assert "unadjusted bias remains" in " ".join(repr(result).split())
    assert "Unknown eligibility" in repr(result)
    assert "\x1b" not in repr(result)
    assert "<b>" not in result._repr_html_()
