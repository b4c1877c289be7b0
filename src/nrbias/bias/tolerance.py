"""The tolerance in words. It is the largest bias that does not matter, and each statistic works out its own."""

from collections.abc import Mapping

from nrbias.bias.statistics.base import AMOUNT_CAP, DEFAULT_TOLERANCE, LEVEL_CAP
from nrbias.notes import Note


def describe_tolerance(tolerance: float | Mapping[str, float] | None, unit: str) -> Note:
    """The tolerance as words that complete the sentence "the interval is within ..."."""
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
