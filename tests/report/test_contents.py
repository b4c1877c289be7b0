"""The three reports: their content, their suppression, and that text from the data stays text."""

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import nrbias as nb

from support.reading import Reading
from support.synthetic import sample, survey

HOSTILE = ["<script>document.title='run'</script>", "=HYPERLINK(1)", "$\\frac{$ & [bold]x[/]\x07", "<img src=x>"]
SETS = {"cells": nb.Poststratify("sex"), "<b>$chain$": [nb.Propensity("x"), nb.Rake(["sex", "region"])]}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    frame = survey(size=40)
    frame = frame.assign(
        grade=frame["grade"].map(dict(zip("abcd", HOSTILE, strict=True))),
        town=np.select([frame.index < 7, frame.index < 200], ["hamlet", "village"], "city"),
        case=[f"ID{number:06}" for number in frame.index],
    )
    labels = {"labels": {"y": "Years at address", "x": HOSTILE[1]}, "value_labels": {"sex": {"f": "Female"}}}
    result = nb.bias_test(
        sample(frame, id="case", **labels), SETS, ["y", "x", "sex", "grade", "town"], outcomes="income"
    )
    sections = {"level_of_effort": {"by": "calls"}, "checks": {"min_response_rate": 0.8}}
    analysis = nb.analyze(result, report={"full_appendix": True}, **sections)
    folder = tmp_path_factory.mktemp("report")
    analysis.write(folder)
    return analysis, folder


def word_rows(folder):
    tables = docx.Document(folder / "report.docx").tables
    return [[cell.text for cell in row.cells] for table in tables for row in table.rows]


def sheet_rows(folder):
    return [row for sheet in openpyxl.load_workbook(folder / "tables.xlsx") for row in sheet.iter_rows()]


@pytest.mark.parametrize("width", [500, 1400])
def test_the_page_in_a_browser(written, browser, width):
    browser.set_window_size(width, 900)
    browser.get((written[1] / "report.html").as_uri())
    run = browser.execute_script
    assert browser.title == "Nonresponse bias analysis"
    assert run("return document.querySelector('h2').innerText") == "Summary"
    assert HOSTILE[0] in run("return document.body.innerText")
    assert run("return document.querySelectorAll('b, link, body script:not(:last-child)').length") == 0
    assert run("return [...document.images].map(i => i.naturalWidth > 0 && i.alt.length > 40)") == [True] * 5
    assert run("return performance.getEntriesByType('resource').length") == 0
    assert run("return document.documentElement.scrollWidth <= innerWidth")
    assert run("return [...document.links].every(a => document.querySelector(a.hash))")
    hidden = run("return [...document.querySelectorAll('tr')].map(r => r.innerText).filter(t => /^hamlet/.test(t))")
    assert {cell.strip() for row in hidden for cell in row.split("\t")} == {"hamlet", "‡"}


def test_the_findings_and_methods_come_from_the_run(written):
    analysis, folder = written
    text = "\n".join(paragraph.text for paragraph in docx.Document(folder / "report.docx").paragraphs)
    rate = analysis.tables["response_rates"].query("weighting == 'weighted' and rate == 'RR4'")["estimate"].iloc[0]
    for expected in (f"{rate:.1%}", "“<b>$chain$”", "logistic regression on x", "18 degrees of freedom"):
        assert expected in text
    assert "complian" not in text


def test_word_has_real_headings_captions_and_alt_text(written):
    word = docx.Document(written[1] / "report.docx")
    styles = [paragraph.style.name for paragraph in word.paragraphs]
    assert styles.count("Heading 1") == 9
    assert styles.count("Caption") == len(word.tables) + len(word.inline_shapes)
    assert [bool(shape._inline.docPr.get("descr")) for shape in word.inline_shapes] == [True] * 5
    assert {"Female", HOSTILE[0]} < {row[0] for row in word_rows(written[1])}


def test_the_workbook_has_numbers_as_numbers_and_no_formula(written):
    analysis, folder = written
    cells = [cell for row in sheet_rows(folder) for cell in row]
    assert {cell.data_type for cell in cells if cell.value == HOSTILE[1]} == {"s"}
    assert not any(cell.data_type == "f" for cell in cells)
    numbers = np.array([cell.value for cell in cells if cell.data_type == "n" and cell.value is not None])
    for se in analysis.result.table.query("variable == 'y'")["se"]:
        assert np.abs(numbers / se - 1).min() < 1e-14


def test_csv_files_hold_no_formula(written):
    assert "'" + HOSTILE[1] in set(pd.read_csv(written[1] / "bias_tests.csv")["level"])


def test_a_small_cell_and_its_complement_are_suppressed_and_no_unit_appears(written):
    folder = written[1]
    in_sheets = [[cell.value for cell in row[1:] if cell.value is not None] for row in sheet_rows(folder)]
    for table in (word_rows(folder), in_sheets):
        for level, is_hidden in (("hamlet", True), ("village", True), ("city", False)):
            cells = {cell for row in table if row and row[0] == level for cell in row[1:]}
            assert cells and (cells == {"‡"}) == is_hidden
        assert "ID000" not in str(table)
    assert "ID000" not in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("blank_pictures")
def test_awkward_names_and_rare_flags_do_not_escape_suppression(tmp_path):
    frame = survey()
    few = frame.index.isin([*frame.index[frame["status"] == "R"][:3], frame.index[frame["status"] == "N"][0]])
    frame = frame.assign(**{"Q1: race (self)": frame["region"].mask(few, "rare"), "flag": 1.0 * few})
    for name, stub, tables in (("Q1: race (self)", "rare", 3), ("flag", "flag", 5)):
        result = nb.bias_test(sample(frame), None, ["y", name], outcomes="income")
        nb.analyze(result, report={"full_appendix": True}, output={"reports": ["docx"]}).write(tmp_path)
        found = [row for row in word_rows(tmp_path) if row[0] in (stub, f"income on {stub}")]
        assert len(found) >= tables
        assert {cell for row in found for cell in row[1:]} <= {"‡", "", "None", "Inconclusive"}
        assert "Q1 ×" not in str(word_rows(tmp_path))


def test_two_hundred_variables_keep_the_body_short(tmp_path):
    frame = survey()
    noise = np.random.default_rng(0).normal(size=(len(frame), 200)) + frame[["x"]].to_numpy() * np.linspace(0, 1, 200)
    frame = frame.join(pd.DataFrame(noise).add_prefix("v"))
    result = nb.bias_test(sample(frame), nb.Poststratify("sex"), [f"v{number}" for number in range(200)])
    document = Reading(nb.analyze(result)).document
    body, every = (
        sum(len(getattr(block, "rows", ())) for block in blocks)
        for blocks in (document.without_supplement(), document.blocks)
    )
    assert body < 120 and every > 600
    assert len(repr(result).splitlines()) < 50


@pytest.mark.parametrize("kind", ["forest", "tradeoff"])
def test_plots_name_every_set_as_plain_text(written, kind):
    figure = written[0].result.plot(kind)
    assert {"cells", r"<b>\$chain\$"} < {text.get_text() for text in figure.legends[0].get_texts()}
    assert figure._repr_png_().startswith(b"\x89PNG")
