"""The notes on the rows of a table of tests, and how they are written into its column `note`."""

import numpy as np

from nrbias.arrays import Bools

RowNotes = dict[str, Bools | np.bool_ | bool]  # each phrase with the rows that it applies to, or True for all


def note_column(notes: RowNotes, n_rows: int) -> np.ndarray:
    """Build the column `note`, by joining the phrases that apply to each row.

    >>> note_column({"fewer than 30 respondents": np.array([True, False]), "refitted without age": True}, 2).tolist()
    ['fewer than 30 respondents; refitted without age', 'refitted without age']
    """
    cells = np.full(n_rows, "", dtype=object)
    for phrase, applies in notes.items():
        if np.any(applies):
            rows = np.broadcast_to(applies, n_rows)
            cells[rows] = [with_phrase(cell, phrase) for cell in cells[rows]]
    return cells


def with_phrase(cell: str, phrase: str) -> str:
    return f"{cell}; {phrase}" if cell else str(phrase)


def phrases(cell: str) -> list[str]:
    """Split a cell of `note` into its phrases. This is only for printing, where each phrase is one footnote."""
    return cell.split("; ") if cell else []


def shares_known(respondents: float | None, nonrespondents: float | None) -> str:
    """Word the shares with a value, as '100% of respondents and 2% of nonrespondents'. An empty group is omitted."""
    sides = {"respondents": respondents, "nonrespondents": nonrespondents}
    return " and ".join(
        f"{_percentage(share)} of {side}" for side, share in sides.items() if share is not None and not np.isnan(share)
    )


def _percentage(share: float) -> str:
    """A share as a percentage, which reads 0% or 100% only if the share is exactly that."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.1%}"
