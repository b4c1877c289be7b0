"""Fast helpers for the short, wide tables of results, on which pandas is slow because it works column by column."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd


def with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with Python strings, which are quicker than Arrow's to select and to print a few rows at a time."""
    frame = pd.DataFrame(frame, copy=False)  # without its attrs, which each operation would copy
    is_text = np.array([dtype.kind == "O" for dtype in frame.dtypes], dtype=bool)
    texts = frame.loc[:, is_text]
    texts = pd.DataFrame(texts.to_numpy(dtype=object), frame.index, texts.columns, dtype=object)
    return pd.concat([texts, frame.loc[:, ~is_text].copy()], axis=1)


def with_first(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The table with these columns first. Programs read columns by position, so a new one goes after the others."""
    return frame[[*columns, *(name for name in frame if name not in columns)]]


def with_last(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The table with these columns last."""
    return with_first(frame, [name for name in frame if name not in columns])


def rows_of(frame: pd.DataFrame) -> list[Any]:
    """A frame's rows as objects with an attribute for each column, like `itertuples` but faster on wide tables."""
    names, rows = ["Index", *frame.columns], zip(frame.index, frame.to_numpy(dtype=object).tolist(), strict=True)
    return [SimpleNamespace(**dict(zip(names, [index, *values], strict=True))) for index, values in rows]


def as_frame(blocks: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Stack blocks of rows, each a mapping from column to values or to one value for the block."""
    return pd.DataFrame(stacked(blocks))


def stacked(blocks: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    arrays = [
        {name: np.asarray(values, dtype=object if isinstance(values, str) else None) for name, values in block.items()}
        for block in blocks
    ]
    sizes = [next(len(values) for values in block.values() if values.ndim) for block in arrays]

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.broadcast_to(block[name], size) for block, size in zip(arrays, sizes, strict=True)])

    return {name: column(name) for name in blocks[0]}
