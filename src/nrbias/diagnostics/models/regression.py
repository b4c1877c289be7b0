"""Base-weighted linear and logistic regressions, with the sampling variation of their coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrbias.arrays import BLOCK, Bools, Floats, Ints
from nrbias.diagnostics.base import BaseWeighted, require_nonrespondents, split_sample, to_rows
from nrbias.diagnostics.models.cells import CountedFormula
from nrbias.diagnostics.models.least_squares import Covariates
from nrbias.diagnostics.outcomes.population import response_base
from nrbias.errors import NrbiasError
from nrbias.sample.formulas.formula import ModelMatrix
from nrbias.sample.response.status import NONRESPONDENT, RESPONDENT
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import NO_TEST, FTest, wald_test
from nrbias.variance.measure import Measure, tabulate
from nrbias.weighting.engine.cells import make_cells
from nrbias.weighting.solvers.linear import gram, scaled_combinations
from nrbias.weighting.solvers.logistic import Logistic

_KEPT: ContextVar[dict[tuple[Sample, str, str | None], Regression]] = ContextVar("kept")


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
    require_nonrespondents(sample, "who responds")
    if not sample.nonrespondent.any():
        raise NrbiasError("Everybody responded, so there is no response to model, and the R-indicator is 1.")
    kept, key = _KEPT.get({}), (sample, formula, variance)
    fit = kept.pop(key, None)
    kept.clear()
    if fit is None:
        counted = CountedFormula(formula, sample.respondent)
        base = response_base(sample, counted.variables, variance)
        fit = Regression.logistic(base, counted, base.sample.eligible)
    if keep:
        kept[key] = fit
    return fit


@dataclass(eq=False)
class Regression:
    """A fit that solves Σ w (y − μ) x = 0 over some rows. Arrays by case follow `rows`."""

    base: BaseWeighted
    formula: CountedFormula
    model: ModelMatrix  # of the terms fitted, without its values
    rows: Ints
    columns: Covariates | Logistic  # `x` in an orthonormal `basis`, and the `inverse` of H = Σ w·slope·x x′
    coefficients: Floats
    y: Floats
    mean: Floats  # μ
    slope: Floats  # ∂μ/∂(x′β)
    separated: Bools | None = None

    @classmethod
    def linear(cls, base: BaseWeighted, formula: CountedFormula, columns: Covariates, values: Floats) -> Regression:
        y = values[columns.rows]
        coefficients = columns.coefficients(y)
        mean, slope = coefficients @ columns.x, np.ones(len(y))
        return cls(base, formula, columns.model, columns.rows, columns, coefficients, y, mean, slope)

    @classmethod
    def logistic(
        cls, base: BaseWeighted, formula: CountedFormula, among: Bools, terms: Sequence[str] | None = None
    ) -> Regression:
        assert formula.event is not None
        sample = split_sample(base.sample, formula.event & among, among)
        cells = make_cells(sample.status, None, RESPONDENT, NONRESPONDENT)
        rows = cells.eligible_rows
        fit = Logistic(sample, cells, formula, sample.weights[rows], terms)
        y, slope = formula.event[rows] * 1.0, fit.p * (1 - fit.p)
        return cls(
            base, formula, formula.model.only(terms), rows, fit, fit.coefficients, y, fit.p, slope, fit.separated
        )

    def __post_init__(self) -> None:
        self.x, self.basis, self.inverse = self.columns.x, self.columns.basis, self.columns.inverse
        self.weights = self.base.sample.weights[self.rows]

    def to_rows(self, values: Floats) -> Floats:
        return to_rows(values, self.rows, self.base.sample)

    def through_coefficients(self, gradient: Floats) -> Floats:
        """The part of ∂θ/∂w that comes through the coefficients, from ∂θ/∂β: H⁻¹ x (y − μ) (Binder 1983)."""
        by_case = scaled_combinations(self.x, np.atleast_2d(gradient) @ self.inverse, self.y - self.mean)
        return by_case.reshape(*gradient.shape[:-1], -1)

    def through_fit(self, by_mean: Floats) -> Floats:
        """The part of ∂θ/∂w that comes through the coefficients, from each case's ∂θ/∂μ."""
        return self.through_coefficients(self.x @ (by_mean * self.slope))

    @cached_property
    def estimate(self) -> Estimate:
        """The coefficients in the orthonormal basis, with their sampling variation."""
        base, estimator, errors = self.base, self.base.estimator, self.y - self.mean
        if estimator.rests_on_psu_totals and base.everyone.is_constant:
            amounts, psu = base.everyone.weights[self.rows] * errors, estimator.method.units.psu[self.rows]
            draws = tabulate([Measure(column) for column in self.x], amounts, psu, estimator.count)
            return Estimate(self.coefficients, self.inverse @ draws, estimator)
        width = max(4, 2 * BLOCK // len(base.sample.weights))  # so that rows × columns is not held again
        batches = (self.to_rows(self.x[start : start + width] * errors) for start in range(0, len(self.x), width))
        scores = stack([base.totals(*map(Measure, batch)) for batch in batches])
        return scores.combine(self.inverse).moved_to(self.coefficients)

    @cached_property
    def undefined(self) -> Bools:
        """The formula's columns that are redundant, or whose coefficients separation sends to infinity."""
        undefined = np.isin(np.arange(len(self.model.names)), self.basis.redundant)
        if self.separated is not None and self.separated.any():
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

    def r_squared(self) -> Estimate:
        """The share of the variance that is explained, 1 − Σw(y − μ)²/Σw(y − ȳ)², with its standard error."""
        errors, spread = self.y - self.mean, (self.y - np.average(self.y, weights=self.weights)) ** 2
        total = self.weights @ spread
        unexplained = float(self.weights @ errors**2 / total)
        influence = errors**2 - unexplained * spread
        if isinstance(self.columns, Logistic):  # least squares leaves the sum of squares flat in the coefficients
            influence -= 2 * self.through_fit(self.weights * errors)
        return self.base.linearized([1 - unexplained], [self.to_rows(-influence / total)])
