"""What a statistic is, and the records in which it gives its results.

To add a statistic, subclass `Statistic` in a file of this package, and list it in `STATISTICS`. Its `rows` say what it
is computed for, its `summand` which weighted sums it needs, and `from_sums` how it follows from them. `Estimation` then
gives it every variance method, stage and domain. For one that the analyst defines from other columns, see `named`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.sample.sample import Sample
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.estimator import VarianceEstimator
    from nrbias.variance.quantity import Quantity, Sums
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

DEFAULT_TOLERANCE = 0.05  # standard deviations
AMOUNT_CAP, LEVEL_CAP = 0.05, 0.10  # the default tolerance's upper limits, as shares of the estimate
ROUND_OFF = 1e-9  # in the mean of a variable whose size is about one


@dataclass(frozen=True, eq=False)
class StatisticRows:
    """The rows that one statistic has. `at` is the row of `table` that each rests on, and `level` is its label."""

    statistic: Statistic
    table: VariableTable
    at: Ints
    level: np.ndarray

    def labels(self) -> dict[str, Any]:
        """The columns that identify the rows."""
        return {
            "variable": self.table.variable[self.at],
            "level": self.level,
            "by": self.table.by[self.at],
            "domain": self.table.domain[self.at],
            "statistic": self.statistic.name,
        }

    def take(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """These rows' entries among those for the table's rows. A row that rests on several must `combine` them."""
        return values[self.at]

    def cases(self, among: Bools) -> Ints:
        """How many of some cases are in each row."""
        return self.take(self.table.cases(among))

    def df(self, estimator: VarianceEstimator) -> Floats:
        return self.table.df(estimator)[self.at]

    @property
    def mean(self) -> Floats:
        """Each row's base-weighted mean, or its named estimate."""
        return self.table.mean[self.at]

    @property
    def sd(self) -> Floats:
        """The standard deviation by which that is standardized."""
        return self.table.sd[self.at]

    def by_variable(self) -> Iterator[tuple[Quantity, Self]]:
        """Each of the table's quantities that has any of these rows, with those rows."""
        bounds = np.searchsorted(self.at, self.table.bounds)
        for item, start, stop in zip(self.table.items, bounds[:-1], bounds[1:], strict=True):
            if stop > start:
                yield item, replace(self, at=self.at[start:stop], level=self.level[start:stop])


@dataclass(frozen=True, eq=False)
class Estimates:
    """A statistic under one set of weights, with its two-sided intervals and the respondents behind each row."""

    value: Floats
    se: Floats
    ci_lower: Floats
    ci_upper: Floats
    respondents: Ints


@dataclass(frozen=True, eq=False)
class Sides:
    """Estimates under two sets of weights, and `value`, the first less the second, each with its standard error."""

    first: Floats
    first_se: Floats
    second: Floats
    second_se: Floats
    value: Floats
    se: Floats

    def without_round_off(self, noise: Floats | float) -> Self:
        """A standard error of at most `noise` becomes zero, and then so does a difference that is as small."""
        se = np.where(self.se <= noise, 0.0, self.se)
        return replace(self, se=se, value=np.where((se == 0) & (np.abs(self.value) <= noise), 0.0, self.value))


@dataclass(frozen=True, eq=False)
class Difference(Sides):
    """A statistic's difference between two sets of weights. A statistic whose test is unusual has a subclass.

    `spread` is the standard deviation by which each row's bias is standardized.
    """

    spread: Floats

    def test(self, settings: BiasSettings, design_df: Floats) -> dict[str, Floats]:
        """The columns of the t test."""
        return settings.t_test(self.value, self.se, design_df)

    def scored(self) -> tuple[Floats, Floats]:
        """The gaps in the statistic's `score_variables`, and their standard errors."""
        return self.value, self.se

    def interval_reach(self) -> Floats | None:
        """How far from zero the two-sided interval goes, if it is not the difference ± t standard errors."""
        return None

    def respondents(self, in_row: Ints) -> Ints:
        """The respondents that each test rests on, given those who are in its row."""
        return in_row

    def nonrespondents(self, in_row: Ints) -> Ints:
        """The nonrespondents that each test rests on, given those who are in its row."""
        return in_row

    def lacks_respondents(self, respondents: Ints) -> Bools:
        """The rows that have no adjusted estimate for want of respondents."""
        return np.isnan(self.value)

    def remarks(self, rows: StatisticRows, no_respondents: Bools) -> dict[str, Bools]:
        """Notes that only this statistic needs, each with the rows that it applies to."""
        return {}


Record = TypeVar("Record", bound=Any)


def joined(parts: Sequence[Record]) -> Record:
    """One record of arrays from several, with the rows of each, flattened, after those of the one before."""
    arrays = {name: np.concatenate([vars(part)[name] for part in parts], axis=None) for name in vars(parts[0])}
    return replace(parts[0], **arrays)


class Statistic(ABC):
    """A function of weighted sums, which knows how it is estimated, judged and labelled.

    Attributes
    ----------
    name, plural
        Its value in the column `statistic`, and how a sentence names several.
    precedence
        Summaries show the statistic that has the lowest.
    is_of_numbers
        A category does not have it. So it has tables of its own in reports, and its own share of alpha.
    is_named
        The analyst defines and names it, so it is of no tested variable.
    adds_up
        Its rows are parts of a whole, so that some can be worked out from others.
    is_total
        It grows with the size of its domain.
    gives_shares
        Its row for a level is a share, which is printed as a percentage.
    is_difference
        Its estimate is itself a difference, so that a level's is in percentage points.
    is_case_value
        Its estimate is one case's value, which a report must round.
    cases_counted, count_note
        Where its counts are not of all the row's cases: words that follow 'respondents', and a table's footnote.
    method
        What a report's methods say of it.
    """

    name: str
    plural: str
    precedence = 2
    is_of_numbers = False
    is_named = False
    adds_up = False
    is_total = False
    gives_shares = False
    is_difference = False
    is_case_value = False
    cases_counted = ""
    count_note = ""
    method = ""

    def part(self, level: str) -> str:
        """What stands after the variable's name in a row's label, such as 'median'. If nothing, the level does."""
        return ""

    def opening(self, level: str) -> str:
        """What stands before the variable's name in a sentence, such as 'the median of '."""
        return f"the {part} of " if (part := self.part(level)) else ""

    def checked_options(self, sample: Sample, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the test's options that belong to this statistic, checked and in their standard form."""
        return {}

    def rows(self, table: VariableTable, settings: BiasSettings) -> StatisticRows:
        """Its rows for some variables and domains."""
        at = np.flatnonzero(~table.is_categorical) if self.is_of_numbers else np.arange(len(table))
        return StatisticRows(self, table, at, table.level[at])

    def summand(self, table: VariableTable, item: Quantity, weights: Floats) -> Quantity:
        """What is summed under some weights to give the statistic for one of the table's quantities."""
        return item

    def from_sums(self, sums: Sums) -> Estimate:
        """The statistic less its `centre`, from its summands' weighted sums."""
        return sums.centred_mean

    def centre(self, sums: Sums) -> Floats | float:
        """A constant that `from_sums` leaves out, so that a difference between large values loses no precision."""
        return sums.centre

    @abstractmethod
    def estimate(self, estimation: Estimation, rows: StatisticRows, chain: Weighting) -> Estimates:
        """The statistic under one chain's weights."""

    @abstractmethod
    def difference(
        self, estimation: Estimation, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> Difference:
        """The statistic under the first chain's weights, less that under the second's."""

    def linearized(self, rows: StatisticRows, difference: Difference | None, row: int, weights: Floats) -> Floats:
        """Each case's z_k = ∂θ/∂a_k, where θ is what one row tests and a are the `weights` of either side.

        The side varies as Σ a_k z_k does. So a case's effect on the difference, through the weighting too, is its
        effect on that total under the first chain less its effect on the other side's under the second. Only a
        quantile needs the `difference`.
        """
        item, column = rows.table.locate(rows.at[row])
        return self.summand(rows.table, item, weights).linearized_mean(column, weights)

    def as_means(self, rows: StatisticRows, weights: Floats) -> Sequence[Quantity]:
        """Quantities whose means or totals move as its rows do near some weights, if it has such."""
        return ()

    def score_variables(
        self, rows: StatisticRows, difference: Difference, full: Floats
    ) -> Iterator[tuple[Ints, Quantity, Floats | None]]:
        """What the score test is applied to, under the `full` sample's weights. Without any, rows have the t test.

        Each is some of the rows, a quantity whose means or totals stand for them, and its means if they are at hand.
        """
        return iter(())

    def score(self, test: ScoreTest, item: Quantity, value: Floats, se: Floats, mean: Floats | None) -> Scores:
        """The score tests of one of those."""
        return test.of(item, value, se, self.is_total, mean)

    def tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats, settings: BiasSettings) -> Floats:
        """The largest bias that does not matter in each `estimate`. A tolerance that the user gives has no cap."""
        given = settings.given_tolerance(rows.table)[rows.at]
        units = {"sd": spread, "relative": np.abs(estimate), "absolute": self.absolute_unit(rows, settings)}
        default = self.default_tolerance(rows, estimate, spread)
        return np.where(np.isnan(given), default, given * units[settings.tolerance_unit])

    def default_tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats) -> Floats:
        """0.05 standard deviations, and at most 5% of the estimate for a variable that is never negative."""
        is_capped = rows.table.lowest[rows.at] >= 0
        return np.minimum(DEFAULT_TOLERANCE * spread, np.where(is_capped, AMOUNT_CAP * np.abs(estimate), np.inf))

    def absolute_unit(self, rows: StatisticRows, settings: BiasSettings) -> Floats | float:
        """What an absolute tolerance, which is in the units of a mean, is multiplied by."""
        return 1.0

    def missing_allowance(
        self, rows: StatisticRows, missing: MissingValues, spread: Floats, tolerance: Floats
    ) -> Floats:
        """The most bias that missing values are taken to hide: as many standard deviations as the mean's."""
        of_mean = missing.allowance_of_means[rows.at]
        return of_mean * np.where(np.isfinite(of_mean), ratio(spread, rows.table.sd[rows.at]), 1.0)

    def explained_by_missing(self, rows: StatisticRows, missing: MissingValues, difference: Difference) -> Floats:
        """The share of each gap that values missing unevenly between the two sides could make."""
        return ratio(missing.made(rows.at, difference.spread), np.abs(difference.value))
