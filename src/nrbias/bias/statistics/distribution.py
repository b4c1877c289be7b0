"""The share of a number's cases at or below a value. `bias.distribution` tests several such shares as one."""

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.mean import Mean


class Distribution(Mean):
    """The mean of the indicator y ≤ v. A row's `level` is the value v."""

    name, plural = "distribution", "distributions"
    precedence = 2

    @classmethod
    def opening(cls, level: str) -> str:
        return "the distribution of "

    @staticmethod
    def spread(shares: Floats) -> Floats:
        """The standard deviation of a 0/1 indicator with these shares of ones."""
        return np.sqrt(shares * (1 - shares))
