"""Missing values, crossed margins, rounded shares, totals of size, and a step without some columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.notes import Note
from nrbias.variance.by_name import make_estimator
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.step import without

from support.synthetic import rows, sample, survey

FRAME = survey(3).assign(staff=lambda frame: np.round(np.exp(frame["x"] + 2)))
RESPONDED = FRAME["status"] == "R"
GAPPY = FRAME.assign(region=FRAME["region"].mask(FRAME.index % 17 == 0), x=FRAME["x"].mask(FRAME.index % 23 == 0))
ASKED = FRAME.assign(region=FRAME["region"].where(RESPONDED))
SEX, REGION = {"f": 14000, "m": 13000}, {"east": 7000, "north": 9000, "west": 11000}
CROSSED = {"f:east": 4000, "f:north": 4500, "f:west": 5500, "m:east": 3000, "m:north": 4500, "m:west": 5500}
GRADE = {"a": 7000, "b": 6000, "c": 6000, "d": 8000}


def chain(frame, *steps, **options):
    fitted = Chain(sample(frame, **options), steps)
    assert all(isinstance(note, Note) for fit in fitted.fits for note in fit.notes)
    return fitted


def totals(frame, weights, by):
    return pd.Series(weights).groupby([frame[name] for name in by]).sum()


def says(fitted, text):
    return any(text in note for note in fitted.notes)


def outcome(frame, step, **options):
    table = nb.bias_test(sample(frame), step, "y", variance=["linearization", "jackknife"], **options).table
    return rows(table)[["bias", "se"]]


OWN = [
    nb.Poststratify(["region"]),
    nb.Rake(["sex", "region"]),
    nb.Propensity("sex + region"),
    nb.PropensityClasses("y + region", 3),
    nb.Calibrate("sex + region", method="raking"),
    nb.Trim(upper=55, by="region"),
]


@pytest.mark.parametrize("step", OWN, ids=lambda step: type(step).__name__)
def test_a_missing_category_is_a_level_of_its_own(step):
    assert_allclose(outcome(GAPPY, step), outcome(GAPPY.fillna({"region": "unknown"}), step), rtol=1e-7)
    assert says(chain(GAPPY, step), "region")


@pytest.mark.parametrize("step", OWN[:5], ids=lambda step: type(step).__name__)
@pytest.mark.parametrize("respondents", [0, 1])
def test_a_missing_level_that_cannot_stand_joins_the_largest(step, respondents):
    lost = [*FRAME.index[FRAME["status"] == "N"][::30], *FRAME.index[RESPONDED][:respondents]]
    frame = FRAME.assign(region=FRAME["region"].mask(FRAME.index.isin(lost)))
    assert_allclose(outcome(frame, step), outcome(frame.fillna({"region": "west"}), step), rtol=1e-7)
    assert says(chain(frame, step), "merged") or says(chain(frame, step), "west")


@pytest.mark.parametrize("step", OWN, ids=lambda step: type(step).__name__)
def test_five_missing_values_do_not_stop_a_bootstrap(step):
    lost = [*FRAME.index[FRAME["status"] == "N"][::70][:3], *FRAME.index[RESPONDED][::200][:2]]
    frame = FRAME.assign(region=FRAME["region"].mask(FRAME.index.isin(lost)))
    table = nb.bias_test(sample(frame), step, "y", variance=["bootstrap", "linearization"], replicates=60).table
    bootstrap, linearized = rows(table)["se"]
    assert bootstrap == pytest.approx(linearized, rel=0.4)


@pytest.mark.parametrize("step", OWN[:5], ids=lambda step: type(step).__name__)
def test_a_column_that_no_nonrespondent_has_needs_totals(step):
    with pytest.raises(nb.NrbiasError, match="'region' is missing for every nonrespondent"):
        chain(ASKED, step)


KNOWN = [
    nb.Poststratify("region", REGION),
    nb.Rake(["sex", "region"], {"sex": SEX, "region": REGION}),
    nb.Calibrate("sex + region", {"sex": SEX, "region": REGION}, "raking"),
]


@pytest.mark.parametrize("step", KNOWN, ids=lambda step: type(step).__name__)
def test_known_totals_need_respondents_only(step):
    assert_allclose(outcome(ASKED, step), outcome(FRAME, step), rtol=1e-9)
    with pytest.raises(nb.NrbiasError, match=r"compare_to='poststratified'.*'region' is missing for all"):
        outcome(ASKED, step, compare_to="poststratified")


@pytest.mark.parametrize("step", KNOWN, ids=lambda step: type(step).__name__)
def test_respondents_whom_known_totals_cannot_place_keep_their_share(step):
    fitted, incoming = chain(GAPPY, step), GAPPY["w"] * RESPONDED
    share = incoming[GAPPY["region"].isna()].sum() / incoming.sum()
    assert fitted.weights.sum() == pytest.approx(27000)
    assert_allclose(totals(GAPPY, fitted.weights, ["region"]), np.array(list(REGION.values())) * (1 - share))
    assert says(fitted, "whom the known totals cannot place")


@pytest.mark.parametrize("kind", [nb.Rake, nb.Calibrate])
@pytest.mark.parametrize("level", ["(missing)", ""])
def test_a_total_for_the_missing_level_is_met(kind, level):
    fitted = chain(GAPPY, kind("region", {"region": REGION | {level: 500}}))
    assert fitted.weights[GAPPY["region"].isna()].sum() == pytest.approx(500)


def test_a_number_with_missing_values_gets_its_known_mean():
    weights, known = chain(GAPPY, nb.Calibrate("x + sex", {"x": 2700, "sex": SEX})).weights, GAPPY["x"].notna()
    assert np.average(GAPPY["x"][known], weights=weights[known]) == pytest.approx(0.1)
    assert weights.sum() == pytest.approx(27000)


NESTED = {"f": {"east": 4000, "north": 4500, "west": 5500}, "m": {"east": 3000, "north": 4500, "west": 5500}}
REVERSED = {":".join(cell.split(":")[::-1]): total for cell, total in CROSSED.items()}


@pytest.mark.parametrize(
    "step",
    [
        nb.Rake(["sex:region", "grade"], {"sex:region": CROSSED, "grade": GRADE}),
        nb.Rake([["sex", "region"], "grade"], {("sex", "region"): NESTED, "grade": GRADE}),
        nb.Rake(["sex:region", "grade", "sex"], {"region:sex": REVERSED, "grade": GRADE}),
        nb.Calibrate("sex:region + grade", {"sex:region": CROSSED, "grade": GRADE}, "raking"),
        nb.Calibrate("sex * region + grade", {"sex:region": CROSSED, "grade": GRADE, "sex": SEX}, "raking"),
    ],
)
def test_a_crossed_margin_is_a_ready_made_column(step):
    ready = FRAME.assign(cell=FRAME["sex"] + ":" + FRAME["region"])
    assert_allclose(outcome(FRAME, step), outcome(ready, nb.Rake(["cell", "grade"], {"cell": CROSSED, "grade": GRADE})))


def test_a_column_whose_name_has_a_colon_is_one_margin():
    frame = FRAME.rename(columns={"region": "q1:region"})
    assert_allclose(chain(frame, nb.Rake("q1:region", {"q1:region": REGION})).weights, chain(FRAME, KNOWN[0]).weights)


@pytest.mark.parametrize("each", [0.33, 0.34, 33, 33.3])
@pytest.mark.parametrize("kind", ["cells", "rake", "calibrate"])
def test_rounded_shares_and_percentages_are_rescaled(kind, each):
    thirds = dict.fromkeys(REGION, each)
    margins = {"region": thirds, "sex": {"f": 51, "m": 49}}
    steps = {
        "cells": nb.Poststratify("region", thirds),
        "rake": nb.Rake(["sex", "region"], margins),
        "calibrate": nb.Calibrate("sex + region", margins),
    }
    fitted = chain(FRAME, steps[kind])
    assert_allclose(totals(FRAME, fitted.weights, ["region"]), FRAME["w"][FRAME["status"] != "I"].sum() / 3)
    assert says(fitted, "rescaled")


def test_shares_beside_counts_take_their_sum():
    weights = chain(FRAME, nb.Rake(["sex", "region"], {"sex": {"f": 0.6, "m": 0.4}, "region": REGION})).weights
    assert_allclose(totals(FRAME, weights, ["sex"]), [16200, 10800])


def test_shares_that_lack_much_of_the_whole_are_refused():
    with pytest.raises(nb.NrbiasError, match=r"like shares, but add up to 0.9"):
        chain(FRAME, nb.Rake("region", {"region": dict.fromkeys(REGION, 0.3)}))


SIZED = [
    nb.Poststratify(["sex", "region"], size=True),
    nb.Rake(["sex", "region"], size=True),
    nb.Rake(["sex", "region"], {"sex": {"f": 0.5, "m": 0.5}, "region": dict.fromkeys(REGION, 1 / 3)}, size=True),
]


@pytest.mark.parametrize("step", SIZED[:2])
def test_size_totals_are_preserved(step):
    frame = FRAME.assign(staff=FRAME["staff"] * (FRAME.index % 9 > 0))
    weights = chain(frame, step, size="staff").weights
    for name in ("sex", "region"):
        expected = totals(frame, frame["w"] * frame["staff"] * (frame["status"] != "I"), [name])
        assert_allclose(totals(frame, weights * frame["staff"], [name]), expected)
    assert (weights[RESPONDED] > frame["w"][RESPONDED]).all()


def test_size_needs_the_sample_s_column():
    with pytest.raises(nb.NrbiasError, match="the sample's `size`, and it has none"):
        chain(FRAME, SIZED[0])


SHARES = {"sex": {"f": 51, "m": 49}, "region": dict.fromkeys(REGION, 0.33)}


@pytest.mark.parametrize(
    "step",
    [
        *SIZED,
        *KNOWN,
        nb.PropensityClasses("sex", 2, size=True),
        nb.Poststratify("region", SHARES["region"]),
        nb.Rake(["sex", "region"], SHARES),
        nb.Rake(["sex:region", "grade"]),
        nb.Calibrate("sex + region", SHARES),
        nb.Calibrate("x + sex", {"x": 2700, "sex": SEX}),
        nb.Propensity("x + region"),
    ],
)
def test_derivatives_and_refits_agree_with_fitting_afresh(step):
    steps, data, y = [nb.Poststratify("grade"), step], sample(GAPPY, size="staff"), GAPPY["y"].to_numpy()

    def total(weights):
        return Chain(sample(GAPPY.assign(w=weights), size="staff"), steps).weights @ y

    data = data.with_options(response_variance=False)
    found = make_estimator(data, "linearization").totals(Chain(data, steps), [Measure(y)]).draws[0]
    change = 1e-4 * (data.design.psu == 9)
    slope = (total(data.weights * (1 + change)) - total(data.weights * (1 - change))) / 2e-4
    assert found[9] == pytest.approx(slope, abs=1e-5 * found.std())
    jackknife = make_estimator(data, "jackknife")
    replicate = jackknife.totals(Chain(data, steps), [Measure(y)]).draws[0, 4]
    assert replicate == pytest.approx(total(jackknife.parts[0].method.base_weights(np.array([4]))[0]), rel=1e-8)


@pytest.mark.parametrize(
    ("step", "names", "expected"),
    [
        (nb.Poststratify(["sex", "region"], CROSSED), ["region"], nb.Poststratify("sex", SEX)),
        (nb.Poststratify("sex", SEX), ["SEX"], nb.Poststratify([], 27000)),
        (nb.Poststratify("sex", {"f": 51, "m": 49}), ["sex"], nb.Poststratify([])),
        (nb.Rake("sex:region", {"sex:region": CROSSED}), ["sex"], nb.Poststratify("region", REGION)),
        (nb.Rake("sex", {"sex": SEX}), ["sex"], nb.Poststratify([], 27000)),
        (nb.Rake(["sex:region", "sex", "grade"]), ["region"], nb.Rake(["sex", "grade"])),
        (nb.Calibrate("sex:region", {"sex:region": CROSSED}), ["sex", "region"], nb.Poststratify([], 27000)),
        (nb.Calibrate("sex * region", {"sex:region": CROSSED}), ["region"], nb.Poststratify("sex", SEX)),
        (nb.Calibrate("x + sex", {"x": 0, "sex": SEX}), ["x"], nb.Poststratify("sex", SEX)),
        (nb.Propensity("x * sex + I(x**2)"), ["x"], nb.Poststratify("sex")),
        (nb.PropensityClasses("x"), ["x"], nb.Poststratify([])),
        (nb.Trim(55, by="sex"), ["sex"], nb.Trim(55)),
    ],
)
def test_a_step_without_some_columns(step, names, expected):
    reduced = without(step, names)
    assert not {name.lower() for name in names} & set(reduced.variables)
    assert_allclose(chain(FRAME, reduced).weights, chain(FRAME, expected).weights)


def test_steps_that_cannot_do_without_a_column():
    supplied = nb.Supplied("final", fitted_on="sex")
    assert without(supplied, ["x"]) is supplied
    assert without(nb.Cutoff("calls", 3), ["calls"]) is None
    for step in (supplied, nb.KMR("x", "sex")):
        with pytest.raises(nb.NrbiasError, match="without sex"):
            without(step, ["sex"])


def test_calibration_to_shares_has_one_standard_error_on_small_and_large_samples(monkeypatch):
    """The total of a share's target moves with every case's base weight, also where those are added up by PSU."""
    steps = [nb.Propensity("x"), nb.Calibrate("sex + region", SHARES)]
    expected = outcome(FRAME, steps, statistic="total")
    monkeypatch.setattr("nrbias.cores.MANY_ROWS", 10)
    assert_allclose(outcome(FRAME, steps, statistic="total"), expected)


def test_round_off_does_not_move_the_p_value_of_a_margin_that_the_last_step_meets():
    steps = [nb.Eligibility("region"), nb.Propensity("x"), nb.Trim(2.2, unit="factor"), nb.Rake(["sex", "grade"])]
    first, second = (
        rows(nb.bias_test(sample(GAPPY.assign(w=GAPPY["w"] * scale)), steps, "grade").table)["p_score"]
        for scale in (1, 1 + 1e-13)
    )
    assert first.notna().all()
    assert_allclose(first, second, rtol=1e-7)
