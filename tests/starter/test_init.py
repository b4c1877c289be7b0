"""`nrbias init`: its guesses, and that what it writes runs."""

import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.linalg import hadamard
from typer.testing import CliRunner

from nrbias.analysis.api import run_analysis
from nrbias.cli import app


def invoke(*arguments):
    return CliRunner().invoke(app, ["init", *map(str, arguments)])


def start(data, out, *flags):
    """The analysis file that init writes, after checking that it runs."""
    result = invoke(data, "--out", out, *flags)
    assert result.exit_code == 0, result.output
    written = tomllib.loads(out.read_text(encoding="utf-8"))
    table = run_analysis(out, diagnostics=False).result.table
    assert set(table["weight_set"]) == {"unadjusted", *written["weights"]}
    return written


@pytest.fixture
def frame():
    random, rows = np.random.default_rng(7), np.arange(420)
    age = random.integers(18, 90, len(rows))
    responded = random.random(len(rows)) < 0.4 + age / 200
    return pd.DataFrame(
        {
            "case_id": [f"{row:05}" for row in rows],
            "stratum": rows % 7,
            "psu": rows // 7 % 2,
            "base_wt": random.uniform(20, 60, len(rows)).round(2),
            "marital_status": random.integers(1, 4, len(rows)),
            "age": age,
            "tenure": random.choice(["own", "rent"], len(rows)),
            "income": np.where(responded, random.lognormal(10, 1, len(rows)), np.nan),
            "responded": responded.astype(int),
        }
    )


def test_nhis(shared, tmp_path):
    written = start(shared / "data" / "nhis2003.csv", tmp_path / "a.toml")
    expected = {"id": "ID", "weight": "svywt", "strata": "stratum", "psu": "psu", "status": "resp", "respondent": [1]}
    assert expected.items() <= written["sample"].items()
    assert set(written["test"]["variables"]) - set(written["sample"]["categorical"]) == {"age"}
    assert list(written["weights"]) == ["cells", "propensity"]


def test_schools(shared, tmp_path):
    written = start(shared / "data" / "schools.csv", tmp_path / "a.toml")
    reference = tomllib.loads((shared / "cases" / "schools.toml").read_text())["sample"]
    del reference["data"]
    assert reference.items() <= written["sample"].items()
    assert written["test"]["outcomes"] == ["WHETHER_PARENT_AGREES"]
    assert written["level_of_effort"] == {"by": "CONTACT_ATTEMPTS"}


def test_guesses_are_marked_and_flags_are_kept(frame, tmp_path):
    frame.loc[:3, "age"] = -9
    frame["final_weight"] = frame["base_wt"] * 1.5 * frame["responded"]
    frame.rename(columns={"tenure": 'Größe "der" Wohnung'}).to_csv(
        tmp_path / "d.csv", sep=";", decimal=",", index=False
    )
    out = tmp_path / "new folder" / "a.toml"
    written = start(tmp_path / "d.csv", out, "--missing", "age=-9", "--decimal", ",")
    expected = {"data": "../d.csv", "missing": {"age": ["-9"]}, "decimal": ",", "status": "responded"}
    assert expected.items() <= written["sample"].items()
    assert written["test"]["outcomes"] == ["income"]
    assert written["weights"]["file_final_weight"] == [{"step": "supplied", "column": "final_weight"}]
    assert "age" in written["weights"]["propensity"][0]["formula"]
    assert 'weight = "base_wt"  # GUESS' in out.read_text(encoding="utf-8")


def test_a_final_weight_s_replicates_are_paired_with_the_base_ones(frame, tmp_path):
    frame["final_weight"] = frame["base_wt"] * 1.5 * frame["responded"]
    for number, signs in enumerate(hadamard(8)):
        factors = 1 + 0.5 * np.resize([*signs[1:], *-signs[1:]], len(frame))
        frame[f"repwt{number + 1}"], frame[f"finrep{number + 1}"] = (
            frame[name] * factors for name in ("base_wt", "final_weight")
        )
    frame.to_csv(tmp_path / "d.csv", index=False)
    assert (
        start(tmp_path / "d.csv", tmp_path / "a.toml")["weights"]["file_final_weight"][0]["replicates"]
        == "^finrep[0-9]+$"
    )


def test_no_file_is_overwritten(frame, tmp_path):
    frame.to_csv(tmp_path / "d.csv", index=False)
    before = (tmp_path / "d.csv").read_bytes()
    result = invoke(tmp_path / "d.csv", "--out", tmp_path / "d.csv")
    assert result.exit_code == 2
    assert "exists already" in result.output
    assert (tmp_path / "d.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [((), "cut short"), (("--decimal", "x"), "--decimal"), (("--missing", "a=1", "--missing", "2"), "COLUMN=CODE")],
)
def test_bad_input_writes_nothing(tmp_path, flags, cause):
    (tmp_path / "d.csv").write_text("a,b,c\n1,2,3\n4,")
    result = invoke(tmp_path / "d.csv", "--out", tmp_path / "a.toml", *flags)
    assert (result.exit_code, cause in result.output, (tmp_path / "a.toml").exists()) == (2, True, False)


def test_without_a_status_the_file_says_what_to_do(frame, tmp_path):
    frame.drop(columns="responded").to_csv(tmp_path / "d.csv", index=False)
    assert "To do: No column" in invoke(tmp_path / "d.csv", "--out", tmp_path / "a.toml").output
    assert "status" not in tomllib.loads((tmp_path / "a.toml").read_text())["sample"]


def test_starters_survive_separation_and_a_lonely_psu(frame, tmp_path):
    frame["locked"] = np.where((frame["responded"] == 0) & (frame.index < 60), "yes", "no")
    frame["floor"] = np.where(frame["locked"] == "yes", 50.5, 0.5)
    frame.loc[frame["stratum"] == 0, "psu"] = 0
    frame.to_parquet(tmp_path / "d.parquet")
    written = start(tmp_path / "d.parquet", tmp_path / "a.toml")
    assert written["sample"]["lonely_psu"] == "adjust"
    assert list(written["weights"]) == ["cells", "propensity"]


def test_status_codes_are_read_from_their_labels(frame, tmp_path):
    frame["x9"] = np.where(frame.pop("responded") == 1, 5, frame.index % 3 + 1)
    labels = {5: "Completed interview", 1: "Refusal", 2: "Not eligible", 3: "Unknown eligibility"}
    pyreadstat.write_sav(
        frame, str(tmp_path / "d.sav"), variable_value_labels={"x9": labels}, missing_ranges={"x9": [3]}
    )
    sample = start(tmp_path / "d.sav", tmp_path / "a.toml")["sample"]
    assert [sample[key] for key in ("respondent", "nonrespondent", "ineligible", "unknown")] == [[5], [1], [2], [3]]


def replicate_factors(frame, method):
    stratum, psu = frame["stratum"].to_numpy()[:, None], frame["psu"].to_numpy()[:, None]
    signs, unit = hadamard(8)[stratum[:, 0] + 1] * (2 * psu - 1), np.arange(14)
    return {
        "brr": 1 + signs,
        "fay": 1 + 0.7 * signs,
        "sdr": 1 + (hadamard(8)[frame.index % 7 + 1] - hadamard(8)[(frame.index + 1) % 7 + 1]) / 2**1.5,
        "jk1": np.where(2 * stratum + psu == unit, 0, 14 / 13),
        "jk2": np.where(stratum == np.arange(7), 2 * psu, 1),
        "jkn": np.where(stratum == unit // 2, 2 * (psu != unit % 2), 1),
        "bootstrap": np.random.default_rng(1).multinomial(13, [1 / 14] * 14, 40).T[(2 * stratum + psu)[:, 0]] * 14 / 13,
    }[method]


@pytest.mark.parametrize("method", ["brr", "fay", "sdr", "jk1", "jk2", "jkn", "bootstrap"])
def test_the_replication_method_is_told_from_the_weights(frame, tmp_path, method):
    for number, factors in enumerate(replicate_factors(frame, method).T, 1):
        frame[f"repwt{number}"] = frame["base_wt"] * factors
    frame.drop(columns=["stratum", "psu"]).to_csv(tmp_path / "d.csv", index=False)
    written = start(tmp_path / "d.csv", tmp_path / "a.toml")
    sample = written["sample"]
    assert (sample["weight"], sample["replicate_method"]) == ("base_wt", method)
    assert sample.get("fay_rho") == (0.3 if method == "fay" else None)
    assert written["test"]["variance"] == "replicate"
