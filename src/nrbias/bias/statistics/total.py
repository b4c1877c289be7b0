"""The total of a number, and the weighted count in each level of a category."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.base import Difference, StatisticRows
from nrbias.bias.statistics.mean import Mean

if TYPE_CHECKING:
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.quantity import Sums


class Total(Mean):
    """Σ a y. Its standard deviation and its tolerance are the mean's, times the weight in the row's domain."""

    precedence = 1
    is_total = True
    gives_shares = False

    def from_sums(self, sums: Sums) -> Estimate:
        return sums.total

    def centre(self, sums: Sums) -> float:
        return 0.0

    def linearized(self, rows: StatisticRows, difference: Difference | None, row: int, weights: Floats) -> Floats:
        item, column = rows.table.locate(rows.at[row])
        return item.linearized_total(column, weights)

    def scale(self, table: VariableTable) -> Floats:
        return table.size

    def round_off(self, table: VariableTable) -> Floats:
        return (1e-8 * table.sd + 1e-10 * np.abs(table.mean)) * table.size

    def size_of_level(self, table: VariableTable, estimate: Floats) -> Floats:
        return estimate

    def absolute_unit(self, rows: StatisticRows, settings: BiasSettings) -> Floats:
        return rows.table.size


TOTAL = Total("total")
