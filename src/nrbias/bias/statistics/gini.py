"""The Gini index of a number, linearized separately under each set of weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.bias.statistics.base import AMOUNT_CAP, Difference, Statistic

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.ordered import SortedValues
    from nrbias.variance.quantity import Quantity
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

_DEFAULT_TOLERANCE = 0.01


class Gini(Statistic):
    """G = Σ_k w_k A_k/(2WT), with A_k = Σ_l w_l |y_k − y_l|, W = Σ w and T = Σ w y.

    G is zero if all values are equal, and otherwise NaN unless T is positive.
    """

    name, plural = "gini", "Gini indices"
    is_of_numbers = True
    method = "The Gini index is linearized on each side. Its default tolerance is 0.01, or 5% of it if that is less."
    why_undefined = "no Gini index: the mean is not positive"

    @classmethod
    def part(cls, level: str) -> str:
        return "Gini index"

    @classmethod
    def rows(cls, table: VariableTable, settings: BiasSettings) -> Iterator[Gini]:
        return (cls(table, at, number) for number, at in table.sorted_numbers)

    def __init__(self, table: VariableTable, at: Ints, number: SortedValues) -> None:
        super().__init__(table, at)
        self._linearized_under = cache(lambda chain: _linearize(number, chain.weights))

    def summands(self, chain: Weighting) -> Sequence[Quantity]:
        return [self._linearized_under(chain)[1]]

    def is_undefined(self, chain: Weighting) -> Bools:
        return np.isnan(self._linearized_under(chain)[0])

    def difference(self, estimation: Estimation, first: Weighting, second: Weighting) -> Difference:
        difference = super().difference(estimation, first, second)
        has_negative = (self.table.lowest[self.at] < 0) & ~np.isnan(difference.value)
        return replace(difference, remarks={"negative values are kept, so the index can exceed 1": has_negative})

    def scores(self, estimation: Estimation, test: ScoreTest, difference: Difference) -> Iterator[tuple[Ints, Scores]]:
        """The test is of the gap in the mean of the full sample's linearized variable.

        The respondents' own variable would not do, since it changes with the response of the very cases that matter.
        """
        summands = self.summands(test.reference)
        gap = estimation.difference(self, lambda _: summands, test.weighting, test.reference)
        yield np.arange(len(self.at)), test.of(summands[0], gap.value, gap.se)

    def bias_sd(self, reference: Weighting) -> Floats:
        return self.summands(reference)[0].spread(reference.weights)[0]

    def default_tolerance(self, estimate: Floats, sd: Floats) -> Floats:
        return np.minimum(_DEFAULT_TOLERANCE, AMOUNT_CAP * estimate)

    def absolute_unit(self, settings: BiasSettings) -> float:
        """An absolute tolerance applies only if this is the one statistic. NaN makes the index keep its default."""
        return 1.0 if len(settings.statistic) == 1 else np.nan


def _linearize(number: SortedValues, weights: Floats) -> tuple[Floats, Quantity]:
    """Each domain's index, and a variable whose mean has the same value and the same derivative in the weights.

    That variable is G + W ∂G/∂w_k = A_k/T − G y_k W/T.
    """
    indices, linearized = np.full(len(number.rows), np.nan), np.zeros(len(number.values))
    for domain, rows in enumerate(number.rows):
        y, w = number.values[rows], weights[rows]
        cum_w, cum_wy = np.cumsum(w), np.cumsum(w * y)
        if not w.any():
            continue
        if np.ptp(y[w != 0]) == 0 and cum_wy[-1] >= 0:
            indices[domain] = 0.0
        elif cum_wy[-1] > 0 and cum_w[-1] > 0:
            distance = (y * (2 * cum_w - cum_w[-1]) + cum_wy[-1] - 2 * cum_wy) / cum_wy[-1]
            indices[domain] = w @ distance / (2 * cum_w[-1])
            linearized[rows] = distance - indices[domain] * y * cum_w[-1] / cum_wy[-1]
    return indices, number.quantity.with_values(linearized)
