"""Logistic refits for replicates that change few cells, as the jackknife's do.

Such a replicate's weights are c·w + Δ. Sums under Δ run over the changed cells alone, and sums under w come from the
full sample's Taylor series in the coefficients, so no replicate needs a pass over all cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from nrbias.arrays import Floats
from nrbias.weighting.solvers.linear import chunks, gram

_FEWEST_CELLS = 5_000  # below this a pass over all cells costs less than the bookkeeping
_PROBE = 1_000


class TaylorSeries:
    """The full sample's Σ w p x at coefficients β + δ, to third order in δ."""

    def __init__(self, x: Floats, base: Floats, p: Floats) -> None:
        self.x, self.base, self.p = x, base, p
        self.slope = base * p * (1 - p)
        self.value, self.hessian = x @ (base * p), gram(x, self.slope[None])[0]
        self.pairs = np.triu_indices(len(x))

    @cached_property
    def second(self) -> Floats:
        """The second derivative with respect to the coefficients, with shape (columns, columns, columns)."""
        return gram(self.x, self.x, self.slope * (1 - 2 * self.p))

    @cached_property
    def _third(self) -> Floats:
        """The third derivative (columns, columns, pairs of columns). Single precision is ample for a term in δ³."""
        left, right = self.pairs
        scale, sums = self.slope * (1 - 6 * self.p * (1 - self.p)), np.zeros((len(left), len(left)))
        size = self.slope.mean()
        for chunk in chunks(self.x.shape[1], len(left)):
            x = self.x[:, chunk].astype(np.float32)
            products = x[left] * x[right]
            sums += (products * (scale[chunk] / size).astype(np.float32)) @ products.T
        third = np.empty((len(self.x), len(self.x), len(left)))
        third[left, right] = third[right, left] = size * sums * np.where(left == right, 1, 2)
        return third

    def at(self, steps: Floats) -> Floats:
        left, right = self.pairs
        matrices = np.tensordot(steps, self.second, 1) / 2
        matrices += np.tensordot(steps[:, left] * steps[:, right], self._third, (1, 2)) / 6
        return self.value + np.einsum("fij,fj->fi", self.hessian + matrices, steps)

    @cached_property
    def _probe(self) -> tuple[Floats, Floats]:
        """The cells furthest out and a systematic sample of the rest, with the share of the information of each."""
        count = self.x.shape[1]
        far, stride = np.argpartition(np.einsum("ij,ij->j", self.x, self.x), -_PROBE)[-_PROBE:], count // _PROBE
        rest = np.setdiff1d(np.arange(0, count, stride), far)
        shares = np.concatenate([self.slope[far], self.slope[rest] * stride]) / self.slope.sum()
        return self.x[:, np.concatenate([far, rest])], shares

    def error(self, steps: Floats) -> Floats:
        """An approximate bound on the root mean square error in the linear predictor from the terms left out.

        The fourth derivative of p is no larger than its first, so a change d in a cell leaves at most d⁴/24.
        """
        x, shares = self._probe
        return np.sqrt(np.square(np.square(np.square(steps @ x))) @ shares) / 24


@dataclass(frozen=True)
class WeightChanges:
    """A block of replicates as `scale` times the full sample's weights, plus `amounts` in a few cells."""

    scale: Floats  # (replicates, 1)
    cells: np.ndarray  # (replicates, most changed), padded with cells whose amount is zero
    amounts: Floats
    x: Floats  # (replicates, most changed, columns)

    @classmethod
    def of(cls, x: Floats, full: Floats, base: Floats) -> WeightChanges | None:
        """Express replicates as changes to the `full` weights. None if any changes over an eighth of the cells."""
        if len(full) < _FEWEST_CELLS:
            return None
        probe = np.flatnonzero(full[:: len(full) // 101]) * (len(full) // 101)
        scale, changed = np.median(base[:, probe] / full[probe], axis=1, keepdims=True), []
        for weights, factor in zip(base, scale[:, 0], strict=True):
            differs = weights != full if factor == 1 else np.abs(weights - factor * full) > 1e-15 * np.abs(weights)
            changed.append(np.flatnonzero(differs))
            if len(changed[-1]) > len(full) / 8:
                return None
        cells = np.zeros((len(base), max(map(len, changed))), dtype=np.intp)
        amounts = np.zeros(cells.shape)
        for at, positions in enumerate(changed):
            cells[at, : len(positions)] = positions
            amounts[at, : len(positions)] = base[at, positions] - scale[at] * full[positions]
        return cls(scale, cells, amounts, x.T[cells])

    def total(self, values: Floats) -> Floats:
        """Σ Δ·values·x, from values for the changed cells."""
        return ((self.amounts * values)[:, None] @ self.x)[:, 0]

    def gram(self, values: Floats) -> Floats:
        """Σ Δ·values·x x′ for each replicate, from values for the changed cells."""
        return (self.x * (self.amounts * values)[:, :, None]).transpose(0, 2, 1) @ self.x

    def propensities(self, coefficients: Floats) -> Floats:
        return expit((self.x @ coefficients[:, :, None])[:, :, 0])
