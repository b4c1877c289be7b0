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


def test_an_adjustment_on_what_the_proxy_lacks_is_not_taken_for_bias():
    found = ranges(SETS, "y")
    for name in SETS:
        row = found.loc[name]
        assert row["source"] == "pattern mixture"
        assert row["bias_lower"] < row["estimate"] - TRUTH["y"].mean() < row["bias_upper"]
    assert found.loc["unadjusted", "bias_lower"] > 0
    alone = ranges({"supplied": SETS["supplied"]}, "y")
    assert_allclose(alone[LIMITS], found.loc[alone.index, LIMITS])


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


def test_another_set_s_variables_do_not_crowd_the_featured_set_s_out_of_the_proxy():
    codes = {name: np.array(list("abcdefghijklmnop"))[FRAME.index // step % 16] for name, step in (("p", 1), ("q", 16))}
    frame = FRAME.assign(school=TRUTH["school"], score=TRUTH["y"], **codes)
    sets = {"wide": [nb.Rake(["p", "q"])], "good": [nb.Propensity("x + school")]}
    analysis = nb.analyze(nb.bias_test(nb.Sample(frame, status="responded"), sets, ["x", "score"], outcomes="rare"))
    assert "school" in analysis.record.arguments["pattern_mixture"]["formula"]


def test_a_weak_proxy_still_shows_the_bias_that_it_accounts_for():
    row = ranges(None, "weak", bias_range={"multiples": [0.99, 1.01]}).loc["unadjusted"]
    shown = nb.pattern_mixture(SAMPLE, "weak", "x", phi=[0])["bias"][0]
    assert row["source"] == "assumed"
    assert row["bias_lower"] < 0 < shown + abs(row["bias_lower"]) == pytest.approx(row["bias_upper"])


def test_an_assumed_range_does_not_depend_on_how_two_values_are_coded():
    result = nb.bias_test(SAMPLE, None, "x", outcomes=["rare", "common", "word"])
    found = nb.outcome_evidence(result, bias_range=nb.bias_range(result, ["rare", "common", "word"]))
    rare, common, no, yes = found[LIMITS].to_numpy()
    assert_allclose([-common[::-1], -no[::-1], yes], [rare] * 3)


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
    words = Reading(nb.analyze(nb.bias_test(sample, None, "area"))).text("Results")
    assert "They differ significantly in area" in words and "a difference in eligibility shows" in words


def ranked_on_noise(seed):
    """`early` keeps only respondents with a high x, and the one variable that neither set uses is noise."""
    frame = survey()[0]
    frame = frame.assign(noise=np.random.default_rng(seed).normal(size=len(frame)), call=1 + (frame["x"] <= -0.5))
    sets = {"good": nb.Propensity("x"), "early": [nb.Cutoff("call", 1), nb.Propensity("x")]}
    result = nb.bias_test(nb.Sample(frame, status="responded"), sets, ["x", "noise"])
    ranks = result.scorecard().set_index("weight_set")["rank"]
    assert ranks["early"] < ranks["good"] and result.conclusion["early"].state == "bias remains"
    return result


def test_with_no_best_set_the_report_follows_one_that_shows_no_bias():
    summary = Reading(nb.analyze(ranked_on_noise(2))).text("Summary")
    assert "nder “good”" in summary and "Bias remains after weighting" not in summary


@pytest.mark.parametrize("seed", [3, 6])
def test_a_set_that_adds_bias_is_not_best_because_noise_favours_it(seed):
    conclusion = ranked_on_noise(seed).conclusion
    assert conclusion.best != "early" and "The rank of “early” is set aside" in conclusion.choice
