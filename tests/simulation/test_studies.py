"""A small seeded subset of the studies, and the simulation tool."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app
from nrbias.simulation import beyond_paper, engine, lohr

POPULATION = nb.demo_survey(complete=True)[["stratum", "region", "tenure", "age", "rooms", "propensity"]]


def run(settings, samples, sets=(), options=None, **labels):
    """One setting, with only the weight sets and options that a test reads."""
    (setting,) = (each for each in settings if labels.items() <= each.labels.items())
    weights = {name: setting.weights[name] for name in sets or setting.weights}
    setting = replace(setting, weights=weights, options={**setting.options, **(options or {})})
    return engine.run([setting], samples, seed=0, jobs=1)


def assert_nominal(table):
    """Within about three Monte Carlo standard errors."""
    assert len(table) >= 4
    assert ((table["variance_ratio"] - 1).abs() < 3.5 * np.sqrt(2 / table["samples"])).all()
    assert ((table["rejection_rate"] - 0.05).abs() < 3 * np.sqrt(0.05 * 0.95 / table["samples"])).all()
    assert table["rejection_rate"].mean() > 0.015


def test_the_design_has_the_paper_s_settings():
    counts = [
        sum(len(each.weights) * len(each.options["variables"]) for each in study())
        for study in (lohr.poststratification, lohr.propensity)
    ]
    assert (*counts, len(lohr.clustered())) == (162, 34, 12)


@pytest.mark.usefixtures("no_score_test")
def test_poststratification_has_its_size_and_power():
    options = {"variance": ["linearization", "jackknife", "higher-order"]}
    table = run(lohr.poststratification(), 200, options=options, n=1000, proportions="P1", rates="R1")
    assert_nominal(table[table["theta"] == 0])
    assert table.query("weight_set == '1' and variable == 'M2'")["rejection_rate"].min() == 1


@pytest.mark.usefixtures("no_score_test")
def test_under_full_response_linearization_doubles_the_second_order_term():
    options = {"variables": ["M1"], "variance": ["linearization", "second-order"]}
    table = run(lohr.poststratification(), 200, ["6"], options, n=300, proportions="P1", rates="R3")
    ratios = table.query("weight_set == '6' and variable == 'M1'").set_index("variance")["variance_ratio"]
    assert ratios["second-order"] == pytest.approx(1, abs=0.3)
    assert ratios["linearization"] == pytest.approx(2 * ratios["second-order"], rel=0.15)


@pytest.mark.usefixtures("no_score_test")
def test_raking_and_calibration_in_a_clustered_sample():
    assert_nominal(run(beyond_paper.methods(), 150, response="margins"))


def simulate(**options):
    design = {"response": {"Intercept": 1.5, "tenure[Owns]": -1.2}, "n": 150, "strata": "region", "samples": 120}
    sets = {"cells": nb.Poststratify("tenure")}
    return nb.simulate(POPULATION, sets, "rooms", **(design | options))


def test_a_user_s_population_and_any_number_of_workers():
    table = simulate(jobs=1)
    p = 1 / (1 + np.exp(-1.5 + 1.2 * (POPULATION["tenure"] == "Owns")))
    assert list(table["theta"]) == pytest.approx(
        [np.average(POPULATION["rooms"], weights=p) - POPULATION["rooms"].mean(), 0]
    )
    assert table["rejection_rate"][1] < 0.1 < 0.4 < table["rejection_rate"][0]
    pd.testing.assert_frame_equal(simulate(jobs=2), table, check_exact=True)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(simulate(jobs=-1), table, check_exact=True)


def test_the_true_bias_is_left_open_where_it_depends_on_the_size_of_weights():
    sets = {unit: [nb.Poststratify("tenure"), nb.Trim(1.6, unit=unit)] for unit in ("median", "factor")}
    table = nb.simulate(POPULATION, sets, "rooms", response="propensity", n=500, samples=2)
    assert list(table["theta"].isna()) == [False, True, False]


@pytest.mark.usefixtures("no_score_test")
def test_two_stage_draws_are_unbiased_and_failures_are_counted():
    table = simulate(psu="stratum", n_psu=6, n=25, response="propensity")
    assert (abs(table["mean_bias"] - table["theta"]) < 3.5 * np.sqrt(table["monte_carlo_variance"] / 120)).all()
    small = simulate(n=2, response=0.6).iloc[1]
    assert small["failed"] > 0
    assert small["failed"] + small["samples"] == 120
    assert "no respondents" in small["first_error"]


def test_the_command_writes_a_study_s_figures_and_runs_a_user_s_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    POPULATION.to_csv("population.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        '[population]\ndata = "population.csv"\n[design]\nn = 200\nresponse = "propensity"\n[test]\nvariables = "age"\n'
    )
    for study in ("propensity", "plan.toml"):
        assert (
            CliRunner().invoke(app, ["simulate", study, "--samples", "3", "--jobs", "1", "--out", "out"]).exit_code == 0
        )
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"propensity.csv", "figure-4.4.png", "figure-4.5.png", "simulation.csv"}
