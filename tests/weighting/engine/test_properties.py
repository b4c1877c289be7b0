"""What must hold for every step and chain, on any sample."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.arrays import WeightedGroups
from nrbias.variance.by_name import make_estimator
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.step import Block

from support.synthetic import rows, sample, survey


class Shrink(nb.Step):
    """A user's step: move each weight halfway to the base weight, then restore the eligible total."""

    def adjust(self, sample, weights, base):
        mixed = weights + base * sample.respondent
        return mixed * base.sum() / mixed.sum()

    def derivative(self, sample, weights, base, gradient):
        mixed = weights + base * sample.respondent
        mean = gradient @ mixed / mixed.sum()
        by_mixed = (gradient - mean) * base.sum() / mixed.sum()
        return by_mixed, by_mixed * sample.respondent + mean


REGION = {"east": 7000, "north": 9000, "west": 11000}
OWN_CONTROLS = {
    "classes": nb.Poststratify(["sex", "region"]),
    "propensity": nb.Propensity("x + sex"),
    "categorical propensity": nb.Propensity("region + sex"),
    "floor": nb.Propensity("x + sex", floor=0.5),
    "propensity classes": nb.PropensityClasses("x", 3),
    "kmr": nb.KMR("x", "stratum"),
    "rake": nb.Rake(["sex", "region", "grade"]),
    "linear": nb.Calibrate("x + region"),
    "raking": nb.Calibrate("x + sex", method="raking"),
    "logit": nb.Calibrate("sex + region", method="logit", bounds=(0.05, 8)),
    "custom": Shrink(),
}
STEPS = OWN_CONTROLS | {
    "known": nb.Poststratify("region", REGION),
    "known shares": nb.Poststratify("sex", {"f": 0.52, "m": 0.48}),
    "known margins": nb.Rake(["sex", "region"], {"sex": {"f": 14000, "m": 13000}, "region": REGION}),
    "margin shares": nb.Rake(["sex"], {"sex": {"f": 0.52, "m": 0.48}}),
    "known calibration": nb.Calibrate("x + region", {"x": 0, "region": REGION}, "raking"),
    "trim": nb.Trim(upper=55, lower=25, by="sex"),
    "trim equally": nb.Trim(upper=55, redistribute="equal"),
    "trim factors": nb.Trim(upper=1.7, unit="factor", redistribute="none"),
}
seeds = st.integers(0, 10_000)
openings = st.sampled_from([[], [nb.Eligibility("sex")], [nb.Cutoff("calls", 3), nb.Eligibility()]])
_NEEDS_ROOM = ("trim", "trim equally", "kmr")  # limits on the weights, and a fit that few groups may not identify
chains = st.lists(st.sampled_from([name for name in STEPS if name not in _NEEDS_ROOM]), min_size=2, max_size=3)
BOTH = {"statistic": ["mean", "total"], "variance": ["linearization", "jackknife"]}


def holds_something_fixed(step):
    return isinstance(step, nb.KMR | nb.PropensityClasses) or step._reads_weight_sizes


def final_weights(data, steps, base):
    """Fit the chain afresh to other base weights. Whatever is documented as held fixed is not refitted."""
    if not any(map(holds_something_fixed, steps)):
        return Chain(sample(data.frame.assign(w=base)), steps).weights
    chain = Chain(data, steps)
    totals = np.bincount(chain.cells.index, base, chain.cells.count)
    return base * chain.cells.to_rows(chain.refit(totals[None], Block("test", np.arange(1), str))[0])


def assert_derivative(data, steps):
    y = data.frame["y"].to_numpy()
    found = make_estimator(data, "linearization").totals(Chain(data, steps), [Measure(y)]).draws[0]
    for psu in (0, 9, data.design.n_psu - 1):
        change = 1e-4 * (data.design.psu == psu)
        up, down = (final_weights(data, steps, data.weights * (1 + sign * change)) @ y for sign in (1, -1))
        assert found[psu] == pytest.approx((up - down) / 2e-4, abs=1e-4 * found.std())


@pytest.mark.parametrize("name", STEPS)
@settings(max_examples=3)
@given(seeds)
def test_a_step_s_derivative_is_its_finite_difference(name, seed):
    assert_derivative(sample(survey(seed)), [STEPS[name]])


@settings(max_examples=30)
@given(seeds, openings, chains)
def test_a_chain_s_derivative_is_its_finite_difference(seed, opening, names):
    assert_derivative(sample(survey(seed)), opening + [STEPS[name] for name in names])


@pytest.mark.parametrize("redistribute", ["proportional", "equal", "none"])
@pytest.mark.parametrize(("unit", "lower", "upper"), [("weight", 35, 95), ("factor", 1.25, 2), ("median", 0.6, 1.5)])
def test_trimming_between_other_steps(redistribute, unit, lower, upper):
    trim = nb.Trim(upper, lower, unit, redistribute)
    assert_derivative(sample(), [nb.Eligibility("sex"), STEPS["propensity"], trim, STEPS["rake"]])


@settings(max_examples=25)
@given(seeds, openings, chains, st.sampled_from(["jackknife", "bootstrap", "grouped-jackknife"]), st.booleans())
def test_tuned_replication_is_brute_force(seed, opening, names, variance, elements):
    frame = survey(seed, size=8 if elements else 24)
    if elements:  # with tied weights, so that replicates share their refits
        frame = frame.assign(w=frame["w"].round(-1) * 3)
    data = sample(frame, psu=None) if elements else sample(frame)
    steps, estimator = opening + [STEPS[name] for name in names], make_estimator(data, variance, 5)
    grade = data.data.codes("grade").codes
    try:
        draws = estimator.totals(Chain(data, steps), [Measure(frame["y"].to_numpy()), Measure(None, grade, 4)]).draws
    except nb.NrbiasError:
        assume(False)
    numbers = np.array([0, estimator.count // 2, estimator.count - 1])
    for number, base in zip(numbers, estimator.method.base_weights(numbers), strict=True):
        weights = final_weights(data, steps, base)
        assert_allclose(draws[:, number], [weights @ frame["y"], *np.bincount(grade, weights)], rtol=1e-9)


def test_jackknife_weights_follow_their_definition():
    frame = survey()
    found = make_estimator(sample(frame), "jackknife").method.base_weights(np.arange(30))
    for number, (stratum, psu) in enumerate(frame[["stratum", "psu"]].drop_duplicates().to_numpy()):
        inside = frame["stratum"] == stratum
        count = frame.loc[inside, "psu"].nunique()
        factor = np.where(inside, (frame["psu"] != psu) * count / (count - 1), 1)
        assert_allclose(found[number], frame["w"] * factor)


def numbers_of(frame, steps, variables=("y", "grade")):
    return nb.bias_test(sample(frame), steps, variables, **BOTH).table[["bias", "se"]].to_numpy(copy=True)


@pytest.mark.parametrize("name", OWN_CONTROLS)
@settings(max_examples=2)
@given(seeds, st.sampled_from([1e-6, 1e6]))
def test_row_order_labels_and_weight_scale_change_nothing(name, seed, scale):
    frame, steps = survey(seed), [OWN_CONTROLS[name]]
    other = frame.sample(frac=1, random_state=seed)
    other = other.assign(
        w=other["w"] * scale,
        stratum="s" + (20 - other["stratum"]).astype(str),
        psu=100 * other["stratum"] - other["psu"],
        region=other["region"].map({"east": "z", "north": "a", "west": "m"}),
    )
    expected, found = numbers_of(frame, steps), numbers_of(other, steps)
    found[np.arange(len(found)) // 5 % 2 == 1] /= scale  # the totals
    assert (np.abs(found - expected) <= 1e-6 * expected[:, 1:]).all()


@given(seeds, chains)
def test_the_last_step_s_controls_are_met_in_every_replicate(seed, names):
    frame = survey(seed)
    result = nb.bias_test(sample(frame), [*(STEPS[name] for name in names), STEPS["known margins"]], "y")
    totals = result.replicate_weights("adjusted").adjusted.groupby(frame["region"]).sum()
    assert_allclose(totals, np.tile(list(REGION.values()), (31, 1)).T)


@pytest.mark.parametrize(
    ("name", "variable"), [("classes", "sex"), ("rake", "grade"), ("linear", "x"), ("raking", "x"), ("logit", "region")]
)
@settings(max_examples=3)
@given(seeds)
def test_sample_controls_fix_their_variables(name, variable, seed):
    own = rows(nb.bias_test(sample(survey(seed)), STEPS[name], variable, **BOTH).table)
    assert set(own["verdict"]) == {"fixed by weighting"}
    assert not own[["bias", "se"]].to_numpy().any()
    assert own["p_value"].isna().all()


@pytest.mark.parametrize("name", OWN_CONTROLS)
@settings(max_examples=2)
@given(seeds)
def test_full_response_leaves_no_bias(name, seed):
    assert not numbers_of(survey(seed).assign(status="R"), [OWN_CONTROLS[name]]).any()


@given(seeds, st.floats(45, 60), st.floats(0, 35))
def test_trimming_keeps_each_total_within_the_limits(seed, upper, lower):
    frame = survey(seed)
    weights = nb.bias_test(sample(frame), nb.Trim(upper, lower, by="sex"), "y").weights["adjusted"]
    responded = frame["status"] == "R"
    assert weights[responded].between(lower - 1e-9, upper + 1e-9).all()
    assert_allclose(weights.groupby(frame["sex"]).sum(), frame[responded].groupby("sex")["w"].sum())


def test_a_large_mean_costs_no_precision():
    frame = survey()
    shifted = numbers_of(frame.assign(y=frame["y"] + 1e9), STEPS["rake"], "y")[::2]
    assert_allclose(shifted, numbers_of(frame, STEPS["rake"], "y")[::2], rtol=1e-5)


@pytest.mark.parametrize("variance", ["linearization", "jackknife", "bootstrap"])
def test_batches_of_columns_and_replicates_change_nothing(variance, monkeypatch):
    frame = survey().assign(many=lambda f: f.index % 70)

    def table():
        options = {"variance": variance, "replicates": 30, "by": "sex"}
        return nb.bias_test(sample(frame, categorical="many"), STEPS["propensity"], ["y", "many"], **options).table

    expected = table()
    for module in ("variance.estimator", "variance.linearization", "bias.study"):
        monkeypatch.setattr(f"nrbias.{module}.BLOCK", 64)
    pd.testing.assert_frame_equal(table(), expected, rtol=1e-7)


@pytest.mark.parametrize("opening", [[], [nb.Eligibility("sex")]])
@pytest.mark.parametrize("name", STEPS)
def test_the_derivative_added_up_by_group_is_that_by_cell(name, opening):
    """A large sample with a cell for each row takes the first, and any other the second."""
    steps = [nb.Propensity("x"), STEPS[name]] if name not in _NEEDS_ROOM else [STEPS[name], nb.Calibrate("x")]
    chain, rng = Chain(sample(), [*opening, *steps]), np.random.default_rng(0)
    codes, weights = rng.integers(7, size=chain.cells.count), rng.uniform(1, 2, chain.cells.count)
    gradient = rng.normal(size=(2, chain.cells.n_respondent))
    expected = [np.bincount(codes, weights * row) for row in chain.pullback(gradient)]
    assert_allclose(chain.pullback_by_group(WeightedGroups(codes, weights, 7))(gradient), expected, atol=1e-9)


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
def test_long_columns_tested_together_give_what_each_gives_alone(variance):
    """Three or more long columns share a sparse matrix, and small jackknife tables pass from chain to chain."""
    frame = survey(size=400).assign(far=lambda f: f["y"] + 1e6, many=lambda f: f.index % 900)
    data, names = sample(frame, categorical="many"), ["y", "x", "calls", "far", "grade", "many"]
    sets = {"cells": STEPS["classes"], "model": STEPS["propensity"]}
    together = nb.bias_test(data, sets, names, variance=variance).table
    for name in names:
        alone = nb.bias_test(data, sets, name, variance=variance).table
        assert_allclose(together.loc[together["variable"] == name, ["bias", "se"]], alone[["bias", "se"]], atol=1e-11)


def test_the_caller_s_data_is_not_changed():
    frame, totals = survey(), pd.DataFrame({"region": list(REGION), "total": list(REGION.values())})
    before = frame.copy(deep=True), totals.copy(deep=True)
    data = sample(frame, valid_skips={"calls": [4]})
    steps = {name: [step] for name, step in STEPS.items()} | {"table": [nb.Poststratify("region", totals)]}
    nb.analyze(nb.bias_test(data, steps, ["y", "grade"], outcomes=["income", "calls"]))
    pd.testing.assert_frame_equal(frame, before[0])
    pd.testing.assert_frame_equal(totals, before[1])
