"""A quick seeded part of the studies in which the truth is known: `designs` and `stages`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app
from nrbias.simulation import api, designs, engine, stages


def setting(design, rate, weight_set):
    (found,) = (each for each in designs.designs() if each.labels == {"design": design, "response_rate": rate})
    return replace(found, weights={weight_set: found.weights[weight_set]})


@pytest.fixture(scope="module")
def rates():
    """Each design at one response rate and under one weighting. The whole study crosses them."""
    chosen = [
        ("take-all", 0.7, "raking to totals"),
        ("census", 0.95, "classes"),
        ("two stages", 0.7, "classes"),
        ("lonely PSUs", 0.05, "classes"),
        ("replicates", 0.2, "classes"),
    ]
    return designs.error_rates(engine.run([setting(*each) for each in chosen], 16, seed=0, jobs=1))


def test_each_setting_has_its_response_rate():
    for each in designs.designs()[:4]:
        sample = each.draw(np.random.default_rng(0))
        assert sample.respondent.mean() == pytest.approx(each.labels["response_rate"], abs=0.015)


def test_the_planted_bias_is_twice_the_tolerance(rates):
    rates = rates[(rates["variable"] != "missing for nonrespondents") & (rates["response_rate"] > 0.5)]
    means = rates.groupby("variable").mean(numeric_only=True)
    assert list(means["tolerance_if_planted"]) == pytest.approx(list(-means["planted_bias"] / 2), rel=0.05)
    assert list(means["mean_bias_if_planted"]) == pytest.approx(list(means["planted_bias"]), rel=0.15)
    assert (means["mean_bias"].abs() < 0.1 * means["planted_bias"].abs()).all()


def test_the_score_test_holds_its_size_where_the_t_test_does_not(rates):
    complete = rates[~rates["variable"].str.contains("missing")]
    assert (complete["samples"] == 4 * 16).all()
    assert 0.025 < complete["score_rejection_rate"].mean() < 0.065
    assert complete["strict_score_rejection_rate"].mean() < 0.012
    hard = complete[(complete["variable"] != "plain") & complete["response_rate"].isin([0.05, 0.95])]
    assert hard["score_rejection_rate"].mean() < 0.07 < hard["rejection_rate"].mean()
    assert rates.groupby("variable")["false_alarm_rate"].mean().max() < 0.09


def test_no_design_gives_a_false_all_clear_and_true_ones_are_given(rates):
    assert rates["false_all_clear_rate"].mean() <= 0.01
    plain = rates[(rates["variable"] == "plain") & (rates["response_rate"] > 0.5)]
    assert plain["all_clear_rate"].min() > 0.8
    assert plain[["power", "found_rate"]].min(axis=None) > 0.9


def test_a_size_that_is_too_high_says_why(rates):
    is_too_high = rates[["score_rejection_rate", "false_alarm_rate", "false_all_clear_rate"]].max(axis=1) > 0.065
    assert list(rates["why"] != "") == list(is_too_high)
    rows = rates[(rates["variable"] == "missing for nonrespondents") & (rates["score_rejection_rate"] > 0.5)]
    assert len(rows) >= 2 and rows["why"].str.contains("not centred on zero").all()


def test_the_study_catches_the_rules_that_would_mislead():
    """R's convention raises false alarms, and 0.05 standard deviations without a cap clears a real bias."""
    variables = ["skewed", "skewed 2", "skewed 3", "skewed 4", "skewed, biased"]
    options = {"variables": variables, "response_variance": False, "tolerance": 0.05}
    misleading = replace(setting("take-all", 0.7, "classes"), options=options | {"verdict_test": "t"})
    (row,) = designs.error_rates(engine.run([misleading], 50, seed=0, jobs=1)).itertuples()
    assert row.variance_ratio < 0.75
    assert "too small" in row.why
    assert row.false_all_clear_rate > 0.3


def test_the_test_holds_its_size_at_each_stage_and_overall():
    table = engine.run(stages.stages(), 20, seed=0, jobs=1)
    assert set(table["stage"]) == {"", "wave 1", "wave 2", "school", "student", "screener", "interview"}
    assert (table["samples"] == 20).all()
    assert (table["mean_bias"].abs() < 3.5 * np.sqrt(table["monte_carlo_variance"] / 20)).all()
    assert 0.02 < table["score_rejection_rate"].mean() < 0.09
    assert 0.8 < table["variance_ratio"].median() < 1.3


def test_one_set_s_failure_costs_the_others_no_sample():
    population = pd.DataFrame({"x": np.arange(400.0), "cell": np.arange(400) % 8})
    table = nb.simulate(population, {"cells": nb.Poststratify("cell")}, "x", response=0.6, n=20, samples=20)
    assert list(table["samples"] + table["failed"]) == [20, 20]
    assert table["failed"][0] == 0 < table["failed"][1]


def test_the_command_prints_the_error_rates(tmp_path, monkeypatch):
    monkeypatch.setitem(api.STUDIES, "designs", (lambda: designs.designs()[:2], 50))
    result = CliRunner().invoke(app, ["simulate", "designs", "--samples", "2", "--jobs", "1", "--out", str(tmp_path)])
    assert "power" in result.output
    table = pd.read_csv(tmp_path / "designs.csv")
    assert len(table.groupby(["response_rate", "variable", "weight_set"])) == len(table) == 30


def test_the_ratio_and_the_contrast_have_the_bias_that_was_planted():
    (census,) = (each for each in designs.ratios() if each.labels == {"design": "census", "response_rate": 0.95})
    quick = replace(census, weights={"classes": census.weights["classes"]})
    table = designs.error_rates(engine.run([quick], 6, seed=0, jobs=1))
    assert table["variable"].tolist() == ["ratio", "contrast"]
    assert table["mean_bias_if_planted"].tolist() == pytest.approx(table["planted_bias"].tolist(), rel=0.25)
    assert (table["mean_bias"].abs() < table["planted_bias"].abs() / 10).all()
    assert (table["power"] == 1).all() and not table["false_all_clear_rate"].any()
