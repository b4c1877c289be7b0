"""Parquet files, whose columns already have types."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from nrbias.io.formats.request import OWN_CLOCK, RawTable, Request, tidy_name
from nrbias.io.formats.source import check_size


def read(path: Path, request: Request, scratch: Path) -> RawTable:
    with pyarrow.parquet.ParquetFile(pa.OSFile(str(path)), page_checksum_verification=True) as file:
        stored = file.schema_arrow.names
        table = RawTable([tidy_name(name) if not name.startswith("__index_level_") else "" for name in stored])
        if request.names_only:
            return table
        chosen = request.select(table.names)
        wanted = list(dict.fromkeys(stored[at] for at in chosen.values()))
        check_size(max(_stored_size(file, set(wanted)), 8 * len(chosen) * file.metadata.num_rows))
        columns = file.read(wanted)
    for name, at in chosen.items():
        column = columns[stored[at]]
        kind = getattr(column.type, "storage_type", column.type)
        if pa.types.is_nested(kind) or "binary" in str(kind):
            request.leave_out(name, "lists, records or bytes")
        else:
            table.columns[name] = _in_native_type(name, column, request)
    return table


def _stored_size(file: pyarrow.parquet.ParquetFile, names: set[str]) -> int:
    wanted = [at for at in range(len(file.schema)) if file.schema.column(at).path in names]
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return sum(group.column(at).total_uncompressed_size for group in groups for at in wanted)


def _in_native_type(name: str, column: pa.ChunkedArray, request: Request) -> pa.ChunkedArray:
    """A column in a type that pandas holds natively and without loss."""
    kind = column.type
    if pa.types.is_decimal(kind) or pa.types.is_time(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    if pa.types.is_date(kind):
        return column.cast(pa.timestamp("us"))
    if pa.types.is_timestamp(kind) and kind.tz:
        request.decide(OWN_CLOCK, name)
        return pa.chunked_array([pa.array(column.to_pandas().dt.tz_localize(None))])
    if pa.types.is_boolean(kind) and column.null_count:
        return pc.if_else(column, "TRUE", "FALSE")
    if pa.types.is_integer(kind) and column.null_count and (pc.max(pc.abs(column)).as_py() or 0) >= 2**53:
        return column.cast(pa.string())
    return column.cast(pa.string()) if str(kind) == "string_view" else column
