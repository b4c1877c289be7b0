"""A quick seeded part of the studies in which the truth is known: `designs` and `stages`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app
from nrbias.simulation import designs, engine, stages


@pytest.fixture(scope="module")
def rates():
    """Each design under one weighting, in turn. The whole study crosses them."""
    settings = []
    for number, setting in enumerate(designs.designs()):
        name = list(setting.weights)[(number + 1) % 2]
        settings.append(replace(setting, weights={name: setting.weights[name]}))
    return designs.error_rates(engine.run(settings, 25, seed=0, jobs=1))


def test_the_planted_bias_is_twice_the_tolerance(rates):
    means = rates[rates["variable"] != "missing for nonrespondents"].groupby("variable").mean(numeric_only=True)
    assert list(means["tolerance_if_planted"]) == pytest.approx(list(-means["planted_bias"] / 2), rel=0.03)
    assert list(means["mean_bias_if_planted"]) == pytest.approx(list(means["planted_bias"]), rel=0.1)
    assert (means["mean_bias"].abs() < 0.1 * means["planted_bias"].abs()).all()


def test_no_design_gives_false_alarms(rates):
    means = rates[rates["variable"] != "missing for nonrespondents"].groupby("design").mean(numeric_only=True)
    assert len(means) == 6
    assert means["rejection_rate"].max() < 0.13
    assert 0.025 < means["rejection_rate"].mean() < 0.075
    assert means["variance_ratio"].between(0.7, 1.6).all()
    assert rates.groupby("variable")["false_alarm_rate"].mean().max() < 0.09
    assert (rates["failed"] == 0).all()


def test_no_design_gives_a_false_all_clear_and_true_ones_are_given(rates):
    assert rates["false_all_clear_rate"].max() <= 0.05
    plain = rates[rates["variable"] == "plain"]
    assert plain["all_clear_rate"].min() > 0.8
    assert plain["found_rate"].min() > 0.9


def test_a_rate_that_is_too_high_says_why(rates):
    rows = rates[(rates["variable"] == "missing for nonrespondents") & (rates["rejection_rate"] > 0.3)]
    assert len(rows) >= 5
    assert rows["why"].str.contains("not centred on zero").all()
    assert (rates["why"][rates["rejection_rate"] <= 0.1] == "").all()


def test_the_study_catches_the_rules_that_would_mislead():
    """R's convention raises false alarms, and 0.05 standard deviations without a cap clears a real bias."""
    take_all = designs.designs()[0]
    options = {"variables": ["skewed", "skewed, biased"], "response_variance": False, "tolerance": 0.05}
    setting = replace(take_all, weights={"classes": take_all.weights["classes"]}, options=options)
    (row,) = designs.error_rates(engine.run([setting], 50, seed=0, jobs=1)).itertuples()
    assert row.variance_ratio < 0.6
    assert "too small" in row.why
    assert row.false_all_clear_rate > 0.3


def test_the_test_holds_its_size_at_each_stage_and_overall():
    table = engine.run(stages.stages(), 20, seed=0, jobs=1)
    assert set(table["stage"]) == {"", "wave 1", "wave 2", "school", "student", "screener", "interview"}
    assert (table["samples"] == 20).all()
    assert (table["mean_bias"].abs() < 3.5 * np.sqrt(table["monte_carlo_variance"] / 20)).all()
    assert 0.02 < table["rejection_rate"].mean() < 0.09
    assert 0.8 < table["variance_ratio"].median() < 1.3


def test_one_set_s_failure_costs_the_others_no_sample():
    population = pd.DataFrame({"x": np.arange(400.0), "cell": np.arange(400) % 8})
    table = nb.simulate(population, {"cells": nb.Poststratify("cell")}, "x", response=0.6, n=20, samples=20)
    assert list(table["samples"] + table["failed"]) == [20, 20]
    assert table["failed"][0] == 0 < table["failed"][1]


def test_the_command_prints_the_error_rates(tmp_path):
    result = CliRunner().invoke(app, ["simulate", "designs", "--samples", "2", "--jobs", "1", "--out", str(tmp_path)])
    assert "false all-clears" in result.output
    table = pd.read_csv(tmp_path / "designs.csv")
    assert len(table.groupby(["design", "variable", "weight_set"])) == len(table) == 90
