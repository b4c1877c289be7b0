"""Cross-classifications for weighting. A missing value is a level of its own, merged where it cannot stand."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Count, Levels, Note, Variables
from nrbias.sample.codes import cross
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells


class Grid:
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
        own = zip(self.by, self.columns, self.table[code], strict=True)
        return {name: column.labels[level] for name, column, level in own}

    def name(self, code: int) -> str:
        return str(Levels([self.levels(code)]))

    def missing_hosts(self, stands: Bools, size: Floats) -> Ints:
        """Where each class with a missing value would go: to the largest standing class that is most like it.

        Every other class is its own host.
        """
        hosts = np.arange(self.count)
        for code in np.flatnonzero(self.incomplete):
            others = stands & ~self.incomplete if (stands & ~self.incomplete).any() else stands & (hosts != code)
            if (candidates := np.flatnonzero(others)).size:
                differences = ((self.table[candidates] != self.table[code]) & ~self.missing[code]).sum(axis=1)
                hosts[code] = candidates[np.lexsort((-size[candidates], differences))[0]]
        return hosts


class Respondents:
    """The number of respondents in each class, and the lowest and highest of their PSUs."""

    def __init__(self, sample: Sample, cells: Cells, codes: Ints, count: int) -> None:
        rows = np.flatnonzero(cells.index < cells.n_respondent)
        code, psu = codes[cells.index[rows]], sample.design.psu[rows]
        self.count = np.bincount(code, minlength=count).astype(float)
        self.first, self.last = np.full(count, sample.design.n_psu), np.full(count, -1)
        np.minimum.at(self.first, code, psu)
        np.maximum.at(self.last, code, psu)

    @property
    def in_two_psus(self) -> Bools:
        """The least that a class needs for its factor to have a variance."""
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
    """A column that only respondents have would put all nonrespondents in a class of their own."""
    others = cells.rows[cells.n_respondent : cells.n_eligible]
    columns = {name: sample.frame[sample.data.find(name)] for name in names}
    if len(others) and (blank := [name for name, column in columns.items() if _is_blank(column, others)]):
        raise NrbiasError(
            f"{listing(map(repr, blank))} is missing for every nonrespondent, so the sample cannot show how it goes "
            f"with response. {fix}"
        )


def _is_blank(column: pd.Series, rows: Ints) -> bool:
    return all(column.iloc[some].isna().all() for some in (rows[:50], rows))


def missing_note(grid: Grid, cases: Ints) -> Note:
    names = [name for name, missing in zip(grid.by, grid.missing.T, strict=True) if missing.any()]
    template = "Missing values of {variables} ({cases}) are a level of their own."
    return Note("missing_level", template, variables=Variables(names), cases=Count(int(cases[grid.incomplete].sum())))


def merged_note(levels: dict[str, str], host: dict[str, str], cases: int) -> Note:
    template = "The class [{own}] ({cases}) has too few respondents to stand alone, and was merged with [{host}]."
    return Note("missing_merged", template, own=Levels([levels]), cases=Count(cases), host=Levels([host]))
