"""The pattern-mixture model's proxies, and their moments among those who answered and those who did not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.diagnostics.base import Outcome, to_rows
from nrbias.diagnostics.models.least_squares import Covariates
from nrbias.diagnostics.outcomes.population import stage_results
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note
from nrbias.sample.formulas.formula import Formula, Support
from nrbias.sample.response.status import NONRESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.solvers.linear import column_totals, scaled_combinations

Moment = tuple[float, Floats]  # a value, and its derivative by row

_MOST_UNSEEN = 0.01  # the share of the nonrespondents' weight that may lie in levels in which nobody answered
_AS_ANOTHER_LEVEL = Note(
    "proxy_unseen_level", "The pattern-mixture model predicts a rare level in which nobody answered as another level."
)


def covariates_by_loss(sample: Sample, formula: Formula, asked: Bools, outcome: Outcome) -> Iterator[Covariates]:
    """Yield the covariates of those who stayed and those who were lost, at each loss from the last to the first.

    A loss is a stage of response, or several stages at which the same terms of the formula were known.
    """
    lost, through = asked & ~outcome.answered, outcome.answered
    if not lost.any():
        raise NrbiasError(f"Everybody answered {outcome.name!r}, so there are no nonrespondents to model.")
    groups = {formula.text: lost}
    for stage, result in reversed(list(stage_results(sample).items())[:-1]):
        later = sample.stages[stage].response.not_yet_known
        known = formula.without(name for name in formula.variables if sample.data.find(name, "variable") in later)
        here = lost & ((result == NONRESPONDENT) | (result == UNKNOWN))
        groups[formula.text] = groups[formula.text] & ~here
        groups[known] = groups.get(known, np.False_) | here
    for known, others in groups.items():
        if others.any():
            yield _covariates(sample, Formula(known), through, others, outcome.name)
            through = through | others


def _covariates(sample: Sample, formula: Formula, through: Bools, lost: Bools, name: str) -> Covariates:
    rows, others = np.flatnonzero(through), np.flatnonzero(lost)
    model = formula.matrix(sample.data, np.append(rows, others), "eligible cases", support=Support(through))
    loss = Covariates(sample, model, rows, others)
    if not loss.unseen.any():
        return loss
    if np.average(loss.unseen.any(axis=1), weights=sample.weights[others]) > _MOST_UNSEEN:
        columns = np.array(model.names)[loss.basis.redundant][loss.unseen.any(axis=0)]
        raise NrbiasError(
            f"The proxy for {name!r} cannot be predicted for all nonrespondents: they have a level that no respondent "
            f"has, as the column {listing(columns)} shows. If the question was not put to that level, give its code in "
            "`valid_skips`. Otherwise merge the level with another."
        )
    loss.model = replace(loss.model, notes=[*model.notes, _AS_ANOTHER_LEVEL])
    return loss


class Proxy:
    """The least-squares prediction of the outcome at one loss. At an earlier loss it predicts the `later` proxy."""

    def __init__(self, sample: Sample, loss: Covariates, values: Floats, later: Proxy | None, name: str) -> None:
        self.sample, self.loss, self.later = sample, loss, later
        y = (later.values if later else values)[loss.rows]
        coefficients = loss.coefficients(y)
        fitted = coefficients @ loss.x
        if "Intercept" not in loss.model.terms or not np.std(fitted) > 1e-6 * np.std(y) > 0:
            raise NrbiasError(
                f"The proxy for {name!r} needs a constant and a variable that predicts the outcome"
                + (", known at each stage." if sample.stages else ".")
            )
        self._errors = y - fitted
        self.values: Floats = to_rows(fitted, loss.rows, sample)
        self.values[loss.others] = coefficients @ loss.x_others

    def moments(self) -> list[Moment]:
        """The share of the weight that was lost, then the proxy's mean and variance for the kept and the lost."""
        loss, lost = self.loss, self.sample.weights[self.loss.others].sum()
        total = lost + loss.weights.sum()
        of_share = np.zeros(len(self.values))
        of_share[loss.rows] = -lost / total**2
        of_share[loss.others] = (total - lost) / total**2
        return [(lost / total, of_share), *self._spread(loss.rows, loss.x), *self._spread(loss.others, loss.x_others)]

    def _spread(self, rows: Ints, x: Floats) -> list[Moment]:
        """The proxy's mean and variance in some rows, whose covariates are `x`."""
        weights, values = self.sample.weights[rows], self.values[rows]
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
        loss, by_score = self.loss, by_coefficient @ self.loss.inverse
        through_fits = to_rows(scaled_combinations(loss.x, by_score, self._errors), loss.rows, self.sample)
        if self.later:
            by_value = to_rows(scaled_combinations(loss.x, by_score, loss.weights), loss.rows, self.sample)
            of_through = column_totals(self.later.loss.x, by_value[:, self.later.loss.rows])
            of_others = column_totals(self.later.loss.x_others, by_value[:, self.later.loss.others])
            through_fits += self.later._pullback(of_through + of_others)
        return through_fits
