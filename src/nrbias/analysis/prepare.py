"""A table made from a data file, the files joined to it and derived columns. Only what is asked for is read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import CountsJoin, DataSource, JoinSection
from nrbias.analysis.join import JoinedFile, link
from nrbias.analysis.source import ColumnRoles, FileColumn, SourceFile, first_spelling, for_column
from nrbias.arrays import Ints
from nrbias.errors import NrbiasError, counted, listing, prefixed
from nrbias.io.reader import DataFile
from nrbias.notes import Note
from nrbias.sample.columns import (
    Columns,
    Names,
    as_list,
    column_hint,
    fold_name,
    with_declared,
    without_status_codes,
)
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.keys import take_rows
from nrbias.sample.missing_codes import codes_among_numbers

_OF_AMOUNTS = {"bands", "round", "floor", "ceil", "sqrt", "abs", "log", "log2", "log10", "log1p", "exp"}


@dataclass(frozen=True, eq=False)
class DerivedColumn:
    name: str
    expression: Expression


def parse_columns(section: Mapping[str, str]) -> list[DerivedColumn]:
    derived = []
    for name, text in section.items():
        with prefixed(f"In the column {name!r}: "):
            derived.append(DerivedColumn(name, Expression(text)))
    return derived


class PreparedTable:
    """A data file with its joins and derived columns. Call `want` on all tables first, and then `build` each.

    Parameters
    ----------
    derived, shared
        Derived columns. Shared ones apply only if this table has what they read, and come first.
    above, keys
        The table of the stage before, which derived columns may read from, and {its key column: this table's}.
    """

    def __init__(
        self,
        inputs: Inputs,
        source: DataSource,
        roles: ColumnRoles,
        joins: Sequence[JoinSection] = (),
        derived: Sequence[DerivedColumn] = (),
        shared: Sequence[DerivedColumn] = (),
        above: PreparedTable | None = None,
        keys: Mapping[str, str] | None = None,
    ) -> None:
        self.inputs, self.roles, self.above, self.keys = inputs, roles, above, keys or {}
        self.main = SourceFile(inputs, source, roles)
        self.joined = [JoinedFile(inputs, join, roles) for join in joins]
        self.files = [self.main, *self.joined]
        self._indicators = {file.source.indicator: file for file in self.joined if file.source.indicator}
        self.wanted: list[str] = []
        self.derived: list[DerivedColumn] = []
        self.planned: set[DerivedColumn] = set()
        self._computed: dict[DerivedColumn, FileColumn] = {}
        for column in shared:
            if self._can_derive(column):
                self.derived.append(column)
        self._underivable = {column.name: column for column in shared if column not in self.derived}
        self.derived += derived
        if taken := next(filter(self._files_with, self._indicators), None):
            raise NrbiasError(f"The indicator {taken!r} is already a column. Give it another name.")
        for join in joins:
            for name in join.keys:
                self._plan_key(name)
        for option in ("missing", "numeric", "date_format") if joins else ():
            self._pass_to_joined(option)
        for key, stage_key in self.keys.items():
            assert above is not None
            above.holder(key)._want_key(key)
            self._want_key(stage_key)

    def _can_derive(self, column: DerivedColumn) -> bool:
        """Whether this table has all that a column reads, or some of it and the tables above it the rest."""
        read = column.expression.variables
        lacking = [name for name in read if not self.has(name)]
        if self.above is None:
            return not lacking
        return len(lacking) < len(read) and all(map(self.above.reaches, lacking))

    def _pass_to_joined(self, option: str) -> None:
        """Let the main file's `missing`, `numeric` or `date_format` name the columns of joined files too."""
        setting = getattr(self.main.source, option)
        by_column = dict.fromkeys(setting) if option == "numeric" else setting
        if not isinstance(by_column, dict):
            return
        kept = {name: value for name, value in by_column.items() if self.main.has(name) or not self._files_with(name)}
        setattr(self.main.source, option, type(setting)(kept))
        for file in self.joined:
            for name in filter(file.has, by_column.keys() - kept):
                file.take_option(option, name, by_column[name])

    def _files_with(self, name: str) -> list[SourceFile]:
        return [file for file in self.files if file.has(name)]

    def _definition(self, name: str, before: DerivedColumn | None = None) -> DerivedColumn | None:
        """Return the derived column of that name, if any. With `before`, only those defined earlier count."""
        earlier = self.derived[: self.derived.index(before)] if before else self.derived
        return for_column(name, {column.name: column for column in earlier})

    def has(self, name: str) -> bool:
        return bool(self._definition(name) or for_column(name, self._indicators) or self._files_with(name))

    def reaches(self, name: str) -> bool:
        """Whether this table or one above it has a column."""
        return self.has(name) or (self.above is not None and self.above.reaches(name))

    def holder(self, name: str) -> PreparedTable:
        """Return the nearest table, from this one upwards, that has the column, or this one if none has."""
        if self.above and not self.has(name) and self.above.reaches(name):
            return self.above.holder(name)
        return self

    @property
    def names(self) -> list[str]:
        stored = [name for file in self.files for name in file.names]
        return [*stored, *self._indicators, *(column.name for column in self.derived)]

    def want(self, *names: str) -> None:
        """Request columns for the built table."""
        for name in names:
            self._plan(name)
            if name not in self.wanted:
                self.wanted.append(name)

    def _meaning(self, name: str) -> object:
        return self._definition(name) or [file.asked.get(name) for file in self.files]

    def want_replicates(self, replicates: Names | None) -> None:
        """Request the replicate weights, given as a list of columns or as a regular expression."""
        if not isinstance(replicates, str):
            self.roles.numeric += as_list(replicates)
            self.want(*as_list(replicates))
            return
        self.main.patterns.append(replicates)
        try:
            matches = re.compile(replicates, re.IGNORECASE).search
        except re.error:
            return  # the reader says what is wrong with it
        others = [name for file in self.joined for name in file.names]
        self.want(*filter(matches, [*others, *(column.name for column in self.derived)]))

    def _want_key(self, name: str) -> None:
        self._plan_key(name)
        self.want(name)

    def _plan_key(self, name: str) -> None:
        self._plan(name)
        if not self._definition(name):
            self.roles.codes.append(name)

    def _plan(self, name: str, within: DerivedColumn | None = None) -> None:
        if derived := self._definition(name, within):
            if derived not in self.planned:
                self.planned.add(derived)
                for variable in derived.expression.variables:
                    self._plan(variable, derived)
            return
        if for_column(name, self._indicators):
            return
        if not (self.above and self.above.reaches(name)):
            self.check_derivable(name)
        is_doubtful = within and (self._definition(name) or name in within.expression.bare_words)
        if not (self.joined or self.above or is_doubtful):
            self.main.ask(name)  # the reader will look for it, so the header is not read twice
        elif holders := self._files_with(name):
            for file in holders:
                file.ask(name)
        elif self.above and self.above.reaches(name):
            self.above._plan(name)
        else:
            raise self.unknown(name, within)

    def check_derivable(self, name: str) -> None:
        """Raise an error that says why, if `name` is a shared derived column that this table cannot make."""
        unfit = for_column(name, self._underivable)
        if unfit and not self.has(name):
            lacking = next((read for read in unfit.expression.variables if not self.reaches(read)), name)
            raise self.unknown(lacking, unfit)

    def unknown(self, name: str, within: DerivedColumn | None) -> NrbiasError:
        start = f"In the column {within.name!r}: " if within else ""
        if within in self.derived and self._definition(name):
            return NrbiasError(f"{start}{name!r} is not defined yet. A column can use only those above it.")
        files = listing((file.title for file in self.files), separator=" or ")
        hint = quote_hint(name) if within and name in within.expression.bare_words else ""
        return NrbiasError(f"{start}The column {name!r} is not in {files}. {hint}{column_hint(name, self.names)}")

    def build(self) -> DataFile:
        """Read and join the files, and return the main file with the wanted columns and their labels."""
        for file in self.joined:
            notes = file.join(self._columns(file.source.keys))
            if not isinstance(file.source, CountsJoin):
                self.inputs.note(file.title, *notes)
        main = self.main.data  # which settles its spellings
        spellings = dict.fromkeys(first_spelling(name, self.wanted, self._meaning) for name in self.wanted)
        columns = {name: self._column(name) for name in spellings}
        for name in main.frame.columns.difference(list(self.main.asked.values()), sort=False):
            columns.setdefault(name, self.main.column(name))  # matched by a pattern
        frame = self._frame(columns)
        frame.index = pd.RangeIndex(1, len(frame) + 1)  # so that messages count rows as weights.csv does
        labels = {name: column.label for name, column in columns.items() if column.label}
        value_labels = {name: dict(column.value_labels) for name, column in columns.items() if column.value_labels}
        return replace(main, frame=frame, labels=labels, value_labels=value_labels)

    def _frame(self, columns: Mapping[str, FileColumn]) -> pd.DataFrame:
        """Return the columns as a frame that carries their declared missing codes."""
        rows = pd.RangeIndex(len(self.main.data.frame))
        frame = pd.DataFrame({name: column.values for name, column in columns.items()}, index=rows, copy=False)
        coded = {name: column.missing_codes for name, column in columns.items() if column.missing_codes}
        rounded = [name for name, column in columns.items() if column.rounded]
        return without_status_codes(with_declared(frame, coded, rounded), self.roles.statuses)

    def _column(self, name: str, within: DerivedColumn | None = None) -> FileColumn:
        if derived := self._definition(name, within):
            if derived not in self._computed:
                self._computed[derived] = self._compute(derived)
            return self._computed[derived]
        if file := for_column(name, self._indicators):
            return FileColumn(pd.Series((file.joined_rows() >= 0).astype(np.int64)))
        holders = [file for file in self.files if name in file.asked]
        if not holders and self.above:
            column = self.above._column(name)
            return replace(column, values=take_rows(column.values, self._rows_above))
        first = holders[0].column(name)
        for file in (file for file in self.joined if file in holders[1:] and file.rows is not None):
            if count := _disagreements(first, file.column(name)):
                raise NrbiasError(
                    f"Both {holders[0].title} and {file.title} have a column {name!r}, and they differ for "
                    f"{counted(count, 'case')}. In the join of {file.title}, give its column another name with "
                    f'rename = {{ "{name}" = "{name}_2" }}, or give all its columns a `prefix`.'
                )
        return first

    def _columns(self, names: Iterable[str], within: DerivedColumn | None = None) -> Columns:
        columns = {name: self._column(name, within) for name in names}
        labels = {name: column.value_labels for name, column in columns.items()}
        for name in columns:
            if not self._definition(name) or self._definition(name, within):  # else the labels are a later column's
                labels[name] = for_column(name, self.roles.value_labels, labels[name])
        return Columns(self._frame(columns), value_labels=labels)

    def _compute(self, derived: DerivedColumn) -> FileColumn:
        expression, read = derived.expression, derived.expression.variables
        data, notes = self._columns(read, derived), list[Note]()
        for name in read:
            if (skips := for_column(name, self.roles.skips)) and fold_name(name) != fold_name(derived.name):
                data.blank(name, skips)
        if expression.is_copy:
            values, labels = data.frame[read[0]], data.value_labels[read[0]]
            column = replace(self._column(read[0], derived), values=values, label=None, value_labels=labels)
        else:
            with prefixed(f"In the column {derived.name!r}: "):
                result = expression.result(data, notes)
            column = FileColumn(result.values, None, result.labels, rounded=result.rounded)
            if not expression.compares and expression.functions <= _OF_AMOUNTS:  # others may deal with such codes
                labelled = (name for name in read if data.value_labels[name])
                notes += codes_among_numbers(data, dict.fromkeys(labelled, ~result.missing))
        self.inputs.note(f"Column {derived.name!r}", *notes)
        if column.values.dtype.kind == "b":
            return replace(column, values=column.values.astype(float if column.values.hasnans else np.int64))
        return column

    @cached_property
    def _rows_above(self) -> Ints:
        assert self.above is not None
        upwards = {ours: theirs for theirs, ours in self.keys.items()}
        return link(self._columns(upwards), self.above._columns(self.keys), upwards, self.above.main.title)[0]


def quote_hint(word: str) -> str:
    if word in ("NA", "NULL", "NaN"):
        return "To test for a missing value, use missing(x). "
    if word in ("TRUE", "FALSE", "true", "false"):
        return f"The constant is written {word.title()}. "
    return f"If it is a value and not a column, put it in quotes: '{word}'. "


def _disagreements(first: FileColumn, other: FileColumn) -> int:
    """Count the cases in which `other` has a value that differs from `first`."""
    data = Columns(pd.DataFrame({"first": first.values}), value_labels={"first": first.value_labels})
    known = other.values.notna().to_numpy()
    return int((data.match("first", other.values[known]) != data.codes("first").codes[known]).sum())
