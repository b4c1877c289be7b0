"""A weight set has one alpha, however many tests are made of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrbias as nb
from nrbias.bias.decision.multiplicity import adjust_among, adjust_together

RNG = np.random.default_rng(3)
FRAME = pd.DataFrame(RNG.normal(10, 1, (900, 3)), columns=["x", "y", "z"]).assign(g=RNG.choice(list("abc"), 900))
FRAME["first"] = RNG.random(900) < 0.8 + 0.04 * (FRAME["x"] - 10)
FRAME["r"] = FRAME["first"] & (RNG.random(900) < 0.7 + 0.04 * (FRAME["x"] - 10))


def adjusted(p_values, estimate, method="holm", whole=None):
    whole = np.ones(len(p_values), dtype=bool) if whole is None else np.array(whole)
    return adjust_together(np.array(p_values), np.array(estimate), whole, method)


@pytest.mark.parametrize(
    ("method", "expected"),  # R's p.adjust
    [
        ("holm", [0.04, 0.09, 0.09, 0.5]),
        ("bonferroni", [0.04, 0.16, 0.12, 1]),
        ("benjamini-hochberg", [0.04, 0.16 / 3, 0.16 / 3, 0.5]),
        ("none", [0.01, 0.04, 0.03, 0.5]),
    ],
)
def test_estimates_are_adjusted_as_r_does_however_often_each_test_is_repeated(method, expected):
    p_values = [0.01, 0.04, 0.03, 0.5]
    assert_allclose(adjusted(p_values, [0, 1, 2, 3], method), expected)
    assert_allclose(adjusted(p_values * 3, [0, 1, 2, 3] * 3, method), expected * 3)


def test_one_estimate_s_tests_share_its_part_as_scipy_s_step_up_does():
    p_values = np.random.default_rng(0).random(9) ** 4
    shared = stats.false_discovery_control(p_values)
    assert_allclose(adjusted([*p_values, 0.9], [0] * 9 + [1], "bonferroni")[:9], np.minimum(2 * shared, 1))


def test_a_row_without_a_test_does_not_count_and_a_p_value_of_zero_condemns_no_other_row():
    assert_allclose(adjusted([0.02, np.nan, np.nan], [0, 0, 1]), [0.02, np.nan, np.nan])
    assert_allclose(adjusted([0.0, 0.4], [0, 0]), [0, 0.4], atol=1e-200)


def test_a_domain_is_adjusted_among_all_and_the_whole_sample_by_itself():
    assert_allclose(adjusted([0.02, 0.01], [0, 1], "bonferroni", [True, False]), [0.02, 0.02])


def test_alpha_holds_for_correlated_tests_of_many_estimates():
    rng, estimate = np.random.default_rng(1), np.repeat(np.arange(4), 6)
    z = 0.6 * rng.normal(size=(600, 4))[:, estimate] + 0.8 * rng.normal(size=(600, 24))
    assert 0.13 < np.mean([adjusted(p, estimate).min() < 0.2 for p in 2 * stats.norm.sf(np.abs(z))]) < 0.22


def test_a_total_and_a_second_variance_method_cost_a_mean_next_to_nothing():
    sample = nb.Sample(FRAME, status="r")
    plain = nb.bias_test(sample, None, ["x", "y", "g"]).table
    more = nb.bias_test(
        sample, None, ["x", "y", "g"], statistic=["mean", "total"], variance=["linearization", "jackknife"]
    )
    assert plain["p_adjusted"][0] == pytest.approx(5 * plain["p_score"][0])
    assert more.table["p_adjusted"][0] == pytest.approx(plain["p_adjusted"][0], rel=0.1)


def test_stages_and_statistics_share_one_alpha():
    frame = FRAME.assign(r=(FRAME["r"] * 1.0).where(FRAME["first"]))
    sample = nb.Sample(frame, stages=[nb.Stage("one", status="first"), nb.Stage("two", status="r", variables="z")])
    result = nb.bias_test(sample, None, ["x", "y"], statistic=["mean", "quantile", "gini"], adjust="bonferroni")
    assert result.table.groupby("variable").size().to_dict() == {"x": 21, "y": 21, "z": 7}
    for _, rows in result.table.groupby("variable"):
        assert_allclose(rows["p_adjusted"], np.minimum(3 * stats.false_discovery_control(rows["p_score"]), 1))
    assert_allclose(result.stages["two"].table["p_adjusted"], result.table.query("stage == 'two'")["p_adjusted"])
    for part in (result, *result.stages.values()):  # three estimates, and seven distributions of seven values
        tests = part.distribution_tests()
        assert_allclose(tests["p_adjusted"], np.minimum(52 * tests["p_value"], 1))


def test_p_values_among_more_comparisons_are_r_s():
    """p.adjust(c(0.001, 0.01), "holm", n = 10)"""
    assert_allclose(adjust_among(np.array([0.001, 0.01]), 10, "holm"), [0.01, 0.09])
    assert_allclose(adjust_among(np.array([0.001, 0.01]), 10, "none"), [0.001, 0.01])


def test_that_twelve_cases_of_a_level_all_responded_makes_no_joint_score_test_significant():
    """Nine in ten respond, so the chance is 28%. For 150 cases it is one in seven million."""

    def joint(cases, **options):
        frame = pd.DataFrame({"kind": ["rare"] * cases + ["usual"] * 3000})
        frame["r"] = (frame["kind"] == "rare") | (frame.index % 10 > 0)
        return nb.bias_test(nb.Sample(frame, status="r"), None, "kind", **options).joint_tests().iloc[-1]

    for options in ({}, {"statistic": "total"}, {"alternative": "less"}):
        assert joint(12, **options)["p_value"] < 0.01 and joint(12, **options)["p_score"] > 0.1
    assert joint(150)["p_score"] < 1e-5
