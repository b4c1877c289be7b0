"""Means, proportions and totals of variables, overall or by domain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrbias import limits
from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.errors import NrbiasError, counted, unanswered
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.measure import Measure, in_batches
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
        codes, labels = present_levels(sample, by, sample.rows_read(rows), "domain variable")
        return cls(sample.data.find(by), labels, Measure(None, codes, len(labels)))

    def without(self, rows: Bools | None) -> Measure:
        """The domains' indicators, with some rows in none of them."""
        if rows is None:
            return self.measure
        codes, count = self.measure.codes, self.measure.count
        return Measure(None, np.where(rows, count, 0 if codes is None else codes), count)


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
    """A variable's estimates: one for each domain and level, domain by domain. A mean is the ratio of two totals."""

    variable: str
    is_categorical: bool
    domains: Domains
    level: list[str]  # of each estimate
    domain: Ints  # of each estimate
    numerator: Measure
    denominator: Measure  # the cases with a value, in each domain from the first estimate's on
    missing: Bools | None  # the rows without a value
    column: Floats | None = None  # a number's values, with NaN where they are missing

    @classmethod
    def of(cls, sample: Sample, name: str, rows: Bools, domains: Domains, missing_level: bool = True) -> Quantity:
        """A column among `rows`. A missing number is left out; a missing category too, unless it is a level."""
        name, rows = sample.data.find(name, "variable"), sample.rows_read(rows)
        if not sample.data.is_categorical(name):
            return cls.of_numbers(name, sample.data.numbers(name, "variable"), rows, domains)
        codes, labels = present_levels(sample, name, rows, "variable", missing_level)
        n_domains, n_levels = domains.measure.count, len(labels)
        count = n_domains * n_levels
        if not labels:
            raise unanswered(name)
        if count > 20 * limits.LEVELS:
            raise NrbiasError(f"{name!r} by {domains.by!r} gives {count:,} estimates. Group them.")
        if domains.measure.codes is not None:
            codes = np.minimum(np.where(codes < n_levels, domains.measure.codes * n_levels + codes, count), count)
        coded = sample.data.codes(name)
        missing = rows & (coded.codes == len(coded.values)) if coded.has_missing else None
        known, domain = domains.without(None if missing_level else missing), np.repeat(np.arange(n_domains), n_levels)
        return cls(name, True, domains, labels * n_domains, domain, Measure(None, codes, count), known, missing)

    @classmethod
    def of_numbers(cls, name: str, column: Floats, rows: Bools, domains: Domains) -> Quantity:
        """Any numbers among `rows`, under a name. Those that are NaN are left out."""
        values, missing, centre = _fill(column, rows, name)
        known, count = domains.without(missing), domains.measure.count
        amounts = Measure(values, known.codes, count, centre)
        return cls(name, False, domains, [""] * count, np.arange(count), amounts, known, missing, column)

    def with_values(self, values: Floats) -> Quantity:
        """Other values for the same cases and domains."""
        return replace(self, numerator=replace(self.numerator, values=values, centre=0.0))

    @property
    def count(self) -> int:
        return len(self.level)

    @property
    def denominator_column(self) -> Ints:
        """Each estimate's column of `denominator`."""
        return self.domain - self.domain[0]

    def part(self, start: int, stop: int) -> Quantity:
        """Some of the estimates."""
        if start == 0 and stop >= self.count:
            return self
        domain = self.domain[start:stop]
        denominator = self.denominator.part(domain[0] - self.domain[0], domain[-1] - self.domain[0] + 1)
        return replace(
            self,
            level=self.level[start:stop],
            domain=domain,
            numerator=self.numerator.part(start, stop),
            denominator=denominator,
        )

    def spread(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The weighted standard deviation of each estimate's variable, the weight that it rests on, and its mean."""
        size = self.denominator.sums(weights)[self.denominator_column]
        products = self.numerator.weighted(weights)
        mean = ratio(self.numerator.add_up(products), size, np.nan)
        square = mean if self.is_categorical else ratio(self.numerator.sums(products), size, np.nan)
        return np.sqrt(np.maximum(square - mean**2, 0)), size, mean + self.numerator.centre

    def linearized(self, at: int, weights: Floats, is_total: bool = False) -> Floats:
        """The derivative of one mean or total with respect to each case's weight. It is NaN if the mean is."""
        amounts = self.numerator.columns(np.array([at]), len(weights))[0]
        known = self.denominator.columns(self.denominator_column[[at]], len(weights))[0]
        if is_total:
            return amounts + self.numerator.centre * known
        size = weights @ known
        return ratio(amounts - known * ratio(weights @ amounts, size), size, np.nan)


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
    """The means and totals of some quantities under one chain's weights. `size` is each mean's denominator."""

    def __init__(self, estimator: VarianceEstimator, chain: Weighting, items: Sequence[Quantity]) -> None:
        measures = [item.numerator for item in items]
        count = at = sum(item.count for item in items)
        first: dict[Measure, int] = {}
        for item in items:
            if item.denominator not in first:
                first[item.denominator], at = at, at + item.denominator.count
        totals = estimator.totals(chain, [*measures, *first])
        self.centre = np.repeat([item.numerator.centre for item in items], [item.count for item in items])
        self._centred = totals[:count]
        self.size = totals[np.concatenate([first[item.denominator] + item.denominator_column for item in items])]
        rows = chain.cells.index < chain.cells.n_respondent
        lone = {denominator: estimator.in_one_psu(denominator, rows) for denominator in first}
        self._in_one_psu = np.concatenate([lone[item.denominator][item.denominator_column] for item in items])
        lonely = {domains: estimator.domain_inflation(domains.measure) for domains in {item.domains for item in items}}
        self._inflation = np.concatenate([lonely[item.domains][item.domain] for item in items])

    @cached_property
    def centred_mean(self) -> Estimate:
        """The means less `centre`. Their differences between chains are exact, however large the means are."""
        return (self._centred / self.size).without_variance(self._in_one_psu).inflate(self._inflation)

    @property
    def mean(self) -> Estimate:
        return self.centred_mean.shift(self.centre)

    @cached_property
    def total(self) -> Estimate:
        return (self._centred + self.size.scale(self.centre)).inflate(self._inflation)

    def mean_minus(self, other: Sums) -> Estimate:
        """The differences between these means and the same quantities' under another chain."""
        return self.centred_mean - other.centred_mean


def sums_in_batches(estimator: VarianceEstimator, chain: Weighting, items: Sequence[Quantity]) -> Iterator[Sums]:
    """As many estimates at a time as the variance method can hold."""
    return (Sums(estimator, chain, batch) for batch in in_batches(items, estimator.batch_size))
