"""results.json: everything that a run computed, apart from the weights."""

import json
import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd

from nrbias import __version__
from nrbias.errors import NrbiasError

FORMAT_VERSION = 1
_INFINITE = {"inf": math.inf, "-inf": -math.inf}


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "formulaic")}
    return {"nrbias": __version__, "python": python_version(), **libraries}


def dumps(content: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    """Strict JSON: a missing number is null, and an infinite one the text 'inf' or '-inf'."""
    stored = {
        name: {
            "columns": {column: "number" if dtype.kind == "f" else "other" for column, dtype in frame.dtypes.items()},
            "rows": frame.to_dict("records"),
        }
        for name, frame in tables.items()
    }
    document = {"format_version": FORMAT_VERSION, **content, "tables": stored}
    return json.dumps(_plain(document), ensure_ascii=False, allow_nan=False, indent=1) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    return value if value is None or isinstance(value, str | int) else str(value)


def read_results(path: str | Path) -> dict[str, Any]:
    """Open a results.json of this or any earlier release. `tables` holds a DataFrame for each table."""
    try:
        document = json.loads(Path(path).read_text(encoding="utf-8-sig"))
        if document["format_version"] != FORMAT_VERSION:
            raise NrbiasError(
                f"{path} is of format version {document['format_version']}, and this nrbias reads version "
                f"{FORMAT_VERSION}. Upgrade nrbias."
            )
        return document | {"tables": {name: _frame(table) for name, table in document["tables"].items()}}
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError) as error:
        raise NrbiasError(f"{path} is not a whole results.json from nrbias. Run the analysis again.") from error


def _frame(table: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(table["rows"], columns=list(table["columns"]))
    for column, kind in table["columns"].items():
        if kind == "number":
            frame[column] = np.array([_INFINITE.get(row[column], row[column]) for row in table["rows"]], dtype=float)
    return frame
