"""Taylor linearization of any weighting."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from nrbias import cores
from nrbias.arrays import BLOCK, Floats, Ints, WeightedGroups, quick_to_multiply, sum_by
from nrbias.progress import progress
from nrbias.sample.design.units import Units
from nrbias.variance.measure import Measure, in_batches, tabulate
from nrbias.variance.method import VarianceMethod
from nrbias.weighting.engine.chain import Chain, Weighting


class Linearization(VarianceMethod):
    """V = Σ_h (1 − f_h) n_h/(n_h − 1) Σ_i (b_hi − b̄_h)², with b_hi = Σ_k w_k ∂θ̂/∂w_k.

    A total is Σ_k w_k F_k y_k, so its derivative is F_k y_k plus the part that comes through the factors F, which the
    weighting pulls back. Reference: Lohr, Riddles and Morganstein (2016), equation 2.7.
    """

    linear = True
    name = "linearization"
    description = "Taylor linearization, differentiated through every weighting step"

    def __init__(self, weights: Floats, units: Units) -> None:
        super().__init__(weights, units)
        self.count, self.strata = units.n_psu, units.stratum

    def totals(self, weighting: Weighting, measures: Sequence[Measure]) -> tuple[Floats, Floats]:
        crossings, columns = self.count * weighting.cells.count, sum(measure.count for measure in measures)
        is_small = crossings * columns <= BLOCK and max(4 * crossings, cores.MANY_ROWS) < len(self.weights)
        if is_small and not weighting.is_constant and self.weights is weighting.sample.sampling_weights:
            return self._by_psu_and_cell(weighting, measures)
        draws = tabulate(measures, weighting.weights, self.units.psu, self.count)
        value = draws.sum(axis=1)
        add_through_factors(draws, weighting, measures, self.units.psu, self.weights)
        return value, draws

    def _by_psu_and_cell(self, weighting: Weighting, measures: Sequence[Measure]) -> tuple[Floats, Floats]:
        """`totals` from one pass over the rows in place of two, which pays where PSUs and cells are few."""
        cells = weighting.cells
        crossed = self.units.psu * cells.count + cells.index
        table = tabulate([Measure(), *measures], self.weights, crossed, self.count * cells.count)
        table = table.reshape(-1, self.count, cells.count)
        weights, of_respondents = table[0], table[1:, :, : cells.n_respondent]
        direct = of_respondents @ weighting.factors
        return direct.sum(axis=1), direct + weighting.pullback(of_respondents.sum(axis=1)) @ weights.T

    def deviations(self, value: Floats, draws: Floats) -> Floats:
        units = self.units
        centres = np.add.reduceat(draws, units.starts, axis=1) / units.sizes
        centres[:, units.centred_on_all] = draws.mean(axis=1, keepdims=True)
        deviations = draws - np.repeat(centres, units.sizes, axis=1)
        deviations *= np.sqrt(units.share * units.expansion * units.inflation)[units.stratum]
        return deviations


def case_effects(
    weighting: Weighting, columns: Floats, case_row: Ints | None = None, responding: bool = False
) -> tuple[Floats, Floats]:
    """Each case's effect on some totals by being sampled, and by responding. `columns` has shape (totals, rows).

    The two differ only with `responding`, and in a weighting of one stage. A step without a derivative has its factors
    held fixed. With `case_row`, each case's rows are added up on the row that it is counted on.
    """
    sampling_weights, cells = weighting.sample.sampling_weights, weighting.cells
    effects: list[Floats] = [columns * weighting.weights]
    if weighting.has_derivative and not weighting.is_constant:
        if cells.count == len(sampling_weights):
            gradient = np.take(columns * sampling_weights, cells.respondent_rows, axis=1)
        else:
            gradient = np.array([sum_by(cells.index, column * sampling_weights, cells.count) for column in columns])
        gradient = gradient[:, : cells.n_respondent]
        if responding and isinstance(weighting, Chain):
            through = weighting.pullbacks(gradient)
        else:
            through = [weighting.pullback(gradient)]
        direct, effects = effects[0], [np.take(by_cell, cells.index, axis=1) for by_cell in through]
        for by_row in effects:
            by_row *= sampling_weights
            by_row += direct
    if case_row is not None:
        effects = [np.array([sum_by(case_row, row, len(case_row)) for row in by_row]) for by_row in effects]
    return effects[0], effects[-1]


def add_through_factors(
    draws: Floats,
    weighting: Weighting,
    measures: Sequence[Measure],
    groups: Ints,
    weights: Floats,
    scale: Floats | None = None,
    responding: bool = False,
) -> None:
    """Add to `draws` (totals, groups) the effect that each group's cases, times `scale`, have through the factors."""
    if weighting.is_constant:
        return
    cells, start, entries = weighting.cells, 0, weights if scale is None else weights * scale
    pullback: Callable[[Floats], Floats] = weighting.pullback
    if responding and isinstance(weighting, Chain):
        pullback = partial(weighting.pullback, responding=True)
    if cells.count == len(weights) > cores.MANY_ROWS and not responding:  # there is nothing to add up within a cell
        rows, respondent_weights = cells.respondent_rows, weights[cells.respondent_rows]
        by_group = weighting.pullback_by_group(WeightedGroups(groups[cells.rows], entries[cells.rows], draws.shape[1]))

        def through(batch: list[Measure]) -> Floats:
            return by_group(np.concatenate([measure.at(rows, respondent_weights) for measure in batch]))
    else:
        matrix = quick_to_multiply(sparse.coo_array((entries, (groups, cells.index)), (draws.shape[1], cells.count)))
        index = np.minimum(cells.index, cells.n_respondent)

        def through(batch: list[Measure]) -> Floats:
            return (matrix @ pullback(tabulate(batch, weights, index, cells.n_respondent)).T).T

    batches = in_batches(measures, max(1, BLOCK // cells.count))
    with progress("Linearizing", len(draws), is_short=len(draws) * cells.count <= BLOCK) as advance:
        for effects in cores.on_two_cores(through, batches, len(weights) * weighting.is_built_in):
            draws[start : start + len(effects)] += effects
            start += len(effects)
            advance(len(effects))
