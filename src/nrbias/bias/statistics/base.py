"""The base class of the statistics, and the record of a difference between two estimates.

To add one, subclass `Statistic` in a file of this package, and list it in `STATISTICS`. Its `summands` say which
weighted sums it needs, and `from_sums` how it follows from them. `Estimation` then gives it every variance method,
stage and domain. For one that the analyst defines from other columns, see `named`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.variance.inference import t_test

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.estimator import VarianceEstimator
    from nrbias.variance.quantity import Quantity, Sums
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

DEFAULT_TOLERANCE = 0.05  # standard deviations
AMOUNT_CAP, LEVEL_CAP = 0.05, 0.10  # the default tolerance's upper limits, as shares of the estimate
ROUND_OFF = 1e-9  # the arithmetic noise in the mean of a variable whose size is about one


@dataclass(frozen=True, eq=False)
class Difference:
    """Estimates under two sets of weights, and `value`, the first less the second, each with its standard error."""

    first: Floats
    first_se: Floats
    second: Floats
    second_se: Floats
    value: Floats
    se: Floats
    remarks: Mapping[str, Bools] = field(default_factory=dict)  # notes, each with the rows that it applies to
    reach: Floats | None = None  # how far from zero the two-sided interval goes, if it is not value ± t se
    tails: tuple[Ints, Ints] | None = None  # the respondents and nonrespondents tested, if not all of a row's

    def test(self, settings: BiasSettings, df: Floats) -> dict[str, Floats]:
        """The columns of the t test."""
        return settings.t_test(self.value, self.se, df)


class Statistic:
    """A function of weighted sums. The class has its traits and labels, and an instance is its rows for a table.

    Attributes
    ----------
    table, at, level
        The table of variables, and for each of the statistic's rows, its index in that table and its `level`.
    mean, sd
        Each row's base-weighted mean or named estimate, and the standard deviation by which that is standardized.
    centre
        What `from_sums` leaves out, so that a difference between large values loses no precision.
    round_off
        The size below which a difference or a standard error is arithmetic noise.
    why_undefined
        The note on a row that has respondents but no estimate, if there can be one.
    name, plural
        Its value in the column `statistic`, and how a sentence names several.
    precedence
        Summaries show the statistic that has the lowest.
    is_of_numbers
        Only numeric variables have it. So it has tables of its own in reports, and its own share of alpha.
    is_named
        The analyst defines and names it, as a ratio or a contrast, so it belongs to no single variable.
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
        If its counts cover only some of a row's cases: the words that follow 'respondents', and a table's footnote.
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
    why_undefined = ""
    centre: Floats | float = 0.0
    round_off: Floats | float = ROUND_OFF

    @classmethod
    def part(cls, level: str) -> str:
        """The words after the variable's name in a row's label, such as 'median'. If empty, the level is used."""
        return ""

    @classmethod
    def opening(cls, level: str) -> str:
        """The words before the variable's name in a sentence, such as 'the median of '."""
        return f"the {part} of " if (part := cls.part(level)) else ""

    @classmethod
    def rows(cls, table: VariableTable, settings: BiasSettings) -> Iterable[Statistic]:
        """Create the statistic's rows for a table, as one instance for each group that is computed together."""
        return [cls(table)]

    def __init__(self, table: VariableTable, at: Ints | None = None) -> None:
        self.table = table
        self.at = np.arange(len(table)) if at is None else at
        self.level, self.mean, self.sd = table.level[self.at], table.mean[self.at], table.sd[self.at]

    def labels(self) -> dict[str, Any]:
        return {
            "variable": self.table.variable[self.at],
            "level": self.level,
            "by": self.table.by[self.at],
            "domain": self.table.domain[self.at],
            "statistic": self.name,
        }

    def take(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Pick this statistic's entries from an array by table row. `combine` merges a contrast's two arms."""
        return values[self.at]

    def cases(self, among: Bools) -> Ints:
        """For each row, how many of the cases `among` fall in it."""
        return self.take(self.table.cases(among))

    def df(self, estimator: VarianceEstimator) -> Floats:
        return self.table.df(estimator)[self.at]

    def summands(self, chain: Weighting) -> Sequence[Quantity]:
        """The quantities whose weighted sums the statistic is computed from, under a chain's weights."""
        return self.table.items

    @staticmethod
    def from_sums(sums: Sums) -> Estimate:
        """The statistic less its `centre`, from its summands' weighted sums."""
        return sums.centred_mean

    def is_undefined(self, chain: Weighting) -> Bools | bool:
        """Which rows have no meaningful estimate under a chain's weights, as when a denominator is zero."""
        return False

    def estimate(self, estimation: Estimation, chain: Weighting) -> dict[str, np.ndarray]:
        """The columns of the estimates under one chain's weights."""
        value, se = estimation.estimate(self, self.summands, chain)
        test = t_test(value, se, estimation.df(self), estimation.settings.alpha)
        del test["t"], test["p_value"]
        return {"estimate": value, **test, "n_respondents": self.cases(chain.sample.respondent)}

    def difference(self, estimation: Estimation, first: Weighting, second: Weighting) -> Difference:
        """The statistic under the first chain's weights, less that under the second's."""
        return estimation.difference(self, self.summands, first, second)

    def as_means(self, weights: Floats) -> Sequence[Quantity]:
        """Linearized variables at these weights, whose means move as the rows do. Empty if each side needs its own."""
        return ()

    def linearized(self, row: int, chain: Weighting) -> Floats:
        """Each case's z_k = ∂θ/∂a_k, where θ is one row's estimate and a are the chain's weights."""
        items = self.as_means(chain.weights) or self.summands(chain)
        item, column = [(item, column) for item in items for column in range(item.count)][row]
        return item.linearized(column, chain.weights, self.is_total)

    def scores(self, estimation: Estimation, test: ScoreTest, difference: Difference) -> Iterator[tuple[Ints, Scores]]:
        """Yield the score tests of a difference, each with the rows that it covers. Other rows keep the t test."""
        return iter(())

    def bias_sd(self, reference: Weighting) -> Floats:
        """The standard deviation by which a bias from the full sample that `reference` weights is standardized."""
        return self.sd

    def tolerance(self, estimate: Floats, sd: Floats, settings: BiasSettings) -> Floats:
        """The largest bias that does not matter in each `estimate`. A tolerance that the user gives has no cap."""
        units = {"sd": sd, "relative": np.abs(estimate), "absolute": self.absolute_unit(settings)}
        stated = settings.given_tolerance(self.table)[self.at] * units[settings.tolerance_unit]
        return np.where(np.isnan(stated), self.default_tolerance(estimate, sd), stated)

    def default_tolerance(self, estimate: Floats, sd: Floats) -> Floats:
        """0.05 standard deviations, and at most 5% of the estimate for a variable that is never negative."""
        is_capped = self.table.lowest[self.at] >= 0
        return np.minimum(DEFAULT_TOLERANCE * sd, np.where(is_capped, AMOUNT_CAP * np.abs(estimate), np.inf))

    def absolute_unit(self, settings: BiasSettings) -> Floats | float:
        """The factor that turns an absolute tolerance from the units of a mean into those of this statistic."""
        return 1.0

    def hidden_by_missing(self, missing: MissingValues, sd: Floats, tolerance: Floats) -> Floats:
        """The most bias that missing values are taken to hide: as many standard deviations as the mean's."""
        of_mean = missing.allowance_of_means[self.at]
        return of_mean * np.where(np.isfinite(of_mean), ratio(sd, self.sd), 1.0)

    def explained_by_missing(self, missing: MissingValues, sd: Floats, difference: Difference) -> Floats:
        """The share of each gap that could come from values being missing more often on one side than the other."""
        return ratio(missing.largest_gap(self.at, sd), np.abs(difference.value))
