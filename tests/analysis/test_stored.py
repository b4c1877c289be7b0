"""Files stored by each released format version still open, and still give the same results."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import nrbias as nb

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())
V1 = VERSIONS[0]
RATIOS = V1.with_name("v2-ratios")
# The settings that bring back the figures which have been corrected since format version 1.
AS_IN_V1 = {
    "../../../reference": (V1.parents[2] / "reference").as_posix(),
    '"benchmarks.csv"': f'"{(V1 / "benchmarks.csv").as_posix()}"',
    "[test]\n": "[test]\nresponse_variance = false\n",
    'step = "eligibility"': 'step = "eligibility", keep_unknown = false',
    "[bias_range]\n": '[bias_range]\nweight_set = ""\n',
    "[pattern_mixture]\n": '[pattern_mixture]\nformula = "x + sex"\n',
}
# Corrections that no setting undoes. The set `chain` is ranked against the common full sample, counts only the
# nonrespondents that it is compared with, and is held to its own response rate. `no_bias_remains` is stricter.
CORRECTED = {
    "bias_tests": ["n_nonrespondents"],
    "scorecard": [
        "mean_abs_relative_bias",
        "median_abs_relative_bias",
        "mean_abs_standardized_bias",
        "max_abs_standardized_bias",
    ],
}


@cache
def run_again(folder):
    """A stored analysis as it runs today. Several tests read it, so none may change it."""
    return nb.run_analysis(folder / "analysis.toml")


def test_a_version_1_analysis_gives_its_stored_results(tmp_path):
    text = (V1 / "analysis.toml").read_text(encoding="utf-8")
    for old, new in AS_IN_V1.items():
        text = text.replace(old, new)
    (tmp_path / "analysis.toml").write_text(text, encoding="utf-8")
    stored, analysis = nb.read_results(V1 / "results.json"), nb.run_analysis(tmp_path / "analysis.toml")
    checks = stored["tables"].pop("checks").query("rule != 'no_bias_remains'")
    both = checks.merge(analysis.tables["checks"], on=["rule", "weight_set"])
    np.testing.assert_allclose(both["value_y"], checks["value"], rtol=1e-6)
    # The sensitivity analyses took the cases of unknown eligibility for nonrespondents.
    text = text.replace('nonrespondent = "N"\nunknown = ["U"]', 'nonrespondent = ["N", "U"]')
    (tmp_path / "analysis.toml").write_text(text, encoding="utf-8")
    in_full = nb.run_analysis(tmp_path / "analysis.toml")
    for name, table in stored["tables"].items():
        table = table.drop(columns=["note", "description", "p_adjusted", "rank"], errors="ignore")
        now = (
            (in_full if name in ("bias_range", "pattern_mixture") else analysis)
            .tables[name][table.columns]
            .reset_index(drop=True)
        )
        for column in CORRECTED.get(name, ()):
            now[column] = now[column].mask(now["weight_set"] == "chain", table[column])
        pd.testing.assert_frame_equal(now, table, check_dtype=False, rtol=1e-6, obj=name)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_analysis_runs_and_its_columns_keep_their_places(folder):
    stored, analysis = nb.read_results(folder / "results.json"), run_again(folder)
    for name, table in stored["tables"].items():
        assert set(table) <= set(analysis.tables[name])
        if folder != V1:  # whose scorecard had its outcomes' columns earlier
            assert list(analysis.tables[name])[: table.shape[1]] == list(table), name


def test_version_1_opens_whole():
    raw, opened = json.loads((V1 / "results.json").read_bytes()), nb.read_results(V1 / "results.json")
    assert {key: opened[key] for key in raw if key != "tables"} == {key: raw[key] for key in raw if key != "tables"}
    assert list(opened["tables"]) == list(raw["tables"])
    assert np.isinf(opened["tables"]["bias_tests"]["ci_upper"]).all()
    for name, table in raw["tables"].items():
        for column, kind in table["columns"].items():
            expected = pd.Series([row[column] for row in table["rows"]], dtype=float if kind == "number" else None)
            pd.testing.assert_series_equal(
                opened["tables"][name][column], expected, check_names=False, check_exact=True
            )


@pytest.mark.usefixtures("blank_pictures")
def test_a_report_from_version_1_withholds_what_it_cannot_check_and_says_so(tmp_path):
    tests = nb.read_results(V1 / "results.json")["tables"]["bias_tests"]
    mean, pages = f"{tests['estimate_sample'][0]:.2f}", {}
    for min_cell in (5, 0):
        (path,) = nb.write_report(V1 / "results.json", tmp_path, reports="html", min_cell=min_cell)
        pages[min_cell] = path.read_text(encoding="utf-8")
        assert "early release" in pages[min_cell] and "Female" in pages[min_cell]
    for withheld in (mean, "The cut-off turns 95 respondents"):
        assert withheld in pages[0] and withheld not in pages[5]
    assert "456 responded" in pages[5] and "more is suppressed" in pages[5]


@pytest.mark.parametrize(
    ("change", "message"), [({"format_version": 99}, "Upgrade nrbias"), ({"tables": None}, "not a whole")]
)
def test_a_later_or_damaged_file_is_refused(change, message, tmp_path):
    (tmp_path / "results.json").write_text(json.dumps(json.loads((V1 / "results.json").read_bytes()) | change))
    with pytest.raises(nb.NrbiasError, match=message):
        nb.read_results(tmp_path / "results.json")


@pytest.mark.parametrize("folder", VERSIONS[1:], ids=lambda folder: folder.name)
@pytest.mark.usefixtures("blank_pictures")
def test_version_2_gives_its_stored_results_and_its_reports(folder, tmp_path):
    stored, analysis = nb.read_results(folder / "results.json"), run_again(folder)
    assert stored["format_version"] == 2
    table = stored["tables"]["bias_tests"]
    columns = ["stage", "weight_set", "variable", "level", "bias", "se", "df", "p_value"]
    pd.testing.assert_frame_equal(analysis.tables["bias_tests"][columns], table[columns], check_dtype=False, rtol=1e-6)
    written = nb.write_report(folder / "results.json", tmp_path)
    assert {path.name for path in written} == {"report.html", "report.docx", "tables.xlsx"}


def test_ratios_contrasts_and_traced_bias_keep_their_stored_figures():
    stored, analysis = nb.read_results(RATIOS / "results.json"), run_again(RATIOS)
    figures = {
        "bias_tests": ["variable", "statistic", "bias", "se", "p_score", "p_adjusted", "verdict"],
        "traced_bias": ["variable", "statistic", "bias", "se", "verdict"],
        "evidence": ["variable", "estimate", "bias_lower", "bias_upper", "tipping_point"],
        "scorecard": ["weight_set", "rank", "score"],
        "attrition": ["difference", "se"],
        "quantity_response": ["variable", "estimate", "se"],
    }
    for name, columns in figures.items():
        now, then = analysis.tables[name][columns].reset_index(drop=True), stored["tables"][name][columns]
        pd.testing.assert_frame_equal(now, then, check_dtype=False, rtol=1e-5, obj=name)
    for name in ("bias_tests", "traced_bias"):
        assert {"ratio", "contrast"} <= set(stored["tables"][name]["statistic"])


def test_the_stored_overlaps_let_a_report_print_domains(tmp_path):
    """Without the overlaps, nothing shows that a domain's estimate is safe to print."""
    raw = json.loads((RATIOS / "results.json").read_bytes())
    for key in ("classes", "sides", "overlaps", "overlap_tables"):
        del raw["cases"][key]
    (tmp_path / "results.json").write_text(json.dumps(raw), encoding="utf-8")
    tests = nb.read_results(RATIOS / "results.json")["tables"]["bias_tests"]
    bias = tests.query("weight_set == 'final' and statistic == 'ratio' and domain == 'f'")["bias"].item()

    def prints_it(folder):
        (path,) = nb.write_report(folder / "results.json", tmp_path / "out", reports="xlsx")
        cells = [cell for sheet in load_workbook(path) for row in sheet.values for cell in row]
        return any(isinstance(cell, float) and cell == pytest.approx(bias, rel=1e-6) for cell in cells)

    assert prints_it(RATIOS) and not prints_it(tmp_path)
