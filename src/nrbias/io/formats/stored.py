"""Columns as statistical packages store them: with missing codes of their own, and dates as numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nrbias.io.formats import missing, numbers, source
from nrbias.io.formats.request import Request
from nrbias.notes import Count, Private
from nrbias.sample.codes import as_decimals, label, match_key

Ranges = Sequence[tuple[Any, Any]]  # of missing codes, each from its lowest to its highest
DAY = 86_400.0
_LAST = np.datetime64("9999-12-31T23:59:59")
_OWN_CODES = "The file's own missing codes were read as missing in {columns}."


@dataclass(frozen=True)
class TimeScale:
    """How a package counts time: in units of some `seconds` since an `origin`. Times of day have no origin."""

    origin: str | None
    seconds: float
    earliest: str = "0001-01-01"


_SPSS_SCALES = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": TimeScale("1582-10-14", 1, earliest="1583-01-01"),
    r"D?TIME[\d.]*": TimeScale(None, 1),
}
_SAS_SCALES = {
    r"(DATETIME|DATEAMPM|MDYAMPM|NLDATM|DTDATE|(E|B|IS)8601D[TNZ])[\d.]*": TimeScale("1960-01-01", 1),
    r"(DATE|NLDATE|(WEEK|WORD)DAT[EX]|MONYY|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA)[\d.]*": TimeScale(
        "1960-01-01", DAY
    ),
    r"(TIME|TIMEAMPM|HHMM|TOD|(E|B|IS)8601TM)[\d.]*": TimeScale(None, 1),
}
_SCALES = {
    source.STATA: {
        r"%-?tcHH:MM(:SS)?": TimeScale(None, 0.001),
        r"%-?tc.*": TimeScale("1960-01-01", 0.001),
        r"%-?t?d.*": TimeScale("1960-01-01", DAY),
    },
    source.SPSS: _SPSS_SCALES,
    source.PORTABLE: _SPSS_SCALES,
    source.SAS: _SAS_SCALES,
    source.XPORT: _SAS_SCALES,
}


def time_scale_of(kind: str, form: str) -> TimeScale | None:
    """How a column counts time, if its display format is that of a date or a time."""
    return next((scale for shape, scale in _SCALES[kind].items() if re.fullmatch(shape, form, re.IGNORECASE)), None)


def code(value: Any, is_text: bool) -> Any:
    """A code as it appears in the frame: 1.0 as 1, and the special missing value a as '.a'."""
    if isinstance(value, str):
        return value.strip() if is_text else f".{value}"
    return int(value) if float(value).is_integer() else value


def column(
    name: str, raw: pd.Series, is_text: bool, ranges: Ranges, labels: dict[Any, str], request: Request, bits: int = 64
) -> Any:
    """A column with the file's missing codes made missing, except in columns of codes and for valid skips.

    `bits` is 32 for numbers that are stored in single precision.
    """
    values, special, declared = _split(raw, is_text, ranges)
    if bits == 32:
        values = values.astype(np.float32)
    if declared.any():
        kept, skips = declared & request.is_code(name), request.skips(name)
        if skips is not None:
            keys = set(map(match_key, skips))
            keys |= {match_key(value) for value, text in labels.items() if match_key(text) in keys}
            skipped = [value for value in raw[declared].unique() if match_key(code(value, is_text)) in keys]
            kept = declared & raw.isin(skipped).to_numpy()
        if (declared & ~kept).any():
            request.decide(_OWN_CODES, name)
            values, special = values.mask(declared & ~kept), special & kept
        if kept.any() and skips is None:
            request.decide("The file's own missing codes were kept as codes in {columns}.", name)
            request.kept_codes[name] = [label(code(value, is_text)) for value in raw[kept].unique()]
        if special.any():
            values = as_decimals(values)
            texts = values.map(label, na_action="ignore").astype(object).mask(special, "." + raw[special].astype(str))
            order = [*map(label, np.sort(values.dropna().unique())), *sorted(texts[special].unique())]
            return pd.Series(pd.Categorical(texts, order)) if skips is None else texts
    if is_text:
        return pa.chunked_array([pa.array(values.astype(object), pa.large_string(), from_pandas=True)])
    return pd.Series(numbers.whole_if_possible(values.to_numpy())) if values.dtype.kind == "f" else values


def dates(name: str, raw: pd.Series, ranges: Ranges, scale: TimeScale, request: Request) -> Any:
    """Numbers as datetime64, or times of day as text. Missing codes go first, since each would read as a date."""
    values, _, declared = _split(raw, False, ranges)
    if declared.any():
        request.decide(_OWN_CODES, name)
    values = values.astype(float).mask(declared)
    if isinstance(request.options.missing, dict):  # in a list for all columns, -9 may be a day of 1959
        values = missing.blank(name, values, request)
    seconds = values.to_numpy() * scale.seconds
    if scale.origin is None:
        return pa.chunked_array([pa.array(map(_time_of_day, seconds), pa.large_string())])
    origin = np.datetime64(scale.origin, "us")
    low, high = ((end - origin) / np.timedelta64(1, "s") for end in (np.datetime64(scale.earliest), _LAST))
    valid = (low <= seconds) & (seconds <= high)
    if (impossible := ~valid & ~np.isnan(seconds)).any():
        request.decide(
            "{values} of {name!r} could not be a date{where}. Any such value was read as missing.",
            values=Count(int(impossible.sum()), "value"),
            name=name,
            where=Private(f" (the first in row {int(impossible.argmax()) + 1:,})"),
        )
    fraction, whole = np.modf(np.where(valid, seconds, 0))
    ticks = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return pd.Series(np.where(valid, origin + ticks.astype("timedelta64[us]"), np.datetime64("NaT")))


def _split(raw: pd.Series, is_text: bool, ranges: Ranges) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    """A column's values, its rows with a special missing value such as .a, and those with any missing code."""
    values, special = raw, np.zeros(len(raw), dtype=bool)
    if not is_text and raw.dtype.kind == "O":
        special = np.array([isinstance(value, str) for value in raw.tolist()], dtype=bool)
        values = raw.astype(object).mask(special).astype(float)
    declared = special.copy()
    for low, high in ranges:
        declared |= (values == low if is_text else values.between(low, high)).to_numpy()
    return values, special, declared


def _time_of_day(seconds: float) -> str | None:
    if not np.isfinite(seconds):
        return None
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{'-' if seconds < 0 else ''}{hours:02}:{minutes:02}:{rest:09.6f}".removesuffix(".000000")
