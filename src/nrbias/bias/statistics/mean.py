"""The mean of a number, and the proportion in each level of a category."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.bias.statistics.base import (
    AMOUNT_CAP,
    DEFAULT_TOLERANCE,
    LEVEL_CAP,
    Difference,
    Estimates,
    Statistic,
    StatisticRows,
)

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.quantity import Quantity
    from nrbias.weighting.engine.chain import Weighting


class Mean(Statistic):
    """Σ a y / Σ a, over the cases that have a value.

    It needs only the table's own sums, which are kept. Its subclasses share them, and one pass over the sample.
    """

    precedence = 0
    adds_up = True
    gives_shares = True

    def __init__(self, name: str) -> None:
        self.name, self.plural = name, f"{name}s"

    def estimate(self, estimation: Estimation, rows: StatisticRows, chain: Weighting) -> Estimates:
        return estimation.with_intervals(rows, chain, *estimation.estimate_table(self, rows.table, chain))

    def difference(
        self, estimation: Estimation, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> Difference:
        table = rows.table
        sides = estimation.compare_table(self, table, first, second).without_round_off(self.round_off(table))
        return Difference(**vars(sides), spread=table.sd * self.scale(table))

    def as_means(self, rows: StatisticRows, weights: Floats) -> Sequence[Quantity]:
        return rows.table.items

    def score_variables(
        self, rows: StatisticRows, difference: Difference, full: Floats
    ) -> Iterator[tuple[Ints, Quantity, Floats | None]]:
        for item, part in rows.by_variable():
            yield part.at, item, rows.table.mean[part.at]

    def scale(self, table: VariableTable) -> Floats | float:
        """How many times the mean the statistic is."""
        return 1.0

    def round_off(self, table: VariableTable) -> Floats:
        """The size below which a difference or its standard error is arithmetic noise.

        Fits converge to about 1e-12, and a real standard error is at least about sd/n.
        """
        return 1e-8 * table.sd + 1e-11 * np.abs(table.mean - table.centre)

    def default_tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats) -> Floats:
        """0.05 standard deviations can be all of a rare level or of a skewed amount, so each of those has a cap."""
        table, size = rows.table, np.abs(estimate)
        caps = LEVEL_CAP * self.size_of_level(table, size), AMOUNT_CAP * size
        cap = np.select([table.is_categorical | table.is_flag, table.is_amount], caps, np.inf)
        return np.minimum(DEFAULT_TOLERANCE * spread, cap)

    def size_of_level(self, table: VariableTable, estimate: Floats) -> Floats:
        """A number that is only ever 0 or 1 is two levels in one row, and the rarer of them counts."""
        return np.where(table.is_flag, np.minimum(estimate, np.abs(1 - estimate)), estimate)

    def missing_allowance(
        self, rows: StatisticRows, missing: MissingValues, spread: Floats, tolerance: Floats
    ) -> Floats:
        return missing.allowance(tolerance, self.is_total)

    def explained_by_missing(self, rows: StatisticRows, missing: MissingValues, difference: Difference) -> Floats:
        return missing.explained(difference.value, self.is_total)


MEAN, PROPORTION = Mean("mean"), Mean("proportion")
