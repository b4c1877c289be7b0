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
# Once it has freed a block of this size, glibc keeps smaller arrays' pages for reuse, which spares a tenth of a test.
np.empty(31 * 2**20, dtype=np.uint8)


def sum_by(codes: Ints, values: Floats | Bools, count: int) -> Floats:
    """Add up values that share a code."""
    if count == 1 and not codes.any():
        return np.array([values.sum()], dtype=float)
    return np.bincount(codes, values, count).astype(float, copy=False)


def ratio(numerator: Floats | float, denominator: Floats | float, otherwise: float = 0.0) -> Floats:
    """Divide, and return `otherwise` where the denominator is zero."""
    if np.all(denominator != 0):
        return np.asarray(np.divide(numerator, denominator), dtype=float)
    out = np.full(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)), otherwise)
    return np.divide(numerator, denominator, out=out, where=denominator != 0)


def dot(left: Floats, right: Floats) -> float:
    """The inner product, computed without BLAS, whose threads take longer to start than this takes to run."""
    return float(np.einsum("i,i", left, right))


def quick_to_multiply(matrix: sparse.coo_array) -> Any:
    """Add up a matrix's repeated entries. If they outnumber its places, a dense array is far quicker to make."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < matrix.nnz else matrix.tocsr()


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
        """The indicator matrix (classes, members), with a one where the member is in the class."""
        size = len(self.codes)
        return sparse.csc_array((np.ones(size), self.codes, np.arange(size + 1)), shape=(self.count, size))

    def sum(self, values: Floats) -> Floats:
        """Add up the members of each class, from shape (..., members) to (..., classes)."""
        if values.ndim == 1:
            return sum_by(self.codes, values, self.count)
        if len(self.codes) > 5_000:
            return np.stack([sum_by(self.codes, row, self.count) for row in values])
        return (self.matrix @ values.T).T

    def spread(self, values: Floats) -> Floats:
        """Give each member its class's value: (..., classes) to (..., members)."""
        return np.take(values, self.codes, axis=-1)


class WeightedGroups:
    """A partition into `count` groups, with a weight for each member."""

    def __init__(self, codes: Ints, weights: Floats, count: int) -> None:
        self.codes, self.weights, self.count = codes, weights, count
        self._matrices: dict[int, sparse.coo_array] = {}  # by their number of members

    def sum(self, values: Floats) -> Floats:
        """Weighted totals (rows, groups) of values (rows, members), which may be of the first members only."""
        if (size := values.shape[1]) not in self._matrices:
            entries = self.weights[:size], (self.codes[:size], np.arange(size))
            self._matrices[size] = sparse.coo_array(entries, shape=(self.count, size))
        return np.array([self._matrices[size] @ row for row in values]).reshape(len(values), self.count)
