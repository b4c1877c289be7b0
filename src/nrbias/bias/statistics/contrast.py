"""One arm's mean less another's, such as the effect of a treatment."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE, Difference, StatisticRows
from nrbias.bias.statistics.named import NamedEstimate, NamedRows
from nrbias.errors import NrbiasError, listing

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.labels import Labels
    from nrbias.sample.sample import Sample
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.estimator import VarianceEstimator
    from nrbias.variance.measure import Measure
    from nrbias.variance.quantity import Quantity, Sums
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

_MOST_LEVELS = 50  # of a category, each of which takes a column of its own


@dataclass(frozen=True, eq=False)
class ContrastRows(NamedRows):
    """Each row rests on two neighbouring rows of the table: the variable in the first arm, and in the second."""

    def take(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        return combine(values[self.at], values[self.at + 1])

    @property
    def mean(self) -> Floats:
        return self.take(self.table.mean, np.subtract)

    @property
    def sd(self) -> Floats:
        """The standard deviation within the two arms, pooled."""
        table = self.table
        return np.sqrt(ratio(self.take(table.size * table.sd**2), self.take(table.size), np.nan))

    def df(self, estimator: VarianceEstimator) -> Floats:
        return np.full(len(self.at), two_arm_df(estimator, self.summands[0].domains.measure))


def two_arm_df(estimator: VarianceEstimator, arms: Measure) -> float:
    """The degrees of freedom of the two arms together, or Welch's for their numbers of PSUs if that is less."""
    assert arms.codes is not None
    together = float(estimator.domain_df(replace(arms, codes=arms.codes // 2, count=1))[0])
    if estimator.sample.design.stated_df:
        return together
    psu = estimator.design.levels(estimator.sample.response_variance)[0].units.psu
    counts = np.array([max(np.count_nonzero(np.bincount(psu[arms.codes == arm])), 2) for arm in (0, 1)])
    return min(together, float(np.floor((1 / counts).sum() ** 2 / (1 / counts**2 / (counts - 1)).sum() + 1e-9)))


@dataclass(frozen=True, eq=False)
class ContrastDifference(Difference):
    """`few_respondents` marks the rows that have enough respondents in all, but not in each arm."""

    few_respondents: Bools

    def remarks(self, rows: StatisticRows, no_respondents: Bools) -> dict[str, Bools]:
        return {
            "one of the arms has few respondents": self.few_respondents & ~no_respondents,
            "one of the arms has no respondents": no_respondents,
        }


@dataclass(frozen=True, eq=False)
class Contrast(NamedEstimate):
    """Σ a y / Σ a in the first arm, less the same in the second. A category has a row for each level's share.

    Cases without a value are left out. One without an arm counts as a missing value in the smaller arm, where it could
    matter most.
    """

    variable: str = ""
    column: str = ""
    arm: str = ""
    arms: tuple[Any, ...] = ()

    name, plural, option = "contrast", "contrasts", "contrasts"
    gives_shares = is_difference = True
    method = (
        "A contrast is the first arm's mean less the second's. Its default tolerance is 0.05 of the pooled standard "
        "deviation within the two arms."
    )

    @classmethod
    def read(cls, name: str, given: Any) -> Self:
        is_whole = isinstance(given, Mapping) and set(given) == {"variable", "by", "levels"}
        is_whole = is_whole and isinstance(given["variable"], str) and isinstance(given["by"], str)
        if not (is_whole and np.ndim(np.array(given["levels"], dtype=object)) == 1 and len(given["levels"]) == 2):
            raise NrbiasError(
                f"The contrast {name!r} needs a `variable`, the column `by` that has the arms, and two of its "
                f"`levels`, the second of which is subtracted from the first. It has {given!r}."
            )
        if any(isinstance(level, list | tuple) for level in given["levels"]):
            raise NrbiasError(f"Each arm of the contrast {name!r} is one level. To pool levels, recode the column.")
        return cls(name, given["variable"], given["by"], tuple(given["levels"]))

    def as_option(self) -> dict[str, Any]:
        return {"variable": self.column, "by": self.arm, "levels": list(self.arms)}

    def checked(self, sample: Sample) -> Self:
        data, opening = sample.data, f"The contrast {self.variable!r}"
        column, arm = data.find(self.column, "contrast's variable"), data.find(self.arm, "contrast's `by` column")
        codes, found = data.levels(arm, "contrast's `by` column"), data.match(arm, self.arms)
        named, answered = data.value_labels.get(arm, {}), sample.respondent & sample.frame[column].notna().to_numpy()
        if column == arm:
            raise NrbiasError(f"{opening} has {arm!r} as both its `variable` and its `by`. Name two columns.")
        for level, code in zip(self.arms, found, strict=True):
            if code < 0:
                levels = (f"{one} ({named[one]})" if one in named else one for one in codes.labels[: len(codes.values)])
                raise NrbiasError(f"{opening} names {level!r}, which is not one level of {arm!r}: {listing(levels)}.")
            if not (answered & (codes.codes == code)).any():
                raise NrbiasError(
                    f"{opening} cannot be estimated: no respondent with {arm} = {level} has a value of {column!r}."
                )
        if found[0] == found[1]:
            raise NrbiasError(f"{opening} compares {arm} = {self.arms[0]} with itself. Name two levels.")
        if data.is_categorical(column) and len(data.codes(column).values) > _MOST_LEVELS:
            raise NrbiasError(f"{opening} is of a category with over {_MOST_LEVELS} levels. Group them.")
        return replace(self, column=column, arm=arm, arms=tuple(codes.labels[code] for code in found))

    def describe(self, labels: Labels) -> str:
        first, second = (labels.level(self.arm, level) for level in self.arms)
        return f"{labels.name(self.column)}, by {labels.name(self.arm)}: {first} less {second}"

    @property
    def measured(self) -> tuple[str, ...]:
        return (self.column,)

    def rows(self, table: VariableTable, settings: BiasSettings | None = None) -> ContrastRows:
        sample, arms, skipped = table.sample, self.arm_codes(table.sample), self.skipped(table.sample)
        without_arm = sample.frame[self.arm].isna().to_numpy() & table.is_read & ~skipped
        smaller = np.bincount(arms, table.weights, 3)[:2].argmin()
        domains, items = table.classes(np.where(without_arm, smaller, arms), 2), []
        for level, values in table.as_numbers(self.column, arms < 2):
            item = table.quantity(self.variable, np.where(arms < 2, values, np.nan), domains, skipped)
            items.append(replace(item, level=[level] * 2))
        derived = table.with_items(items)
        return ContrastRows(self, derived, np.arange(0, len(derived), 2), derived.level[::2], items)

    def from_sums(self, sums: Sums) -> Estimate:
        return sums.centred_mean[::2] - sums.centred_mean[1::2]

    def centre(self, sums: Sums) -> float:
        return 0.0

    def difference(
        self, estimation: Estimation, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> Difference:
        in_arms, enough = rows.table.cases(first.sample.respondent), estimation.settings.min_cases
        few = (rows.take(in_arms, np.minimum) < enough) & (rows.take(in_arms) >= enough)
        return ContrastDifference(**vars(super().difference(estimation, rows, first, second)), few_respondents=few)

    def linearized(self, rows: StatisticRows, difference: Difference | None, row: int, weights: Floats) -> Floats:
        return _linearized(rows.table.items[row], weights)

    def as_means(self, rows: StatisticRows, weights: Floats) -> Sequence[Quantity]:
        table, skipped, items = rows.table, self.skipped(rows.table.sample), []
        for item in table.items:
            is_lacking = skipped | ((item.domains.measure.codes != 2) & (item.denominator.codes == 2))
            values = np.where(is_lacking, np.nan, _linearized(item, weights) * (weights @ ~is_lacking))
            items.append(replace(table.quantity(self.variable, values, table.domains(), skipped), level=item.level[:1]))
        return items

    def score_variables(
        self, rows: StatisticRows, difference: Difference, full: Floats
    ) -> Iterator[tuple[Ints, Quantity, Floats | None]]:
        for row, item in enumerate(rows.table.items):
            yield np.array([row]), item, None

    def score(self, test: ScoreTest, item: Quantity, value: Floats, se: Floats, mean: Floats | None) -> Scores:
        return test.of_contrast(item, value, se)

    def default_tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats) -> Floats:
        return DEFAULT_TOLERANCE * spread

    def missing_allowance(
        self, rows: StatisticRows, missing: MissingValues, spread: Floats, tolerance: Floats
    ) -> Floats:
        """The two arms' missing values could lie in opposite directions."""
        return rows.take(missing.allowance(np.repeat(tolerance, 2), of_totals=False))

    def explained_by_missing(self, rows: StatisticRows, missing: MissingValues, difference: Difference) -> Floats:
        return ratio(rows.take(missing.made(np.arange(len(rows.table)), rows.table.sd)), np.abs(difference.value))

    def of_means(self, means: Sequence[Estimate]) -> Estimate:
        return means[0] - means[1]

    def deviations(self, arm: int, means: Floats, values: Floats) -> Floats:
        return (values - means[:, None]) * (-1) ** arm

    def extremes(self, least: Sequence[Floats], most: Sequence[Floats]) -> tuple[float, float]:
        return float(least[0][0] - most[1][0]), float(most[0][0] - least[1][0])


def _linearized(item: Quantity, weights: Floats) -> Floats:
    return item.linearized_mean(0, weights) - item.linearized_mean(1, weights)
