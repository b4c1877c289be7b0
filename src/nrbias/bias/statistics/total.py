"""The total of a number, and the weighted count in each level of a category."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nrbias.arrays import Floats
from nrbias.bias.statistics.mean import Mean

if TYPE_CHECKING:
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.quantity import Sums


class Total(Mean):
    """Σ a y. Its standard deviation and its tolerance are the mean's, times the weight in the row's domain."""

    name, plural = "total", "totals"
    precedence = 1
    is_total = True
    gives_shares = False

    def __init__(self, table: VariableTable) -> None:
        super().__init__(table)
        self.centre = 0.0
        self.sd, self.round_off = table.sd * table.size, table.round_off * table.size

    @staticmethod
    def from_sums(sums: Sums) -> Estimate:
        return sums.total

    def absolute_unit(self, settings: BiasSettings) -> Floats:
        return self.table.size
