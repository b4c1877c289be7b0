"""The definition of a small cell, which a report must suppress."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats


def is_few(min_cell: int, count: Any) -> Any:
    return (count > 0) & (count < min_cell)


def is_small(min_cell: int, respondents: Any, others: Any = 0) -> Any:
    """Whether a cell has under `min_cell` respondents or an unknown number, or has some others but too few."""
    return np.logical_not(respondents >= min_cell) | is_few(min_cell, others)


def row_counts(frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each row's numbers of respondents and of nonrespondents, counting unknown eligibility with those."""
    others = frame.filter(["n_nonrespondents", "n_unknown"]).to_numpy(dtype=float)
    return frame["n_respondents"].to_numpy(dtype=float), np.nansum(others, axis=1)


def among(columns: list[pd.Series], listed: pd.DataFrame) -> Bools:
    """Mark the rows whose values in `columns` equal a row of `listed`."""
    wanted = set(map(tuple, listed.to_numpy().tolist()))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.fromiter(map(wanted.__contains__, rows), dtype=bool, count=len(columns[0]))
