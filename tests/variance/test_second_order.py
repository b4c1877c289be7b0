"""The second-order term for a poststratified simple random sample."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

from support.synthetic import rows, sample

TOTALS = {0: 30_000, 1: 20_000, 2: 50_000}
STEP = nb.Poststratify("cell", TOTALS)
METHODS = ["linearization", "second-order", "higher-order"]


def random_sample(rates, n=600):
    rng = np.random.default_rng(1)
    cell = rng.choice(3, n, p=[0.3, 0.2, 0.5])
    responded = rng.random(n) < np.array(rates)[cell]
    frame = pd.DataFrame({"cell": cell, "y": rng.normal(size=n), "r": responded, "w": 100_000 / n})
    return nb.Sample(frame, weight="w", status="r")


@pytest.mark.parametrize("rates", [(1, 1, 1), (0.99, 0.97, 1), (0.2, 0.3, 0.4)])
def test_the_term_is_theorem_3(rates):
    data, expected = random_sample(rates), 0
    for cell, own in data.frame.groupby("cell"):
        p, y = own["r"].mean(), own.loc[own["r"], "y"]
        expected += (2 * p - 1) / p**2 * y.var() / len(y) * TOTALS[cell] * p * (100_000 - TOTALS[cell] * p) / 600
    own = rows(nb.bias_test(data, STEP, "y", statistic=["total", "mean"], variance=METHODS).table)
    np.testing.assert_allclose(own["second_order_variance"], [expected, expected / 1e10] * 3)
    linear, second, higher = own["se"][::2] ** 2
    assert higher == pytest.approx(max(linear - expected, expected))
    if expected > 0:
        assert second == pytest.approx(expected)
    else:
        assert np.isnan(second)
        assert "not positive" in own["note"][2]


def test_the_note_appears_only_where_the_term_matters():
    notes = [rows(nb.bias_test(random_sample([rate] * 3), STEP, "y").table)["note"][0] for rate in (0.99, 0.7)]
    assert "too large to ignore" in notes[0]
    assert notes[1] == ""


def test_the_term_alone_is_flagged_where_it_is_too_small():
    own = rows(nb.bias_test(random_sample([0.7] * 3), STEP, "y", variance="second-order").table)
    assert "standard error is too small" in own["note"][0]


@pytest.mark.parametrize("variance", METHODS[1:])
@pytest.mark.parametrize(
    ("data", "step", "reason"),
    [
        (sample(), nb.Poststratify("sex", {"f": 9000, "m": 18000}), "strata, clusters"),
        (sample(strata=None, psu=None), nb.Poststratify("sex", {"f": 9000, "m": 18000}), "unequal"),
        (random_sample([0.8] * 3), nb.Poststratify("cell"), "not a single poststratification to known totals"),
    ],
)
def test_elsewhere_it_is_refused_with_the_reason(variance, data, step, reason):
    with pytest.raises(nb.NrbiasError, match=reason):
        nb.bias_test(data, step, "y", variance=variance)
    assert nb.bias_test(data, step, "y").table["second_order_variance"].isna().all()
