"""The values at which a number's distribution function is tested, and the classes between them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.sample.sample import Sample
from nrbias.variance.measure import Measure
from nrbias.variance.ordered import DistributionFunction
from nrbias.variance.quantity import Quantity

CASES = ["n_respondents", "n_nonrespondents", "n_step_respondents", "n_step_nonrespondents"]
PROBABILITIES = np.array([0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95])
_LEEWAY = 0.01  # a round value is sought within this much probability of each quantile
_PROBE_ROWS = 8_000  # this many cases are enough to place the values


@dataclass(frozen=True)
class Grid:
    """A number, the values `at` which it is tested, and each case's class between them.

    `cases` has the `CASES` at each value: those in the smaller tail, and those since the value before.
    """

    number: Quantity
    at: Floats
    codes: np.ndarray
    cases: Ints

    def classes(self) -> Quantity:
        """The shares in the classes that end at the values."""
        count = len(self.at)
        numerator, domain = Measure(None, self.codes.astype(np.intp), count), np.zeros(count, dtype=np.intp)
        return replace(self.number, is_categorical=True, level=[""] * count, domain=domain, numerator=numerator)

    def indicator(self, value: float) -> Quantity:
        """The share at or below one of the values."""
        return self.number.with_values((self.codes <= np.searchsorted(self.at, value)) * 1.0)


def place_grids(sample: Sample, numbers: Iterable[Quantity]) -> Iterator[Grid]:
    """Yield a grid for each number, at the eligible sample's base-weighted quantiles, for all weight sets to share.

    A number with at most two values gets no grid, since its mean is its whole distribution.
    """
    eligible = np.flatnonzero(sample.eligible)
    sides = np.where(sample.respondent, 0, np.where(sample.eligible, 1, 2)).astype(np.uint8)
    for item in numbers:
        values = item.numerator.values
        known = None if item.denominator.codes is None else item.denominator.codes == 0
        assert values is not None
        rows = eligible if known is None else eligible[known[eligible]]
        if len(rows) > _PROBE_ROWS:
            rows = rows[np.random.default_rng(0).integers(len(rows), size=_PROBE_ROWS)]
        rows = rows[np.argsort(values[rows])]
        if np.count_nonzero(np.diff(values[rows])) < 2:
            continue
        limits = _grid_values(DistributionFunction(values[rows], sample.weights[rows]))
        codes = _class_codes(values, limits)
        side = sides if known is None else np.where(known, sides, np.uint8(2))
        counts = np.bincount(codes * np.uint8(3) + side, minlength=3 * len(limits) + 3).reshape(-1, 3).T[:2]
        below = np.cumsum(counts, axis=1)[:, :-1]
        if known is not None:
            codes[~known] = len(limits)
        tails = np.minimum(below, counts.sum(axis=1, keepdims=True) - below)
        yield Grid(item, limits, codes, np.vstack([tails, counts[:, :-1]]))


def _class_codes(values: Floats, limits: Floats) -> np.ndarray:
    """How many limits each value is above. With so few, comparing is quicker than searching."""
    codes = np.zeros(len(values), dtype=np.uint8)
    for limit in limits:
        codes += (values > limit).view(np.uint8)
    return codes


def _grid_values(function: DistributionFunction) -> Floats:
    """Round values near the quantiles, so that none discloses a case's value. All lie below the largest value."""
    values = function.values
    lower, upper = function.quantile(PROBABILITIES - _LEEWAY), function.quantile(PROBABILITIES + _LEEWAY)
    before_top = values[np.searchsorted(values, values[-1]) - 1]
    lower = np.minimum(lower, before_top)
    upper = np.minimum(upper, np.nextafter(values[-1], -np.inf))
    limits = np.array([_roundest(low, high) for low, high in zip(lower.tolist(), upper.tolist(), strict=True)])
    return limits[np.unique(np.searchsorted(values, limits, "right"), return_index=True)[1]]


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits in an interval."""
    if low == high:
        return low
    middle, first = (low + high) / 2, -math.floor(math.log10(high - low)) - 1
    rounded = (round(middle, places) + 0.0 for places in range(first, first + 3))
    return next((value for value in rounded if low <= value <= high), middle)
