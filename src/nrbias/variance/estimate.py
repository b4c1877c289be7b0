"""Estimates that carry their own sampling variation through arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nrbias.arrays import Bools, Floats, ratio

if TYPE_CHECKING:
    from nrbias.variance.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values (estimates,) with draws (estimates, draws).

    Under replication the draws are the replicate estimates. Under linearization they are the PSU totals
    b_hi = Σ_k w_k ∂θ/∂w_k. Either way a function of estimates keeps their covariance, which is why the variance of a
    difference is never the sum of two variances here.
    """

    value: Floats
    draws: Floats
    scheme: Scheme

    def __getitem__(self, rows: Any) -> Estimate:
        return Estimate(self.value[rows], self.draws[rows], self.scheme)

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(self.value + other.value, self.draws + other.draws, self.scheme)

    def __sub__(self, other: Estimate) -> Estimate:
        return Estimate(self.value - other.value, self.draws - other.draws, self.scheme)

    def __mul__(self, other: Estimate) -> Estimate:
        if self.scheme.linear:
            draws = self.draws * other.value[:, None] + self.value[:, None] * other.draws
        else:
            draws = self.draws * other.draws
        return Estimate(self.value * other.value, draws, self.scheme)

    def __truediv__(self, other: Estimate) -> Estimate:
        """NaN where the denominator is zero."""
        value = ratio(self.value, other.value, np.nan)
        if not self.scheme.linear:
            return Estimate(value, ratio(self.draws, other.draws, np.nan), self.scheme)
        draws = self.draws - value[:, None] * other.draws
        draws *= ratio(np.ones(1), other.value, np.nan)[:, None]
        return Estimate(value, draws, self.scheme)

    def scale(self, factor: Any) -> Estimate:
        """Multiply by constants."""
        factor = np.atleast_1d(factor)
        return Estimate(self.value * factor, self.draws * factor[:, None], self.scheme)

    def shift(self, constant: Any) -> Estimate:
        """Add constants."""
        constant = np.atleast_1d(constant)
        draws = self.draws if self.scheme.linear else self.draws + constant[:, None]
        return Estimate(self.value + constant, draws, self.scheme)

    def without_variance(self, rows: Bools) -> Estimate:
        """Mark some estimates as having no standard error."""
        return Estimate(self.value, np.where(rows[:, None], np.nan, self.draws), self.scheme) if rows.any() else self

    def combine(self, matrix: Floats) -> Estimate:
        """Linear combinations: matrix @ estimates."""
        return Estimate(matrix @ self.value, matrix @ self.draws, self.scheme)

    @property
    def se(self) -> Floats:
        deviations = self.scheme.deviations(self)
        return np.sqrt(np.einsum("ij,ij->i", deviations, deviations))

    @property
    def covariance(self) -> Floats:
        deviations = self.scheme.deviations(self)
        return deviations @ deviations.T


def stack(estimates: Sequence[Estimate]) -> Estimate:
    """Several estimates as one."""
    values, draws = [part.value for part in estimates], [part.draws for part in estimates]
    return Estimate(np.concatenate(values), np.concatenate(draws), estimates[0].scheme)
