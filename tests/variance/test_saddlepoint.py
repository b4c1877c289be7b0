"""The saddlepoint against exact distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from nrbias.variance.saddlepoint import saddlepoint_z


def upper_tails(values, effects, probabilities, normal_variance=0.0):
    """One sum for each value, all of the same events."""
    count = len(values)
    events = np.tile(effects, count), np.tile(probabilities, count)
    rows = np.repeat(np.arange(count), len(effects))
    return stats.norm.sf(saddlepoint_z(np.asarray(values), *events, np.full(count, normal_variance), rows))


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_the_tails_of_sixteen_unequal_cases_against_all_65536_outcomes(rate):
    rng = np.random.default_rng(0)
    effects, p = rng.lognormal(0, 0.5, 16), rate + rng.uniform(-0.05, 0.05, 16)
    responded = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
    sums, chances = (responded - p) @ effects, np.where(responded, p, 1 - p).prod(axis=1)
    noise = 0.3 * np.sqrt(chances @ sums**2)
    for sign in (1, -1):
        values = np.array([1.5, 2, 2.5]) * noise / 0.3
        exact = stats.norm.sf((values[:, None] - sign * sums) / noise) @ chances
        assert upper_tails(values, sign * effects, p, noise**2) == pytest.approx(exact, rel=0.3)


@pytest.mark.parametrize(("cases", "rate"), [(20, 0.05), (100, 0.05), (40, 0.5), (1000, 0.002)])
def test_a_count_has_about_its_binomial_mid_p_down_to_one_in_ten_thousand(cases, rate):
    counts, exact = np.arange(cases + 1), stats.binom(cases, rate)
    for sign, beyond in ((1, exact.sf(counts)), (-1, exact.cdf(counts - 1))):
        mid_p = beyond + exact.pmf(counts) / 2
        kept = (mid_p > 1e-4) & (mid_p < 0.2)
        found = upper_tails(sign * (counts[kept] - cases * rate), np.full(cases, sign * 1.0), np.full(cases, rate))
        assert kept.any() and found == pytest.approx(mid_p[kept], rel=0.3)


def test_without_events_it_is_the_normal_and_without_variance_there_is_no_test():
    nothing = np.empty(0)
    z = saddlepoint_z(np.array([-3.0, 0.0, 1.0]), nothing, nothing, np.array([4.0, 1.0, 0.0]), nothing.astype(int))
    assert z == pytest.approx([-1.5, 0, np.nan], nan_ok=True)


def test_one_unlikely_event_does_not_make_a_central_value_significant():
    assert upper_tails([0.01], np.array([100.0]), np.array([0.001]), 1.0)[0] > 0.4


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(-50, 50), st.floats(0.001, 0.999)), min_size=1, max_size=8), st.floats(1e-6, 1e6))
def test_z_has_the_value_s_sign_and_no_unit(events, unit):
    effects, p = np.array(events).T
    for value in (-30.0, -1.0, 2.0, 500.0):
        z = saddlepoint_z(np.array([value]), effects, p, np.ones(1))[0]
        assert z * value > 0
        assert saddlepoint_z(np.array([-unit * value]), -unit * effects, p, np.array([unit**2]))[0] == pytest.approx(
            -z, rel=1e-3, abs=1e-3
        )
