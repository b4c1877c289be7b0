"""The pattern-mixture model's proxies, and their moments among those who answered and those who did not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.diagnostics.base import BaseWeighted
from nrbias.diagnostics.models.regression import Covariates, Regression
from nrbias.diagnostics.outcomes.population import stage_results
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note
from nrbias.sample.formulas.basis import Basis, orthonormal_basis
from nrbias.sample.formulas.formula import Formula, Support
from nrbias.sample.response.status import NONRESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.solvers.linear import column_totals, in_basis, scaled_combinations

Moment = tuple[float, Floats]  # a value, and its derivative by row

_MOST_UNSEEN = 0.01  # of the nonrespondents' weight, in levels that are too rare to have an answer
_AS_ANOTHER_LEVEL = Note(
    "proxy_unseen_level", "The pattern-mixture model predicts a rare level in which nobody answered as another level."
)


class StageCovariates:
    """The covariates of those who came through one or more stages, and of the others who were lost there."""

    def __init__(self, sample: Sample, formula: Formula, through: Bools, others: Bools, name: str) -> None:
        self.through, self.others, self.entering = through, others, through | others
        rows, count = np.concatenate([np.flatnonzero(through), np.flatnonzero(others)]), int(through.sum())
        model = formula.matrix(sample.data, rows, "eligible cases", support=Support(through))
        basis = orthonormal_basis(model.values[:count])
        if basis.redundant and (unseen := set(basis.redundant) - set(orthonormal_basis(model.values).redundant)):
            if _unseen_share(model.values, count, basis, sample.weights[others]) > _MOST_UNSEEN:
                raise NrbiasError(
                    f"The proxy for {name!r} cannot be predicted for all nonrespondents: they have a level that no "
                    f"respondent has, as the column {listing(model.names[at] for at in sorted(unseen))} shows. If "
                    "the question was not put to that level, give its code in `valid_skips`. Otherwise merge the "
                    "level with another."
                )
            model = replace(model, notes=[*model.notes, _AS_ANOTHER_LEVEL])
        self.covariates = Covariates(sample, replace(model, values=model.values[:count]), rows[:count], basis)
        self.other_rows, self.x = rows[count:], in_basis(basis, model.values[count:])  # x is of the others


def _unseen_share(values: Floats, count: int, basis: Basis, weights: Floats) -> float:
    """How much of the others' weight breaks a dependence between the columns that holds in the first `count` rows."""
    x, redundant = basis.apply(values), values[:, basis.redundant]
    gaps = redundant[count:] - x[:, count:].T @ (x[:, :count] @ redundant[:count] / count)
    return float(np.average((np.abs(gaps) > 1e-6 * np.abs(redundant).max(axis=0)).any(axis=1), weights=weights))


def losses(sample: Sample, formula: Formula, asked: Bools, answered: Bools, name: str) -> Iterator[StageCovariates]:
    """From the last to the first. Stages at which the same terms were known make one loss."""
    if answered.sum() == asked.sum():
        raise NrbiasError(f"Everybody answered {name!r}, so there are no nonrespondents to model.")
    lost, text = asked & ~answered, formula.text
    groups = {text: lost}
    for stage, result in reversed(list(stage_results(sample).items())[:-1]):
        later = sample.stages[stage].response.not_yet_known
        known = formula.without(name for name in formula.variables if sample.data.find(name, "variable") in later)
        here = lost & ((result == NONRESPONDENT) | (result == UNKNOWN))
        groups[text] = groups[text] & ~here
        groups[known] = groups.get(known, np.False_) | here
    through = answered
    for known, others in groups.items():
        if others.any():
            yield StageCovariates(sample, Formula(known), through, others, name)
            through = through | others


class Proxy:
    """The least-squares prediction of the outcome, or at an earlier loss of the `later` one's proxy."""

    def __init__(self, base: BaseWeighted, loss: StageCovariates, y: Floats, later: Proxy | None, name: str) -> None:
        self.loss, self.later, self._weights = loss, later, base.sample.weights
        self.fit = fit = Regression.linear(base, loss.covariates, y if later is None else later.values)
        self.values: Floats = fit.to_rows(fit.mean)
        self.values[loss.other_rows] = fit.coefficients @ loss.x
        if "Intercept" not in fit.model.terms or not np.std(fit.mean) > 1e-6 * np.std(fit.y) > 0:
            raise NrbiasError(
                f"The proxy for {name!r} needs a constant and a variable that predicts the outcome"
                + (", known at each stage." if base.sample.stages else ".")
            )

    def moments(self) -> list[Moment]:
        """The others' share of the weight; the proxy's mean and variance among those who came through, and them."""
        loss = self.loss
        whole = self._weights @ loss.entering
        share = float(self._weights @ loss.others / whole)
        share_lost = share, (loss.others - share * loss.entering) / whole
        of_through, of_others = self._spread(self.fit.rows, self.fit.x), self._spread(loss.other_rows, loss.x)
        return [share_lost, *of_through, *of_others]

    def _spread(self, rows: Ints, x: Floats) -> list[Moment]:
        """The proxy's mean and variance in some rows, whose covariates are `x`."""
        weights, values = self._weights[rows], self.values[rows]
        total = weights.sum()
        mean = float(weights @ values / total)
        gaps = values - mean
        variance = float(weights @ gaps**2 / total)
        of_mean, of_variance = self._pullback(column_totals(x, np.array([weights, 2 * weights * gaps])) / total)
        of_mean[rows] += gaps / total
        of_variance[rows] += (gaps**2 - variance) / total
        return [(mean, of_mean), (variance, of_variance)]

    def _pullback(self, by_coefficient: Floats) -> Floats:
        """From ∂θ/∂β (estimates, columns) to the part of ∂θ/∂w that comes through the fits."""
        fit, later = self.fit, self.later
        through_fits = fit.to_rows(fit.through_coefficients(by_coefficient))
        if later:
            by_value = fit.to_rows(scaled_combinations(fit.x, by_coefficient @ fit.inverse, fit.weights))
            of_through = column_totals(later.fit.x, by_value[:, later.fit.rows])
            of_others = column_totals(later.loss.x, by_value[:, later.loss.other_rows])
            through_fits += later._pullback(of_through + of_others)
        return through_fits
