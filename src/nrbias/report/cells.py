"""A table's numbers as printed cells, in the units of their row."""

import math
from typing import Any

from nrbias import text
from nrbias.labels import is_share
from nrbias.report.document import Cell, amount

POINTS = "Differences between percentages, and their standard errors, are in percentage points."


def estimate(row: Any, value: float, se: float, mark: str = "") -> Cell:
    """A value to the precision of a standard error. A level's share is a percentage."""
    places = text.decimals(se)
    if not math.isnan(most := getattr(row, "rounded_places", math.nan)):
        places = int(most)
    if is_share(row):
        return amount(value, 3 if places < 0 else min(places, 5), share=True, mark=mark)
    return amount(value, places, mark=mark)


def margin(row: Any, value: float, se: float, sign: bool = False, mark: str = "") -> Cell:
    """A standard error or other distance. For a level's share it is in percentage points."""
    places = text.decimals(se)
    if is_share(row):
        return amount(100 * value, 1 if places < 0 else max(0, min(places, 5) - 2), sign, mark=mark)
    return amount(value, places, sign, mark=mark)


def difference(row: Any, value: float, se: float, mark: str = "") -> Cell:
    return margin(row, value, se, sign=True, mark=mark)


def points(value: float) -> Cell:
    """The standard error of a rate."""
    return amount(100 * value, 1)


def yes_or_no(value: object) -> Cell:
    return Cell("" if value == "" else "yes" if value else "no")


def in_groups(names: list[str], across: int = 5) -> list[list[str]]:
    """As many columns at a time as fit across a page, in groups of about one size."""
    tables = -(-len(names) // across)
    size = -(-len(names) // tables)
    return [names[start : start + size] for start in range(0, len(names), size)]
