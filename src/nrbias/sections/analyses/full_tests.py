"""What the sections with bias tests share: the table of tests in full, and the cases that a test rests on."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.row_notes import phrases
from nrbias.bias.decision.terms import Verdict
from nrbias.notes import Note
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import Cell, Table, p_value, share
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import MOST_ROWS, View, largest

STUB = ("Variable", "Category")
RESTS_ON = RestsOn(
    keys=("item",),
    public=("verdict",),
    sums=("estimate_sample", "estimate_adjusted", "bias"),
    means={"estimate_sample": "weight_sample", "estimate_adjusted": "weight_adjusted"},
)


class Footnotes:
    """The notes on a table's rows, numbered as they are met."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def marks(self, note: str) -> str:
        """' [1] [3]', for a row's notes."""
        numbers = [self._numbers.setdefault(phrase, len(self._numbers) + 1) for phrase in phrases(note)]
        return "".join(f" [{number}]" for number in sorted(numbers))

    def listed(self) -> list[str]:
        return [f"[{number}] {note[0].upper()}{note[1:].rstrip('.')}." for note, number in self._numbers.items()]


def has_own_sample(lines: pd.DataFrame, tests: dict[Any, Any]) -> bool:
    """Whether a set's `tests` are against another full sample than the base weights' `lines` are."""
    own = pd.Series(
        [math.nan if test.hidden else test.estimate_sample for test in tests.values()], lines.index, dtype=float
    )
    return bool(((own - lines["estimate_sample"]).abs() > 1e-9 * own.abs()).any())


def in_full(
    view: View,
    frame: pd.DataFrame,
    caption: str,
    sheet: str,
    sides: Sequence[str] = ("Full sample", "Weighted"),
    as_configured: bool = True,
    most: int = MOST_ROWS,
) -> Table:
    """Bias tests with their notes as numbered footnotes. Of too many, those where the most bias remains."""
    footnotes = Footnotes()

    def cells(row: Any) -> list[Cell]:
        note = view.word(row.note) if isinstance(row.note, Note) else row.note  # it rests on the row's own cases
        marks = footnotes.marks(note or "")
        precision = row.se or row.se_sample
        return [
            estimate(row, row.estimate_sample, precision),
            estimate(row, row.estimate_adjusted, precision),
            difference(row, row.bias, precision),
            margin(row, row.se, precision),
            share(row.relative_bias),
            margin(row, row.detectable_bias, precision),
            p_value(row.p_adjusted),
            Cell(row.verdict + marks, strong=row.verdict == Verdict.BIAS_REMAINS),
        ]

    size = frame["standardized_bias"].abs()
    chosen = largest(frame, size + (frame["verdict"] == Verdict.BIAS_REMAINS) * size.max(), most)
    rows = view.rows(chosen, cells, left_out=len(frame) - len(chosen))
    power, adjust = (view.test["power"], view.test["adjust"]) if as_configured else (0.8, "holm")
    notes = [
        f"{POINTS} Detectable: the smallest bias that a single test finds with {power:.0%} power. "
        f"{ADJUSTMENT_NAMES[adjust]} adjustment of p for multiple tests.",
        *footnotes.listed(),
    ]
    if rows.left_out:
        notes.append("Shown first are the whole sample's tests, and then the largest biases.")
    headers = [*sides, "Bias", "SE", "Relative bias", "Detectable", "p", "Verdict"]
    return view.table(caption, sheet, STUB, headers, rows, notes)
