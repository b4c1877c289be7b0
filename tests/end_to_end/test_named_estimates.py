"""Ratios and contrasts from a run to what may be printed, on synthetic data."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.record.storage import read_stored
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections.outline import RESTS_ON

RATIOS = {"growth": ["sales", "before"]}


def firms(seed=0, n=900):
    """The arm `pilot` has five respondents, and the region `island` six."""
    rng, at = np.random.default_rng(seed), np.arange(n)
    before = rng.lognormal(3, 0.5, n)
    columns = {
        "arm": np.where(at < 20, "pilot", rng.choice(["new", "old", "other"], n, p=[0.45, 0.45, 0.1])),
        "region": np.where(at >= n - 6, "island", rng.choice(["north", "south", "west"], n, p=[0.5, 0.3, 0.2])),
        "before": before,
        "sales": before * rng.normal(1, 0.1, n),
        "r": np.where(at < 20, at < 5, (rng.random(n) < 0.6) | (at >= n - 6)),
    }
    return pd.DataFrame(columns)


def contrast(*levels):
    return {"variable": "sales", "by": "arm", "levels": levels}


def stored(folder, frame, variables=(), **options):
    result = nb.bias_test(nb.Sample(frame, status="r"), None, variables, **options)
    nb.analyze(result, output={"reports": []}).write(folder)
    return folder / "results.json"


def withheld(path, table):
    rows = SuppressedTables(read_stored(path)[1], RESTS_ON, 10).get(table)
    return {
        row.variable + (f" in {row.domain}" if getattr(row, "domain", "") else "")
        for row in rows.itertuples()
        if row.hidden
    }


@pytest.mark.parametrize("table", ["bias_tests", "evidence"])
def test_a_small_arm_or_domain_is_withheld_and_a_large_one_printed(table, tmp_path):
    frame, contrasts = firms(), {"large": contrast("new", "old"), "small": contrast("pilot", "old")}
    if table == "evidence":
        frame["sales"] = frame["sales"].where(frame["r"])
    path = stored(tmp_path, frame, ratios=RATIOS, contrasts=contrasts, by="region")
    by_domain = withheld(path, "estimates" if table == "evidence" else table) - withheld(path, "attrition")
    assert withheld(path, "attrition") == {"small"} == {name for name in withheld(path, table) if " in " not in name}
    assert {name for name in by_domain if "growth" in name} == {"growth in island", "growth in west"}


def test_a_ratio_is_withheld_where_it_would_give_away_the_one_case_that_lacks_its_denominator(tmp_path):
    frame = firms().assign(before=lambda f: f["before"].mask(f.index == 0))
    assert withheld(stored(tmp_path / "alone", frame, ratios=RATIOS), "bias_tests") == set()
    assert withheld(stored(tmp_path / "beside", frame, ["sales", "before"], ratios=RATIOS), "bias_tests") == {"growth"}
    assert withheld(stored(tmp_path / "complete", firms(), ["sales", "before"], ratios=RATIOS), "bias_tests") == set()


@pytest.mark.usefixtures("blank_pictures")
def test_stored_results_give_a_report_and_a_comparison_of_rounds(tmp_path):
    options = {"statistic": "total", "ratios": RATIOS, "contrasts": {"effect": contrast("new", "old")}}
    paths = [stored(tmp_path / str(seed), firms(seed), "before", **options) for seed in (1, 2)]
    (page,) = nb.write_report(paths[0], tmp_path / "again", reports=["html"])
    assert "sales / before" in page.read_text(encoding="utf-8")
    bias = nb.compare_rounds(paths).bias
    assert dict(bias[["variable", "statistic"]].to_numpy()) == {
        "before": "total",
        "growth": "ratio",
        "effect": "contrast",
    }
    options["contrasts"] = {"effect": contrast("old", "new")}
    notes = nb.compare_rounds([paths[0], stored(tmp_path / "turned", firms(3), "before", **options)]).notes
    assert any("`contrasts` changed" in note for note in notes)


@pytest.mark.usefixtures("blank_pictures")
def test_respondents_alone_from_an_analysis_file(tmp_path):
    frame = firms().query("r")
    frame.to_csv(tmp_path / "firms.csv", index=False)
    text = 'sample.data = "firms.csv"\ntest.ratios.growth = ["sales", "before"]\noutput.reports = ["html"]\n'
    (tmp_path / "analysis.toml").write_text(text, encoding="utf-8")
    analysis = nb.run_analysis(tmp_path / "analysis.toml")
    growth = frame["sales"].sum() / frame["before"].sum()
    assert analysis.tables["estimates"]["estimate"].tolist() == pytest.approx([growth])
    analysis.write(tmp_path / "out")
    assert f"{growth:.3f}"[:-1] in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
