"""Lists and figures as they read within a sentence."""

from collections.abc import Iterable
from typing import Any

from nrbias.labels import is_share
from nrbias.report.cells import margin


def series(items: Iterable[str], most: int = 8) -> str:
    """'A', 'A and B', 'A, B and C', or the first few 'and 4 more'."""
    named = list(items)
    if len(named) > most + 1:
        named[most:] = [f"{len(named) - most:,} more"]
    if len(named) < 2:
        return "".join(named)
    if any(", " in name or " and " in name for name in named):
        return f"{'; '.join(named[:-1])}; and {named[-1]}"
    return f"{', '.join(named[:-1])} and {named[-1]}"


def distance(row: Any, value: float, se: float, sign: bool = False) -> str:
    """'1,200', or for a level's share '1.2 percentage points'."""
    return _unbroken(margin(row, value, se, sign).text) + (" percentage points" if is_share(row) else "")


def span(row: Any, lower: float, upper: float, se: float) -> str:
    """'-0.4 to +1.2 percentage points'."""
    return f"{_unbroken(margin(row, lower, se, sign=True).text)} to {distance(row, upper, se, sign=True)}"


def _unbroken(number: str) -> str:
    """A line may break after a hyphen, but not after a minus sign."""
    return number.replace("-", "\N{MINUS SIGN}")


def continued(sentence: str) -> str:
    """A sentence of ours as the second half of another."""
    return sentence[:1].lower() + sentence[1:]
