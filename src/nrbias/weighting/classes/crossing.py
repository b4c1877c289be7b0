"""Cross-classifications for weighting. A missing value is a level of its own, unless it has too few respondents."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Count, Levels, Note, Variables
from nrbias.sample.codes import cross
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells


class Crossing:
    """The combinations of levels of `by` that occur in some rows, in lexical order."""

    def __init__(self, sample: Sample, by: Sequence[str], rows: Ints, role: str = "class variable") -> None:
        self.by, self.columns = list(by), [sample.data.codes(name, role) for name in by]
        keys = [column.codes[rows] for column in self.columns]
        self.codes, first = cross(keys or [np.zeros(len(rows), dtype=np.intp)])  # of each given row
        self.rows, self.count = rows[first], len(first)  # one row of each class
        self.table: Ints = np.array([key[first] for key in keys], dtype=np.intp).reshape(len(keys), self.count).T
        self.missing: Bools = self.table == np.array([len(column.values) for column in self.columns])
        self.incomplete: Bools = np.asarray(self.missing.any(axis=1))

    def levels(self, code: int) -> dict[str, str]:
        """{variable: level} for one class."""
        return self.levels_of(self.table[code].tolist())

    def levels_of(self, cell: Sequence[int | str]) -> dict[str, str]:
        """From a code for each variable, or the label of a level that the sample lacks."""
        parts = zip(self.by, self.columns, cell, strict=True)
        return {name: level if isinstance(level, str) else column.labels[level] for name, column, level in parts}

    def name(self, code: int) -> str:
        return str(Levels([self.levels(code)]))

    def missing_hosts(self, stands: Bools, size: Floats) -> Ints:
        """For each class with a missing value, the class to merge it with; for any other class, itself.

        That is the largest of the most similar classes among those that have enough respondents (`stands`).
        """
        hosts = np.arange(self.count)
        for code in np.flatnonzero(self.incomplete):
            others = stands & ~self.incomplete if (stands & ~self.incomplete).any() else stands & (hosts != code)
            if (candidates := np.flatnonzero(others)).size:
                differences = ((self.table[candidates] != self.table[code]) & ~self.missing[code]).sum(axis=1)
                hosts[code] = candidates[np.lexsort((-size[candidates], differences))[0]]
        return hosts


def count_with_psus(sample: Sample, rows: Ints, codes: Ints, count: int) -> tuple[Floats, Ints, Ints]:
    """How many of some rows are in each class, and the lowest and highest of their PSUs."""
    psu, first, last = sample.design.psu[rows], np.full(count, sample.design.n_psu), np.full(count, -1)
    np.minimum.at(first, codes, psu)
    np.maximum.at(last, codes, psu)
    return np.bincount(codes, minlength=count).astype(float), first, last


class Respondents:
    """The number of respondents in each class, and the lowest and highest of their PSUs."""

    def __init__(self, sample: Sample, cells: Cells, codes: Ints, count: int) -> None:
        rows = np.flatnonzero(cells.index < cells.n_respondent)
        self.count, self.first, self.last = count_with_psus(sample, rows, codes[cells.index[rows]], count)

    @property
    def in_two_psus(self) -> Bools:
        """Whether each class has respondents in two PSUs, without which its factor has no variance."""
        return self.first < self.last

    def join(self, code: int, other: int) -> None:
        """Add a class's respondents to another's."""
        self.count[other] += self.count[code]
        self.first[other] = min(self.first[other], self.first[code])
        self.last[other] = max(self.last[other], self.last[code])


def cases_in(cells: Cells, codes: Ints, count: int) -> Ints:
    """The number of rows in each class, given the classes of the first cells."""
    return sum_by(codes, np.bincount(cells.index, minlength=cells.count)[: len(codes)] * 1.0, count).astype(np.intp)


def refuse_unknown_for_nonrespondents(sample: Sample, cells: Cells, names: Sequence[str], fix: str) -> None:
    """Refuse a column that only respondents have, which would put all nonrespondents in one class."""
    others = cells.rows[cells.n_respondent : cells.n_eligible]
    columns = {name: sample.frame[sample.data.find(name)] for name in names}
    if len(others) and (blank := [name for name, column in columns.items() if _is_blank(column, others)]):
        raise NrbiasError(
            f"{listing(map(repr, blank))} is missing for every nonrespondent, so the sample cannot show how it goes "
            f"with response. {fix}"
        )


def _is_blank(column: pd.Series, rows: Ints) -> bool:
    return all(column.iloc[some].isna().all() for some in (rows[:50], rows))


def missing_notes(grid: Crossing, cells: Cells, hosts: Ints, any_stands_alone: bool) -> list[Note]:
    """What became of the classes with a missing value. `hosts` has the class that each was merged with, or itself."""
    cases, notes = cases_in(cells, grid.codes, grid.count), []
    if any_stands_alone:
        names = Variables([name for name, missing in zip(grid.by, grid.missing.T, strict=True) if missing.any()])
        template = "Missing values of {variables} ({cases}) are a level of their own."
        notes.append(Note("missing_level", template, variables=names, cases=Count(int(cases[grid.incomplete].sum()))))
    template = "The class [{own}] ({cases}) has too few respondents to stand alone, and was merged with [{host}]."
    for code in np.flatnonzero(hosts != np.arange(grid.count)).tolist():
        merged, host = Levels([grid.levels(code)]), Levels([grid.levels(hosts[code])])
        notes.append(Note("missing_merged", template, own=merged, cases=Count(int(cases[code])), host=host))
    return notes
