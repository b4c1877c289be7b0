"""An analysis in progress. A requested table that fails is an error; a default one is left out with a note."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from nrbias.bias.decision.ranking import featured_set
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result import BiasTest
from nrbias.bias.study import Study
from nrbias.errors import NrbiasError, prefixed
from nrbias.notes import Note, Private, Variables
from nrbias.record.overlaps import Classification
from nrbias.sample.columns import as_list
from nrbias.sample.formulas.formula import Formula
from nrbias.text import series
from nrbias.variance.by_name import MethodName
from nrbias.weighting.engine.default_model import main_effects, model_variables

_REASON = "results.json has the reason."
_KEPT_METHODS: tuple[MethodName, ...] = ("jackknife", "replicate")
_MODEL_NOTE_KINDS = ("missing_covariate", "missing_merged", "missing_interaction")
_MOST_LEVELS, _MOST_COLUMNS = 20, 30  # so that a table of coefficients can be read


class Run:
    """Holds the bias test, the analysis file's sections (`options`), and the tables computed so far.

    Each `stage` of response has its own run, computed after the overall run, which it refers to as `whole`.
    """

    result: BiasTest | RespondentsOnly  # not set for the sections that need only the sample

    def __init__(self, study: Study, options: Any, whole: "Run | None" = None) -> None:
        self.study, self.options, self.stage, self.whole = study, options, study.stage, whole
        self.sample, self.test = study.sample, study.settings
        self.tables: dict[str, pd.DataFrame] = {}
        self.cases: dict[str, pd.DataFrame] = {}
        self.arguments: dict[str, dict[str, Any]] = {}
        self.notes: list[str] = []
        self.formed: dict[str, Classification] = {}  # groups of cases that a section made, as a tree does
        self._model_notes: dict[tuple[str, ...], list[tuple[str, Note]]] = {}
        self._given_formula = options.response_model and options.response_model.formula
        # Generated replicates depend on the test's own options, so the diagnostics linearize in their place.
        first = study.estimator().name
        self.variance = next((name for name in _KEPT_METHODS if name == first), None)

    def compute(
        self, name: str, function: Callable[..., pd.DataFrame], by_default: bool = True, **defaults: Any
    ) -> None:
        """Call `function(sample, ...)` with the section's keys overriding `defaults`, and store its table."""
        section = getattr(self.options, name)
        if not (getattr(section, "enabled", True) if section else by_default):
            return
        arguments = {"variance": self.variance} | defaults | (section.arguments("enabled") if section else {})

        def call() -> pd.DataFrame:
            if arguments.get("formula", "given") is None:
                raise NrbiasError("No tested variable has few enough levels, with respondents at each. Give a formula.")
            try:
                frame = function(self.sample, **arguments)
            except NrbiasError:
                if getattr(section, "outcomes", None) or not self._drop_failing(name, function, arguments):
                    raise
                frame = function(self.sample, **arguments)
            self.arguments[name] = {key: value for key, value in arguments.items() if key != "data"}
            return frame

        if section is None or self.stage:  # a section's variables need not be known at every stage
            self.attempt(name, call)
        else:
            with prefixed(f"[{name}] "):
                self.keep(name, call())

    def _drop_failing(self, name: str, function: Callable[..., pd.DataFrame], arguments: dict[str, Any]) -> bool:
        """Drop, with a note each, the default outcomes that fail. Return False if none fails or all do."""
        outcomes, failed = as_list(arguments.get("outcomes")), {}
        for outcome in outcomes if len(outcomes) > 1 else ():
            try:
                function(self.sample, **arguments | {"outcomes": [outcome]})
            except NrbiasError as error:
                failed[outcome] = Private(str(error), _REASON)
        if not 0 < len(failed) < len(outcomes):
            return False
        arguments["outcomes"] = [outcome for outcome in outcomes if outcome not in failed]
        template, title = "{outcome} is left out of the table of {table}. {reason}", _title(name)
        for outcome, why in failed.items():
            self.notes.append(Note("outcome_left_out", template, outcome=Variables([outcome]), table=title, reason=why))
        return True

    def attempt(self, name: str, call: Callable[[], pd.DataFrame]) -> None:
        """Store the table that `call` returns or, if it fails, a note that says why there is none."""
        try:
            self.keep(name, call())
        except NrbiasError as error:
            template, title = "The table of {table} was left out. {reason}", _title(name)
            self.notes.append(Note("table_left_out", template, table=title, reason=Private(str(error), _REASON)))

    def keep(self, name: str, frame: pd.DataFrame) -> None:
        self.tables[name] = frame
        for note in frame.attrs.get("notes", ()):
            if isinstance(note, Note) and note.kind in _MODEL_NOTE_KINDS:
                self._add_model_note(name, note)
            elif note not in self.notes:
                self.notes.append(note)

    def take_over(self, other: "Run") -> None:
        """Add the tables, arguments and notes of another run of the same study."""
        self.tables |= other.tables
        self.arguments |= other.arguments
        self.notes += other.notes

    def _add_model_note(self, table: str, note: Note) -> None:
        """Add a model's note. Notes that differ only in their count are merged into one that lists the tables."""
        key = (note.template, *(str(part) for name, part in note.parts.items() if name != "cases"))
        alike = self._model_notes.setdefault(key, [])
        at = self.notes.index(_merged_note(alike)) if alike else len(self.notes)
        alike.append((table, note))
        self.notes[at : at + 1] = [_merged_note(alike)]

    @cached_property
    def featured(self) -> str:
        """The weight set whose results the body of the report presents."""
        return featured_set(self.result.conclusion, self.result.scorecard())

    @cached_property
    def response_formula(self) -> str | None:
        """The analyst's response model, or else main effects of the tested variables, noting any left out."""
        if self._given_formula:
            return self._given_formula
        kept = model_variables(self.sample, self._tabulable(self.test.auxiliary), most_columns=_MOST_COLUMNS, fewest=1)
        if kept and (left_out := [name for name in self.test.auxiliary if name not in kept]):
            template = (
                "The default response model leaves out {names}: it takes variables that most nonrespondents have, "
                "with respondents at every level, up to {most} columns. A formula of your own can take more."
            )
            self.notes.append(Note("default_model", template, names=Variables(left_out), most=_MOST_COLUMNS))
        return main_effects(kept) or None

    @cached_property
    def outcome_formula(self) -> str | None:
        """The formula for predicting the outcomes: the analyst's response model, and the auxiliary variables."""
        formula, find = self._given_formula, self.sample.data.find
        taken = {*self.test.outcomes, *map(find, Formula(formula).variables if formula else [])}
        names = self._tabulable([name for name in map(find, self.study.predictors) if name not in taken])
        by_stage = (model_variables(stage, names, fewest=1) for stage in self.sample.each_stage.values())
        usable = dict.fromkeys(name for known in by_stage for name in known)
        return " + ".join(filter(None, [formula, main_effects(usable)])) or None

    def has_few_levels(self, name: str) -> bool:
        """Whether a column is a category with few enough levels for a table by default."""
        return self.sample.data.is_categorical(name) and 1 < self.sample.data.codes(name).count <= _MOST_LEVELS

    def _tabulable(self, names: list[str]) -> list[str]:
        return [name for name in names if not self.sample.data.is_categorical(name) or self.has_few_levels(name)]


def _title(table: str) -> str:
    return table.replace("r_indicator", "R-indicator").replace("_", " ")


def _merged_note(alike: list[tuple[str, Note]]) -> Note:
    titles, notes = series(dict.fromkeys(_title(table) for table, _ in alike)), {note for _, note in alike}
    if len(notes) == 1:
        return Note("in_model", "In the {tables}: {note}", tables=titles, note=notes.pop())
    largest = max(notes, key=lambda note: note.parts["cases"].count)
    return Note("in_model", "In the {tables}: {note} Some models have fewer such cases.", tables=titles, note=largest)
