"""The Gini index of a number, linearized separately under each set of weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.bias.statistics.base import AMOUNT_CAP, Difference, Estimates, Statistic, StatisticRows, joined

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.ordered import SortedValues
    from nrbias.variance.quantity import Quantity
    from nrbias.weighting.engine.chain import Weighting

_DEFAULT_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class GiniDifference(Difference):
    """`spread` is the standard deviation of the second side's linearized variable.

    The score test is of the gap in that variable's mean. The first side's own variable would not do, since it changes
    with the response of the very cases that matter.
    """

    linearized_gap: Floats
    linearized_se: Floats

    def scored(self) -> tuple[Floats, Floats]:
        return self.linearized_gap, self.linearized_se

    def lacks_respondents(self, respondents: Ints) -> Bools:
        return respondents == 0

    def remarks(self, rows: StatisticRows, no_respondents: Bools) -> dict[str, Bools]:
        is_undefined = np.isnan(self.value) & ~no_respondents
        return {
            "no Gini index: the mean is not positive": is_undefined,
            "negative values are kept, so the index can exceed 1": (rows.table.lowest[rows.at] < 0) & ~is_undefined,
        }


class Gini(Statistic):
    """G = Σ_k w_k A_k/(2WT), with A_k = Σ_l w_l |y_k − y_l|, W = Σ w and T = Σ w y.

    G is zero if all values are equal, and otherwise NaN unless T is positive.
    """

    name, plural = "gini", "Gini indices"
    is_of_numbers = True
    method = "The Gini index is linearized on each side. Its default tolerance is 0.01, or 5% of it if that is less."

    def part(self, level: str) -> str:
        return "Gini index"

    def summand(self, table: VariableTable, item: Quantity, weights: Floats) -> Quantity:
        return _linearize(table.sorted(item), weights)[1]

    def estimate(self, estimation: Estimation, rows: StatisticRows, chain: Weighting) -> Estimates:
        indices, errors = [], []
        for item, _ in rows.by_variable():
            index, summand = _linearize(rows.table.sorted(item), chain.weights)
            indices.append(index)
            errors.append(np.where(np.isnan(index), np.nan, estimation.estimate(self, [summand], chain)[1]))
        return estimation.with_intervals(rows, chain, np.concatenate(indices), np.concatenate(errors))

    def difference(
        self, estimation: Estimation, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> Difference:
        numbers = (rows.table.sorted(item) for item, _ in rows.by_variable())
        return joined([self._difference(estimation, number, first, second) for number in numbers])

    def _difference(
        self, estimation: Estimation, number: SortedValues, first: Weighting, second: Weighting
    ) -> GiniDifference:
        linearize = cache(lambda chain: _linearize(number, chain.weights))
        sides = estimation.compare(self, lambda chain: [linearize(chain)[1]], first, second)
        (first_index, _), (second_index, second_summand) = linearize(first), linearize(second)
        of_second = estimation.compare(self, lambda _: [second_summand], first, second)
        is_undefined = np.isnan(first_index) | np.isnan(second_index)
        return GiniDifference(
            first=first_index,
            first_se=np.where(np.isnan(first_index), np.nan, sides.first_se),
            second=second_index,
            second_se=np.where(np.isnan(second_index), np.nan, sides.second_se),
            value=np.where(is_undefined, np.nan, sides.value),
            se=np.where(is_undefined, np.nan, sides.se),
            spread=second_summand.spread(second.weights)[0],
            linearized_gap=of_second.value,
            linearized_se=of_second.se,
        )

    def score_variables(
        self, rows: StatisticRows, difference: Difference, full: Floats
    ) -> Iterator[tuple[Ints, Quantity, Floats | None]]:
        for item, part in rows.by_variable():
            yield np.searchsorted(rows.at, part.at), self.summand(rows.table, item, full), None

    def tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats, settings: BiasSettings) -> Floats:
        tolerance = super().tolerance(rows, estimate, spread, settings)
        return np.where(np.isnan(tolerance), self.default_tolerance(rows, estimate, spread), tolerance)

    def default_tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats) -> Floats:
        return np.minimum(_DEFAULT_TOLERANCE, AMOUNT_CAP * estimate)

    def absolute_unit(self, rows: StatisticRows, settings: BiasSettings) -> float:
        """Beside other statistics, an absolute tolerance is in their units, and the index keeps its default."""
        return 1.0 if len(settings.statistic) == 1 else np.nan


def _linearize(number: SortedValues, weights: Floats) -> tuple[Floats, Quantity]:
    """Each domain's index, and a variable whose mean has the same value and the same derivative in the weights.

    That variable is G + W ∂G/∂w_k = A_k/T − G y_k W/T.
    """
    indices, linearized = np.full(len(number.rows), np.nan), np.zeros(len(number.values))
    for domain, rows in enumerate(number.rows):
        y, w = number.values[rows], weights[rows]
        people, money = np.cumsum(w), np.cumsum(w * y)
        if not w.any():
            continue
        if np.ptp(y[w != 0]) == 0 and money[-1] >= 0:
            indices[domain] = 0.0
        elif money[-1] > 0 and people[-1] > 0:
            distance = (y * (2 * people - people[-1]) + money[-1] - 2 * money) / money[-1]
            indices[domain] = w @ distance / (2 * people[-1])
            linearized[rows] = distance - indices[domain] * y * people[-1] / money[-1]
    return indices, number.item.with_values(linearized)


GINI = Gini()
