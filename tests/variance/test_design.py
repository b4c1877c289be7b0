"""Stages of sampling, take-all strata, lonely PSUs, and the variance that response keeps under an fpc."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.savings import OneSet
from support.synthetic import STORED, rows, sample, survey

METHODS = ["linearization", "jackknife", "bootstrap", "grouped-jackknife", "brr", "fay"]


def people(seed, n=400):
    rng = np.random.default_rng(seed)
    x = np.random.default_rng(0).normal(size=n)  # a census: the same people each time
    frame = pd.DataFrame({"x": x, "band": np.digitize(x, [-0.5, 0.5]), "f": 1.0})
    frame["y"] = x + np.random.default_rng(1).normal(size=n)
    frame["r"] = rng.random(n) < expit(1 + 0.8 * (frame["band"] - 1))
    return frame.assign(outcome=frame["y"].where(frame["r"]))


def test_three_stages_with_a_certainty_psu_agree_with_r():
    # survey 4.1.1: svydesign(~psu + block + case, strata = ~stratum, fpc = ~population + blocks + cases, nest = TRUE)
    frame = pd.read_csv(STORED)
    frame = frame.assign(block=frame.index // 6, blocks=4 + 2 * frame["psu"], case=frame.index, cases=9)
    frame = frame[(frame["stratum"] != 1) | (frame["psu"] != 2)]
    frame = frame.assign(population=frame["population"].mask(frame["stratum"] == 1, 1))
    data = sample(frame, psu=["psu", "block", "case"], fpc=["population", "blocks", "cases"])
    for response_variance in (False, True):  # the full sample's estimate has no response variance
        table = nb.bias_test(data, None, "y", statistic=["mean", "total"], response_variance=response_variance).table
        assert_allclose(table["se_sample"], [0.110922772438, 5059.60180574], rtol=1e-9)


def test_domains_with_lonely_strata_follow_r_or_get_no_standard_error():
    # survey 4.1.1: options(survey.lonely.psu = "average"); svyby(~y, ~area, design, svymean)
    frame = pd.read_csv(STORED)
    frame = frame[~(frame["stratum"].isin([1, 3]) & (frame["psu"] == 2))]
    frame = frame.assign(area=np.where(frame["stratum"] <= 4, "a", "b"), lonely=frame["stratum"].isin([1, 3]))
    for variance in ("linearization", "jackknife"):
        data = sample(frame, lonely_psu="average")
        table = rows(nb.bias_test(data, nb.Poststratify("sex"), "y", by=["area", "lonely"], variance=variance).table)
        tolerance = 1e-9 if variance == "linearization" else 0.02
        assert_allclose(table["se_sample"][1:3], [0.275592983346, 0.161227087256], rtol=tolerance)
        assert table["se"].isna().tolist() == [False, False, False, False, True]


@pytest.mark.parametrize("variance", METHODS)
def test_a_census_has_the_variance_of_its_response(variance):
    frame = people(0)
    census, plain = nb.Sample(frame, status="r", fpc="f"), nb.Sample(frame, status="r")
    found = nb.bias_test(census, nb.Poststratify("band"), "y", variance=variance).table
    expected = nb.bias_test(plain, nb.Poststratify("band"), "y").table
    assert_allclose(found["se"], expected["se"], rtol=1e-9 if variance == "linearization" else 0.2)
    assert (found["se_sample"] == 0).all()
    old = nb.bias_test(census, nb.Poststratify("band"), "y", variance=variance, response_variance=False).table
    assert (old["se"] == 0).all()


@pytest.mark.parametrize("step", [nb.Poststratify("band"), nb.Propensity("C(band)"), nb.Propensity("x")])
def test_outcomes_in_a_census_vary_as_their_standard_errors_say(step):
    def estimate(seed):
        result = OneSet(nb.Sample(people(seed), status="r", fpc="f"), [step], "x", outcomes="outcome")
        return rows(result.estimates())[["estimate", "se"]].iloc[0]

    draws = pd.DataFrame(map(estimate, range(100)))
    assert 0.7 < (draws["se"] ** 2).mean() / draws["estimate"].var() < 1.45


def test_certainty_units_in_strata_of_their_own_keep_their_response_variance():
    frame = people(0).assign(own=np.arange(400))
    alone = nb.bias_test(nb.Sample(frame, status="r", strata="own", fpc="f"), None, "y").table
    together = nb.bias_test(nb.Sample(frame, status="r", fpc="f"), None, "y").table
    assert_allclose(alone[["se", "df"]], together[["se", "df"]])


def test_a_lone_certainty_psu_takes_its_cases_as_psus():
    frame = survey()
    frame = frame[(frame["stratum"] != 1) | (frame["psu"] == 1)].reset_index(drop=True)
    frame["f"] = (frame["stratum"] == 1) * 1.0
    opened = frame.assign(psu=frame["psu"].mask(frame["stratum"] == 1, frame.index.to_numpy()))
    for variance in ("linearization", "jackknife"):
        expected = nb.bias_test(sample(opened), nb.Propensity("x"), "y", variance=variance).table["se"]
        for options in ({"fpc": "f"}, {"lonely_psu": "certainty"}):
            found = nb.bias_test(sample(frame, **options), nb.Propensity("x"), "y", variance=variance).table["se"]
            assert_allclose(found, expected, rtol=1e-9)


def test_cases_that_no_replicate_varies_keep_their_response_variance():
    frame = people(0).assign(w=1.0, group=np.arange(400) % 40)
    taken = frame.index >= 40
    for number in range(40):
        frame[f"rep{number}"] = np.where(taken, 1.0, (frame["group"] != number) * 40 / 39)
    data = nb.Sample(frame, status="r", weight="w", replicate_weights="^rep", replicate_method="jk1")
    found = rows(nb.bias_test(data, nb.Poststratify("band"), "y").table)["se"]
    expected = rows(nb.bias_test(nb.Sample(frame, status="r"), nb.Poststratify("band"), "y").table)["se"]
    assert_allclose(found, expected, rtol=0.15)


@pytest.mark.parametrize(("weight", "df"), [(500.0, 3), (0.001, 202)])
def test_take_all_units_count_as_far_as_they_carry_variance(weight, df):
    frame = people(0).assign(h=np.repeat([0, 1], 200), psu=np.append(np.arange(200), np.arange(200) % 4))
    frame = frame.assign(f=1.0 - frame["h"], w=np.where(frame["h"] == 1, weight, 1.0))
    table = nb.bias_test(nb.Sample(frame, status="r", weight="w", strata="h", psu="psu", fpc="f"), None, "y").table
    assert table["df"].item() == df


def test_unknown_cases_stay_in_the_full_sample_at_their_eligible_share():
    frame = survey()
    known = frame[frame["status"] != "U"]
    share = (known["w"] * (known["status"] != "I")).groupby(known["region"]).sum() / known.groupby("region")["w"].sum()
    counted = frame["w"] * frame["status"].map({"R": 1, "N": 1, "I": 0}).fillna(frame["region"].map(share))
    steps = [nb.Eligibility("region"), nb.Poststratify("sex")]
    table = rows(nb.bias_test(sample(frame), steps, "y", statistic="total", variance=METHODS[:2]).table)
    assert_allclose(table["estimate_sample"], counted @ frame["y"])
    assert_allclose(*table["se"], rtol=0.02)
    assert (table["n_nonrespondents"] == frame["status"].isin(["N", "U"]).sum()).all()


def test_rows_outside_where_stay_in_the_design_and_need_nothing():
    frame = survey()
    by_domain = rows(nb.bias_test(sample(frame), nb.Poststratify("sex"), "y", by="sex").table).iloc[1]
    women = frame["sex"] == "f"
    frame = frame.assign(w=frame["w"].where(women), status=frame["status"].where(women, "not sampled"))
    data = sample(frame, where="sex == 'f'")
    within = rows(nb.bias_test(data, nb.Poststratify("sex"), "y").table).iloc[0]
    assert_allclose([within["bias"], within["se"]], [by_domain["bias"], by_domain["se"]])
    assert sum(data.counts.values()) == women.sum()


def test_ineligible_cases_need_no_weight_and_replicates_may_be_negative():
    frame = survey()
    expected = nb.bias_test(sample(frame), None, "y").table["se"]
    bare = frame.assign(w=frame["w"].mask(frame["status"] == "I"))
    assert_allclose(nb.bias_test(sample(bare), None, "y").table["se"], expected)

    factors = 1 + 0.5 * np.random.default_rng(0).normal(size=(len(frame), 40))
    assert factors.min() < 0
    weights = pd.DataFrame(factors * frame[["w"]].to_numpy()).add_prefix("rep")
    data = sample(frame, psu=None, strata=None, replicate_weights=weights, replicate_method="sdr")
    responded, eligible = frame["status"] == "R", frame["status"] != "I"

    def bias(own):
        return np.average(frame["y"], weights=own * responded) - np.average(frame["y"], weights=own * eligible)

    by_hand = np.sqrt(4 / 40 * ((weights.apply(bias) - bias(frame["w"])) ** 2).sum())
    table = nb.bias_test(data, [nb.Propensity("x"), nb.Rake(["sex", "region"])], "y").table
    assert table["se"][0] == pytest.approx(by_hand)
    assert table["se"][1] > 0


def test_probabilities_given_as_weights_get_a_warning():
    with pytest.warns(nb.NrbiasWarning, match="look like probabilities"):
        sample(survey().eval("w = 1 / w"))


def test_a_missing_value_code_is_never_silently_a_psu():
    frame = survey()
    for code in (-9, 999):
        coded = frame.assign(psu=frame["psu"].mask(frame.index < 5, code))
        assert any(f"psu={code} (5 cases) looks like a missing-value code" in note for note in sample(coded).notes)
    with pytest.raises(nb.NrbiasError, match="'Not ascertained' in 5 rows, which means missing"):
        sample(coded, value_labels={"psu": {999: "Not ascertained"}})
    assert not any("missing-value" in note for note in sample(frame).notes)


def test_the_joint_test_of_many_levels_needs_no_covariance(monkeypatch):
    frame = survey(size=120)
    frame = frame.assign(place=np.arange(len(frame)) % 250, block=frame.index // 30, blocks=9)
    data = sample(frame, psu=["psu", "block"], fpc=["population", "blocks"], categorical="place")
    quick = nb.bias_test(data, nb.Propensity("x"), "place").joint_tests()
    monkeypatch.setattr("nrbias.bias.joint._MOST_INVERTED", 10**6)
    pd.testing.assert_frame_equal(quick, nb.bias_test(data, nb.Propensity("x"), "place").joint_tests())
    assert (quick["method"] == "satterthwaite").all()


def test_sets_with_other_respondents_differ_by_response_in_a_census_too():
    frame = people(0).assign(day=np.arange(400) % 10)
    steps = [nb.Cutoff("day", 6), nb.Poststratify("band")]
    census, plain = (nb.Sample(frame, status="r", fpc=fpc) for fpc in ("f", None))
    assert_allclose(*(nb.bias_test(data, steps, "y").compare()["se"] for data in (census, plain)))


def test_a_domain_that_only_respondents_have_serves_the_outcomes_alone():
    frame = people(0)
    frame["said"] = (frame["x"] > 0).where(frame["r"])
    result = nb.bias_test(nb.Sample(frame, status="r"), None, "y", by="said", outcomes="outcome")
    assert set(result.table["by"]) == {""}
    assert set(result.estimates()["by"]) == {"", "said"}
    assert any("said is not known for all nonrespondents" in note for note in result.notes)
