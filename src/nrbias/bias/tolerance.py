"""The largest bias that does not matter. Each statistic has the rule for its own."""

from collections.abc import Mapping

from nrbias.arrays import Floats
from nrbias.bias.settings import BiasSettings
from nrbias.bias.statistics.base import AMOUNT_CAP, DEFAULT_TOLERANCE, LEVEL_CAP
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.variables import VariableTable
from nrbias.notes import Note


def mean_tolerance(settings: BiasSettings, table: VariableTable, estimate: Floats) -> Floats:
    """The tolerance of each of a table's means and proportions, whose bias is measured from `estimate`."""
    return Mean(table).tolerance(estimate, table.sd, settings)


def describe_tolerance(tolerance: float | Mapping[str, float] | None, unit: str) -> Note:
    """Completes "the interval is within ..."."""
    if tolerance is None:
        return Note(
            "default_tolerance",
            "±{sd:g} standard deviations, and at most {amount:.0%} of an amount or {level:.0%} of a level's share",
            sd=DEFAULT_TOLERANCE,
            amount=AMOUNT_CAP,
            level=LEVEL_CAP,
        )
    if isinstance(tolerance, Mapping):
        return Note("tolerance", "each variable's own tolerance")
    size = float(tolerance)
    if unit == "relative":
        return Note("tolerance", "±{size:g}% of the estimate", size=100 * size)
    return Note("tolerance", "±{size:g} standard deviations" if unit == "sd" else "±{size:g}", size=size)
