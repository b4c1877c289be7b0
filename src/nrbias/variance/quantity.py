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

_SHOWN_INELIGIBLE = 10  # a level with this many ineligible cases, and no eligible one, is left out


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
        ineligible = np.bincount(codes.codes, sample.overall.left_later, codes.count)
        eligible = np.bincount(codes.codes, sample.overall.resolved, codes.count)
        used &= (ineligible < _SHOWN_INELIGIBLE) | (eligible > 0)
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
    level: list[str]  # each estimate's level
    domain: Ints  # each estimate's domain
    numerator: Measure
    denominator: Measure  # the cases with a value, in each domain from the first estimate's on
    missing: Bools | None  # the rows without a value
    column: Floats | None = None  # a number's values, with NaN where they are missing

    @classmethod
    def of(cls, sample: Sample, name: str, rows: Bools, domains: Domains, missing_level: bool = True) -> Quantity:
        """A column's quantity among `rows`. Missing values are left out, unless they are a level of a category."""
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
        known = domains.without(None if missing_level else missing)
        domain = np.repeat(np.arange(n_domains), n_levels)
        return cls(name, True, domains, labels * n_domains, domain, Measure(None, codes, count), known, missing)

    @classmethod
    def of_numbers(cls, name: str, column: Floats, rows: Bools, domains: Domains) -> Quantity:
        """A named quantity from any numbers among `rows`. Those that are NaN are left out."""
        values, missing, centre = _fill(column, rows, name)
        known, count = domains.without(missing), domains.measure.count
        amounts = Measure(values, known.codes, count, centre)
        return cls(name, False, domains, [""] * count, np.arange(count), amounts, known, missing, column)

    def with_values(self, values: Floats) -> Quantity:
        """The quantity with other values for the same cases and domains."""
        return replace(self, numerator=replace(self.numerator, values=values, centre=0.0))

    @property
    def count(self) -> int:
        return len(self.level)

    @property
    def denominator_column(self) -> Ints:
        """Each estimate's column of `denominator`."""
        return self.domain - self.domain[0]

    def part(self, start: int, stop: int) -> Quantity:
        """The quantity of the estimates from `start` up to `stop`."""
        if start == 0 and stop >= self.count:
            return self
        domain = self.domain[start:stop]
        denominator = self.denominator.part(domain[0] - self.domain[0], domain[-1] - self.domain[0] + 1)
        numerator = self.numerator.part(start, stop)
        return replace(self, level=self.level[start:stop], domain=domain, numerator=numerator, denominator=denominator)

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
    """Return the values with zero for missing, the missing rows, and a centre to subtract to keep precision."""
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
    """The means and totals of some quantities under one weighting. `size` is each mean's denominator."""

    def __init__(self, estimator: VarianceEstimator, weighting: Weighting, items: Sequence[Quantity]) -> None:
        measures = [quantity.numerator for quantity in items]
        counts = [quantity.count for quantity in items]
        end = sum(counts)
        offsets: dict[Measure, int] = {}
        for quantity in items:
            if quantity.denominator not in offsets:
                offsets[quantity.denominator] = end
                end += quantity.denominator.count
        totals = estimator.totals(weighting, [*measures, *offsets])
        self.centre = np.repeat([measure.centre for measure in measures], counts)
        self._centred = totals[: sum(counts)]
        columns = np.concatenate([offsets[quantity.denominator] + quantity.denominator_column for quantity in items])
        self.size = totals[columns]
        rows = weighting.cells.index < weighting.cells.n_respondent
        in_one_psu = np.concatenate([estimator.in_one_psu(denominator, rows) for denominator in offsets])
        self._in_one_psu = in_one_psu[columns - sum(counts)]
        distinct = {quantity.domains for quantity in items}
        inflation = {domains: estimator.domain_inflation(domains.measure) for domains in distinct}
        self._inflation = np.concatenate([inflation[quantity.domains][quantity.domain] for quantity in items])

    @cached_property
    def centred_mean(self) -> Estimate:
        """The means less `centre`. Their differences between weightings are exact, however large the means are."""
        return (self._centred / self.size).without_variance(self._in_one_psu).inflate(self._inflation)

    @property
    def mean(self) -> Estimate:
        return self.centred_mean.shift(self.centre)

    @cached_property
    def total(self) -> Estimate:
        return (self._centred + self.size.scale(self.centre)).inflate(self._inflation)

    def mean_minus(self, other: Sums) -> Estimate:
        """The differences between these means and the same quantities' under another weighting."""
        return self.centred_mean - other.centred_mean


def sums_in_batches(estimator: VarianceEstimator, weighting: Weighting, items: Sequence[Quantity]) -> Iterator[Sums]:
    """Yield the `Sums` of the quantities in batches, each as large as the variance method can hold."""
    return (Sums(estimator, weighting, batch) for batch in in_batches(items, estimator.batch_size))
