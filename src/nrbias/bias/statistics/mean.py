"""The mean of a number, and the proportion in each level of a category."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.bias.statistics.base import AMOUNT_CAP, DEFAULT_TOLERANCE, LEVEL_CAP, Difference, Statistic

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.quantity import Quantity
    from nrbias.variance.score import Scores, ScoreTest


class Mean(Statistic):
    """Σ a y / Σ a, over the cases that have a value.

    It needs only the table's own sums, which are kept. Its subclasses share them, and one pass over the sample.
    """

    name, plural = "mean", "means"
    precedence = 0
    adds_up = gives_shares = True

    def __init__(self, table: VariableTable) -> None:
        super().__init__(table)
        self.centre = table.centre
        # Fits converge to about 1e-12, and a real standard error is at least about sd/n.
        self.round_off = 1e-8 * table.sd + 1e-11 * np.abs(table.mean - table.centre)

    def as_means(self, weights: Floats) -> Sequence[Quantity]:
        return self.table.items

    def scores(self, estimation: Estimation, test: ScoreTest, difference: Difference) -> Iterator[tuple[Ints, Scores]]:
        for item, rows in self.table.by_item:
            yield rows, test.of(item, difference.value[rows], difference.se[rows], self.is_total, self.mean[rows])

    def default_tolerance(self, estimate: Floats, sd: Floats) -> Floats:
        """0.05 standard deviations, with a cap for a level or an amount, where that could exceed the estimate."""
        table, size = self.table, np.abs(estimate)
        # The mean of a number that is only ever 0 or 1 is two shares in one row, and the smaller of them counts.
        of_level = np.where(table.is_flag & self.gives_shares, np.minimum(size, np.abs(1 - size)), size)
        caps = LEVEL_CAP * of_level, AMOUNT_CAP * size
        cap = np.select([table.is_categorical | table.is_flag, table.is_amount], caps, np.inf)
        return np.minimum(DEFAULT_TOLERANCE * sd, cap)

    def hidden_by_missing(self, missing: MissingValues, sd: Floats, tolerance: Floats) -> Floats:
        return missing.allowance(tolerance, self.is_total)

    def explained_by_missing(self, missing: MissingValues, sd: Floats, difference: Difference) -> Floats:
        return missing.share_explained(difference.value, self.is_total)


class Proportion(Mean):
    name, plural = "proportion", "proportions"
