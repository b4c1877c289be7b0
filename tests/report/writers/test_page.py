"""The page in a browser: accessibility, sorting and filtering, and the same content without scripts."""

import base64
import dataclasses
import shutil
import subprocess

import pytest
from axe_core_python.selenium import Axe
from selenium.webdriver.common.by import By

from nrbias.report.document import Cell, Document, Row, Table, p_value
from nrbias.report.writers import html

from support.documents import HOSTILE, grouped, report, with_supplement

ROWS = """return [...document.querySelectorAll('.long tbody tr')].filter(row => row.checkVisibility())
    .map(row => row.cells[1].textContent || row.cells[0].textContent)"""
ORIGINAL = ["1,500", "Region", "30", "10", "100", "-20", "50", "Age", "31", "‡", "101", "-19", "51"]
ORIGINAL += ["Tenure", "32", "12", "102", "-18", "52"]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    html.write(report(author="Methods Unit"), path)
    return path.as_uri()


@pytest.fixture
def page(browser, address):
    browser.get(address)
    return browser


@pytest.mark.parametrize("width", [500, 1400])
def test_axe_finds_no_violation(page, width):
    page.set_window_size(width, 900)
    page.find_element(By.CSS_SELECTOR, "th button").click()
    found = Axe().run(page)
    assert [(rule["id"], rule["nodes"][0]["html"]) for rule in found["violations"]] == []
    assert {"color-contrast", "image-alt", "label", "heading-order"} <= {rule["id"] for rule in found["passes"]}
    assert page.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_text_stays_text_and_nothing_is_fetched(page):
    run = page.execute_script
    assert page.title == "Nonresponse bias analysis"
    assert all(text in run("return document.body.innerText") for text in (HOSTILE[0], "<img src=x", "(javascript:"))
    assert run("return [document.scripts.length, document.images.length]") == [1, 1]
    assert run("return performance.getEntriesByType('resource').length") == 0
    broken = run("return [...document.links].filter(a => !document.getElementById(a.hash.slice(1))).map(a => a.href)")
    assert broken == ["https://example.org/plan?a=1&b=2"]


def test_sorting_keeps_rows_under_their_group_and_a_third_click_undoes_it(page):
    button, orders = page.find_elements(By.CSS_SELECTOR, "th button")[1], []
    for _ in range(3):
        button.click()
        orders.append(page.execute_script(ROWS))
    assert orders[0][:13] == ["Region", "-20", "10", "30", "50", "100", "Age", "-19", "31", "51", "101", "‡", "Tenure"]
    assert orders[1][:13] == ["1,500", "Tenure", "102", "52", "32", "12", "-18", "Age", "101", "51", "31", "-19", "‡"]
    assert orders[2] == ORIGINAL


@pytest.mark.parametrize(
    ("typed", "rows", "status"),
    [("AGE", ORIGINAL[7:13], "5 of 16"), ("tenure -2", ["Tenure", "-18"], "1 of 16"), ("zzz", [], "0 of 16")],
)
def test_the_filter_knows_a_row_s_group_and_print_has_every_row(page, typed, rows, status):
    page.find_element(By.CSS_SELECTOR, ".filter input").send_keys(typed)
    assert page.execute_script(ROWS) == rows
    assert page.find_element(By.CSS_SELECTOR, "[role=status]").text == f"{status} rows"
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    printed = page.execute_script(ROWS), page.find_element(By.CSS_SELECTOR, ".filter").is_displayed()
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert printed == (ORIGINAL, False)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_a_long_table_s_header_is_printed_on_every_page(browser, tmp_path):
    document = Document("Long", "")
    document.add(dataclasses.replace(grouped(), rows=grouped().rows * 8))
    html.write(document, tmp_path / "long.html")
    browser.get((tmp_path / "long.html").as_uri())
    printed = base64.b64decode(browser.print_page())
    pages = subprocess.check_output(["pdftotext", "-", "-"], input=printed).split(b"\f")[:-1]
    assert len(pages) > 1
    assert all(b"Variable" in own for own in pages)


def test_without_scripts_every_row_shows_and_no_control_does(browser, address):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    browser.get(address)
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert browser.execute_script(ROWS) == ORIGINAL
    assert not browser.find_elements(By.CSS_SELECTOR, "input, button")


def test_the_supplement_is_folded_away_until_a_link_leads_into_it(browser, tmp_path):
    html.write(with_supplement(), tmp_path / "short.html")
    browser.get((tmp_path / "short.html").as_uri())
    shown = "return [...document.querySelectorAll('table')].map(table => table.checkVisibility())"
    assert browser.execute_script(shown) == [True, False, False, True]
    assert Axe().run(browser)["violations"] == []
    browser.find_element(By.LINK_TEXT, "Table S-1").click()
    assert browser.execute_script(shown) == [True, True, False, True]


def test_no_word_of_a_crowded_table_breaks(browser, tmp_path):
    cells = [*[p_value(1e-9)] * 12, Cell("incomprehensible " * 4)]
    table = Table("Wide", "", ("Variable", ""), ["Nonrespondents"] * 13, [Row("household_income_band", "", cells)])
    html.write(Document("Wide", "", [table]), tmp_path / "wide.html")
    browser.get((tmp_path / "wide.html").as_uri())
    lines = browser.execute_script("""
        return [...document.querySelectorAll('th, td')].map(cell => {
            const range = new Range();
            range.setStart(cell.firstChild, 0);
            range.setEnd(cell.firstChild, cell.textContent.split(' ')[0].length);
            return range.getClientRects().length;
        })""")
    assert lines == [1] * 28


def test_the_units_digits_of_a_column_end_in_one_line(page):
    edges = page.execute_script("""
        return [...document.querySelectorAll('.short tbody td:nth-child(2)')].map(cell => {
            const range = new Range();
            range.setStart(cell.firstChild, 0);
            range.setEnd(cell.firstChild, cell.textContent.match(/^-?[\\d,]+/)[0].length);
            return range.getBoundingClientRect().right;
        })""")
    assert len(edges) == 5
    assert max(edges) - min(edges) < 1
