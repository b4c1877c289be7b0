"""Which weight set is best, and which sets the tests can tell apart."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nrbias as nb
from nrbias.bias.decision.choice import with_choice
from nrbias.bias.decision.conclusion import SetConclusion
from nrbias.bias.decision.ranking import Ranking, featured_set, ranks
from nrbias.bias.decision.terms import RankedBy, State
from nrbias.notes import Note

from support.reading import Reading

NAMES = ["unadjusted", "a", "b"]


def concluded(scores, design_effects=1.0, tests=None):
    card = pd.DataFrame({"weight_set": NAMES[: len(scores)], "rank": ranks(pd.Series(scores))})
    card = card.assign(design_effect=design_effects)
    sets = [SetConclusion(name, State.INCONCLUSIVE) for name in card["weight_set"]]
    return with_choice(sets, Ranking(card, RankedBy.IMBALANCE, ("x",), tests), Note("", ""), 0.05), card


@pytest.mark.parametrize(
    ("scores", "design_effects", "choice", "featured"),
    [
        ([1.0], 1, "no_weighting", "unadjusted"),
        ([1.0, np.nan], 1, "not_ranked", "a"),
        ([1.0, 0.999], 1, "best", "a"),
        ([1.0, 1.0], 1, "no_better_than_base", "a"),
        ([0.1, 0.5, 0.4], 1, "no_better_than_base", "b"),
        ([1.0, 0.4, 0.5], 1, "best", "a"),
        ([1.0, 0.0, 1e-11], 1, "tie", "a"),
        ([1.0, 0.5, 0.5], [1.0, 1.3, 1.2], "best", "b"),
    ],
)
def test_the_first_in_rank_is_best_and_the_report_follows_the_first_that_adjusts(
    scores, design_effects, choice, featured
):
    conclusion, card = concluded(scores, design_effects)
    assert (conclusion.choice.kind, featured_set(conclusion, card)) == (choice, featured)
    assert conclusion.best == (featured if choice == "best" else None)


@pytest.mark.parametrize(
    ("bias", "p_adjusted", "verdict", "is_clear"),
    [
        (-5.0, 0.01, "bias remains", True),
        (4.9, 0.01, "bias remains", False),
        (-5.0, 0.06, "inconclusive", False),
        (-5.0, 0.01, "negligible", False),
    ],
)
def test_clearly_takes_a_bias_that_matters_and_intervals_that_do_not_overlap(bias, p_adjusted, verdict, is_clear):
    tests = pd.DataFrame(
        {"weight_set": NAMES[:2], "bias": [bias, 1.0], "p_adjusted": [p_adjusted, 0.3], "verdict": verdict}
    )
    conclusion, _ = concluded([1.0, 0.5], tests=tests.assign(variable="x", level="", se=1.0, df=np.inf))
    assert (conclusion.clearly_worse, conclusion.alike) == (
        (("unadjusted",), ()) if is_clear else ((), ("unadjusted",))
    )
    assert ("clearly" in conclusion.choice) == is_clear


def survey(size=6000):
    """Response follows x, z and a hidden trait. Only x predicts y, and only the trait predicts the outcome `apart`."""
    rng = np.random.default_rng(0)
    x, z, hidden, noise, error = rng.normal(size=(5, size))
    chance = expit(0.5 * x + z + 0.5 * hidden)
    truth = pd.DataFrame({"y": x + error, "apart": hidden})
    frame = truth.assign(x=x, z=z, noise=noise, r=rng.random(size) < chance, true=1 / chance, id=range(size))
    frame.loc[~frame["r"], list(truth)] = np.nan
    return nb.Sample(frame.assign(trait=np.where(frame["r"], hidden > 0, np.nan)), status="r", id="id"), truth


SAMPLE, TRUTH = survey()
SETS = {"x": nb.Propensity("x"), "z": nb.Propensity("z")}


def test_the_outcomes_decide_and_without_them_the_imbalance():
    with_outcome = nb.bias_test(SAMPLE, SETS, ["x", "z", "noise"], outcomes="y")
    without = nb.bias_test(SAMPLE, SETS, ["x", "z", "noise"])
    assert (with_outcome.conclusion.best, with_outcome.conclusion.ranked_by) == ("x", "estimated error")
    assert (without.conclusion.best, without.conclusion.ranked_by) == ("z", "imbalance")
    assert with_outcome.conclusion.clearly_worse == ("unadjusted", "z")
    columns = SAMPLE.frame[["x", "z", "noise"]].to_numpy()
    gaps = without.weights.T @ columns / without.weights.sum().to_numpy()[:, None] - columns.mean(axis=0)
    distances = np.sqrt(((gaps @ np.linalg.inv(np.cov(columns.T, bias=True))) * gaps.to_numpy()).sum(axis=1))
    assert list(without.scorecard()["score"]) == pytest.approx(list(distances))


def test_a_variable_that_only_adds_variance_costs_a_set_its_rank_but_is_not_told_apart():
    result = nb.bias_test(SAMPLE, {"more": nb.Propensity("x + z"), "x": nb.Calibrate("x")}, "noise", outcomes="y")
    assert (result.conclusion.best, result.conclusion.alike) == ("x", ("more",))


@pytest.mark.parametrize("source", ["benchmarks", "follow_up"])
def test_outside_evidence_comes_first_throughout_a_whole_run(source):
    totals = {"trait": (TRUTH["apart"] > 0).astype(float).value_counts().to_dict()}
    sets = {"frame": nb.Calibrate("x + z"), "known": nb.Rake("trait", totals=totals)}
    result = nb.bias_test(SAMPLE, sets, ["x", "z"], outcomes="apart")
    if source == "benchmarks":  # the trait is a coding of the outcome, so give the set's weights as they are
        frame = SAMPLE.frame.assign(known=result.weights["known"])
        sets["known"] = nb.Supplied("known")
        result = nb.bias_test(nb.Sample(frame, status="r"), sets, ["x", "z"], outcomes="apart")
        given = {"data": pd.DataFrame({"variable": ["apart"], "estimate": [TRUTH["apart"].mean()]})}
    else:
        assert "cannot credit “known”" in result.conclusion.choice
        given = {"data": TRUTH.assign(id=TRUTH.index)[SAMPLE.nonrespondent][::3], "key": "id"}
    analysis = nb.analyze(result, **{source: given})
    assert analysis.record.conclusion.best == analysis.result.conclusion.best == "known"
    assert analysis.tables["scorecard"].set_index("weight_set")["rank"].idxmin() == "known"
    assert set(analysis.tables["bias_range"]["weight_set"]) == {"known"}
    assert "“known”" in Reading(analysis).text("Summary")
    assert result.conclusion.best == "frame"  # the caller's result is as it was


@pytest.mark.parametrize(("se", "best"), [(0.3, "x"), (0.02, "unadjusted")])
def test_a_benchmark_too_weak_to_contradict_the_traced_bias_does_not_rank(se, best):
    result = nb.bias_test(SAMPLE, SETS, ["x", "z"], outcomes="y")
    unweighted = result.estimates("y").set_index("weight_set").loc["unadjusted", "estimate"]
    benchmarks = nb.compare_benchmarks(result, pd.DataFrame({"variable": ["y"], "estimate": unweighted, "se": se}))
    ranked = result.ranked_with(benchmarks=benchmarks)
    assert ranked.scorecard().set_index("weight_set")["rank"].idxmin() == best
    assert ranked.conclusion.passed_over == (("y",) if best == "x" else ())


def test_a_benchmark_credits_the_set_that_was_raked_to_it():
    shares = (TRUTH["apart"] > 0).astype(float).value_counts(normalize=True)
    sets = {
        "frame": nb.Propensity("x + z"),
        "known": [nb.Propensity("x + z"), nb.Rake("trait", {"trait": dict(shares)})],
    }
    result = nb.bias_test(nb.Sample(SAMPLE.frame, status="r", categorical="trait"), sets, ["x", "z"], outcomes="trait")
    assert "known" in result.conclusion.uncredited and "known" not in result.conclusion.clearly_worse
    figures = pd.DataFrame({"variable": "trait", "level": shares.index, "estimate": shares.to_numpy()})
    conclusion = result.ranked_with(benchmarks=nb.compare_benchmarks(result, figures)).conclusion
    assert (conclusion.best, "frame" in conclusion.clearly_worse) == ("known", True)


@pytest.mark.parametrize(("hidden", "verdict"), [(0, "inconclusive"), (1, "bias remains")])
def test_a_follow_up_s_own_nonresponse_neither_condemns_nor_demotes_right_weights(hidden, verdict):
    """Both phases respond by x. With `hidden`, the first also responds by the rest of y, and no weights are right."""
    rng = np.random.default_rng(7)
    x, rest = rng.normal(size=(2, 5000))
    first, second = rng.random(5000) < expit(x + hidden * rest), rng.random(5000) < expit(x)
    frame = pd.DataFrame({"x": x, "high": x > 0, "r": first, "again": np.where(first, np.nan, second)})
    frame["y"] = np.where(first | second, x + rest, np.nan)
    sets = {"model": nb.Propensity("x"), "coarse": nb.Poststratify("high")}
    result = nb.bias_test(nb.Sample(frame, status="r"), sets, "x", outcomes="y")
    follow_up = nb.follow_up(result, status="again")
    row = follow_up.bias.set_index("weight_set").loc["model"]
    assert row["verdict"] == verdict and ("explain the gap" in row["note"]) == (not hidden)
    if not hidden:
        assert row["p_adjusted"] < 0.01
        assert row["two_phase_bias"] == pytest.approx(row["estimate_two_phase"] - (x + rest).mean(), abs=0.04)
        analysis = nb.analyze(result, follow_up={"status": "again"}, output={"reports": []})
        assert (analysis.record.conclusion.best, analysis.record.conclusion.passed_over) == ("model", ("y",))
        assert "too uncertain to rank" in Reading(analysis).text("Conclusions")


def test_the_order_of_the_sets_does_not_choose_the_model_of_eligibility():
    rng = np.random.default_rng(3)
    urban, reached = rng.random(4000) < 0.5, rng.random(4000) < 0.6
    eligible, y = rng.random(4000) < np.where(urban, 0.95, 0.3), 2 * urban + rng.normal(size=4000)
    status = np.select([~reached, ~eligible, rng.random(4000) < 0.7], ["U", "I", "R"], "N")
    frame = pd.DataFrame({"urban": urban, "status": status, "y": np.where(status == "R", y, np.nan)})
    data = nb.Sample(frame, status="status", respondent="R", nonrespondent="N", ineligible="I", unknown="U")
    sets = {"flat": [nb.Eligibility()], "by area": [nb.Eligibility("urban")], "none": [nb.Poststratify("urban")]}
    for order in (list(sets), list(sets)[::-1]):
        rows = nb.outcome_evidence(nb.bias_test(data, {name: sets[name] for name in order}, "urban", outcomes="y"))
        assert list(rows["traced_bias"]) == pytest.approx(list(rows["estimate"] - y[eligible].mean()), abs=0.06)


def test_the_set_with_a_suggested_interaction_ranks_first():
    rng = np.random.default_rng(8)
    x, side = rng.normal(size=3000), rng.choice(["east", "west"], 3000)
    pull = np.where(side == "east", x, -x)
    y, responded = pull + rng.normal(size=3000), rng.random(3000) < expit(pull)
    data = nb.Sample(
        pd.DataFrame({"x": x, "side": side, "r": responded, "y": np.where(responded, y, np.nan)}), status="r"
    )
    main = [nb.Propensity("x + side")]
    sets = {"main": main, "suggested": nb.suggest(data, main, ["x", "side"], outcomes="y").steps}
    result = nb.bias_test(data, sets, ["x", "side"], outcomes="y")
    assert (result.conclusion.best, "main" in result.conclusion.clearly_worse) == ("suggested", True)
    rows = nb.outcome_evidence(result)
    assert list(rows["traced_bias"]) == pytest.approx(list(rows["estimate"] - y.mean()), abs=0.06)
    alone = nb.outcome_evidence(nb.bias_test(data, main, ["x", "side"], outcomes="y"))
    assert rows["observed_difference"][0] == pytest.approx(alone["observed_difference"][0])


def test_the_first_page_says_when_the_best_set_cannot_be_told_from_another():
    result = nb.bias_test(SAMPLE, {"more": nb.Propensity("x + z"), "x": nb.Calibrate("x")}, "noise", outcomes="y")
    assert "cannot tell it from one other set" in " ".join(repr(result).split())


def test_known_totals_of_something_irrelevant_do_not_shield_a_biased_set():
    data = nb.Sample(SAMPLE.frame.assign(odd=SAMPLE.frame["id"] % 2), status="r")
    sets = {"x": nb.Propensity("x"), "totals": nb.Poststratify("odd", {0: 3000, 1: 3000})}
    assert "totals" in nb.bias_test(data, sets, "x", outcomes="y").conclusion.clearly_worse


def test_a_set_that_was_raked_to_a_benchmark_has_the_benchmark_s_error():
    data = nb.Sample(SAMPLE.frame, status="r", categorical="trait")
    result = nb.bias_test(data, {"raked": nb.Rake("trait", {"trait": {0: 0.5, 1: 0.5}})}, "x", outcomes="trait")
    figures = pd.DataFrame({"variable": "trait", "level": [0, 1], "estimate": 0.5, "se": 0.01})
    scores = result.ranked_with(benchmarks=nb.compare_benchmarks(result, figures)).scorecard()["score"]
    assert scores[1] == pytest.approx(0.01 / 0.5, rel=0.05)


def test_a_complete_follow_up_has_no_nonresponse_to_explain_a_gap():
    """The score test finds this gap in a rare trait, and the t test does not."""
    y = np.r_[np.arange(900) < 9, np.arange(100) < 5] * 1.0
    frame = pd.DataFrame({"x": np.arange(1000) % 7, "r": np.arange(1000) < 900, "y": y})
    row = nb.follow_up(nb.bias_test(nb.Sample(frame, status="r"), None, "x", outcomes="y")).bias.iloc[0]
    assert row["p_value"] > 0.05 > row["p_adjusted"] and row["verdict"] == "bias remains"
