"""One data file of an analysis: the columns wanted from it, and how they are read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import DataSource
from nrbias.io.reader import DataFile
from nrbias.sample.columns import MISSING_CODES, ROUNDED, closest_columns, fold_name


@dataclass
class ColumnRoles:
    """What is known of some columns before they are read. See `read_table`."""

    codes: list[str]
    numeric: list[str]
    skips: dict[str, list[Any]]
    statuses: list[str] = field(default_factory=list)
    answers: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class FileColumn:
    """A column with what its file declares about it."""

    values: pd.Series
    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    missing_codes: Sequence[str] = ()
    rounded: bool = False


def for_column(name: str, settings: Mapping[str, Any], default: Any = None) -> Any:
    """Look a column up in settings by column, whose keys may spell its name differently."""
    return next((settings[key] for key in closest_columns(name, settings)), default)


def first_spelling(name: str, spellings: Iterable[str], column_of: Callable[[str], object]) -> str:
    """Return the earlier spelling of the same column, if any. A file's own 'a b' and 'a_b' stay distinct."""
    alike = (other for other in spellings if fold_name(other) == fold_name(name))
    return next((other for other in alike if other == name or column_of(other) == column_of(name)), name)


class SourceFile:
    """One data file. Columns are asked for under the names that the analysis uses, and then read together."""

    def __init__(self, inputs: Inputs, source: DataSource, roles: ColumnRoles) -> None:
        self.inputs, self.source, self.roles = inputs, source.model_copy(), roles
        self.title = inputs.locate(source.data).name
        self.asked: dict[str, str] = {}  # the analysis's name: the name to read
        self.patterns: list[str] = []

    @cached_property
    def names(self) -> dict[str, str]:
        """{name in the analysis: name in the file}."""
        return {name: name for name in self.inputs.column_names(self.source)}

    def has(self, name: str) -> bool:
        return bool(closest_columns(name, self.names))

    def ask(self, name: str) -> None:
        self.asked[name] = name

    @cached_property
    def data(self) -> DataFile:
        """Spellings are settled last, since it may take all the names to tell which sheet or data set is meant."""
        header = cache(lambda: self.inputs.column_names(self.source, list(self.asked)))
        for name in self.asked:
            self.asked[name] = first_spelling(name, self.asked, lambda spelt: closest_columns(spelt, header()))
        return self._read([])

    def _read(self, keys: list[str]) -> DataFile:
        def stored(names: Iterable[str]) -> list[str]:
            return [self.asked[key] for name in names for key in closest_columns(name, self.asked)]

        roles = self.roles
        answers: dict[str, list[Any]] = {name: [] for name in stored(roles.answers)}
        answers |= {name: codes for key, codes in roles.skips.items() for name in stored([key])}
        return self.inputs.read(
            self.source,
            [*keys, *self.asked.values()],
            patterns=self.patterns,
            codes=[*stored(roles.codes), *keys],
            numeric=stored(roles.numeric),
            status=next(iter([*stored(roles.statuses), *roles.statuses]), None),
            answers=answers,
        )

    def column(self, name: str) -> FileColumn:
        """A column that was asked for, or that matched a pattern."""
        stored, data, declared = self.asked.get(name, name), self.data, self.data.frame.attrs
        codes, rounded = declared.get(MISSING_CODES, {}).get(stored, ()), stored in declared.get(ROUNDED, ())
        label, value_labels = data.labels.get(stored), data.value_labels.get(stored, {})
        return FileColumn(data.frame[stored], label, value_labels, codes, rounded)
