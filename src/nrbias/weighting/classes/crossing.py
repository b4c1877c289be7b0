"""Cross-classifications for weighting. A missing value is a level of its own, unless it has too few respondents."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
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
        # Each row's class, and the position of one row of each class.
        self.codes, self.first = cross(keys or [np.zeros(len(rows), dtype=np.intp)])
        self.rows, self.count = rows[self.first], len(self.first)
        self.table: Ints = np.array([key[self.first] for key in keys], dtype=np.intp).reshape(-1, self.count).T
        self.missing: Bools = self.table == np.array([len(column.values) for column in self.columns])
        self.incomplete: Bools = np.asarray(self.missing.any(axis=1))

    def levels(self, code: int) -> dict[str, str]:
        """The levels of one class, as {variable: level}."""
        return self.levels_of(self.table[code].tolist())

    def levels_of(self, cell: Sequence[int | str]) -> dict[str, str]:
        """A cell's {variable: level}, from a code for each variable or the label of a level that the sample lacks."""
        parts = zip(self.by, self.columns, cell, strict=True)
        return {name: level if isinstance(level, str) else column.labels[level] for name, column, level in parts}

    def name(self, code: int) -> str:
        return str(Levels([self.levels(code)]))

    def incomplete_variables(self, classes: Bools) -> list[str]:
        """The variables that some of the marked classes lack."""
        return [name for name, missing in zip(self.by, self.missing[classes].T, strict=True) if missing.any()]

    def missing_hosts(self, is_viable: Bools, size: Floats) -> Ints:
        """For each class with a missing value, the class to merge it with; for any other class, itself.

        That is the largest of the most similar classes among those that have enough respondents (`is_viable`).
        """
        hosts = np.arange(self.count)
        complete = is_viable & ~self.incomplete
        for code in np.flatnonzero(self.incomplete):
            others = complete if complete.any() else is_viable & (hosts != code)
            if (candidates := np.flatnonzero(others)).size:
                differences = ((self.table[candidates] != self.table[code]) & ~self.missing[code]).sum(axis=1)
                hosts[code] = candidates[np.lexsort((-size[candidates], differences))[0]]
        return hosts


class RespondentCounts:
    """The number of respondents in each class, and the lowest and highest of their PSUs."""

    def __init__(self, sample: Sample, rows: Ints, codes: Ints, count: int) -> None:
        self.count = np.bincount(codes, minlength=count).astype(float)
        self.first, self.last, psu = np.full(count, sample.design.n_psu), np.full(count, -1), sample.design.psu[rows]
        np.minimum.at(self.first, codes, psu)
        np.maximum.at(self.last, codes, psu)

    @classmethod
    def of_cells(cls, sample: Sample, cells: Cells, codes: Ints, count: int) -> "RespondentCounts":
        rows = np.flatnonzero(cells.index < cells.n_respondent)
        return cls(sample, rows, codes[cells.index[rows]], count)

    def are_few(self, minimum: int) -> Bools:
        """Whether each class has under `minimum` respondents, or has them all in one PSU and so shows no variance."""
        return (self.count < minimum) | ((self.first >= self.last) & (minimum > 1))

    def join(self, code: int, other: int) -> None:
        """Add a class's respondents to another's."""
        self.count[other] += self.count[code]
        self.first[other] = min(self.first[other], self.first[code])
        self.last[other] = max(self.last[other], self.last[code])


def refuse_respondent_only(sample: Sample, nonrespondents: Ints, names: Sequence[str], fix: str) -> None:
    """Refuse a column that only respondents have, which would put all nonrespondents in one class."""
    columns = {name: sample.frame[sample.data.find(name)] for name in names}
    if len(nonrespondents) and (blank := [name for name in names if _is_blank(columns[name], nonrespondents)]):
        raise NrbiasError(
            f"{listing(map(repr, blank))} is missing for every nonrespondent, so the sample cannot show how it goes "
            f"with response. {fix}"
        )


def _is_blank(column: pd.Series, rows: Ints) -> bool:
    return all(column.iloc[probe].isna().all() for probe in (rows[:50], rows))


def missing_notes(grid: Crossing, cells: Cells, hosts: Ints) -> list[Note]:
    """Notes on the classes with a missing value. `hosts` has the class that each was merged with, or itself."""
    cases = cells.cases_by(grid.codes, grid.count)
    is_merged = hosts != np.arange(grid.count)
    notes = []
    if (grid.incomplete & ~is_merged).any():
        names = Variables(grid.incomplete_variables(grid.incomplete))
        template = "Missing values of {variables} ({cases}) are a level of their own."
        notes.append(Note("missing_level", template, variables=names, cases=Count(int(cases[grid.incomplete].sum()))))
    template = "The class [{own}] ({cases}) has too few respondents to stand alone, and was merged with [{host}]."
    for code in np.flatnonzero(is_merged).tolist():
        merged, host = Levels([grid.levels(code)]), Levels([grid.levels(hosts[code])])
        notes.append(Note("missing_merged", template, own=merged, cases=Count(int(cases[code])), host=host))
    return notes
