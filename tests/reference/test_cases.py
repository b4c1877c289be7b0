"""Every row of the reference cases, through the command line."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nrbias.cli import app

KEYS = ["weight_set", "stage", "variable", "level", "statistic", "variance"]


def read(path):
    table = pd.read_csv(path, dtype={"level": str, "stage": str})
    return table.assign(stage=table.get("stage", "")).fillna({"level": "", "stage": ""}).set_index(KEYS)


def analysis_file(case, shared, tmp_path):
    """The schools case holds R's convention, in which the fpc shrinks all variance."""
    path = shared / "cases" / f"{case}.toml"
    if case != "schools":
        return path
    text = path.read_text().replace("../data", (shared / "data").as_posix())
    (tmp_path / path.name).write_text(text.replace("[test]", "[test]\nresponse_variance = false"))
    return tmp_path / path.name


@pytest.mark.parametrize(
    "case", ["nhis", "schools", "nhis_calibration", "schools_calibrated", "anes_panel", "assessment"]
)
@pytest.mark.usefixtures("blank_pictures")
def test_case(case, shared, tmp_path):
    result = CliRunner().invoke(app, ["run", str(analysis_file(case, shared, tmp_path)), "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    expected, table = read(shared / "cases" / f"{case}.expected.csv"), read(tmp_path / "bias_tests.csv")
    table = table.loc[expected.index]
    for column in ("estimate_sample", "estimate_adjusted"):
        np.testing.assert_allclose(table[column], expected[column], rtol=1e-7)
    for column in ("bias", "se"):
        assert ((table[column] - expected[column]).abs() <= 1e-5 * expected["se"]).all()
    assert "df" not in expected or (table["df"] == expected["df"]).all()
    fixed = (expected["bias"] == 0) & (expected["se"] == 0)
    assert (table["verdict"] == "fixed by weighting").equals(fixed)
    assert table["p_value"].isna().equals(fixed)
    assert {"report.html", "report.docx", "tables.xlsx", "weights.csv"} < {path.name for path in tmp_path.iterdir()}
