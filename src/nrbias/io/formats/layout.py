"""The rows of a text file or a sheet: what their cells hold, and which of those under the header are not data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from nrbias.errors import counted, listing
from nrbias.io.formats.request import Request, tidy_name
from nrbias.notes import Count, Private
from nrbias.sample.codes import label

Row = Sequence[Any]  # text, or a sheet's numbers too; an empty cell is ''
HEAD = 500  # rows in which the header is looked for
_FOOT = 50  # rows in which notes are looked for
_NUMBER = re.compile(r"[-+$€£(]*[\d.,' ]*\d[\d.,' ]*([eE][-+]?\d+)?[%$€£) ]*")
_NOTE = re.compile(r"(notes?|sources?|footnotes?|base|legend)\s*:|\(?\d+ rows?\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def head_size(request: Request) -> int:
    """How many rows to read for the header and the labels under it."""
    return HEAD + (request.options.header_row or 0)


def filled(row: Row) -> list[int]:
    """The positions of a row's cells that are not blank."""
    return [at for at, cell in enumerate(row) if cell != "" and not (isinstance(cell, str) and cell.isspace())]


def is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or _NUMBER.fullmatch(cell.strip()) is not None


def names_in(row: Row) -> list[str]:
    return [tidy_name(label(cell)) for cell in row]


def may_be_footer(row: Row, width: int) -> bool:
    """Whether a table's last row needs a closer look before it counts as data."""
    cells = filled(row)
    return len(cells) <= 1 < width or not cells or _is_total(row) or _is_note(row, width, apart=True)


def body(rows: Iterable[tuple[int, Row]], names: list[str], request: Request) -> Iterator[tuple[int, Row]]:
    """Yield the numbered rows of data, leaving out empty rows, repeats of the header, and notes or a total below."""
    first = next(at for at, name in enumerate(names) if name)
    width = sum(map(bool, names))
    empty = repeats = totals = gap = 0
    pending: list[tuple[int, Row, int]] = []  # each with the number of empty rows just above it
    for number, row in rows:
        lead = row[first] if len(row) > first else ""
        if isinstance(lead, str):
            if not lead.strip() and not filled(row):
                gap += 1
                continue
            if names[first][:1] in lead[:2] and width > 1 and names_in(row)[: len(names)] == names:
                repeats += 1
                continue
            totals += len(lead) < 14 and _TOTAL.fullmatch(lead.strip()) is not None
        pending.append((number, row, gap))
        gap = 0
        if len(pending) > _FOOT:
            number, row, above = pending.pop(0)
            empty += above
            yield number, row
    is_long = len(pending) == _FOOT
    _drop_notes(pending, width, request)
    if pending and (is_long or len(pending) > 2) and totals <= 1 and _is_total(pending[-1][1]):
        where = Private(f"Row {pending.pop()[0]:,}", "One row")
        request.decide("{row}, the table's last, is labelled as a total and was left out.", row=where)
    for number, row, above in pending:
        empty += above
        yield number, row
    if empty:
        request.decide("Left out {rows} inside the table.", rows=Count(empty, "empty row"))
    if repeats:
        request.decide("Left out {rows} of the row of column names.", rows=Count(repeats, "repeat"))


def _drop_notes(pending: list[tuple[int, Row, int]], width: int, request: Request) -> None:
    """Remove the longest run of last rows that all read as notes, and none of which is like the cases above."""
    for start in range(1, len(pending)):
        apart, rows = pending[start][2] > 0, [row for _, row, _ in pending]
        if not all(_is_note(row, width, apart) for row in rows[start:]):
            continue
        shapes = {(at, shape(row[at])) for row in rows[:start] for at in filled(row)}
        if not any(_is_case(row, shapes) for row in rows[start:]):
            numbers = [f"{number:,}" for number, _, _ in pending[start:]]
            request.decide(
                "Left out {rows} of notes below the table{where}.",
                rows=Count(len(numbers), "row"),
                where=Private(f" (row {listing(numbers, 4)})"),
            )
            del pending[start:]
            return


def shape(cell: Any) -> str:
    """A cell's pattern of words, digits and marks: 'AB-12' is 'a-9', and any number is '9'."""
    if is_number(cell):
        return "9"
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", cell.strip()))


def _is_case(row: Row, shapes: set[tuple[int, str]]) -> bool:
    """Whether some cell is like its column's values. In a pair such as 'Exported:, 2024', only the first counts."""
    cells = filled(row)
    text = str(row[cells[0]]).strip()
    if len(cells) <= 2 and text.endswith(":"):
        cells = cells[:1]
    elif _NOTE.match(text) or re.match(r"[*#†‡©]+ ", text):  # a sentence, which its commas may have split
        cells = [at for at in cells if at == cells[0] or (len(cells) > 2 and is_number(row[at]))]
    return any((at, shape(row[at])) in shapes for at in cells)


def _is_note(row: Row, width: int, apart: bool) -> bool:
    cells = filled(row)
    text = row[cells[0]]
    if not isinstance(text, str) or not re.search(r"[^\W\d_]{2}", text):
        return False
    if _NOTE.match(text.strip()):
        return len(cells) < width or len(cells) <= 2
    words = len(text.split())
    if text.lstrip()[0] in "*#†‡©" and (len(cells) == 1 or (words >= 3 and len(cells) <= width / 2)):
        return width > 1 or words > 1
    if width == 1:
        return False
    if apart:
        return len(cells) == 1 or (len(cells) <= width / 2 and (words >= 3 or ":" in text))
    return len(cells) == 1 and (words >= 4 or (words >= 2 and ": " in text))


def _is_total(row: Row) -> bool:
    first, *others = (row[at] for at in filled(row))
    return _TOTAL.fullmatch(str(first).strip()) is not None and all(map(is_number, others))


def note_unnamed(used: set[int], request: Request) -> None:
    """Record that columns with values but no name were passed over, where all columns were asked for."""
    if used and not request.strict:
        text = "Left out {count} with values but no name (column {numbers})."
        request.decide(text, count=counted(len(used), "column"), numbers=listing(at + 1 for at in sorted(used)))
