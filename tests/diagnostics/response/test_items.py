"""Items of a file of respondents alone are analysed with no status and no benchmarks."""

import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame({"w": RANDOM.uniform(50, 150, 600), "age": RANDOM.integers(18, 90, 600)})
ANSWERED = RANDOM.random(600) < np.where(FRAME["age"] > 55, 0.35, 0.85)
FRAME["income"] = np.where(ANSWERED, 1000.0, np.nan)
RATE = np.average(ANSWERED, weights=FRAME["w"])
BIAS = np.average(FRAME["age"], weights=FRAME["w"] * ANSWERED) - np.average(FRAME["age"], weights=FRAME["w"])


def analysis_file(folder, extra=""):
    FRAME.to_csv(folder / "data.csv", index=False)
    text = 'sample = { data = "data.csv", weight = "w" }\nitem_response = { items = "income", variables = "age" }\n'
    (folder / "analysis.toml").write_text(text + extra)
    return folder / "analysis.toml"


def test_an_item_is_tested_as_a_status_would_be():
    sample = nb.Sample(FRAME, weight="w")
    assert nb.item_response_rates(sample, "income")["estimate"].item() == pytest.approx(RATE)
    found = nb.item_bias_test(sample, "income", "age")
    as_status = nb.bias_test(nb.Sample(FRAME.assign(r=ANSWERED), weight="w", status="r"), None, "age").table
    assert found[["bias", "se"]].iloc[0].tolist() == pytest.approx([BIAS, as_status["se"].item()])


def test_a_run_needs_no_benchmarks_and_clears_no_weights(tmp_path):
    ran = CliRunner().invoke(app, ["run", str(analysis_file(tmp_path)), "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0 and f"{RATE:.1%}" in ran.output and "bias remains" in ran.output
    results = nb.read_results(tmp_path / "out" / "results.json")
    assert results["tables"]["item_bias"]["bias"].item() == pytest.approx(BIAS)
    assert results["conclusion"]["sets"][0]["state"] == "not tested"
    nb.write_report(tmp_path / "out", tmp_path / "again", reports=["html"])
    assert f"{RATE:.1%}" in (tmp_path / "again" / "report.html").read_text(encoding="utf-8")
    shutil.copytree(tmp_path / "out", tmp_path / "later")
    with pytest.raises(nb.NrbiasError, match="No weights were tested"):
        nb.compare_rounds([tmp_path / "out", tmp_path / "later"])


def test_quality_rules_are_refused_where_no_weights_are_tested(tmp_path):
    with pytest.raises(nb.NrbiasError, match="only against benchmarks"):
        nb.run_analysis(analysis_file(tmp_path, "checks.no_bias_remains = true"))
