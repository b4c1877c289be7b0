"""The workbook: sheet names that Excel accepts, text that stays text, and aligned numbers."""

import dataclasses

import openpyxl

from nrbias.report.document import Document, Heading, Paragraph
from nrbias.report.writers import excel

from support.documents import HOSTILE, mixed, report, with_supplement


def opened(document, folder):
    excel.write(document, folder / "tables.xlsx")
    return openpyxl.load_workbook(folder / "tables.xlsx")


def test_any_name_gives_a_sheet_of_its_own_that_the_contents_reach(tmp_path):
    names = ["a\x07b\nc", "'quoted'", "x/y:[z]*?\\", "", "text", "History", "Same", "SAME", "😀" * 40, "😀" * 41]
    book = opened(Document("T", "", [dataclasses.replace(mixed(), sheet=name) for name in names]), tmp_path)
    assert len({name.casefold() for name in book.sheetnames} - {"history"}) == len(names) + 2
    for name in book.sheetnames:
        assert name.isprintable()
        assert 0 < len(name.encode("utf-16-le")) <= 62
        assert not set(name) & set("'[]:*?/\\")
    links = [cell.hyperlink.location for cell in book["Contents"]["A"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in book.sheetnames[1:]]


def test_text_stays_text_and_numbers_are_whole_and_aligned(tmp_path):
    book = opened(report(), tmp_path)
    sheet = book["1 Mixed"]
    assert [cell.value.strip() for cell in sheet["A"][3:8]] == [*HOSTILE[:2], "a b [2J", *HOSTILE[3:]]
    assert {cell.data_type for cell in sheet["A"][3:8]} == {"s"}
    assert [(cell.value, cell.number_format) for cell in sheet["B"][3:8]] == [
        (1234.5, "#,##0.0_%_*_0_0"),
        (0.123, "#,##0.000_%_*"),
        (0.456, "#,##0.0%_*_0_0"),
        (12, "#,##0_%_*_._0_0_0"),
        (-3.25, '#,##0.00"*"_%_0'),
    ]
    assert not any(own.merged_cells.ranges for own in book)
    assert book["A-1 Tests"].auto_filter.ref == "A3:D19"
    lines = [cell.value for cell in book["Text"]["A"]]
    assert {"Answer. Bias remains; see Table 1 and Table A-1.", "4. Second stage"} < set(lines)


def test_the_supplement_is_kept_under_the_sheet_names_that_the_word_file_gives(tmp_path):
    assert opened(with_supplement(), tmp_path).sheetnames[2:] == ["1 Mixed", "S-1 Tests", "S-2 Mixed", "A-1 Mixed"]


def test_a_paragraph_longer_than_a_cell_is_whole(tmp_path):
    words = " ".join(f"word{number}" for number in range(5000))
    book = opened(Document("T", "", [Paragraph(words)]), tmp_path)
    assert " ".join(cell.value for cell in book["Text"]["A"]) == words


def test_the_text_sheet_has_no_heading_without_text(tmp_path):
    blocks = [Heading("Summary"), Paragraph("Words"), Heading("Tables"), mixed(), Heading("Nothing")]
    assert [cell.value for cell in opened(Document("T", "", blocks), tmp_path)["Text"]["A"]] == ["Summary", "Words"]
