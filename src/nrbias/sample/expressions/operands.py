"""The values that an expression computes with: numbers, conditions, text, categories and dates, any of them missing."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import did_you_mean, listing
from nrbias.sample.codes import Codes, encode, label, match_key

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?P<time>[ T]\d\d:\d\d(:\d\d)?)?")


class UnsuitableError(Exception):
    """An operand that an operation cannot take. The expression adds its own text to the reason."""


@dataclass(frozen=True, eq=False)
class Operand:
    """A value for each row. `constant` is set if it was written as one, and `labels` are a column's value labels."""

    values: pd.Series
    name: str = "a value"
    labels: Mapping[str, str] = field(default_factory=dict)
    constant: Any = None

    @classmethod
    def of_column(cls, column: pd.Series, name: str, labels: Mapping[str, str]) -> "Operand":
        values = column.reset_index(drop=True)
        if values.dtype == object:
            kind = pd.api.types.infer_dtype(values)
            if kind == "boolean":
                values = values.astype("boolean")
            elif kind in ("date", "datetime"):
                values = pd.to_datetime(values)
            elif kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
                values = pd.to_numeric(values)
        return cls(values, repr(name), labels)

    @property
    def kind(self) -> str:
        """'number', 'date' or 'text'. A condition counts as a number, 1 or 0."""
        dtype = self.values.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            dtype = dtype.categories.dtype
        return "number" if dtype.kind in "biuf" else "date" if dtype.kind == "M" else "text"

    @property
    def missing(self) -> Bools:
        return self.values.isna().to_numpy()

    def numbers(self) -> Floats:
        """As floats. Codes that are kept as text, such as '007', count as the numbers that they spell."""
        if self.kind == "number":
            return self.values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        if self.kind == "date":
            raise UnsuitableError(f"{self.name} is a date, where a number is needed. Subtract a date, or use year().")
        codes = encode(self.values)
        texts = pd.Series(codes.labels[: len(codes.values)], dtype=object)
        numbers = pd.to_numeric(texts, errors="coerce")
        if numbers.isna().any():
            words = listing(map(repr, texts[numbers.isna()]), 3)
            raise UnsuitableError(f"{self.name} has text ({words}) where a number or a condition is needed.")
        return np.append(numbers.to_numpy(dtype=float), np.nan)[codes.codes]

    def truth(self) -> pd.Series:
        """As a condition, unknown where the value is missing."""
        numbers = self.numbers()
        return condition(numbers != 0, np.isnan(numbers))

    def text(self) -> pd.Series:
        codes = encode(self.values)
        texts = pd.array([*codes.labels[: len(codes.values)], None], dtype="string")
        return pd.Series(texts.take(codes.codes))

    def dates(self) -> pd.Series:
        """As dates on the local clock."""
        if self.kind == "date":
            return pd.to_datetime(self.values).dt.tz_localize(None)
        return pd.Series(parse_date(self.constant, self.name), self.values.index)


def condition(holds: Any, unknown: Bools) -> pd.Series:
    return pd.Series(pd.arrays.BooleanArray(np.asarray(holds, dtype=bool), unknown.copy()))


def parse_date(text: object, name: str) -> pd.Timestamp:
    if isinstance(text, str) and _ISO_DATE.fullmatch(text):
        try:
            return pd.Timestamp(text)
        except ValueError:
            pass
    raise UnsuitableError(f"{name} is not a date. Write a date in quotes, year first: '2024-03-31'.")


def position_among(operand: Operand, wanted: Sequence[Any], absent: Callable[[str], None]) -> Ints:
    """Where each row's value stands among some constants, given as codes in any spelling or as value labels; else −1.

    `absent` is told of any text that no row has, since that is usually a slip.
    """
    if operand.kind == "date":
        days = pd.DatetimeIndex([parse_date(value, repr(value)) for value in wanted])
        places = dict(zip(days, range(len(days)), strict=True))
        return operand.dates().dt.normalize().map(places).fillna(-1).to_numpy(dtype=np.intp)
    codes = encode(operand.values)
    position = np.full(codes.count, -1)
    for at, (value, found) in enumerate(zip(wanted, codes.find(wanted, operand.labels), strict=True)):
        matched = [found] if found >= 0 else []
        if operand.kind == "text" and not (matched and isinstance(value, str)):
            matched += _spellings(codes, value)
        if not matched and not _could_occur(operand, codes, value):
            options = [*operand.labels.values(), *codes.labels[:300]]
            absent(f"{operand.name} is never {value!r}. {did_you_mean(value, options)}")
        for code in matched:
            if position[code] < 0:
                position[code] = at
    return position[codes.codes]


def _spellings(codes: Codes, value: Any) -> list[int]:
    """All the codes of a value that a column of text spells in several ways, as '1' and '01'."""
    key = match_key(value)
    return [code for code, text in enumerate(codes.labels) if match_key(text) == key]


def _could_occur(operand: Operand, codes: Codes, value: Any) -> bool:
    """Whether a value that no row has is still one of the column's kind. Text against numbers is refused."""
    if match_key(value) in map(match_key, operand.labels.values()) or not len(codes.values):
        return True
    if operand.kind == "number":
        if _spells_number(value):
            return True
        hint = f" {did_you_mean(value, operand.labels.values())}" if operand.labels else ""
        raise UnsuitableError(f"it compares text with a number: {operand.name} has no label {value!r}.{hint}")
    if isinstance(value, str):
        return False
    if not any(map(_spells_number, codes.labels)):
        raise UnsuitableError(f"it compares text with a number: {operand.name} holds text. Put the value in quotes.")
    return True


def _spells_number(value: object) -> bool:
    return not isinstance(value, str) or bool(re.fullmatch(r"-?[\d.]+", match_key(value)))


def comparable(one: Operand, other: Operand) -> tuple[Any, Any]:
    """Two operands as arrays of one kind, in the order that `<` should see."""
    if one.constant is not None and other.constant is None:
        return comparable(other, one)[::-1]
    if "date" in (one.kind, other.kind):
        whole_days = isinstance(other.constant, str) and ":" not in other.constant
        left = one.dates().dt.normalize() if whole_days else one.dates()
        return left.to_numpy(), other.dates().to_numpy()
    if isinstance(other.constant, str):
        dtype = one.values.dtype
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            levels = [label(level) for level in dtype.categories]
            if other.constant not in levels:
                raise UnsuitableError(f"{one.name} has no level {other.name}. {did_you_mean(other.constant, levels)}")
            return one.values.cat.codes.to_numpy(), levels.index(other.constant)
        for code, text in one.labels.items():
            if one.kind == "number" and match_key(text) == match_key(other.constant) and _spells_number(code):
                return one.numbers(), float(code)
    if one.kind == other.kind == "text":
        return one.text().to_numpy(dtype=object, na_value=""), other.text().to_numpy(dtype=object, na_value="")
    if one.values.dtype == np.float32 and other.constant is not None:
        return one.values.to_numpy(), other.numbers().astype(np.float32)  # so that a stored 0.1 is not above 0.1
    return one.numbers(), other.numbers()


def pick(options: Sequence[Operand], choice: Ints) -> Operand:
    """Each row's value from the option that `choice` names, and missing where that is −1."""
    known = [option for option in options if not option.missing.all()] or list(options[:1])
    kinds = {option.kind for option in known}
    if "date" in kinds:
        parts = [option.dates() for option in known]
    elif "text" in kinds:
        parts = [option.text() for option in known]
    elif all(option.values.dtype.kind == "b" for option in known):
        parts = [option.values.astype("boolean") for option in known]
    elif all(option.values.dtype.kind in "iu" for option in known):
        parts = [option.values.astype("Int64") for option in known]
    else:
        parts = [pd.Series(option.numbers()) for option in known]
    stacked, size = pd.concat(parts, ignore_index=True).array, len(choice)
    start = np.array([*(known.index(option) * size if option in known else -1 for option in options), -1])[choice]
    values = pd.Series(stacked.take(np.where(start < 0, -1, start + np.arange(size)), allow_fill=True))
    labels = {code: text for option in reversed(known) for code, text in option.labels.items()}
    agree = all(labels[code] == text for option in known for code, text in option.labels.items())
    return Operand(values, labels=labels if agree else {})
