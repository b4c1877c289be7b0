"""The short cuts that a large jackknife takes give what fitting each replicate afresh does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.variance.by_name import make_estimator
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.step import Block
from nrbias.weighting.solvers.nearby import WeightChanges


@pytest.mark.parametrize(
    ("strata", "psus", "clustering", "floor"),
    [(400, 2, 0, None), (1, 2000, 0, None), (12, 2, 1, None), (400, 2, 0, 0.4)],
)
def test_nearby_refits_are_exact(strata, psus, clustering, floor):
    rng, n = np.random.default_rng(5), 12_000
    psu, x = rng.integers(strata * psus, size=n), rng.normal(size=n)
    eta = 0.5 - 0.5 * x + clustering * rng.normal(size=strata * psus)[psu]
    columns = {"x": x, "z": rng.exponential(size=n), "w": rng.uniform(1, 3, n), "r": rng.random(n) < expit(eta)}
    frame = pd.DataFrame({"h": psu // psus, "psu": psu, **columns})

    def fit(weights):
        sample = nb.Sample(frame.assign(w=weights), weight="w", strata="h", psu="psu", status="r")
        return Chain(sample, [nb.Propensity("x + z", floor)])

    chain, numbers = fit(frame["w"]), np.arange(3)
    replicates = make_estimator(chain.sample, "jackknife").method.base_weights(numbers)
    base, model = replicates[:, chain.cells.rows], chain.fits[0].model
    assert WeightChanges.of(model.x, model.base, base) is not None
    for weights, factors in zip(replicates, chain.refit(base, Block("jackknife", numbers, str)), strict=True):
        assert_allclose(weights * chain.cells.to_rows(factors), fit(weights).weights, rtol=2e-9)
