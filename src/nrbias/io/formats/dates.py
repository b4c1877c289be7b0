"""Dates in their usual spellings. The order of day and month is taken from the column, never assumed."""

import re
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from nrbias.errors import NrbiasError
from nrbias.io.formats.request import OWN_CLOCK, Parsed

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = (
    r"(?:(?:T|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SHAPES = [
    re.compile(_WEEKDAY + shape + _TIME, re.IGNORECASE)
    for shape in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)(?P=mark) ?" + _YEAR,
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*" + _YEAR,
        r"(?P<month>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+" + _YEAR,
    )
]
Parts = dict[str, str]


def by_format(texts: pa.Array, form: str) -> Parsed | None:
    """Read texts with a strptime format. Returns None if none of the first few fits it."""

    def read(text: str) -> datetime | None:
        try:
            moment = datetime.strptime(text, form)
        except (ValueError, re.error) as error:
            if isinstance(error, re.error) or "bad directive" in str(error) or "stray %" in str(error):
                raise NrbiasError(f"`date_format` {form!r} is not a format. Write one like '%d/%m/%Y'.") from None
            return None
        return moment.replace(tzinfo=None)

    if not any(map(read, texts[:20].to_pylist())):
        return None
    return Parsed(np.array([read(text) for text in texts.to_pylist()], dtype="datetime64[us]"))


def parse(texts: pa.Array, short_years: bool) -> Parsed | None:
    """Read distinct, trimmed texts, or None if the first ones are not mostly dates."""
    first = [_parts(text, short_years) for text in texts[:20].to_pylist()]
    if 2 * sum(parts is not None for parts in first) < len(first):
        return None
    try:
        return Parsed(texts.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        spelt = texts.to_pylist()
    split = [_parts(text, short_years) for text in spelt]
    day_first, decisions, doubt = _order(spelt, split)
    if any(parts and len(parts["year"]) == 2 for parts in split):
        decisions.append("Two-digit years in {columns} were read as 1969 to 2068.")
    if any(parts and parts["zone"] for parts in split):
        decisions.append(OWN_CLOCK)
    moments = [parts and _moment(parts, day_first) for parts in split]
    return Parsed(np.array(moments, dtype="datetime64[us]"), decisions, doubt)


def _parts(text: str, short_years: bool) -> Parts | None:
    matched = next((match for shape in _SHAPES if (match := shape.fullmatch(text))), None)
    if matched is None:
        return None
    parts = matched.groupdict("")
    if len(parts["year"]) == 2 and (not short_years or (parts.get("mark") == "." and len(text) < 8)):
        return None  # more likely a code such as 1.2.10
    if (month := parts.get("month", "")).isalpha():
        number = next((at for at, name in enumerate(_MONTHS, 1) if name.startswith(month.lower())), None)
        return parts | {"month": str(number)} if number else None
    return parts


def _order(texts: list[str], split: list[Parts | None]) -> tuple[bool, list[str], str | None]:
    """Whether the day comes first in dates such as 01/02/2024, then the decisions and the doubt for `Parsed`."""
    pairs = {
        text: (int(parts["first"]), int(parts["next"]))
        for text, parts in zip(texts, split, strict=True)
        if parts and "first" in parts
    }
    day_example = next((text for text, (first, second) in pairs.items() if second <= 12 < first), None)
    month_example = next((text for text, (first, second) in pairs.items() if first <= 12 < second), None)
    ambiguous = next((text for text, (first, second) in pairs.items() if first != second), None)
    dotted = all("/" not in text and "-" not in text[:6] for text in pairs)  # nobody writes month.day.year
    day_first = day_example is not None or (dotted and month_example is None)
    if day_example and month_example:
        doubt = f"has dates with the day first ({day_example!r}) and the month first ({month_example!r})."
        return day_first, [], f"{doubt} Write them one way."
    if ambiguous and not (day_example or month_example or dotted):
        doubt = (
            f"has dates such as {ambiguous!r}, in which the day or the month could come first. Set `date_format`, "
            "for example to '%d/%m/%Y' or '%m/%d/%Y'."
        )
        return day_first, [], doubt
    decision = f"Dates in {{columns}} were read with the {'day' if day_first else 'month'} first."
    return day_first, [decision] if ambiguous else [], None


def _moment(parts: Parts, day_first: bool) -> datetime | None:
    if "first" in parts:
        day, month = (parts["first"], parts["next"]) if day_first else (parts["next"], parts["first"])
    else:
        day, month = parts["day"], parts["month"]
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if half := parts["half"]:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    shift = timedelta(seconds=float((parts["second"] or "0").replace(",", ".")))
    try:
        return datetime(year, int(month), int(day), hour, int(parts["minute"] or 0)) + shift
    except (ValueError, OverflowError):
        return None
