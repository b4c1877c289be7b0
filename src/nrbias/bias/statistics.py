"""Any statistic on a table's variables, in one shape: means and totals, quantiles and the Gini index."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.bias import quantiles
from nrbias.bias.means import Means
from nrbias.bias.quantiles import Figures
from nrbias.bias.settings import GINI, OF_NUMBERS, QUANTILE, Settings
from nrbias.bias.study import Difference, Study, Table
from nrbias.variance.inference import t_test
from nrbias.variance.ordered import Ordered
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Weighting

_SIDES = ("first", "first_se", "second", "second_se", "value", "se")
_ORDERS: WeakKeyDictionary[Table, list[Ordered]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Found:
    """One statistic's rows. `rows` gives the table's row that each is of: a number has one for each quantile.

    `own` has the figures in which the statistic departs from a mean, such as a quantile's `t` and interval.
    """

    rows: Ints
    level: np.ndarray
    own: Figures = field(default_factory=dict)

    def labels(self, table: Table) -> dict[str, np.ndarray]:
        rows = self.rows
        return {
            "variable": table.variable[rows],
            "level": self.level,
            "by": table.by[rows],
            "domain": table.domain[rows],
        }

    def cases(self, side: str, in_table: Floats) -> Ints:
        """Of 'respondents' or 'nonrespondents'. A quantile rests on those in its tail."""
        return self.own.get(side, in_table[self.rows]).astype(int)

    def test(self, settings: Settings, value: Floats, se: Floats, table_df: Floats) -> dict[str, Floats]:
        df = table_df[self.rows]
        if "t" not in self.own:
            return settings.t_test(value, se, df)
        limits = {name: self.own[name] for name in ("ci_lower", "ci_upper")}
        return settings.t_test(self.own["t"], np.ones(len(se)), df) | {"se": se, **limits}


def differences(
    study: Study, variance: str | None, first: Weighting, second: Weighting, table: Table, statistics: Sequence[str]
) -> dict[str, tuple[Found, Difference]]:
    """first − second for each statistic that applies to any of the table's variables."""
    plain = [name for name in statistics if name not in OF_NUMBERS]
    sums = study.differences(study.scheme(variance), first, second, table, plain) if plain else {}
    means, results = Means(study, variance), {}
    each: dict[str, Callable[[Ordered, Floats], Figures]] = {
        QUANTILE: lambda ordered, df: quantiles.difference(means, ordered, first, second, df),
        GINI: lambda ordered, _: _gini_difference(means, ordered, first, second),
    }
    for statistic in _applicable(table, statistics):
        if statistic in sums:
            results[statistic] = Found(np.arange(len(table.level)), table.level), sums[statistic]
        else:
            found = _of_numbers(means, table, statistic, each[statistic])
            results[statistic] = found, Difference(*(found.own[name] for name in _SIDES))
    return results


def estimates(
    study: Study, variance: str | None, chain: Weighting, table: Table, statistics: Sequence[str]
) -> Iterator[tuple[str, Found, Figures]]:
    """One chain's `estimate`, `se`, two-sided interval and `df` for each statistic."""
    settings, scheme, means = study.settings, study.scheme(variance), Means(study, variance)
    plain = [name for name in statistics if name not in OF_NUMBERS]
    batches = study.sums(scheme, chain, table) if plain else ()
    parts = [{statistic: sums.summary(statistic) for statistic in plain} for sums in batches]
    each: dict[str, Callable[[Ordered, Floats], Figures]] = {
        QUANTILE: lambda ordered, df: quantiles.estimate(means, ordered, chain, df),
        GINI: lambda ordered, _: _gini(means, ordered, chain),
    }
    for statistic in _applicable(table, statistics):
        if statistic in plain:
            found = Found(np.arange(len(table.level)), table.level)
            value, se = map(np.concatenate, zip(*(part[statistic] for part in parts), strict=True))
        else:
            found = _of_numbers(means, table, statistic, each[statistic])
            value, se = found.own["value"], found.own["se"]
        test = t_test(value, se, settings.df(table.df(scheme)[found.rows]), settings.alpha) | found.own
        yield (
            statistic,
            found,
            {"estimate": value} | {name: test[name] for name in ("se", "ci_lower", "ci_upper", "df")},
        )


def orders(table: Table) -> list[Ordered]:
    """The table's numbers, each sorted once."""
    if table not in _ORDERS:
        _ORDERS[table] = [Ordered(item) for item in table.items if not item.is_categorical]
    return _ORDERS[table]


def _applicable(table: Table, statistics: Sequence[str]) -> list[str]:
    return [name for name in statistics if name not in OF_NUMBERS or not table.is_categorical.all()]


def _of_numbers(means: Means, table: Table, statistic: str, compute: Callable[[Ordered, Floats], Figures]) -> Found:
    study, numbers = means.study, np.flatnonzero(~table.is_categorical)
    df, parts, start = study.settings.df(table.df(study.scheme(means.variance)))[numbers, None], [], 0
    for ordered in orders(table):
        parts.append(compute(ordered, df[start : start + ordered.item.count]))
        start += ordered.item.count
    levels = [f"{probability:.15g}" for probability in study.settings.quantiles] if statistic == QUANTILE else [""]
    figures = {name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]}
    return Found(np.repeat(numbers, len(levels)), np.array(levels * len(numbers), dtype=object), figures)


def _gini(means: Means, ordered: Ordered, chain: Weighting) -> Figures:
    value, linearized = ordered.gini(chain.weights)
    return {"value": value, "se": np.where(np.isnan(value), np.nan, means.under(chain, [linearized])[1])}


def _gini_difference(means: Means, ordered: Ordered, first: Weighting, second: Weighting) -> Figures:
    """Each side has its own linearized variable. `spread` is the standard deviation of the second's."""
    indices: dict[Weighting, Floats] = {}
    variables: dict[Weighting, Quantity] = {}

    def linearized(chain: Weighting) -> list[Quantity]:
        indices[chain], variables[chain] = ordered.gini(chain.weights)
        return [variables[chain]]

    found = means.difference(first, second, linearized)
    one, other = (np.where(np.isnan(indices[chain]), np.nan, 1.0) for chain in (first, second))
    return {
        "first": indices[first],
        "first_se": found.first_se * one,
        "second": indices[second],
        "second_se": found.second_se * other,
        "value": found.value * one * other,
        "se": found.se * one * other,
        "spread": variables[second].spread(second.weights)[0],
    }
