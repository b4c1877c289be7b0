"""An orthonormal basis for a model matrix: it makes fits independent of scale and finds redundant columns."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats
from nrbias.cores import MANY_ROWS, halves, on_two_cores

_CHUNK = 2**14
_WORST_CONDITION = 1e6  # of the scaled cross-products, at which Cholesky's factor still has ten digits


@dataclass(frozen=True)
class Basis:
    """`matrix @ transform` has orthogonal columns of mean square one. Coefficients map back as `transform @ b`."""

    transform: Floats  # (columns, kept), with zero rows for the redundant columns
    redundant: list[int]  # each a linear combination of the columns before it

    def apply(self, matrix: Floats) -> Floats:
        """The new columns as contiguous rows: (kept, cases)."""
        return self.transform.T @ matrix.T


def _triangle(matrix: Floats) -> Floats:
    """R of the QR decomposition, a few rows at a time."""
    triangle: Floats = np.zeros((0, matrix.shape[1]))
    for start in range(0, len(matrix), _CHUNK):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix[start : start + _CHUNK]]), mode="r"))
    return triangle


def _by_cholesky(matrix: Floats) -> Floats | None:
    """The same R up to signs, in a tenth of the time, if the columns are far from collinear."""
    products = matrix.T @ matrix
    lengths = np.sqrt(np.diag(products))
    if not (len(lengths) and np.isfinite(products).all() and lengths.all()):
        return None
    scaled = products / np.outer(lengths, lengths)
    values = np.linalg.eigvalsh(scaled)
    return np.linalg.cholesky(scaled).T * lengths if values[0] * _WORST_CONDITION > values[-1] else None


def orthonormal_basis(matrix: Floats) -> Basis:
    """Keep columns from left to right while each adds something, as R's `lm` does."""
    size, width = matrix.shape
    triangle = _by_cholesky(matrix) if size >= MANY_ROWS else None
    if triangle is None:
        first, *rest = on_two_cores(lambda part: _triangle(matrix[part]), halves(size), size)
        triangle = _triangle(np.vstack([first, *rest])) if rest else first
    kept: list[int] = []
    directions = np.zeros((len(triangle), 0))
    for position, column in enumerate(triangle.T):
        rest = column - directions @ (directions.T @ column)
        rest -= directions @ (directions.T @ rest)
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
            kept.append(position)
            directions = np.column_stack([directions, rest / np.linalg.norm(rest)])
    transform = np.zeros((width, len(kept)))
    if kept:
        transform[kept] = np.linalg.inv(np.triu(directions.T @ triangle[:, kept])) * np.sqrt(size)
    return Basis(transform, [position for position in range(width) if position not in kept])
