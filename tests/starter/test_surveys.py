"""`nrbias init` on synthetic files in the manner of well-known surveys, and from real ones to a report."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard
from typer.testing import CliRunner

from nrbias.cli import app

from support.starter import ANSWER, HEIGHT, KILOS, LOST, OTHER, RANDOM, RESPONDED, ROW, WEIGHT, N, draft


def test_in_the_manner_of_pisa(start):
    signs = np.tile(hadamard(16), 5)[ROW // 20 % 15 + 1] * (ROW // 10 % 2 * 2 - 1)[:, None]
    columns = {"CNTSCHID": ROW // 10, "CNTSTUID": ROW, "STRATUM": ROW // 200, "SENWT": WEIGHT / WEIGHT.sum() * 5000}
    columns |= {"W_SCHGRNRABWT": OTHER, "W_FSTUWT": WEIGHT, "PV1MATH": RANDOM.normal(500, 90, N)}
    columns |= {f"W_FSTURWT{at + 1}": WEIGHT * (1 + 0.5 * signs[:, at]) for at in range(80)}
    labels = {"W_FSTUWT": "Student final weight", "W_SCHGRNRABWT": "Grade nonresponse adjusted school base weight"}
    found = start(resp=None, labels=labels, **columns)
    found.left("weight", "W_FSTUWT (Student final weight)", "W_SCHGRNRABWT", "SENWT")
    found.left("replicate_weights", "W_FSTURWT")
    sample = start("--weight", "W_FSTUWT", resp=None, labels=labels, **columns).sample
    assert (sample["replicate_method"], sample["fay_rho"], sample["id"]) == ("fay", 0.5, "CNTSTUID")
    assert "status" not in sample


def test_in_the_manner_of_nhanes(start):
    columns = {"SEQN": ROW, "SDMVSTRA": ROW % 15, "SDMVPSU": ROW // 15 % 2 + 1, "RIDSTATR": RESPONDED + 1}
    columns |= {"WTINT2YR": WEIGHT, "WTMEC2YR": OTHER * RESPONDED, "BMXWT": KILOS * ANSWER / ANSWER}
    start(resp=None, **columns).left("status", "RIDSTATR")
    start("--status", "none", resp=None, **columns).left("weight", "WTINT2YR", "WTMEC2YR")
    found = start("--status", "RIDSTATR == 2", resp=None, **columns)
    assert [found.sample[key] for key in ("weight", "strata", "psu")] == ["WTINT2YR", "SDMVSTRA", "SDMVPSU"]
    assert (found.test["outcomes"], list(found.file["weights"])[-1]) == (["BMXWT"], "file_WTMEC2YR")
    assert found.run().sample.counts["respondent"] == RESPONDED.sum()


def test_in_the_manner_of_brfss(start):
    columns = {"_STSTR": ROW % 30, "_PSU": ROW + 2019000, "DISPCODE": np.where(LOST, 1100, 1200), "WEIGHT2": KILOS}
    found = start(resp=None, **columns, _STRWT=OTHER, _WT2RAKE=OTHER * (LOST + 1), _LLCPWT=WEIGHT)
    found.left("weight", "_LLCPWT", "_STRWT", "_WT2RAKE")
    assert (found.sample["strata"], found.sample["psu"], "status" in found.sample) == ("_STSTR", "_PSU", False)


def test_in_the_manner_of_the_ess(start):
    columns = {"idno": ROW, "dweight": WEIGHT / 4000, "pspwght": OTHER / 4000, "anweight": OTHER / 900, "pweight": 4.4}
    found = start(resp=None, **columns, stratum=ROW % 9, psu=ROW % 90, trstprl=np.where(ROW % 20, ROW % 11, 88))
    assert [found.sample[key] for key in ("weight", "strata", "psu")] == ["dweight", "stratum", "psu"]
    assert found.sample["missing"] == {"trstprl": [88]}


def test_in_the_manner_of_the_dhs(start):
    columns = {
        "hv001": ("Cluster number", ROW // 10),
        "hv005": ("Household sample weight (6 decimals)", (WEIGHT * 300).round()),
        "hv015": ("Result of household interview", np.where(RESPONDED, 1, np.array([3, 5, 6])[LOST])),
        "hv021": ("Primary sampling unit", ROW // 10),
        "hv022": ("Sample strata for sampling errors", ROW // 60),
        "hv023": ("Stratification used in sample design", ROW // 120),
    }
    values = {"hv015": {1: "Completed", 3: "Household absent", 5: "Refused", 6: "Dwelling vacant"}}
    labels = {name: label for name, (label, _) in columns.items()}
    found = start(resp=None, labels=labels, values=values, **{name: its for name, (_, its) in columns.items()})
    expected = {"weight": "hv005", "psu": "hv001", "status": "hv015", "nonrespondent": [3, 5], "ineligible": [6]}
    assert expected.items() <= found.sample.items()
    found.left("strata", "hv022", "hv023")


def test_in_the_manner_of_the_cps(start):
    kinds = {1: "Interview", 2: "Type A non-interview", 3: "Type B non-interview"}
    columns = {"HRINTSTA": np.where(RESPONDED, 1, 2 + ROW % 2), "HWHHWGT": WEIGHT * RESPONDED, "GESTFIPS": ROW % 12}
    found = start(resp=None, values={"HRINTSTA": kinds}, **columns)
    assert [found.sample[key] for key in ("status", "nonrespondent", "ineligible")] == ["HRINTSTA", [2], [3]]
    found.left("weight", "HWHHWGT")


def test_in_the_manner_of_a_clinical_trial(start):
    columns = {"USUBJID": [f"01-{row}" for row in ROW], "SITEID": ROW % 17, "WEIGHTBL": KILOS, "HEIGHTBL": HEIGHT}
    endings = np.where(RESPONDED, "Completed", np.array(["Adverse event", "Lost to follow-up", "Withdrew"])[LOST])
    found = start(resp=None, **columns, DCDECOD=endings, CHG=ANSWER)
    found.left("status", "DCDECOD")
    found.left("weight", "WEIGHTBL")
    found.left("psu", "SITEID")
    found = start("--status", "DCDECOD", "--weight", "none", "--psu", "none", resp=None, DCDECOD=endings, **columns)
    found.left("nonrespondent", "Adverse event")


def reported(found):
    """The table of tests from a whole run, once its report is written."""
    folder = found.out.parent / "results"
    found.edit("[weights]", '[output]\nreports = ["html"]\n\n[weights]')
    result = CliRunner().invoke(app, ["run", str(found.out), "--out", str(folder)])
    assert result.exit_code == 0, result.output
    assert (folder / "report.html").stat().st_size
    return pd.read_csv(folder / "bias_tests.csv")


def mean(values, weights):
    known = values.notna() & weights.notna()
    return np.average(values[known], weights=weights[known])


@pytest.mark.usefixtures("blank_pictures")
def test_the_gss_panel_from_init_to_a_report(shared, tmp_path):
    path = shared / "data" / "gss_panel.dta"
    found = draft(path, tmp_path / "gss.toml")
    assert "health_2" in found.output.split("valid_skips")[0].rsplit("Note:", 1)[1]
    found.edit('status = "panstat"', 'valid_skips = { health_2 = [".i"] }\nstatus = "panstat"')
    table = reported(found).set_index(["weight_set", "variable"]).sort_index()

    data = pd.read_stata(path, convert_categoricals=False)
    for name in ("wtssall", "age", "realinc", "vstrat", "vpsu"):
        data[name] = data[f"{name}_1a"].fillna(data[f"{name}_1b"])
    sample, respondents = data[data.panstat.isin([1, 2])], data[data.panstat == 1]
    for name in ("age", "realinc"):
        full = mean(sample[name], sample.wtssall)
        for weight_set, weight in (("unadjusted", "wtssall"), ("file_wtssnr_2", "wtssnr_2")):
            expected = mean(respondents[name], respondents[weight]) - full
            assert table.loc[[(weight_set, name)], "bias"].item() == pytest.approx(expected)

    def linearized(rows):
        weights = data.wtssall.where(data.index.isin(rows.index) & data.age.notna(), 0)
        return weights * (data.age.fillna(0) - mean(rows.age, rows.wtssall)) / weights.sum()

    totals = (linearized(respondents) - linearized(sample)).groupby([data.vstrat, data.vpsu]).sum().groupby("vstrat")
    se = np.sqrt((totals.var() * totals.size()).sum())
    assert table.loc[[("unadjusted", "age")], "se"].item() == pytest.approx(se)


@pytest.mark.usefixtures("blank_pictures")
def test_star_from_init_to_a_report(shared, tmp_path):
    path, data = shared / "data" / "star.csv", pd.read_csv(shared / "data" / "star.csv")
    first = draft(path, tmp_path / "first.toml")
    first.left("psu", "schoolidk")
    assert "--status" in first.output

    found = draft(path, tmp_path / "star.toml", "--status", "not missing(math3)", "--psu", "schoolidk")
    assert {"stark", "gender", "lunchk", "readk", "mathk"} <= set(found.test["variables"])
    assert {"read3", "math3"} <= set(found.test["outcomes"])
    found.edit('# by = ["COLUMN"]', 'by = ["stark"]')
    table = reported(found).query("weight_set == 'unadjusted' and variable == 'mathk'")
    parts = [data, *(arm for _, arm in data.groupby("stark"))]
    expected = [part.mathk[part.math3.notna()].mean() - part.mathk.mean() for part in parts]
    assert sorted(table["bias"]) == pytest.approx(sorted(expected))

    # The manual's edit for loss in two stages.
    for key in ("status", "respondent", "nonrespondent"):
        found.edit(f"\n{key} = ", f"\n# {key} = ")
    found.edit("[columns]", '[columns]\ng1 = "not missing(math1)"\ng3 = "(not missing(math3)) if g1 else None"')
    stages = '[[stages]]\nname = "grade 1"\nstatus = "g1"\n\n[[stages]]\nname = "grade 3"\nstatus = "g3"\n\n'
    found.edit("[test]", f"{stages}[test]")
    result = found.run()
    stayed = data.math1.notna() & data.math3.notna()
    rates = [stage.response_rate for stage in result.sample.stages.values()]
    assert rates == pytest.approx([data.math1.notna().mean(), stayed.sum() / data.math1.count()])
