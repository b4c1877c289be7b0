"""Matching the rows of two tables by their keys, for a join and for a stage's own table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Ints
from nrbias.sample.codes import cross
from nrbias.sample.columns import Columns, Names, as_list

Keys = Names | Mapping[str, str]


def key_pairs(keys: Keys | None) -> dict[str, str]:
    """The keys as {column of the cases: column of the other table}. A bare name is a column of both tables."""
    return dict(keys) if isinstance(keys, Mapping) else {name: name for name in as_list(keys)}


@dataclass(frozen=True)
class MatchedKeys:
    """The keys of both tables as integers. A case and a row of the other table match if theirs are equal."""

    of_cases: Ints
    of_rows: Ints
    respelt: Bools  # the rows that match in another spelling, such as other letter case


def match_keys(cases: Columns, other: Columns, pairs: Mapping[str, str], role: str, one_spelling: bool) -> MatchedKeys:
    """Match two tables' keys, which may be numbers in one and text in the other. A missing key matches nothing.

    With `one_spelling`, 'ab1' does not match the case 'AB1' if the other table has 'AB1' too.
    """
    crossed, respelt = [], np.zeros(len(other.frame), dtype=bool)
    for name, column in pairs.items():
        codes, values = cases.key(name, role), other.frame[other.find_key(column, role)]
        matched = cases.match(name, values)
        matched[values.isna().to_numpy()] = -1
        if values.dtype.kind == cases.frame[cases.find(name)].dtype.kind == "O" and (matched >= 0).any():
            at, differs = np.flatnonzero(matched >= 0), np.zeros(len(values), dtype=bool)
            differs[at] = pd.Index(codes.values).astype(str)[matched[at]] != pd.Index(values.iloc[at]).astype(str)
            if one_spelling and differs.any():
                matched[differs & np.isin(matched, matched[~differs])] = -1
            respelt |= differs
        crossed.append(np.concatenate([codes.codes, matched]) + 1)
    of_cases, of_rows = np.split(cross(crossed)[0], [len(cases.frame)])
    return MatchedKeys(of_cases, of_rows, respelt)


def locate(wanted: Ints, among: Ints) -> tuple[Ints, Ints]:
    """For each wanted key, return a position in `among` that has it, and the number of positions that do."""
    count = max(wanted.max(initial=0), among.max(initial=0)) + 1
    position = np.zeros(count, dtype=np.intp)
    position[among] = np.arange(len(among))
    return position[wanted], np.bincount(among, minlength=count)[wanted]


def take_rows(column: pd.Series, rows: Ints) -> pd.Series:
    """A column's values at some rows, missing where the row is −1. Booleans and long integers keep their values."""
    if (rows < 0).any() and isinstance(column.dtype, np.dtype):
        if column.dtype.kind == "b":
            column = column.astype("boolean")
        elif column.dtype.kind in "iu" and column.abs().max() >= 2**53:
            column = column.convert_dtypes()
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    return pd.Series(pd.api.extensions.take(values, rows, allow_fill=True))
