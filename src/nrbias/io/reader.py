"""The one reader of data files, for samples, totals and benchmarks."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nrbias.io.options import ReadOptions
from nrbias.sample.columns import find_column


@dataclass(frozen=True, eq=False)
class DataFile:
    """A file's table, its labels, and what the reader decided."""

    frame: pd.DataFrame
    labels: dict[str, str]
    value_labels: dict[str, dict[Any, str]]
    decisions: list[str]
    sha256: str
    path: Path


def read_table(
    path: str | Path,
    columns: Iterable[str] | None = None,
    options: ReadOptions | None = None,
    *,
    patterns: Iterable[str] = (),
    codes: Iterable[str] = (),
    numeric: Iterable[str] = (),
) -> DataFile:
    """Read a clean CSV, Parquet or Stata file."""
    path = Path(path)
    if path.suffix == ".dta":
        frame = pd.read_stata(path, convert_categoricals=False)
    else:
        frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, float_precision="round_trip")
    if columns is not None:
        names = {name: find_column(name, frame.columns) for name in columns}
        names |= {name: name for pattern in patterns for name in frame.columns if re.search(pattern, name)}
        frame = pd.DataFrame({asked: frame[name] for asked, name in names.items()})
    return DataFile(frame, {}, {}, [], hashlib.sha256(path.read_bytes()).hexdigest(), path)


def column_names(path: str | Path, options: ReadOptions | None = None) -> list[str]:
    """A file's column names."""
    return list(read_table(path, options=options).frame.columns)


def read_text(path: str | Path) -> str:
    """A text file's contents."""
    return Path(path).read_text(encoding="utf-8-sig")
