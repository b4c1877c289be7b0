"""One arm's mean less another's, such as the effect of a treatment."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nrbias.arrays import Floats, Ints, ratio
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE, Difference, Statistic
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.errors import NrbiasError, listing

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.variables import VariableTable
    from nrbias.labels import Labels
    from nrbias.sample.sample import Sample
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.estimator import VarianceEstimator
    from nrbias.variance.measure import Measure
    from nrbias.variance.quantity import Quantity, Sums
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

_MOST_LEVELS = 50  # the most that a contrast's variable may have, since each level takes a column of its own


class ContrastRows(Statistic):
    """A contrast's rows. Each rests on two neighbouring rows of the table, one for each arm."""

    name, plural = "contrast", "contrasts"
    precedence = 3
    is_named = gives_shares = is_difference = True

    def __init__(self, cases: VariableTable, definition: Contrast) -> None:
        arms = definition.arm_codes(cases.sample)
        self._skipped = definition.skipped(cases.sample)
        without_arm = cases.sample.frame[definition.arm].isna().to_numpy() & cases.is_read & ~self._skipped
        smaller = np.bincount(arms, cases.weights, 3)[:2].argmin()
        domains, items = cases.classes(np.where(without_arm, smaller, arms), 2), []
        for level, values in cases.as_numbers(definition.column, arms < 2):
            item = cases.quantity(definition.variable, np.where(arms < 2, values, np.nan), domains, self._skipped)
            items.append(replace(item, level=[level] * 2))
        table = cases.with_items(items)
        super().__init__(table, np.arange(0, len(table), 2))
        self.mean = self.take(table.mean, np.subtract)
        self.sd = np.sqrt(ratio(self.take(table.size * table.sd**2), self.take(table.size), np.nan))  # within the arms
        self.round_off = self.take(table.round_off)

    def take(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        return combine(values[::2], values[1::2])

    def df(self, estimator: VarianceEstimator) -> Floats:
        return np.full(len(self.at), two_arm_df(estimator, self.table.items[0].domains.measure))

    @staticmethod
    def from_sums(sums: Sums) -> Estimate:
        return sums.centred_mean[::2] - sums.centred_mean[1::2]

    def difference(self, estimation: Estimation, first: Weighting, second: Weighting) -> Difference:
        difference = super().difference(estimation, first, second)
        in_arms, enough = self.table.cases(first.sample.respondent), estimation.settings.min_cases
        has_few = (self.take(in_arms, np.minimum) < enough) & (self.take(in_arms) >= enough)
        remarks = {
            "one of the arms has few respondents": has_few & ~np.isnan(difference.value),
            "one of the arms has no respondents": np.isnan(difference.value),
        }
        return replace(difference, remarks=remarks)

    def as_means(self, weights: Floats) -> Sequence[Quantity]:
        table, items = self.table, []
        for item in table.items:
            is_lacking = self._skipped | ((item.domains.measure.codes != 2) & (item.denominator.codes == 2))
            linearized = item.linearized(0, weights) - item.linearized(1, weights)
            values = np.where(is_lacking, np.nan, linearized * (weights @ ~is_lacking))
            in_whole = table.quantity(item.variable, values, table.domains(), self._skipped)
            items.append(replace(in_whole, level=item.level[:1]))
        return items

    def scores(self, estimation: Estimation, test: ScoreTest, difference: Difference) -> Iterator[tuple[Ints, Scores]]:
        for row, item in enumerate(self.table.items):
            yield np.array([row]), test.of_contrast(item, difference.value[[row]], difference.se[[row]])

    def default_tolerance(self, estimate: Floats, sd: Floats) -> Floats:
        return DEFAULT_TOLERANCE * sd

    def hidden_by_missing(self, missing: MissingValues, sd: Floats, tolerance: Floats) -> Floats:
        """Add the two arms' allowances, since their missing values could lie in opposite directions."""
        return self.take(missing.allowance(np.repeat(tolerance, 2), of_totals=False))

    def explained_by_missing(self, missing: MissingValues, sd: Floats, difference: Difference) -> Floats:
        by_arm = missing.largest_gap(np.arange(len(self.table)), self.table.sd)
        return ratio(self.take(by_arm), np.abs(difference.value))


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
class Contrast(NamedEstimate):
    """Σ a y / Σ a in the first arm, less the same in the second. A category has a row for each level's share.

    Cases without a value are left out. One without an arm counts as a missing value in the smaller arm, where it could
    matter most.
    """

    variable: str
    column: str
    arm: str = ""
    arms: tuple[Any, ...] = ()

    name, option = "contrast", "contrasts"
    statistic = ContrastRows
    method = (
        "A contrast is the first arm's mean less the second's. Its default tolerance is 0.05 of the pooled standard "
        "deviation within the two arms."
    )

    @classmethod
    def read(cls, name: str, entry: Any) -> Self:
        is_valid = isinstance(entry, Mapping) and set(entry) == {"variable", "by", "levels"}
        is_valid = is_valid and isinstance(entry["variable"], str) and isinstance(entry["by"], str)
        if not (is_valid and np.ndim(np.array(entry["levels"], dtype=object)) == 1 and len(entry["levels"]) == 2):
            raise NrbiasError(
                f"The contrast {name!r} needs a `variable`, the column `by` that has the arms, and two of its "
                f"`levels`, the second of which is subtracted from the first. It has {entry!r}."
            )
        if any(isinstance(level, list | tuple) for level in entry["levels"]):
            raise NrbiasError(f"Each arm of the contrast {name!r} is one level. To pool levels, recode the column.")
        return cls(name, entry["variable"], entry["by"], tuple(entry["levels"]))

    def checked(self, sample: Sample) -> dict[str, Any]:
        data, opening = sample.data, f"The contrast {self.variable!r}"
        column, arm = data.find(self.column, "contrast's variable"), data.find(self.arm, "contrast's `by` column")
        codes, arm_codes = data.levels(arm, "contrast's `by` column"), data.match(arm, self.arms)
        labels, answered = data.value_labels.get(arm, {}), sample.respondent & sample.frame[column].notna().to_numpy()
        if column == arm:
            raise NrbiasError(f"{opening} has {arm!r} as both its `variable` and its `by`. Name two columns.")
        for level, code in zip(self.arms, arm_codes, strict=True):
            if code < 0:
                values = codes.labels[: len(codes.values)]
                levels = (f"{value} ({labels[value]})" if value in labels else value for value in values)
                raise NrbiasError(f"{opening} names {level!r}, which is not one level of {arm!r}: {listing(levels)}.")
            if not (answered & (codes.codes == code)).any():
                raise NrbiasError(
                    f"{opening} cannot be estimated: no respondent with {arm} = {level} has a value of {column!r}."
                )
        if arm_codes[0] == arm_codes[1]:
            raise NrbiasError(f"{opening} compares {arm} = {self.arms[0]} with itself. Name two levels.")
        if data.is_categorical(column) and len(data.codes(column).values) > _MOST_LEVELS:
            raise NrbiasError(f"{opening} is of a category with over {_MOST_LEVELS} levels. Group them.")
        return {"variable": column, "by": arm, "levels": [codes.labels[code] for code in arm_codes]}

    def describe(self, labels: Labels) -> str:
        first, second = (labels.level(self.arm, level) for level in self.arms)
        return f"{labels.name(self.column)}, by {labels.name(self.arm)}: {first} less {second}"

    @property
    def measured(self) -> tuple[str, ...]:
        return (self.column,)

    def of_means(self, means: Sequence[Estimate]) -> Estimate:
        return means[0] - means[1]

    def deviations(self, arm: int, means: Floats, values: Floats) -> Floats:
        return (values - means[:, None]) * (-1) ** arm

    def extremes(self, least: Sequence[Floats], most: Sequence[Floats]) -> tuple[float, float]:
        return float(least[0][0] - most[1][0]), float(most[0][0] - least[1][0])
