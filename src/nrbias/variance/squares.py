"""By how much a difference's variance is understated when a few cases carry it.

With high response it often happens that none of a rare level's cases refuses, or none of the largest; with low
response, that none of them responds, or that a domain's few respondents are alike. The estimate is then off and its
standard error too small, both at once. With e = y − ȳ, adjusted weights a and full-sample weights w, the squares that
response left are Σ e² (a − w)², and those that it leaves on average are estimated by Σ e² a (a − w). Their ratio raises
the variance to that of a score test.

Respondents cannot stand for cases that are absent among them, so there is a second ratio, and the larger is used. Its
top is scaled from the respondents' Σ e² a w to the full sample's Σ e² w², and its bottom takes the respondents from
their own mean, as the standard error does.
"""

from functools import cached_property

import numpy as np

from nrbias.arrays import Floats, ratio
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Quantity

_LEAST_INFLATION = 1.2  # a smaller one leaves the test as it is
_ROUND_OFF = 1e-12


class Squares:
    """For some adjusted weights against the full sample's. Each inflation is of a variance, and at least one."""

    def __init__(self, adjusted: Floats, full: Floats) -> None:
        self.adjusted, self.full = adjusted, full

    def inflation(self, item: Quantity, mean: Floats, is_centred: bool = True) -> Floats:
        """`mean` is the full sample's. A domain's totals are not centred, and their sides not put on one scale."""
        counts = self._sums(item.denominator)[:, item.denominator_column]
        return _inflation(counts, *self._moments(item.numerator, counts, mean * is_centred), is_centred)

    def inflation_of_centred(self, columns: Floats) -> Floats:
        """For columns (columns, rows) whose full-sample means are zero."""
        each = (self._moments(Measure(column), self._totals, np.zeros(1)) for column in columns)
        return np.concatenate([_inflation(self._totals, *moments, is_centred=True) for moments in each])

    @cached_property
    def _amounts(self) -> Floats:
        """w, a, a², aw and w², by row."""
        return np.array([self.full, self.adjusted, self.adjusted**2, self.adjusted * self.full, self.full**2])

    @cached_property
    def _totals(self) -> Floats:
        return self._amounts.sum(axis=1, keepdims=True)

    def _sums(self, measure: Measure, values: Floats | None = None) -> Floats:
        """Each amount's totals, times some values if they are given: (amounts, the measure's columns)."""
        if measure.codes is None:
            return self._totals if values is None else (self._amounts @ values)[:, None]
        return np.array([measure.add_up(amount if values is None else amount * values) for amount in self._amounts])

    def _moments(self, numerator: Measure, counts: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The amounts' totals times e and e², where e is a case's distance from its estimate's `mean`."""
        if numerator.values is None:
            inside = self._sums(numerator)
            return inside - mean * counts, inside * (1 - mean) ** 2 + (counts - inside) * mean**2
        distances = numerator.values - (mean if numerator.codes is None else np.append(mean, 0.0)[numerator.codes])
        first = self._sums(numerator, distances)
        return first, self._sums(numerator, np.square(distances, out=distances))


def _inflation(counts: Floats, first: Floats, second: Floats, is_centred: bool) -> Floats:
    """Each argument has the totals of w, a, a², aw and w²: as they are, times e, and times e²."""
    w, a, aa, aw, ww = range(5)
    scale = ratio(counts[w], counts[a]) if is_centred else 1.0
    gap = ratio(first[a], counts[a]) * is_centred
    adjusted, shared, full = scale**2 * second[aa], scale * second[aw], second[ww]
    recentring = scale**2 * (gap * counts[aa] - 2 * first[aa]) + 2 * scale * first[aw]
    expected, seen = adjusted - shared, adjusted - 2 * shared + full
    larger = np.maximum(ratio(expected, seen), ratio(expected * ratio(full, shared), seen + gap * recentring))
    return np.where((larger > _LEAST_INFLATION) & (seen > _ROUND_OFF * full), larger, 1.0)
