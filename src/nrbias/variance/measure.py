"""What gets totalled: a number, or the indicators of some classes, or a number within classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from scipy import sparse

from nrbias.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Measure:
    """`count` columns. Column j is `values − centre` (or one) in the rows with code j, and zero elsewhere.

    Indicators are never spelt out, so memory does not grow with rows × levels. The code `count` is in no column.
    """

    values: Floats | None = None
    codes: Ints | None = None
    count: int = 1
    centre: float = 0.0

    def part(self, start: int, stop: int) -> Measure:
        """Some of the columns."""
        if self.codes is None or (start == 0 and stop >= self.count):
            return self
        stop = min(stop, self.count)
        inside = (self.codes >= start) & (self.codes < stop)
        return replace(self, codes=np.where(inside, self.codes - start, stop - start), count=stop - start)

    def weighted(self, weights: Floats) -> Floats:
        if self.values is None:
            return weights
        products = self.values - self.centre
        products *= weights
        return products

    def sums(self, weights: Floats) -> Floats:
        """Weighted totals (count,)."""
        return self.add_up(self.weighted(weights))

    def add_up(self, amounts: Floats) -> Floats:
        """Totals (count,) of any amount by row."""
        if self.codes is None:
            return np.array([amounts.sum()])
        return sum_by(self.codes, amounts, self.count + 1)[:-1]

    def table(self, weights: Floats, groups: Ints, size: int) -> Floats:
        """Weighted totals (count, size). Rows in group `size` are left out."""
        if self.codes is None:
            return sum_by(groups, self.weighted(weights), size + 1)[None, :size]
        totals = sum_by(self.codes * (size + 1) + groups, self.weighted(weights), (self.count + 1) * (size + 1))
        return totals.reshape(self.count + 1, size + 1)[:-1, :size]


class _Divisible(Protocol):
    @property
    def count(self) -> int: ...

    def part(self, start: int, stop: int) -> Self: ...


T = TypeVar("T", bound=_Divisible)


def in_batches(items: Sequence[T], width: int) -> Iterator[list[T]]:
    """The same columns in the same order, at most `width` at a time."""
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


class Totals:
    """Group totals of many measures as a matrix (groups, columns): dense for few levels, sparse for many."""

    def __init__(self, dense: Floats, scattered: Any, order: Ints) -> None:
        self.dense, self.scattered, self.order = dense, scattered, order

    @classmethod
    def of(cls, measures: Sequence[Measure], weights: Floats, groups: Ints, size: int) -> Totals:
        """Rows in group `size` are left out."""
        is_dense = [measure.count * size <= 4 * len(groups) for measure in measures]
        flags = np.repeat(is_dense, [measure.count for measure in measures])
        dense, parts, at = np.empty((int(flags.sum()), size)), [], 0
        for measure, fits in zip(measures, is_dense, strict=True):
            if fits:
                dense[at : at + measure.count] = measure.table(weights, groups, size)
                at += measure.count
            else:
                entries = (measure.weighted(weights), (groups, measure.codes))
                parts.append(sparse.csr_array(entries, shape=(size + 1, measure.count + 1))[:size, : measure.count])
        scattered = sparse.hstack(parts, format="csr") if parts else None
        return cls(np.ascontiguousarray(dense.T), scattered, np.argsort(np.argsort(~flags, kind="stable")))

    def regroup(self, matrix: Any) -> Totals:
        """Totals of coarser groups, from a sparse matrix (coarser groups, groups)."""
        return Totals(matrix @ self.dense, None if self.scattered is None else matrix @ self.scattered, self.order)

    def weigh(self, matrix: Any) -> Floats:
        """matrix @ totals as an array, for a dense or sparse matrix (replicates, groups)."""
        if self.scattered is None:
            return matrix @ self.dense
        rest = matrix @ self.scattered
        return np.hstack([matrix @ self.dense, rest.toarray() if sparse.issparse(rest) else rest])[:, self.order]
