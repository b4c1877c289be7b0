"""Everything that a run prints, to be searched for figures that it must not show."""

import re
import zipfile

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import nrbias as nb
from nrbias.report import pictures

from support.savings import blank_png


def workbook_rows(path):
    """Every sheet's rows, with None for an empty cell. Calamine reads them many times faster than openpyxl."""
    with CalamineWorkbook.from_path(path) as book:
        sheets = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names]
    return [tuple(None if cell == "" else cell for cell in row) for sheet in sheets for row in sheet]


class Reports:
    """All the words and numbers of a run's reports, with the numbers that went into its pictures."""

    def __init__(self, folder, plotted):
        self.rows = workbook_rows(folder / "tables.xlsx")
        cells = [cell for row in self.rows for cell in row]
        self.numbers = np.array([cell for cell in cells if isinstance(cell, int | float)] + plotted)
        self.numbers = self.numbers[np.isfinite(self.numbers)]
        texts = [cell for cell in cells if isinstance(cell, str)]
        texts += [f"{number:,.0f}" for number in self.numbers if abs(number - np.round(number)) < 1e-9]
        if (folder / "report.html").exists():
            page = (folder / "report.html").read_text(encoding="utf-8")
            word = zipfile.ZipFile(folder / "report.docx").read("word/document.xml").decode()
            for markup in (re.sub(r"(?s)<(style|script)>.*?</\1>", "", page), word):
                texts += [re.sub(r"<[^>]*>", " ", markup), *re.findall(r'(?:alt|descr)="([^"]*)"', markup)]
        self.text = re.sub(r"\b[0-9a-f]{64}\b", "", " ".join(texts))

    def has(self, secret):
        if isinstance(secret, str):
            return re.search(rf"(?<![\d.,]){re.escape(secret)}(?!\d)", self.text) is not None
        return any(np.isclose(np.abs(self.numbers), abs(scale * secret), rtol=1e-9, atol=0).any() for scale in (1, 100))

    def row(self, label):
        return [row for row in self.rows if label in row[:2]]


@pytest.fixture
def write_safe(tmp_path, monkeypatch):
    """Write an analysis's reports, with suppression."""
    plotted = []

    def draw(_, arguments):
        for frame in arguments[0] if isinstance(arguments[0], list) else arguments[:1]:
            plotted.extend(frame.select_dtypes("number").to_numpy(dtype=float).ravel())
        return blank_png()

    def written(analysis):
        analysis.write(tmp_path / "safe")
        return Reports(tmp_path / "safe", plotted)

    monkeypatch.setattr(pictures, "draw", draw)
    return written


@pytest.fixture
def write(tmp_path, write_safe):
    """Write an analysis's reports, and its workbook again without suppression."""

    def written(analysis):
        safe = write_safe(analysis)
        nb.write_report(tmp_path / "safe" / "results.json", tmp_path / "open", reports="xlsx", min_cell=0)
        return safe, Reports(tmp_path / "open", [])

    return written


def assert_withheld(reports, secrets):
    """Each secret shows without suppression, so its absence with suppression means something."""
    safe, unsuppressed = reports
    assert len(secrets)
    assert [secret for secret in secrets if not unsuppressed.has(secret)] == []
    assert [secret for secret in secrets if safe.has(secret)] == []


TABLES_ONLY = {name: {"enabled": False} for name in ("response_model", "r_indicator", "outcome_model")}
TABLES_ONLY["output"] = {"reports": ["xlsx"]}
