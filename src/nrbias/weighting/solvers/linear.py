"""Matrix products for fitting one model under a block of weights at once. `x` is always (columns, cases)."""

from collections.abc import Iterator

import numpy as np

from nrbias.arrays import Floats
from nrbias.cores import halves, on_two_cores
from nrbias.sample.formulas.basis import Basis

_CACHE = 2**16  # numbers in a chunk, so that a pass over it stays in the processor's cache


def chunks(cases: int, height: int) -> Iterator[slice]:
    """Slices of the cases, sized for arrays with `height` rows."""
    step = max(256, _CACHE // height)
    return (slice(start, start + step) for start in range(0, cases, step))


def column_totals(x: Floats, weights: Floats) -> Floats:
    """Σ w x for each row of weights: (sets of weights, columns). For a few sets, chunks take half the time."""
    totals = np.zeros((len(weights), len(x)))
    for chunk in chunks(x.shape[1], len(x)):
        totals += weights[:, chunk] @ x[:, chunk].T
    return totals


def scaled_combinations(x: Floats, coefficients: Floats, scale: Floats) -> Floats:
    """scale · x′b for each row b of coefficients: (combinations, cases)."""
    result = np.empty((len(coefficients), x.shape[1]))
    for chunk in chunks(x.shape[1], len(x)):
        np.multiply(coefficients @ x[:, chunk], scale[chunk], out=result[:, chunk])
    return result


def gram(x: Floats, weights: Floats, scale: Floats | None = None) -> Floats:
    """Σ w·scale·x x′ for each row of weights: (fits, columns, columns)."""

    def half_gram(half: slice) -> Floats:
        return _gram(x[:, half], weights[:, half], None if scale is None else scale[half])

    return np.sum(list(on_two_cores(half_gram, halves(x.shape[1]), x.shape[1])), axis=0)


def _gram(x: Floats, weights: Floats, scale: Floats | None) -> Floats:
    width, fits = len(x), len(weights)
    if fits * 4 < width or fits == 1:
        out = np.zeros((fits, width, width))
        for chunk in chunks(x.shape[1], max(width, width**2 // 15)):  # BLAS has a quicker way for a million products
            for fit, fit_weights in enumerate(weights[:, chunk] if scale is None else weights[:, chunk] * scale[chunk]):
                out[fit] += (x[:, chunk] * fit_weights) @ x[:, chunk].T
        return out
    left, right = np.triu_indices(width)
    upper = np.zeros((fits, len(left)))
    for chunk in chunks(x.shape[1], len(left)):
        scaled = x[:, chunk] if scale is None else x[:, chunk] * scale[chunk]
        products = np.empty((len(left), scaled.shape[1]))
        for row, start in enumerate(np.flatnonzero(left == right)):
            np.multiply(x[row:, chunk], scaled[row], out=products[start : start + width - row])
        upper += weights[:, chunk] @ products.T
    out = np.empty((fits, width, width))
    out[:, left, right] = out[:, right, left] = upper
    return out


def invert(matrices: Floats, cutoff: float = 1e-12) -> Floats:
    """Pseudo-inverses of symmetric matrices: a direction that carries no weight takes no step."""
    return np.linalg.pinv(matrices, cutoff, hermitian=True)


def solve(inverses: Floats, vectors: Floats) -> Floats:
    """Each fit's inverse times its vector."""
    return np.einsum("fij,fj->fi", inverses, vectors)


def in_basis(basis: Basis, values: Floats) -> Floats:
    """Compute `basis.apply(values)` in place where `values` is column-major, so that no second copy is held."""
    if values.strides[0] != values.itemsize or not values.flags.writeable:
        return basis.apply(values)
    x, kept = values.T, basis.transform.shape[1]
    for chunk in chunks(x.shape[1], len(x)):
        x[:kept, chunk] = basis.transform.T @ x[:, chunk]
    return x[:kept]
