"""CSV files at full precision, with no text that a spreadsheet would run."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nrbias.cores import on_two_cores
from nrbias.io.failures import writing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SMALL, _CHUNK = 20_000, 500_000  # cells: the size from which Arrow formats a table, and the size of its chunks


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """UTF-8 CSV at full precision, without the index. A large table is formatted by Arrow, to the same text."""
    columns = [_inert_column(frame.iloc[:, at]) for at in range(frame.shape[1])]
    safe = pd.DataFrame(dict(enumerate(column.array for column in columns)), copy=False)
    safe.columns = pd.Index([inert(name) for name in frame.columns], dtype=object)
    is_quick = frame.size > _SMALL and len(columns) > 1 and all(map(_arrow_can_format, columns))
    with writing(path), path.open("wb") as file:
        (safe.iloc[:0] if is_quick else safe).to_csv(file, index=False, lineterminator="\n")
        if is_quick:
            step = max(1, _CHUNK // len(columns))
            chunks = (safe.iloc[start : start + step] for start in range(0, len(frame), step))
            file.writelines(on_two_cores(_lines, chunks, frame.size))


def _inert_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufM":
        return column
    if pd.api.types.infer_dtype(column) == "string" and not column.str.match(r"[^!-~]|[=+\-@]", na=False).any():
        return column
    return pd.Series([inert(value) for value in column], dtype=object)


def _arrow_can_format(column: pd.Series) -> bool:
    return column.dtype == np.float64 or column.dtype.kind in "iu" or pd.api.types.infer_dtype(column) == "string"


def _lines(frame: pd.DataFrame) -> Any:
    """The rows as one buffer of CSV text."""
    fields = [_fields(frame.iloc[:, at]).fill_null("") for at in range(frame.shape[1])]
    lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*fields, ","), "", "\n")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def _fields(column: pd.Series) -> Any:
    """Each value as pandas writes it."""
    array = pa.array(column, from_pandas=True)
    fields = (array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array).cast(pa.string())
    if column.dtype.kind in "iu":
        return fields
    if column.dtype.kind != "f":
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(fields, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(fields, '[",\r\n]'), quoted, fields)
    # Arrow and Python give the same shortest digits, but differ in the '.0' and in where exponents begin.
    values = column.to_numpy()
    size = np.abs(values)
    fields = pc.binary_join_element_wise(fields, pa.array(["", ".0"]).take((values == np.floor(values)) * 1), "")
    extreme = (size >= 1e9) | ((size < 1e-4) & (size > 0))
    if extreme.any():
        fields = pc.replace_with_mask(fields, extreme, pa.array(map(repr, values[extreme].tolist()), pa.string()))
    return fields
