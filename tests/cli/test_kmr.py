import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from nrbias.cli import app

from support.kmr import fit, respondents

FRAME = respondents()
BASE = fit(FRAME)


def run(file, *options, formula="log(y)"):
    counts = "--groups", "state", "--interview", "interview", "--nonresponse", "typea"
    return CliRunner().invoke(app, ["kmr", str(file), formula, *counts, *map(str, options)], catch_exceptions=False)


@pytest.fixture
def csv(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv(tmp_path / "survey.csv", index=False)
    return tmp_path / "survey.csv"


def test_json_stays_clean_when_there_are_warnings(csv):
    result = run(csv, "--json", "--if", "y > 3000", "--bootstrap", 20, "--income", "y", "--start", "_cons=8,log(y)=-1")
    stored, expected = json.loads(result.stdout), fit(FRAME, where="y > 3000")
    assert stored["params"] == pytest.approx(expected.params.to_dict())
    assert stored["bse"] == pytest.approx(expected.bse.to_dict())
    for name in ("objective", "sigma2", "aic", "bic", "schwarz", "n", "n_groups"):
        assert stored[name] == pytest.approx(getattr(expected, name))
    assert stored["bootstrap"]["bse"] == pytest.approx(expected.bootstrap(20).bse.to_dict(), rel=1e-4)
    assert stored["distribution"][0]["range_lower"] is None
    assert "The filter drops" in result.stderr


def test_summary_and_files(csv, tmp_path):
    result = run(csv, "--income", "y", "--poverty-line", 9000, "--technique", "dfp", "--out", "out")
    assert "in place of Davidon-Fletcher-Powell" in result.stdout
    assert "fgt2" in result.stdout
    assert len(list((tmp_path / "out").glob("*.png"))) == 7
    assert_allclose(pd.read_csv("out/coefficients.csv")["params"], BASE.params)
    assert run(csv, "--graph", "y").exit_code == 0
    assert [path.name for path in (tmp_path / "nrbias-results").iterdir()] == ["compliance.png"]


def test_ranking_with_a_table_of_counts(csv):
    FRAME.groupby("state")[["interview", "typea"]].first().to_csv("counts.csv")
    FRAME.drop(columns=["interview", "typea"]).to_csv(csv, index=False)
    options = csv, "--counts", "counts.csv", "--subsets", "--compare", "C(state)"
    ranking = json.loads(run(*options, "--json", formula="log(y + 0) + y").stdout)["ranking"]
    assert {row["formula"] for row in ranking} == {"1", "log(y + 0)", "y", "log(y + 0) + y", "C(state)"}
    assert ranking[-1]["aic"] is None
    assert "not identified" in run(*options).stdout


def test_a_saved_stata_file_keeps_rows_columns_and_labels(tmp_path):
    frame = FRAME.assign(
        note=["Köln", ""] + ["x" * 3000] + ["a"] * (len(FRAME) - 3),
        tenure=pd.Series([1.0, 2.0, "a", np.nan] + [1.0] * (len(FRAME) - 4), dtype=object),
        day=16000.0,
    )
    pyreadstat.write_dta(
        frame,
        str(tmp_path / "in.dta"),
        file_label="A survey",
        column_labels={"y": "Income per head"},
        variable_value_labels={"tenure": {1: "Owns", 2: "Rents", "a": "Refused"}},
        missing_user_values={"tenure": ["a"]},
        variable_format={"day": "%td"},
    )
    options = "--generate", "P", "--sweights", "w", "--where", "state != 2", "--save", tmp_path / "out.dta"
    assert run(tmp_path / "in.dta", *options).exit_code == 0
    (before, old), (after, new) = (
        pyreadstat.read_dta(str(tmp_path / name), user_missing=True) for name in ("in.dta", "out.dta")
    )
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert list(after)[-4:] == ["P", "P_upper", "P_lower", "w_c"]
    assert_allclose(after["w_c"], fit(FRAME, where="state != 2", sweights="w").weights)
    assert (new.file_label, new.column_names_to_labels["y"]) == ("A survey", "Income per head")
    assert new.variable_value_labels == old.variable_value_labels
    assert pd.read_stata(tmp_path / "out.dta", convert_categoricals=False)["note"].tolist() == frame["note"].tolist()


def test_a_byte_column_keeps_both_kinds_of_missing_value(tmp_path):
    path = tmp_path / "in.dta"
    FRAME.assign(code=np.int8(7)).to_stata(path, write_index=False, version=118)
    stored = bytearray(path.read_bytes())
    stored[stored.index(b"</data>") - 1] = 102  # the last row's code becomes .a
    width = (stored.index(b"</data>") - stored.index(b"<data>") - 6) // len(FRAME)
    stored[stored.index(b"</data>") - 1 - width] = 101  # and the one before it plain missing
    path.write_bytes(stored)
    assert run(path, "--generate", "P", "--save", tmp_path / "out.dta").exit_code == 0
    seven, plain, tagged = pyreadstat.read_dta(str(tmp_path / "out.dta"), user_missing=True)[0]["code"][-3:]
    assert (seven, np.isnan(plain), tagged) == (7, True, "a")


@pytest.mark.parametrize(("name", "read"), [("out.csv", pd.read_csv), ("out.dta", pd.read_stata)])
def test_saving_from_csv(csv, name, read):
    assert run(csv, "--generate", "P", "--save", name).exit_code == 0
    assert_allclose(read(name).iloc[:, :-2], FRAME.assign(P=1 / BASE.weights))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--generate", "P", "--save", "survey.csv", "--out", "out"], "would overwrite an input"),
        (["--save", "out.xyz"], ".dta or .csv"),
        (["--generate", "a b", "--save", "out.dta"], "Stata does not allow"),
        (["--where", "open(y)"], "not allowed"),
        (["--start", "one,two"], "--start takes numbers"),
        (["--subsets", "--debias"], "--debias is for one model"),
        (["--size", "people"], "Add --income"),
        (["--bootstrap", "0"], "number of draws"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(csv, tmp_path, options, message):
    original = csv.read_bytes()
    result = run(csv, *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [csv]
    assert csv.read_bytes() == original


def test_importing_the_command_does_not_load_the_numerical_stack():
    code = "import sys, nrbias.cli.kmr; sys.exit('numpy' in sys.modules or 'pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
