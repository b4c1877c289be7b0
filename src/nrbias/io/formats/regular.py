"""A text file whose every line is a full row, read by Arrow a piece at a time so that nothing is held twice."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nrbias.cores import on_two_cores
from nrbias.io.formats.encoding import scan, tail
from nrbias.progress import progress

_PIECE = 2**23
_COLUMN_BYTES = 2**12  # a piece has this many bytes for each column, so that a wide file's arrays are not tiny


def read(
    path: Path, delimiter: str, names: list[str], skip: int, wanted: list[int], decimals: set[int]
) -> dict[int, Any] | None:
    """The columns under the first `skip` lines: `decimals` as floats, others as text. None if the file is irregular."""
    end = tail(path)
    rows = scan(path).line_feeds + 1 - end.count(b"\n", len(end.rstrip(b"\r\n"))) - skip
    if not wanted or rows < 1:
        return None
    types = {str(at): pa.float64() if at in decimals else pa.string() for at in wanted}
    size = max(_PIECE, _COLUMN_BYTES * len(names))
    block_size = max(_PIECE // 8, _COLUMN_BYTES * len(names) // 2)  # one that fits the cache is parsed faster
    options = (
        pyarrow.csv.ReadOptions(
            column_names=[str(at) for at in range(len(names))], block_size=block_size, use_threads=False
        ),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=["", "NA"], check_utf8=False
        ),
    )
    floats = {at: np.empty(rows) for at in decimals}
    texts: dict[int, list[pa.Array]] = {at: [] for at in wanted if at not in decimals}
    done = 0

    def parse(piece: memoryview) -> pa.Table:
        return pyarrow.csv.read_csv(pa.BufferReader(piece), *options)

    try:
        with progress(f"Reading {path.name}", rows) as advance:
            for table in on_two_cores(parse, _pieces(path, skip, size), rows * len(names)):
                columns = dict(zip(wanted, table.columns, strict=True))
                if done + len(table) > rows or _has_odd_rows(columns, names):
                    return None
                for at, values in floats.items():
                    part = values[done : done + len(table)]
                    np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in columns[at].chunks], out=part)
                    if np.count_nonzero(np.isfinite(part)) + columns[at].null_count < len(part):
                        raise pa.ArrowInvalid("A number is not finite.")
                for at, chunks in texts.items():
                    chunks += columns[at].chunks
                done += len(table)
                advance(len(table))
    except pa.ArrowInvalid:  # a column that began as plain decimals may hold something else further down
        floats.clear()
        texts.clear()
        return read(path, delimiter, names, skip, wanted, set()) if decimals else None
    if done != rows:  # an empty line, or a value of several lines
        return None
    numeric = {at: pd.Series(values, copy=False) for at, values in floats.items()}
    return numeric | {at: pa.chunked_array(chunks, pa.string()) for at, chunks in texts.items()}


def _pieces(path: Path, skip: int, size: int) -> Iterator[memoryview]:
    """Whole lines, about `size` bytes at a time. Only the last piece lacks a line end."""
    with path.open("rb") as file:
        for _ in range(skip):
            file.readline()
        while piece := file.read(size):
            cut = piece.rfind(b"\n") + 1
            if cut == 0:
                piece += file.readline()
                cut = len(piece)
            file.seek(cut - len(piece), 1)
            yield memoryview(piece)[:cut]


def _has_odd_rows(columns: dict[int, pa.ChunkedArray], names: list[str]) -> bool:
    """Whether some row is, in all these columns, blank or the column's own name."""
    odd = None
    for at, column in columns.items():
        if pa.types.is_string(column.type):
            is_odd = pc.is_in(pc.utf8_trim(column, " \t\xa0\ufeff"), pa.array(["", names[at]]))
        else:
            is_odd = column.is_null()
        odd = is_odd if odd is None else pc.and_(odd, is_odd)
        if not pc.any(odd).as_py():
            return False
    return True
