"""The score test, where the chance of what happened is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nrbias as nb
from nrbias.bias.decision.verdicts import verdict_p_values
from nrbias.variance import score


def last_row(frame, variable, steps=None, design=None, **options):
    sample = nb.Sample(frame, **({"status": "r"} | (design or {})))
    return nb.bias_test(sample, steps, variable, **options).table.iloc[-1]


def rare_level(carriers, responding, one_in, count=4000):
    """One case in `one_in` is of the rarer disposition, and no carrier is."""
    odd = (np.arange(count) % one_in == 0) & (np.arange(count) >= carriers)
    return pd.DataFrame({"rare": (np.arange(count) < carriers) * 1.0, "r": ~odd if responding else odd})


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("responding", [True, False])
def test_that_a_level_s_cases_all_did_alike_is_evidence_only_if_they_are_many(statistic, responding):
    """The chances are 0.95¹⁹ = 38% and 0.95¹⁹⁰, about one in 17,000."""
    few, many = (last_row(rare_level(count, responding, 20), "rare", statistic=statistic) for count in (19, 190))
    assert few["p_value"] < 0.001
    assert few["p_score"] == pytest.approx(0.38, abs=0.07)
    assert (few["verdict"], few["verdict_test"], few["p_adjusted"]) == ("inconclusive", "score", few["p_score"])
    assert many["p_score"] < 0.002 and many["verdict"] == ("negligible" if responding else "bias remains")


@pytest.mark.parametrize("responding", [True, False])
def test_more_cases_that_all_did_the_unlikely_thing_are_never_less_evidence(responding):
    """Twelve of twelve, each with a chance of 3%, has a t of only 3.5."""
    frames = (rare_level(count, responding, 33) for count in (4, 8, 12, 24))
    p = [last_row(frame.assign(r=frame["r"] ^ (frame["rare"] == 1)), "rare")["p_score"] for frame in frames]
    assert p == sorted(p, reverse=True) and p[2] < 1e-12


def test_the_setting_gives_the_verdict_to_the_t_test():
    row = last_row(rare_level(19, False, 20), "rare", verdict_test="t")
    assert (row["verdict"], row["verdict_test"], row["p_adjusted"]) == ("bias remains", "t", row["p_value"])
    assert row["p_score"] > 0.3
    with pytest.raises(nb.NrbiasError, match="verdict_test"):
        last_row(rare_level(19, False, 20), "rare", verdict_test="wald")


def test_a_standard_error_that_is_too_small_gives_no_all_clear():
    """All of 15 responded, as they would in a tenth of samples if their rate were 86% and the bias −10%."""
    frame = rare_level(15, True, 25)
    row = last_row(frame, "rare")
    assert row["ci_upper"] < row["tolerance"] and row["verdict"] == "inconclusive"
    assert last_row(frame, "rare", verdict_test="t")["verdict"] == "negligible"


def test_alternative_and_distribution():
    frame = rare_level(60, False, 20).assign(psu=np.random.default_rng(0).integers(8, size=4000))
    both, less, greater = (
        last_row(frame, "rare", design={"psu": "psu"}, alternative=side)["p_score"]
        for side in ("two-sided", "less", "greater")
    )
    assert (less, greater) == pytest.approx((both / 2, 1 - both / 2))
    normal = last_row(frame, "rare", design={"psu": "psu"}, distribution="normal")["p_score"]
    assert stats.norm.isf(normal / 2) == pytest.approx(stats.t(7).isf(both / 2))


@pytest.mark.parametrize("rate", [0.08, 0.92])
def test_a_skewed_variable_against_the_re_randomization_of_response(rate):
    """Response is dealt again within the weighting cells 10,000 times, and samples in both tails are tested."""
    rng, n = np.random.default_rng(1), 600
    cell, taken = np.arange(n) // 300, round(rate * 300)
    y = rng.lognormal(cell, 1.2)
    chosen = rng.permuted(np.tile(np.arange(300, dtype=np.int16), (10_000, 2, 1)), axis=2)[:, :, :taken]
    chosen = (chosen + np.array([[0], [300]])).reshape(10_000, -1)
    order = np.argsort(y[chosen].mean(axis=1))
    for tail in (0.01, 0.05, 0.95, 0.99):
        picked = order[round(tail * 10_000) + np.arange(-2, 3)]
        frames = [pd.DataFrame({"y": y, "cell": cell, "r": np.isin(np.arange(n), chosen[at])}) for at in picked]
        options = {"alternative": "less" if tail < 0.5 else "greater"}
        found = np.median([last_row(frame, "y", nb.Poststratify("cell"), **options)["p_score"] for frame in frames])
        assert 0.5 < found / min(tail, 1 - tail) < 2


def two_groups():
    """A tenth respond in one group and nine tenths in the other. None of the first group's ten carriers does."""
    at = np.arange(3000)
    frame = pd.DataFrame({"group": np.where(at < 1500, "low", "high"), "half": at // 10 % 2 == 0, "psu": at // 10 % 30})
    frame["r"] = (at % 10 == 0) == (at < 1500)
    return frame.assign(rare=((at < 100) & (at % 10 == 5)) * 1.0, final=frame["r"] * np.where(at < 1500, 10, 10 / 9))


class Classes(nb.Step):
    variables = ("group",)

    def adjust(self, sample, weights, base):
        group = (sample.frame["group"] == "low").to_numpy(dtype=int)
        return weights * (np.bincount(group, base) / np.bincount(group, weights))[group]


@pytest.mark.parametrize(
    "steps",
    [
        nb.Poststratify("group"),
        nb.Poststratify("group", {"low": 1500, "high": 1500}),
        nb.Rake(["group", "half"]),
        nb.Calibrate("group"),
        nb.Calibrate("group", {"group": {"low": 1500, "high": 1500}}),
        nb.Propensity("group"),
        nb.PropensityClasses("group"),
        nb.Tree(["group", "half"]),
        [nb.Propensity("group"), nb.Trim(20)],
        nb.Supplied("final", fitted_on="group"),
        Classes(),
    ],
    ids=lambda steps: type(steps).__name__,
)
def test_each_step_gives_nonrespondents_the_rate_of_their_own_group(steps):
    """The chance is 0.9¹⁰ = 35%. At the overall rate it would be one in a thousand."""
    options = {"variance": "jackknife", "design": {"psu": "psu"}} if isinstance(steps, Classes) else {}
    row = last_row(two_groups(), "rare", steps, compare_to="poststratified", **options)
    assert row["p_value"] < 0.05
    assert 0.25 < row["p_score"] < 0.5


def test_a_domain_is_held_to_its_own_response_rate():
    """The base weights have a rate of one half, at which ten nonrespondents out of ten would be significant."""
    table = nb.bias_test(nb.Sample(two_groups(), status="r"), None, "rare", by="group").table.set_index("domain")
    assert table["p_score"][""] < 0.02 and 0.25 < table["p_score"]["low"] < 0.5


def test_that_a_domain_s_ten_respondents_are_alike_is_no_evidence():
    """A fifth of each domain are owners, so its ten respondents have none in 11% of samples."""
    at = np.arange(4000)
    frame = pd.DataFrame({"r": at % 20 == 0, "area": at // 200, "owner": (at // 20 % 5 == 0) * 1.0})
    frame.loc[frame["r"] & (frame["area"] == 0), "owner"] = 0.0
    row = nb.bias_test(nb.Sample(frame, status="r"), None, "owner", by="area").table.query("domain == '0'").iloc[0]
    assert row["p_value"] < 1e-6 and 0.05 < row["p_score"] < 0.25


def test_many_levels_get_nearly_what_each_would_alone():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"county": pd.Categorical(rng.integers(300, size=6000)), "x": rng.normal(size=6000)})
    frame["r"] = rng.random(6000) < 0.1 + 0.03 * np.tanh(frame["x"])
    frame = frame.assign(**{f"is{level}": (frame["county"] == level) * 1.0 for level in range(8)})
    table = nb.bias_test(nb.Sample(frame, status="r"), nb.Propensity("x"), ["county", *frame.columns[3:]]).table
    p = table.loc[table["weight_set"] == "adjusted", "p_score"].to_numpy()
    assert p[:8] == pytest.approx(p[300:], abs=0.03)
    assert (p[:300] < 0.05).mean() < 0.06 < (table["p_value"] < 0.05).mean()


def test_where_no_case_stands_out_it_is_the_t_test_and_solving_would_change_little(monkeypatch):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"y": rng.normal(size=5000)})
    frame["r"] = rng.random(5000) < 0.6 + 0.015 * frame["y"]
    row = last_row(frame, "y")
    assert (row["p_score"], row["verdict_test"]) == (row["p_value"], "score")
    monkeypatch.setattr(score, "MANY_CASES", 10**9)
    solved = last_row(frame, "y")["p_score"]
    assert solved != row["p_value"] and stats.norm.isf(solved / 2) == pytest.approx(row["t"], rel=0.02)


def test_whole_schools_respond_or_not():
    """None of four special schools took part, which at a rate of one half happens in 6% of samples, not 0.5⁴⁰."""
    schools = pd.DataFrame({"school": range(100), "enrolment": 50, "took_part": np.arange(100) % 2 == 0})
    schools["special"] = schools["school"].isin([1, 3, 5, 7]) * 1.0
    students = pd.DataFrame({"school": np.repeat(np.arange(0, 100, 2), 10), "within": 5.0})
    students["assessed"] = np.random.default_rng(4).random(500) < 0.8
    second = nb.Stage("student", status="assessed", data=students, key="school", weight="within")
    sample = nb.Sample(schools, psu="school", size="enrolment", stages=[nb.Stage("school", status="took_part"), second])
    table = nb.bias_test(sample, None, "special").table.set_index("stage")
    assert list(table["p_score"][["school", ""]]) == pytest.approx([1 / 16, 1 / 16], abs=0.025)


def test_a_far_quantile_without_a_respondent_beyond_it():
    """Of 50 respondents, none is in the top 2% in 36% of samples."""
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=1000), "r": np.arange(1000) % 20 == 0})
    frame["y"] = frame["y"].mask(frame["r"], frame["y"].clip(upper=1.5))
    row = last_row(frame, "y", statistic="quantile", quantiles=0.98)
    assert row["p_value"] < 0.001 and row["p_score"] == pytest.approx(0.36, abs=0.07)


def test_the_gini_index_where_none_of_the_richest_refused():
    """A tenth refuse, and by a chance of one in eight none of the top twenty."""
    frame = pd.DataFrame({"y": np.sort(np.random.default_rng(1).lognormal(0, 1.4, 2000))})
    frame["r"] = (frame.index % 10 > 0) | (frame.index >= 1980)
    row = last_row(frame, "y", statistic="gini")
    assert row["p_value"] < 0.01 and row["p_score"] > 0.05


def test_without_nonrespondents_the_row_says_that_the_t_test_was_used():
    frame = pd.DataFrame({"g": np.arange(200) % 2, "y": np.arange(200.0) % 7 + np.arange(200) % 2, "r": True})
    row = last_row(frame, "y", nb.Poststratify("g", {0: 120, 1: 80}))
    assert (row["verdict_test"], row["p_score"]) == ("t", row["p_value"])


def test_stored_rows_without_the_score_test_have_the_t_test_s_p():
    assert list(verdict_p_values(pd.DataFrame({"p_value": [0.2]}))) == [0.2]


@pytest.mark.parametrize("verdict_test", ["score", "t"])
def test_leave_one_out_and_item_tests(verdict_test):
    frame = rare_level(19, False, 20).assign(half=np.arange(4000) // 20 % 2 == 0, everyone=True)
    frame["item"] = np.where(frame["r"], 1.0, np.nan)
    item = nb.item_bias_test(nb.Sample(frame, status="everyone"), "item", "rare", verdict_test=verdict_test)
    frame.loc[19:100, "rare"] = 1.0  # so that the step has some respondents to go by
    sample = nb.Sample(frame, status="r")
    left_out = nb.bias_test(sample, nb.Calibrate("rare"), "rare", verdict_test=verdict_test).leave_one_out()
    for row in (item.iloc[0], left_out.iloc[0]):
        assert row["p_score"] != row["p_value"]
        assert row["p_adjusted"] == row["p_score" if verdict_test == "score" else "p_value"]


@pytest.mark.parametrize("variable", ["cell", "nearly_cell"])
def test_unknown_eligibility_keeps_its_variance_where_later_steps_explain_the_variable(variable):
    """The gap comes from the unknown cases alone. Scaled by the odds of response, they gave a size of 19%."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"cell": rng.integers(2, size=400), "r": rng.choice([1, 2, 3], 400, p=[0.75, 0.1, 0.15])})
    frame["nearly_cell"] = frame["cell"] + 0.1 * rng.normal(size=400)
    design = {"respondent": 1, "nonrespondent": 2, "unknown": 3}
    row = last_row(frame, variable, [nb.Eligibility([]), nb.Poststratify("cell")], design)
    assert stats.norm.isf(row["p_score"] / 2) == pytest.approx(stats.norm.isf(row["p_value"] / 2), rel=0.1)


def test_a_later_stage_that_meets_the_variable_does_not_shrink_the_first_stage_s_variance():
    """The gap comes from the first stage alone, so the overall test must agree with that stage's."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"cell": rng.integers(2, size=400), "first": rng.random(400) < 0.87})
    frame["second"] = np.where(frame["first"], rng.random(400) < 0.9, np.nan)
    sample = nb.Sample(frame, stages=[nb.Stage("one", status="first"), nb.Stage("two", status="second")])
    steps = [nb.Poststratify([], stage="one"), nb.Poststratify("cell", stage="two")]
    rows = nb.bias_test(sample, steps, "cell").table.query("weight_set == 'adjusted'").set_index("stage")
    z = stats.norm.isf(rows.loc[["one", ""], "p_score"] / 2)
    assert z[1] == pytest.approx(z[0], rel=0.02)
