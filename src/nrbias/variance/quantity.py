"""Means, proportions and totals of variables, overall or by domain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrbias import limits
from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, counted, unanswered
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.measure import Measure
from nrbias.variance.scheme import Scheme
from nrbias.weighting.engine.chain import Weighting

_SHOWN_INELIGIBLE = 10  # cases


@dataclass(frozen=True, eq=False)
class Domains:
    """The classes of a `by` column among some rows, or the whole sample as one class."""

    by: str
    labels: list[str]
    measure: Measure

    @classmethod
    def of(cls, sample: Sample, by: str | None, rows: Bools) -> Domains:
        if by is None:
            return cls("", [""], Measure())
        codes, labels = present_levels(sample, by, sample.reach(rows), "domain variable")
        return cls(sample.data.find(by), labels, Measure(None, codes, len(labels)))


def present_levels(sample: Sample, name: str, rows: Bools, role: str, missing: bool = True) -> tuple[Ints, list[str]]:
    """Codes and labels of the levels that occur in `rows`. All other rows get the code after the last."""
    codes = sample.data.levels(name, role)
    used = np.bincount(codes.codes, rows, codes.count) > 0
    if sample.overall and sample.overall.left_later.any():
        # Leave out a level in which all that were seen were ineligible.
        found = np.bincount(codes.codes, sample.overall.left_later, codes.count)
        kept = np.bincount(codes.codes, sample.overall.resolved, codes.count)
        used &= (found < _SHOWN_INELIGIBLE) | (kept > 0)
    used[len(codes.values) :] &= missing
    labels = [text for text, occurs in zip(codes.labels, used, strict=True) if occurs]
    if used.all() and rows.all():
        return codes.codes, labels
    return np.where(rows & used[codes.codes], (np.cumsum(used) - 1)[codes.codes], len(labels)), labels


@dataclass(frozen=True, eq=False)
class Quantity:
    """A variable's estimates: one for each domain and level, domain by domain."""

    variable: str
    is_categorical: bool
    domains: Domains
    level: list[str]  # of each estimate
    domain: Ints  # of each estimate
    top: Measure
    bottom: Measure  # the cases with a value, in each domain from the first estimate's on
    missing: Bools | None  # rows without a value

    @classmethod
    def of(cls, sample: Sample, name: str, rows: Bools, domains: Domains, missing_level: bool = True) -> Quantity:
        """Among `rows`. A missing number is left out; a missing category too, unless it is a level of its own."""
        name, bottom, count = sample.data.find(name, "variable"), domains.measure, domains.measure.count
        values, missing, centre, rows = None, None, 0.0, sample.reach(rows)
        if is_categorical := sample.data.is_categorical(name):
            codes, labels = present_levels(sample, name, rows, "variable", missing_level)
            if not labels:
                raise unanswered(name)
            if count * len(labels) > 20 * limits.LEVELS:
                raise NrbiasError(f"{name!r} by {domains.by!r} gives {count * len(labels):,} estimates. Group them.")
            if sample.data.codes(name).has_missing:
                missing = rows & (sample.data.codes(name).codes == len(sample.data.codes(name).values))
            if bottom.codes is not None:
                codes = np.where(codes < len(labels), bottom.codes * len(labels) + codes, count * len(labels))
                codes = np.minimum(codes, count * len(labels))
        else:
            values, labels = sample.data.numbers(name, "variable"), [""]
            values, missing, centre = _fill(values, rows, name)
        if missing is not None and not (is_categorical and missing_level):
            bottom = Measure(None, np.where(missing, count, 0 if bottom.codes is None else bottom.codes), count)
        if is_categorical:
            top = Measure(None, codes, count * len(labels))
        else:
            top = Measure(values, bottom.codes, count, centre)
        domain = np.repeat(np.arange(count), len(labels))
        return cls(name, is_categorical, domains, labels * count, domain, top, bottom, missing)

    @property
    def count(self) -> int:
        return len(self.level)

    @property
    def denominator(self) -> Ints:
        """Each estimate's column of `bottom`."""
        return self.domain - self.domain[0]

    def part(self, start: int, stop: int) -> Quantity:
        """Some of the estimates."""
        if start == 0 and stop >= self.count:
            return self
        domain = self.domain[start:stop]
        bottom = self.bottom.part(domain[0] - self.domain[0], domain[-1] - self.domain[0] + 1)
        return replace(self, level=self.level[start:stop], domain=domain, top=self.top.part(start, stop), bottom=bottom)

    def n_missing(self) -> Floats:
        if self.missing is None:
            return np.zeros(self.count)
        codes = self.domains.measure.codes
        counts = [self.missing.sum()] if codes is None else sum_by(codes, self.missing * 1.0, len(self.domains.labels))
        return np.asarray(counts, dtype=float)[self.domain]

    def spread(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The weighted standard deviation of each estimate's variable, the weight that it rests on, and its mean."""
        size = self.bottom.sums(weights)[self.denominator]
        products = self.top.weighted(weights)
        mean = ratio(self.top.add_up(products), size, np.nan)
        square = mean if self.is_categorical else ratio(self.top.sums(products), size, np.nan)
        return np.sqrt(np.maximum(square - mean**2, 0)), size, mean + self.top.centre


def _fill(values: Floats, rows: Bools, name: str) -> tuple[Floats, Bools | None, float]:
    """Finite values, the rows that had none, and a centre to take off so that a large mean costs no precision."""
    finite, missing = np.isfinite(values), None
    if not finite.all():
        if infinite := int((np.isinf(values) & rows).sum()):
            raise NrbiasError(f"{name!r} is infinite in {counted(infinite, 'row')}. Correct it, or make it missing.")
        values = np.where(finite, values, 0.0)
        missing = rows & ~finite if (rows & ~finite).any() else None
    stride = 1 if missing is not None else max(1, len(values) // 500)
    known = values[::stride][finite[::stride] & rows[::stride]]
    if not len(known) or abs(mean := known.mean()) < 30 * known.std():
        return values, missing, 0.0
    return values, missing, float(np.clip(mean, known.min(), known.max()))


def quantities(
    sample: Sample, variables: Sequence[str], rows: Bools, by: str | None = None, missing_level: bool = True
) -> list[Quantity]:
    if not variables:
        raise NrbiasError("`variables` is empty. Give at least one.")
    domains = Domains.of(sample, by, rows)
    return [Quantity.of(sample, name, rows, domains, missing_level) for name in variables]


class Sums:
    """Some quantities under one chain's weights."""

    def __init__(self, scheme: Scheme, chain: Weighting, items: Sequence[Quantity]) -> None:
        measures = [item.top for item in items]
        count = at = sum(item.count for item in items)
        first: dict[Measure, int] = {}
        for item in items:
            if item.bottom not in first:
                first[item.bottom], at = at, at + item.bottom.count
        totals = scheme.totals(chain, [*measures, *first])
        self._centre = np.repeat([item.top.centre for item in items], [item.count for item in items])
        self._centred = totals[:count]
        self.size = totals[np.concatenate([first[item.bottom] + item.denominator for item in items])]
        rows = chain.cells.index < chain.cells.n_respondent
        lone = {bottom: scheme.in_one_psu(bottom, rows) for bottom in first}
        self._in_one_psu = np.concatenate([lone[item.bottom][item.denominator] for item in items])
        lonely = {domains: scheme.domain_inflation(domains.measure) for domains in {item.domains for item in items}}
        self._inflation = np.concatenate([lonely[item.domains][item.domain] for item in items])
        self._summaries: dict[str, tuple[Floats, Floats]] = {}

    @cached_property
    def _centred_mean(self) -> Estimate:
        return (self._centred / self.size).without_variance(self._in_one_psu).inflate(self._inflation)

    @property
    def mean(self) -> Estimate:
        return self._centred_mean.shift(self._centre)

    @cached_property
    def total(self) -> Estimate:
        return (self._centred + self.size.scale(self._centre)).inflate(self._inflation)

    def minus(self, other: Sums, statistic: str) -> Estimate:
        """The same quantities' difference under two chains."""
        return self.total - other.total if statistic == "total" else self._centred_mean - other._centred_mean

    def summary(self, statistic: str) -> tuple[Floats, Floats]:
        """The estimates and their standard errors."""
        if statistic not in self._summaries:
            estimate, centre = (self.total, 0.0) if statistic == "total" else (self._centred_mean, self._centre)
            self._summaries[statistic] = estimate.value + centre, estimate.se
        return self._summaries[statistic]
