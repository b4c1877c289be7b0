"""The conclusion says what the rows show: no more, and no less."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nrbias as nb
from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.sample.columns import Columns
from nrbias.weighting.classes.order import ranks


def people(size, chance, seed=1):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": random.normal(50, 10, size), "g": random.choice(list("abc"), size), "w": 1.0})
    return frame.assign(r=(random.random(size) < chance(frame)).astype(int))


def sample_of(frame, **options):
    return nb.Sample(frame, weight="w", status="r", **options)


def tails(frame):
    return expit(1.5 - ((frame.x - 50) / 10) ** 2)


def flat(text):
    return " ".join(str(text).split())


def test_a_distribution_is_biased_only_at_a_value_that_is_significant_and_not_within_tolerance():
    sample = sample_of(people(12_000, lambda frame: np.where(frame.x > 66, 0.5, 0.7)))
    seen = set()
    for tolerance in np.linspace(0.05, 0.1, 11):
        result = nb.bias_test(sample, {}, ["x"], tolerance=float(tolerance))
        (test,), band = result.distribution_tests().itertuples(), result.distribution_bands()
        is_open = np.maximum(-band.band_lower, band.band_upper) > band.tolerance
        is_significant = band.band_lower * band.band_upper > 0
        if test.verdict == "bias remains":
            assert (is_open & is_significant)[band["at"] == test.at].all()
        seen.add(test.verdict)
    assert {"bias remains", "negligible"} <= seen


def test_significance_and_doubt_at_different_values_are_inconclusive():
    """Clusters lose different parts of the middle, so the band is wide there. At the top, a small gap is precise."""
    cluster, x = np.divmod(np.arange(40 * 400), 400)
    lost = np.where((x >= 50) & (x < 250), (x < 150) == (cluster % 2 == 0), x % 2 == 0)
    lost |= (x == 399) & (cluster % 4 > 0)
    frame = pd.DataFrame({"x": x, "psu": cluster, "w": 1.0, "r": (~lost).astype(int)})
    result = nb.bias_test(sample_of(frame, psu="psu"), {}, ["x"])
    assert result.conclusion["unadjusted"].state != "bias remains"
    (test,) = result.distribution_tests().itertuples()
    assert test.p_adjusted < 0.05
    assert test.verdict == "inconclusive"
    assert "only at values where it is within the tolerance" in test.note


def test_every_biased_quantile_and_the_gini_index_are_named_and_counted():
    sample = sample_of(people(3000, tails))
    result = nb.bias_test(sample, {}, ["x"], statistic=["mean", "quantile", "gini"], quantiles=[0.1, 0.9])
    sentence = result.conclusion["unadjusted"].sentences[0]
    found = {(finding.statistic, finding.level) for finding in result.conclusion["unadjusted"].found}
    assert found >= {("quantile", "0.1"), ("quantile", "0.9"), ("gini", "")}
    assert all(name in sentence for name in ("10th percentile", "90th percentile", "Gini index"))
    assert result.conclusion["unadjusted"].verdicts["bias remains"] == 3


def test_a_best_set_with_wrong_tails_is_said_to_have_them_and_another_not_to():
    frame = people(8000, lambda frame: expit(1.2 + (frame.x - 50) / 12 - ((frame.x - 50) / 14) ** 2))
    frame["proxy"] = frame.x + np.random.default_rng(2).normal(0, 0.3, len(frame))
    sets = {"line": [nb.Calibrate("proxy")], "curve": [nb.Propensity("proxy + I(proxy**2)")]}
    modelled = nb.bias_test(sample_of(frame), sets, ["x"])
    assert modelled.conclusion.best == "curve"
    # Given as a column, the same weights hide their square from the ranking.
    frame["curved"] = modelled.weights["curve"]
    result = nb.bias_test(sample_of(frame), sets | {"curve": [nb.Supplied("curved")]}, ["x"])
    assert result.scorecard().set_index("weight_set")["rank"].idxmin() == "line"
    assert result.conclusion["line"].state == "bias remains"
    assert result.conclusion.best == "line" and "No test finds bias under “curve”" in result.conclusion.choice


def test_a_best_set_where_nothing_was_biased_is_not_told_apart_from_the_base_weights():
    frame = people(400, lambda frame: 0.6, seed=4)
    frame["near"] = frame.x + np.random.default_rng(0).normal(0, 3, len(frame))
    conclusion = nb.bias_test(sample_of(frame), {"model": [nb.Calibrate("near")]}, ["x"]).conclusion
    assert conclusion.best == "model"
    assert conclusion.alike == ("unadjusted",) and "clearly" not in conclusion.choice


def test_a_constant_is_not_credited_to_the_weights_nor_an_unused_variable_to_a_tree():
    frame = people(900, lambda frame: np.where(frame.g == "a", 0.3, 0.8)).assign(same=4.0)
    conclusion = nb.bias_test(sample_of(frame), {"tree": [nb.Tree(["g", "x"])]}, ["x", "same"]).conclusion
    for one in conclusion.sets:
        assert "same" not in one.fixed + one.fitted_on
        assert one.constant == ("same",) and "constant" in [note.kind for note in one.sentences]
    assert [one.has_tree for one in conclusion.sets] == [False, True]


def test_limits_that_look_like_percentages_are_applied_with_a_warning():
    sample = sample_of(people(500, tails))
    result = nb.bias_test(sample, {}, ["x"], tolerance=3, tolerance_unit="relative")
    assert any("300% of the estimate" in note and "0.03" in note for note in result.notes)
    assert not nb.bias_test(sample, {}, ["x"], tolerance=3, tolerance_unit="absolute").notes
    with pytest.warns(NrbiasWarning, match="For 10%, write 0.1"):
        (row,) = nb.check(result, max_relative_bias=10).itertuples()
    assert row.passed
    assert "1000%" in row.detail
    assert nb.check(result, max_relative_bias=0.99)["detail"][0] == "x"


def test_codes_for_no_answer_are_pointed_out_in_tested_modelled_and_outcome_numbers():
    frame, row = people(600, lambda frame: 0.7), np.arange(600)
    frame["age"] = np.where(row < 12, -9, 18 + row % 60)
    frame["hours"] = np.where(row < 7, 95, row % 50)
    frame["pay"] = np.where(frame.r == 1, np.where(row % 20 == 0, 9999, 100 + row), -1)
    frame["change"] = row % 19 - 9
    frame["spent"] = np.where(frame.r == 1, row, -1)
    sample = sample_of(frame, value_labels={"hours": {95: "Don't know"}})
    result = nb.bias_test(sample, {"m": [nb.Propensity("hours")]}, ["age", "change"], outcomes=["pay", "spent"])
    notes = [note for note in result.notes if note.kind == "codes_among_numbers"]
    found = {note.parts["name"].names[0]: note.parts["cases"].count for note in notes}
    assert found == {"age": 12, "hours": 7, "pay": (frame.pay == 9999).sum()}


@pytest.mark.parametrize(
    ("levels", "is_evident"),
    [
        (["2 weeks", "1-5 months", "3 years"], False),
        (["1 year", "2 months", "3 days"], False),
        (["800", "2k", "5k"], False),
        (["500 g", "2 kg", "40 kg"], False),
        (["0", "1 year", "2-4 years", "5 or more years"], True),
        (["18-24", "25 to 64", "65 years and over"], True),
        (["1. Under 6 months", "2. A year", "3. Longer"], True),
        (["1 Poor", "2 Fair", "3 Good"], True),
        (["1st", "2nd", "4th"], True),
    ],
)
def test_labels_show_their_order_only_in_one_unit(levels, is_evident):
    data = Columns(pd.DataFrame({"v": levels}))
    if is_evident:
        assert ranks(data, "v", levels).tolist() == list(range(len(levels)))
    else:
        with pytest.raises(NrbiasError, match="do not show their order"):
            ranks(data, "v", levels)


@pytest.mark.parametrize(("asked", "shown"), [("median", "[0.5]"), ("Quartiles", "[0.25, 0.5, 0.75]")])
def test_a_quantile_asked_for_by_name_is_shown_its_settings(asked, shown):
    with pytest.raises(NrbiasError) as error:
        nb.bias_test(sample_of(people(50, tails)), {}, ["x"], statistic=asked)
    assert f'statistic = "quantile" and quantiles = {shown}' in str(error.value)


def test_doubt_that_is_only_in_a_distribution_is_said_to_be_there():
    """Half of the clusters lose both tails, which leaves every cluster's mean as it was."""
    cluster, x = np.divmod(np.arange(6 * 400), 400)
    lost = np.where(cluster % 2 == 0, np.abs(x - 199.5) > 150, (x % 4 == 1) | (x % 400 == cluster))
    frame = pd.DataFrame({"x": x, "psu": cluster, "w": 1.0, "r": (~lost).astype(int)})
    result = nb.bias_test(sample_of(frame, psu="psu"), {}, ["x"])
    assert result.conclusion["unadjusted"].undecided_in_distribution == ("x",)
    assert "x: largest gap in the distribution" in flat(result) and "Inconclusive" in flat(result)


@pytest.mark.parametrize(("by", "is_clear"), [("band", True), ("noise", False), ("x", True)])
def test_a_single_set_is_held_against_the_base_weights_and_is_not_called_best(by, is_clear):
    random = np.random.default_rng(0)
    x = random.integers(10, size=3000)
    frame = pd.DataFrame({"x": x, "band": x + random.normal(0, 3, 3000) > 5, "noise": random.random(3000) < 0.5})
    sample = nb.Sample(frame.assign(r=random.random(3000) < 0.3 + x / 20), status="r")
    choice = nb.bias_test(sample, {"mine": nb.Poststratify(by)}, "x").conclusion.choice
    assert ("clearly" in choice) == is_clear and "mine" in choice and "The best" not in choice
