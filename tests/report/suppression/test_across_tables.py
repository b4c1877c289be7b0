"""What one table withholds is not given by another stage's table, by a note or by a sentence."""

import re

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

from support.disclosure import Reports, assert_withheld
from support.towns import TOWNS, people

NCES = {"table_style": "nces"}
WORKBOOK = {"reports": ["xlsx"]}


def staged(losses, n=1700):
    """Each stage loses so many cases. The second has a variable of its own."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"x": rng.normal(50, 9, n), "kind": rng.choice(["p", "q"], n), "z": rng.normal(5, 1, n)})
    stages, lost = [], 0
    for at, loss in enumerate(losses):
        frame[f"s{at}"] = pd.Series(np.where(frame.index < lost + loss, "N", "R")).where(frame.index >= lost)
        codes = {"respondent": "R", "nonrespondent": "N", "ineligible": "I", "variables": ["z"] if at == 1 else []}
        stages.append(nb.Stage(f"wave{at}", status=f"s{at}", **codes))
        lost += loss
    return frame, stages


def analysed(frame, stages, variables=("x",), **sections):
    return nb.analyze(nb.bias_test(nb.Sample(frame, stages=stages), None, list(variables)), report=NCES, **sections)


def workbooks(analysis, folder):
    """With and without suppression. Counts are printed only in tables."""
    analysis.write(folder / "safe")
    nb.write_report(folder / "safe" / "results.json", folder / "open", reports="xlsx", min_cell=0, **NCES)
    return Reports(folder / "safe", []), Reports(folder / "open", [])


@pytest.mark.parametrize(
    ("losses", "secrets", "kept"),
    [
        ((437, 6), ["437", "1,263"], ["1,257", "443"]),
        ((6, 437), ["437", "1,694"], ["1,257", "443"]),
        ((3, 4, 437), ["437", "1,693"], ["1,256", "444"]),
        ((311, 437, 6), ["437", "952"], ["311", "1,389", "946"]),
    ],
)
def test_a_small_stage_is_not_the_total_less_the_other_stages(tmp_path, losses, secrets, kept):
    reports = workbooks(analysed(*staged(losses), response_tree={}, output=WORKBOOK), tmp_path)
    assert_withheld(reports, secrets)
    assert all(map(reports[0].has, kept))


def test_a_later_stage_s_few_ineligible_cases_are_not_what_the_totals_leave_over(tmp_path):
    frame, stages = staged((437, 322))
    frame.loc[1695:, "s1"] = "I"
    reports = workbooks(analysed(frame, stages, ["x", "kind"], output=WORKBOOK), tmp_path)
    assert_withheld(reports, ["437", "1,263"])
    assert all(map(reports[0].has, ["759", "936"]))


def test_a_stage_s_few_missing_values_cost_no_other_row(tmp_path):
    frame, stages = staged((437, 322))
    frame.loc[[*range(41), *range(500, 506), *range(900, 1067)], ["kind", "x"]] = np.nan
    analysis = analysed(frame, stages, ["x", "kind"], output=WORKBOOK)
    analysis.write(tmp_path)
    tests = analysis.tables["bias_tests"].query("level != '(missing)'")
    assert all(map(Reports(tmp_path, []).has, [*tests["bias"], "kind is missing for 173"]))


def quantiles(relative_to="sample", **report):
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"pay": rng.lognormal(6, 1, 900).round(2), "sex": rng.choice(["f", "m"], 900)})
    frame["r"] = rng.random(900) < np.where(frame["pay"] > 400, 0.85, 0.45)
    options = {"statistic": "quantile", "quantiles": [0.5], "relative_to": relative_to}
    return nb.analyze(
        nb.bias_test(nb.Sample(frame, status="r"), nb.Poststratify("sex"), ["pay"], **options), report=report
    )


@pytest.mark.parametrize("relative_to", ["sample", "adjusted"])
def test_no_relative_bias_undoes_the_rounding_of_a_quantile(write, relative_to):
    analysis = quantiles(relative_to)
    reports, true = write(analysis), analysis.result.table["relative_bias"]
    assert_withheld(reports, list(true))
    rows = [row for row in reports[0].row("median") if "bias remains" in str(row)]
    sides = [[cell for cell in row if isinstance(cell, int | float)] for row in rows]
    assert [own[4] for own in sides] == pytest.approx([own[2] / own[relative_to == "adjusted"] for own in sides])
    assert sides and not any(reports[0].has(f"{value:.1%}") for value in true)


def test_a_table_of_quantiles_says_what_is_rounded_and_what_is_counted(write):
    safe, unsuppressed = write(quantiles(**NCES))
    assert safe.has("Quantiles are rounded")
    assert not unsuppressed.has("Quantiles are rounded")
    assert safe.has("smaller tail")
    assert not safe.has("respondents of its own")


def test_a_rounded_quantile_has_only_the_digits_of_its_step(write_safe):
    frame = people({"cape": (1500, 500)}).assign(home=lambda own: own["home"] + 300)
    result = nb.bias_test(nb.Sample(frame, status="responded"), None, ["home"], statistic="quantile", quantiles=[0.5])
    printed = re.findall(r"median\s+(\d{3}\S*)", write_safe(nb.analyze(result)).text)
    assert printed
    assert all(text.isdigit() for text in printed)


@pytest.mark.parametrize("late_in_east", [25, 4])
def test_the_nces_table_counts_the_respondents_of_its_own_set(write_safe, late_in_east):
    frame = people(TOWNS).assign(calls=1)
    frame.loc[[*range(33), *range(200, 247), *range(460, 460 + late_in_east)], "calls"] = 3
    sample = nb.Sample(frame, status="responded", weight="w")
    result = nb.bias_test(sample, {"early": nb.Cutoff("calls", 2)}, ["home", "town"])
    safe = write_safe(nb.analyze(result, report=NCES, output=WORKBOOK))
    assert any(370 in row and 290 - late_in_east in row for row in safe.row("home"))
    assert any(140 in row and 107 in row for row in safe.row("cape")) == (late_in_east == 25)
    assert not any(56 in row for row in safe.row("east"))
