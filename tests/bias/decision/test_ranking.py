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
    ("bias", "p_adjusted", "is_clear"), [(-5.0, 0.01, True), (4.9, 0.01, False), (-5.0, 0.06, False)]
)
def test_clearly_takes_a_significant_bias_and_intervals_that_do_not_overlap(bias, p_adjusted, is_clear):
    tests = pd.DataFrame({"weight_set": NAMES[:2], "bias": [bias, 1.0], "p_adjusted": [p_adjusted, 0.3]})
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
    assert result.ranked_with(benchmarks=benchmarks).scorecard().set_index("weight_set")["rank"].idxmin() == best
