"""Tables and other values as strict JSON: a missing number is null, and an infinite one the text 'inf' or '-inf'."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pydantic_core

from nrbias.arrays import Floats
from nrbias.notes import Note


def plain(value: Any) -> Any:
    """Convert a value to the dictionaries, lists, text and finite numbers that JSON can hold."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or value is pd.NA:
        return None
    if isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame) and "variable" in value:  # benchmarks; any other table may hold cases
        return plain(value.to_dict("records"))
    if hasattr(value, "columns"):
        return "a table"
    return "a sample" if hasattr(value, "frame") else str(value)


def to_json(value: Any, depth: int = 0) -> str:
    """Return JSON text with each key on its own line and each list on one line. A table is stored by column."""
    if isinstance(value, pd.DataFrame):
        value = _table_by_column(value)
    if isinstance(value, np.ndarray):
        return _numbers_json(value)
    if not (isinstance(value, Mapping) and value):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    indent = " " * depth
    lines = (f"{indent} {to_json(key)}: {to_json(item, depth + 1)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _table_by_column(frame: pd.DataFrame) -> dict[str, Any]:
    kinds: dict[str, str] = {}
    values: dict[str, Any] = {}
    notes: dict[str, Note] = {}
    for name, column in frame.items():
        kinds[name] = "number" if column.dtype.kind == "f" else "other"
        values[name] = column.to_numpy(dtype=float, na_value=np.nan) if kinds[name] == "number" else _to_list(column)
        if column.dtype == object:
            notes |= {str(item): item for item in values[name] if isinstance(item, Note)}
    parts = {text: plain(note.to_data()) for text, note in notes.items()}
    return {"columns": kinds, "values": values} | ({"notes": parts} if parts else {})


def _to_list(column: pd.Series) -> list[Any]:
    values = column.tolist()
    return values if set(map(type, values)) <= {str, int, bool, Note} else list(map(plain, values))


def _numbers_json(values: Floats) -> str:
    """Return a JSON array at full precision. pydantic writes it several times faster than the standard library."""
    listed = values.tolist()
    for at in np.flatnonzero(np.isinf(values)).tolist():
        listed[at] = str(listed[at])
    return pydantic_core.to_json(listed).decode().replace("NaN", "null")  # 2.6 ignores inf_nan_mode here


def to_frame(stored: Mapping[str, Any]) -> pd.DataFrame:
    notes = {text: to_note(data, text) for text, data in stored.get("notes", {}).items()}
    columns: dict[str, Any] = {}
    for name, kind in stored["columns"].items():
        values = stored["values"][name]
        if kind == "number":
            columns[name] = np.array(values, dtype=float)  # which reads None and 'inf' too
        elif notes and not notes.keys().isdisjoint(item for item in values if isinstance(item, str)):
            columns[name] = pd.Series([notes.get(item, item) for item in values], dtype=object)
        else:
            columns[name] = pd.Series(values, dtype=None if values else object)
    return pd.DataFrame(columns)


def to_note(data: Mapping[str, Any] | None, text: str) -> str:
    """Rebuild a stored `Note`. If that fails, return its plain text, which a suppressed report withholds."""
    try:
        return text if data is None else Note.from_data(data)
    except (KeyError, TypeError, ValueError):
        return text
