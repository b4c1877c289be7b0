"""Everything that a run prints, to be searched for figures that it must not show."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from PIL import Image

import nrbias as nb
from nrbias.report import pictures


class Reports:
    """All the words and numbers of a run's reports, with the numbers that went into its pictures."""

    def __init__(self, folder, plotted):
        self.rows = [row for sheet in openpyxl.load_workbook(folder / "tables.xlsx") for row in sheet.values]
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
def write(tmp_path, monkeypatch):
    plotted, blank = [], io.BytesIO()
    Image.new("RGB", (8, 8)).save(blank, "png")

    def draw(_, arguments):
        for frame in arguments[0] if isinstance(arguments[0], list) else arguments[:1]:
            plotted.extend(frame.select_dtypes("number").to_numpy(dtype=float).ravel())
        return blank.getvalue()

    def written(analysis):
        analysis.write(tmp_path / "safe")
        nb.write_report(tmp_path / "safe" / "results.json", tmp_path / "open", reports="xlsx", min_cell=0)
        return Reports(tmp_path / "safe", plotted), Reports(tmp_path / "open", [])

    monkeypatch.setattr(pictures, "draw", draw)
    return written


def assert_withheld(reports, secrets):
    """Each secret shows without suppression, so its absence with suppression means something."""
    safe, unsuppressed = reports
    assert len(secrets)
    assert [secret for secret in secrets if not unsuppressed.has(secret)] == []
    assert [secret for secret in secrets if safe.has(secret)] == []


TABLES_ONLY = {name: {"enabled": False} for name in ("response_model", "r_indicator", "outcome_model")}
TABLES_ONLY["output"] = {"reports": ["xlsx"]}
