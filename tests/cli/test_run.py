"""`nrbias run`, `check` and `demo`: exit status, messages and files."""

import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app

from support.synthetic import sample, survey

FRAME = survey().assign(case=lambda f: [f"{number:05}" for number in f.index])
ANALYSIS = """
[sample]
data = "sample.csv"
id = "case"
weight = "w"
strata = "stratum"
psu = "psu"
status = "status"
respondent = ["R"]
nonrespondent = ["N"]
unknown = ["U"]
ineligible = ["I"]

[test]
variables = ["y", "x"]

[weights]
poor = [{ step = "poststratify", by = ["region"] }]
good = [{ step = "calibrate", formula = "x + y" }]

[output]
reports = []
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("sample.csv", index=False)
    return tmp_path


@pytest.fixture
def invoke(folder):
    def run(command, text, *options):
        (folder / "analysis.toml").write_text(text, encoding="utf-8")
        return CliRunner().invoke(app, [command, "analysis.toml", *options], catch_exceptions=False)

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_flag_prints_every_test_before_the_answer(invoke):
    short, full = (invoke("run", ANALYSIS, "--out", "out", *flags).stdout for flags in ((), ("--all-rows",)))
    rows, tables = full.removesuffix(short).splitlines(), nb.read_results("out/results.json")["tables"]
    n_tests = len(tables["bias_tests"]) + len(tables["distribution_tests"])
    verdicts = ("bias remains", "inconclusive", "negligible", "fixed by weighting")
    assert sum(row.split(" [")[0].endswith(verdicts) for row in rows) == n_tests


def test_run_writes_the_python_result_and_weights_that_merge_back(invoke):
    result = invoke("run", ANALYSIS, "--out", "out")
    assert result.exit_code == 0
    assert "The largest differences" in result.stdout and "Every test of" not in result.stdout
    expected = nb.bias_test(
        sample(FRAME), {"poor": nb.Poststratify("region"), "good": nb.Calibrate("x + y")}, ["y", "x"]
    )
    assert_allclose(pd.read_csv("out/bias_tests.csv")["se"], expected.table["se"], rtol=1e-13)
    merged = FRAME.merge(pd.read_csv("out/weights.csv", dtype={"case": str}), on="case", validate="1:1")
    assert_allclose(merged["good"], expected.weights["good"])


def test_the_same_input_gives_the_same_bytes(invoke, folder):
    for out in ("one", "two"):
        invoke("run", ANALYSIS.replace("reports = []", ""), "--out", out)
    assert len(contents(folder / "one")) == 6
    assert contents(folder / "one") == contents(folder / "two")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("strata =", "stratta =", "'stratta' is not a known key. Did you mean 'strata'?"),
        ("[test]", "[tests]", "Did you mean 'test'?"),
        ('"region"', '"regoin"', "Did you mean 'region'?"),
        ('"calibrate"', '"calibrat"', "Did you mean 'calibrate'?"),
        ("formula =", "formla =", "Did you mean 'formula'?"),
        ("x + y", "x + I(open('MARK', 'w'))", "'open' is not a known transform"),
        ("[sample]", "version = 2\n[sample]", "Upgrade nrbias"),
        ('status = "status"', "", "'status' is required"),
        ('"sample.csv"', '"absent.csv"', "absent.csv"),
        ('"x"]', '"x"', "not valid TOML"),
        ('unknown = ["U"]', "", "not mapped: 'U'"),
        ("[output]", '[level_of_effort]\nby = "sex"\n[output]', "[level_of_effort] 'sex' is text"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_earlier_results(invoke, folder, old, new, message):
    (folder / "out").mkdir()
    (folder / "out" / "bias_tests.csv").write_text("earlier")
    result = invoke("run", ANALYSIS.replace(old, new), "--out", "out")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert contents(folder / "out") == {"bias_tests.csv": b"earlier"}
    assert not (folder / "MARK").exists()


@pytest.mark.parametrize("kind", ["sav", "dta", "csv"])
def test_a_file_s_missing_codes_are_item_nonresponse_unless_they_are_valid_skips(invoke, kind):
    skipped, refused = FRAME["calls"] == 1, FRAME["calls"] == 2
    skip, refusal = ("a", "b") if kind == "dta" else (-1.0, 999.0)
    frame = FRAME.assign(
        pay=FRAME["income"].astype(object if kind == "dta" else float).mask(skipped, skip).mask(refused, refusal),
        kind=(1.0 * (FRAME["x"] > 0)).astype(object if kind == "dta" else float).mask(refused, refusal),
    )
    settings = 'valid_skips = { pay = "not asked" }\ncategorical = "kind"'
    labels = {"variable_value_labels": {"pay": {skip: "Not asked"}}}
    if kind == "sav":
        pyreadstat.write_sav(frame, "sample.sav", missing_ranges={"pay": [skip, refusal], "kind": [refusal]}, **labels)
    elif kind == "dta":
        frame["pay"] = frame["pay"].fillna("b")
        pyreadstat.write_dta(
            frame.drop(columns="income").rename(columns={"case": "id"}),
            "sample.dta",
            missing_user_values={"pay": ["a", "b"], "kind": ["b"]},
            **labels,
        )
    else:
        frame.to_csv("sample.csv", sep=";", decimal=",", index=False)
        settings = settings.replace('"not asked"', "-1") + "\nmissing = { pay = 999, kind = 999 }"
    text = ANALYSIS.replace("sample.csv", f"sample.{kind}").replace('id = "case"', settings)
    result = invoke("run", text.replace("[test]", '[test]\noutcomes = ["pay", "kind"]'), "--out", "out")
    assert result.exit_code == 0, result.output
    tables, responded = nb.read_results("out/results.json")["tables"], FRAME["status"] == "R"
    answered = FRAME[responded & ~skipped & ~refused]
    assert list(tables["item_response"]["n_missing"]) == [(responded & refused).sum()] * 2
    assert tables["estimates"]["estimate"][0] == pytest.approx(answered["income"] @ answered["w"] / answered["w"].sum())


def test_messages_count_rows_from_one(invoke):
    FRAME.assign(w=FRAME["w"].mask(FRAME.index == 0, -1)).to_csv("sample.csv", index=False)
    assert "negative in 1 row (1)" in invoke("run", ANALYSIS).stderr


def test_a_message_passes_no_control_character_to_the_terminal(invoke):
    FRAME.assign(stratum=FRAME["stratum"].astype(str).mask(FRAME.index == 0, "\x1b]0;x\x07")).to_csv(
        "sample.csv", index=False
    )
    message = invoke("run", ANALYSIS).stderr
    assert "Only one PSU" in message
    assert message.strip().isprintable()


def test_an_interruption_while_writing_leaves_earlier_results(invoke, folder, monkeypatch):
    invoke("run", ANALYSIS, "--out", "out")
    before = contents(folder / "out")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("nrbias.analysis.reporting.write_reports", interrupt)
    result = invoke("run", ANALYSIS.replace("reports = []", "").replace("x + y", "x"), "--out", "out")
    assert (result.exit_code, contents(folder / "out")) == (130, before)


def test_an_input_is_never_overwritten(invoke, folder):
    before = (folder / "sample.csv").rename(folder / "weights.csv").read_bytes()
    result = invoke("run", ANALYSIS.replace("sample.csv", "weights.csv"), "--out", ".")
    assert (result.exit_code, (folder / "weights.csv").read_bytes()) == (2, before)
    assert "would overwrite an input" in result.stderr


def test_a_file_from_notepad_with_windows_paths(invoke, folder):
    (folder / "new data").mkdir()
    (folder / "sample.csv").rename(folder / "new data" / "test.csv")
    assert (
        invoke(
            "check",
            "\ufeff"
            + ANALYSIS.replace("sample.csv", ".\\new data\\test.csv").replace("\n", "\r\n")
            + "[checks.good]\nmax_design_effect = 3",
        ).exit_code
        == 0
    )


def test_check_prints_each_rule_and_writes_junit(invoke):
    rules = "[checks]\nmin_response_rate = 0.5\nno_bias_remains = true\n[checks.good]\nmax_design_effect = 3\n"
    result = invoke("check", ANALYSIS.replace('"calibrate"', '"propensity"') + rules, "--junit", "reports/qa.xml")
    assert result.exit_code == 1
    assert "FAIL  no_bias_remains [poor]: 2, limit 0 (x, y)" in result.stdout
    assert "3 of 4 rules passed" in result.stdout
    cases = ElementTree.parse("reports/qa.xml").findall(".//testcase")
    assert [case.get("name") for case in cases if case.find("failure") is not None] == ["no_bias_remains[poor]"]
    assert len(cases) == 4
    assert invoke("run", ANALYSIS + rules).exit_code == 1
    assert invoke("check", ANALYSIS).exit_code == 2


def test_the_demo_s_methods_differ_and_kmr_finds_the_truth(folder):
    assert CliRunner().invoke(app, ["demo", "--out", "demo"]).exit_code == 0
    stored = nb.read_results(folder / "demo" / "results.json")
    everyone = nb.demo_survey(complete=True)
    truth = everyone["income"] @ everyone["weight"] / everyone["weight"].sum()
    errors = (stored["tables"]["estimates"].query("variable == 'income'")["estimate"] / truth - 1).abs()
    assert errors.is_monotonic_decreasing
    assert errors.iloc[-1] < 0.02 < errors.iloc[-2] / 3
    assert stored["warnings"] == [note for note in stored["warnings"] if "left out" not in note]


def test_help_imports_no_numerical_library():
    code = "import sys; from nrbias.cli import app; app(['--help'], standalone_mode=False); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"init", "run", "check", "demo", "kmr", "simulate"} < set(printed)
    assert not {"numpy", "scipy", "pandas", "pyarrow", "matplotlib", "formulaic"} & set(printed)
