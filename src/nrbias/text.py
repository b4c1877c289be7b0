"""Numbers and tables as plain text."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SPELLED = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_HALF_UP = 1 + 2e-15  # so that 68.35 prints as 68.4, as in a spreadsheet, whichever side of it the float lies


def printable(text: object) -> str:
    """Text from the data without control characters, which a terminal would obey and XML cannot hold."""
    return _CONTROL.sub(" ", str(text))


def decimals(se: float) -> int:
    """The decimal places that show a standard error to two digits."""
    return max(0, 1 - math.floor(math.log10(se))) if se > 0 and math.isfinite(se) else -1


def number(value: float, places: int = -1, sign: bool = False) -> str:
    """Format a number to some decimal places, or by default to four significant digits. NaN is blank."""
    if math.isnan(value):
        return ""
    if value == 0:
        return "0"
    if places < 0:
        places = 0 if math.isinf(value) else max(0, 3 - math.floor(math.log10(abs(value))))
    return f"{value * _HALF_UP:{'+' if sign else ''}z,.{min(places, 10)}f}"


def p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(value: float, places: int = 1) -> str:
    return "" if math.isnan(value) else f"{value * _HALF_UP:z.{places}%}"


def spelled(count: int, noun: str = "") -> str:
    """A count as prose writes it: 'none', 'three' or '12', and with a noun 'one stage' or 'two stages'."""
    words = _SPELLED[count] if count < len(_SPELLED) else f"{count:,}"
    return f"{words} {noun}{'' if count == 1 else 's'}" if noun else words


def series(items: Iterable[str], most: int = 8) -> str:
    """Join names as prose does: 'A', 'A and B', 'A, B and C', or the first few 'and 4 more'."""
    named = list(items)
    if len(named) > most + 1:
        named[most:] = [f"{len(named) - most:,} more"]
    if len(named) < 2:
        return "".join(named)
    if any(", " in name or " and " in name for name in named):
        return f"{'; '.join(named[:-1])}; and {named[-1]}"
    return f"{', '.join(named[:-1])} and {named[-1]}"


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """An indented table, aligned to the right except for the columns in `left`."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        aligned = [cell.ljust(widths[at]) if at in left else cell.rjust(widths[at]) for at, cell in enumerate(row)]
        lines.append(("  " + "  ".join(aligned)).rstrip())
    return lines


def wrap(text: str, first: str = "", width: int = 100) -> list[str]:
    """Break a paragraph into lines. The first starts with the prefix `first`, and the others are indented to match."""
    return textwrap.wrap(printable(text), width, initial_indent=first, subsequent_indent=" " * len(first))
