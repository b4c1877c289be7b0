"""Estimates of any statistic under one set of weights, and its differences between two, with their variances."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.base import Difference, Statistic
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.study import Study
from nrbias.bias.variables import VariableTable
from nrbias.variance import second_order
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import without_round_off
from nrbias.variance.quantity import Quantity, Sums, sums_in_batches
from nrbias.weighting.engine.chain import Weighting

Summands = Callable[[Weighting], Sequence[Quantity]]


class Estimation:
    """Computes some statistics with one variance method. By default they are the test's, with its first method."""

    def __init__(self, study: Study, variance: str | None = None, statistics: Sequence[type[Statistic]] = ()) -> None:
        self.study, self.settings, self.variance = study, study.settings, variance
        self.estimator = study.estimator(variance)
        self.statistics = list(statistics) or study.settings.statistics
        self._kept_means: dict[tuple[VariableTable, tuple[Weighting, ...]], Floats] = {}

    def rows(self, *tables: VariableTable) -> Iterator[Statistic]:
        """Yield each statistic's rows for each table's variables, and then that table's ratios and contrasts."""
        for table in tables:
            for statistic in self.statistics if table.items else ():
                yield from statistic.rows(table, self.settings)
            yield from table.named

    def df(self, rows: Statistic) -> Floats:
        return self.settings.df(rows.df(self.estimator))

    def estimate(self, rows: Statistic, summands: Summands, chain: Weighting) -> tuple[Floats, Floats]:
        """A statistic's values and standard errors under a chain's weights."""
        value, se = np.where(rows.is_undefined(chain), np.nan, self._values_and_errors(rows, summands, chain))
        return value + rows.centre, np.where(se <= rows.round_off, 0.0, se)

    def difference(self, rows: Statistic, summands: Summands, first: Weighting, second: Weighting) -> Difference:
        """A statistic's difference between two chains. Unless it has `as_means`, any second-order term is added."""
        of_first, of_second, (value, se) = np.split(self._values_and_errors(rows, summands, first, second), 3)
        value, se = without_round_off(value, se, rows.round_off)
        if self.variance in second_order.METHODS and not rows.as_means(second.weights):
            term = second_order.second_order_variance(first, summands(first), rows.is_total)
            se = second_order.standard_error(se, term, self.variance)
        minuend, minuend_se = np.where(rows.is_undefined(first), np.nan, of_first)
        subtrahend, subtrahend_se = np.where(rows.is_undefined(second), np.nan, of_second)
        value, se = np.where(np.isnan(minuend - subtrahend), np.nan, [value, se])
        return Difference(minuend + rows.centre, minuend_se, subtrahend + rows.centre, subtrahend_se, value, se)

    def _values_and_errors(self, rows: Statistic, summands: Summands, *chains: Weighting) -> Floats:
        if not isinstance(rows, Mean):
            batches = self.batches(lambda chain: sums_in_batches(self.estimator, chain, summands(chain)), *chains)
            return np.hstack([_with_errors(type(rows), *batch) for batch in batches])
        # Means and totals are worked out together, since one pass over the sample gives both.
        means_and_totals = [statistic for statistic in self.statistics if issubclass(statistic, Mean)]
        if (rows.table, chains) not in self._kept_means:
            batches = self.batches(partial(self.study.sums, self.estimator, rows.table), *chains)
            figures = [[_with_errors(statistic, *batch) for statistic in means_and_totals] for batch in batches]
            self._kept_means[rows.table, chains] = np.concatenate(figures, axis=2)
        return self._kept_means[rows.table, chains][means_and_totals.index(type(rows))]

    def batches(self, sums: Callable[[Weighting], Iterable[Sums]], *chains: Weighting) -> Iterator[list[Sums]]:
        """Yield the sums under each chain, batch by batch. Two chains give the arguments of `difference_from_sums`."""
        if len(chains) == 2 and (full := self.study.full_response(self.estimator, *chains)):
            chains += (full,)
        distinct = list(dict.fromkeys(chains))
        for batch in zip(*map(sums, distinct), strict=True):
            yield [batch[distinct.index(chain)] for chain in chains]


def difference_from_sums(statistic: type[Statistic], first: Sums, second: Sums, full: Sums | None = None) -> Estimate:
    """A statistic from the `first` sums less that from the `second`. `full` are those of `Study.full_response`."""
    estimate = statistic.from_sums(first)
    difference = estimate - statistic.from_sums(second)
    if full is None:
        return difference
    return difference.with_response_of(difference if full is second else estimate - statistic.from_sums(full))


def _with_errors(statistic: type[Statistic], *sums: Sums) -> Floats:
    """Stack rows of values and standard errors: for one chain, or for each of two and for their difference."""
    estimates = [statistic.from_sums(side) for side in sums[:2]]
    if len(sums) > 1:
        estimates.append(difference_from_sums(statistic, *sums))
    return np.vstack([(estimate.value, estimate.se) for estimate in estimates])
