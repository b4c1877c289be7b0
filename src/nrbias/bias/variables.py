"""The variables to estimate, laid out as a table with a row for each variable, domain and level."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.bias.statistics.base import Statistic
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.errors import NrbiasError, counted, unanswered
from nrbias.sample.sample import Sample
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.measure import Measure
from nrbias.variance.ordered import SortedValues
from nrbias.variance.quantity import Domains, Quantity, present_levels, quantities

_FEW_LOSSES = 0.05  # a normal variable with so little below zero has a mean of 1.2 sd, at which no cap binds


class VariableTable:
    """The labels of each row, with its base-weighted `mean`, standard deviation `sd`, and total weight `size`.

    The `items` are read for the respondents if they are `outcomes`, and otherwise for the whole eligible sample.
    `named` has the rows of any ratios and contrasts of the same cases, each of which rests on a table of its own.
    """

    def __init__(self, sample: Sample, items: Sequence[Quantity], outcomes: bool, by_names: Sequence[str] = ()) -> None:
        self.sample, self.items, self.outcomes, self.by_names = sample, list(items), outcomes, by_names
        self.named: list[Statistic] = []
        self._counts = [item.count for item in items]
        rows = (np.arange(start, stop) for start, stop in pairwise(accumulate(self._counts, initial=0)))
        self.by_item: list[tuple[Quantity, Ints]] = list(zip(items, rows, strict=True))  # each item, with its rows
        self._cases = sample.respondent if outcomes else sample.eligible
        weights = self.weights
        self.sd, self.size, self.mean = np.hstack([np.empty((3, 0)), *(item.spread(weights) for item in items)])
        self.centre = self.for_each_row((item.numerator.centre for item in items), float)
        self.variable = self.for_each_row((item.variable for item in items), object)
        self.is_categorical = self.for_each_row((item.is_categorical for item in items), bool)
        self.by = self.for_each_row((item.domains.by for item in items), object)
        self.level = np.array([level for item in items for level in item.level], dtype=object)
        self.domain = np.array([item.domains.labels[at] for item in items for at in item.domain], dtype=object)
        self._df: dict[VarianceEstimator, Floats] = {}

    @classmethod
    def of(
        cls, sample: Sample, names: Sequence[str], by: Sequence[str], outcomes: bool, named: Mapping[str, NamedEstimate]
    ) -> VariableTable:
        """Lay out columns and named estimates, overall and by domain. Except in outcomes, missing is a level."""
        variables = [name for name in names if name not in named]
        cases = sample.respondent if outcomes else sample.eligible
        groupings = (None, *by) if variables else ()
        items = [item for name in groupings for item in quantities(sample, variables, cases, name, not outcomes)]
        for item in items[: len(variables)]:
            _check_known(sample, item, outcomes)
        table = cls(sample, items, outcomes, by)
        table.named = [named[name].statistic(table, named[name]) for name in names if name in named]
        return table

    def __len__(self) -> int:
        return len(self.level)

    def __bool__(self) -> bool:
        return bool(self.items or self.named)

    def means_and_named(self) -> list[Statistic]:
        """The statistics that give each estimate one row: means and proportions, then ratios and contrasts."""
        return [Mean(self), *self.named] if self.items else self.named

    @property
    def weights(self) -> Floats:
        """Every row's base weight, which is zero unless it is one of the table's cases."""
        return self.sample.weights * self._cases

    @property
    def is_read(self) -> Bools:
        """Which rows of the sample the table may read values from."""
        return self.sample.rows_read(self._cases)

    def with_items(self, items: Sequence[Quantity]) -> VariableTable:
        """A table of other quantities of the same cases."""
        return VariableTable(self.sample, items, self.outcomes)

    def domains(self, by: str | None = None) -> Domains:
        return Domains.of(self.sample, by, self._cases)

    def classes(self, codes: Ints, count: int) -> Domains:
        """Unlabelled domains, made from each row's code. A row with the code `count` is in none."""
        return Domains("", [""] * count, Measure(None, codes, count))

    def numbers(self, name: str) -> Floats:
        """A numeric column's values for the table's cases, and zero in the other rows."""
        values = np.where(self.is_read, self.sample.data.numbers(name, "variable"), 0.0)
        if infinite := int(np.isinf(values).sum()):
            raise NrbiasError(f"{name!r} is infinite in {counted(infinite, 'row')}. Correct it, or make it missing.")
        return values

    def as_numbers(self, name: str, among: Bools) -> Iterator[tuple[str, Floats]]:
        """Yield a number as ("", values), or a category as (level, 0/1 values) for its levels `among` some rows."""
        if not self.sample.data.is_categorical(name):
            yield "", self.numbers(name)
            return
        codes, levels = present_levels(self.sample, name, self.is_read & among, "variable", missing=False)
        for code, level in enumerate(levels):
            yield level, np.where(codes < len(levels), codes == code, np.nan)

    def quantity(self, name: str, values: Floats, domains: Domains, skipped: Bools) -> Quantity:
        """Make a quantity from computed values. A NaN is left out, and counts as missing unless `skipped`."""
        item = Quantity.of_numbers(name, values, self.is_read, domains)
        return item if item.missing is None else replace(item, missing=item.missing & ~skipped)

    def for_each_row(self, by_item: Iterable[Any], dtype: type) -> np.ndarray:
        """Repeat each item's value for all its rows."""
        return np.repeat(np.array(list(by_item), dtype=dtype), self._counts, axis=0)

    @cached_property
    def key(self) -> Hashable:
        """A key that two stages' tables share if they give the same estimates under any weights."""
        return tuple(
            (item.variable, item.domains.by, tuple(item.domains.labels), tuple(item.level), item.numerator.centre)
            for item in self.items
        )

    def df(self, estimator: VarianceEstimator) -> Floats:
        """Each row's degrees of freedom. They are kept, since the file's replicates need a rank for each domain."""
        if estimator not in self._df:
            dfs = {domains: estimator.domain_df(domains.measure) for domains in {item.domains for item in self.items}}
            self._df[estimator] = np.concatenate([dfs[item.domains][item.domain] for item in self.items])
        return self._df[estimator]

    def cases(self, among: Bools) -> Ints:
        """For each row of the table, how many of the cases `among` fall in it."""
        return np.concatenate([item.numerator.add_up(among) for item in self.items]).astype(int)

    @cached_property
    def n_missing(self) -> Ints:
        """For each row, the number of cases in its domain that have no value."""
        counts = np.zeros(len(self), dtype=int)
        for item, rows in self.by_item:
            if item.missing is not None:
                counts[rows] = item.domains.measure.add_up(item.missing)[item.domain]
        return counts

    @cached_property
    def sorted_numbers(self) -> list[tuple[SortedValues, Ints]]:
        """Each numeric variable's sorted values, with its rows of the table. One sort serves all statistics."""
        return [(SortedValues(item), rows) for item, rows in self.by_item if not item.is_categorical]

    @property
    def round_off(self) -> Floats:
        """The arithmetic noise in a mean that is not taken about its centre."""
        return 1e-8 * self.sd + 1e-10 * np.abs(self.mean)

    @property
    def lowest(self) -> Floats:
        """The least value that each row's variable has in the eligible sample. A level's indicator has 0."""
        return self._ranges[0]

    @property
    def highest(self) -> Floats:
        return self._ranges[1]

    @property
    def is_flag(self) -> Bools:
        """Whether the row is of a number whose only values are 0 and 1."""
        return self._ranges[2] == 1

    @cached_property
    def is_amount(self) -> Bools:
        """Whether any negative values of the row's variable add up to less than 5% of its positive ones."""
        is_amount = self.lowest >= 0
        signed = {item.variable: item.column for item in self.items if item.column is not None}
        for name in set(self.variable[~is_amount]) & set(signed):
            gains, losses = (self.weights @ np.fmax(sign * signed[name], 0) for sign in (1, -1))
            is_amount[self.variable == name] = losses < _FEW_LOSSES * gains
        return is_amount

    @cached_property
    def _ranges(self) -> Floats:
        columns = {item.variable: item.column for item in self.items if item.column is not None}
        rows = slice(None) if self.sample.eligible.all() else self.sample.eligible
        ranges = {name: _range(column[rows]) for name, column in columns.items()}
        by_item = (ranges.get(item.variable, (0, 1, False)) for item in self.items)
        return self.for_each_row(by_item, float).reshape(-1, 3).T


def _range(values: Floats) -> tuple[float, float, bool]:
    """The least and greatest known value, and whether there are no others than 0 and 1."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    return lowest, highest, lowest == 0 and highest == 1 and not ((values > 0) & (values < 1)).any()


def _check_known(sample: Sample, item: Quantity, outcomes: bool) -> None:
    if item.missing is None:
        return
    if not (sample.respondent & ~item.missing).any():
        raise unanswered(item.variable)
    if not outcomes and sample.nonrespondent.any() and not (sample.nonrespondent & ~item.missing).any():
        raise NrbiasError(
            f"{item.variable!r} cannot be tested: no nonrespondent has a value, so there is no full-sample estimate to "
            "compare with. Test variables known for the whole sample, and list this one in `outcomes`."
        )
