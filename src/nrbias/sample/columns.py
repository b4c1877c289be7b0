"""A data frame's columns, looked up by name and checked as numbers or as categories."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, counted, did_you_mean, listing
from nrbias.limits import LEVELS
from nrbias.notes import Levels
from nrbias.sample.codes import Codes, as_decimals, cross, encode, fold_case, label, may_be_rounded

Names = str | Sequence[str]
# What a file declares and a column's type cannot show travels in the frame's `attrs`, under these keys.
MISSING_CODES = "missing_codes"  # {column: the file's own missing codes, which the column keeps as codes}
ROUNDED = "rounded"  # the columns whose long numbers have lost their last digits
NUMBER_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}  # as pandas infers them
_BETWEEN_WORDS = re.compile(r"(?<=[^_ ])[_ ]+(?=[^_ ])")  # not at the ends: _STATE and STATE are two columns


def as_list(names: Names | None) -> list[str]:
    """One name or several, as a list without repeats."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def as_values(values: Any) -> list[Any]:
    """One code or several, as a list."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas, polars or Arrow table as a new pandas frame, which shares the caller's values."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise NrbiasError(f"The data must be a pandas, polars or Arrow table, not {type(data).__name__}.")


def with_declared(frame: pd.DataFrame, missing_codes: Mapping[str, Any], rounded: Sequence[str]) -> pd.DataFrame:
    """Record in a frame's `attrs`, in place, which columns keep missing codes and which have lost digits."""
    frame.attrs = {key: value for key, value in ((MISSING_CODES, missing_codes), (ROUNDED, rounded)) if value}
    return frame


def without_status_codes(frame: pd.DataFrame, statuses: Sequence[str]) -> pd.DataFrame:
    """Drop the missing codes declared for status columns, in place, since each status code is a disposition."""
    if coded := frame.attrs.get(MISSING_CODES):
        frame.attrs[MISSING_CODES] = {name: coded[name] for name in coded if not closest_columns(name, statuses)}
    return frame


def fold_name(name: object) -> str:
    """A column name without differences of letter case, accent encoding, or spaces and underscores between words."""
    return _BETWEEN_WORDS.sub(" ", fold_case(name))


def closest_columns(name: str, columns: Iterable[Any]) -> list[Any]:
    """The columns called `name`; failing that, those that differ in case or spacing; failing that, in underscores."""
    columns = list(columns)
    matches = [column for column in columns if column == name]
    for fold in (fold_case, fold_name):
        if not matches:
            wanted = fold(name)
            matches = [column for column in columns if fold(column) == wanted]
    return matches


def find_column(name: str, columns: Iterable[Any], role: str = "column") -> str:
    """The column called `name`, or else the only one that differs from it in spaces, underscores or letter case."""
    columns = list(columns)
    matches = closest_columns(name, columns)
    if len(matches) > 1:
        raise NrbiasError(f"The {role} {name!r} matches {len(matches)} columns of the data. Rename all but one.")
    if not matches:
        raise NrbiasError(f"The {role} {name!r} is not in the data. {column_hint(name, columns)}")
    return matches[0]


def column_hint(name: object, columns: Iterable[Any]) -> str:
    """A hint for a name that is no column: define it if it is an expression like '1 / prob', or else a near name."""
    known = [str(column) for column in columns]
    parts = re.split(r"[*/+<>]|[!=]=| - ", str(name))
    if len(parts) > 1 and any(closest_columns(part.strip(" ()"), known) for part in parts):
        return f'To compute it, define a column first and name that: under [columns], new = "{name}".'
    return did_you_mean(name, known)


class Columns:
    """Read-only access to a frame. Text, booleans, pandas Categoricals and the named columns are categories."""

    def __init__(
        self,
        frame: Any,
        categorical: Names | None = None,
        value_labels: Mapping[str, Mapping[Any, str]] | None = None,
    ) -> None:
        self.frame = as_frame(frame)
        self.categorical = {self.find(name, "categorical column") for name in as_list(categorical)}
        self.value_labels = {
            name: {label(code): text for code, text in labels.items()} for name, labels in (value_labels or {}).items()
        }
        self._codes: dict[str, Codes] = {}
        self._is_categorical: dict[str, bool] = {}

    def find(self, name: str, role: str = "column") -> str:
        """The frame's own spelling of a column name."""
        if self.frame.columns.is_unique and name in self.frame.columns:
            return name
        return find_column(name, self.frame.columns, role)

    def is_categorical(self, name: str) -> bool:
        """Whether a column holds categories. Text that is mostly numbers is refused rather than guessed at."""
        name = self.find(name)
        if name not in self._is_categorical:
            self._is_categorical[name] = name in self.categorical or self._holds_categories(name)
        return self._is_categorical[name]

    def _holds_categories(self, name: str) -> bool:
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "Mm":
            return True
        if pd.api.types.is_numeric_dtype(column):
            return pd.api.types.is_bool_dtype(column)
        if column.dtype == object and pd.api.types.infer_dtype(column) in NUMBER_OBJECTS:
            return False
        values = pd.Series(self.codes(name).texts, dtype=object)
        words = values[pd.to_numeric(values, errors="coerce").isna()]
        if len(values) > 20 and len(words) <= len(values) / 5:
            cause = f"numbers and also {listing(map(repr, words), 4)}" if len(words) else "numbers stored as text"
            raise NrbiasError(
                f"{name!r} holds {cause}, and would become {len(values):,} categories. Convert it to numbers "
                "(in an analysis file, list it in `numeric` and any words in `missing`), or list it in `categorical` "
                "if these are codes."
            )
        return True

    def looks_coded(self, name: str) -> bool:
        """Whether a column is taken as a number although each of its values has a label."""
        labels = self.value_labels.get(name)
        if not labels or self.is_categorical(name):
            return False
        column = self.frame[name]
        return all(label(value) in labels for rows in (column.iloc[:1000], column) for value in rows.dropna().unique())

    def numbers(self, name: str, role: str = "column") -> Floats:
        """A column as floats with NaN for missing. It may share the caller's memory, so it is read-only."""
        column = self.frame[self.find(name, role)]
        if not pd.api.types.is_numeric_dtype(column):
            converted = pd.to_numeric(column.astype(object), errors="coerce")
            words = column[converted.isna() & column.notna()]
            if len(words):
                raise NrbiasError(
                    f"The {role} {name!r} must be numeric, but has text in {counted(len(words), 'row')}: "
                    f"{listing(map(repr, words.unique()), 4)}. Correct it, or declare it in `missing`."
                )
            column = converted
        is_numpy = isinstance(column.dtype, np.dtype)
        values = (column.to_numpy(dtype=float) if is_numpy else column.to_numpy(dtype=float, na_value=np.nan)).view()
        values.flags.writeable = False
        return values

    def amounts(self, name: str, role: str, needed: Bools, fix: str) -> Floats:
        """A column checked to be finite and not negative in the rows `needed`. Bad values elsewhere become zero."""
        values = self.numbers(name, f"{role} column")
        if (usable := np.isfinite(values) & (values >= 0)).all():
            return values
        for problem, bad in (("missing", np.isnan(values)), ("infinite", np.isinf(values)), ("negative", values < 0)):
            if (bad & needed).any():
                raise NrbiasError(f"The {role} {name!r} is {problem} in {self.name_rows(bad & needed)}. {fix}")
        return np.where(usable, values, 0.0)

    def codes(self, name: str, role: str = "column") -> Codes:
        """A column encoded as categories, which is cached."""
        name = self.find(name, role)
        if name not in self._codes:
            self._codes[name] = encode(self.frame[name])
        return self._codes[name]

    def is_rounded(self, name: str) -> bool:
        """Whether a column's numbers are too long for the way that they were stored or computed."""
        return name in self.frame.attrs.get(ROUNDED, ()) or may_be_rounded(self.frame[name])

    def find_key(self, name: str, role: str) -> str:
        """Like `find`, for a column that identifies cases or units. It is refused if it may have lost digits."""
        if self.is_rounded(column := self.find(name, role)):
            raise NrbiasError(
                f"The {role} {name!r} has too many digits for the way that it was stored or computed, so different "
                "codes may have been rounded to one. Single precision (Stata's float) keeps 7 digits, and double "
                "precision or a spreadsheet 15. Store it as text, or build it from its parts: text(a) + '-' + text(b)."
            )
        return column

    def key(self, name: str, role: str = "key") -> Codes:
        return self.codes(self.find_key(name, role))

    def levels(self, name: str, role: str = "variable") -> Codes:
        """A column as categories that will each get a row or a model column, and so are limited in number."""
        codes = self.codes(name, role)
        if codes.count > LEVELS:
            raise NrbiasError(
                f"The {role} {name!r} has {codes.count:,} levels, over the limit of {LEVELS:,}. "
                "Group its values, or make it numeric if it is a measurement."
            )
        count, column = len(codes.values), self.frame[self.find(name)]
        if count > 100 and self.find(name) not in self.categorical:
            kind = "a date" if column.dtype.kind == "M" else "an identifier" if count > column.count() / 2 else ""
            if kind:
                raise NrbiasError(
                    f"The {role} {name!r} looks like {kind}, and would become {count:,} categories. Group its values "
                    "or leave it out; if that is really meant, list it in `categorical`."
                )
        return codes

    def classes(self, names: Sequence[str], rows: Ints, role: str) -> tuple[Ints, Ints]:
        """Cross-classify some rows, none of which may be missing. Returns their codes and one row for each class."""
        keys = [np.zeros(len(rows), dtype=np.intp)]
        for name in names:
            codes = self.codes(name, role)
            keys.append(codes.codes[rows])
            if codes.has_missing and (keys[-1] == len(codes.values)).any():
                raise NrbiasError(
                    f"The {role} {name!r} is missing for some cases that need it "
                    f"({counted(int((codes.codes == len(codes.values)).sum()), 'row')} of the data in all). "
                    "Impute it, or give the missing values a code of their own."
                )
        index, first = cross(keys)
        return index, rows[first]

    def name_rows(self, rows: Bools) -> str:
        """Count and list some rows for a message, as in '3 rows (4, 17, 20)'."""
        more = ", ..." if rows.sum() > 5 else ""
        return f"{counted(int(rows.sum()), 'row')} ({listing(self.frame.index[rows][:5])}{more})"

    def levels_at(self, names: Sequence[str], row: int) -> dict[str, str]:
        """The class that a row is in, as {variable: level}."""
        return {name: self.codes(name).label_at(row) for name in names}

    def classes_at(self, names: Sequence[str], rows: Iterable[int]) -> Levels:
        """The classes that some rows are in, as a part of a note."""
        return Levels([self.levels_at(names, row) for row in rows])

    def describe(self, names: Sequence[str], row: int) -> str:
        """The class that a row is in, as text such as 'sex=1, race=3'."""
        return str(self.classes_at(names, [row]))

    def match(self, name: str, values: Iterable[Any]) -> Ints:
        """The codes of values given elsewhere, by code in any spelling or by value label; −1 where none matches."""
        codes, labels = self.codes(name), self.value_labels.get(self.find(name), {})
        if isinstance(values, pd.Series) and values.dtype != object:
            index, distinct = pd.factorize(as_decimals(values))
            return np.append(codes.find(distinct, labels), -1)[index]
        return codes.find(list(values), labels)

    def rows_with(self, name: str, values: Iterable[Any]) -> Bools:
        """The rows that have any of some values, each a code in any spelling or a value label."""
        name, values = self.find(name), list(values)
        if self.frame[name].dtype == np.float64 and all(type(value) in (int, float) for value in values):
            return np.isin(self.frame[name].to_numpy(), values)
        matches = self.codes(name).matching(values, self.value_labels.get(name, {}))
        return np.isin(self.codes(name).codes, [code for codes in matches for code in codes])

    def blank(self, name: str, values: Iterable[Any]) -> Bools:
        """Make some codes of a column missing in our own frame, and return their rows."""
        name, rows = self.find(name), self.rows_with(name, values)
        column, skips = self.frame[name].mask(rows), self.frame[name][rows]
        is_text = not (pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype))
        if is_text and name not in self.categorical and pd.to_numeric(skips.astype(object), errors="coerce").hasnans:
            numbers = pd.to_numeric(column.astype(object), errors="coerce")  # the skip may have been the only word
            column = numbers if numbers.count() == column.count() else column
        self.frame[name] = column
        self._codes.pop(name, None)
        self._is_categorical.pop(name, None)
        return rows


class SampleColumns:
    """A sample's data with its labels, limits, id and size columns. Valid skips are made missing in the data."""

    def __init__(
        self,
        data: Columns,
        valid_skips: Mapping[str, Any],
        limits: Mapping[str, Sequence[float]],
        labels: Mapping[str, str],
        id: str | None,
        size: str | None,
    ) -> None:
        self.data, self.labels = data, dict(labels)
        self.skipped = {data.find(name): data.blank(name, as_values(skips)) for name, skips in valid_skips.items()}
        self.id = id and data.find_key(id, "id column")
        self.size = size and data.find(size, "size column")
        self.limits = {data.find(name, "key of `limits`"): self._bounds(name, pair) for name, pair in limits.items()}

    def _bounds(self, name: str, pair: Sequence[float]) -> tuple[float, float]:
        ends = as_values(pair)
        if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] < ends[1]:
            raise NrbiasError(f"The `limits` of {name!r} are its least and greatest value, as in [0, inf], not {pair}.")
        if self.data.is_categorical(name):
            raise NrbiasError(f"{name!r} is categorical, so its shares lie between 0 and 1. Take it out of `limits`.")
        return float(ends[0]), float(ends[1])
