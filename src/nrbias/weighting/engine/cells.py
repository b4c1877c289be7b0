"""Cells: sets of rows that no step of a chain can tell apart, and that therefore share an adjustment factor."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.sample.codes import cross
from nrbias.sample.sample import Sample


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells in order of status: respondents, the rest of the eligible sample, then cases that count for nothing.

    So a step's incoming weights cover the first `n_respondent` cells and its base weights the first `n_eligible`.
    """

    index: Ints  # each row's cell
    rows: Ints  # one row of each cell
    n_respondent: int
    n_eligible: int

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def respondent_rows(self) -> Ints:
        return self.rows[: self.n_respondent]

    @property
    def nonrespondent_rows(self) -> Ints:
        return self.rows[self.n_respondent : self.n_eligible]

    @property
    def eligible_rows(self) -> Ints:
        return self.rows[: self.n_eligible]

    def to_rows(self, values: Floats) -> Floats:
        """Give each row its cell's value, and zero to the rows of later cells."""
        return np.append(values, np.zeros(self.count - len(values)))[self.index]

    def cases(self, marked: Bools) -> int:
        """The number of rows in the `marked` cells. The mask may cover only the first cells."""
        return int(self.cases_by(marked.astype(np.intp), 2)[1])

    def cases_by(self, codes: Ints, count: int) -> Ints:
        """The number of rows in each class, given the classes of the first cells."""
        return sum_by(codes, np.bincount(self.index, minlength=self.count)[: len(codes)] * 1.0, count).astype(np.intp)


def times(values: Floats, factors: Floats | None) -> Floats:
    """Multiply the values of the first cells by those cells' factors. None stands for ones, and saves a copy."""
    return values if factors is None else values * factors[..., : values.shape[-1]]


def add(total: Floats | None, term: Floats) -> Floats:
    """Add to a running total, in which None stands for zero."""
    return term if total is None else total + term


def make_cells(
    status: Ints, keys: list[Ints] | None, last_respondent: int, last_eligible: int, lost: Ints | None = None
) -> Cells:
    """Form cells by crossing status with the steps' keys. If `keys` is None, each row is a cell.

    Such rows are also sorted by `lost`, their number of stages without response, so all stages share one order.
    """
    if keys is None:
        rank = status.astype(np.int8) if lost is None else (status * (lost.max() + 1) + lost).astype(np.int16)
        rows = np.argsort(rank, kind="stable")
        index = np.empty_like(rows)
        index[rows] = np.arange(len(rows))
    else:
        index, rows = cross([status, *keys])
    n_respondent, n_eligible = np.searchsorted(status[rows], [last_respondent, last_eligible], side="right")
    return Cells(index, rows, int(n_respondent), int(n_eligible))


def column_keys(sample: Sample, names: Iterable[str]) -> list[Ints] | None:
    """Some columns' codes as keys for cells, or None if one has so many values that cells would save no time."""
    keys = []
    for name in names:
        column = sample.data.frame[sample.data.find(name, "model covariate")]
        probe = column.iloc[:: max(1, len(column) // 2000)]
        if column.dtype.kind == "f" and probe.nunique() > max(50, probe.count() / 2):
            return None
        keys.append(sample.data.codes(name).codes)
    return keys
