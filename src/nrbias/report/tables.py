"""Turning a table of results into a printed table: give a `Layout` its columns and notes, and `tabulate` it.

A frame comes from `SuppressedTables`, whose columns `hidden` and `folded` mark the withheld and the pooled rows. Only
this module turns those marks into symbols and footnotes.

>>> rates = pd.DataFrame({"area": ["north", "isle"], "rate": [0.615, None], "hidden": [False, True]})
>>> table = Layout(rates, "Response by area", "Areas", RowLabels.plain("Area", lambda row: row.area))
>>> table.add({"Rate": "rate"}, cells.percent)
>>> [(row.group, row.cells[0].text) for row in tabulate(table).rows]
[('north', '61.5%'), ('isle', '‡')]
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from nrbias.report import cells
from nrbias.report.document import BLANK, POINTS, SUPPRESSED, Cell, Ref, Row, Table, Text, starred
from nrbias.report.suppression.rests_on import ROW_KEYS
from nrbias.tables import rows_of

MOST_ROWS = 250
MOST_NAMED = 3  # withheld levels of one variable that are still named; more could be a list of identifiers
_POOLED = (
    "Categories that are too small to show alone share a row, which has no standard error or test. Any verdict there "
    "is that of the largest of them."
)
_USUAL_COLUMNS = {
    "n_respondents": ("Respondents", cells.count),
    "n_nonrespondents": ("Nonrespondents", cells.count),
    "estimate": ("Estimate", cells.estimate),
    "estimate_sample": ("Full sample", cells.estimate),
    "bias": ("Bias", cells.difference),
    "difference": ("Difference", cells.difference),
    "se": ("SE", cells.margin),
    "p_value": ("p", cells.p_value),
    "p_adjusted": ("p", cells.p_value),
    "verdict": ("Verdict", cells.verdict),
}


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a printed table.

    Attributes
    ----------
    source
        The name of a frame's column, or a function of a row. If the frame has no such column, as in older stored
        results, the printed column is left out.
    format
        One of those in `cells`.
    rows
        Another frame to take the value from. Its first row with the line's `keys` is used.
    unmatched, empty
        What is printed if that frame has no such row, and if the value is NaN. The second may depend on the row.
    star
        The meaning of the asterisk that a row's cell gets, or an empty string for none.
    footnotes
        A row's own remarks, which are numbered and listed under the table.
    is_public
        Whether the value discloses nothing about the cases, and so is printed in a withheld row too.
    when
        Whether the table has this column.
    """

    header: str
    source: str | Callable[[Any], Any]
    format: cells.Format
    _: KW_ONLY
    rows: pd.DataFrame | None = None
    unmatched: Cell = SUPPRESSED
    empty: Cell | Callable[[Any], Cell] = BLANK
    star: Callable[[Any], str] | None = None
    footnotes: Callable[[Any], Sequence[str]] | None = None
    is_public: bool = False
    when: bool = True


@dataclass(frozen=True)
class RowLabels:
    """The headers of the rows' group and label, and a function that gives both for a row.

    Where several rows are listed under each estimate, `of_estimate` labels the one row that stands for an estimate
    whose rows are all withheld.
    """

    headers: tuple[str, str]
    of: Callable[[Any], tuple[str, str]]
    of_estimate: Callable[[Any], tuple[str, str]] | None = None

    @classmethod
    def plain(cls, header: str, label: Callable[[Any], str]) -> Self:
        """Return labels for rows that are not grouped."""
        return cls((header, ""), lambda row: (label(row), ""))


@dataclass(eq=False)
class Layout:
    """A printed table with a line for each row of `frame`.

    Attributes
    ----------
    sheet
        Its name in the workbook, by which the text also refers to it.
    keys
        The columns on which a `Column`'s own `rows` are matched with the lines.
    precision
        The standard error that sets the digits of a line's figures.
    most, priority, chosen
        The limit on the number of lines, and how those that are kept are chosen. `prefer` sets the last two.
    transposed
        Whether the frame's rows run across the page, and the columns down it.
    one_piece
        Whether it is never split, however wide.
    """

    frame: pd.DataFrame
    caption: str
    sheet: str
    labels: RowLabels
    columns: Sequence[Column] = ()
    notes: Sequence[Text] = ()
    _: KW_ONLY
    keys: Sequence[str] = ROW_KEYS
    precision: Callable[[Any], float] = lambda row: getattr(row, "se", np.nan)
    most: int = MOST_ROWS
    priority: Sequence[pd.Series] = ()
    chosen: str = "that come first"
    transposed: bool = False
    one_piece: bool = False

    def add(self, sources: Mapping[str, Any], format: cells.Format, **options: Any) -> None:
        """Add a `Column` for each header and its source."""
        self.columns = [*self.columns, *(Column(*pair, format, **options) for pair in sources.items())]

    def add_usual(self, *sources: str, **options: Any) -> None:
        """Add columns that many tables have, under their usual headers and formats."""
        for source in sources:
            header, format = _USUAL_COLUMNS[source]
            self.add({header: source}, format, **options)

    def add_rate(self, header: str, source: str = "estimate", se: str = "se", **options: Any) -> None:
        """Add a percentage, and its standard error in points."""
        self.add({header: source}, cells.percent, **options)
        self.add({"SE": se}, cells.points, **options)

    def note(self, sentences: str) -> None:
        """Start or continue the table's last note."""
        *earlier, last = self.notes or [""]
        self.notes = [*earlier, f"{last} {sentences}".strip()]

    def prefer(self, chosen: str, *priority: pd.Series) -> None:
        """A shortened table keeps the lines with the largest values of the first series, then of the second, and so on.

        `chosen` completes "These are the 12 of 40 rows ...".
        """
        self.chosen, self.priority = chosen, priority


def tabulate(layout: Layout, among: pd.Series | None = None, whole: Table | None = None) -> Table:
    """Build the printed table, from all lines or those marked in `among`. `whole` is the unshortened table."""
    frame = _lines_to_print(layout, among)
    columns = [column for column in layout.columns if _is_printed(column, layout.frame)]
    lines, left_out = _with_labels(frame, layout.labels), len(layout.frame) - len(frame)
    printer = _Printer(replace(layout, frame=frame), columns)
    rows = _grouped([(Row(*labels, printer.cells(line)), _is_hidden(line)) for labels, line in lines], len(columns))

    symbols = dict.fromkeys(cell.note for row in rows for cell in row.cells if cell.text and cell.note)
    units = POINTS if POINTS in symbols else ""
    remarks = [*symbols, *printer.stars, _POOLED if any(frame.get("folded", ())) else ""]
    remarks = [remark for remark in remarks if remark not in ("", POINTS)]
    notes = [*layout.notes, units, " ".join(remarks), " ".join(printer.listed_footnotes())]
    if left_out:
        selection = f"These are the {len(frame):,} of {len(layout.frame):,} rows {layout.chosen}. "
        notes.insert(0, [selection, *([Ref(whole), " has"] if whole else ["The stored results have"]), " them all."])
    stub, headers = layout.labels.headers, [column.header for column in columns]
    if layout.transposed:
        transposed = [Row(header, "", [row.cells[at] for row in rows]) for at, header in enumerate(headers)]
        headers, rows = [row.group for row in rows], transposed
    notes = list(filter(None, notes))
    return Table(layout.caption, layout.sheet, stub, headers, rows, notes, one_piece=layout.one_piece)


def lines_of(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Keep one row for each value of the keys. It is a withheld row only if all rows with that value are."""
    line = frame.groupby(list(keys), sort=False).ngroup().to_numpy()
    order = np.lexsort((frame["hidden"].to_numpy(dtype=bool), line))
    return frame.iloc[order].drop_duplicates(list(keys))


def _lines_to_print(layout: Layout, among: pd.Series | None) -> pd.DataFrame:
    """Choose the lines to print, in the frame's order. An estimate's lines are kept or dropped together."""
    frame = layout.frame if among is None else layout.frame[among]
    if layout.labels.of_estimate:
        frame = frame.iloc[np.argsort(_estimate_numbers(frame).to_numpy(), kind="stable")]
    if len(frame) <= layout.most:
        return frame
    # Rounded, so that of two levels that mirror each other the first is chosen on every machine.
    ranks = [-values[frame.index].astype(float).round(9).fillna(-np.inf) for values in reversed(layout.priority)]
    order = np.lexsort([np.arange(len(frame)), *ranks])
    if layout.labels.of_estimate is None:
        return frame.iloc[np.sort(order[: layout.most])]
    places = pd.Series(pd.factorize(_estimate_numbers(frame).to_numpy()[order])[0], order).sort_index().to_numpy()
    return frame[places < max(1, (np.bincount(places).cumsum() <= layout.most).sum())]


def _estimate_numbers(frame: pd.DataFrame) -> pd.Series:
    return frame.groupby([key for key in ROW_KEYS if key in frame], sort=False).ngroup()


def _is_printed(column: Column, frame: pd.DataFrame) -> bool:
    return column.when and (callable(column.source) or column.source in (frame if column.rows is None else column.rows))


def _is_hidden(row: Any) -> bool:
    return getattr(row, "hidden", False)


def _with_labels(frame: pd.DataFrame, labels: RowLabels) -> list[tuple[tuple[str, str], Any]]:
    if labels.of_estimate is None:
        return [(labels.of(line), line) for line in rows_of(frame)]
    estimates = _estimate_numbers(frame)
    frame = frame.assign(all_hidden=frame["hidden"].groupby(estimates).transform("all"))
    lines = rows_of(frame[~(frame["all_hidden"] & estimates.duplicated())])
    return [((labels.of_estimate if line.all_hidden else labels.of)(line), line) for line in lines]


def _grouped(rows: list[tuple[Row, bool]], width: int) -> list[Row]:
    """Put each group's rows together. If many of them are withheld, one row that counts them replaces them."""
    groups: dict[str, list[tuple[Row, bool]]] = {}
    for row, is_hidden in rows:
        groups.setdefault(row.group, []).append((row, is_hidden and all(cell is SUPPRESSED for cell in row.cells)))
    printed = []
    for group, members in groups.items():
        withheld = sum(is_hidden for _, is_hidden in members)
        printed += [row for row, is_hidden in members if not (is_hidden and withheld > MOST_NAMED)]
        if withheld > MOST_NAMED:
            printed.append(Row(group, f"{withheld:,} others", [SUPPRESSED] * width))
    return printed


class _Printer:
    """Makes the cells of one table, and collects the footnotes that they call for."""

    def __init__(self, layout: Layout, columns: Sequence[Column]) -> None:
        self._layout, self._columns = layout, columns
        self._matched: dict[int, dict[Any, Any]] = {}
        self._footnotes: dict[str, int] = {}
        self.stars: dict[str, None] = {}

    def cells(self, line: Any) -> list[Cell]:
        precision = self._layout.precision(line)
        return [self._cell(column, line, precision) for column in self._columns]

    def listed_footnotes(self) -> list[str]:
        return [f"[{number}] {note[0].upper()}{note[1:].rstrip('.')}." for note, number in self._footnotes.items()]

    def _cell(self, column: Column, line: Any, precision: float) -> Cell:
        row = line if column.rows is None else self._matches(column.rows).get(line.Index)
        if (_is_hidden(line) or _is_hidden(row)) and not column.is_public:
            return SUPPRESSED
        if row is None:
            return column.unmatched
        value = column.source(row) if callable(column.source) else getattr(row, column.source)
        if isinstance(value, float) and np.isnan(value):
            return column.empty(row) if callable(column.empty) else column.empty
        cell = column.format(row, value, precision)
        if column.star and (meaning := column.star(row)):
            self.stars[f"* {meaning}"] = None
            cell = starred(cell)
        if column.footnotes:
            numbers = [self._footnotes.setdefault(note, len(self._footnotes) + 1) for note in column.footnotes(row)]
            cell = replace(cell, text=cell.text + "".join(f" [{number}]" for number in sorted(numbers)))
        return cell

    def _matches(self, rows: pd.DataFrame) -> dict[Any, Any]:
        """Map each line's index to the first of `rows` that has the same keys."""
        if id(rows) not in self._matched:
            frame = self._layout.frame
            keys = [key for key in self._layout.keys if key in frame and key in rows]
            lines = dict(zip(_key_tuples(frame, keys), frame.index, strict=True))
            first = {lines[key]: at for at, key in reversed(list(enumerate(_key_tuples(rows, keys)))) if key in lines}
            self._matched[id(rows)] = dict(zip(first, rows_of(rows.iloc[list(first.values())]), strict=True))
        return self._matched[id(rows)]


def _key_tuples(frame: pd.DataFrame, keys: Sequence[str]) -> list[tuple[Any, ...]]:
    return list(zip(*(frame[key].tolist() for key in keys), strict=True))
