"""The share of a number's cases at or below a value. `bias.distribution` tests several such shares as one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE
from nrbias.bias.statistics.mean import Mean

if TYPE_CHECKING:
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable


class Distribution(Mean):
    """The mean of the indicator y ≤ v. A row's `level` is the value v."""

    name, plural = "distribution", "distributions"
    precedence = 2

    @classmethod
    def opening(cls, level: str) -> str:
        return "the distribution of "

    @staticmethod
    def spread(shares: Floats) -> Floats:
        """The standard deviation of the indicator."""
        return np.sqrt(shares * (1 - shares))

    @staticmethod
    def tolerance_in_sd(table: VariableTable, variable: str, settings: BiasSettings) -> float:
        """A share is allowed as many of its standard deviations as the variable's mean is allowed of the variable's."""
        row = np.argmax(table.variable == variable)
        given = float(settings.given_tolerance(table)[row])
        if np.isnan(given) or settings.tolerance_unit == "sd":
            return DEFAULT_TOLERANCE if np.isnan(given) else given
        unit = abs(table.mean[row]) if settings.tolerance_unit == "relative" else 1
        return float(given * unit / table.sd[row]) if table.sd[row] > 0 else 0.0


DISTRIBUTION = Distribution
