"""The evidence on outcomes where cases were screened, or lost in stages: against the truth and finite differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

CODES = {"respondent": "R", "nonrespondent": "N", "ineligible": "I"}
GOOD = [nb.Poststratify("area", stage="screener"), nb.Propensity("z", stage="interview")]
SETS = {"good": GOOD, "without z": GOOD[:1]}


def screened(size, followed=("interview",)):
    """Eligibility and the screener's response follow the area, and the interview's follows z. y follows both."""
    rng = np.random.default_rng(3)
    area, (z, rest) = rng.integers(-1, 2, size), rng.normal(size=(2, size))
    eligible, first = rng.random(size) < 0.35 + 0.25 * area, rng.random(size) < expit(0.5 + 0.3 * area)
    second = np.where(eligible, np.where(rng.random(size) < expit(0.8 + 0.8 * z), "R", "N"), "I")
    lost = {"screener": ~first, "interview": first & (second == "N")}
    tried = np.any([lost[stage] for stage in followed], axis=0) & (rng.random(size) < 0.5)
    frame = pd.DataFrame({"psu": np.arange(size) % 4, "w": 1.0, "area": area.astype(str), "w2": 2.0 * tried})
    frame = frame.assign(first=first, second=np.where(first, second, None), z=np.where(first, z, np.nan))
    frame = frame.assign(truth=np.where(eligible, 10 + area + z + rest, np.nan), eligible=eligible)
    frame["y"] = frame["truth"].where(tried | (frame["second"] == "R"))
    return frame.assign(high=(frame["y"] > 11).where(frame["y"].notna()).astype(float))


def result_of(frame, **design):
    stages = [nb.Stage("screener", status="first"), nb.Stage("interview", status="second", variables="z", **CODES)]
    return nb.bias_test(nb.Sample(frame, weight="w", stages=stages, **design), SETS, "area", outcomes="y")


FRAME = screened(20_000)
RESULT, TRUTH = result_of(FRAME), FRAME["truth"].mean()


def test_the_pattern_mixture_uses_each_stage_s_variables_and_only_the_eligible():
    table = nb.pattern_mixture(RESULT.sample, ["y", "high"], "area + z")
    at_random = table.loc[table["phi"] == 0, "estimate"]
    assert_allclose(at_random, [TRUTH, (FRAME["truth"].dropna() > 11).mean()], rtol=0.003, atol=0.01)
    ranges = nb.outcome_evidence(RESULT, pattern_mixture=table).set_index("weight_set")
    assert_allclose(ranges["traced_bias"], ranges["estimate"] - TRUTH, atol=0.03)
    assert ranges.loc["without z", "pattern_mixture_lower"] > 0


def test_cases_of_unknown_eligibility_count_at_their_share():
    frame = FRAME.assign(status=np.where(FRAME["first"], np.where(FRAME["eligible"], "R", "I"), "U"))
    data = nb.Sample(frame.assign(y=frame["truth"]), status="status", respondent="R", ineligible="I", unknown="U")
    assert nb.pattern_mixture(data, "y", "area", phi=[0])["estimate"][0] == pytest.approx(TRUTH, abs=0.03)
    row = nb.bias_range(data, "y", "area", multiples=[2], percentiles=[]).iloc[0]
    absent = frame.loc[~frame["first"], "truth"].sum() / frame["truth"].sum()
    assert row["assumed"] / row["estimate"] - 1 == pytest.approx(absent, abs=0.015)


@pytest.mark.parametrize("followed", [("interview",), ("screener",), ("screener", "interview")])
def test_a_follow_up_stands_only_for_the_stages_that_it_reached(followed):
    frame = screened(20_000, followed)
    result = result_of(frame)
    found = nb.follow_up(result, weight="w2")
    good = found.bias.set_index("weight_set").loc["good"]
    assert good["estimate_two_phase"] == pytest.approx(TRUTH, abs=0.04)
    assert abs(good["t"]) < 3
    assert found.rates["estimate"][0] == pytest.approx(result.sample.response_rate)
    eligible = frame[frame["eligible"]]
    lost = {"screener": ~eligible["first"], "interview": eligible["second"] == "N"}
    unobserved = sum(rows.mean() for stage, rows in lost.items() if stage not in followed)
    assert good["share_unobserved"] == pytest.approx(unobserved, abs=0.025)
    assert "follow_up_weight" not in {note.kind for note in found.notes}


@pytest.mark.parametrize("followed", [("interview",), ("screener",)])
def test_the_standard_errors_are_those_of_finite_differences(followed):
    frame = screened(1500, followed)
    frame.loc[frame["w2"].gt(0) & (frame.index % 3 == 0), "y"] = np.nan

    def figures(frame):
        result = result_of(frame, psu="psu")
        tables = [
            nb.pattern_mixture(result.sample, ["y", "high"], "area + z", phi=[0.5]),
            nb.bias_range(result, "y", weight_set="good", multiples=[1.1], percentiles=[]),
            nb.follow_up(result, weight="w2").bias,
            nb.compare_respondents(result.sample, "area").rename(columns={"difference": "bias"}),
            nb.r_indicator(result.sample, "area")[:1].rename(columns={"estimate": "bias"}),
        ]
        return pd.concat(table.assign(se=table.get("bias_se", table["se"]))[["bias", "se"]] for table in tables)

    found, step = figures(frame), 1e-6
    moved = [figures(frame.assign(w=1 + step * (frame["psu"] == psu)))["bias"] - found["bias"] for psu in range(3)]
    totals = np.array([*moved, -sum(moved)]) / step  # scaling all the weights changes nothing
    assert_allclose(found["se"], np.sqrt(4 / 3 * (totals**2).sum(axis=0)), rtol=1e-3)


def test_who_is_eligible_is_not_taken_for_who_responds():
    rng = np.random.default_rng(0)
    first, second = rng.random(len(FRAME)) < 0.6, np.where(rng.random(len(FRAME)) < 0.8, "R", "N")
    frame = FRAME.assign(first=first, second=np.where(first, np.where(FRAME["eligible"], second, "I"), None))
    stages = [nb.Stage("screener", status="first"), nb.Stage("interview", status="second", **CODES)]
    data = nb.Sample(frame, stages=stages)
    assert nb.compare_respondents(data, "area")["rao_scott_p_value"][0] > 0.01
    assert nb.response_model(data, "area")["wald_p_value"][1] > 0.01
    assert nb.r_indicator(data, "area")["estimate"][0] > 0.97
    assert nb.response_tree(data, "area")["response_rate"].tolist() == [pytest.approx(0.48, abs=0.02)]


def test_households_lost_before_an_adult_was_chosen_count_without_a_size():
    rng, size = np.random.default_rng(0), 10_000
    x, adults = rng.normal(size=size), rng.integers(1, 4, size)
    y, first, second = x + rng.normal(size=size), rng.random(size) < expit(0.5 + x), rng.random(size) < 0.7
    frame = pd.DataFrame({"x": x, "first": first, "w2": 1.0 * (first & ~second)})
    frame = frame.join(pd.DataFrame({"adults": adults, "second": second, "y": y})[first])
    stages = [nb.Stage("household", status="first"), nb.Stage("adult", status="second", weight="adults")]
    result = nb.bias_test(nb.Sample(frame, stages=stages), nb.Propensity("x", stage="household"), "x", outcomes="y")
    found = nb.follow_up(result, weight="w2").bias
    assert list(found["verdict"]) == ["bias remains", "inconclusive"]
    assert_allclose(found["share_unobserved"], 1 - first.mean(), atol=0.02)
    model = nb.pattern_mixture(result.sample, "y", "x", phi=[0])
    assert model["estimate"][0] == pytest.approx(np.average(y, weights=adults), abs=0.05)


@pytest.mark.parametrize("staged", [True, False])
def test_the_prediction_has_the_variables_that_the_weights_rightly_adjust_by(staged):
    result = RESULT
    if not staged:
        data = nb.Sample(FRAME[FRAME["first"]], status="second", **CODES)
        sets = {"good": nb.Propensity("area + z"), "without z": nb.Poststratify("area")}
        result = nb.bias_test(data, sets, "area", outcomes="y")
    ranges = nb.analyze(result).tables["evidence"].set_index("weight_set")
    assert (
        ranges.loc["good", "bias_lower"] < 0 < ranges.loc["good", "bias_upper"]
        and ranges.loc["without z", "traced_bias"] > 0.1
    )
