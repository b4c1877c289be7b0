"""The notes on the rows of a table of tests. Only this module knows how they are written into the column `note`."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.bias.decision.terms import Reason

_SEPARATOR = "; "
_MISSING_VALUES = Reason.MISSING_VALUES.meaning.row_note


class RowNotes:
    """Phrases, each with the rows that it applies to. They become text when the table is made.

    >>> notes = RowNotes(3)
    >>> notes.add(np.array([True, True, False]), "fewer than 30 respondents")
    >>> notes.add(np.array([False, True, False]), "refitted without age")
    >>> notes.column().tolist()
    ['fewer than 30 respondents', 'fewer than 30 respondents; refitted without age', '']
    """

    def __init__(self, n_rows: int, entries: Iterable[tuple[np.ndarray, str | np.ndarray]] = ()) -> None:
        self.n_rows, self._entries = n_rows, list(entries)

    def add(self, rows: Bools | np.bool_ | bool, phrase: str | np.ndarray) -> None:
        """Note some rows, or with `True` all of them. `phrase` is one for all, or an array with one for each."""
        if np.any(rows):
            self._entries.append((np.flatnonzero(np.broadcast_to(rows, self.n_rows)), phrase))

    def copy(self) -> Self:
        return type(self)(self.n_rows, self._entries)

    def column(self) -> np.ndarray:
        """Each row's phrases as one string, in the order in which they were added."""
        cells = np.full(self.n_rows, "", dtype=object)
        for rows, phrase in self._entries:
            cells[rows[cells[rows] != ""]] += _SEPARATOR
            cells[rows] += str(phrase) if isinstance(phrase, str) else phrase
        return cells


def phrases(cell: str) -> list[str]:
    """The phrases in a cell of the column `note`."""
    return [phrase for phrase in cell.split(_SEPARATOR) if phrase]


def with_phrase(cell: str, phrase: str) -> str:
    return _SEPARATOR.join([*phrases(cell), phrase])


def on_missing_values(known_respondents: Floats, known_nonrespondents: Floats) -> np.ndarray:
    """Each row's note on the shares with a value. The levels of a variable have the same note, which is worded once."""
    pairs = np.nan_to_num(np.column_stack([known_respondents, known_nonrespondents]), nan=-1)
    distinct, index = np.unique(pairs, axis=0, return_inverse=True)
    shares = (shares_known(*pair) for pair in np.where(distinct < 0, np.nan, distinct).tolist())
    return np.array([f"known for {share}, so {_MISSING_VALUES}" for share in shares], dtype=object)[index.ravel()]


def shares_known(respondents: float | None, nonrespondents: float | None) -> str:
    """'100% of respondents and 2% of nonrespondents'. A side with nobody on it is left out."""
    sides = {"respondents": respondents, "nonrespondents": nonrespondents}
    return " and ".join(
        f"{_percentage(share)} of {side}" for side, share in sides.items() if share is not None and not np.isnan(share)
    )


def _percentage(share: float) -> str:
    """It reads 0% or 100% only if the share is exactly that."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.1%}"
