"""Measures of a weighted income distribution, each with its derivative with respect to every weight.

Throughout, W = Σw, T = Σwy and μ = T/W. The derivatives are what linearized standard errors are built from.
"""

import math
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError


@dataclass(frozen=True)
class Linearized:
    """A measure's value, with its derivative with respect to each row's weight."""

    value: float
    gradient: Floats

    def __sub__(self, other: "Linearized") -> "Linearized":
        return Linearized(self.value - other.value, self.gradient - other.gradient)


class Incomes:
    """Incomes with weights, sorted once."""

    def __init__(self, income: Floats, weights: Floats) -> None:
        self.income, self.weights = income, weights
        self.order = np.argsort(income, kind="stable")
        self.sorted = income[self.order]
        self._people = np.cumsum(weights[self.order])
        self._money = np.cumsum(weights[self.order] * self.sorted)
        self.population, self.total = float(self._people[-1]), float(self._money[-1])
        if not self.population > 0 or not self.total > 0:
            raise NrbiasError("The weighted total of income is not positive, so there are no shares of it. Check it.")

    def cdf(self, levels: Floats) -> Floats:
        """The share of the weight with income at or below each level."""
        return np.append(0, self._people)[np.searchsorted(self.sorted, levels, side="right")] / self.population

    def quantiles(self, shares: Floats | float) -> Floats:
        """The smallest income at which the distribution function reaches each share."""
        reached = np.maximum(np.asarray(shares) * self.population * (1 - 1e-12), 1e-300)
        return self.sorted[np.searchsorted(self._people, reached)]

    def curve(self, shares: Floats) -> Floats:
        """The Lorenz curve. A household on the boundary is split."""
        return np.interp(shares, np.append(0, self._people) / self.population, np.append(0, self._money) / self.total)

    def weight_by_percentile(self, other: Floats) -> Floats:
        """The share of some `other` weights that falls in each percentile of this distribution."""
        below = np.append(0, np.cumsum(other[self.order])) / other.sum()
        return np.diff(np.interp(np.arange(101) / 100, np.append(0, self._people) / self.population, below))

    def _average(self, values: Floats) -> Linearized:
        value = float(self.weights @ values / self.population)
        return Linearized(value, (values - value) / self.population)

    def mean(self) -> Linearized:
        return self._average(self.income)

    def quantile(self, share: float) -> Linearized:
        """A quantile q, with gradient −(1[y ≤ q] − F(q)) Q′/W. The slope Q′ is taken over ± 2 standard errors of F."""
        value = float(self.quantiles(share))
        half_width = 2 * math.sqrt(share * (1 - share) * (self.weights @ self.weights)) / self.population
        low, high = max(share - half_width, 0.0), min(share + half_width, 1.0)
        slope = (self.quantiles(high) - self.quantiles(low)) / (high - low)
        return Linearized(value, -slope * self._average((self.income <= value).astype(float)).gradient)

    def lorenz(self, share: float) -> Linearized:
        """The income share of the poorest p: L = (p q − mean of max(q − y, 0))/μ, which is stationary in q."""
        cut = float(self.quantiles(share))
        shortfall, mean = self._average(np.maximum(cut - self.income, 0)), self.mean()
        value = (share * cut - shortfall.value) / mean.value
        return Linearized(value, -(shortfall.gradient + value * mean.gradient) / mean.value)

    def gini(self) -> Linearized:
        """Gini's G = Σ_k w_k A_k/(2WT) with A_k = Σ_l w_l |y_k − y_l|, so ∂G/∂w_k = A_k/(WT) − G (1/W + y_k/T)."""
        distance = np.empty(len(self.income))
        distance[self.order] = self.sorted * (2 * self._people - self.population) + self.total - 2 * self._money
        distance /= self.population * self.total
        value = float(self.weights @ distance / 2)
        return Linearized(value, distance - value * (1 / self.population + self.income / self.total))

    def poverty(self, line: float, power: int) -> Linearized:
        """Foster, Greer and Thorbecke's mean of (1 − y/line)^power, counting only incomes below the line."""
        return self._average(np.where(self.income < line, (1 - self.income / line) ** power, 0.0))
