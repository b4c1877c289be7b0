"""The ratio of two totals, such as this year's sales over last year's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.statistics.base import AMOUNT_CAP, DEFAULT_TOLERANCE, Difference, Estimates, StatisticRows
from nrbias.bias.statistics.named import NamedEstimate, NamedRows
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.labels import Labels
    from nrbias.sample.sample import Sample
    from nrbias.variance.estimate import Estimate
    from nrbias.variance.quantity import Quantity
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

_NEAR_ZERO = 3  # standard errors


@dataclass(frozen=True, eq=False)
class RatioDifference(Difference):
    """A ratio can be undefined although it has respondents."""

    def lacks_respondents(self, respondents: Ints) -> Bools:
        return respondents == 0

    def remarks(self, rows: StatisticRows, no_respondents: Bools) -> dict[str, Bools]:
        return {"no ratio: the denominator's total is zero or near it": np.isnan(self.value) & ~no_respondents}


@dataclass(frozen=True, eq=False)
class Ratio(NamedEstimate):
    """R = Σ a y / Σ a x, over the cases that have both y and x.

    Its table holds the linearized variable R + (y − R x)/x̄, with each domain's own R and x̄ under the base weights.
    """

    variable: str = ""
    numerator: str = ""
    denominator: str = ""

    name, plural, option = "ratio", "ratios", "ratios"
    method = (
        "A ratio R of y to x is taken over the cases that have both. Its default tolerance is 0.05 standard deviations "
        "of (y − R x) over the mean of x, or 5% of R if that is less."
    )

    @classmethod
    def read(cls, name: str, given: Any) -> Self:
        if not (isinstance(given, list | tuple) and len(given) == 2 and all(isinstance(one, str) for one in given)):
            raise NrbiasError(
                f"The ratio {name!r} is a list of two columns, the numerator and then the denominator, not {given!r}."
            )
        return cls(name, *given)

    def as_option(self) -> list[str]:
        return list(self.measured)

    def checked(self, sample: Sample) -> Self:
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
        return replace(self, numerator=numerator, denominator=denominator)

    def describe(self, labels: Labels) -> str:
        return f"{labels.name(self.numerator)} / {labels.name(self.denominator)}"

    @property
    def measured(self) -> tuple[str, ...]:
        return self.numerator, self.denominator

    def rows(self, table: VariableTable, settings: BiasSettings | None = None) -> NamedRows:
        y, x = (table.numbers(name) for name in self.measured)
        y, x, skipped = np.where(np.isnan(x), np.nan, y), np.nan_to_num(x), self.skipped(table.sample)
        summands = [
            replace(item.with_values(np.nan_to_num(y)), denominator=replace(item.denominator, values=x))
            for item in (table.quantity(self.variable, y, table.domains(by), skipped) for by in (None, *table.by_names))
        ]
        if _is_near_zero(summands[0], table.weights)[0]:
            raise NrbiasError(
                f"The ratio {self.variable!r} has no stable value, because the total of {self.denominator!r} is zero "
                "or within three standard errors of it. Test the two totals or their difference in its place."
            )
        items = [_linearized(summand, table.weights) for summand in summands]
        derived = table.with_items([replace(item, column=items[0].column) for item in items])  # one range for all rows
        return NamedRows(self, derived, np.arange(len(derived)), derived.level, summands)

    def estimate(self, estimation: Estimation, rows: StatisticRows, chain: Weighting) -> Estimates:
        found, is_unstable = super().estimate(estimation, rows, chain), _unstable(rows, chain)
        figures = ("value", "se", "ci_lower", "ci_upper")
        return replace(found, **{name: np.where(is_unstable, np.nan, getattr(found, name)) for name in figures})

    def difference(
        self, estimation: Estimation, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> Difference:
        found = super().difference(estimation, rows, first, second)
        one, other = (np.where(_unstable(rows, chain), np.nan, 1.0) for chain in (first, second))
        return RatioDifference(
            first=found.first * one,
            first_se=found.first_se * one,
            second=found.second * other,
            second_se=found.second_se * other,
            value=found.value * one * other,
            se=found.se * one * other,
            spread=found.spread,
        )

    def linearized(self, rows: StatisticRows, difference: Difference | None, row: int, weights: Floats) -> Floats:
        item, column = rows.table.locate(row)
        return _summands(rows)[rows.table.items.index(item)].linearized_mean(column, weights)

    def as_means(self, rows: StatisticRows, weights: Floats) -> Sequence[Quantity]:
        return [_linearized(summand, weights) for summand in _summands(rows)]

    def score_variables(
        self, rows: StatisticRows, difference: Difference, full: Floats
    ) -> Iterator[tuple[Ints, Quantity, Floats | None]]:
        for (_, part), summand in zip(rows.by_variable(), _summands(rows), strict=True):
            yield part.at, summand, difference.second[part.at]

    def score(self, test: ScoreTest, item: Quantity, value: Floats, se: Floats, mean: Floats | None) -> Scores:
        """Response may depend on the denominator and leave a ratio unbiased, though the weights' odds are then wrong.

        The t test does not rest on those odds, so the more cautious of the two is taken.
        """
        scores, t = test.of(item, value, se, mean=mean), ratio(value, se, np.nan)
        return replace(scores, z=np.where(np.abs(scores.z) > np.abs(t), t, scores.z))

    def default_tolerance(self, rows: StatisticRows, estimate: Floats, spread: Floats) -> Floats:
        return np.minimum(DEFAULT_TOLERANCE * spread, AMOUNT_CAP * np.abs(estimate))

    def missing_allowance(
        self, rows: StatisticRows, missing: MissingValues, spread: Floats, tolerance: Floats
    ) -> Floats:
        return missing.allowance(tolerance, of_totals=False) * _size_of_missing(rows)

    def explained_by_missing(self, rows: StatisticRows, missing: MissingValues, difference: Difference) -> Floats:
        return super().explained_by_missing(rows, missing, difference) * _size_of_missing(rows)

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


def _summands(rows: StatisticRows) -> Sequence[Quantity]:
    assert isinstance(rows, NamedRows)
    return rows.summands


def _is_near_zero(summand: Quantity, weights: Floats) -> Bools:
    """Whether each domain's denominator is zero, or its values cancel so far that chance could change its sign."""
    denominator = summand.denominator
    assert denominator.values is not None
    amounts, unsigned = denominator.weighted(weights), denominator.add_up(np.abs(denominator.values) * weights)
    by_chance = _NEAR_ZERO * np.sqrt(denominator.add_up(amounts**2))
    return np.abs(denominator.add_up(amounts)) <= np.minimum(np.abs(unsigned) / 2, by_chance)


def _unstable(rows: StatisticRows, chain: Weighting) -> Bools:
    return np.concatenate([_is_near_zero(summand, chain.weights) for summand in _summands(rows)])


def _linearized(summand: Quantity, weights: Floats) -> Quantity:
    """R + (y − R x)/x̄, whose mean in each domain is R and moves with the weights as R does."""
    y, x, cases = summand.numerator, summand.denominator, replace(summand.denominator, values=None)
    assert y.values is not None and x.values is not None and summand.column is not None
    ratios, means = ratio(y.sums(weights), x.sums(weights)), ratio(x.sums(weights), cases.sums(weights))
    of_case, mean = (np.append(each, 0)[0 if x.codes is None else x.codes] for each in (ratios, means))
    values = of_case + ratio(y.values - of_case * x.values, mean)
    column = np.where(np.isnan(summand.column), np.nan, values)
    return replace(summand, numerator=replace(y, values=values, centre=ratios[0]), denominator=cases, column=column)


def _size_of_missing(rows: StatisticRows) -> Floats:
    """How many times the others' denominator the cases without a numerator have, on average. It is at least one."""
    factors, weights = [], rows.table.weights
    for summand in _summands(rows):
        assert summand.denominator.values is not None
        sizes, lacking = np.abs(summand.denominator.values), weights * (summand.missing is not None and summand.missing)
        domains, known = summand.domains.measure, summand.denominator
        of_missing = ratio(domains.add_up(lacking * sizes), domains.add_up(lacking))
        factors.append(ratio(of_missing, ratio(known.add_up(weights * sizes), known.add_up(weights))))
    return np.maximum(np.concatenate(factors), 1)
