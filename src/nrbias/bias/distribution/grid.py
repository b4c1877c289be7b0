"""The values at which a number's distribution function is tested, and the classes between them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.sample.sample import Sample
from nrbias.variance.measure import Measure
from nrbias.variance.ordered import DistributionFunction
from nrbias.variance.quantity import Quantity

PROBABILITIES = np.array([0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95])
_LEEWAY = 0.01  # of probability, within which a round value is sought
_PROBE = 8_000  # cases enough to place the values
# A share of fewer cases has a skewed t. These are expected counts, so that a tail is not dropped for being biased.
FEWEST_RESPONDENTS, FEWEST_NONRESPONDENTS = 25, 10
_SMALL_TAIL = 30


@dataclass(frozen=True)
class Points:
    """Rising values `at` which a `variable` is tested, with the cases in the smaller tail and since the value before.

    `widening` is a factor on each value's standard error. `shortfall` is how much larger the nonrespondents' share of
    the sample is than their share of the cases with a value, as a multiple of the latter.
    """

    variable: np.ndarray
    at: Floats
    n_respondents: Ints
    n_nonrespondents: Ints
    n_step_respondents: Ints
    n_step_nonrespondents: Ints
    widening: Floats
    shortfall: Floats


@dataclass(frozen=True)
class Grid:
    """The values at which one number is tested, and the classes that end at them."""

    points: Points
    classes: Quantity


class GridPlacer:
    """Places the values among the eligible sample by its base weights, so that all weight sets share them."""

    def __init__(self, sample: Sample) -> None:
        self._weights, self._eligible = sample.weights, np.flatnonzero(sample.eligible)
        self._side = np.where(sample.respondent, 0, np.where(sample.eligible, 1, 2)).astype(np.uint8)
        self._skipped = sample.skipped
        self._probe = self._subsample(self._eligible)

    @staticmethod
    def _subsample(rows: np.ndarray) -> np.ndarray:
        return rows if len(rows) <= _PROBE else rows[np.random.default_rng(0).integers(len(rows), size=_PROBE)]

    def of(self, item: Quantity) -> Grid | None:
        """None for a number with at most two values, since its mean is its whole distribution."""
        values, known = item.numerator.values, None if item.denominator.codes is None else item.denominator.codes == 0
        assert values is not None
        rows = self._probe if known is None else self._subsample(self._eligible[known[self._eligible]])
        rows = rows[np.argsort(values[rows])]
        if np.count_nonzero(np.diff(values[rows])) < 2:
            return None
        limits = _limits(DistributionFunction(values[rows], self._weights[rows]))
        codes = _classes(values, limits)
        side = self._side if known is None else np.where(known, self._side, np.uint8(2))
        counts = np.bincount(codes * np.uint8(3) + side, minlength=3 * len(limits) + 3).reshape(-1, 3).T[:2]
        below, sides = np.cumsum(counts, axis=1)[:, :-1], counts.sum(axis=1, keepdims=True)
        tails = np.minimum(below, sides - below)
        expected = np.minimum(below.sum(axis=0), (sides - below).sum(axis=0)) * sides / sides.sum()
        kept = (expected[0] >= FEWEST_RESPONDENTS) & (expected[1] >= FEWEST_NONRESPONDENTS)
        if not kept.all():
            limits = limits[kept]
            codes = _classes(values, limits)
        if known is not None:
            codes[~known] = len(limits)
        count = len(limits)
        numerator, domain = Measure(None, codes.astype(np.intp), count), np.zeros(count, dtype=np.intp)
        classes = replace(item, is_categorical=True, level=[""] * count, domain=domain, numerator=numerator)
        shortfall = 0.0 if known is None or not count else self._shortfall(item.variable, side)
        tails, steps = tails[:, kept], np.diff(below[:, kept], axis=1, prepend=0)
        names, widening = np.full(count, item.variable, dtype=object), _widening(below[:, kept], sides)
        points = Points(names, limits, tails[0], tails[1], steps[0], steps[1], widening, np.full(count, shortfall))
        return Grid(points, classes)

    def _shortfall(self, variable: str, side_if_known: np.ndarray) -> float:
        weights = self._weights * ~self._skipped.get(variable, np.False_)
        everyone, known = (np.bincount(side, weights, 3)[:2] for side in (self._side, side_if_known))
        return float(everyone[1] / everyone.sum() * known.sum() / known[1] - 1)


def _widening(below: Ints, sides: Ints) -> Floats:
    """Makes the test of a small tail a score test, from the respondents and nonrespondents up to each value and in all.

    A standard error is at its smallest just when, by chance, few of a tail refused. So it is raised to what it would be
    if the tail responded at the rate of the rest.
    """
    if not below.size:
        return np.ones(0)
    share, leverage = below.sum(axis=0) / sides.sum(), 1 / sides**2
    seen = (leverage * (below * (1 - share) ** 2 + (sides - below) * share**2)).sum(axis=0)
    expected = (leverage * sides).sum() * share * (1 - share)
    is_small = np.minimum(below, sides - below).min(axis=0) < _SMALL_TAIL
    return np.where(is_small, np.sqrt(np.maximum(expected / seen, 1)), 1.0)


def _classes(values: Floats, limits: Floats) -> np.ndarray:
    """How many limits each value is above. With so few, comparing is quicker than searching."""
    codes = np.zeros(len(values), dtype=np.uint8)
    for limit in limits:
        codes += (values > limit).view(np.uint8)
    return codes


def _limits(function: DistributionFunction) -> Floats:
    """Round values near the quantiles, so that none is one case's own. A heap at the top is cut off from below."""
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
