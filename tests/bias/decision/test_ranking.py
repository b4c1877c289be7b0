"""Which weight set is preferred, on scores that are given exactly."""

import numpy as np
import pandas as pd
import pytest

from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.ranking import Scorecard, choose_best, featured_set, ranks, worse_than_baseline
from nrbias.bias.decision.terms import RankedBy, State
from nrbias.notes import Note

from support.rows import table_of


def card(scores, design_effects=1.0):
    table = pd.DataFrame({"weight_set": ["unadjusted", "a", "b"][: len(scores)], "mean_abs_standardized_bias": scores})
    return table.assign(rank=ranks(table["mean_abs_standardized_bias"]), design_effect=design_effects)


def chosen(scores, design_effects=1.0, scored_by=RankedBy.HELD_OUT, **rules):
    ranking = choose_best(Scorecard(card(scores, design_effects), scored_by, ("x",)), ["unadjusted"], **rules)
    return ranking.best or ranking.choice


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([1.0], "no_weighting"),
        ([1.0, np.nan], "not_ranked"),
        ([np.nan, 1.0], "not_ranked"),
        ([20.0, 19.0], "a"),
        ([20.0, 19.01], "no_better_than_base"),
        ([0.001, 0.0], "a"),
        ([0.0009, 0.0], "no_better_than_base"),
        ([1.0, 1.0], "no_better_than_base"),
        ([1.0, 0.99, 0.4], "b"),
        ([1.0, 0.5, 0.5 + 1e-15], "tie"),
    ],
)
def test_the_least_score_is_best_if_it_gains_enough(scores, expected):
    assert chosen(scores) == expected


def test_of_equals_the_more_precise_is_best():
    assert chosen([1.0, 0.5, 0.5], [1.0, 1.3, 1.2]) == "b"


def test_a_set_without_bias_is_preferred_if_it_gains_four_fifths_as_much():
    assert chosen([5.0, 0.0, 1.0], without_bias=["b"]) == "b"
    assert chosen([5.0, 0.0, 1.01], without_bias=["b"]) == "a"
    assert chosen([5.0, 0.0, 1.0], without_bias=["a", "b"]) == "a"


def test_sets_with_nothing_left_to_adjust_by_are_not_ranked():
    assert chosen([1.0, 1.0, 1.0], scored_by=RankedBy.LEAVE_ONE_OUT) == "not_ranked"
    assert chosen([1.0, 1.0, 0.5], scored_by=RankedBy.LEAVE_ONE_OUT) == "b"


def test_a_biased_set_that_adds_to_the_bias_of_all_variables_is_passed_over():
    sizes = {"unadjusted": 0.2, "same": -0.2, "worse": -0.21, "worse, but not shown": 0.3}
    table = table_of(*({"weight_set": name, "standardized_bias": size} for name, size in sizes.items()))
    states = [State.BIAS_REMAINS] * 3 + [State.INCONCLUSIVE]
    assert worse_than_baseline(table, list(map(SetConclusion, sizes, states)), "unadjusted") == ["worse"]
    assert chosen([1.0, 0.1, 0.5], harmful=["a"]) == "b"


@pytest.mark.parametrize(
    ("best", "scores", "states", "expected"),
    [
        ("a", [1, 0.5, 0.4], ["bias remains", "negligible"], "a"),
        ("a", [1, np.nan, np.nan], ["bias remains", "negligible"], "a"),
        (None, [0, 0.4, 0.5], ["bias remains", "not tested"], "a"),
        (None, [0, 0.4, 0.5], ["bias remains", "inconclusive"], "b"),
        (None, [0, np.nan, np.nan], ["negligible", "bias remains"], "b"),
    ],
)
def test_the_set_that_a_report_follows(best, scores, states, expected):
    sets = tuple(map(SetConclusion, ["unadjusted", "a", "b"], map(State, ["negligible", *states])))
    conclusion = Conclusion(sets, best, RankedBy.HELD_OUT, (), Note("", ""), Note("", ""))
    assert featured_set(conclusion, card(scores)) == expected
