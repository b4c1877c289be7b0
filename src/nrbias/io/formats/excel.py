"""Excel and OpenDocument workbooks: the sheet with the table, and its cells as numbers or text."""

import re
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from nrbias.errors import NrbiasError
from nrbias.io.formats import header, layout, numbers, workbook
from nrbias.io.formats.layout import Row
from nrbias.io.formats.request import RawTable, Request
from nrbias.notes import Count
from nrbias.sample.codes import label


def read(path: Path, request: Request, scratch: Path) -> RawTable:
    path, errors = workbook.checked(path, scratch)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheet = _find_sheet(book, request)
    rows = sheet.to_python(skip_empty_area=False, nrows=layout.head_size(request) if request.names_only else None)
    table, _, first = header.read([_plain_row(row) for row in rows[: layout.head_size(request)]], request)
    if request.names_only:
        return table
    chosen = request.select(table.names)
    _fill_merged(rows, first, set(chosen.values()), sheet, request)
    body = [row for _, row in layout.body(enumerate(rows[first:], first + 1), table.names, request)]
    unnamed = [at for at, name in enumerate(table.names) if not name]
    layout.note_unnamed({at for at in unnamed if layout.filled([row[at] for row in body])}, request)
    table.columns = {name: _column([row[at] for row in body], table.decimal.mark or ".") for name, at in chosen.items()}
    for name, column in table.columns.items():
        if isinstance(column, pd.Series) and (column.abs() >= 1e15).any():
            request.rounded.append(name)
            if request.is_code(name):
                raise NrbiasError(
                    f"The column {name!r} holds codes of over 15 digits as numbers, which a spreadsheet rounds. "
                    "Export the file again, with the column formatted as text."
                )
    if errors:
        request.decide(
            "The workbook has {cells} with an error such as #N/A, or a formula without a saved result. Any in the "
            "table were read as missing.",
            cells=Count(errors, "cell"),
        )
    return table


def _find_sheet(book: Any, request: Request) -> Any:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if (named := request.named_table(names)) is not None:
        return book.get_sheet_by_name(names[named])
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    used = [sheet for sheet in map(book.get_sheet_by_name, visible) if sheet.height]
    if not used:
        raise NrbiasError("The workbook has no visible sheet with data. Save it again, or set `sheet` to a hidden one.")
    scores = [_score(sheet, request) for sheet in used] if len(used) > 1 else [(0, False)]
    best = [sheet for sheet, score in zip(used, scores, strict=True) if score == max(scores)]
    if not max(scores)[0]:  # no names tell the sheets apart, so one that dwarfs the others is the table
        largest = max(sheet.height * sheet.width for sheet in best)
        best = [sheet for sheet in best if 10 * sheet.height * sheet.width > largest]
    request.choose([sheet.name for sheet in used], [sheet.name for sheet in best], "sheet")
    return best[0]


def _score(sheet: Any, request: Request) -> tuple[int, bool]:
    """Rate a sheet by the most expected names in one row, then by whether it has a table of numbers."""
    rows = [_plain_row(row) for row in sheet.to_python(nrows=100)]
    wide = [[row[at] for at in cells] for row in rows if len(cells := layout.filled(row)) > 1]
    known = max((request.recognises(map(label, row)) for row in rows), default=0)
    if known < min(2, len(request.expected)):
        known = 0
    with_numbers = [row for row in wide if any(map(layout.is_number, row))]
    return known, len(with_numbers) > 1


def _fill_merged(rows: list[list[Any]], first: int, wanted: set[int], sheet: Any, request: Request) -> None:
    """Give a label that is merged down several rows to each of them."""
    for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        if first <= top < bottom and top < len(rows) and left in wanted and rows[top][left] != "":
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left] if layout.filled(row) else ""
            request.decide("Cells merged down several rows gave their value to each row.")


def _plain_row(row: Row) -> Row:
    return [cell if type(cell) in (float, int) else _text(cell, ".") for cell in row]


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, str | timedelta):
        return str(cell)
    text = label(cell).replace(".", mark)
    return text + "0" if re.fullmatch(r"-?\d{1,3}[.,]\d{3}", text) else text  # 1.2340 cannot be taken for 1234


def _column(cells: list[Any], mark: str) -> Any:
    """A column of numbers as a Series. Any other column is returned as text, to be typed as in a CSV file."""
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        values = np.array([np.nan if cell == "" else cell for cell in cells], dtype=float)
        return pd.Series(numbers.whole_if_possible(values))
    return pa.chunked_array([pa.array([_text(cell, mark) for cell in cells], pa.string())])
