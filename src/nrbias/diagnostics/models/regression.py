"""Base-weighted linear and logistic regressions, with the sampling variation of their coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.diagnostics.base import BaseWeighted, split_sample
from nrbias.diagnostics.linearize import linear_function
from nrbias.diagnostics.models.cells import CountedFormula
from nrbias.diagnostics.outcomes.population import for_response
from nrbias.sample.formulas.basis import Basis, orthonormal_basis
from nrbias.sample.formulas.formula import ModelMatrix
from nrbias.sample.response.status import NONRESPONDENT, RESPONDENT
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import NO_TEST, FTest, wald_test
from nrbias.weighting.engine.cells import make_cells
from nrbias.weighting.solvers.linear import gram, in_basis, invert, scaled_combinations
from nrbias.weighting.solvers.logistic import Logistic

_KEPT: ContextVar[dict[tuple[Sample, str, str | None], Regression] | None] = ContextVar("kept", default=None)


@contextmanager
def shared_fits() -> Iterator[None]:
    """Within this block, `r_indicator` takes over the fit that `response_model` has just made."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def response_fit(sample: Sample, formula: str, variance: str | None, keep: bool = False) -> Regression:
    """The logistic regression of response. A fit is as large as the data, so at most one is kept, for one more use."""
    kept, key = _KEPT.get(), (sample, formula, variance)
    fit = kept.pop(key, None) if kept else None
    if kept:
        kept.clear()
    if fit is None:
        model = CountedFormula(formula, sample.respondent)
        base = for_response(sample, model.variables, variance)
        fit = Regression.logistic(base, model, base.sample.eligible)
    if keep and kept is not None:
        kept[key] = fit
    return fit


class Covariates:
    """A formula's columns on some rows, in an orthonormal basis. Every outcome that those rows have can share them.

    The matrix's values are used up.
    """

    def __init__(self, sample: Sample, model: ModelMatrix, rows: Ints, basis: Basis | None = None) -> None:
        self.rows, self.basis = rows, basis or orthonormal_basis(model.values)
        self.x, self.model = in_basis(self.basis, model.values), replace(model, values=model.values[:0].copy())
        self.inverse = invert(gram(self.x, sample.weights[rows][None])[0])


class Regression:
    """A fit that solves Σ w (y − μ) x = 0 over some rows. Arrays by case follow `rows`; `x` is an orthonormal basis."""

    model: ModelMatrix  # without its values
    formula: CountedFormula  # of a logistic fit
    basis: Basis
    coefficients: Floats
    inverse: Floats  # of H = Σ w·slope·x x′
    x: Floats
    y: Floats
    mean: Floats  # μ
    slope: Floats  # ∂μ/∂(x′β)
    separated: Bools

    def __init__(self, base: BaseWeighted, rows: Ints) -> None:
        self.base, self.rows, self.weights = base, rows, base.sample.weights[rows]

    @classmethod
    def linear(cls, base: BaseWeighted, covariates: Covariates, y: Floats) -> Regression:
        fit = cls(base, covariates.rows)
        fit.model, fit.basis, fit.x, fit.inverse = covariates.model, covariates.basis, covariates.x, covariates.inverse
        fit.y, fit.slope, fit.separated = y[fit.rows], np.ones(len(fit.rows)), np.zeros(len(fit.rows), dtype=bool)
        fit.coefficients = fit.inverse @ (fit.x @ (fit.weights * fit.y))
        fit.mean = fit.coefficients @ fit.x
        return fit

    @classmethod
    def logistic(
        cls, base: BaseWeighted, formula: CountedFormula, among: Bools, terms: Sequence[str] | None = None
    ) -> Regression:
        event = formula.event
        assert event is not None
        sample = split_sample(base.sample, event & among, among)
        cells = make_cells(sample.status, None, RESPONDENT, NONRESPONDENT)
        fit = cls(base, cells.eligible_rows)
        model = Logistic(sample, cells, formula, fit.weights, terms)
        fit.model, fit.formula = formula.model.only(terms), formula
        fit.basis, fit.x, fit.inverse = model.basis, model.x, model.inverse
        fit.coefficients, fit.separated, fit.y = model.coefficients, model.separated, event[fit.rows] * 1.0
        fit.mean, fit.slope = model.p, model.p * (1 - model.p)
        return fit

    def to_rows(self, values: Floats) -> Floats:
        """Values (..., cases) as values by row of the sample."""
        out = np.zeros((*values.shape[:-1], len(self.base.sample.weights)))
        for by_row, by_case in zip(np.atleast_2d(out), np.atleast_2d(values), strict=True):
            by_row[self.rows] = by_case
        return out

    def through_coefficients(self, gradient: Floats) -> Floats:
        """The part of ∂θ/∂w that comes through the coefficients, from ∂θ/∂β: H⁻¹ x (y − μ) (Binder 1983)."""
        by_case = scaled_combinations(self.x, np.atleast_2d(gradient) @ self.inverse, self.y - self.mean)
        return by_case.reshape(*gradient.shape[:-1], -1)

    def through_fit(self, by_mean: Floats) -> Floats:
        """The same from ∂θ/∂μ by case."""
        return self.through_coefficients(self.x @ (by_mean * self.slope))

    @cached_property
    def estimate(self) -> Estimate:
        """The coefficients in the orthonormal basis."""
        scores = self.base.scores(self.rows, self.x, self.y - self.mean)
        return linear_function(scores, self.inverse, self.coefficients)

    @cached_property
    def undefined(self) -> Bools:
        """The formula's columns that are redundant, or whose coefficients separation sends to infinity."""
        undefined = np.isin(np.arange(len(self.model.names)), self.basis.redundant)
        if self.separated.any():
            values, vectors = np.linalg.eigh(gram(self.x, ~self.separated[None] / len(self.rows))[0])
            free = np.abs(self.basis.transform @ vectors[:, values < 1e-10])
            undefined |= (free > 1e-6 * np.linalg.norm(self.basis.transform, axis=1, keepdims=True)).any(axis=1)
        return undefined

    def wald(self, columns: Sequence[int]) -> FTest:
        """The adjusted Wald test that some columns' coefficients are all zero."""
        columns = [at for at in columns if not self.undefined[at]]
        if not columns:
            return NO_TEST
        estimate = self.estimate.combine(self.basis.transform[columns])
        return wald_test(estimate.value, estimate.covariance, self.base.estimator.df)

    def r_squared(self) -> tuple[float, Floats]:
        """1 − Σw(y − μ)²/Σw(y − ȳ)², and its influence by row."""
        errors, spread = self.y - self.mean, (self.y - np.average(self.y, weights=self.weights)) ** 2
        total = self.weights @ spread
        if np.ptp(self.y) == 0:
            return np.nan, self.to_rows(errors * 0)
        left = self.weights @ errors**2 / total
        influence = errors**2 - 2 * self.through_fit(self.weights * errors) - left * spread
        return float(1 - left), self.to_rows(-influence / total)
