"""The second-order term of debiased KMR: its size, how often each method counts it, and the test's size without it."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.arrays import Classes
from nrbias.kmr.pairs import Pairs
from nrbias.variance.by_name import make_estimator
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.step import Overcount

from support.kmr import full_sample, script

STEP = nb.KMR("log(y)", "state", debias=True)


def overcount(sample, variance="linearization", **options):
    """The term as the variance method receives it."""
    estimate = make_estimator(sample, variance, **options).totals(Chain(sample, [STEP]), [Measure()])
    return next((key for key in estimate.terms if isinstance(key, Overcount)), None)


def first_stage(sample):
    level = sample.design.levels(False)[0]
    return replace(level.units, share=level.sampling)


@pytest.mark.parametrize("strata", ["state", None])
def test_with_equal_weights_the_term_is_a_sum_over_pairs_of_cases(strata):
    frame = full_sample(groups=20, size=40)
    sample, responded = nb.Sample(frame, status="responded", strata=strata), frame["responded"].to_numpy()
    x, state = np.column_stack([np.ones(len(frame)), np.log(frame["y"]) - 10]), frame["state"].to_numpy()
    odds = Chain(sample, [STEP]).weights[responded] - 1
    beta = np.linalg.lstsq(x[responded], -np.log(odds), rcond=None)[0]

    def noise(beta):
        odds = responded * np.exp(-x @ beta)
        return odds - ~responded, -odds[:, None] * x

    def score(beta):
        e, g = noise(beta)
        return sum(
            (e[state == j].sum() * g[state == j].sum(axis=0) - e[state == j] @ g[state == j]) / (state == j).sum()
            for j in np.unique(state)
        )

    hessian = np.array([score(beta + step) - score(beta - step) for step in 1e-5 * np.eye(2)]) / 2e-5
    e, g = noise(beta)
    a = g @ np.linalg.solve(hessian, frame["age"].to_numpy() @ g)  # for the total of age
    expected = 0.0
    for rows in frame.groupby("state").indices.values():
        own_e, own_a = e[rows] - e[rows].mean(), a[rows] - a[rows].mean()
        terms = [own_e[k] * own_a[m] + own_e[m] * own_a[k] for k, m in combinations(range(len(rows)), 2)]
        expected += np.square(terms).sum() / (len(rows) - 1) ** 2
    found = overcount(sample)
    slope = found.slopes @ frame["age"].to_numpy()[responded]
    assert slope @ found.matrix @ slope == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("variance", ["linearization", "jackknife", "bootstrap", "grouped-jackknife"])
@pytest.mark.parametrize("layout", ["crossed", "nested"])
def test_counts_equal_the_variance_that_the_method_gives_each_pair(variance, layout):
    random, size = np.random.default_rng(1), 36
    psu = np.sort(random.integers(11, size=size))
    group = random.integers(4, size=size) if layout == "crossed" else np.digitize(psu, [1, 3, 9])
    frame = pd.DataFrame({"psu": psu, "stratum": np.digitize(psu, [2, 6]), "w": random.uniform(1, 3, size)})
    frame = frame.assign(fpc=frame["stratum"] / 4, responded=np.arange(size) % 3 > 0)
    sample = nb.Sample(frame, status="responded", weight="w", strata="stratum", psu="psu", fpc="fpc")
    design, w = first_stage(sample), sample.weights
    estimator = make_estimator(sample.with_options(response_variance=False), variance, 7).method
    if variance == "jackknife":
        estimator.scales = estimator.scales * design.share[estimator.strata]

    def counted(k, m):
        def term(t):
            mean = np.average(t[group == group[k]], weights=w[group == group[k]])
            return t[k] * t[m] / mean if mean else 0.0

        if variance != "linearization":
            return estimator.scales @ np.square(
                [term(t) - 1 for t in estimator.base_weights(np.arange(estimator.count)) / w]
            )
        steps = 1e-5 * (design.psu == np.arange(design.n_psu)[:, None])
        by_stratum = pd.Series([(term(1 + step) - term(1 - step)) / 2e-5 for step in steps]).groupby(design.stratum)
        return (by_stratum.var() * by_stratum.size()) @ (1 - np.arange(3) / 4)

    pairs = Pairs(Classes(group, 4), w, random.normal(size=size), random.normal(size=(2, size)))
    if variance == "linearization":
        found = pairs.by_linearization(design.psu, design)
    elif variance == "jackknife":
        found = pairs.by_jackknife(design.psu, design)
    else:
        found = pairs.by_replicates(zip(estimator.scales, estimator.base_weights(np.arange(7)) / w, strict=True))
    for number in range(4):
        members = list(combinations(np.flatnonzero(group == number), 2))
        expected = np.average([counted(*pair) for pair in members], weights=[(w[k] * w[m]) ** 2 for k, m in members])
        assert found.pairs[number] == pytest.approx(expected, rel=1e-7)
        if variance != "grouped-jackknife":  # which joins PSUs
            apart = np.average([psu[k] != psu[m] for k, m in members], weights=[(w[k] * w[m]) ** 2 for k, m in members])
            assert found.apart[number] == pytest.approx(apart, abs=1e-12)


def test_the_term_is_the_variance_of_the_score_with_weights_and_clusters():
    """The slopes have mean zero, so the score is all second order. Each group has 4 PSUs of 10 cases."""
    random, count = np.random.default_rng(0), 4000
    groups, psu = Classes(np.repeat(np.arange(count), 40), count), np.repeat(np.arange(4 * count), 10)
    a, e = np.tile(random.uniform(0.4, 1.6, 40), count), random.normal(size=len(psu))
    g = 0.7 * e + random.normal(size=len(psu)) + 0.5 * random.normal(size=4 * count)[psu]
    scores = (groups.sum(a * e) * groups.sum(a * g) - groups.sum(a * a * e * g)) / groups.sum(a)
    frame = pd.DataFrame({"group": groups.codes, "psu": psu, "responded": e > 0})
    design = first_stage(nb.Sample(frame, status="responded", strata="group", psu="psu"))
    pairs = Pairs(groups, a, e, g[None])
    assert pairs.overcount(pairs.by_linearization(design.psu, design))[0].item() == pytest.approx(scores @ scores, 0.1)


@pytest.mark.parametrize(
    ("variance", "options", "excess"),
    [("linearization", {}, 1), ("jackknife", {}, 2), ("brr", {}, 2), ("fay", {"fay_rho": 0.3}, 1.49)],
)
def test_excess_with_two_psus_in_a_stratum(variance, options, excess):
    """Half of the pairs lie in different PSUs, and only their excess is taken off."""
    frame = full_sample().assign(psu=lambda frame: np.arange(len(frame)) % 2)
    sample = nb.Sample(frame, status="responded", strata="state", psu="psu")
    assert overcount(sample, variance, **options).excess == pytest.approx(excess / 2, abs=0.02)


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
def test_nothing_is_counted_twice_where_the_groups_are_the_psus(variance):
    found = overcount(nb.Sample(full_sample(), status="responded", weight="w", psu="state"), variance)
    assert found.excess == pytest.approx(0, abs=1e-9)


def test_a_files_replicates_count_like_the_design_that_made_them():
    frame = full_sample(groups=12)
    sample = nb.Sample(frame, status="responded", weight="w", strata="state", psu="psu")
    columns = pd.DataFrame(make_estimator(sample, "jackknife").method.base_weights(np.arange(48)).T).add_prefix("rep")
    from_file = nb.Sample(frame, status="responded", weight="w", replicate_weights=columns, replicate_method="jkn")
    ours, theirs = overcount(sample, "jackknife"), overcount(from_file, "replicate")
    assert theirs.excess == pytest.approx(ours.excess)
    assert_allclose(theirs.matrix, ours.matrix, rtol=1e-8)


@pytest.mark.parametrize(("size", "floored"), [(80, False), (30, True)])
def test_the_variance_is_the_linearized_one_less_the_term_but_never_below_the_term(size, floored):
    frame = full_sample(groups=60, size=size)
    sample = nb.Sample(frame, status="responded", weight="w")
    chain, w, y = Chain(sample, [STEP]), frame["w"].to_numpy(), frame["band"].to_numpy()
    gradient, term = (w * y)[chain.cells.respondent_rows], overcount(sample)
    effects = (chain.weights - w) * y + w * chain.pullback(gradient[None])[0][chain.cells.index]
    twice = gradient @ term.slopes.T @ term.matrix @ term.slopes @ gradient
    se = nb.bias_test(sample, {"kmr": [STEP]}, ["band"], statistic="total").table["se"].iloc[-1]
    assert twice > 0.05 * se**2
    assert se**2 == pytest.approx(twice if floored else len(w) * effects.var(ddof=1) - term.excess * twice)


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
@pytest.mark.parametrize(("response_variance", "share"), [(True, 1), (False, 0.4)])
def test_an_fpc_shrinks_the_term_only_where_it_shrinks_the_variance(variance, response_variance, share):
    frame, design = full_sample(groups=12).assign(f=0.6), {"status": "responded", "strata": "state", "psu": "psu"}
    whole = overcount(nb.Sample(frame, **design), variance)
    found = overcount(nb.Sample(frame, fpc="f", **design).with_options(response_variance=response_variance), variance)
    assert_allclose(found.matrix, share * whole.matrix)
    assert found.excess == pytest.approx(whole.excess)


@pytest.mark.usefixtures("no_score_test")
def test_the_size_of_the_test_with_200_groups_of_25():
    benchmark = script("benchmarks/kmr_size.py")
    figures = benchmark.study(benchmark.DESIGNS["equal"], runs=200)
    assert 0.035 <= figures["rejects"] <= 0.075
    assert 0.8 < figures["median_se_over_sd"] < 1
    assert figures["noted"] < 0.1


def test_groups_that_are_too_alike_get_a_caveat():
    benchmark = script("benchmarks/kmr_size.py")
    assert benchmark.study(benchmark.DESIGNS["alike"], runs=12)["noted"] > 0.75
