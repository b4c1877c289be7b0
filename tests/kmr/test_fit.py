import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.kmr import COUNTS, brute_force, fit, respondents, script

FRAME = respondents()
BASE = fit(FRAME)
X = np.column_stack([np.ones(len(FRAME)), np.log(FRAME["y"])])


def test_estimate_and_stored_results_follow_the_formulas():
    assert_allclose(BASE.params, brute_force(FRAME), rtol=1e-6)
    odds, state = np.exp(-X @ BASE.params.to_numpy()), FRAME["state"]
    sampled = (FRAME["interview"] + FRAME["typea"]).groupby(state).first().to_numpy()
    psi = pd.Series(1 + odds).groupby(state).sum().to_numpy() - sampled
    jacobian = pd.DataFrame(odds[:, None] * X).groupby(state).sum().to_numpy()
    sigma2, objective = psi @ psi / sampled.sum(), (psi**2 / sampled).sum()
    assert_allclose(BASE.cov_params(), sigma2 * np.linalg.inv(jacobian.T @ (jacobian / sampled[:, None])), rtol=1e-8)
    deviance = 30 * np.log(objective / 30)
    assert_allclose(
        [BASE.sigma2, BASE.objective, BASE.aic, BASE.bic, BASE.schwarz],
        [sigma2, objective, deviance + 4, deviance + 2 * np.log(30), deviance + 2 * np.log(2)],
    )
    assert_allclose(BASE.group_fit["z"], psi / np.sqrt(pd.Series(odds * (1 + odds)).groupby(state).sum()))
    assert BASE.largest_weights(3).index.tolist() == FRAME["y"].nlargest(3).index.tolist()


def test_debiased_and_two_step_estimates_minimize_their_criteria():
    debiased = fit(FRAME, debias=True)
    assert_allclose(debiased.params, brute_force(FRAME, debias=True), rtol=1e-6)
    assert BASE.attenuation == pytest.approx(1 - BASE.params["log(y)"] / debiased.params["log(y)"])
    first = expit(X @ brute_force(FRAME, FRAME.groupby("state").size().to_numpy()))
    variances = pd.Series((1 - first) / first**2).groupby(FRAME["state"]).sum().to_numpy()
    assert_allclose(fit(FRAME, two_step=True).params, brute_force(FRAME, variances), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        *({"technique": name} for name in ("bfgs", "dfp", "bhhh", "nm")),
        {"technique": "nm", "delta": 0.5},
        {"start": [0, 0]},
        {"start": {"_cons": 12, "log(y)": -0.9}},
        {"start": [-900, 0]},
        {"difficult": True, "maxiter": 50},
    ],
)
def test_every_route_reaches_the_same_minimum(options):
    assert_allclose(fit(FRAME, **options).params, BASE.params, rtol=1e-9)


@given(st.integers(0, 10**6), st.floats(-6, 6))
def test_row_order_labels_and_units_change_nothing(seed, power):
    shuffled = FRAME.sample(frac=1, random_state=seed)
    shuffled = shuffled.assign(state="s" + (97 - shuffled["state"]).astype(str), y=shuffled["y"] * 10**power)
    assert_allclose(fit(shuffled).weights.sort_index(), BASE.weights, rtol=1e-9)


def test_new_columns_and_the_band():
    frame = FRAME.copy()
    result = fit(frame, generate="P", sweights="w", where="state != 3")
    pd.testing.assert_frame_equal(frame, FRAME)
    frame.loc[:, "w"] = 0.0
    data, used = result.data, (FRAME["state"] != 3).to_numpy()
    assert list(data) == [*FRAME, "P", "P_upper", "P_lower", "w_c"]
    assert (result.used == used).all()
    assert data.loc[~used, "P":].isna().all(axis=None)
    centre, se = X @ result.params.to_numpy(), np.sqrt((X @ result.cov_params().to_numpy() * X).sum(axis=1))
    expected = [expit(centre), expit(centre + 1.959964 * se), expit(centre - 1.959964 * se), FRAME["w"] / expit(centre)]
    assert_allclose(data.loc[used, "P":], np.column_stack(expected)[used], rtol=1e-7)


def test_noconstant_and_redundant_terms():
    assert fit(FRAME, noconstant=True).params.to_dict() == fit(FRAME, "log(y) - 1").params.to_dict()
    result = fit(FRAME, "log(y) + log2(y)")
    assert_allclose(result.params, BASE.params)
    assert "log2(y)" in result.notes[0]


def test_pooled_years_with_counts_in_their_own_table():
    years = [respondents(seed).assign(year=seed) for seed in (0, 1)]
    pooled = pd.concat(years)  # with a repeated index
    table = pooled.groupby(["year", "state"], as_index=False)[["interview", "typea"]].first().iloc[::-1]
    table["state"] = table["state"].map("{:02}".format)
    bare = pooled.drop(columns=["interview", "typea"])
    result = fit(bare, "year * log(y)", groups=["state", "year"], counts=table, generate="P")
    assert result.n_groups == len(result.group_fit) == 60
    assert_allclose(result.data["P"], np.concatenate([1 / fit(year).weights for year in years]), rtol=1e-9)
    assert len(result.largest_weights(5)) == 5


def test_attenuation_is_warned_of_only_when_material():
    with pytest.warns(nb.NrbiasWarning, match="too flat by an estimated"):
        nb.fit_kmr(respondents(groups=200, size=24, spread=0.4), "log(y)", **COUNTS)
    assert BASE.attenuation < 0.05
    assert BASE.warnings == []


def test_too_little_scatter_is_warned_of():
    (warning,) = fit(FRAME.assign(typea=FRAME["interview"])).warnings
    assert "better than chance allows" in warning
    assert "6 groups, which is few" in fit(FRAME[FRAME["state"] <= 6]).warnings[-1]


def test_a_diverging_debiased_fit_says_so():
    frame = respondents(seed=1, groups=100, size=20, spread=0.02)
    assert "debiased fit diverged" in fit(frame).warnings[0]
    with pytest.raises(nb.NrbiasError, match="debiased fit diverged"):
        fit(frame, debias=True)


def test_debiased_intervals_cover_where_the_published_ones_do_not():
    study = script("benchmarks/kmr_coverage.py").study
    debiased, published = study(200, 25, 0.5, debias=True, runs=40), study(200, 25, 0.5, debias=False, runs=10)
    assert debiased["slope"] == pytest.approx(-0.7, abs=0.04)
    assert min(debiased[f"covers_{name}"] for name in ("slope", "mean", "gini")) >= 0.875
    assert published["covers_slope"] <= 0.7


IDENTICAL = pd.DataFrame({"state": np.repeat(range(6), 5), "y": np.tile(range(1, 6), 6), "interview": 5})


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME[FRAME["state"] <= 2], {}, "not identified: it has 2 coefficients and only 2 groups"),
        (IDENTICAL.assign(typea=IDENTICAL["state"] + 1), {}, "not identified"),
        (FRAME.assign(typea=FRAME["typea"].where(FRAME["coast"] == 0, 0)), {"formula": "coast"}, "off to infinity"),
        (FRAME.assign(typea=0), {}, "no nonresponse"),
        (FRAME.assign(y=FRAME["y"].mask(FRAME.index < 3, 0)), {}, "undefined in 3 rows"),
        (FRAME.assign(y=FRAME["y"].mask(FRAME.index < 4)), {}, "missing for 4 of the respondents"),
        (FRAME.assign(w=-1), {"sweights": "w"}, "'w' is negative"),
        (FRAME, {"generate": "age"}, "already has 'age'"),
        (FRAME, {"maxiter": 1}, "did not converge in 1 iteration"),
        (FRAME, {"technique": "bfsg"}, "Did you mean 'bfgs'"),
        (FRAME, {"delta": 0.1}, "Nelder-Mead"),
        (FRAME, {"start": [1]}, "needs 2 numbers"),
        (FRAME, {"start": {"y": 1}}, "not a term"),
        (FRAME, {"debias": True, "two_step": True}, "Choose debias or two_step"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises(nb.NrbiasError, match=message):
        fit(frame, **options)


def test_ranking_agrees_with_single_fits():
    table = nb.rank_kmr(FRAME, ["C(state)"], terms=["log(y)", "age"], income="y", size="people", **COUNTS)
    assert set(table["formula"][:4]) == {"1", "log(y)", "age", "log(y) + age"}
    assert table["aic"][:4].is_monotonic_increasing
    assert "not identified" in table["note"][4]
    row, people = table.set_index("formula").loc["log(y)"], FRAME["people"]
    assert row["aic"] == pytest.approx(BASE.aic)
    assert row["mean"] == pytest.approx(np.average(FRAME["y"], weights=BASE.weights * people))
    assert row["mean"] - row["mean_change"] == pytest.approx(np.average(FRAME["y"], weights=people))


def test_the_constant_can_be_one_of_the_terms():
    table = nb.rank_kmr(FRAME, terms=["1", "log(y)", "y"], max_terms=2, **COUNTS)
    assert set(table["formula"]) == {"1", "log(y) - 1", "y - 1", "log(y)", "y", "log(y) + y - 1"}
    assert table["gini"].notna().all()


@pytest.mark.parametrize("options", [{}, {"debias": True}, {"two_step": True}])
def test_bootstrap_draws_are_fits_to_resampled_groups(options):
    result, random = fit(FRAME, **options).bootstrap(70, seed=5), np.random.default_rng(5)
    chosen = [random.integers(30, size=30) + 1 for _ in range(70)]
    for draw in (0, 69):
        copies = pd.concat(FRAME[FRAME["state"] == state].assign(state=new) for new, state in enumerate(chosen[draw]))
        assert_allclose(result.draws.loc[draw], fit(copies, **options).params, rtol=1e-5)
    assert_allclose(result.bse, np.sqrt(((result.draws - result.params) ** 2).mean()))
    assert result.failed == 0


def test_failed_draws_are_counted():
    result = fit(FRAME.assign(first=FRAME["state"] == 1), "log(y) + first")
    random = np.random.default_rng(0)
    without = sum(0 not in random.integers(30, size=30) for _ in range(40))
    with pytest.warns(nb.NrbiasWarning, match=f"failed in {without} of 40"):
        draws = result.bootstrap(40)
    assert draws.failed == without > 0
    assert f"{without} failed" in repr(draws)


def test_the_bootstrap_benchmark_solves_the_same_problems():
    slopes = script("benchmarks/kmr_bootstrap.py").plain_loop(FRAME, BASE.params.to_numpy(), 10, 3, analytic=True)
    assert_allclose(BASE.bootstrap(10, seed=3).draws["log(y)"], slopes, rtol=1e-4)
