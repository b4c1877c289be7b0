"""The suppression rule: take groups from the largest down, and suppress any that would reveal a small group.

Figures can be subtracted only if they are sums of the same thing. So the rule is applied to the counts of cases, and
then to the sums of each number among the rows that are left. `record.overlaps` describes what it reads.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import pandas as pd

from nrbias.bias.joint import ALL
from nrbias.record.overlaps import CLASSES, COUNTS
from nrbias.report.suppression.elimination import Equation, held_back
from nrbias.report.suppression.rests_on import Group
from nrbias.report.suppression.small_cells import is_few
from nrbias.sample.codes import MISSING

_SIDES = {"sample": ["nonrespondents"], "respondents": [], "rates": ["lost"]}  # besides the respondents

Cell = tuple[int, ...]  # the classes that its cases are in, in rising order
Parts = tuple[int, ...]  # a group of cases, as the lines of a table of overlaps that make it up


class _Figure(NamedTuple):
    """One published figure: its cell, and the response histories of its respondents and of any other side."""

    cell: Cell
    sides: tuple[tuple[int, ...], ...]
    precedence: tuple[bool, ...]


Row = tuple[_Figure, ...]  # a share or a mean also rests on its domain and on the whole sample


def printable(cases: Mapping[str, pd.DataFrame], groups: Iterable[Group], min_cell: int) -> set[Group]:
    """Return the `groups` that may be printed together. `cases` has a record's tables of overlaps."""
    overlaps = _Overlaps(cases)
    rows = {group: row for group in groups if (row := overlaps.row(group))}

    def decide(table: int, among: list[Group], unprotected: Iterable[int] = ()) -> list[Group]:
        """Return those `among` the groups that must be withheld, given that the rest of them are printed."""
        sums = _Sums(overlaps, table, set(unprotected), min_cell)
        passed = sums.passed(dict.fromkeys(rows[group] for group in among))
        return [group for group in among if rows[group] not in passed]

    for group in decide(COUNTS, list(rows), overlaps.missing.values()):
        del rows[group]
    # The number of cases whose domain is missing may be published, but their answers must be protected.
    by_domain = {group for group in rows if len(rows[group][-1].cell) > 1}
    if domains := {group.by for group in by_domain} & overlaps.missing.keys():
        unprotected = [level for name, level in overlaps.missing.items() if name not in domains]
        for group in by_domain.intersection(decide(COUNTS, list(rows), unprotected)):
            del rows[group]
    of_numbers = defaultdict(list)
    for group in rows:
        if group.variable in overlaps.table_of:
            of_numbers[overlaps.table_of[group.variable]].append(group)
    return set(rows).difference(*(decide(table, among) for table, among in of_numbers.items()))


class _Overlaps:
    """An index of the record's overlaps, which finds the cells behind a `Group`."""

    def __init__(self, cases: Mapping[str, pd.DataFrame]) -> None:
        classes = cases["classes"].to_dict("list")
        self.variable, self._is_analysis_class = classes["variable"], classes["of_analysis"]
        self.members = [parts or [at] for at, parts in enumerate(classes["members"])]
        self._class = {key: at for at, key in enumerate(zip(self.variable, classes["level"], strict=True))}
        self.missing = {name: at for (name, level), at in self._class.items() if level == MISSING}
        self._categories = {"", ALL, *self.variable}
        self._histories = {
            (stage, name, side): tuple(history) for stage, name, side, history in cases["sides"].to_numpy()
        }
        self.table_of = dict(cases["overlap_tables"].to_numpy().tolist())
        self.tables = dict(list(cases["overlaps"].groupby("table")))
        self._row = cache(self._row_of)

    def row(self, group: Group) -> Row | None:
        """Return the figures that a group's row rests on, or None if the record does not count its cases."""
        is_number = group.variable in self.table_of
        if not (is_number or group.variable in self._categories):
            return None
        level = self._class.get((group.variable, group.level), -1) if group.level and not is_number else None
        domain = self._class.get((group.by, group.domain), -1) if group.by else None
        weight_set = group.weight_set if (group.stage, group.weight_set, "respondents") in self._histories else ""
        return None if -1 in (level, domain) else self._row(group.cases, group.stage, weight_set, level, domain)

    def _row_of(self, cases: str, stage: str, weight_set: str, level: int | None, domain: int | None) -> Row:
        """A weight set with its own respondents is compared with the full sample, so it rests on both."""
        keys = product([stage], dict.fromkeys([weight_set, ""]), ["respondents", *_SIDES[cases]])
        sides = tuple(self._histories[key] for key in keys if key in self._histories)
        order = bool(weight_set), bool(stage), cases == "rates"
        cells = (
            tuple(sorted(at for at in positions if at is not None)) for positions in ([], [domain], [domain, level])
        )
        return tuple(
            _Figure(cell, sides, (any(self._is_analysis_class[at] for at in cell), *order))
            for cell in dict.fromkeys(cells)
        )


class _Sums:
    """The sums of one quantity (a count or a numeric variable) over cells, and the equations between them.

    A group is small if it has few cases, or few that differ from a value which the rest share. Counts of missing
    values, and large groups that are all zero, are taken as known: they are not protected, and protect nothing else.
    """

    def __init__(self, overlaps: _Overlaps, table: int, unprotected: set[int], min_cell: int) -> None:
        lines = overlaps.tables[table]
        self._overlaps, self._min_cell, classes = overlaps, min_cell, lines[CLASSES].to_numpy()
        cells = (tuple(at for at in positions if at >= 0) for positions in classes.tolist())
        self._line = {key: at for at, key in enumerate(zip(cells, lines["history"].tolist(), strict=True))}
        self._n, self._shared, self._is_zero = (lines[name].tolist() for name in ("n", "n_shared", "all_zero"))
        self._is_missing = [not unprotected.isdisjoint(cell) for cell, _ in self._line]
        self._groups = cache(self._groups_of)

    def passed(self, rows: Collection[Row]) -> set[Row]:
        """Return the printable rows. Totals are decided first, then levels, then cells within domains."""
        figures = {figure: self._groups(figure) for row in rows for figure in row}
        groups = {parts for sides in figures.values() for parts in sides}
        groups.update((line,) for line in range(len(self._n)))
        too_few = {parts for parts in groups if self._is_small(parts)}
        small = {parts: max(1, self._unusual(parts)) for parts in too_few if not self._is_known(parts)}
        hidden = {figure for figure, sides in figures.items() if not sides[0] or not too_few.isdisjoint(sides)}
        remaining = list(filter(hidden.isdisjoint, rows))
        for depth in sorted({len(figure.cell) for figure in figures}) if small else ():
            needed = dict.fromkeys(figure for row in remaining for figure in row if len(figure.cell) <= depth)
            in_order = (parts for figure in sorted(needed, key=self._order) for parts in self._groups(figure))
            offered = [parts for parts in dict.fromkeys(in_order) if not self._is_known(parts)]
            unions = [self._equation(parts, parts) for parts in sorted({*small, *offered}) if len(parts) > 1]
            held = held_back([*self._margins, *unions], offered, small, self._min_cell)
            hidden = {figure for figure in needed if not held.isdisjoint(self._groups(figure))}
            remaining = list(filter(hidden.isdisjoint, remaining))
        return set(remaining)

    def _groups_of(self, figure: _Figure) -> list[Parts]:
        cells = list(product(*(self._overlaps.members[at] for at in figure.cell)))
        return [tuple(self._line[key] for key in product(cells, side) if key in self._line) for side in figure.sides]

    def _order(self, figure: _Figure) -> tuple[int, tuple[bool, ...], int]:
        size = sum(self._n[line] for parts in self._groups(figure) for line in parts)
        return len(figure.cell), figure.precedence, -size

    def _unusual(self, parts: Parts) -> int:
        return sum(self._n[line] - self._shared[line] for line in parts)

    def _is_small(self, parts: Parts) -> bool:
        size = sum(self._n[line] for line in parts)
        return is_few(self._min_cell, size) or is_few(self._min_cell, self._unusual(parts))

    def _is_known(self, parts: Parts) -> bool:
        if all(self._is_missing[line] for line in parts):
            return True
        return all(self._is_zero[line] for line in parts) and not self._is_small(parts)

    def _equation(self, whole: Parts, lines: Iterable[int]) -> Equation:
        terms = [(whole, -1), *(((line,), 1) for line in lines)]
        return {parts: sign for parts, sign in terms if not self._is_known(parts)}

    @cached_property
    def _margins(self) -> list[Equation]:
        """The equations by which cells add up to their margins, except where only a few cases have a value."""
        within = defaultdict(list)
        for (cell, history), line in self._line.items():
            for summed in cell:
                margin = self._line[tuple(at for at in cell if at != summed), history]
                within[margin, self._overlaps.variable[summed]].append(line)
        equations = []
        for (margin, _), lines in within.items():
            with_value = sum(self._n[line] for line in lines if not self._is_missing[line])
            if with_value == self._n[margin] or with_value >= self._min_cell:
                equations.append(self._equation((margin,), lines))
        return equations
