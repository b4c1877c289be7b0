"""How a key of the design is settled: by a flag, by a clear guess, by asking, or not at all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import Columns, closest_columns, find_column
from nrbias.sample.expressions.expression import Expression
from nrbias.starter.column import Column, Table

NONE = "none"
_QUESTIONS = {
    "status": "Which column is the response status?",
    "weight": "Which column is the base weight, before any adjustment for nonresponse?",
    "strata": "Which column holds the strata?",
    "psu": "Which column holds the primary sampling units?",
}
_DERIVED_NAMES = {"status": "responded", "weight": "base_weight", "strata": "stratum", "psu": "psu"}

Ask = Callable[[str, Mapping[str, str], Callable[[str], str]], str | None]
"""Puts a question with {answer: description}, and returns what the check makes of the reply, or None for no reply."""


@dataclass(frozen=True)
class Guess:
    """The columns or expressions that could fill a role, the likeliest first. If `sure`, that one is taken."""

    candidates: Sequence[str] = ()
    reason: str = ""
    sure: bool = False


@dataclass
class Design:
    """Keys of [sample]. Those in `reasons` are guesses; those in `doubts` are left for the analyst to settle."""

    table: Table
    given: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ask: Ask | None = None
    keys: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, Guess] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)
    final_weights: list[str] = field(default_factory=list)
    final_replicates: list[str] = field(default_factory=list)  # patterns
    used: set[str] = field(default_factory=set)  # columns that are not to be tested or modelled

    def free(self) -> list[Column]:
        """The columns that have no role yet."""
        return [column for name, column in self.table.columns.items() if name not in self.used]

    def settle(self, key: str, guess: Guess) -> str | None:
        """The column for a key, if there is one and it is known."""
        if self.given.get(key):
            name = self.resolve(key, self.given[key][0])
        elif guess.sure:
            name = self.resolve(key, guess.candidates[0])
            self.reasons[key] = guess.reason
        elif guess.candidates or guess.reason:
            options = {candidate: self.table.title(candidate) for candidate in guess.candidates[:20]}
            options[NONE] = "none: there is no such column"
            answer = self.ask(_QUESTIONS[key], options, lambda reply: self.resolve(key, reply)) if self.ask else None
            if answer is None:
                self.doubts[key] = guess
            name = answer or ""
        else:
            name = ""
        if not name:
            return None
        self.keys[key] = name
        self.used.add(name)
        return name

    def guess(self, key: str, value: Any, reason: str) -> None:
        self.keys[key], self.reasons[key] = value, reason

    def leave(self, key: str, task: str) -> None:
        """Leave a key for the analyst, with no candidates to offer."""
        self.doubts[key] = Guess(reason=task)

    def resolve(self, key: str, text: str) -> str:
        """The column that a name means, a new one if the text is an expression, or '' for none."""
        table = self.table
        if text.strip().casefold() == NONE and NONE not in table.columns:
            return ""
        if text in table.columns:
            return text
        if closest_columns(text, table.columns) or not any(sign in text for sign in "*/<>=(+"):
            return find_column(text, table.columns, f"--{key} column")
        expression = Expression(text)
        read = [find_column(name, table.columns, f"--{key} column") for name in expression.variables]
        if not read:
            raise NrbiasError(f"--{key} must name a column, or compute one from others, as '1 / probability' does.")
        values = expression.evaluate(Columns(table.frame(read), None, table.data.value_labels), [])
        name = _DERIVED_NAMES[key]
        while closest_columns(name, table.columns):
            name += "_2"
        table.columns[name], table.derived[name] = Column(name, values), text
        if key == "weight":
            self.used.update(read)
        return name

    def to_do(self, key: str) -> str:
        """What to do about a key in doubt."""
        guess = self.doubts[key]
        if not guess.candidates:
            return guess.reason
        titles = listing(map(self.table.title, guess.candidates), 8, "; ")
        return f"confirm {titles}" if len(guess.candidates) == 1 else f"choose from {titles}"
