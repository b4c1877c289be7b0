"""The report's tables as a workbook: one sheet each, with numbers as numbers at full precision."""

import datetime
import io
import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import xlsxwriter

from nrbias.errors import NrbiasError
from nrbias.io.failures import writing
from nrbias.report.document import Bullets, Document, Heading, Paragraph, Table
from nrbias.report.writers.columns import paddings
from nrbias.text import printable

_NAVY, _GREY = "#12395B", "#50575E"
_HEADER_ROW, _MOST_ROWS, _TEXT_WIDTH = 2, 1_048_576, 110
_FILTERED_FROM = 16  # rows
_SECTION = re.compile(r'(?:"[^"]*"|[^;])+')  # of a number format
_NOT_IN_SHEET_NAMES = re.compile(r"""[\[\]:*?/\\'"!]|_(?=x[0-9A-Fa-f]{4}_)""")


def write(document: Document, path: Path) -> None:
    buffer = io.BytesIO()
    options = {"in_memory": True, "default_format_properties": {"font_name": "Arial", "font_size": 10}}
    with xlsxwriter.Workbook(buffer, options) as book:
        properties = {"title": printable(document.title), "author": printable(document.author)}
        book.set_properties(properties | {"created": datetime.datetime(2000, 1, 1)})

        @cache
        def style(**properties: Any) -> Any:
            return book.add_format({"valign": "top"} | properties)

        contents, text = book.add_worksheet("Contents"), book.add_worksheet("Text")
        titles = [line for line in (document.subtitle, document.author, document.date) if line]
        _put_text(contents, 0, 0, document.title, style(bold=True, font_size=16, font_color=_NAVY))
        for at, line in enumerate(titles, 1):
            _put_text(contents, at, 0, line, style(font_color=_GREY))
        contents.set_row(0, 26)
        contents.set_column(0, 0, _TEXT_WIDTH)
        links = {"Text": "The report's text"}
        for table in (block for block in document.blocks if isinstance(block, Table)):
            name = _sheet_name(table, ["Contents", "History", *links])
            _write_table(book.add_worksheet(name), table, document, style)
            links[name] = table.title
        for at, (name, title) in enumerate(links.items(), len(titles) + 2):
            look = style(font_color="#005A8F", underline=1)
            contents.write_url(at, 0, f"internal:'{name}'!A1", look)
            _put_text(contents, at, 0, title, look)
        _write_text(text, document, style)
        for sheet in book.worksheets():
            sheet.hide_gridlines(2)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.set_footer("&L&A&RPage &P of &N")
    with writing(path):
        path.write_bytes(buffer.getvalue())


def _sheet_name(table: Table, taken: Iterable[str]) -> str:
    """Return a sheet name that Excel accepts: at most 31 UTF-16 units, no reserved signs, and not yet taken."""
    words = " ".join(_NOT_IN_SHEET_NAMES.sub(" ", printable(f"{table.number} {table.sheet}")).split()) or "Table"
    used, copies = {name.casefold() for name in taken}, 1
    while True:
        suffix = f" ({copies})" if copies > 1 else ""
        units = words.encode("utf-16-le")[: 2 * (31 - len(suffix))]
        name = units.decode("utf-16-le", "ignore").rstrip() + suffix
        if name.casefold() not in used:
            return name
        copies += 1


def _put_text(sheet: Any, row: int, column: int, text: str, look: Any) -> None:
    """Write a cell as literal text, so that it never becomes a formula, a link or XlsxWriter's rich text."""
    shown = printable(text)
    if shown.startswith("<r>") and shown.endswith("</r>"):
        shown += " "
    if shown:
        sheet.write_string(row, column, shown, look)
    else:
        sheet.write_blank(row, column, None, look)


@cache
def _padded(pattern: str, padding: str) -> str:
    """Extend a number format to leave blank, on the right, the width of each character of `padding`."""
    room = "".join(f"_{letter}" for letter in padding)
    return ";".join(section + room for section in _SECTION.findall(pattern))


def _write_table(sheet: Any, table: Table, document: Document, style: Any) -> None:
    last = _HEADER_ROW + len(table.rows)
    if last + 1000 > _MOST_ROWS:
        raise NrbiasError(
            f"{table.name} has {len(table.rows):,} rows, more than a sheet of Excel holds. "
            'Take "xlsx" out of `reports` in [output], and use the CSV files.'
        )
    stubs = 2 if any(row.label for row in table.rows) else 1
    headers, words = [*table.stub[:stubs], *table.headers], [True] * stubs + table.is_text
    texts = [(row.group, row.label)[:stubs] + tuple(cell.text for cell in row.cells) for row in table.rows]
    padding: list[dict[str, str]] = [{}] * stubs + paddings(table)
    widths = [
        _width(header, column, max(map(len, pads.values()), default=0), is_text)
        for header, column, pads, is_text in zip(headers, zip(*texts, strict=True), padding, words, strict=True)
    ]
    aligned: list[dict[str, Any]] = [
        {"align": "left", "indent": int(at >= stubs), "text_wrap": True} if is_text else {"align": "right"}
        for at, is_text in enumerate(words)
    ]
    rule = {"bottom": 1, "bottom_color": "#D9DDE1"}

    @cache
    def look(column: int, bold: bool = False, pattern: str = "General") -> Any:
        return style(bold=bold, num_format=pattern, **aligned[column], **rule)

    _put_text(sheet, 0, 0, table.title, style(bold=True, font_size=11, font_color=_NAVY))
    for column, header in enumerate(headers):
        heading = aligned[column] | {"bold": True, "text_wrap": True, "top": 1, "bottom": 1, "bg_color": "#EEF3F7"}
        _put_text(sheet, _HEADER_ROW, column, header, style(**heading))
        sheet.set_column(column, column, widths[column])
    is_long = len(table.rows) >= _FILTERED_FROM
    height = max(_height(header, width - 2) for header, width in zip(headers, widths, strict=True))
    sheet.set_row(_HEADER_ROW, height + (14 if is_long else 0))  # the filter's buttons go under the words
    for at, (row, shown) in enumerate(zip(table.rows, texts, strict=True), _HEADER_ROW + 1):
        for column in range(stubs):
            _put_text(sheet, at, column, shown[column], look(column))
        for column, cell in enumerate(row.cells, stubs):
            if cell.value is not None and math.isfinite(cell.value):
                pattern = _padded(cell.format, padding[column].get(cell.text, ""))
                sheet.write_number(at, column, cell.value, look(column, cell.strong, pattern))
            else:
                _put_text(sheet, at, column, cell.text, look(column, cell.strong))
    # Notes are broken into lines that run on over the empty cells beside them, so that no cell is merged.
    lines = [line for note in table.notes for line in textwrap.wrap(document.plain(note), max(90, sum(widths)))]
    for at, line in enumerate(lines, last + 2):
        _put_text(sheet, at, 0, line, style(font_size=9, font_color=_GREY))
    if is_long:
        sheet.autofilter(_HEADER_ROW, 0, last, len(headers) - 1)
    sheet.freeze_panes(_HEADER_ROW + 1, stubs)
    sheet.repeat_rows(_HEADER_ROW)


def _width(header: str, texts: tuple[str, ...], padding: int, is_text: bool) -> int:
    """Return a column's width in characters. A number wider than its column would show as ####."""
    longest = max(map(len, texts))
    content = min(longest, 48) if is_text else longest + padding
    return 3 + max(content, len(header) // 3, *map(len, header.split()), 8)


def _write_text(sheet: Any, document: Document, style: Any) -> None:
    """Write the findings, methods and warnings to a sheet, so that the tables do not travel without them."""
    lines: list[tuple[str, int]] = []  # with a heading's level, or 0
    for block in [*document.blocks, Heading("")]:
        if isinstance(block, Heading):
            while lines and lines[-1][1] >= block.level:  # a section with no text
                lines.pop()
            lines.append((block.text, block.level))
        elif isinstance(block, Paragraph):
            lines += [(line, 0) for line in document.plain(block.text, block.lead).split("\n")]
        elif isinstance(block, Bullets):
            lines += [(item, 0) for item in _items(block, document)]
    sheet.set_column(0, 0, _TEXT_WIDTH)
    at = 0
    for line, level in lines[:-1]:
        heading = style(bold=True, font_size=13 if level == 1 else 10, font_color=_NAVY, valign="bottom")
        for part in [line] if len(line) <= 2500 else textwrap.wrap(line, 2500):  # a row shows only so many lines
            _put_text(sheet, at, 0, part, heading if level else style(text_wrap=True))
            sheet.set_row(at, 26 if level else _height(part, _TEXT_WIDTH))
            at += 1


def _items(bullets: Bullets, document: Document, indent: str = "") -> Iterator[str]:
    number = bullets.start
    for item in bullets.items:
        if isinstance(item, Bullets):
            yield from _items(item, document, indent + "    ")
        elif number is None:
            yield f"{indent}• {document.plain(item)}"
        else:
            yield f"{indent}{number}. {document.plain(item)}"
            number += 1


def _height(content: str, width: int) -> float:
    """Return a row's height in points, since not every spreadsheet fits a row to wrapped text by itself."""
    return min(400, 13 * max(1, len(textwrap.wrap(content, width))) + 5)
