import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.kmr.distribution import PLOTS
from nrbias.kmr.measures import Incomes
from nrbias.plots.figure import to_png

from support.kmr import COUNTS, fit, respondents

FRAME = respondents()
BASE = fit(FRAME)


def rows(distribution, weights="corrected"):
    return distribution.table[distribution.table["weights"] == weights].set_index("statistic")


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 5)), min_size=2, max_size=25))
def test_weighted_measures_equal_those_of_repeated_rows(pairs):
    income, weights = np.array(pairs, dtype=float).T
    incomes, people = Incomes(income, weights), np.sort(np.repeat(income, 10 * weights.astype(int)))
    assert incomes.gini().value == pytest.approx(np.abs(people[:, None] - people).mean() / (2 * people.mean()))
    assert incomes.quantile(0.5).value == people[len(people) // 2 - 1]
    poorest = people[: len(people) * 3 // 10].sum() / people.sum()
    assert [incomes.lorenz(0.3).value, incomes.curve(0.3)] == pytest.approx([poorest] * 2)
    for power in range(3):
        assert incomes.poverty(10, power).value == pytest.approx(
            ((1 - people[people < 10] / 10) ** power).sum() / len(people)
        )


@pytest.mark.parametrize(
    "measure", [Incomes.mean, Incomes.gini, lambda incomes: incomes.lorenz(0.9), lambda incomes: incomes.poverty(1, 2)]
)
@given(seed=st.integers(0, 10**6))
def test_gradients_equal_finite_differences(measure, seed):
    income, weights, direction = np.random.default_rng(seed).lognormal(size=(3, 40))
    up, down = (measure(Incomes(income, weights + step * direction)).value for step in (1e-7, -1e-7))
    assert measure(Incomes(income, weights)).gradient @ direction == pytest.approx((up - down) / 2e-7, abs=1e-7)


def test_the_sets_of_weights_and_the_range():
    result, people, y = (
        BASE.distribution("y", size="people", official="w", poverty_line=1e4),
        FRAME["people"],
        FRAME["y"],
    )
    sets = {"raw": 1, "grossed-up": FRAME.groupby("state")["w"].transform("mean"), "official": FRAME["w"]}
    for name, weights in (sets | {"corrected": BASE.weights}).items():
        own = rows(result, name)["estimate"]
        assert own["mean"] == pytest.approx(np.average(y, weights=weights * people))
        assert own["fgt0"] == pytest.approx(np.average(y < 1e4, weights=weights * people))
        assert own.filter(like="decile").sum() == pytest.approx(1)
        assert own["top 1% share"] == pytest.approx(1 - result.lorenz.loc[0.99, name])
    ends = sorted(np.average(y, weights=people / BASE.probabilities()[end]) for end in ("lower", "upper"))
    assert_allclose(rows(result).loc["mean", ["range_lower", "range_upper"]].tolist(), ends)
    grossed = np.average(y, weights=1 + FRAME["typea"] / FRAME["interview"])
    assert rows(BASE.distribution("y"), "grossed-up").loc["mean", "estimate"] == pytest.approx(grossed)


def test_se_beta_is_the_spread_over_draws_of_the_coefficients():
    draws = BASE.bootstrap(300)
    y = FRAME["y"].to_numpy()
    ginis = [Incomes(y, 1 + np.exp(-a - b * np.log(y))).gini().value for a, b in draws.draws.to_numpy()]
    assert rows(BASE.distribution("y", bootstrap=draws)).loc["gini", "se_beta"] == pytest.approx(np.std(ginis), rel=0.1)


def test_the_means_se_is_at_least_the_bias_tests_linearization():
    sample = nb.Sample.from_counts(FRAME, **COUNTS)
    test = nb.bias_test(sample, {"kmr": [nb.KMR("log(y)", "state")]}, ["coast"], outcomes=["y"])
    expected = test.estimates().query("weight_set == 'kmr'").iloc[0]
    ours = rows(BASE.distribution("y")).loc["mean"]
    assert ours["estimate"] == pytest.approx(expected["estimate"])
    assert expected["se"] * (1 - 1e-9) <= ours["se"] <= expected["se"] * 1.15


def test_the_medians_se_matches_monte_carlo():
    random, medians, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        incomes = Incomes(random.lognormal(size=800), random.uniform(1, 4, 800))
        medians.append((median := incomes.quantile(0.5)).value)
        errors.append(np.linalg.norm(incomes.weights * median.gradient))
    assert np.mean(errors) == pytest.approx(np.std(medians), rel=0.1)


def test_plots_draw_the_results():
    result = fit(FRAME, sweights="w").distribution("y")
    figures = {kind: result.plot(kind) for kind in PLOTS} | {kind: BASE.plot(kind) for kind in ("groups", "compliance")}
    assert all(to_png(figure).startswith(b"\x89PNG") for figure in figures.values())
    lines = {kind: {line.get_label(): line for line in figure.axes[0].lines} for kind, figure in figures.items()}
    assert_allclose(lines["lorenz"]["Corrected"].get_ydata()[::5], result.lorenz["corrected"])
    assert np.mean(lines["weight-change"]["Corrected"].get_ydata()) == pytest.approx(0, abs=1e-9)
    assert_allclose(lines["groups"]["Observed"].get_ydata(), np.sort(BASE.group_fit["response_rate"]))
    x, p = (np.asarray(values) for values in lines["compliance"]["Estimate"].get_data())
    assert_allclose(np.log(p / (1 - p)), BASE.params.iloc[0] + BASE.params.iloc[1] * np.log(x))
    assert len(fit(FRAME, "log(y) + age").plot(against="age").axes[0].lines[0].get_xdata()) == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": [10]}, "fractions"),
        ({"poverty_line": 0}, "positive"),
        ({"alpha": 5}, "alpha"),
        ({"bootstrap": 9}, "own"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nb.NrbiasError, match=message):
        BASE.distribution("y", **options)
