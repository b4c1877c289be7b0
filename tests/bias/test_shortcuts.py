"""Work that a large run spares itself gives the same answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.cores import MANY_ROWS
from nrbias.diagnostics.response.classes import class_totals
from nrbias.io.formats import encoding
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.variance.ordered import weighted_quantiles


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


@pytest.mark.parametrize("weighting", ["none", "some zero", "some negative"])
@pytest.mark.parametrize("shape", ["normal", "skewed", "ties", "constant"])
def test_quantiles_from_a_histogram_are_those_from_a_sort(shape, weighting):
    rng, size = np.random.default_rng(3), MANY_ROWS + 10_000
    values = {"normal": 1.0, "skewed": np.exp(5 * rng.normal(size=size)), "ties": 3.0, "constant": 0.0}[shape]
    values = values * rng.normal(size=size)
    values = values.round() if shape == "ties" else values
    weights = None if weighting == "none" else rng.integers(-(weighting == "some negative"), 4, size) * 1.0
    order, shares = np.argsort(values), np.array([0, 0.001, 0.25, 0.4, 0.5, 0.99, 1])
    reached = np.cumsum(np.ones(size) if weights is None else weights[order])
    expected = [
        values[order][np.argmax(np.maximum.accumulate(reached) >= share * reached[-1] - 1e-9)] for share in shares
    ]
    assert weighted_quantiles(values, weights, shares).tolist() == expected


def test_totals_by_crossed_classes_are_those_by_each_variable():
    rng = np.random.default_rng(4)
    classes = [rng.integers(count, size=5000).astype(np.min_scalar_type(count)) for count in (5, 2, 6, 200, 300, 1, 3)]
    x, scale = rng.normal(size=(3, 5000)), rng.random(5000)
    for codes, totals in zip(classes, class_totals(classes, x, scale), strict=True):
        assert_allclose(totals.T, [np.bincount(codes, row * scale) for row in x])


@pytest.mark.parametrize(
    "steps", [[nb.Poststratify("tenure")], [nb.Rake(["tenure", "region"]), nb.Trim(1.8, unit="factor")]]
)
def test_one_table_by_psu_and_cell_gives_the_usual_standard_errors(steps, monkeypatch):
    frame = nb.demo_survey()
    sample = nb.Sample(frame.assign(psu=frame.index % 12), status="responded", weight="weight", psu="psu")
    expected = nb.bias_test(sample, steps, ["rooms", "education"], by="region").table
    monkeypatch.setattr("nrbias.cores.MANY_ROWS", 100)
    pd.testing.assert_frame_equal(nb.bias_test(sample, steps, ["rooms", "education"], by="region").table, expected)


@pytest.mark.parametrize("formula", ["x + area", "x + rare"])
def test_a_model_started_from_a_subsample_has_the_same_solution(formula, monkeypatch):
    """Among every 16th case, all of the rare level responded."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"x": rng.normal(size=8000), "area": rng.choice(list("abc"), 8000), "rare": "no"})
    frame["r"] = np.arange(8000) < 5000
    frame["x"] += frame["r"]
    frame.loc[[0, 16, 32, 5001, 5002], "rare"] = "yes"
    expected = nb.response_model(nb.Sample(frame, status="r"), formula)
    monkeypatch.setattr("nrbias.weighting.solvers.logistic._MANY_CELLS", 1000)
    pd.testing.assert_frame_equal(nb.response_model(nb.Sample(frame, status="r"), formula), expected, rtol=1e-8)


def test_a_large_file_that_changed_is_scanned_again(tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "_LARGE", 0)
    path = tmp_path / "sample.csv"
    path.write_bytes(b"name,w\na,1.5\n")
    assert encoding.scan(path) == (True, 2)
    path.write_bytes(b"name,w\na,1.5\nRh\xf4ne,2.5\n")
    assert nb.read_table(path).frame["name"].tolist() == ["a", "Rh\xf4ne"]


def test_weights_trimmed_to_one_limit_all_count_as_the_largest():
    sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight")
    result = nb.bias_test(sample, [nb.Propensity("rooms + age"), nb.Trim(1.3, unit="median")], "rooms")
    weights = result.weights["adjusted"]
    row = nb.analyze(result).tables["weight_distribution"].iloc[-1]
    assert row["n_beyond"] == np.isclose(weights, weights.max(), rtol=1e-9, atol=0).sum() > 10
