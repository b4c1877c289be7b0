"""Where a weight set's state and findings change, on rows that are given exactly."""

import numpy as np
import pandas as pd
import pytest

from nrbias.bias.decision.across_stages import across_stages
from nrbias.bias.decision.against_full_sample import conclude, with_distributions
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.findings import classify, conclude_set
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import RankedBy
from nrbias.notes import Note

from support.rows import BIASED, NEGLIGIBLE, table_of

IN_DOMAIN = {"by": "region", "domain": "west"}
EXACT = {"bias": 0.0, "se": 0.0, "p_value": np.nan, "p_adjusted": np.nan, "verdict": "fixed by weighting"}
FULL_RESPONSE = EXACT | {"n_nonrespondents": 0}


def concluded(*rows, name="set"):
    return conclude_set(name, classify(table_of(*rows), 0.05), (), 30)


@pytest.mark.parametrize(
    ("rows", "state"),
    [
        ([NEGLIGIBLE, BIASED | IN_DOMAIN], "negligible"),
        ([NEGLIGIBLE, {"variable": "y"}], "inconclusive"),
        ([NEGLIGIBLE, BIASED | {"variable": "y"}], "bias remains"),
        ([{"reason": "other side"}], "bias remains"),
        ([{"n_influential": 1}], "inconclusive"),
        ([{"known_nonrespondents": 0.5}], "inconclusive"),
        ([{"known_nonrespondents": 0.49}], "not tested"),
        ([{"known_respondents": 0.49}], "not tested"),
        ([EXACT], "not tested"),
        ([FULL_RESPONSE], "full response"),
    ],
)
def test_the_state(rows, state):
    assert concluded(*rows).state == state


@pytest.mark.parametrize(
    ("row", "kinds"),
    [
        (NEGLIGIBLE | {"p_adjusted": 0.049}, ["within tolerance"]),
        (NEGLIGIBLE | {"p_adjusted": 0.05}, []),
        (NEGLIGIBLE | {"p_adjusted": 0.01, "bias": 0.0}, []),
        ({"n_influential": 1}, ["large gap"]),
        (NEGLIGIBLE | {"n_influential": 1}, []),
        ({"reason": "missing values"}, []),
        ({"p_adjusted": 0.01}, []),
        ({"p_adjusted": 0.01, "reason": "missing values", "verdict": "fixed by weighting"}, []),
    ],
)
def test_what_counts_as_a_finding(row, kinds):
    assert [finding.kind for finding in concluded(row).found] == kinds


def test_a_variable_is_fixed_only_if_every_row_matches_without_a_test():
    assert concluded(EXACT | {"level": "a"}, EXACT | {"level": "b"}).fixed == ("x",)
    for other in ({"bias": 0.1}, {"se": np.nan}, {"p_value": 0.5}):
        assert concluded(EXACT | {"level": "a"}, EXACT | {"level": "b"} | other).fixed == ()


def test_doubt_is_placed_in_the_shape_only_if_the_table_has_none():
    shape = {"statistic": "distribution"}
    assert concluded(NEGLIGIBLE, shape).undecided_in_distribution == ("x",)
    assert concluded({}, shape).undecided_in_distribution == ()


def test_a_set_takes_only_its_refits_in_the_whole_sample():
    card = pd.DataFrame(
        {"weight_set": ["set"], "rank": np.nan, "design_effect": 1.0, "mean_abs_standardized_bias": 0.1}
    )
    refits = table_of({}, BIASED | IN_DOMAIN, BIASED | {"weight_set": "other"})
    options = {"tolerance": Note("", ""), "alpha": 0.05, "min_cases": 30}
    found = conclude(table_of({}), Ranking(card, RankedBy.LEAVE_ONE_OUT, ()), {}, left_out=refits, **options)["set"]
    assert (found.refitted, found.left_out) == (("x",), ())


def test_an_estimate_counts_once_with_its_worst_variance_method():
    jackknife = {"variance": "jackknife"}
    assert concluded(NEGLIGIBLE, jackknife).verdicts == {"inconclusive": 1}
    assert concluded({}, BIASED | jackknife).verdicts == {"bias remains": 1}


def test_the_findings_are_the_three_largest_and_the_largest_that_can_be_quoted():
    sizes = {"a": 29, "b": 29, "c": 29, "d": 29, "e": 30, "f": 99}
    rows = [
        BIASED | {"level": level, "bias": 9.0 - at, "n_respondents": sizes[level]} for at, level in enumerate(sizes)
    ]
    found = concluded(*rows[::-1])
    assert [finding.level for finding in found.found] == ["a", "b", "c", "e"]
    assert found.counts == {"bias remains": 6}


def test_the_whole_sample_comes_before_a_domain_and_a_mean_before_a_total():
    rows = [BIASED | IN_DOMAIN | {"bias": 9.0}, BIASED | {"statistic": "total", "bias": 5.0}, BIASED]
    found = concluded(*rows)
    assert [finding.bias for finding in found.found] == [1, 5, 9]
    assert found.counts == {"bias remains": 2}


@pytest.mark.parametrize(
    ("in_table", "distribution", "is_added"),
    [
        (NEGLIGIBLE, BIASED | {"bias": 0.1}, True),
        (EXACT, BIASED, True),
        (BIASED, {}, False),
        ({"reason": "other side"}, BIASED, False),
        (NEGLIGIBLE, {"bias": 0.51}, True),
        (NEGLIGIBLE, {"bias": 0.5}, False),
        ({}, NEGLIGIBLE, False),
        (EXACT, NEGLIGIBLE, False),
        ({}, {}, False),
        (EXACT, {}, False),
    ],
)
def test_a_distribution_gets_a_row_only_where_it_changes_what_is_concluded(in_table, distribution, is_added):
    tests = table_of(distribution | {"at": 3.0, "estimate_sample": 0.5}).filter(regex="^(?!known)")
    assert len(with_distributions(table_of(in_table), tests)) == 1 + is_added


def staged(at_stage, overall, start=0):
    """The conclusion from each set's rows at one stage, and one overall row that all sets share."""

    def conclusion(rows):
        sets = tuple(concluded(*rows[name], name=name) for name in rows if rows[name])
        return Conclusion(sets, None, "", (), Note("tie", ""), Note("", ""))

    rows = [row | {"weight_set": name, "stage": "one"} for name in at_stage for row in at_stage[name]]
    table = table_of(*rows, *(overall | {"weight_set": name} for name in at_stage))
    stages = {"one": conclusion(at_stage)}
    return across_stages(conclusion({name: [overall] for name in at_stage}), stages, table, start, 0.05, 30)


def over_stages(at_stage, overall, start=0):
    return staged({"unadjusted": [at_stage], "set": [at_stage]}, overall, start)["set"].state


@pytest.mark.parametrize(
    ("overall", "state"),
    [
        (NEGLIGIBLE, "negligible"),
        (NEGLIGIBLE | {"variable": "y"}, "bias remains"),
        ({"ci_lower": 0.0, "ci_upper": 0.99}, "inconclusive"),
        ({"ci_lower": -1.0, "ci_upper": 0.0}, "inconclusive"),
        ({"ci_lower": -1.0, "ci_upper": 1.0}, "bias remains"),
        ({"ci_lower": 0.1, "ci_upper": 0.9}, "bias remains"),
        ({"ci_lower": -0.9, "ci_upper": -0.1}, "bias remains"),
    ],
)
def test_a_stage_s_bias_of_one_stands_unless_the_overall_interval_holds_zero_and_excludes_it(overall, state):
    assert over_stages(BIASED, overall) == state
    mirrored = overall | {"ci_lower": -overall.get("ci_upper", 0), "ci_upper": -overall.get("ci_lower", 0)}
    assert over_stages(BIASED | {"bias": -1.0}, mirrored) == state


def test_the_overall_rows_clear_nothing_before_the_stage_that_they_start_from():
    assert over_stages(BIASED, NEGLIGIBLE, start=1) == "bias remains"
    assert over_stages({}, NEGLIGIBLE, start=1) == "inconclusive"
    assert over_stages(EXACT, NEGLIGIBLE, start=1) == "inconclusive"
    assert over_stages(EXACT, NEGLIGIBLE) == "negligible"


@pytest.mark.parametrize(
    ("at_stage", "overall", "start", "state"),
    [
        (NEGLIGIBLE, BIASED, 0, "bias remains"),
        ({}, BIASED, 0, "bias remains"),
        (NEGLIGIBLE, FULL_RESPONSE, 1, "negligible"),
        (FULL_RESPONSE, FULL_RESPONSE, 1, "full response"),
    ],
)
def test_a_stage_can_make_the_overall_state_worse_and_never_better(at_stage, overall, start, state):
    assert over_stages(at_stage, overall, start) == state


def test_a_stage_that_the_weights_fix_is_untested_if_the_overall_rows_are():
    assert staged({"unadjusted": [EXACT]}, EXACT)["unadjusted"].standing["one"].state == "not tested"


def test_the_whole_sample_does_not_clear_a_domain_at_a_stage():
    rows = [NEGLIGIBLE, BIASED | IN_DOMAIN]
    overall = Conclusion((concluded(*rows, name="unadjusted"),), None, "", (), Note("tie", ""), Note("", ""))
    table = table_of(*(row | {"weight_set": "unadjusted", "stage": stage} for stage in ("one", "") for row in rows))
    left = across_stages(overall, {"one": overall}, table, 0, 0.05, 30)["unadjusted"].standing["one"]
    assert left.domain_verdicts == {"bias remains": 1}


@pytest.mark.parametrize(
    ("before", "start", "state"), [({}, 0, "negligible"), ({}, 1, "inconclusive"), (FULL_RESPONSE, 1, "negligible")]
)
def test_a_set_that_adjusts_once_is_untested_at_an_earlier_stage_that_lost_cases(before, start, state):
    assert staged({"unadjusted": [before], "once": []}, NEGLIGIBLE, start)["once"].state == state


@pytest.mark.parametrize(("after", "said"), [(NEGLIGIBLE, "is taken out"), (BIASED, "Bias is left in x")])
def test_a_stage_is_not_credited_with_a_bias_that_only_a_later_step_takes_out(after, said):
    (sentence,) = staged({"unadjusted": [BIASED], "set": [after]}, NEGLIGIBLE)["set"].sentences
    assert said in sentence and ("taken out" in sentence) == (after is NEGLIGIBLE)


def test_a_bias_that_comes_in_for_a_distribution_alone_is_named_so():
    conclusion = staged({"unadjusted": [BIASED | {"statistic": "distribution"}]}, NEGLIGIBLE)
    assert "comes in for the distribution of x" in conclusion["unadjusted"].sentences[0]
