"""One data file of an analysis: the columns wanted from it, and how they are read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import DataSource, JoinSection
from nrbias.errors import NrbiasError
from nrbias.io.reader import DataFile
from nrbias.sample.columns import MISSING_CODES, ROUNDED, closest_columns, find_column, fold_name


@dataclass
class ColumnRoles:
    """What is known of some columns before they are read. See `read_table`."""

    codes: list[str] = field(default_factory=list)
    numeric: list[str] = field(default_factory=list)
    patterns: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    skips: dict[str, list[Any]] = field(default_factory=dict)
    answers: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Column:
    """A column with what its file declares about it."""

    values: pd.Series
    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    missing_codes: Sequence[str] = ()
    rounded: bool = False


def for_column(name: str, settings: Mapping[str, Any], default: Any = None) -> Any:
    """What some settings give for a column, whose name they may spell otherwise."""
    return next((settings[key] for key in closest_columns(name, settings)), default)


class SourceFile:
    """One data file. Columns are asked for under the names that the analysis uses, and then read together."""

    def __init__(self, inputs: Inputs, source: DataSource, roles: ColumnRoles) -> None:
        self.inputs, self.source, self.roles = inputs, source, roles
        self.title = inputs.locate(source.data).name
        self.asked: dict[str, str] = {}  # the analysis's name: the name to read
        self.keys: list[str] = []
        self.patterns: list[str] = []

    @cached_property
    def names(self) -> dict[str, str]:
        """{name in the analysis: name in the file}. A joined file's keys are those of the cases."""
        stored, join = self.inputs.column_names(self.source), self.source
        if not isinstance(join, JoinSection):
            return {name: name for name in stored}
        renamed = {
            find_column(old, stored, f"`rename` column of {self.title}"): new for old, new in join.rename.items()
        }
        try:
            keys = {find_column(theirs, stored, f"key of {self.title}"): ours for ours, theirs in join.keys.items()}
        except NrbiasError as error:
            raise NrbiasError(
                f'{error} If the files name it differently, write on = {{ "the cases\' column" = "this file\'s" }}.'
            ) from None
        shared = [name for name, ours in keys.items() if fold_name(name) == fold_name(ours)]
        return {renamed.get(name, join.prefix + name): name for name in stored if name not in shared}

    def has(self, name: str) -> bool:
        return bool(closest_columns(name, self.names))

    def ask(self, name: str) -> None:
        if isinstance(self.source, JoinSection):
            self.asked[name] = self.names[find_column(name, self.names)]
            return
        twin = next((other for other in self.asked.values() if self._same(name, other)), name)
        self.asked.setdefault(name, twin)

    def _same(self, one: str, other: str) -> bool:
        if fold_name(one) != fold_name(other):
            return False
        underscored = one.casefold().split() != other.casefold().split()
        return not underscored or closest_columns(one, self.names) == closest_columns(other, self.names)

    @cached_property
    def data(self) -> DataFile:
        roles = self.roles
        joined = isinstance(self.source, JoinSection)

        def stored(names: Iterable[str]) -> list[str]:
            return [self.asked[key] for name in names for key in closest_columns(name, self.asked)]

        answers: dict[str, list[Any]] = {name: [] for name in stored(roles.answers)}
        answers |= {name: codes for key, codes in roles.skips.items() for name in stored([key])}
        keys = [for_column(key, {name: name for name in self.asked.values()}, key) for key in self.keys]
        return self.inputs.read(
            self.source,
            [*(keys if joined else ()), *self.asked.values()],
            patterns=self.patterns,
            codes=[*stored(roles.codes), *keys],
            numeric=stored(roles.numeric),
            status=next(iter([*stored(roles.statuses), *roles.statuses]), None),
            answers=answers,
        )

    def column(self, stored: str) -> Column:
        data, declared = self.data, self.data.frame.attrs
        codes, rounded = declared.get(MISSING_CODES, {}).get(stored, ()), stored in declared.get(ROUNDED, ())
        return Column(data.frame[stored], data.labels.get(stored), data.value_labels.get(stored, {}), codes, rounded)

    def hand_over(self, option: str, name: str, others: list["SourceFile"]) -> None:
        """Move a column's `missing`, `numeric` or `date_format` to the files that have the column."""
        given = getattr(self.source, option)
        for other in others:
            stored, theirs = other.names[find_column(name, other.names)], getattr(other.source, option)
            if option == "numeric":
                other._set(option, [*theirs, stored])
            elif theirs and not isinstance(theirs, dict):
                raise NrbiasError(f"{name!r} is a column of {other.title}. Give its `{option}` in that file's join.")
            else:
                other._set(option, {stored: given[name]} | (theirs or {}))
        kept = [key for key in given if key != name]
        self._set(option, kept if option == "numeric" else {key: given[key] for key in kept})

    def _set(self, option: str, value: Any) -> None:
        self.source = self.source.model_copy(update={option: value})
