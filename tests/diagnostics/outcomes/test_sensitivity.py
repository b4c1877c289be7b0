"""The sensitivity analyses stay within what is possible, and start from the weights that were tested."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.synthetic import sample, survey

FRAME = survey(psus=(2,) * 6, size=50).assign(rich=lambda f: (f["income"] > 50).where(f["income"].notna()))
SETS = {
    "cells": [nb.Eligibility("sex"), nb.Poststratify("sex")],
    "model": [nb.Propensity("x"), nb.Rake(["region", "sex"])],
}


def rare(seed=0, size=8000):
    """Those with a high z respond more, and only they are likely to have the trait."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=size)
    flag, r = z + rng.normal(size=size) > 1.9, rng.random(size) < expit(1.2 * z)
    outcomes = {"flag": flag * 1.0, "coded": 2.0 - flag, "spent": flag * rng.gamma(8, size=size), "declared": flag}
    return nb.Sample(pd.DataFrame(outcomes)[r].reindex(range(size)).assign(z=z, r=r), status="r")


def test_a_number_with_two_values_is_modelled_as_the_proportion_that_it_is():
    table = nb.pattern_mixture(rare(), ["flag", "coded", "declared"], "z").set_index(["variable", "level"]).sort_index()
    declared = table.loc[("declared", "True"), ["estimate", "se"]].to_numpy(float)
    assert_allclose(table.loc[("flag", ""), ["estimate", "se"]].to_numpy(float), declared)
    assert_allclose(table.loc[("coded", ""), "estimate"], 2 - declared[:, 0])
    assert (declared[:, 0] > 0).all()


def test_the_model_of_a_number_keeps_its_released_values():
    assert_allclose(
        nb.pattern_mixture(sample(FRAME), "income", "x + sex")[["estimate", "se"]],
        [[49.799074676, 0.407056899], [51.047412623, 0.475534997], [53.267474057, 0.948657906]],
    )


def test_at_random_a_proportion_is_the_regression_estimate_though_its_proxy_is_not_normal():
    classes = {"a": (400, 100, 0.1), "b": (100, 300, 0.9)}  # respondents, nonrespondents and the share in both
    rows = [
        (g, r, at < count * share)
        for g, (*sizes, share) in classes.items()
        for r, count in zip((1, 0), sizes, strict=True)
        for at in range(count)
    ]
    frame = pd.DataFrame(rows, columns=["g", "r", "y"]).astype({"y": float})
    table = nb.pattern_mixture(nb.Sample(frame, status="r"), "y", "g", phi=[0, 0.5])
    assert table["estimate"][0] == pytest.approx(frame["y"].mean()) and table["estimate"][1] > table["estimate"][0]


def test_an_amount_s_nonrespondents_are_never_given_less_than_nothing():
    data = rare()
    table = nb.pattern_mixture(data, "spent", "z")
    floor = table["estimate_respondents"] * data.response_rate
    assert (table["estimate"] >= floor - 1e-12).all()
    assert table["estimate"].iloc[-1] == pytest.approx(floor.iloc[-1])
    assert "held at that limit" in table["note"].iloc[-1]
    assert (table["ci_lower"] >= 0).all()


def test_the_range_of_bias_keeps_to_an_outcome_s_limits():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"flag": rng.random(400) < 0.9, "r": rng.random(400) < 0.4}).astype(float)
    data = nb.Sample(frame.assign(scale=rng.choice([1, 4, 5], 400, p=[0.02, 0.1, 0.88])), status="r")
    table = nb.bias_range(data, ["flag", "scale"], multiples=[1.5]).set_index(["variable", "assumption", "value"])
    rate, means = data.response_rate, data.frame[data.respondent].mean()
    for name, most in (("flag", 1), ("scale", 5)):
        assert table.loc[(name, "multiple", 1.5), "assumed"] == pytest.approx(rate * means[name] + (1 - rate) * most)
    assert table.loc[("flag", "proportion", 0), "assumed"] == pytest.approx(rate * means["flag"])


def ranged(frame, weight_set="model", **options):
    result = nb.bias_test(sample(frame), SETS, "y", outcomes=["income", "rich"])
    return result, nb.bias_range(result, ["income", "rich"], "sex", weight_set=weight_set, **options)


def test_the_range_starts_from_the_weight_set_s_own_estimate():
    result, table = ranged(FRAME)
    tested = result.estimates().query("weight_set == 'model'")
    assert_allclose(table.groupby(["variable", "level"])["estimate"].first(), tested["estimate"])
    figures = ["estimate", "assumed", "assumed_se", "bias", "se"]
    assert_allclose(
        ranged(FRAME, "cells")[1][figures], nb.bias_range(sample(FRAME), ["income", "rich"], "sex")[figures]
    )
    with pytest.raises(nb.NrbiasError, match="belongs to a bias test"):
        nb.bias_range(sample(FRAME), "income", weight_set="model")


def test_and_its_standard_errors_run_through_the_weighting():
    variance = 0
    for stratum in range(1, 7):
        change = 1e-5 * (FRAME["stratum"] == stratum) * (3 - 2 * FRAME["psu"])
        up, down = (ranged(FRAME.assign(w=FRAME["w"] * (1 + sign * change)), percentiles=[])[1] for sign in (1, -1))
        variance += ((up[["assumed", "bias"]] - down[["assumed", "bias"]]) / 2e-5) ** 2
    assert_allclose(ranged(FRAME, percentiles=[])[1][["assumed_se", "se"]], np.sqrt(variance), rtol=1e-4)
