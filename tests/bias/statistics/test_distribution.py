"""The test of each number's whole distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.distribution import gaps
from nrbias.variance.band import Band

CELLS = [nb.Poststratify(["g"])]


def people(n=20_000, curve=1.0, seed=0):
    """With `curve`, the low and the high both refuse."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    frame = pd.DataFrame({"x": 50 + 10 * z, "other": rng.normal(size=n), "g": rng.choice(list("ab"), n)})
    return frame.assign(r=rng.random(n) < expit(1.2 - curve * z**2), psu=np.arange(n) % 40)


def test_wrong_tails_fail_a_set_whose_mean_is_right():
    result = nb.bias_test(nb.Sample(people(), status="r"), CELLS, ["x", "other"])
    assert set(result.table["verdict"]) == {"negligible"}
    assert list(result.distribution_tests()["verdict"]) == ["bias remains", "negligible"] * 2
    assert result.conclusion["adjusted"].state == "bias remains"
    assert Conclusion.from_data(result.conclusion.to_data()) == result.conclusion
    assert "in the distribution of x, the share at or below" in " ".join(repr(result.conclusion).split())
    gate = nb.check(result, no_bias_remains=True, all_negligible=True)
    assert not gate["passed"].any()
    assert set(gate["detail"]) == {"the distribution of x"}
    assert len(result.plot("distribution").axes) == 2


def test_a_fixed_mean_leaves_the_shape_to_test():
    result = nb.bias_test(nb.Sample(people(), status="r"), [nb.Calibrate("x")], "x")
    assert result.table["verdict"].iloc[-1] == "fixed by weighting"
    assert result.conclusion["adjusted"].state == "bias remains"


def test_a_trifle_is_significant_and_negligible():
    result = nb.bias_test(nb.Sample(people(200_000, curve=0.03), status="r", psu="psu"), None, "x")
    test = result.distribution_tests().iloc[0]
    assert test["p_adjusted"] < 0.001
    assert (test["verdict"], result.conclusion["unadjusted"].state) == ("negligible", "negligible")


def test_the_tolerance_follows_the_mean_s():
    sample = nb.Sample(people(), status="r")
    in_units = nb.bias_test(sample, None, "x", tolerance=5, tolerance_unit="absolute").distribution_tests()
    in_sd = nb.bias_test(sample, None, "x", tolerance=5 / sample.frame["x"].std(ddof=0)).distribution_tests()
    assert_allclose(in_units["tolerance"], in_sd["tolerance"])
    assert in_units["verdict"][0] == "negligible"


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
def test_each_value_is_tested_as_its_indicator_would_be(variance):
    frame = people(3_000).assign(x=lambda own: own["x"].mask(own.index % 100 == 0), population=80)
    design, steps = {"status": "r", "psu": "psu", "fpc": "population"}, [nb.Propensity("x + other")]
    band = nb.bias_test(nb.Sample(frame, **design), steps, "x", variance=variance).distribution_bands()
    shares = {f"to{at}": (1.0 * (frame["x"] <= at)).mask(frame["x"].isna()) for at in band["at"].unique()}
    table = nb.bias_test(nb.Sample(frame.assign(**shares), **design), steps, list(shares), variance=variance).table
    assert len(shares) == 7
    columns = ["estimate_sample", "bias", "se"]
    assert_allclose(band[columns], table[columns], atol=1e-10)
    assert not band["at"].isin(frame["x"]).any()


def test_few_values_and_few_cases():
    frame = people(4_000).assign(
        flag=lambda own: 1 * (own["x"] > 50), three=lambda own: np.digitize(own["x"], [42, 58])
    )
    frame["rare"] = frame["x"].where(frame.index < 12, 0)
    result = nb.bias_test(nb.Sample(frame, status="r"), None, ["flag", "three", "rare", "g"])
    tests = result.distribution_tests().set_index("variable")
    assert tests["n_values"].to_dict() == {"three": 2, "rare": 1}
    assert tests.loc["three", "verdict"] == "bias remains"
    assert frame["r"][:12].all() and 0.5 < tests.loc["rare", "p_value"] / frame["r"].mean() ** 12 < 2
    with pytest.raises(nb.NrbiasError, match="no distribution to plot"):
        nb.bias_test(nb.Sample(frame, status="r"), None, "flag").plot("distribution")


def test_missing_values_keep_a_distribution_from_being_cleared():
    frame = people(curve=0).assign(x=lambda own: own["x"].mask(~own["r"] & (own.index % 2 == 0)))
    test = nb.bias_test(nb.Sample(frame, status="r"), None, "x").distribution_tests().iloc[0]
    assert (test["verdict"], test["note"]) == ("inconclusive", "missing values could change the verdict")


def test_values_missing_for_nonrespondents_are_no_bias():
    rng, frame = np.random.default_rng(1), people()
    frame = frame.assign(
        x=frame["x"] + 15 * (frame["g"] == "a"), r=rng.random(20_000) < 0.5 + 0.3 * (frame["g"] == "a")
    )
    lost = ~frame["r"] & (frame.index % 5 > 0)
    result = nb.bias_test(nb.Sample(frame.assign(x=frame["x"].mask(lost)), status="r"), CELLS, "x")
    tests = result.distribution_tests()
    assert tests["p_value"].max() < 0.001
    assert tests["verdict"].iloc[1] == "inconclusive" and "missing values" in tests["note"].iloc[1]


@pytest.mark.parametrize("rate", [0.05, 0.95])
def test_size_where_few_of_a_tail_respond_or_refuse(rate):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(4):
        frame = pd.DataFrame(rng.normal(size=(1_000, 100))).add_prefix("y")
        sample = nb.Sample(frame.assign(r=rng.random(1_000) < rate), status="r")
        p_values += list(nb.bias_test(sample, None, list(frame)).distribution_tests()["p_value"])
    assert 0.01 < np.mean(np.array(p_values) < 0.05) < 0.075


def test_a_stage_s_own_number_counts():
    frame = people().assign(first=lambda own: own.index % 5 > 0, r=lambda own: own["r"] & own["first"])
    stages = [nb.Stage("first", status="first"), nb.Stage("second", status="r", variables="x")]
    sample = nb.Sample(frame.assign(x=frame["x"].where(frame["first"])), stages=stages)
    steps = [nb.Poststratify(["g"], stage="first"), nb.Poststratify(["g"], stage="second")]
    result = nb.bias_test(sample, steps, "other")
    assert result.conclusion["adjusted"].state == "bias remains"
    assert list(nb.check(result, no_bias_remains=True).query("not passed")["stage"]) == ["second"]


def test_fixed_weights_settle_only_what_is_beyond_doubt(monkeypatch):
    monkeypatch.setattr(gaps, "MANY_CELLS", 1_000)
    frame = people(60_000, curve=0.3)
    frame["near"] = frame["x"] / 10 + frame["other"]
    frame["exact"] = np.digitize(frame["other"], [-1, 1])
    steps = [nb.Propensity("other"), nb.Poststratify(["exact"])]
    result = nb.bias_test(nb.Sample(frame, status="r"), steps, ["x", "other", "near", "exact"])
    quick, exact = result.distribution_tests()[4:], result.distribution_tests("linearization")[4:]
    assert list(quick["verdict"]) == list(exact["verdict"])
    assert list(quick["note"] != "") == [True, True, False, False]
    assert_allclose(quick["se"][2:], exact["se"][2:])
    assert set(exact["note"]) == {""}


@pytest.mark.parametrize("df", [4, 10, 1000])
def test_the_band_holds_with_few_degrees_of_freedom(df):
    shares, rng = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]), np.random.default_rng(0)
    root = np.linalg.cholesky(np.minimum.outer(shares, shares) - np.outer(shares, shares))
    runs, draws = 4_000, min(df, 100)
    values, spread = rng.normal(size=(runs, 7)) @ root.T, rng.normal(size=(runs, draws, 7)) @ root.T
    se = np.sqrt((spread**2).mean(axis=1))
    correlations = (spread[..., 1:] * spread[..., :-1]).mean(axis=1) / (se[:, 1:] * se[:, :-1])
    band, largest = Band(correlations.ravel(), np.repeat(np.arange(runs), 6), runs, draws), np.abs(values / se).max(1)
    missed = largest > band.critical(0.05)
    assert 0.035 < missed.mean() < 0.06
    assert np.array_equal(missed, band.p_value(largest) < 0.05)
