"""How biased an outcome would be under stated assumptions about the nonrespondents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from nrbias.arrays import Classes, Floats, ratio
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.settings import Variance
from nrbias.cores import on_two_cores
from nrbias.diagnostics.base import (
    Outcome,
    at_least_one,
    outcome_values,
    require_known,
    require_nonrespondents,
    to_rows,
    uncorrected_estimator,
)
from nrbias.diagnostics.notes import row_notes, with_notes
from nrbias.diagnostics.outcomes.limits import Limits
from nrbias.diagnostics.outcomes.population import Population, screening_outcome
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list, as_values
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.measure import Measure
from nrbias.variance.ordered import weighted_quantiles
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.default_model import predictors_of


def bias_range(
    sample: Sample | WeightingResult,
    outcomes: Names,
    by: Names = (),
    *,
    multiples: Sequence[float] = (0.75, 0.9, 1.1, 1.25),
    percentiles: Sequence[float] = (40, 60),
    weight_set: str | None = None,
    variance: Variance | None = None,
) -> pd.DataFrame:
    """A sensitivity analysis: the bias of an estimate, were the nonrespondents' mean in each cell as assumed.

    Respondents who gave no answer count as nonrespondents. A nonrespondent who may be ineligible, or may not have been
    asked the item, counts at the share of like cases who were.

    Parameters
    ----------
    sample, weight_set
        The result of a bias test and one of its sets, by default the last. The cells' shares, means and percentiles are
        under its weights. Given a sample, the estimate is that of weighting classes on the cells.
    outcomes, by
        The outcomes, and the columns that make the cells.
    multiples
        The nonrespondents' mean is assumed to be each of these times the cell's mean, within the outcome's limits.
    percentiles
        It is also assumed to be each of these percentiles of the cell's respondents. A level, or a number with two
        values, gets the two worst cases instead: a `proportion` of 0 or 1 at the higher value.
    variance
        A variance method, by default the test's first.

    Returns
    -------
    DataFrame
        A row for each outcome and assumption. `assumed` is the whole sample's mean under it, and `bias` is `estimate`
        less that.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"spent": [10, 20, 30, None], "responded": [1, 1, 1, 0]})
    >>> table = nb.bias_range(nb.Sample(frame, status="responded"), "spent", multiples=[0.5], percentiles=[])
    >>> table["bias"].round(2).tolist()
    [2.5]
    """
    multiples, percentiles = as_values(multiples), as_values(percentiles)
    if not all(0 < value < 100 for value in percentiles):
        raise NrbiasError(f"percentiles lie between 0 and 100, such as 40 and 60, not {list(percentiles)}.")
    cells, chain = as_list(by), None
    if isinstance(sample, Sample):
        if weight_set is not None:
            raise NrbiasError("A `weight_set` belongs to a bias test. Pass the test's result in place of the sample.")
        population_for = cache(partial(Population.of, sample, cells, variance))
    else:
        study = sample.study
        weight_set = list(study.chains)[-1] if weight_set is None else weight_set
        chain, estimator = study.chain(weight_set), uncorrected_estimator(study, variance)
        predictors = [*cells, *predictors_of(chain.steps)]
        population_for = cache(partial(Population.of, chain.sample, predictors, estimator, stages=study.sample.stages))
    sample = population_for("").sample
    require_known(sample, cells)
    require_nonrespondents(sample, "how much weight the nonrespondents have")
    populations = {name: population_for(screening_outcome(sample, name)) for name in at_least_one("outcomes", outcomes)}

    def table_of(task: tuple[Population, Outcome]) -> pd.DataFrame:
        population, outcome = task
        means = _CellMeans(population, chain, cells, outcome)
        limits = Limits.of(sample, outcome.name, np.compress(outcome.answered, outcome.values), bool(outcome.level))
        assumptions = {("multiple", value): means.multiple(value, limits) for value in multiples}
        if limits.two_valued:
            assumptions["proportion", 0] = means.worst_case(limits.least), 1
            assumptions["proportion", 1] = means.worst_case(limits.most), 1
        else:
            at_percentiles = zip(percentiles, means.percentiles(np.array(percentiles) / 100), strict=True)
            assumptions |= {("percentile", value): (mean, 1) for value, mean in at_percentiles}
        estimate, assumed, bias = means.under(list(assumptions.values()))
        held = np.array([mean.held for mean, _ in assumptions.values()], dtype=bool)
        columns = {
            "variable": outcome.name,
            "level": outcome.level,
            "assumption": [kind for kind, _ in assumptions],
            "value": [float(value) for _, value in assumptions],
            "estimate": estimate,
            "assumed": assumed.value,
            "assumed_se": assumed.se,
            "bias": bias.value,
            "se": bias.se,
            "n_respondents": outcome.n_respondents,
            "n_nonrespondents": int((population.asked & ~outcome.answered).sum()),
            "weight_set": weight_set or "",
            "note": row_notes({"held at the limit of what is possible": held}, len(held)),
        }
        return pd.DataFrame(columns)

    tasks = ((populations[name], outcome) for name in populations for outcome in outcome_values(sample, name))
    frames = on_two_cores(table_of, tasks, len(sample.weights) if chain is None or chain.is_built_in else 0)
    notes = [note for population in populations.values() for note in population.notes]
    return with_notes(pd.concat(frames, ignore_index=True), notes)


@dataclass(frozen=True, eq=False)
class _Mean:
    """A mean under one assumption, with its derivatives by row."""

    value: float
    by_base: Floats  # with respect to the full sample's weights
    by_final: Floats | None  # with respect to a weight set's weights
    held: bool = False  # whether an assumed value was held at one of the outcome's limits


class _OneClass(Classes):
    """The whole sample as a single class, which is quicker because no code has to be looked up."""

    def sum(self, values: Floats) -> Floats:
        return values.sum(keepdims=True)

    def spread(self, values: Floats) -> Floats:
        return values


class _CellMeans:
    """An outcome's mean as Σ P_c [(1 − a_c) μ_c + a_c f_c], with f_c assumed for the nonrespondents of cell c.

    The cell's share P_c and mean μ_c are under the final weights. a_c is the nonrespondents' share of its base weight.
    Without a `chain`, the final weights are those of weighting classes on the cells.
    """

    def __init__(self, population: Population, chain: Weighting | None, by: list[str], outcome: Outcome) -> None:
        self.population, self.chain = population, chain
        self.rows = np.flatnonzero(population.asked)
        data, name = population.sample.data, outcome.name
        codes, first = data.classes(by, self.rows, "cell variable")
        self.cells = (Classes if by else _OneClass)(codes, len(first))
        self.base = population.sample.weights[self.rows]
        self.y, self.answered = outcome.values[self.rows], outcome.answered[self.rows]
        self.size, present = self.cells.sum(self.base), self.cells.sum(self.base * self.answered)
        if (present == 0).any():
            raise NrbiasError(
                f"Nobody with {data.describe(by, first[present.argmin()])} answered {name!r}. Use coarser cells."
            )
        self.absent = 1 - present / self.size
        if chain is None:
            self.raised = self.answered * self.cells.spread(self.size / present)  # the weighting classes' factors
        self.final = self.base * self.raised if chain is None else chain.weights[self.rows] * self.answered
        self.weight = self.cells.sum(self.final)
        self.shares = self.weight / self.weight.sum()
        self.means = ratio(self.cells.sum(self.final * self.y), self.weight)

    def under(self, assumptions: list[tuple[_Mean, float]]) -> tuple[float, Estimate, Estimate]:
        """The estimate, assumed means and biases. An assumption (m, s) lies the share s of the way to the mean m."""
        as_respondents = self._filled(self.means, self.y - self.cells.spread(self.means))
        means = list(dict.fromkeys([as_respondents, *(mean for mean, _ in assumptions)]))
        estimates = self.population.linearized([mean.value for mean in means], [mean.by_base for mean in means])
        if self.chain is not None:
            by_final = self.population.estimator.totals(self.chain, [Measure(mean.by_final) for mean in means])
            estimates = (estimates + by_final).moved_to(estimates.value)
        others = estimates[[means.index(mean) for mean, _ in assumptions]]
        gaps, shares = estimates[:1] - others, np.array([share for _, share in assumptions], dtype=float)
        biases = gaps.scale(shares).shift(0.0)  # which turns −0.0 into 0.0
        return as_respondents.value, others + gaps.scale(1 - shares), biases

    def _mean(self, by_case: Floats, by_base: Floats, held: bool = False) -> _Mean:
        """The mean of `by_case` under the final weights. `by_base` is a case's part in a base-weighted cell mean."""
        value = float(self.final @ by_case / self.weight.sum())
        by_final = (by_case - value) * self.answered / self.weight.sum()
        by_base = by_base * self.cells.spread(self.shares / self.size)
        if self.chain is not None:
            return _Mean(value, self._to_rows(by_base), self._to_rows(by_final), held)
        average = self.cells.spread(self.cells.sum(self.final * by_final) / self.weight)
        return _Mean(value, self._to_rows(by_base + average + self.raised * (by_final - average)), None, held)

    def _to_rows(self, values: Floats) -> Floats:
        sample = self.population.sample
        return values if len(values) == len(sample.weights) else to_rows(values, self.rows, sample)

    def _filled(self, filled: Floats, by_filled: Floats, held: bool = False) -> _Mean:
        """The mean with f_c = `filled`. `by_filled` is each case's influence on f_c, times its cell's final weight."""
        spread, absent = self.cells.spread, self.cells.spread(self.absent)
        by_case = self.y + absent * (spread(filled) + by_filled - self.y)
        return self._mean(by_case, spread(filled - self.means) * (~self.answered - absent), held)

    def worst_case(self, value: float) -> _Mean:
        """The mean if every nonrespondent had this value, and each respondent stood only for itself."""
        y = np.where(self.answered, self.y, value)
        means = self.cells.spread(self.cells.sum(self.base * y) / self.size)
        return self._mean(np.broadcast_to(means, len(y)), y - means)

    @cached_property
    def _at_zero(self) -> _Mean:
        return self._filled(np.zeros(self.cells.count), np.zeros(1))

    def multiple(self, factor: float, limits: Limits) -> tuple[_Mean, float]:
        """The assumption f_c = factor × μ_c. Within the limits, it is 1 − factor of the way to the mean at f_c = 0."""
        filled = limits.clip(factor * self.means)
        if (free := filled == factor * self.means).all():
            return self._at_zero, 1 - factor
        by_filled = self.cells.spread(factor * free) * (self.y - self.cells.spread(self.means))
        return self._filled(filled, by_filled, held=True), 1

    def percentiles(self, shares: Floats) -> Iterator[_Mean]:
        """The means with f_c at quantiles, whose influence (p − 1[y ≤ q])/density uses Woodruff's (1952) interval."""
        answering = np.flatnonzero(self.answered)
        if self.cells.count > 1:
            answering = answering[np.argsort(self.cells.codes[answering], kind="stable")]
        quantiles, sparsities = np.zeros((2, len(shares), self.cells.count))
        ends = np.cumsum(self.cells.sum(self.answered * 1.0), dtype=np.intp)[:-1]
        for cell, rows in enumerate(np.split(answering, ends) if len(shares) else []):
            reach = 2 * np.sqrt(shares * (1 - shares) / len(rows))
            points = np.clip([shares - reach, shares, shares + reach], 0, 1)
            weights = self.final[rows] if self.weight[cell] else None  # such a cell counts for nothing
            low, quantiles[:, cell], high = weighted_quantiles(self.y[rows], weights, points.ravel()).reshape(3, -1)
            sparsities[:, cell] = (high - low) / (points[2] - points[0])
        spread = self.cells.spread
        for quantile, sparsity in zip(quantiles, sparsities, strict=True):
            under = self.y <= spread(quantile)
            below = ratio(self.cells.sum(self.final * under), self.weight)
            yield self._filled(quantile, spread(sparsity) * (spread(below) - under))
