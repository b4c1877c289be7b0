"""What gets totalled: a number, or the indicators of some classes, or a number within classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from nrbias.arrays import Bools, Floats, Ints, dot, sum_by

if TYPE_CHECKING:
    from nrbias.variance.quantity import Quantity

T = TypeVar("T", "Measure", "Quantity")


@dataclass(frozen=True, eq=False)
class Measure:
    """Some columns to be totalled. Column j is `values − centre`, or one, in the rows with code j, and else zero.

    Indicators are never spelt out, so memory does not grow with rows × levels. The code `count` is in no column.
    """

    values: Floats | None = None
    codes: Ints | None = None
    count: int = 1
    centre: float = 0.0

    @property
    def is_plain(self) -> bool:
        """Whether the one column is `values` itself."""
        return self.values is not None and self.codes is None and not self.centre

    def part(self, start: int, stop: int) -> Measure:
        """The measure of the columns from `start` up to `stop`."""
        if self.codes is None or (start == 0 and stop >= self.count):
            return self
        stop = min(stop, self.count)
        renumbered = np.full(self.count + 1, stop - start)
        renumbered[start:stop] = np.arange(stop - start)
        return replace(self, codes=renumbered.take(self.codes), count=stop - start)

    def weighted(self, weights: Floats) -> Floats:
        if self.values is None:
            return weights
        if not self.centre:
            return self.values * weights
        products = self.values - self.centre
        products *= weights
        return products

    def at(self, rows: Ints, weights: Floats) -> Floats:
        """The columns (count, rows) of some rows, times those rows' weights."""
        amounts = (self if self.values is None else replace(self, values=self.values[rows])).weighted(weights)
        return amounts[None] if self.codes is None else amounts * (self.codes[rows] == np.arange(self.count)[:, None])

    def columns(self, at: Ints, n_rows: int) -> Floats:
        """Some of the columns, spelt out as (columns, rows)."""
        if self.codes is None:
            return (
                np.ones((len(at), n_rows)) if self.values is None else self.values - np.full((len(at), 1), self.centre)
            )
        return (1.0 if self.values is None else self.values - self.centre) * (self.codes == at[:, None])

    def sums(self, weights: Floats) -> Floats:
        """The weighted total of each column."""
        if self.values is not None and self.is_plain:
            return np.array([dot(self.values, weights)])
        return self.add_up(self.weighted(weights))

    def add_up(self, amounts: Floats | Bools) -> Floats:
        """Add up any amount by row within each column's rows. A boolean amount gives counts."""
        if self.codes is None:
            return np.array([np.count_nonzero(amounts) if amounts.dtype == bool else amounts.sum()], dtype=float)
        if amounts.dtype == bool:
            return np.bincount(np.compress(amounts.view(bool), self.codes), minlength=self.count + 1)[:-1].astype(float)
        return sum_by(self.codes, amounts, self.count + 1)[:-1]

    def table(self, weights: Floats, groups: Ints, size: int) -> Floats:
        """Each column's weighted total by group, with shape (count, size). Rows in group `size` are left out."""
        if self.codes is None:
            return sum_by(groups, self.weighted(weights), size + 1)[None, :size]
        keys = self.codes * (size + 1)
        keys += groups
        totals = sum_by(keys, self.weighted(weights), (self.count + 1) * (size + 1))
        return totals.reshape(self.count + 1, size + 1)[:-1, :size]


def tabulate(measures: Sequence[Measure], weights: Floats, groups: Ints, size: int) -> Floats:
    """Stack the measures' totals by group. Many long columns share one sparse matrix, and take one pass each."""
    out, at, matrix = np.empty((sum(measure.count for measure in measures), size)), 0, None
    if len(groups) > 10_000 and sum(measure.is_plain for measure in measures) > 2:
        rows = np.flatnonzero((groups < size) & (weights != 0))
        matrix = sparse.coo_array((weights[rows], (groups[rows], rows)), shape=(size, len(groups)))
    for measure in measures:
        if matrix is not None and measure.is_plain:
            out[at] = matrix @ measure.values
        else:
            out[at : at + measure.count] = measure.table(weights, groups, size)
        at += measure.count
    return out


def in_batches(items: Sequence[T], width: int) -> Iterator[list[T]]:
    """Split measures or quantities into batches of at most `width` columns, keeping their order."""
    batch: list[T] = []
    for item in items:
        for start in range(0, item.count, width):
            part = item.part(start, start + width)
            if sum(other.count for other in batch) + part.count > width:
                yield batch
                batch = []
            batch.append(part)
    if batch:
        yield batch


class GroupTotals:
    """Group totals of many measures as a matrix (groups, columns): dense for few levels, sparse for many."""

    def __init__(self, dense: Floats, scattered: Any, order: Ints) -> None:
        self.dense, self.scattered, self.order = dense, scattered, order

    @classmethod
    def of(cls, measures: Sequence[Measure], weights: Floats, groups: Ints, size: int) -> GroupTotals:
        """Total the measures within `size` groups. Rows in group `size` are left out."""
        is_dense = [measure.count * size <= 4 * len(groups) for measure in measures]
        flags = np.repeat(is_dense, [measure.count for measure in measures])
        dense, blocks = tabulate(list(compress(measures, is_dense)), weights, groups, size), []
        for measure, stays_dense in zip(measures, is_dense, strict=True):
            if not stays_dense:
                entries = (measure.weighted(weights), (groups, measure.codes))
                blocks.append(sparse.csr_array(entries, shape=(size + 1, measure.count + 1))[:size, : measure.count])
        scattered = sparse.hstack(blocks, format="csr") if blocks else None
        return cls(np.ascontiguousarray(dense.T), scattered, np.argsort(np.argsort(~flags, kind="stable")))

    def only(self, groups: Bools) -> GroupTotals:
        return GroupTotals(self.dense[groups], None if self.scattered is None else self.scattered[groups], self.order)

    def regroup(self, matrix: Any) -> GroupTotals:
        """Totals of coarser groups, from a sparse matrix (coarser groups, groups)."""
        return GroupTotals(matrix @ self.dense, None if self.scattered is None else matrix @ self.scattered, self.order)

    def weigh(self, matrix: Any) -> Floats:
        """matrix @ totals as an array, for a dense or sparse matrix (replicates, groups)."""
        if self.scattered is None:
            return matrix @ self.dense
        rest = matrix @ self.scattered
        return np.hstack([matrix @ self.dense, rest.toarray() if sparse.issparse(rest) else rest])[:, self.order]
