"""A numeric variable sorted within each domain, for its distribution functions and their quantiles."""

from itertools import pairwise

import numpy as np

from nrbias.arrays import Floats
from nrbias.cores import MANY_ROWS
from nrbias.variance.quantity import Quantity

_ROUND_OFF = 1e-12
_BINS = 4096


class SortedValues:
    """The `rows` that have a value, in order of value within each domain. One sort serves any weights."""

    def __init__(self, quantity: Quantity) -> None:
        assert quantity.numerator.values is not None
        self.quantity, self.values = quantity, quantity.numerator.values
        codes = quantity.denominator.codes
        order = np.argsort(self.values)
        if codes is None:
            self.rows = [order]
        else:
            order = order[np.argsort(codes[order], kind="stable")]
            bounds = np.searchsorted(codes[order], np.arange(quantity.count + 1))
            self.rows = [order[start:stop] for start, stop in pairwise(bounds)]

    def distribution_functions(self, weights: Floats) -> list["DistributionFunction"]:
        kept = (rows[weights[rows] != 0] for rows in self.rows)
        return [DistributionFunction(self.values[rows], weights[rows]) for rows in kept]

    def indicator(self, limits: Floats, side: np.ufunc = np.less_equal) -> Quantity:
        """The share at or below each domain's limit, or on another `side` of it."""
        codes = self.quantity.denominator.codes
        limit = limits[0] if codes is None else np.append(limits, np.nan)[codes]
        return self.quantity.with_values(side(self.values, limit) * 1.0)


class DistributionFunction:
    """A weighted distribution function F, from sorted values. If there are none, its quantiles are NaN."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.values = values
        # Calibration can give negative weights, and F must not fall.
        self._shares = np.maximum.accumulate(np.cumsum(weights)) / weights.sum() if len(values) else weights

    def quantile(self, probabilities: Floats) -> Floats:
        """The least value with F ≥ p. That is the default rule of R's `svyquantile`."""
        if not len(self.values):
            return np.full(len(probabilities), np.nan)
        at = np.minimum(np.searchsorted(self._shares, probabilities - _ROUND_OFF), len(self.values) - 1)
        return np.where(np.isnan(probabilities), np.nan, self.values[at])

    def is_tied(self, limits: Floats) -> np.ndarray:
        return np.searchsorted(self.values, limits, "right") - np.searchsorted(self.values, limits, "left") > 1

    def tails(self, limits: Floats) -> Floats:
        """The numbers of cases at or below each limit and at or above it, with shape (2, limits)."""
        below, above = np.searchsorted(self.values, limits, "right"), np.searchsorted(self.values, limits, "left")
        return np.array([below, len(self.values) - above])


def weighted_quantiles(values: Floats, weights: Floats | None, probabilities: Floats) -> Floats:
    """`DistributionFunction.quantile` for unsorted values. Without `weights`, each case counts once.

    Many values are first counted into a histogram, so that only the bins that hold a quantile need to be sorted.
    """
    is_positive = weights is None or weights.min(initial=0) >= 0 < weights.sum()
    least, given = values.min(initial=np.inf), np.broadcast_to(1.0, len(values)) if weights is None else weights
    if len(values) > MANY_ROWS and is_positive and 1e-300 < (span := values.max() - least) < np.inf:
        bins = ((values - least) * (_BINS / span)).astype(np.intp)
        in_bin = np.bincount(bins, weights)
        ends, targets = np.cumsum(in_bin) / in_bin.sum(), probabilities[:, None]
        is_wanted = ((np.append(0, ends[:-1]) < targets + 1e-9) & (ends > targets - 1e-9)).any(axis=0)
        # Each other bin shrinks to a single case, which has all its weight and comes before the next bin's cases.
        rows, others = np.flatnonzero(is_wanted[bins]), np.flatnonzero(~is_wanted)
        values, given = np.append(values[rows], np.full(len(others), np.nan)), np.append(given[rows], in_bin[others])
        order = np.lexsort([values, np.append(bins[rows], others)])
    else:
        order = np.argsort(values)
    return DistributionFunction(values[order], given[order]).quantile(probabilities)
