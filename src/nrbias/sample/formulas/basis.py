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
        """The orthogonal columns of a matrix, transposed to shape (kept columns, cases)."""
        return self.transform.T @ matrix.T


def _triangle(matrix: Floats) -> Floats:
    """The triangular factor R of the QR decomposition, computed a block of rows at a time."""
    triangle: Floats = np.zeros((0, matrix.shape[1]))
    for start in range(0, len(matrix), _CHUNK):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix[start : start + _CHUNK]]), mode="r"))
    return triangle


def _by_cholesky(matrix: Floats) -> Floats | None:
    """The factor R by Cholesky's method, which is ten times faster. None if the columns are nearly collinear."""
    products = matrix.T @ matrix
    lengths = np.sqrt(np.diag(products))
    if not (len(lengths) and np.isfinite(products).all() and lengths.all()):
        return None
    scaled = products / np.outer(lengths, lengths)
    values = np.linalg.eigvalsh(scaled)
    return np.linalg.cholesky(scaled).T * lengths if values[0] * _WORST_CONDITION > values[-1] else None


def orthonormal_basis(matrix: Floats) -> Basis:
    """Find the basis, dropping each column that is a linear combination of those before it, as R's `lm` does."""
    size, width = matrix.shape
    triangle = _by_cholesky(matrix) if size >= MANY_ROWS else None
    if triangle is None:
        first, *others = on_two_cores(lambda rows: _triangle(matrix[rows]), halves(size), size)
        triangle = _triangle(np.vstack([first, *others])) if others else first
    kept: list[int] = []
    directions = np.zeros((len(triangle), 0))
    for position, column in enumerate(triangle.T):
        residual = column - directions @ (directions.T @ column)
        residual -= directions @ (directions.T @ residual)
        if np.linalg.norm(residual) > 1e-9 * np.linalg.norm(column):
            kept.append(position)
            directions = np.column_stack([directions, residual / np.linalg.norm(residual)])
    transform = np.zeros((width, len(kept)))
    if kept:
        transform[kept] = np.linalg.inv(np.triu(directions.T @ triangle[:, kept])) * np.sqrt(size)
    return Basis(transform, [position for position in range(width) if position not in kept])
