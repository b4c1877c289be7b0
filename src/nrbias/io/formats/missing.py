"""The codes that the user declares missing, and the words that may or may not mean missing."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nrbias.arrays import Bools
from nrbias.errors import listing
from nrbias.io.formats.request import STATUS_NAME, Request
from nrbias.io.options import Code
from nrbias.notes import Count, Private
from nrbias.sample.codes import label
from nrbias.sample.columns import fold_name


def declared(name: str, request: Request, all_differ: bool) -> list[Code]:
    """A column's missing codes. A list for all columns does not apply to IDs, among which 99 is just another case."""
    is_id = all_differ and request.is_code(name)
    return [] if is_id and isinstance(request.options.missing, list) else request.missing(name)


def as_numbers(codes: Sequence[Code]) -> list[float]:
    """The codes that are numbers, as floats."""
    values = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce")
    return [float(value) for value in values if math.isfinite(value)]


def among_texts(texts: pa.Array, codes: Sequence[Code]) -> Bools:
    """Which texts are one of the codes, in any letter case; 9 is also '09' and '9.0'."""
    if not codes:
        return np.zeros(len(texts), dtype=bool)
    spelt = pa.array([label(code).strip().lower() for code in codes] + list(map(label, as_numbers(codes))), texts.type)
    lower = pc.utf8_lower(texts)
    bare = pc.replace_substring_regex(lower, r"^(-?)0*(\d+?)([.,]00?)?$", r"\1\2")
    return pc.or_(pc.is_in(lower, spelt), pc.is_in(bare, spelt)).to_numpy(zero_copy_only=False)


def blank(name: str, column: pd.Series, request: Request) -> pd.Series:
    """Set the missing codes of a column of numbers, dates or categories to missing."""
    codes = request.missing(name) and declared(name, request, request.is_code(name) and column.is_unique)
    if not codes or column.dtype.kind == "b":
        return column
    if column.dtype.kind in "iuf":
        stored = np.array(as_numbers(codes), dtype=np.float32 if column.dtype == np.float32 else float)
        rows = column.isin(stored)
    else:
        distinct = column.dropna().drop_duplicates()
        rows = column.isin(distinct[among_texts(pa.array(map(label, distinct), pa.string()), codes)])
    record(name, int(rows.sum()), request)
    return column.mask(rows) if rows.any() else column


def record(name: str, count: int, request: Request) -> None:
    if count:
        request.decide("{values} of {name!r} matched `missing`.", values=Count(count, "value"), name=name)


def quoted(words: Sequence[str]) -> Private:
    """Words that may mean missing, as the subject of a note."""
    return Private(listing(map(repr, words)), "A word such as NA")


def settle(columns: dict[str, pd.Series], unsettled: dict[str, list[str]], request: Request) -> None:
    """Keep words such as NA as categories, or make them missing if every case of some response status has one."""
    if request.status:
        statuses = [name for name in columns if fold_name(name) == fold_name(request.status)]
    else:
        statuses = [name for name in columns if STATUS_NAME.search(name)]
    for name, words in unsettled.items():
        if not words:
            continue
        rows, spelt = columns[name].isin(words), quoted(words)
        status = next((other for other in statuses if other != name and _fills_a_status(rows, columns[other])), None)
        if status is None:
            text = "{words} was kept as a category in {columns}. If it means missing, declare it in `missing`."
            request.decide(text, name, kind="word_kept", words=spelt)
        else:
            columns[name] = columns[name].mask(rows)
            text = "{words} stood for missing in {columns}, where cases of some {status!r} have nothing else."
            request.decide(text, name, words=spelt, status=status)


def _fills_a_status(rows: pd.Series, status: pd.Series) -> bool:
    """Whether the rows take in every case of a status, with too many cases for that to be chance."""
    groups = rows.groupby(status, observed=True).agg(["all", "size"])
    return len(groups) <= 30 and bool((groups["all"] & (groups["size"] >= 10)).any()) and not groups["all"].all()
