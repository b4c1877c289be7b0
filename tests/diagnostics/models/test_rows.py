"""What the response and outcome models say about their own rows, and the R-indicator's tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.diagnostics.models import regression
from nrbias.notes import Note


def people(seed=0, size=900):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=size), "y": rng.normal(size=size), "flag": rng.random(size) < 0.3})
    frame["area"], frame["sex"] = rng.choice(list("bcd"), size, p=[0.2, 0.5, 0.3]), rng.choice(list("fm"), size)
    return frame.assign(r=rng.random(size) < expit(0.5 + frame["x"]), flag=frame["flag"] * 1)


def test_each_coefficient_names_its_levels_and_counts_their_cases():
    frame = people()
    table = nb.response_model(nb.Sample(frame, status="r"), "area * sex + x + flag").set_index("column")
    counts = table.filter(regex="n_(level|reference)")

    def sides(rows):
        return [(rows & frame["r"]).sum(), (rows & ~frame["r"]).sum()]

    assert list(table.loc["area[T.d]", ["covariate", "covariate_level", "reference_level"]]) == ["area", "d", "b"]
    assert list(counts.loc["area[T.d]"]) == sides(frame["area"] == "d") + sides(frame["area"] == "b")
    assert list(counts.loc["flag"]) == sides(frame["flag"] == 1) + sides(frame["flag"] == 0)
    assert list(counts.loc["x"]) == sides(frame["x"].notna()) * 2
    smallest = pd.crosstab([frame["area"], frame["sex"]], frame["r"]).min()
    crossed = sides((frame["area"] == "c") & (frame["sex"] == "m"))
    assert list(counts.loc["area[T.c]:sex[T.m]"]) == [*crossed, smallest[True], smallest[False]]


@pytest.mark.parametrize("model", [lambda s: nb.response_model(s, "area"), lambda s: nb.outcome_model(s, "y", "area")])
def test_a_tiny_level_is_never_the_reference(model):
    frame = people()
    frame.loc[:4, ["area", "r"]] = pd.DataFrame({"area": "a", "r": [True, True, True, False, False]})
    table = model(nb.Sample(frame, status="r")).set_index("covariate_level")
    assert set(table["reference_level"]) == {"", "c"}
    assert table.loc["a", "n_level_respondents"] == 3


def test_missing_covariates_are_kept_and_noted():
    frame = people().assign(x=lambda f: f["x"].mask(f.index < 60), area=lambda f: f["area"].mask(f.index > 850))
    data, formula = nb.Sample(frame, status="r"), "x + area"
    indicators = nb.r_indicator(data, formula)
    assert list(indicators.query("level == '(missing)'").eval("n_respondents + n_nonrespondents")) == [60, 49]
    others = (
        nb.response_model(data, formula),
        nb.outcome_model(data, "y", formula),
        nb.pattern_mixture(data, "y", formula),
    )
    for table in (indicators, *others):
        assert [note.kind for note in table.attrs["notes"] if isinstance(note, Note)] == ["missing_covariate"] * 2


def test_adjusted_partial_indicators_shrink_as_the_bias_adjusted_r_does():
    """Shlomo, Skinner and Schouten's adjustment for a simple random sample, from statsmodels' fit."""
    frame = people()
    x = sm.add_constant(pd.get_dummies(frame[["area", "sex", "flag"]], drop_first=True).astype(float))
    frame["r"] &= (frame["sex"] == "m") | (frame.index % 3 > 0)
    fit = sm.Logit(frame["r"] * 1.0, x).fit(disp=0)
    p = fit.predict()
    slopes = x.to_numpy() * (p * (1 - p))[:, None]
    square = p.var() - np.einsum("ij,jk,ik->i", slopes, fit.cov_params(), slopes).mean()
    table = nb.r_indicator(nb.Sample(frame, status="r"), "area + sex + flag")
    assert table["adjusted"][0] == pytest.approx(1 - 2 * np.sqrt(square), abs=1e-5)
    partial = table.query("variable != '' and level == ''")
    assert_allclose(partial["adjusted"], partial["estimate"] * np.sqrt(square / p.var()), rtol=1e-4)


def test_an_irrelevant_variable_s_partial_indicators_seldom_exclude_zero():
    tables = pd.concat(nb.r_indicator(nb.Sample(people(seed, 500), status="r"), "x + area") for seed in range(60))
    found = tables.query("variable != '' and level == ''").groupby(["variable", "indicator"])["ci_lower"]
    excluded = found.agg(lambda ends: (ends > 0).mean())
    assert (excluded["area"] <= 0.12).all()
    assert (excluded["x"] == 1).all()


def test_one_fit_serves_the_model_and_the_indicator(monkeypatch):
    data, fits, logistic = nb.Sample(people(), status="r"), [], regression.Logistic
    alone = nb.r_indicator(data, "x + area")
    monkeypatch.setattr(regression, "Logistic", lambda *arguments: fits.append(1) or logistic(*arguments))
    with regression.shared_fits():
        nb.response_model(data, "x + area")
        pd.testing.assert_frame_equal(nb.r_indicator(data, "x + area"), alone)
    assert len(fits) == 1


@pytest.mark.parametrize("design", [{}, {"psu": "psu"}, {"psu": "psu", "strata": "stratum", "fpc": "fraction"}])
def test_coefficients_vary_alike_by_psu_totals_and_by_rows(design, monkeypatch):
    frame = people().assign(psu=lambda f: f.index % 30, stratum=lambda f: f.index % 3, fraction=0.4)
    data = nb.Sample(frame.assign(w=1 + frame["x"] ** 2), status="r", weight="w", **design)

    def errors():
        return [*nb.response_model(data, "area + x")["se"], *nb.outcome_model(data, "y", "area + x")["se"]]

    quick = errors()
    monkeypatch.setattr("nrbias.variance.estimator.VarianceEstimator.rests_on_psu_totals", False)
    assert_allclose(quick, errors(), rtol=1e-10)
