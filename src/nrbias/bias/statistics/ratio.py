"""The ratio of two totals, such as this year's sales over last year's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.statistics.base import AMOUNT_CAP, DEFAULT_TOLERANCE, Difference, Statistic
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.variables import VariableTable
    from nrbias.labels import Labels
    from nrbias.sample.sample import Sample
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.quantity import Quantity
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

_NEAR_ZERO = 3  # standard errors


class RatioRows(Statistic):
    """A ratio's rows. Their table holds R + (y − R x)/x̄, linearized at each domain's base-weighted R and x̄."""

    name, plural = "ratio", "ratios"
    precedence = 3
    is_named = True
    why_undefined = "no ratio: the denominator's total is zero or near it"

    def __init__(self, cases: VariableTable, definition: Ratio) -> None:
        name, skipped = definition.variable, definition.skipped(cases.sample)
        y, x = cases.numbers(definition.numerator), cases.numbers(definition.denominator)
        y, x = np.where(np.isnan(x), np.nan, y), np.nan_to_num(x)
        self._summands = [
            replace(item.with_values(np.nan_to_num(y)), denominator=replace(item.denominator, values=x))
            for item in (cases.quantity(name, y, cases.domains(by), skipped) for by in (None, *cases.by_names))
        ]
        if _is_near_zero(self._summands[0], cases.weights)[0]:
            raise NrbiasError(
                f"The ratio {name!r} has no stable value, because the total of {definition.denominator!r} is zero "
                "or within three standard errors of it. Test the two totals or their difference in its place."
            )
        items = self.as_means(cases.weights)
        super().__init__(cases.with_items([replace(item, column=items[0].column) for item in items]))  # one range
        self.round_off = self.table.round_off

    def summands(self, chain: Weighting) -> Sequence[Quantity]:
        return self._summands

    def is_undefined(self, chain: Weighting) -> Bools:
        return np.concatenate([_is_near_zero(summand, chain.weights) for summand in self._summands])

    def as_means(self, weights: Floats) -> Sequence[Quantity]:
        return [_linearized(summand, weights) for summand in self._summands]

    def scores(self, estimation: Estimation, test: ScoreTest, difference: Difference) -> Iterator[tuple[Ints, Scores]]:
        """Yield the score test or the t test for each domain, whichever is the less significant.

        Response may depend on the denominator and leave a ratio unbiased. The score test's odds are then wrong.
        """
        t = ratio(difference.value, difference.se, np.nan)
        for (_, at), summand in zip(self.table.by_item, self._summands, strict=True):
            scores = test.of(summand, difference.value[at], difference.se[at], mean=difference.second[at])
            yield at, scores._replace(z=np.where(np.abs(scores.z) > np.abs(t[at]), t[at], scores.z))

    def default_tolerance(self, estimate: Floats, sd: Floats) -> Floats:
        return np.minimum(DEFAULT_TOLERANCE * sd, AMOUNT_CAP * np.abs(estimate))

    def hidden_by_missing(self, missing: MissingValues, sd: Floats, tolerance: Floats) -> Floats:
        return missing.allowance(tolerance, of_totals=False) * self._size_of_missing

    def explained_by_missing(self, missing: MissingValues, sd: Floats, difference: Difference) -> Floats:
        return super().explained_by_missing(missing, sd, difference) * self._size_of_missing

    @cached_property
    def _size_of_missing(self) -> Floats:
        """The mean denominator of cases that lack a numerator, over that of the other cases. It is at least one."""
        factors, weights = [], self.table.weights
        for summand in self._summands:
            domains, known = summand.domains.measure, summand.denominator
            assert known.values is not None
            sizes, lacking = np.abs(known.values), weights * (summand.missing is not None and summand.missing)
            of_missing = ratio(domains.add_up(lacking * sizes), domains.add_up(lacking))
            factors.append(ratio(of_missing, ratio(known.add_up(weights * sizes), known.add_up(weights))))
        return np.maximum(np.concatenate(factors), 1)


@dataclass(frozen=True, eq=False)
class Ratio(NamedEstimate):
    """R = Σ a y / Σ a x, over the cases that have both y and x."""

    variable: str
    numerator: str
    denominator: str

    name, option = "ratio", "ratios"
    statistic = RatioRows
    method = (
        "A ratio R of y to x is taken over the cases that have both. Its default tolerance is 0.05 standard deviations "
        "of (y − R x) over the mean of x, or 5% of R if that is less."
    )

    @classmethod
    def read(cls, name: str, entry: Any) -> Self:
        if not (isinstance(entry, list | tuple) and len(entry) == 2 and all(isinstance(col, str) for col in entry)):
            raise NrbiasError(
                f"The ratio {name!r} is a list of two columns, the numerator and then the denominator, not {entry!r}."
            )
        return cls(name, *entry)

    def checked(self, sample: Sample) -> list[str]:
        numerator, denominator = (sample.data.find(name, "ratio's column") for name in self.measured)
        if numerator == denominator:
            raise NrbiasError(f"The ratio {self.variable!r} divides {numerator!r} by itself. Name two columns.")
        for name in filter(sample.data.is_categorical, (numerator, denominator)):
            if sample.frame[name].dtype.kind != "b":
                raise NrbiasError(
                    f"The ratio {self.variable!r} needs two numbers, and {name!r} is categorical. For one of its "
                    "levels, make a column of 0 and 1."
                )
        if not (sample.respondent & sample.frame[[numerator, denominator]].notna().all(axis=1).to_numpy()).any():
            raise NrbiasError(
                f"The ratio {self.variable!r} cannot be estimated: no respondent has both {numerator!r} and "
                f"{denominator!r}."
            )
        return [numerator, denominator]

    def describe(self, labels: Labels) -> str:
        return f"{labels.name(self.numerator)} / {labels.name(self.denominator)}"

    @property
    def measured(self) -> tuple[str, ...]:
        return self.numerator, self.denominator

    def of_means(self, means: Sequence[Estimate]) -> Estimate:
        return means[0][:1] / means[0][1:]

    def deviations(self, arm: int, means: Floats, values: Floats) -> Floats:
        return ratio(values[:1] - ratio(means[:1], means[1:], np.nan) * values[1:], means[1:], np.nan)

    def extremes(self, least: Sequence[Floats], most: Sequence[Floats]) -> tuple[float, float]:
        numerators, denominators = np.array([least[0], most[0]]).T
        if not denominators[0] >= 0:
            return -np.inf, np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            corners = np.divide.outer(numerators, denominators)
        return float(np.fmin.reduce(corners, axis=None)), float(np.fmax.reduce(corners, axis=None))


def _is_near_zero(summand: Quantity, weights: Floats) -> Bools:
    """Whether each domain's denominator is zero, or its values cancel so far that chance could change its sign."""
    denominator = summand.denominator
    assert denominator.values is not None
    amounts, unsigned = denominator.weighted(weights), denominator.add_up(np.abs(denominator.values) * weights)
    by_chance = _NEAR_ZERO * np.sqrt(denominator.add_up(amounts**2))
    return np.abs(denominator.add_up(amounts)) <= np.minimum(np.abs(unsigned) / 2, by_chance)


def _linearized(summand: Quantity, weights: Floats) -> Quantity:
    """R + (y − R x)/x̄, whose mean in each domain is R and moves with the weights as R does."""
    y, x, cases = summand.numerator, summand.denominator, replace(summand.denominator, values=None)
    assert y.values is not None and x.values is not None and summand.column is not None
    ratios, means = ratio(y.sums(weights), x.sums(weights)), ratio(x.sums(weights), cases.sums(weights))
    domain = 0 if x.codes is None else x.codes
    of_case, mean = np.append(ratios, 0)[domain], np.append(means, 0)[domain]
    values = of_case + ratio(y.values - of_case * x.values, mean)
    column = np.where(np.isnan(summand.column), np.nan, values)
    return replace(summand, numerator=replace(y, values=values, centre=ratios[0]), denominator=cases, column=column)
