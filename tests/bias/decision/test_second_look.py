"""A significant difference that a few cases or uneven missing values explain is not `bias remains`."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb


def level(cases, **options):
    """Nine in ten respond, and so does every case of one level."""
    frame = pd.DataFrame({"kind": ["rare"] * cases + ["usual"] * 3000})
    frame["responded"] = (frame["kind"] == "rare") | (np.arange(len(frame)) % 10 > 0)
    frame["flag"], frame["area"] = (frame["kind"] == "rare") * 1.0, np.arange(len(frame)) % 3 == 0
    result = nb.bias_test(
        nb.Sample(frame, status="responded"), {"one": nb.Poststratify([])}, ["kind", "flag"], **options
    )
    return result, result.table.query("weight_set == 'one' and level != 'usual'")


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_that_twelve_cases_all_responded_is_no_evidence_and_that_150_did_is(statistic):
    """The chances are 0.9¹² = 28% and 0.9¹⁵⁰, about one in seven million."""
    result, rows = level(12, statistic=statistic)
    assert (rows["p_adjusted"] < 0.01).all()
    assert set(zip(rows["verdict"], rows["reason"], strict=True)) == {("inconclusive", "unconfirmed")}
    assert result.conclusion.sets[1].state == "inconclusive"
    assert "overstated by" in " ".join(result.conclusion.sets[1].sentences)
    assert set(level(150, statistic=statistic)[1]["verdict"]) == {"bias remains"}


def test_domains_get_the_second_look():
    rows = level(36, by="area", adjust="none")[1].query("domain == 'True'")
    assert list(rows["p_value"] < 0.01) == [True, True]
    assert set(rows["verdict"]) == {"inconclusive"}


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize(("shift", "verdict"), [(0, "inconclusive"), (-1, "bias remains")])
def test_values_that_nonrespondents_often_lack(statistic, shift, verdict):
    """Without a shift the cells remove all the bias, and yet the cases with a value differ from the weighted ones."""
    rng = np.random.default_rng(0)
    cell = rng.integers(2, size=6000)
    responded = rng.random(6000) < 0.5 + 0.3 * cell
    y = 10 + cell + shift * responded + rng.normal(size=6000)
    frame = pd.DataFrame({"cell": cell, "y": np.where(responded | (rng.random(6000) < 0.3), y, np.nan), "r": responded})
    result = nb.bias_test(nb.Sample(frame, status="r"), nb.Poststratify("cell"), "y", statistic=statistic)
    adjusted = result.table.iloc[1]
    assert adjusted["p_adjusted"] < 0.001
    assert adjusted["verdict"] == verdict


def test_quantiles_and_the_gini_index_get_the_second_look():
    """The weighting is right, but most nonrespondents lack the value, so the cases with one are not the full sample."""
    rng, n = np.random.default_rng(0), 6000
    group = rng.random(n) < 0.5
    responded = rng.random(n) < np.where(group, 0.3, 0.9)
    income = rng.lognormal(3 + group, 0.3 + 0.5 * group)
    frame = pd.DataFrame({"group": group, "r": responded, "income": income})
    options = {"statistic": ["quantile", "gini"], "quantiles": [0.25, 0.5]}
    gappy = frame.assign(income=frame["income"].where(responded | (rng.random(n) < 0.3)))
    table = nb.bias_test(nb.Sample(gappy, status="r"), nb.Poststratify("group"), "income", **options).table
    adjusted = table[table["weight_set"] == "adjusted"]
    assert (adjusted["p_adjusted"] < 0.05).sum() >= 2
    assert (adjusted["verdict"] == "inconclusive").all()
    assert (table.loc[table["weight_set"] == "unadjusted", "verdict"] == "bias remains").all()


def test_an_inconclusive_distribution_does_not_make_a_fixed_variable_tested():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(50, 10, 2000)})
    frame["r"] = rng.random(2000) < 0.4
    result = nb.bias_test(nb.Sample(frame, status="r"), nb.Calibrate("x"), "x")
    assert result.distribution_tests()["verdict"].iloc[1] == "inconclusive"
    assert result.conclusion["adjusted"].state == "not tested"
    assert not nb.check(result, no_bias_remains=True)["passed"].any()


def test_that_none_of_the_few_richest_refused_does_not_make_the_gini_index_s_test_reject():
    """A tenth refuse at random, and by a chance of one in eight none of the top twenty."""
    frame = pd.DataFrame({"y": np.sort(np.random.default_rng(1).lognormal(0, 1.4, 2000))})
    frame["responded"] = (frame.index % 10 > 0) | (frame.index >= 1980)
    row = nb.bias_test(nb.Sample(frame, status="responded"), None, "y", statistic="gini").table.iloc[0]
    assert row["bias"] > 0 and row["p_value"] > 0.01
    assert "standard error is raised" in row["note"]


def low_response(count=4000):
    """One case in twenty responds, whatever its values."""
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=count)})
    return frame.assign(r=frame.index % 20 == 0)


def verdicts(frame, variable, **options):
    result = nb.bias_test(nb.Sample(frame, status="r"), None, variable, **options)
    return result, result.table[result.table["p_adjusted"] < 0.05]


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_that_none_of_nineteen_responded_is_no_evidence_under_low_response_and_none_of_190_is(statistic):
    """The chances are 0.95¹⁹ = 38% and 0.95¹⁹⁰, about one in 17,000."""
    frame = low_response()
    few, many = (frame.assign(rare=np.where(~frame["r"] & (frame.index < end), "yes", "no")) for end in (20, 200))
    result, rows = verdicts(few, "rare", statistic=statistic)
    assert list(rows.loc[rows["level"] == "yes", "reason"]) == ["unconfirmed"]
    assert nb.check(result, no_bias_remains=True)["passed"].all()
    assert "points to some bias" not in str(result.conclusion)
    assert "bias remains" in set(verdicts(many, "rare", statistic=statistic)[1]["verdict"])


def test_that_a_domain_s_ten_respondents_are_alike_is_no_evidence():
    """A fifth of each domain are owners, so its ten respondents have none in 11% of samples."""
    frame = low_response().assign(area=np.arange(4000) // 200, owner=(np.arange(4000) // 20 % 5 == 0) * 1.0)
    frame.loc[frame["r"] & (frame["area"] == 0), "owner"] = 0.0
    rows = verdicts(frame, "owner", by="area")[1]
    assert list(zip(rows["domain"], rows["reason"], strict=True)) == [("0", "unconfirmed")]


def test_a_bias_shows_in_a_domain_whose_response_is_unlike_the_others():
    """Nine in ten respond there, against half elsewhere. The two-sample t is 2.8."""
    frame = low_response().assign(small=np.arange(4000) < 400)
    frame["r"] = np.where(frame["small"], frame.index % 10 > 0, frame.index % 2 > 0)
    frame["y"] -= frame.groupby(["small", "r"])["y"].transform("mean") - 0.47 * (frame["small"] & frame["r"])
    rows = verdicts(frame, "y", by="small")[1]
    assert list(rows.loc[rows["domain"] == "True", "verdict"]) == ["bias remains"]


@pytest.mark.parametrize("top", [np.inf, 2.6])
def test_that_no_respondent_lies_past_a_far_quantile_is_no_evidence_under_low_response(top):
    """Of 50 respondents, none is in the top 2% in 36% of samples. With a top code, those cases are one heap."""
    frame = low_response(1000)
    frame["y"] = np.minimum(frame["y"] + 3 * (frame.index % 40 == 1), top).mask(frame["r"], frame["y"].clip(upper=2))
    rows = verdicts(frame, "y", statistic="quantile", quantiles=0.99)[1]
    assert list(rows["reason"]) == ["unconfirmed"]
    assert "fewer than 30 respondents in this tail" in rows["note"].iloc[0]
