"""The analysis file as it takes shape, and how each key is settled: by a flag, on clear evidence, or by asking."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nrbias.arrays import Bools
from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import Columns, as_list, closest_columns, find_column
from nrbias.sample.expressions.expression import Expression
from nrbias.starter.table import Column, FileProfile, in_expression

NONE = "none"
MOST_STATUS_CODES = 60  # or three times as many if they are words or have labels
_QUESTIONS = {
    "status": "Which column is the response status? A condition such as `not missing(income)` may say who responded.",
    "weight": "Which column is the base weight, before any adjustment for this nonresponse?",
    "strata": "Which column holds the strata?",
    "psu": "Which column holds the primary sampling units (PSUs)?",
    "fpc": "Which column counts each stratum's PSUs in the population (the fpc)?",
}
_DERIVED_NAMES = {"status": "responded", "weight": "base_weight", "strata": "stratum"}
_COLUMN_KEYS = ("status", "id", "weight", "strata", "psu", "fpc", "groups", "interview", "nonresponse")

Ask = Callable[[str, Mapping[str, str], Callable[[str], str]], str | None]
"""A function of a question, {answer: description} and a check. It returns the checked reply, or None for no reply."""


@dataclass(frozen=True)
class Evidence:
    """The columns or formulas that fit a key, each with a remark, and the one to pick if that is clear.

    `reason` says why it is picked, or else why the analyst must choose. Without one, nothing fits the key.
    """

    candidates: Mapping[str, str] = field(default_factory=dict)
    reason: str = ""
    pick: str | None = None


@dataclass
class Draft:
    """What the analysis file will say. `flags` has the analyst's own choices, and `ask` is None off a terminal."""

    table: FileProfile
    flags: Mapping[str, Sequence[str]]
    ask: Ask | None
    respondent: Bools  # this and `eligible` mark every row until the status is known
    eligible: Bools
    keys: dict[str, Any] = field(default_factory=dict)  # the keys of [sample]
    reasons: dict[str, str] = field(default_factory=dict)  # for the keys that `init` picked
    legends: dict[str, str] = field(default_factory=dict)  # the labels and counts of each disposition's codes
    open: dict[str, Evidence] = field(default_factory=dict)  # the keys that are left as a TO DO
    declined: set[str] = field(default_factory=set)  # the keys for which the analyst said none
    reserved: set[str] = field(default_factory=set)  # columns that are not to be tested or modelled
    final_weights: list[str] = field(default_factory=list)
    final_replicates: list[str] = field(default_factory=list)  # regular expressions for their columns
    variables: list[str] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    effort: str | None = None
    left_out: dict[str, list[str]] = field(default_factory=dict)  # {reason: columns}
    weight_sets: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # problems in the data that will stop a run

    @property
    def lost(self) -> Bools:
        return self.eligible & ~self.respondent

    @property
    def respondents_alone(self) -> bool:
        return not ({"status", "groups"} & self.keys.keys() or "status" in self.open)

    @property
    def variance(self) -> str:
        return "replicate" if "replicate_weights" in self.keys else "linearization"

    def free(self) -> list[Column]:
        """The columns that have values and no role yet."""
        columns = self.table.columns.values()
        return [column for column in columns if column.name not in self.reserved and len(column.values)]

    def reserve(self, columns: Iterable[Column]) -> None:
        self.reserved.update(column.name for column in columns)

    def columns_in_use(self) -> list[str]:
        design = [name for key in _COLUMN_KEYS for name in as_list(self.keys.get(key))]
        scope = Expression(self.keys["where"]).variables if "where" in self.keys else []
        others = [*self.variables, *self.outcomes, *self.final_weights, *as_list(self.effort)]
        return self.table.with_sources([*design, *scope, *others])

    def missing_codes(self) -> dict[str, list[Any]]:
        """The codes for no answer in the file's columns that are analysed, or from which another is derived."""
        table = self.table
        read = [source for name in self.columns_in_use() for source in table.sources.get(name, ())]
        names = [name for name in (*read, *self.variables, *self.outcomes) if name not in table.expressions]
        return {name: table[name].missing_codes for name in names if table[name].missing_codes}

    def pick(self, key: str, value: Any, reason: str) -> None:
        self.keys[key], self.reasons[key] = value, reason

    def settle(self, key: str, evidence: Evidence) -> Column | None:
        """Set a key by its flag, on clear evidence, or by asking. Return its column, or None if it has none yet."""
        name: str | None = None
        if self.flags.get(key):
            name = self.resolve(key, self.flags[key][0])
        elif evidence.pick:
            name, self.reasons[key] = self.resolve(key, evidence.pick), evidence.reason
        elif self.ask:
            question = f"{_QUESTIONS[key]} {evidence.reason or 'No name or label fits.'}"
            options = self.options(evidence) | {NONE: "none: the file has no such column"}
            name = self.ask(question, options, lambda reply: self.resolve(key, reply))
        if name is None and evidence.reason:
            self.open[key] = evidence
        if name == "":
            self.declined.add(key)
        if not name:
            return None
        self.keys[key] = name
        self.reserved.add(name)
        return self.table[name]

    def options(self, evidence: Evidence) -> dict[str, str]:
        """Return the description with which each candidate is offered to the analyst."""
        title, remarks = self.table.title, evidence.candidates
        return {name: f"{title(name)}: {remark}" if remark else title(name) for name, remark in remarks.items()}

    def task(self, key: str) -> str:
        """What the analyst must do about an open key."""
        evidence = self.open[key]
        if not evidence.candidates:
            return evidence.reason
        titles = listing(map(self.table.title, evidence.candidates), 12, "; ")
        return f"choose from {titles}, or name another column, or delete this line for none"

    def resolve(self, key: str, text: str) -> str:
        """The column that a flag or a reply means: one of the file's, a new one for a formula, or '' for none."""
        table = self.table
        if text.strip().casefold() == NONE and NONE not in table.columns:
            return ""
        is_formula = not closest_columns(text, table.columns) and any(sign in text for sign in "*/<>=([+")
        column = table[self._derive(key, text) if is_formula else find_column(text, table.columns, f"{key} column")]
        most = MOST_STATUS_CODES * (1 if column.is_number and not column.value_labels else 3)
        if key == "status" and not 2 <= column.levels(table.all_rows) <= most:
            example = "" if is_formula else f" such as '{in_expression(column.name)} > 0'"
            raise NrbiasError(
                f"The status {text!r} has {len(column.values):,} distinct values, so it cannot tell respondents from "
                f"nonrespondents. Name another column, or give a condition{example} that only respondents meet."
            )
        return column.name

    def _derive(self, key: str, text: str) -> str:
        table, expression = self.table, Expression(text)
        read = [find_column(name, table.columns, f"{key} column") for name in expression.variables]
        if not read:
            raise NrbiasError(f"The {key} must be a column, or be computed from others, as '1 / probability' is.")
        frame = pd.DataFrame({name: table[name].without_codes for name in read})
        values = expression.evaluate(Columns(frame, None, {name: table[name].value_labels for name in read}), [])
        if key == "weight":
            self.reserved.update(read)
        return table.derive(_DERIVED_NAMES.get(key, key), text, read, values)
