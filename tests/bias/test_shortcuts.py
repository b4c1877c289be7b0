"""Work that a large run spares itself gives the same answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.cores import MANY_ROWS
from nrbias.sample.formulas.basis import orthonormal_basis


@pytest.mark.parametrize(("apart", "redundant"), [(1.0, []), (1e-2, []), (1e-6, []), (0.0, [3])])
def test_a_long_matrix_gets_an_orthonormal_basis_however_collinear_it_is(apart, redundant):
    one, other, noise = np.random.default_rng(1).normal(size=(3, MANY_ROWS))
    matrix = np.column_stack([np.ones(MANY_ROWS), 1e5 * one, other, one + other + apart * noise])
    basis = orthonormal_basis(matrix)
    x = basis.apply(matrix)
    assert basis.redundant == redundant
    assert_allclose(x @ x.T / MANY_ROWS, np.eye(4 - len(redundant)), atol=1e-8)


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
def test_the_bias_after_each_step_is_that_of_those_steps_alone(variance):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.normal(size=600), "y": rng.normal(size=600), "area": rng.choice(list("ab"), 600)})
    frame["status"] = np.where(frame["x"] + rng.logistic(size=600) > -1, "R", rng.choice(list("NNUI"), 600))
    codes = {"respondent": "R", "nonrespondent": "N", "unknown": "U", "ineligible": "I"}
    sample = nb.Sample(frame.assign(psu=np.arange(600) % 20), status="status", psu="psu", **codes)
    steps = [nb.Eligibility("area"), nb.Propensity("x"), nb.Rake("area"), nb.Trim(upper=3)]
    result = nb.bias_test(sample, {"all": steps, "two": steps[:2], "three": steps[:3]}, "y", variance=variance)
    along = result.by_step().query("weight_set == 'all' and step in (2, 3)")
    alone = result.table.query("weight_set in ('two', 'three')")
    assert_allclose(along[["bias", "se"]], alone[["bias", "se"]], rtol=1e-9)
