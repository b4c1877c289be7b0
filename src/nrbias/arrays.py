"""Array types, and sums over classes of cells."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# Numbers held by one working array. Columns and replicates are taken in blocks of about this size.
BLOCK = 2**21


def sum_by(codes: Ints, values: Floats | Bools, count: int) -> Floats:
    """Add up values that share a code."""
    if count == 1 and not codes.any():
        return np.array([values.sum()], dtype=float)
    return np.bincount(codes, values, count).astype(float, copy=False)


def ratio(top: Floats | float, bottom: Floats | float, otherwise: float = 0.0) -> Floats:
    """top / bottom, with `otherwise` where the bottom is zero."""
    if np.all(bottom != 0):
        return np.asarray(np.divide(top, bottom), dtype=float)
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    return np.divide(top, bottom, out=out, where=bottom != 0)


def dot(one: Floats, other: Floats) -> float:
    """Σ one × other. For so little work, waking the threads of the BLAS library costs more than they save."""
    return float(np.einsum("i,i", one, other))


def effective_size(weights: Floats) -> float:
    """Kish's effective number of cases, (Σw)²/Σw²."""
    return float(weights.sum() ** 2 / (weights @ weights))


class Classes:
    """A partition of the last axis into `count` classes."""

    def __init__(self, codes: Ints, count: int) -> None:
        self.codes = codes
        self.count = count

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """Classes by members, with a one for each membership."""
        size = len(self.codes)
        return sparse.csc_array((np.ones(size), self.codes, np.arange(size + 1)), shape=(self.count, size))

    def sum(self, values: Floats) -> Floats:
        """Class totals: (..., members) to (..., classes)."""
        if values.ndim == 1:
            return sum_by(self.codes, values, self.count)
        if len(self.codes) > 5_000:
            return np.stack([sum_by(self.codes, row, self.count) for row in values])
        return (self.matrix @ values.T).T

    def spread(self, values: Floats) -> Floats:
        """Give each member its class's value: (..., classes) to (..., members)."""
        return np.take(values, self.codes, axis=-1)


class WeightedGroups:
    """Members, each in one of `count` groups and with a weight."""

    def __init__(self, codes: Ints, weights: Floats, count: int) -> None:
        self.codes, self.weights, self.count = codes, weights, count

    def sum(self, values: Floats) -> Floats:
        """Weighted totals (rows, groups) of values (rows, members), which may be of the first members only."""
        codes, weights = self.codes[: values.shape[1]], self.weights[: values.shape[1]]
        return np.array([sum_by(codes, row * weights, self.count) for row in values]).reshape(len(values), self.count)
