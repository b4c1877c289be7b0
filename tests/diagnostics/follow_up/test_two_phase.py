"""The follow-up of nonrespondents: against the textbook estimator, finite differences and Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, ndtri

import nrbias as nb
from nrbias.diagnostics.follow_up.api import follow_up
from nrbias.diagnostics.outcomes.evidence import outcome_evidence

from support.savings import OneSet

SETS = {"model": nb.Propensity("x")}
KEYS = {"status": "again", "weight": "w2"}


def two_phases(seed=0, pull=0.8, size=1200, answering=0.7):
    """Response depends on x and, by `pull`, on the rest of y. A half or a quarter of the nonrespondents are tried."""
    rng = np.random.default_rng(seed)
    psu = np.arange(size) % 40
    x, rest = rng.normal(size=(2, size))
    y = 10 + x + rest + rng.normal(0, 0.3, 40)[psu]
    r, chance = rng.random(size) < expit(0.3 + 0.6 * x + pull * rest), np.where(x > 0, 0.5, 0.25)
    tried = ~r & (rng.random(size) < chance)
    again = np.where(tried, rng.random(size) < answering, np.nan)
    known = r | (again == 1)
    frame = pd.DataFrame({"id": np.arange(size), "stratum": psu // 2, "psu": psu, "w": rng.uniform(1, 3, size)})
    answers = pd.DataFrame({"y": y, "kind": np.where(y > 10, "high", "low")})[known]
    return frame.assign(x=x, r=r, again=again, w2=tried / chance).join(answers)


def sample_of(frame, **design):
    return nb.Sample(frame, status="r", weight="w", strata="stratum", psu="psu", **design)


def result_of(frame, variance=None, **design):
    return nb.bias_test(sample_of(frame, **design), SETS, "x", outcomes=["y", "kind"], variance=variance)


FRAME = two_phases()
LATER = FRAME[FRAME["w2"] > 0]
FIRST_ONLY = FRAME.assign(y=FRAME["y"].where(FRAME["r"]), kind=FRAME["kind"].where(FRAME["r"]))


def test_the_two_phase_estimate_and_the_rates_of_both_phases():
    result = result_of(FRAME)
    found, first, answered = follow_up(result, **KEYS), FRAME[FRAME["r"]], LATER[LATER["again"] == 1]
    rate, later_rate = (
        np.average(FRAME["r"], weights=FRAME["w"]),
        np.average(LATER["again"], weights=LATER.eval("w * w2")),
    )
    means = np.average(first["y"], weights=first["w"]), np.average(answered["y"], weights=answered.eval("w * w2"))
    assert_allclose(found.rates["estimate"], [rate, later_rate, rate + (1 - rate) * later_rate])
    assert found.differences["difference"][0] == pytest.approx(means[1] - means[0])
    assert_allclose(found.bias["bias"], result.estimates()["estimate"] - found.bias["estimate_two_phase"])
    assert found.bias["estimate_two_phase"][0] == pytest.approx(rate * means[0] + (1 - rate) * means[1])
    level = found.bias.iloc[1]
    assert level["worst_upper"] - level["worst_lower"] == pytest.approx((1 - rate) * (1 - later_rate))
    assert level["worst_lower"] <= level["open_lower"] < level["bias"] < level["open_upper"] <= level["worst_upper"]


def test_another_file_with_a_key_gives_the_same_as_one_file():
    table = LATER.assign(id=LATER["id"].astype(str)).rename(columns={"y": "y_again"}).sample(frac=1, random_state=0)
    apart = follow_up(result_of(FIRST_ONLY), data=table, key="id", columns={"y": "y_again"}, **KEYS)
    pd.testing.assert_frame_equal(apart.bias, follow_up(result_of(FRAME), **KEYS).bias)


def test_without_a_key_the_variance_is_that_of_two_independent_means():
    answers = LATER.loc[LATER["again"] == 1, ["y"]]
    result = result_of(FIRST_ONLY)
    found = follow_up(result, data=answers, selected=len(LATER))
    row = found.differences.iloc[0]
    assert row["se"] == pytest.approx(np.hypot(result.estimates()["se"][0], answers["y"].sem()))
    assert found.rates["estimate"][1] == pytest.approx(len(answers) / len(LATER))
    assert {"follow_up_unlinked", "follow_up_left_out"} <= {note.kind for note in found.notes}
    unknown = follow_up(result, data=answers)
    assert unknown.bias["open_lower"].isna().all()
    assert list(unknown.rates["se"].notna()) == [True, False, False]


def test_the_jackknife_agrees_with_linearization():
    linear, jackknife = (follow_up(result_of(FRAME, method), **KEYS).bias for method in (None, "jackknife"))
    assert_allclose(jackknife["se"], linear["se"], rtol=0.03)


def test_the_standard_error_is_the_scatter_over_samples():
    results = (OneSet(sample_of(two_phases(seed, 0, 800)), [SETS["model"]], "x", outcomes="y") for seed in range(100))
    model = pd.concat(follow_up(result, "y", **KEYS).bias for result in results)
    assert model["se"].mean() == pytest.approx(model["bias"].std(), rel=0.18)
    assert (model["p_value"] < 0.05).mean() <= 0.1


def test_nonresponse_to_the_follow_up_withholds_an_all_clear():
    def verdict(answering):
        data = nb.Sample(two_phases(0, 0, 20_000, answering), status="r")
        result = nb.bias_test(data, SETS, "x", outcomes="y")
        return follow_up(result, **KEYS).bias["verdict"].tolist()

    assert verdict(1.0) == ["bias remains", "negligible"]
    assert verdict(0.5) == ["bias remains", "inconclusive"]


def test_ineligible_cases_that_it_finds_leave_the_population():
    frame = FRAME.assign(again=FRAME["again"].mask((FRAME["again"] == 0), 9))
    rates = follow_up(result_of(frame), respondent=1, ineligible=9, **KEYS).rates
    assert_allclose(rates["estimate"][1:], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": pd.concat([LATER, LATER[:1]]), "key": "id"}, "repeats an earlier row"),
        ({"data": FRAME[:50], "key": "id"}, "matches no eligible nonrespondent"),
        ({"data": LATER[:1], "key": "psu", "outcomes": "x"}, "matches several nonrespondents"),
        ({"data": LATER.assign(w2=0), "weight": "w2"}, "zero or missing for"),
        ({"data": LATER.assign(kind="?")}, "match none of the first respondents"),
        ({"data": LATER, "selected": 3}, "tried to reach"),
        ({}, "answers to none of the outcomes"),
    ],
)
def test_a_follow_up_that_does_not_fit_the_sample_is_refused(options, message):
    with pytest.raises(nb.NrbiasError, match=message):
        follow_up(result_of(FIRST_ONLY), **options)


def test_the_evidence_takes_each_range_from_the_most_direct_source():
    result = result_of(FRAME)
    tables = {
        "follow_up": follow_up(result, "y", **KEYS),
        "benchmarks": nb.compare_benchmarks(result, pd.DataFrame({"variable": ["y"], "estimate": 10.0})),
        "pattern_mixture": nb.pattern_mixture(result.sample, "y", "x"),
        "bias_range": nb.bias_range(result, "y"),
    }
    estimates = result.estimates().query("variable == 'y'")
    for source in ("follow-up", "benchmark", "assumed", "assumed"):
        rows = outcome_evidence(result, "model", **tables)
        row = rows.iloc[0]
        assert list(rows["source"]) == [source, "assumed", "assumed"]
        if source != "assumed":  # response follows y more closely than the assumption allows
            assert row["bias_lower"] < row["estimate"] - 10 < row["bias_upper"]
        assert_allclose(row[["estimate", "se"]].astype(float), estimates[["estimate", "se"]].iloc[1])
        assert row["change"] == pytest.approx(estimates["estimate"].diff().iloc[1])
        del tables[next(iter(tables))]


def test_sources_that_disagree_are_both_shown():
    result = result_of(FRAME)
    far = nb.compare_benchmarks(result, pd.DataFrame({"variable": ["y"], "estimate": 14.0}))
    row = outcome_evidence(result, "model", follow_up=follow_up(result, **KEYS), benchmarks=far).iloc[0]
    assert (row["bias_lower"], row["bias_upper"]) == (row["benchmark_lower"], row["follow_up_upper"])


def test_answers_that_miss_a_long_tail_by_chance_are_no_bias():
    """They are the first respondents' lower 95%, as one sample of 50 in thirteen is."""
    first, later = (np.exp(ndtri((np.arange(n) + 0.5) / n * top)) for n, top in ((1000, 1), (50, 0.95)))
    frame = pd.DataFrame({"y": np.append(first, np.full(500, np.nan)), "x": np.arange(1500) % 2})
    result = nb.bias_test(nb.Sample(frame.assign(r=frame["y"].notna()), status="r"), None, "x", outcomes="y")
    found = follow_up(result, data=pd.DataFrame({"y": later}))
    assert found.bias["p_score"][0] == pytest.approx(found.differences["p_score"][0], abs=0.01)
    assert found.bias["verdict"][0] == "inconclusive"
    assert follow_up(result, data=pd.DataFrame({"y": later / 2})).bias["verdict"][0] == "bias remains"
