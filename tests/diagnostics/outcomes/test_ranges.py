"""The range of an outcome's remaining bias, where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.reading import Reading

LIMITS = ["bias_lower", "bias_upper"]


def survey(size=6000):
    """Response follows x and schooling, which only respondents report. So does y."""
    rng = np.random.default_rng(5)
    (x, rest, other), school = rng.normal(size=(3, size)), rng.integers(-1, 2, size)
    chance = expit(0.2 + 0.3 * x + school)
    responded = rng.random(size) < chance
    truth = pd.DataFrame({"y": 10 + x + school + rest, "school": school.astype(str), "rare": (other > 1.6) * 1.0})
    truth = truth.assign(common=2 - truth["rare"], word=np.where(truth["rare"], "yes", "no"))
    truth = truth.assign(weak=(0.25 * x + other > 2) * 1.0)
    frame = truth.mask(np.tile(~responded[:, None], truth.shape[1]))
    return frame.assign(x=x, responded=responded, final=responded / chance, psu=np.arange(size) % 40), truth


FRAME, TRUTH = survey()
SAMPLE = nb.Sample(FRAME, status="responded", psu="psu")
SETS = {
    "supplied": [nb.Supplied("final")],
    "raked": [nb.Propensity("x"), nb.Rake("school", totals={"school": TRUTH["school"].value_counts().to_dict()})],
}


def ranges(sets, outcomes, **sections):
    result = nb.bias_test(SAMPLE, sets, "x", outcomes=outcomes)
    return nb.analyze(result, **sections).tables["evidence"].set_index("weight_set")


def test_weights_that_use_more_than_the_auxiliary_variables_are_not_taken_for_biased():
    found = ranges(SETS, "y")
    for name in SETS:
        row = found.loc[name]
        assert row["source"] == "assumed"
        assert row["bias_lower"] < min(0, row["estimate"] - TRUTH["y"].mean())
        assert row["bias_upper"] > max(0, row["estimate"] - TRUTH["y"].mean())


def test_the_range_and_the_tipping_point_follow_their_formulas():
    row = ranges(None, "y", evidence={"assumed_difference": 0.4}).iloc[0]
    answers = FRAME[FRAME["responded"]]
    residuals = answers["y"] - np.polyval(np.polyfit(answers["x"], answers["y"], 1), answers["x"])
    share, spread = 1 - FRAME["responded"].mean(), residuals.std(ddof=2)
    margin = np.hypot(share * 0.4 * spread, 1.959964 * spread * np.sqrt(share / len(answers)))
    assert_allclose(row[LIMITS].astype(float), row["traced_bias"] + np.array([-margin, margin]), rtol=1e-4)
    assert row["traced_bias"] > row["tolerance"] and row["tipping_point"] == 0
    row = ranges(nb.Calibrate("x"), "y").iloc[-1]
    assert row["tipping_point"] == pytest.approx(0.05 * answers["y"].std(ddof=0) / share)
    assert row["tipping_point_sd"] == pytest.approx(row["tipping_point"] / spread)
    with pytest.raises(nb.NrbiasError, match="assumed_difference is a number"):
        ranges(None, "y", evidence={"assumed_difference": -1})


@pytest.mark.parametrize(("slope", "assumed"), [(0.05, 0.25), (0.4, None), (1.5, 0.5)])
def test_the_auxiliary_variables_calibrate_the_assumption(slope, assumed):
    rng = np.random.default_rng(0)
    (x, own), kind = rng.normal(size=(2, 4000)), rng.choice(list("abc"), 4000)
    frame = pd.DataFrame({"x": x, "v": x + own, "kind": kind, "r": rng.random(4000) < expit(slope * own), "y": x**2})
    row = nb.outcome_evidence(nb.bias_test(nb.Sample(frame, status="r"), None, ["x", "v", "kind"], outcomes="y")).iloc[
        0
    ]
    others, r = pd.get_dummies(frame[["x", "kind"]]).to_numpy(dtype=float), frame["r"]
    residuals = frame["v"] - others @ np.linalg.lstsq(others[r], frame["v"][r], rcond=None)[0]
    direct = abs(residuals[~r].mean()) / residuals[r].std(ddof=0)
    assert row["observed_difference"] >= direct - 1e-6
    assert row["assumed_difference"] == pytest.approx(assumed or direct)
    assert ranges(None, "y")["assumed_difference"].iloc[0] == 0.5  # a lone variable calibrates nothing


def test_the_range_does_not_depend_on_a_scale_s_origin_or_on_how_two_values_are_coded():
    scale = pd.qcut(FRAME["y"], 5, labels=False)
    data = nb.Sample(FRAME.assign(from_one=scale + 1, centred=scale - 2), status="responded")
    result = nb.bias_test(data, None, "x", outcomes=["from_one", "centred", "weak", "rare", "common", "word"])
    from_one, centred, weak, rare, common, no, yes = nb.outcome_evidence(result)[LIMITS].to_numpy()
    assert_allclose(from_one, centred)
    assert_allclose([-common[::-1], -no[::-1], yes], [rare] * 3)
    assert weak[1] == pytest.approx(FRAME["weak"].mean())  # any more would make the true share negative


def test_no_range_takes_an_estimate_past_the_limits_that_are_stated():
    frame = FRAME.assign(mark=20 - FRAME["weak"] * FRAME["y"] / 10)
    data = nb.Sample(frame, status="responded", limits={"mark": [0, 20]})
    gap = pd.DataFrame({"variable": ["mark"], "estimate": [19.99], "se": [1.0]})
    analysis = nb.analyze(nb.bias_test(data, None, "x", outcomes="mark"), benchmarks={"data": gap})
    row = analysis.tables["evidence"].iloc[0]
    assert_allclose(row["estimate"] - row[["bias_lower", "assumed_lower"]].astype(float), 20)
    assert analysis.tables["bias_range"]["assumed"].max() <= 20
    with pytest.raises(nb.NrbiasError, match="answers outside its"):
        nb.bias_range(nb.Sample(frame, status="responded", limits={"mark": [0, 19]}), "mark")
    for limits in ({"mark": [20, 0]}, {"mark": 20}, {"mark": ["a", "b"]}, {"word": [0, 1]}):
        with pytest.raises(nb.NrbiasError, match="limits"):
            nb.Sample(frame, status="responded", limits=limits)


@pytest.mark.parametrize("coded", [True, False])
def test_a_skip_code_removes_no_nonrespondent(coded):
    """Only the old are asked, and they respond more. Some of them give no answer."""
    rng = np.random.default_rng(0)
    (x, rest), old = rng.normal(size=(2, 20_000)), rng.random(20_000) < 0.4
    y, r = x + rest + 5 * old, rng.random(20_000) < expit(x / 2 + old - 0.5)
    answered = r & old & (rng.random(20_000) < 0.8)
    frame = pd.DataFrame({"x": x, "old": old, "r": r, "y": np.where(answered, y, np.nan)})
    frame.loc[(r & ~old) | (~r & coded), "y"] = -1
    data = nb.Sample(frame, status="r", valid_skips={"y": [-1]})
    tables = nb.analyze(nb.bias_test(data, None, ["x", "old"], outcomes="y")).tables
    row, truth = tables["evidence"].iloc[0], y[old].mean()
    assert row["share_unobserved"] == pytest.approx(1 - answered.sum() / old.sum(), abs=0.005)
    assert row["traced_bias"] == pytest.approx(row["estimate"] - truth, abs=0.04)
    assert row["bias_lower"] < row["estimate"] - truth < row["bias_upper"]
    assert tables["pattern_mixture"]["estimate"][0] == pytest.approx(truth, abs=0.04)
    assert tables["bias_range"]["n_nonrespondents"][0] >= (old & ~answered).sum()


@pytest.mark.parametrize("level", ["a", "z"])
def test_a_rare_level_without_answers_does_not_cost_the_model(level):
    plain, kinds = nb.pattern_mixture(SAMPLE, "y", "x"), pd.Series(["m", "n"] * 3000)
    kinds[FRAME.index[~FRAME["responded"]][:5]] = level
    table = nb.pattern_mixture(nb.Sample(FRAME.assign(kind=kinds), status="responded"), "y", "x + kind")
    assert_allclose(table["estimate"], plain["estimate"], atol=0.01)
    assert [note.kind for note in table.attrs["notes"]] == ["proxy_unseen_level"]
    kinds[FRAME.index[~FRAME["responded"]][:50]] = level
    with pytest.raises(nb.NrbiasError, match="a level that no respondent has"):
        nb.pattern_mixture(nb.Sample(FRAME.assign(kind=kinds), status="responded"), "y", "x + kind")


def test_another_set_s_variables_do_not_crowd_any_out_of_the_proxy():
    codes = {name: np.array(list("abcdefghijklmnop"))[FRAME.index // step % 16] for name, step in (("p", 1), ("q", 16))}
    frame = FRAME.assign(school=TRUTH["school"], score=TRUTH["y"], **codes)
    sets = {"wide": [nb.Rake(["p", "q"])], "good": [nb.Propensity("x + school")]}
    analysis = nb.analyze(nb.bias_test(nb.Sample(frame, status="responded"), sets, ["x", "score"], outcomes="rare"))
    assert "school" in analysis.record.arguments["pattern_mixture"]["formula"]


def test_the_sensitivity_analyses_do_not_feed_the_range():
    usual, other = ranges(None, "y"), ranges(None, "y", bias_range={"multiples": [3]}, pattern_mixture={"phi": [1]})
    assert_allclose(usual[LIMITS], other[LIMITS])
    assert (
        usual[["bias_range_lower", "pattern_mixture_lower"]] > other[["bias_range_lower", "pattern_mixture_lower"]]
    ).any(axis=None)


def test_a_follow_up_of_unknown_response_rate_bounds_the_bias_no_better_than_one_of_a_low_rate():
    answers = TRUTH[["y"]].assign(case=TRUTH.index)[~FRAME["responded"]][::10]
    result = nb.bias_test(nb.Sample(FRAME.assign(case=FRAME.index), status="responded"), None, "x", outcomes="y")
    unknown, low = (
        nb.outcome_evidence(result, follow_up=nb.follow_up(result, data=answers, key="case", selected=tried)).iloc[0]
        for tried in (None, 2 * len(answers))
    )
    assert unknown["bias_lower"] < low["bias_lower"] and low["bias_upper"] < unknown["bias_upper"]


def test_a_gap_from_a_benchmark_counts_against_a_set_that_was_fitted_on_its_variable():
    frame = FRAME.assign(half=(FRAME["y"] > 10).astype(str).where(FRAME["responded"]))
    steps = [nb.Poststratify("half", totals={"True": 0.5, "False": 0.5})]
    result = nb.bias_test(nb.Sample(frame, status="responded"), {"halves": steps}, "x", outcomes="y")
    gaps = nb.compare_benchmarks(result, pd.DataFrame({"variable": ["y"], "estimate": TRUTH["y"].mean()}))
    assert gaps["fitted"].iloc[-1]
    row = nb.outcome_evidence(result, "halves", benchmarks=gaps).iloc[0]
    assert row["source"] == "benchmark" and row["bias_lower"] > 0


def test_a_benchmark_tests_kmr_on_its_formula_s_variable_and_not_on_its_groups():
    frame = nb.demo_survey()
    sample = nb.Sample(frame, weight="weight", status="responded")
    result = nb.bias_test(sample, {"kmr": [nb.KMR("log(income)", groups="stratum")]}, "rooms", outcomes="income")
    figures = pd.DataFrame({"variable": ["income", "stratum"], "estimate": [68_000, frame["stratum"].mean()]})
    gaps = nb.compare_benchmarks(result, figures)
    assert list(gaps.query("weight_set == 'kmr'")["fitted"]) == [False, True]
    assert nb.outcome_evidence(result, "kmr", benchmarks=gaps)["source"][0] == "benchmark"


def test_the_report_says_that_eligibility_can_pass_for_response_in_a_mail_survey():
    rng = np.random.default_rng(1)
    area, replied = rng.integers(2, size=2000), rng.random(2000) < 0.4
    status = np.where(replied, np.where(rng.random(2000) < 0.4 + 0.5 * area, "R", "I"), "U")
    frame = pd.DataFrame({"area": area.astype(str), "status": status})
    sample = nb.Sample(frame, status="status", respondent="R", ineligible="I", unknown="U")
    report = Reading(nb.analyze(nb.bias_test(sample, None, "area")))
    table = next(block for block in report.document.blocks if getattr(block, "sheet", "") == "Respondents")
    assert (report.table("Respondents")["p"] < 0.001).all()
    assert any("a difference in eligibility shows" in note for note in table.notes)


def test_the_range_holds_the_demo_s_truth_under_kmr_without_a_benchmark():
    truth, outcomes = nb.demo_survey(complete=True), ["income", "savings"]
    data = nb.Sample(nb.demo_survey(), weight="weight", strata="stratum", psu="psu", status="responded")
    sets = {"kmr": nb.KMR("log(income)", groups="stratum")}
    rows = nb.outcome_evidence(nb.bias_test(data, sets, ["home_value", "rooms", "tenure"], outcomes=outcomes), "kmr")
    bias = rows["estimate"] - np.average(truth[outcomes], axis=0, weights=truth["weight"])
    assert bias.between(rows["bias_lower"], rows["bias_upper"]).all()


def test_the_range_holds_a_bias_that_the_weights_add_behind_the_auxiliary_variables():
    frame = FRAME.assign(tilted=FRAME["final"] * (1 + 3 * TRUTH["rare"]))
    result = nb.bias_test(nb.Sample(frame, status="responded"), {"tilted": nb.Supplied("tilted")}, "x", outcomes="rare")
    row = nb.outcome_evidence(result, "tilted").iloc[0]
    assert row["traced_verdict"] != "bias remains"
    assert row["bias_lower"] < 0 < 0.1 < row["estimate"] - TRUTH["rare"].mean() < row["bias_upper"]


def test_a_trait_that_no_respondent_has_is_not_said_to_be_free_of_bias():
    frame = FRAME.assign(none=FRAME["y"] * 0)
    row = nb.outcome_evidence(nb.bias_test(nb.Sample(frame, status="responded"), None, "x", outcomes="none")).iloc[0]
    assert row["source"] == "" and row[[*LIMITS, "tipping_point"]].isna().all()


@pytest.mark.parametrize("together", [True, False])
def test_the_chance_term_is_the_spread_of_the_bias_whether_or_not_clusters_respond_together(together):
    rng, psu = np.random.default_rng(0), np.repeat(np.arange(80), 40)
    y = rng.normal(size=80)[psu] + rng.normal(size=len(psu))
    responded = (rng.random((400, 80))[:, psu] if together else rng.random((400, len(psu)))) < 0.7
    frame = pd.DataFrame({"psu": psu, "x": rng.normal(size=len(psu)), "r": responded[0], "y": y})
    result = nb.bias_test(nb.Sample(frame, status="r", psu="psu"), None, "x", outcomes="y")
    spread = np.std(responded @ y / responded.sum(axis=1))
    assert result.traced_bias()["chance_sd"].item() == pytest.approx(spread, rel=0.25)


def test_traced_biases_get_no_alpha_of_their_own():
    found = nb.bias_test(SAMPLE, None, ["x", "psu"], outcomes="rare").traced_bias().iloc[0]
    assert found["p_adjusted"] >= min(3 * found["p_score"], 1)


def test_the_first_page_and_the_body_print_one_range():
    report = Reading(nb.analyze(nb.bias_test(SAMPLE, None, "x", outcomes=["y", "rare"])))
    for name, row in report.printed("Evidence").iterrows():
        first = report.printed("Key outcomes").loc[name, "Plausible range of bias"]
        assert first.removesuffix(" points") == f"{row['Bias from']} to {row['Bias to']}"


@pytest.mark.parametrize(("owners", "is_chance"), [(0.5, True), (0.9, False)])
def test_the_sampling_error_that_known_totals_remove_is_no_bias_but_wrong_totals_are(owners, is_chance):
    rng, psu = np.random.default_rng(1), np.repeat(np.arange(30), 50)
    owns, responded = rng.random(1500) < np.linspace(0.15, 0.95, 30)[psu], rng.random(1500) < 0.92
    y = np.where(responded, 3 * owns + rng.normal(size=1500), np.nan)
    data = nb.Sample(pd.DataFrame({"psu": psu, "owns": owns, "r": responded, "y": y}), status="r", psu="psu")
    sets = {"totals": nb.Poststratify("owns", {True: owners, False: 1 - owners})}
    result = nb.bias_test(data, sets, "owns", outcomes="y")
    row, traced = nb.outcome_evidence(result).iloc[1], result.traced_bias().iloc[1]
    assert abs(row["traced_bias"]) > 0.1
    assert (row["bias_lower"] < 0 < row["bias_upper"]) == is_chance
    assert (traced["estimated_error"] < 0.05) == is_chance


def test_a_follow_up_of_unit_nonrespondents_keeps_the_bias_of_blank_answers_in_the_range():
    rng = np.random.default_rng(2)
    x = rng.normal(size=3000)
    y, responded = x + rng.normal(0, 0.3, 3000), rng.random(3000) < 0.85
    frame = pd.DataFrame(
        {"x": x, "r": responded, "y": np.where(~responded | (rng.random(3000) < expit(1 + 2 * x)), y, np.nan)}
    )
    result = nb.bias_test(nb.Sample(frame, status="r"), None, "x", outcomes="y")
    row = nb.outcome_evidence(result, follow_up=nb.follow_up(result)).iloc[0]
    assert row["source"] == "follow-up" and row["bias_lower"] < row["estimate"] - y.mean() < row["bias_upper"]
    of_blanks = row["estimate"] - y[responded].mean()
    assert result.traced_bias()["from_blanks"][0] == pytest.approx(responded.mean() * of_blanks, abs=0.02)


def test_limits_of_0_and_100_on_a_share_are_taken_as_percentages():
    frame = FRAME.assign(most=1 - FRAME["weak"])
    result = nb.bias_test(nb.Sample(frame, status="responded", limits={"most": [0, 100]}), None, "x", outcomes="most")
    row = nb.outcome_evidence(result).iloc[0]
    assert row["estimate"] - row["bias_lower"] == pytest.approx(1)


def test_a_skip_code_that_nobody_has_is_pointed_out():
    with pytest.warns(nb.NrbiasWarning, match="No case has any of the `valid_skips` given for y"):
        nb.Sample(FRAME, status="responded", valid_skips={"y": [-1]})


def test_an_outcome_s_setting_in_the_wrong_section_is_pointed_to_its_own(tmp_path):
    (tmp_path / "a.toml").write_text('sample = { data = "a.csv" }\ntest = { assumed_difference = 0.3 }')
    with pytest.raises(nb.NrbiasError, match=r"Move it to \[evidence\]"):
        nb.run_analysis(tmp_path / "a.toml")
