"""What the caller asked of a file, what a format hands back, and the record of what was decided on the way."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nrbias.errors import NrbiasError, did_you_mean, listing
from nrbias.io.options import Code, ReadOptions
from nrbias.notes import Note
from nrbias.sample.columns import closest_columns, find_column, fold_name
from nrbias.sample.design.replicates import columns_matching, part_of_a_series

STATUS_NAME = re.compile(r"status|(?<![a-z])resp(ond(ed|ent)?|onse)?(?![a-z])|dispo", re.IGNORECASE)
OWN_CLOCK = "Times with a zone in {columns} were read as their own clock shows them, without the zone."
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


@dataclass(frozen=True)
class DecimalMark:
    """A file's decimal mark, for numbers such as 1.234 that fit either. Unless `shown`, it is only presumed."""

    mark: str | None = "."
    shown: bool = False


@dataclass
class Parsed:
    """Distinct texts as numbers or dates, missing for the others. `doubt` says why they cannot be used as they are."""

    values: np.ndarray
    decisions: list[str] = field(default_factory=list)
    doubt: str | None = None


@dataclass
class RawTable:
    """A format's columns as Arrow arrays or pandas Series, before text is turned into values."""

    names: list[str]
    columns: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    unsettled: dict[str, list[str]] = field(default_factory=dict)  # words such as NA, found among categories
    decimal: DecimalMark = field(default_factory=DecimalMark)
    quotes: Callable[[str], bool] | None = None  # in a file that quotes its text, whether it has this text in quotes


@dataclass
class Request:
    """One reading of one file: the columns and options that were asked for, and the decisions made on the way."""

    path: Path
    options: ReadOptions
    columns: list[str] | None = None
    patterns: Sequence[str] = ()
    codes: Sequence[str] = ()
    numeric: Sequence[str] = ()
    status: str | None = None
    answers: Mapping[str, Sequence[Code]] = field(default_factory=dict)
    names_only: bool = False
    kept_codes: dict[str, list[str]] = field(default_factory=dict)  # the file's missing codes in columns of codes
    rounded: list[str] = field(default_factory=list)  # columns that were stored with too few digits for their numbers
    _twins: dict[str, list[str]] = field(default_factory=dict)  # columns whose folded names are alike
    _decided: dict[tuple[str, str, tuple[Any, ...]], list[str]] = field(default_factory=dict)

    @property
    def strict(self) -> bool:
        """Whether the columns were asked for by name, so that a doubt about one is an error and not a note."""
        return self.columns is not None

    @cached_property
    def expected(self) -> set[str]:
        """The folded names that the file should have. They help to find its header and its sheet."""
        return {fold_name(name) for name in (*(self.columns or ()), *self.codes, *self.numeric)}

    def recognises(self, cells: Iterable[str]) -> int:
        """How many of the expected names are among some cells."""
        return len(self.expected & {fold_name(tidy_name(cell)) for cell in cells}) if self.expected else 0

    def _key(self, name: str) -> str:
        """A key that all spellings of a column's name share, unless the file has both 'a b' and 'a_b'."""
        folded = fold_name(name)
        return closest_columns(name, self._twins[folded])[0] if folded in self._twins else folded

    @cached_property
    def _roles(self) -> dict[str, str]:
        numeric = map(self._key, (*self.numeric, *self.options.numeric))
        return dict.fromkeys(map(self._key, self.codes), "code") | dict.fromkeys(numeric, "numeric")

    def is_numeric(self, name: str) -> bool:
        return self._roles.get(self._key(name)) == "numeric"

    def is_code(self, name: str) -> bool:
        return self._roles.get(self._key(name)) == "code"

    def skips(self, name: str) -> Sequence[Code] | None:
        """The valid skips of a column of answers, and None for any other column."""
        return next((codes for key, codes in self.answers.items() if self._key(key) == self._key(name)), None)

    def missing(self, name: str) -> list[Code]:
        """The codes declared missing in a column."""
        declared = self.options.missing
        if isinstance(declared, list):
            return declared
        return [code for key, codes in declared.items() if self._key(key) == self._key(name) for code in codes]

    def date_format(self, name: str) -> tuple[str | None, bool]:
        """The date format to try on a column, and whether it was given for that very column."""
        declared = self.options.date_format
        if not isinstance(declared, dict):
            return declared, False
        form = next((form for key, form in declared.items() if self._key(key) == self._key(name)), None)
        return form, form is not None

    def select(self, names: Sequence[str]) -> dict[str, int]:
        """The position of each column to read, under the name it will carry. Unnamed columns are empty strings."""
        named = [name for name in names if name]
        alike = defaultdict(list)
        for name in named:
            alike[fold_name(name)].append(name)
        self._twins = {folded: spellings for folded, spellings in alike.items() if len(spellings) > 1}
        for setting in ("missing", "numeric", "date_format"):
            declared = getattr(self.options, setting)
            for name in declared if setting == "numeric" or isinstance(declared, dict) else ():
                find_column(name, dict.fromkeys(named), f"`{setting}` column")
        position = {name: at for at, name in enumerate(names)}
        if self.columns is None:
            chosen = {name: position[name] for name in named}
        else:
            chosen = {asked: position[find_column(asked, named)] for asked in self.columns}
            taken = set(chosen.values())
            for pattern in self.patterns:
                others = [name for name in named if position[name] not in taken]
                matches = columns_matching(pattern, others)
                chosen |= {name: position[name] for name in matches}
                if text := part_of_a_series(pattern, matches, others):
                    self.decide("{text}", text=text)
        if repeated := [name for name, count in Counter(named).items() if count > 1 and name in chosen]:
            raise NrbiasError(f"Several columns are called {listing(map(repr, repeated))}. Rename all but one.")
        return chosen

    def named_table(self, names: Sequence[str]) -> int | None:
        """The sheet or data set that `sheet` gives, by its name or its position, if it gives one."""
        if (sheet := self.options.sheet) is None:
            return None
        matches = [names.index(name) for name in closest_columns(str(sheet), names)]
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names) and not (matches and isinstance(sheet, str)):
            return int(sheet) - 1
        if len(matches) != 1:
            hint = "Give its position from 1." if matches else did_you_mean(sheet, names)
            raise NrbiasError(f"The file has {'more than one' if matches else 'no'} `sheet` {sheet!r}. {hint}")
        return matches[0]

    def choose_table(self, tables: Sequence[tuple[str, Sequence[str]]]) -> int:
        """Which of a file's data sets, each a name and its columns, to read: by `sheet`, or by the columns in use."""
        names = [name for name, _ in tables]
        if (named := self.named_table(names)) is not None:
            return named
        scores = [self.recognises(columns) for _, columns in tables]
        best = [at for at, score in enumerate(scores) if score == max(scores)]
        self.choose(names, [names[at] for at in best], "data set")
        return best[0]

    def choose(self, names: Sequence[str], best: Sequence[str], noun: str) -> None:
        """Record which of a file's sheets or data sets is read, or refuse it if several are as likely."""
        if len(best) > 1:
            raise NrbiasError(
                f"Several {noun}s could hold the table: {listing(map(repr, best), 20)}. Set `sheet` to the name of "
                "one, or to its position from 1."
            )
        if others := listing(repr(name) for name in names if name != best[0]):
            text = f"The {noun} {{name!r}} was read, and not {{others}}. To read another, set `sheet`."
            self.decide(text, name=best[0], others=others)

    def leave_out(self, name: str, held: str) -> None:
        """Skip a column that does not hold one value in each row, or refuse it if it was asked for."""
        if self.strict:
            raise NrbiasError(f"The column {name!r} holds {held}, not one value a row. Flatten or convert it first.")
        self.decide("Left out {columns}, for holding {held}.", name, held=held)

    def decide(self, template: str, column: str | None = None, /, kind: str = "reading", **parts: Any) -> None:
        """Record a decision, as the template and parts of a note. One about several `{columns}` is said once."""
        columns = self._decided.setdefault((kind, template, tuple(parts.items())), [])
        if column is not None:
            columns.append(column)

    @property
    def decisions(self) -> list[Note]:
        notes = []
        for (kind, template, parts), columns in self._decided.items():
            named = {"columns": listing(map(repr, dict.fromkeys(columns)), 12)} if columns else {}
            notes.append(Note(kind, template, **dict(parts), **named))
        return notes


def tidy_name(name: object) -> str:
    """A column or category name without stray spaces, line breaks or invisible marks."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(name))).split())
