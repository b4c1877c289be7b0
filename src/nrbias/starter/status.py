"""Which column is the response status. Only one whose name, label or values speak of response is offered."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrbias.arrays import Bools
from nrbias.errors import counted, listing
from nrbias.sample.codes import MISSING, label
from nrbias.starter import vocabulary
from nrbias.starter.dispositions import RESPONDING, from_standard_codes, from_words, yes_or_no
from nrbias.starter.draft import MOST_STATUS_CODES, Draft, Evidence
from nrbias.starter.table import Column, FileProfile
from nrbias.starter.weights import is_named_weight

_ROWS = 20_000  # a sample of this many rows is enough to see where the answers are missing


class MissingAnswers:
    """Where a file's incomplete columns have values. A weight of zero counts as no value."""

    def __init__(self, table: FileProfile) -> None:
        self._table, self._rows = table, slice(None, None, len(table.all_rows) // _ROWS + 1)

    @cached_property
    def filled(self) -> dict[str, Bools]:
        filled = {}
        for name, column in self._table.columns.items():
            rows = column.numbers > 0 if is_named_weight(column) else column.answered
            if not (rows.all() or column.is_date or column.says(r"reason|\bdate\b")):  # these may mark nonresponse
                filled[name] = rows[self._rows]
        return filled

    def lacked(self, status: Column) -> list[list[str]]:
        """For each value of a status, the columns that its cases lack and that most cases of another value have."""
        index, names = status.index[self._rows], [name for name in self.filled if name != status.name]
        filled = np.array([self.filled[name] for name in names]).reshape(len(names), len(index))
        sizes = np.bincount(index, minlength=len(status.values) + status.has_blanks)
        shares = np.array([filled[:, index == level].sum(axis=1) / max(size, 1) for level, size in enumerate(sizes)])
        lacks = (shares <= 0.01) & (shares.max(axis=0) > 0.6) & (sizes[:, None] >= 5)
        return [[names[at] for at in np.flatnonzero(row)] for row in lacks]

    def go_with(self, status: Column) -> bool:
        """Whether the cases with some value of the status lack a weight, or a third of the incomplete columns."""
        most = max(self.lacked(status), key=len)
        return 3 * len(most) >= max(len(self.filled), 1) or any(is_named_weight(self._table[name]) for name in most)


@dataclass
class Status:
    """A column read as the status. `meanings` has a disposition for each value that is clear."""

    column: Column
    meanings: dict[Any, str]

    @property
    def values(self) -> list[Any]:
        return self.column.values.tolist() + ([MISSING] if self.column.has_blanks else [])

    def codes(self, *dispositions: str) -> list[Any]:
        return [value for value in self.values if self.meanings.get(value) in dispositions]

    def rows(self, *dispositions: str) -> Bools:
        return np.array([self.meanings.get(value) in dispositions for value in self.values])[self.column.index]

    def describe(self, value: Any, rows: Bools) -> str:
        """Describe a value by its code, its label and its count among `rows`."""
        text = "an empty cell" if value == MISSING else self.column.meaning(value)
        named = text if value == MISSING or text.startswith(label(value)) else f"{label(value)} = {text}"
        return f"{named} ({counted(int(self.column.counts(rows)[self.values.index(value)]), 'row')})"


def texts_of(column: Column) -> dict[Any, str]:
    return {value: column.meaning(value) for value in column.values.tolist()}


def read_status(column: Column) -> Status:
    """Read a column as a status. Yes and no are interpreted only if its name speaks of response or of loss."""
    texts = texts_of(column)
    is_loss = column.says(vocabulary.LOSS)
    if (answers := yes_or_no(texts)) and (is_loss or column.says(vocabulary.RESPONSE)):
        meanings = {value: "respondent" if yes != is_loss else "nonrespondent" for value, yes in answers.items()}
        return Status(column, meanings)
    return Status(column, from_standard_codes(texts) | from_words(texts))


def status_evidence(draft: Draft, missing: MissingAnswers) -> Evidence:
    """Find the candidates for the status. Pick one if those that are clearly statuses agree on who responded."""
    coded = (column for column in draft.free() if 2 <= len(column.values) + column.has_blanks <= MOST_STATUS_CODES)
    fitting = [read_status(column) for column in coded if not column.is_date and _fits(column, missing)]
    fitting = [status for status in fitting if len(status.codes(*RESPONDING)) < len(status.values)]
    clear = [status for status in fitting if _is_clear(status)]
    draft.reserve(status.column for status in clear)
    rows = draft.table.all_rows
    candidates = {
        status.column.name: listing((status.describe(value, rows) for value in status.values), 4)
        for status in (*clear, *fitting)
    }
    if not clear:
        return Evidence(candidates, "No column is clearly the status." if candidates else "")
    first = clear[0].rows(*RESPONDING)
    if len(clear) > 1 and not (first.any() and all((other.rows(*RESPONDING) == first).all() for other in clear)):
        return Evidence(candidates, "These disagree on who responded. For waves or stages, see [[stages]].")
    fullest = max(clear, key=lambda status: len(status.values))
    return Evidence(candidates, "by its name, label or values", fullest.column.name)


def _is_named(column: Column, pattern: str) -> bool:
    """Whether the name or the label has a word of the pattern, and no word on another subject."""
    others = f"(({vocabulary.STATUS}|{vocabulary.PERHAPS_STATUS}|{vocabulary.STATUS_FILLER}) ?)"
    texts = (text for text in (column.name_words, column.label_words) if len(text) < 60)
    return any(re.fullmatch(f"{others}*({pattern}) ?{others}*", text) for text in texts)


def _is_spelt_out(column: Column) -> bool:
    """Whether most values read as dispositions, including response. A question's 'Refused' does not count."""
    if column.is_number and not column.value_labels:
        return False
    answers = {value: column.meaning(value) for value in column.distinct_answers.tolist()}
    if not any(re.search(r"(?i)respon|interview|complete|return|particip", text) for text in answers.values()):
        return False
    meanings = list(from_words(answers).values())
    return "respondent" in meanings and len(meanings) >= 0.6 * len(answers)


def _fits(column: Column, missing: MissingAnswers) -> bool:
    if _is_named(column, f"{vocabulary.STATUS}|{vocabulary.PERHAPS_STATUS}") or _is_spelt_out(column):
        return True
    if len(column.values) == 2 and column.says(vocabulary.STATUS_INITIAL):
        return True
    is_hinted = column.says(vocabulary.HINT_OF_STATUS) and not column.says(vocabulary.TOPIC)
    return is_hinted and not column.has_blanks and len(column.values) <= 15 and missing.go_with(column)


def _is_clear(status: Status) -> bool:
    """Whether every value is a disposition in the words of fieldwork, or else the name is plainly that of a status."""
    column = status.column
    is_of_fieldwork = re.search(vocabulary.FIELDWORK, " ".join(texts_of(column).values()).lower())
    if is_of_fieldwork and _is_spelt_out(column) and len(status.meanings) == len(column.values):
        return not column.says(vocabulary.TOPIC)
    return _is_named(column, vocabulary.STATUS) and (len(status.values) <= 3 or bool(status.codes("respondent")))
