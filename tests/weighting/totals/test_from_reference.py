"""Control totals from a reference survey or a population table. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb


def people(size, step):
    """Without random numbers, so that R can be given the same cases."""
    at = np.arange(size)
    frame = pd.DataFrame({"sex": np.where(at * step % 7 < 3, "f", "m"), "region": at * step % 11 % 3 + 1})
    frame = frame.assign(age=20 + at * step * 13 % 53, w=50.0 + at * 17 % 23, psu=at % 20)
    return frame.assign(y=frame["age"] / 10 + (frame["sex"] == "f") * frame["region"] + at * 31 % 13)


FRAME, SURVEY = people(200, 3), people(260, 5)
SAMPLE = nb.Sample(FRAME, weight="w", psu="psu", categorical="region")
CELLS = SURVEY.groupby(["sex", "region", "age"], as_index=False)["w"].sum().rename(columns={"w": "people"})
# R's survey 4.1.1: svymean(~y) and its SE on as.svrepdesign(design, "JK1", mse = TRUE), after rake, postStratify and
# calibrate to xtabs(w ~ ..., SURVEY) or colSums(model.matrix(formula, SURVEY) * w).
STEPS = {
    "rake": (nb.Rake, "by", ["sex", "region"], [11.3795123708, 0.111274143704]),
    "poststratify": (nb.Poststratify, "by", ["sex", "region"], [11.3858545312, 0.103165479492]),
    "calibrate": (nb.Calibrate, "formula", "sex * log(age) + region", [11.4092362807, 0.101143375265]),
}


def estimate(result):
    return result.estimates("y")[["estimate", "se"]].iloc[-1]


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("is_survey", [False, True])
def test_agreement_with_r(name, is_survey):
    kind, _, variables, expected = STEPS[name]
    source = nb.Sample(SURVEY, weight="w") if is_survey else CELLS
    result = nb.bias_test(SAMPLE, [kind(variables, source)], variance="jackknife")
    assert_allclose(estimate(result), expected, rtol=1e-8)
    assert ("sampling error is not counted" if is_survey else "taken as exact") in " ".join(result.notes)


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("totals", ['"cells.csv"', '{ data = "survey.csv", weight = "w" }', '"benchmarks"'])
def test_the_analysis_file(tmp_path, name, totals):
    for file, table in {"data": FRAME, "survey": SURVEY, "cells": CELLS.rename(columns={"people": "Count"})}.items():
        table.to_csv(tmp_path / f"{file}.csv", index=False)
    _, key, variables, expected = STEPS[name]
    (tmp_path / "a.toml").write_text(
        f"""
        sample = {{ data = "data.csv", weight = "w", psu = "psu", categorical = "region" }}
        test = {{ outcomes = "y", variance = "jackknife" }}
        weights.final = [{{ step = "{name}", {key} = {variables!r}, totals = {totals} }}]
        benchmarks = {{ data = "survey.csv", weight = "w" }}
        """
    )
    assert_allclose(estimate(nb.run_analysis(tmp_path / "a.toml", diagnostics=False).result), expected, rtol=1e-8)


@pytest.mark.parametrize("name", STEPS)
def test_other_codes_are_matched_by_label(name):
    kind, _, variables, expected = STEPS[name]
    sample = nb.Sample(FRAME, weight="w", categorical="region", value_labels={"region": {1: "N", 2: "S", 3: "W"}})
    recoded = SURVEY.assign(region=4 - SURVEY["region"])
    survey = nb.Sample(recoded, weight="w", value_labels={"region": {3: "N", 2: "S", 1: "W"}})
    assert estimate(nb.bias_test(sample, [kind(variables, survey)]))["estimate"] == pytest.approx(expected[0])


def test_missing_values_in_the_survey_are_spread_over_the_rest():
    gaps = SURVEY.assign(sex=SURVEY["sex"].mask(SURVEY.index < 30), age=SURVEY["age"].mask(SURVEY.index > 240))
    weights = nb.bias_test(SAMPLE, [nb.Calibrate("sex + age", nb.Sample(gaps, weight="w"))]).weights.iloc[:, -1]
    found = [weights.sum(), np.average(FRAME["sex"] == "f", weights=weights), np.average(FRAME["age"], weights=weights)]
    by_sex, by_age = SURVEY[30:], SURVEY[:241]
    means = np.average(by_sex["sex"] == "f", weights=by_sex["w"]), np.average(by_age["age"], weights=by_age["w"])
    assert_allclose(found, [SURVEY["w"].sum(), *means])


@pytest.mark.parametrize("name", STEPS)
def test_a_variable_can_be_left_out_and_a_set_improved(name):
    kind, _, variables, _ = STEPS[name]
    sample = nb.Sample(FRAME.assign(r=FRAME.index % 9 > 1), status="r", weight="w", categorical="region")
    sets = {"final": [kind(variables, CELLS)]}
    assert nb.bias_test(sample, sets, ["sex", "region"]).leave_one_out()["bias"].notna().all()
    assert nb.suggest(sample, sets, ["psu", "y"]).steps


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (nb.Rake("sex", SURVEY[["sex", "w"]]), r"Sample\(table, weight"),
        (nb.Rake("sex", CELLS.assign(year=2020)), "Call the column of counts"),
        (nb.Rake("region", CELLS[CELLS["region"] < 3]), "region=3"),
        (nb.Calibrate("poly(age, 2)", CELLS), "sample's own values"),
    ],
)
def test_what_cannot_give_totals_is_refused(step, message):
    with pytest.raises(nb.NrbiasError, match=message):
        estimate(nb.bias_test(SAMPLE, [step]))
