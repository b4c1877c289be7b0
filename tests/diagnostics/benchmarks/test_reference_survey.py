"""Benchmarks from a reference survey, and weight sets ranked against benchmarks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.diagnostics.benchmarks.comparison import benchmark_scorecard


def people(seed, size):
    rng = np.random.default_rng(seed)
    degree = rng.random(size) < 0.3
    frame = pd.DataFrame({"degree": np.where(degree, "yes", "no"), "area": rng.choice(list("abc"), size)})
    frame["income"], frame["psu"] = 30 + 20 * degree + rng.normal(0, 5, size), np.arange(size) % 30
    return frame.assign(w=rng.uniform(1, 2, size), r=rng.random(size) < expit(2 * degree - 1))


def ranked_result(size=3000):
    totals = {"degree": {"yes": 300, "no": 700}, "area": dict.fromkeys("abc", 1000 / 3)}
    sets = {name: nb.Rake([name], totals={name: own}) for name, own in totals.items()}
    return nb.bias_test(nb.Sample(people(0, size), status="r", weight="w"), sets, ["degree", "area"], outcomes="income")


def test_a_reference_survey_brings_its_own_design():
    reference = nb.Sample(people(1, 2000).assign(r=1), status="r", weight="w", psu="psu")
    own = nb.bias_test(reference, None, "area", outcomes=["degree", "area", "income"]).estimates()
    table = nb.compare_benchmarks(ranked_result(), reference).query("weight_set == 'unadjusted'")
    assert_allclose(table[["benchmark", "se_benchmark"]], own[["estimate", "se"]])
    assert_allclose(table["se"], np.hypot(table["se_estimate"], table["se_benchmark"]))
    assert ((table["df"] > 29) & (table["df"] < 2999)).all()
    assert list(table.groupby("variable")["fit_p_value"].first().dropna() < 0.01) == [False, True]


def test_sets_are_ranked_on_what_none_was_fitted_on():
    figures = pd.DataFrame(
        {"variable": ["income", "degree", "degree"], "level": [None, "yes", "no"], "estimate": [36, 0.3, 0.7]}
    )
    table = nb.compare_benchmarks(ranked_result(20_000), figures)
    verdicts = table.groupby(["weight_set", "variable"])["verdict"].first()
    assert list(verdicts["degree"]) == ["fixed by weighting", "negligible"]
    assert list(verdicts["area"]) == ["bias remains", "bias remains"]
    card = benchmark_scorecard(table).set_index("weight_set")
    assert (card["rank"].idxmin(), set(card["scored_on"])) == ("degree", {"income"})
    assert benchmark_scorecard(table[table["variable"] == "degree"])["rank"].isna().all()


def test_weights_fixed_at_another_figure_are_not_cleared():
    figures = pd.DataFrame({"variable": "degree", "level": ["yes", "no"], "estimate": [0.4, 0.6]})
    assert set(nb.compare_benchmarks(ranked_result(), figures)["verdict"]) == {"bias remains"}


@pytest.mark.parametrize(
    ("change", "message"),
    [({"area": "z"}, "match none of the respondents'"), ({"income": "low"}, "a number in the sample and a category")],
)
def test_a_reference_survey_with_other_codes_is_refused(change, message):
    with pytest.raises(nb.NrbiasError, match=message):
        nb.compare_benchmarks(ranked_result(), nb.Sample(people(1, 200).assign(r=1, **change), status="r"))


@pytest.mark.parametrize("heading", ["SE", "StdErr", "Std. Error", "standard_error"])
def test_a_standard_error_is_read_under_its_usual_names(heading):
    figures = pd.DataFrame({"variable": ["income"], "estimate": [36.0], heading: [0.7]})
    assert set(nb.compare_benchmarks(ranked_result(300), figures)["se_benchmark"]) == {0.7}


@pytest.mark.parametrize("heading", ["moe", "MOE90", "Margin of Error"])
def test_a_margin_of_error_is_never_passed_over(heading):
    figures = pd.DataFrame({"variable": ["income"], "estimate": [36.0], heading: [1.2]})
    with pytest.raises(nb.NrbiasError, match="Add a column `se`"):
        nb.compare_benchmarks(ranked_result(300), figures)
    assert set(nb.compare_benchmarks(ranked_result(300), figures.assign(se=0.7))["se_benchmark"]) == {0.7}


def test_the_share_of_a_code_is_not_held_against_the_mean_of_the_codes():
    frame = people(0, 300).assign(owner=lambda own: own["psu"] % 2, hand=lambda own: 1 + own["psu"] % 2)
    result = nb.bias_test(nb.Sample(frame, status="r"), None, "area")

    def compared(variable, level):
        return nb.compare_benchmarks(result, pd.DataFrame({"variable": [variable], "level": level, "estimate": 0.5}))

    for variable, level in [("hand", 1), ("hand", "2"), ("owner", 0)]:
        with pytest.raises(nb.NrbiasError, match="list it in `categorical`"):
            compared(variable, level)
    for level in (1, "mean", None):
        assert_allclose(compared("owner", level)["estimate"], frame.loc[frame["r"], "owner"].mean())
