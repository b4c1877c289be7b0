"""Notes on a diagnostic's rows and on its whole table."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.notes import Note


def row_notes(flags: Mapping[str, Bools | np.bool_ | bool], count: int) -> pd.Series:
    """Build the column `note` from phrases and the rows that each applies to. No phrase may quote the data."""
    return with_flags(pd.Series([""] * count, dtype=object), flags)


def with_flags(column: pd.Series, flags: Mapping[str, Bools | np.bool_ | bool]) -> pd.Series:
    """A column `note` with further phrases."""
    notes, count = column.to_numpy(dtype=object, copy=True), len(column)
    for phrase, rows in flags.items():
        note = phrase if isinstance(phrase, Note) else Note("row", phrase)
        for row in np.flatnonzero(np.broadcast_to(rows, count)):
            notes[row] = Note("row", "{first}; {second}", first=notes[row], second=note) if notes[row] else note
    return pd.Series(notes, dtype=object)


def with_notes(table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Store notes that concern the whole table in its `attrs['notes']`, and return the table."""
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table
