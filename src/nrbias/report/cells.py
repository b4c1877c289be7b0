"""The formats of a table's columns. Each prints one value of a row, given the standard error that sets its digits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nrbias import text
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import statistic_of
from nrbias.labels import is_share
from nrbias.report import document
from nrbias.report.document import POINTS, Cell, amount
from nrbias.report.suppression.quantiles import ROUNDED

Format = Callable[[Any, Any, float], Cell]


def is_percentage(row: Any) -> bool:
    """Whether a row is a level's share, or the mean of a number whose values are all 0 or 1."""
    return is_share(row) or (getattr(row, "is_indicator", False) and statistic_of(row).gives_shares)


def estimate(row: Any, value: float, se: float) -> Cell:
    """Format an estimate to the precision of its standard error. A share is printed as a percentage."""
    if statistic_of(row).is_difference:
        return margin(row, value, se)
    if not math.isnan(places := getattr(row, "rounded_places", math.nan)):
        return replace(amount(value, int(places)), note=ROUNDED)
    return document.share(value, _places_of_points(se)) if is_percentage(row) else amount(value, text.decimals(se))


def margin(row: Any, value: float, se: float, sign: bool = False) -> Cell:
    """Format a standard error or other distance. For a share it is in percentage points."""
    if is_percentage(row):
        return replace(amount(100 * value, _places_of_points(se), sign), note=POINTS)
    return amount(value, text.decimals(se), sign)


def _places_of_points(se: float) -> int:
    """Percentages have one decimal, unless their standard error is under a fifth of a point or over ten points."""
    if not se > 0:
        return 1
    return min(text.decimals(100 * se), 1 if se >= 0.002 else 3)


def difference(row: Any, value: float, se: float) -> Cell:
    return margin(row, value, se, sign=True)


def of_value(printed: Callable[[Any], Cell]) -> Format:
    """Make a `Format` from a function of the value alone."""
    return lambda _row, value, _se: printed(value)


def decimals(places: int, sign: bool = False) -> Format:
    return of_value(lambda value: amount(value, places, sign))


count = decimals(0)
percent = of_value(document.share)
fine_percent = of_value(lambda value: document.share(value, 2))
points = of_value(lambda se: replace(amount(100 * se, 1), note=POINTS))
p_value = of_value(document.p_value)
words = of_value(Cell)
yes_or_no = of_value(lambda value: Cell("" if value == "" else "yes" if value else "no"))
pass_or_fail = of_value(lambda passed: Cell("pass" if passed else "fail", strong=not passed))
verdict = of_value(lambda value: Cell(value, strong=value == Verdict.BIAS_REMAINS))
