"""A record's tables with their small cells suppressed. A report reads its tables only through this module.

A table passes only if its section declares what it `RestsOn`. In a withheld row every column is emptied but for those
that name the row, so a column that is added to a table later is safe without further ado.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.record.record import Record
from nrbias.report.suppression import rule, without_overlaps
from nrbias.report.suppression.elimination import held_back
from nrbias.report.suppression.folding import folded
from nrbias.report.suppression.quantiles import adds_up, coarsened
from nrbias.report.suppression.rests_on import Group, RestsOn, declared_groups
from nrbias.report.suppression.small_cells import is_few, is_small, row_counts
from nrbias.sample.codes import MISSING
from nrbias.tables import with_plain_text


class SuppressedTables:
    """A record's tables suppressed at one `min_cell`. `stages` has each stage's, and `whole` the overall ones."""

    def __init__(
        self, record: Record, declared: Mapping[str, RestsOn], min_cell: int, whole: SuppressedTables | None = None
    ) -> None:
        self._record, self._declared, self.min_cell = record, declared, min_cell
        self.whole = whole or self
        self.stage, self.arguments = record.stage, record.arguments
        self.is_few, self.is_small = partial(is_few, min_cell), partial(is_small, min_cell)
        self.stages = {
            name: SuppressedTables(of_stage, declared, min_cell, self) for name, of_stage in record.stages.items()
        }
        self.get, self._with_mask = cache(self._printed), cache(self._with_hidden_rows)

    def has(self, name: str) -> bool:
        return len(self._record.tables.get(name, self._record.cases.get(name, ()))) > 0

    def _printed(self, name: str) -> pd.DataFrame:
        """Return a suppressed table. `hidden` marks withheld rows, and `folded` lists a pooled row's levels."""
        (frame, hidden), rests_on = self._with_mask(name), self._declared[name]
        passed = _emptied(frame, hidden, list(self.public(name)))
        if not self.min_cell:
            return passed
        if (rests_on.sums or rests_on.means) and hidden.any():
            passed = folded(frame, passed, rests_on, self._record.cases.get("domain_weights"), self.min_cell)
        passed = coarsened(passed, self.min_cell, self._record.test.get("relative_to", "sample"))
        return rests_on.revise(passed, self) if rests_on.revise else passed

    def public(self, name: str) -> pd.DataFrame:
        """Return, for every row, only the columns that disclose nothing about the cases."""
        frame, rests_on = self._with_mask(name)[0], self._declared[name]
        return frame.filter([*rests_on.naming(frame), *rests_on.public])

    def withheld(self, name: str) -> pd.DataFrame:
        """Return the identifying columns of a table's withheld rows, including the rows that were pooled."""
        frame, hidden = self._with_mask(name)
        return frame[self._declared[name].naming(frame)][hidden]

    def hides_total(self, weight_set: str = "") -> bool:
        """Whether the sample as a whole is withheld, as it is with three nonrespondents."""
        return bool(self.min_cell) and Group("sample", self.stage, weight_set) not in self.whole._printable

    def hides_level(self, variable: str, level: str = "") -> bool:
        """Whether a level, or a number, is withheld among the sample's own respondents and nonrespondents."""
        return bool(self.min_cell) and not self._hidden_levels.isdisjoint([(variable, level), (variable, "")])

    @cached_property
    def variables(self) -> list[str]:
        """The variables whose cases the record counts."""
        return [name for table in ("levels", "numbers") for name in self._record.cases[table]["variable"].unique()]

    def _one_way(self) -> Iterator[Group]:
        """Yield the totals and one-way groups, which notes and models may mention even if no table has them."""
        cases = self._record.cases
        yield from (Group("sample", self.stage, name) for name in ("", *self._record.weight_sets))
        yield from (Group("sample", self.stage, variable=name) for name in cases["numbers"]["variable"].unique())
        for name, level in cases["levels"][["variable", "level"]].to_numpy().tolist():
            yield Group("sample", self.stage, by=name, domain=level)

    @cached_property
    def _hidden_levels(self) -> set[tuple[str, str]]:
        return {(group.variable or group.by, group.domain) for group in set(self._one_way()) - self.whole._printable}

    @cached_property
    def _printable(self) -> set[Group]:
        """The printable groups of all tables and stages. A test of a whole category needs a printed level."""
        all_stages = [self, *self.stages.values()]
        groups: dict[Group, None] = {}
        for tables in all_stages:
            groups |= dict.fromkeys([*declared_groups(tables._record, self._declared), *tables._one_way()])
        if "overlaps" in self._record.cases:
            passed = rule.printable(self._record.cases, groups, self.min_cell)
        else:
            passed = without_overlaps.printable(self._record, groups, self.min_cell)
        unseen = {(group.stage, group.by) for group in groups if group.by}
        unseen -= {(group.stage, group.by) for group in passed}
        numbers = {name for tables in all_stages for name in tables._record.cases["numbers"]["variable"]}
        whole_categories = (group for group in passed if not group.level and group.variable not in numbers)
        return passed - {group for group in whole_categories if (group.stage, group.variable) in unseen}

    def _with_hidden_rows(self, name: str) -> tuple[pd.DataFrame, Bools]:
        """Return a table's unsuppressed rows, and a mask of those to withhold."""
        if name not in self._declared:
            raise LookupError(f"The table {name!r} does not say which cases it rests on, so it cannot be printed.")
        rests_on = self._declared[name]
        frame = with_plain_text(rests_on.rows_of(self._record, name))
        hidden = np.zeros(len(frame), dtype=bool)
        if not self.min_cell:
            return frame, hidden
        printable = self.whole._printable
        for groups in rests_on.groups_of(frame, self._record):
            hidden |= np.array([group not in printable for group in groups], dtype=bool)
        if "n_respondents" in frame:
            hidden |= self.is_small(*row_counts(frame))
        if rests_on.rule:
            hidden |= rests_on.rule(frame, self)
        for column in frame.filter(rests_on.margins):
            hidden[self._complementary_rows(frame, rests_on, column, hidden)] = True
        return frame, hidden

    def _complementary_rows(self, frame: pd.DataFrame, rests_on: RestsOn, column: str, hidden: Bools) -> list[Any]:
        """Return the further rows to hide so that a small count in `column` cannot be found by subtraction."""
        counts = frame[column].fillna(0)
        is_part = (counts > 0) & adds_up(frame) & (frame["level"] != MISSING)
        equations = [
            dict.fromkeys(rows, 1)
            for key in frame.filter(["level", "domain"])
            for rows in counts[is_part & (frame[key] != "")].groupby(rests_on.lines(frame, key)).groups.values()
        ]
        offered = counts[is_part & ~hidden].sort_values(ascending=False, kind="stable").index.tolist()
        return list(held_back(equations, offered, counts[is_part & self.is_few(counts)].to_dict(), self.min_cell))


def _emptied(frame: pd.DataFrame, hidden: Bools, kept: list[str]) -> pd.DataFrame:
    """Blank the hidden rows outside the `kept` columns: numbers become NaN, and all else empty text."""
    figures = [name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf" and name not in kept]
    words = [name for name in frame if name not in kept and name not in figures]
    numbers, texts = frame[figures].to_numpy(dtype=float, copy=True), frame[words].to_numpy(dtype=object, copy=True)
    numbers[hidden], texts[hidden] = np.nan, ""
    marks = pd.DataFrame({"hidden": hidden, "folded": pd.Series([()] * len(frame), dtype=object)})
    parts = pd.DataFrame(numbers, columns=figures), pd.DataFrame(texts, columns=words, dtype=object)
    return pd.concat([frame[kept], *parts, marks], axis=1)
