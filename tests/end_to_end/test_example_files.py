"""The example analysis files run on the public files as they are, and agree with data prepared by other means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.analysis.load import Loaded

from support.paths import EXAMPLES


def test_anes_gives_the_prepared_panel(shared):
    loaded, panel = Loaded(EXAMPLES / "anes.toml"), pd.read_csv(shared / "data" / "anes_panel.csv")
    frame = loaded.sample.frame
    assert frame["V160001_orig"].tolist() == panel["id"].tolist()
    assert_allclose(frame[["age", "feeling_2016", "feeling_2020"]], panel[["age", "feeling_2016", "feeling_2020"]])
    for stage, sample in loaded.sample.stages.items():
        assert sample.respondent.tolist() == (panel[stage] == 1).tolist()
    steps = {"cells": [nb.Poststratify(["mode", "region"], stage="post_2016")]}
    prepared = Loaded(shared / "cases" / "anes_panel.toml").sample
    ours, theirs = (nb.bias_test(sample, steps, ["age"]).table for sample in (loaded.sample, prepared))
    ours, theirs = (table[table["variable"] == "age"][["bias", "se"]] for table in (ours, theirs))
    assert_allclose(ours, theirs, rtol=1e-6)
    assert loaded.sample.data.value_labels["region"]["3"] == "3. South"
    assert "by_wave" in set(nb.bias_test(loaded.sample, loaded.weights, ["age"]).table["weight_set"])


def test_libraries_have_the_standard_error_of_r_s_survey(shared):
    """survey 4.1.1: svymean(~BRANLIB, svydesign(~PSU_ID + SSU_ID, strata = ~certain, fpc = ~f1 + f2, weights = ~w))."""
    loaded = Loaded(EXAMPLES / "libraries.toml")
    row = nb.bias_test(loaded.sample, loaded.weights, ["BRANLIB"], response_variance=False).table.iloc[0]
    assert (row["estimate_sample"], row["se_sample"]) == pytest.approx((0.975958021884, 0.244782528488), rel=1e-7)


def test_teachers_are_weighted_up_from_each_school_s_counts(shared):
    analysis = nb.run_analysis(EXAMPLES / "teachers.toml", diagnostics=False)
    schools = pd.read_csv(shared / "data" / "teachers_schools.csv")
    weight = np.where(schools["dist"] == "large", 245 / 23, 66 / 8)
    means = [np.average(schools["popteach"], weights=weight * schools[n]) for n in ("ssteach", "popteach")]
    table = analysis.result.table.set_index(["weight_set", "variable"]).sort_index()
    assert table.loc[("unadjusted", "popteach"), "bias"].item() == pytest.approx(means[0] - means[1])
    assert analysis.result.sample.response_rate == pytest.approx(
        weight @ schools["ssteach"] / (weight @ schools["popteach"])
    )
    assert analysis.result.sample.counts["nonrespondent"] == 444
