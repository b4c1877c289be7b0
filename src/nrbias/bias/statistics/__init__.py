"""The statistics that can be tested, a file for each. Other code looks one up here, and asks it for what it needs."""

from collections.abc import Iterable
from typing import Any, Literal

from nrbias.bias.statistics.base import Statistic
from nrbias.bias.statistics.distribution import DISTRIBUTION
from nrbias.bias.statistics.gini import GINI
from nrbias.bias.statistics.mean import MEAN, PROPORTION
from nrbias.bias.statistics.quantile import QUANTILE
from nrbias.bias.statistics.total import TOTAL

StatisticName = Literal["mean", "total", "proportion", "quantile", "gini"]

# Those that the option `statistic` can ask for. Every number's distribution is tested without being asked for.
STATISTICS: dict[str, Statistic] = {one.name: one for one in (MEAN, TOTAL, PROPORTION, QUANTILE, GINI)}


def statistic_named(name: str) -> Statistic:
    """The statistic that a cell of the column `statistic` names. A row that names none is of a mean."""
    return DISTRIBUTION if name == DISTRIBUTION.name else STATISTICS.get(name, MEAN)


def statistic_of(row: Any) -> Statistic:
    """The statistic of a table's row, or of a finding."""
    return statistic_named(getattr(row, "statistic", ""))


def names_with(trait: str) -> list[str]:
    """The names of the statistics that have a trait of `Statistic`, by which to select a table's rows."""
    return [name for name, statistic in STATISTICS.items() if getattr(statistic, trait)]


def primary_statistic(names: Iterable[str]) -> str:
    """The one that summaries show: means if there are any, then totals, since those cover every variable."""
    return min(names, key=lambda name: statistic_named(name).precedence, default=MEAN.name)
