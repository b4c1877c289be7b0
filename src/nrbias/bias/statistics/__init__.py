"""The statistics that can be tested, a file for each. Other code looks one up here, and asks it for what it needs."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from nrbias.bias.statistics.base import Statistic
from nrbias.bias.statistics.contrast import Contrast
from nrbias.bias.statistics.distribution import Distribution
from nrbias.bias.statistics.gini import Gini
from nrbias.bias.statistics.mean import Mean, Proportion
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.bias.statistics.quantile import Quantile
from nrbias.bias.statistics.ratio import Ratio
from nrbias.bias.statistics.total import Total

StatisticName = Literal["mean", "total", "proportion", "quantile", "gini"]

# Those that the option `statistic` can ask for. Every number's distribution is tested without being asked for.
STATISTICS: dict[str, type[Statistic]] = {kind.name: kind for kind in (Mean, Total, Proportion, Quantile, Gini)}
# The kinds of estimate that the analyst defines and names, each in an option of its own.
NAMED: tuple[type[NamedEstimate], ...] = Ratio, Contrast
_EVERY = STATISTICS | {kind.name: kind.statistic for kind in NAMED}


def statistic_named(name: str) -> type[Statistic]:
    """The statistic that a cell of the column `statistic` names. A row that names none is of a mean."""
    return Distribution if name == Distribution.name else _EVERY.get(name, Mean)


def statistic_of(row: Any) -> type[Statistic]:
    """The statistic of a table's row, or of a finding."""
    return statistic_named(getattr(row, "statistic", ""))


def names_with(trait: str) -> list[str]:
    """The names of the statistics that have a trait of `Statistic`, by which to select a table's rows."""
    return [name for name, statistic in _EVERY.items() if getattr(statistic, trait)]


def primary_statistic(names: Iterable[str]) -> str:
    """The statistic that summaries show: the mean if tested, and else the total, as those cover every variable."""
    return min(names, key=lambda name: statistic_named(name).precedence, default=Mean.name)


def primary_statistics(names: Iterable[str]) -> list[str]:
    """The primary statistic, and also 'ratio' and 'contrast', whose estimates have no other rows."""
    return list(dict.fromkeys([primary_statistic(names), *names_with("is_named")]))


def named_estimates(test: Mapping[str, Any]) -> dict[str, NamedEstimate]:
    """The ratios and contrasts that a test's options define, by name. The options may come from results.json."""
    return {name: kind.read(name, entry) for kind in NAMED for name, entry in (test.get(kind.option) or {}).items()}


def tested_names(test: Mapping[str, Any]) -> list[str]:
    """The variables, and then the named estimates whose columns are all known for the whole sample."""
    known = set(test.get("known_columns", ()))
    return [*test["variables"], *(name for name, named in named_estimates(test).items() if known >= set(named.columns))]


def outcome_names(test: Mapping[str, Any]) -> list[str]:
    """The outcomes, and then the ratios and contrasts that cannot be tested against the full sample."""
    tested = tested_names(test)
    return [*test["outcomes"], *(name for name in named_estimates(test) if name not in tested)]
