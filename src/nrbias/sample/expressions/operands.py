"""The values that an expression computes with: numbers, conditions, text, categories and dates, any of them missing."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import listing
from nrbias.sample.codes import Codes, as_decimals, encode, may_be_rounded
from nrbias.sample.columns import MISSING_CODES, NUMBER_OBJECTS, Columns

ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?)(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?")
_LOGICAL = {"TRUE": True, "FALSE": False}


class UnsuitableError(Exception):
    """An operand that an operation cannot take. The expression adds its own text to the reason."""


@dataclass(frozen=True, eq=False)
class Operand:
    """A column, a constant or an intermediate result of an expression, as a value for each row."""

    values: pd.Series
    name: str = "a value"
    labels: Mapping[str, str] = field(default_factory=dict)  # a column's value labels
    constant: Any = None  # the value, if it was written as one
    rounded: bool = False  # whether long numbers have lost their last digits, here or on the way here
    missing_codes: Sequence[str] = ()  # the codes that the file declares missing, which are NaN in `values`
    stored: Operand | None = None  # the column with those codes in place

    @classmethod
    def of_column(cls, columns: Columns, name: str) -> Operand:
        """A column as an operand, with the missing codes that its file declares made missing."""
        values, labels = _in_plain_type(columns.frame[name].reset_index(drop=True)), columns.value_labels.get(name, {})
        stored = cls(values, repr(name), labels, rounded=columns.is_rounded(name))
        if not (codes := columns.frame.attrs.get(MISSING_CODES, {}).get(name)):
            return stored
        values = values.mask(columns.rows_with(name, codes))
        if isinstance(values.dtype, pd.CategoricalDtype):  # numbers that were held as text to keep codes like .a
            values = pd.to_numeric(values.astype(object))
        return replace(stored, values=values, missing_codes=codes, stored=stored)

    @classmethod
    def of_constant(cls, constant: Any, size: int) -> Operand:
        too_long = isinstance(constant, int) and abs(constant) >= 2**63
        values = pd.Series(float(constant) if too_long else constant, pd.RangeIndex(size))
        return cls(values, repr(constant), constant=constant, rounded=too_long)

    @classmethod
    def computed(cls, values: Any, *sources: Operand) -> Operand:
        """An operand computed from `sources`. It is marked as rounded if any of them has lost digits."""
        values = pd.Series(values)
        return cls(values, rounded=any(source.rounded for source in sources) or may_be_rounded(values))

    @property
    def kind(self) -> str:
        """The type of the values: 'number', 'date' or 'text'. A condition counts as a number, 1 or 0."""
        dtype = self.values.dtype if self.levels is None else self.levels.dtype
        return "number" if dtype.kind in "biuf" else "date" if dtype.kind == "M" else "text"

    @property
    def levels(self) -> pd.Index | None:
        """The levels of a categorical operand, and None for any other."""
        return getattr(self.values.dtype, "categories", None)

    @property
    def is_ordered(self) -> bool:
        return bool(getattr(self.values.dtype, "ordered", False))

    @property
    def spells_date(self) -> bool:
        return isinstance(self.constant, str) and bool(ISO_DATE.fullmatch(self.constant))

    @property
    def missing(self) -> Bools:
        return self.values.isna().to_numpy()

    @cached_property
    def codes(self) -> Codes:
        return encode(self.values)

    def compared_with(self, constants: Sequence[Any]) -> Operand:
        """The operand to compare with some constants. If they name a missing code, those codes are put back."""
        if self.stored and any(encode(pd.Series(self.missing_codes)).matching(constants, self.labels)):
            return self.stored
        return self

    def numbers(self) -> Floats:
        """The values as floats. Codes kept as text, such as '007', count as the numbers that they spell."""
        if self.kind == "number":
            return self.values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        if self.kind == "date":
            raise UnsuitableError(f"{self.name} is a date, where a number is needed. Subtract a date, or use year().")
        texts = pd.Series(self.codes.texts, dtype=object)
        numbers = pd.to_numeric(texts, errors="coerce")
        if numbers.isna().any():
            words = listing(map(repr, texts[numbers.isna()]), 3)
            raise UnsuitableError(f"{self.name} has text ({words}) where a number or a condition is needed.")
        return np.append(numbers.to_numpy(dtype=float), np.nan)[self.codes.codes]

    def integers(self) -> Ints | None:
        """The values as exact integers, with 1 where missing. None if they are not whole or have lost digits."""
        try:
            distinct = np.array([*map(int, self.codes.texts), 1], dtype=np.int64)
        except (ValueError, OverflowError):
            return None
        return None if self.rounded else distinct[self.codes.codes]

    def truth(self) -> pd.Series:
        """The values as a condition, which is unknown where the value is missing."""
        numbers = self.numbers()
        return condition(numbers != 0, np.isnan(numbers))

    def text(self) -> pd.Series:
        return pd.Series(pd.array([*self.codes.texts, None], dtype="string").take(self.codes.codes))

    def dates(self) -> pd.Series:
        """The values as dates in local time, with any time zone dropped."""
        if self.kind == "date":
            return self.values.dt.tz_localize(None)
        if self.kind == "number" and self.constant is None and self.codes.texts:
            raise UnsuitableError(
                f"{self.name} holds numbers, not dates. If they are a spreadsheet's serial dates, such as 45352, use "
                f"'1899-12-30' + {self.name.strip(chr(39))} in its place. If they are like 20240301, set `date_format`."
            )
        spelt = [match and match[1] for match in map(ISO_DATE.fullmatch, self.codes.texts)]
        dates = pd.to_datetime(pd.Series([*spelt, None], dtype=object), format="ISO8601", errors="coerce")
        if dates[:-1].hasnans:
            problem = "is not a date" if self.constant is not None else "has text that is not a date"
            raise UnsuitableError(f"{self.name} {problem}. Write a date in quotes, year first: '2024-03-31'.")
        return dates.take(self.codes.codes).reset_index(drop=True)


def _in_plain_type(values: pd.Series) -> pd.Series:
    """Numbers, dates and logical values in the types that pandas has for them, however they were held."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        kind = values.dtype.categories.dtype.kind
        if kind in "Mb" or (kind == "f" and not values.dtype.ordered):
            values = pd.Series(values.dtype.categories.array.take(values.cat.codes.to_numpy(), allow_fill=True))
    if values.dtype.kind == "M":
        return values.astype(object).pipe(pd.to_datetime) if isinstance(values.dtype, pd.ArrowDtype) else values
    if values.dtype.kind in "biuf":
        return values if isinstance(values.dtype, pd.CategoricalDtype) else as_decimals(values)
    inferred = pd.api.types.infer_dtype(values)
    if inferred in ("date", "datetime"):
        return pd.to_datetime(values.map(lambda moment: pd.Timestamp(moment).tz_localize(None)))
    if inferred in NUMBER_OBJECTS:
        return values.astype("Int64") if inferred == "integer" else pd.to_numeric(values)
    known = values.dropna()
    if len(known) and all(rows.astype(str).str.upper().isin(_LOGICAL).all() for rows in (known[:10], known)):
        return known.astype(str).str.upper().map(_LOGICAL).astype("boolean").reindex(values.index)
    return values


def condition(holds: Any, unknown: Bools) -> pd.Series:
    return pd.Series(pd.arrays.BooleanArray(np.asarray(holds, dtype=bool), unknown.copy()))


def on_one_clock(left: Operand, right: Operand) -> tuple[pd.Series, pd.Series]:
    """Two operands as comparable dates: as instants if both have a time zone, and otherwise in local time."""
    if all(getattr(side.values.dtype, "tz", None) for side in (left, right)):
        return left.values, right.values
    return left.dates(), right.dates()


def is_long(*numbers: Floats) -> bool:
    """Whether any of the numbers is too large for a float to hold its last digit."""
    return any((np.abs(values) >= 2**53).any() for values in numbers)


def pick(options: Sequence[Operand], choice: Ints) -> Operand:
    """Each row's value from the option that `choice` names, and missing where that is −1."""
    known = [option for option in options if not option.missing.all()] or list(options[:1])
    kinds = {option.kind for option in known}
    if "date" in kinds:
        columns = [option.dates() for option in known]
    elif "text" in kinds:
        columns = [option.text() for option in known]
    elif all(option.values.dtype.kind == "b" for option in known):
        columns = [option.values.astype("boolean") for option in known]
    elif all(option.values.dtype.kind in "iu" for option in known):
        columns = [option.values.astype("Int64") for option in known]
    else:
        columns = [pd.Series(option.numbers()) for option in known]
    stacked, size = pd.concat(columns, ignore_index=True).array, len(choice)
    start = np.array([*(known.index(option) * size if option in known else -1 for option in options), -1])[choice]
    values = pd.Series(stacked.take(np.where(start < 0, -1, start + np.arange(size)), allow_fill=True))
    if factors := [option.values.dtype for option in known if option.is_ordered]:
        values = _with_levels(values, factors)
    labels = {code: text for option in reversed(known) for code, text in option.labels.items()}
    agree = all(labels[code] == text for option in known for code, text in option.labels.items())
    return replace(Operand.computed(values, *known), labels=labels if agree else {})


def _with_levels(values: pd.Series, factors: Sequence[pd.CategoricalDtype]) -> pd.Series:
    """Make values picked from ordered factors categorical. The order is kept only if all have the same levels."""
    levels = factors[0].categories.astype(values.dtype)
    others = pd.Index(values.dropna().unique()).difference(levels)
    ordered = not len(others) and all(factor == factors[0] for factor in factors)
    return values.astype(pd.CategoricalDtype(levels.append(others), ordered))
