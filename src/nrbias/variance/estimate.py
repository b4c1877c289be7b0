"""Estimates that carry their own sampling variation through arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nrbias.arrays import Bools, Floats, ratio
from nrbias.weighting.engine.step import Overcount

if TYPE_CHECKING:
    from nrbias.variance.estimator import VarianceEstimator


class ResponseTerm(Enum):
    """The two ways to put back the response variance that a finite population correction removes."""

    CASES = "each respondent's own effect"
    DRAWS = "the deviations of an estimate that only response makes vary"


Terms = Mapping[ResponseTerm | Overcount, Floats]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Some estimates, as `value` (estimates,), with the `draws` (estimates, draws) that give their covariance.

    Under replication the draws are the replicate estimates. Under linearization they are the PSU totals
    b_hi = Σ_k w_k ∂θ/∂w_k. Either way a function of estimates keeps their covariance, which is why the variance of a
    difference is never the sum of two variances here. `terms` are derivatives (estimates, any) for further parts of
    the variance, and follow the rules of linearization under every method.
    """

    value: Floats
    draws: Floats
    estimator: VarianceEstimator
    terms: Terms = field(default_factory=dict)

    def _with(self, value: Floats, draws: Floats, change: Callable[[Floats], Floats]) -> Estimate:
        return Estimate(value, draws, self.estimator, {key: change(term) for key, term in self.terms.items()})

    def _joined(self, other: Estimate, value: Floats, draws: Floats, slope: Any, other_slope: Any) -> Estimate:
        """A function of two estimates, with its derivatives with respect to this one and to the other."""
        terms = {key: term * np.reshape(slope, (-1, 1)) for key, term in self.terms.items()}
        for key, term in other.terms.items():
            terms[key] = terms.get(key, 0) + term * np.reshape(other_slope, (-1, 1))
        terms = {key: np.broadcast_to(term, (len(value), term.shape[1])) for key, term in terms.items()}
        return Estimate(value, draws, self.estimator, terms)

    def __getitem__(self, rows: Any) -> Estimate:
        return self._with(self.value[rows], self.draws[rows], lambda term: term[rows])

    def __add__(self, other: Estimate) -> Estimate:
        return self._joined(other, self.value + other.value, self.draws + other.draws, 1.0, 1.0)

    def __sub__(self, other: Estimate) -> Estimate:
        return self._joined(other, self.value - other.value, self.draws - other.draws, 1.0, -1.0)

    def __mul__(self, other: Estimate) -> Estimate:
        if self.estimator.linear:
            draws = self.draws * other.value[:, None] + self.value[:, None] * other.draws
        else:
            draws = self.draws * other.draws
        return self._joined(other, self.value * other.value, draws, other.value, self.value)

    def __truediv__(self, other: Estimate) -> Estimate:
        """The ratios, which are NaN where the denominator is zero."""
        draws: Floats
        value, inverse = ratio(self.value, other.value, np.nan), ratio(np.ones(1), other.value, np.nan)
        if self.estimator.linear:
            draws = self.draws - value[:, None] * other.draws
            draws *= inverse[:, None]
        else:
            draws = ratio(self.draws, other.draws, np.nan)
        return self._joined(other, value, draws, inverse, -value * inverse)

    def scale(self, factor: Any) -> Estimate:
        """Multiply by constants."""
        factor = np.atleast_1d(factor)
        return self._with(self.value * factor, self.draws * factor[:, None], lambda term: term * factor[:, None])

    def shift(self, constant: Any) -> Estimate:
        """Add constants."""
        constant = np.atleast_1d(constant)
        draws = self.draws if self.estimator.linear else self.draws + constant[:, None]
        return replace(self, value=self.value + constant, draws=draws)

    def moved_to(self, values: Sequence[float] | Floats) -> Estimate:
        """The same variation around other values, such as those of a function that these estimates linearize."""
        return replace(self.shift(np.asarray(values) - self.value), value=np.array(values, dtype=float))

    def inflate(self, factor: Floats) -> Estimate:
        """Multiply the variances by constants. NaN leaves an estimate without a standard error."""
        if (factor == 1).all():
            return self
        return replace(self.scale(np.sqrt(factor)).shift(self.value * (1 - np.sqrt(factor))), value=self.value)

    def without_variance(self, rows: Bools) -> Estimate:
        """Mark some estimates as having no standard error."""
        return replace(self, draws=np.where(rows[:, None], np.nan, self.draws)) if rows.any() else self

    def with_response_of(self, other: Estimate) -> Estimate:
        """Add the response variance V_no fpc(other) − V_fpc(other), where `other` would be zero at full response."""
        terms = {key: term for key, term in self.terms.items() if not isinstance(key, ResponseTerm)}
        return replace(self, terms=terms | {ResponseTerm.DRAWS: self.estimator.response_deviations(other)})

    def combine(self, matrix: Floats) -> Estimate:
        """The linear combinations `matrix @ estimates`."""
        return self._with(matrix @ self.value, matrix @ self.draws, lambda term: matrix @ term)

    @cached_property
    def se(self) -> Floats:
        by_row = partial(np.einsum, "ij,ij->i")
        variance = self._products(by_row)
        if (variance < 0).any():  # later stages can by chance outweigh the first
            variance = np.where(variance < 0, self._products(by_row, response=False), variance)
        for key, slopes in self.terms.items():
            if isinstance(key, Overcount):
                pair_variance = np.maximum(by_row(slopes @ key.matrix, slopes), 0)
                variance = np.maximum(variance - key.excess * pair_variance, pair_variance)
        return np.sqrt(variance)

    @property
    def covariance(self) -> Floats:
        covariance = self._products(lambda left, right: left @ right.T)
        if not self.terms:
            return covariance
        # The corrections that bound a variance apply to the diagonal; the correlations are kept.
        factor = ratio(self.se, np.sqrt(np.maximum(np.diag(covariance), 0)))
        return covariance * np.outer(factor, factor)

    def squared_correlations(self) -> float:
        """The sum of the squared correlations of all pairs. It is quick where estimates outnumber the draws."""
        parts = [self.estimator.deviations(self), *(self.terms[key] for key in ResponseTerm if key in self.terms)]
        columns = np.hstack(parts)
        signs = np.ones(columns.shape[1])
        if ResponseTerm.DRAWS in self.terms:
            signs[-parts[-1].shape[1] :] = self.estimator.response_signs
        columns = ratio(columns, np.sqrt(np.maximum(columns**2 @ signs, 0))[:, None])
        return float(signs @ (columns.T @ columns) ** 2 @ signs)

    def _products(self, product: Callable[[Floats, Floats], Floats], response: bool = True) -> Floats:
        deviations = self.estimator.deviations(self)
        total = product(deviations, deviations)
        if (cases := self.terms.get(ResponseTerm.CASES)) is not None:
            total += product(cases, cases)
        if response and (draws := self.terms.get(ResponseTerm.DRAWS)) is not None:
            total += product(draws * self.estimator.response_signs, draws)
        return total


def stack(estimates: Sequence[Estimate]) -> Estimate:
    """Concatenate several sets of estimates into one."""
    values, draws = [part.value for part in estimates], [part.draws for part in estimates]
    widths = {key: term.shape[1] for part in estimates for key, term in part.terms.items()}
    terms = {
        key: np.concatenate([part.terms.get(key, np.zeros((len(part.value), width))) for part in estimates])
        for key, width in widths.items()
    }
    return Estimate(np.concatenate(values), np.concatenate(draws), estimates[0].estimator, terms)
