"""results.json is all that a report needs, and a run's files never mislead."""

import json
import os
import subprocess
import sys
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.analysis.weight_files import file_stems
from nrbias.cli import app
from nrbias.notes import Note
from nrbias.record.earlier_releases import with_later_columns

from support.synthetic import sample, survey

FRAME = survey()
SETS = {"cells": nb.Poststratify("sex"), "chain": [nb.Propensity("x"), nb.Rake(["sex", "region"])]}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    own = sample(labels={"y": "Years"})
    result = nb.bias_test(own, SETS, ["y", "grade"], outcomes="income", by="sex", alternative="less")
    sections = {"level_of_effort": {"by": "calls"}, "checks": {"all_negligible": True}, "report": {"survey": "Wave 1"}}
    analysis, folder = nb.analyze(result, **sections), tmp_path_factory.mktemp("run")
    analysis.write(folder)
    return analysis, folder


def test_results_json_is_strict_json_that_holds_every_table_exactly(run):
    analysis, folder = run
    json.loads((folder / "results.json").read_bytes(), parse_constant=pytest.fail)
    stored = nb.read_results(folder / "results.json")
    assert {"versions", "inputs", "analysis", "test", "weight_sets", "counts"} < set(stored)
    assert (stored["format_version"], stored["warnings"]) == (2, analysis.warnings)
    assert np.isinf(stored["tables"]["bias_tests"]["ci_lower"]).any()
    assert list(stored["tables"]) == list(analysis.tables)
    for name, table in analysis.tables.items():
        expected = table.reset_index(drop=True)
        pd.testing.assert_frame_equal(stored["tables"][name], expected, check_dtype=False, check_exact=True, obj=name)
    assert isinstance(stored["tables"]["checks"]["detail"][0], Note)


def test_the_reports_come_again_byte_for_byte_from_results_json_alone(run, tmp_path):
    (tmp_path / "results.json").write_bytes((run[1] / "results.json").read_bytes())
    assert report(tmp_path / "results.json").exit_code == 0  # although a rule failed in the run
    assert not run[0].passed
    again = contents(tmp_path)
    assert len(again) == 4 and again.items() < contents(run[1]).items()


def test_flags_win_over_a_settings_file_and_that_over_the_run(run, tmp_path):
    template = docx.Document()
    template.sections[0].header.paragraphs[0].text = "Bureau of Surveys"
    template.save(tmp_path / "house.docx")
    (tmp_path / "new.toml").write_text(
        '[report]\ntitle = "From the file"\nmin_cell = 3\ndate = 2024-03-01\ntemplate = "house.docx"\n'
        'weight_set_titles = { chain = "Final weights" }'
    )
    options = ["--settings", tmp_path / "new.toml", "--min-cell", 50, "--author", "Methods Unit", "--format", "docx"]
    assert report(run[1], "--out", tmp_path / "out", *options).exit_code == 0
    word = docx.Document(tmp_path / "out" / "report.docx")
    text = "\n".join(paragraph.text for paragraph in word.paragraphs)
    for expected in ("From the file", "Wave 1", "Methods Unit", "2024-03-01", "fewer than 50", "“Final weights”"):
        assert expected in text
    assert "“chain”" not in text and word.sections[0].header.paragraphs[0].text == "Bureau of Surveys"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("[report]\nmin_cel = 3", "Did you mean 'min_cell'?"),
        ("[report]\nmin_cell = -1", "greater than or equal to 0"),
        ("title = 'x'", "has no [report] section"),
        ("[report]\ntemplate = 'absent.docx'", "absent.docx does not exist"),
        ("[report.weight_set_titles]\nchian = 'x'", "Did you mean 'chain'?"),
    ],
)
def test_bad_report_settings_get_a_message_and_change_nothing(run, tmp_path, settings, message):
    before = contents(run[1])
    (tmp_path / "new.toml").write_text(settings)
    result = report(run[1], "--settings", tmp_path / "new.toml")
    assert (result.exit_code, contents(run[1])) == (2, before)
    assert message in result.stderr


def small_analysis(weights=None, **output):
    result = nb.bias_test(sample(), weights or {"cells": nb.Poststratify("sex")}, "y")
    return nb.analyze(result, output={"reports": []} | output)


@pytest.mark.parametrize("failing", ["results.json", "weights.csv"])
def test_a_file_that_cannot_be_replaced_rolls_the_others_back(tmp_path, monkeypatch, failing):
    small_analysis(reports=["xlsx"]).write(tmp_path)
    before, replace = contents(tmp_path), Path.replace

    def locked(source, target):
        if target == tmp_path / failing and source.read_bytes() != before[failing]:
            raise PermissionError(13, "Permission denied", str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(nb.NrbiasError, match=failing):
        small_analysis({"other": nb.Poststratify("region")}).write(tmp_path)
    assert contents(tmp_path) == before


def test_a_rerun_sets_aside_the_reports_and_replicates_that_it_does_not_write(tmp_path):
    small_analysis(reports=["xlsx"], replicate_weights="cells").write(tmp_path)
    with pytest.warns(nb.NrbiasWarning, match="replicate_scales.csv, replicate_weights_cells.csv, tables.xlsx"):
        small_analysis({"other": nb.Poststratify("region")}).write(tmp_path)
    assert set(contents(tmp_path)) == {"bias_tests.csv", "results.json", "weights.csv"}
    assert len(contents(tmp_path / "earlier-run")) == 3


def test_each_set_has_files_of_its_own(tmp_path):
    weights = {"a.b": nb.Poststratify("grade"), "set1": nb.Poststratify("sex"), "SET1": nb.Poststratify("region")}
    analysis = small_analysis(weights, replicate_weights=list(weights))
    written = [path.name.casefold() for path in analysis.write(tmp_path)]
    assert len(set(written)) == len(written) == 10
    for name, file in nb.read_results(tmp_path / "results.json")["replicate_files"].items():
        np.testing.assert_allclose(pd.read_csv(tmp_path / file)["weight"], analysis.result.weights[name])
    assert file_stems(["final", "v1.2", "x" * 300, "Straße", "STRASSE"]) == {
        "final": "final", "v1.2": "set2", "x" * 300: "set3", "Straße": "Straße", "STRASSE": "set5",
    }  # fmt: skip


def test_the_default_response_model_keeps_a_variable_with_missing_values():
    frame = FRAME.assign(x=FRAME["x"].mask(FRAME.index % 140 == 0), grade=FRAME["grade"].mask(FRAME.index % 9 == 0))
    frame["late"] = frame["y"].where((frame["status"] == "R") | (frame.index % 20 == 0))
    analysis = nb.analyze(nb.bias_test(sample(frame), None, ["x", "grade", "late"]))
    assert set(analysis.tables["response_model"]["covariate"]) == {"", "x", "grade"}
    assert any("model leaves out late" in note for note in analysis.warnings)


def test_a_report_of_many_levels_is_bounded_and_says_where_the_rest_is(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"area": rng.integers(400, size=8000), "responded": rng.integers(2, size=8000)})
    result = nb.bias_test(nb.Sample(frame, status="responded", categorical="area"), None, "area")
    nb.analyze(result, respondents={"enabled": False}, report={"min_cell": 0}, output={"reports": ["xlsx"]}).write(
        tmp_path
    )
    sheets = pd.read_excel(tmp_path / "tables.xlsx", sheet_name=None, header=None, engine="openpyxl")
    (full,) = [sheet for name, sheet in sheets.items() if "unadjusted mean" in name and "Selected" not in name]
    worst = result.table.loc[result.table["standardized_bias"].abs().idxmax(), "level"]
    assert max(map(len, sheets.values())) < 270 and worst in set(full[1])
    assert full[0].str.contains("250 of 400 rows").any()


def test_a_command_draws_the_same_pictures_on_a_second_core(tmp_path):
    FRAME.to_csv(tmp_path / "sample.csv", index=False)
    (tmp_path / "analysis.toml").write_text(
        'sample = { data = "sample.csv", status = "status", respondent = "R", nonrespondent = ["N", "U", "I"] }\n'
        'test = { variables = ["y"] }\noutput = { reports = ["html"] }'
    )
    code = "import atexit, sys, nrbias.cli as c; atexit.register(lambda: print('matplotlib' in sys.modules)); c.main()"
    command = [sys.executable, "-c", code, "run", tmp_path / "analysis.toml", "--out", tmp_path / "one"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    nb.run_analysis(tmp_path / "analysis.toml").write(tmp_path / "two")
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    assert printed.split()[-1] == str(cores < 2)


def test_an_earlier_release_s_table_gets_the_columns_that_it_lacks_and_keeps_its_own():
    stored = pd.DataFrame({"variable": ["income"], "statistic": ["total"]})
    upgraded = with_later_columns("follow_up_bias", stored)
    assert upgraded.to_dict("records") == [{"variable": "income", "statistic": "total", "by": "", "domain": ""}]
    assert list(stored) == ["variable", "statistic"]
