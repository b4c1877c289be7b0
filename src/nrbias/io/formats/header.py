"""The top of a table: titles, the column names, and rows of labels such as Qualtrics' question texts or units."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from nrbias.errors import NrbiasError, counted
from nrbias.io.formats import numbers
from nrbias.io.formats.layout import Row, filled, is_number, names_in, shape
from nrbias.io.formats.request import RawTable, Request
from nrbias.sample.codes import label
from nrbias.sample.columns import fold_name

_MOST_LABEL_ROWS = 3
_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']""")
_PLACEHOLDERS = {"Response", "Open-Ended Response"}  # SurveyMonkey's, under a question with one answer
_RULE = re.compile(r"[-–—=:+ ]+")  # a line under the names, or the mark for no unit
_UNIT = re.compile(r"[(\[].+[)\]]|kg|lbs?|cm|km|years|months|days|hours|minutes|USD|EUR|GBP|dollars", re.IGNORECASE)
_ANSWER = re.compile(
    r"\W*|\.[a-z]|n\.?/?a\.?|#n/a|nan|null|<na>|none|nil|missing|unknown|refus\w+|dk|don.?t know|no (answer|response)"
    r"|not \w+|skip\w*|yes|no|true|false|[<>≤≥~] ?\d.*|#\w+.*[!?]",
    re.IGNORECASE,
)


def read(rows: Sequence[Row], request: Request, delimiter: str | None = None) -> tuple[RawTable, int, int]:
    """Read a table's names, labels and decimal mark. Also returns the positions of the header and the first case."""
    header = _find_header(rows, request)
    table = RawTable(names_in(rows[header]))
    first = header + 1 + _take_labels(rows[header + 1 :], table, request)
    if (titles := sum(bool(filled(row)) for row in rows[:header])) and request.options.header_row is None:
        request.decide(
            "The column names were taken from row {row}, leaving out {titles} of text above. If that is wrong, set "
            "`header_row`.",
            row=header + 1,
            titles=counted(titles, "row"),
        )
    if not request.names_only:
        columns = zip_longest(*(row[: len(table.names)] for row in rows[first:]))
        texts = ([cell for cell in column if isinstance(cell, str)] for column in columns)
        table.decimal = numbers.usual_mark(texts, request.options, delimiter)
    return table, header, first


def _find_header(rows: Sequence[Row], request: Request) -> int:
    """The position of the header among a table's first rows."""
    cells = [filled(row) for row in rows]
    if (stated := request.options.header_row) is not None:
        if stated > len(rows) or not cells[stated - 1]:
            raise NrbiasError(f"`header_row` is {stated}, but that row is empty. Rows are counted from 1.")
        return stated - 1
    if not any(cells):
        raise NrbiasError("The file holds no table. Save or download it again.")
    known = [request.recognises(map(label, row)) for row in rows[:100]]
    if max(known) >= 2:
        return known.index(max(known))
    widths = sorted(len(row) for row in cells if row)
    usual = max(widths[int(0.75 * len(widths))], min(widths[-1], 2) if len(widths) < 8 else 1)
    wide = [at for at, row in enumerate(cells[:100]) if row and _spans(row, usual)]
    if not wide:
        raise NrbiasError("No row among the first 100 looks like column names. Set `header_row`.")
    header = next((at for at in wide if known[at] and not any(is_number(rows[at][cell]) for cell in cells[at])), None)
    if header is None:
        header = _below_preamble(rows, cells, wide)
        if 2 * sum(is_number(rows[header][at]) for at in cells[header]) > len(cells[header]):
            raise NrbiasError(
                f"Row {header + 1} should hold the column names, but holds mostly numbers. Add a row of names, or set "
                "`header_row` to the row that has them."
            )
    return header


def _spans(row: list[int], usual: int) -> bool:
    """Whether a row is about as wide as the table. A first column of row numbers often has no name."""
    return len(row) >= 0.75 * usual or (len(row) == usual - 1 and row[0] > 0)


def _below_preamble(rows: Sequence[Row], cells: list[list[int]], wide: list[int]) -> int:
    """The first wide row, unless it starts a short block such as 'Exported:, 2024' that a row of names follows."""
    first = wide[0]
    for at in wide[1:]:
        if at > first + 12:
            break
        labelled = all(re.search(r"^#|:", str(rows[above][cells[above][0]])) for above in wide if above < at)
        apart = not cells[at - 1] and sum(map(bool, cells[at:])) > at - first
        words = not any(is_number(rows[at][cell]) for cell in cells[at])
        numbers_below = any(is_number(row[cell]) for row in rows[at + 1 : at + 4] for cell in filled(row))
        if (labelled or apart) and words and numbers_below and len(cells[at]) >= len(cells[first]):
            return at
    return first


def _take_labels(rows: Sequence[Row], table: RawTable, request: Request) -> int:
    """How many of the rows under the header are labels. Their texts go into the table's labels."""
    count = request.options.label_rows
    if count is None:
        count = _count_label_rows(rows, table.names, request)
        if count:
            request.decide(
                "Labels, not cases, were found in {rows} under the column names. If that is wrong, set `label_rows`.",
                rows=counted(count, "row"),
            )
    texts = [names_in(row) for row in rows[:count] if not _has_import_ids(row) and not _is_rule(row)]
    if texts and _is_survey_monkey(rows[0], table.names):
        _name_options(texts[0], table)
    elif texts:
        pairs = zip(table.names, texts[0], strict=False)
        table.labels = {name: _label(name, text) for name, text in pairs if name and text.strip("-–—") and text != name}
    if request.columns is not None:  # under the names that the caller will know them by
        labels = {fold_name(name): text for name, text in table.labels.items()}
        table.labels = {name: labels[fold_name(name)] for name in request.columns if fold_name(name) in labels}
    return count


def _count_label_rows(rows: Sequence[Row], names: list[str], request: Request) -> int:
    if marked := [at for at, row in enumerate(rows[:_MOST_LABEL_ROWS]) if _has_import_ids(row)]:
        return marked[0] + 1
    if rows and _is_survey_monkey(rows[0], names):
        return 1
    if rows and _is_rule(rows[0]) and not any(rows[0][filled(rows[0])[0]] in row for row in rows[1:]):
        return 1
    for count in range(_MOST_LABEL_ROWS, 0, -1):
        cases = rows[count : count + 200]
        if len(cases) >= 2 and all(_is_label_row(row, cases, names, request) for row in rows[:count]):
            return count
    return 0


def _has_import_ids(row: Row) -> bool:
    cells = filled(row)
    return 2 * sum(bool(_IMPORT_ID.match(str(row[at]))) for at in cells) > len(cells)


def _is_rule(row: Row) -> bool:
    cells = filled(row)
    return len(cells) > 1 and all(_RULE.fullmatch(str(row[at])) for at in cells)


def _is_survey_monkey(row: Row, names: list[str]) -> bool:
    """Whether a second row is SurveyMonkey's: blank under the ID, with an option or placeholder for each question."""
    cells = filled(row)
    if not cells or cells[0] == 0:
        return False
    has_its_ids = {re.sub(r"[\W_]", "", name).casefold() for name in names[:3]} >= {"respondentid", "collectorid"}
    return has_its_ids or "Open-Ended Response" in row or sum(cell == "Response" for cell in row) > 1


def _is_label_row(row: Row, cases: Sequence[Row], names: list[str], request: Request) -> bool:
    """Whether a row has words over the columns of numbers, and nothing that a case could have."""
    cells = [at for at in filled(row) if at < len(names)]
    if any(is_number(row[at]) for at in cells) or names_in(row)[: len(names)] == names:
        return False
    over_numbers = []
    for at in cells:
        text, below = row[at].strip(), [case[at] for case in cases if len(case) > at and not _is_blank(case[at])]
        if _ANSWER.fullmatch(text) or text in map(str, request.missing(names[at])):
            continue
        shapes = [shape(cell) for cell in below]
        if text in below or (re.search(r"\d", text) and shape(text) in shapes):
            return False
        if shapes and sum("a" not in pattern for pattern in shapes) >= 0.9 * len(shapes):
            over_numbers.append(text)
    return len(set(over_numbers)) >= 2 or any(map(_UNIT.fullmatch, over_numbers))


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and _ANSWER.fullmatch(cell.strip()) is not None


def _label(name: str, text: str) -> str:
    """A column's label. A unit such as (kg) says little alone, so it is put after the column's name."""
    return f"{name} {text}" if _UNIT.fullmatch(text) or len(text) <= 2 else text


def _name_options(options: list[str], table: RawTable) -> None:
    """Name the columns of a multiple-choice question 'question - option', since only the first has a heading."""
    question = ""
    for at, (name, option) in enumerate(zip(table.names, options, strict=False)):
        question = name or question
        if question and option and option not in _PLACEHOLDERS:
            table.names[at] = name or f"{question} - {option}"
            table.labels[table.names[at]] = f"{question} - {option}"
