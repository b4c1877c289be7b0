"""Categories as integer codes with printable labels, and the rule by which two spellings are one code."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nrbias import limits
from nrbias.arrays import Ints

MISSING = "(missing)"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def label(value: object) -> str:
    """The text that a code prints as: 1.0 is '1', and a date at midnight is the date alone."""
    if type(value) is str:
        return value
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def fold_case(text: object) -> str:
    """Text without differences of letter case, spacing or accent encoding."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split()).casefold()


def match_key(value: object) -> str:
    """A key that all spellings of a code share: 1, 1.0, '01', ' 1 ', True and 'Yes' agree, in any letter case."""
    text = label(value)
    if text.isascii() and text.isalnum():  # as most codes and IDs are, and there may be millions
        text = text.lower()
        return (text.lstrip("0") or "0") if text.isdigit() else _TRUTH.get(text, text)
    text = fold_case(text)
    if _NUMBER.fullmatch(text):
        digits = format(Decimal(text), "f")
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    return _TRUTH.get(text, text)


def spells_number(value: object) -> bool:
    """Whether a value is a number, or text that writes a number in digits."""
    return not isinstance(value, str) or bool(_NUMBER.fullmatch(value.strip()))


def as_decimals(column: pd.Series) -> pd.Series:
    """Single-precision numbers as the decimals that they stand for, so that a stored 1.1 equals 1.1."""
    if _numpy_type(column) != np.float32:
        return column
    stored = column.to_numpy(dtype=np.float32, na_value=np.nan)
    decimals = pa.array(stored).cast(pa.string()).cast(pa.float64()).to_numpy()
    return pd.Series(np.where(stored == np.round(stored), stored, decimals), column.index)


def may_be_rounded(column: pd.Series) -> bool:
    """Whether a column has floats so large that their type cannot tell one whole number from the next."""
    dtype = _numpy_type(column.infer_objects())
    if getattr(dtype, "kind", "") != "f":
        return False
    return bool((column.astype(float).abs() >= 2.0 ** (np.finfo(dtype).nmant + 1)).any())


def _numpy_type(column: pd.Series) -> Any:
    dtype = column.dtype.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
    return getattr(dtype, "numpy_dtype", dtype)


@dataclass(frozen=True)
class Codes:
    """A column as codes 0..k−1 in the order of `values`. Missing values share the last code, k."""

    codes: Ints
    values: Sequence[Any]
    has_missing: bool

    @property
    def count(self) -> int:
        return len(self.values) + self.has_missing

    @cached_property
    def texts(self) -> list[str]:
        """The printed form of each value, without the label for missing."""
        return [label(value) for value in _listed(self.values)]

    @cached_property
    def labels(self) -> list[str]:
        return [*self.texts, MISSING] if self.has_missing else self.texts

    def label_at(self, row: int) -> str:
        """One row's label, without printing all the others."""
        code = self.codes[row]
        return label(self.values[code]) if code < len(self.values) else MISSING

    def matching(self, wanted: Sequence[Any], labels: Mapping[str, str], *, exact: bool = True) -> list[list[int]]:
        """For each wanted value, all the codes that it stands for, in any spelling or as a value label.

        A word is tried first as a label, since 'Yes' may label the code 2, and a number is tried first as a code. If
        `exact`, text that the column has letter for letter matches no other spelling.
        """
        by_label: dict[tuple[bool, str], list[str]] = {}
        for code, text in labels.items():
            by_label.setdefault((spells_number(text), match_key(text)), []).append(code)
        matches = []
        for value in wanted:
            spelt = self._spelt(value, exact)
            codes = by_label.get((spells_number(value), match_key(value)), [])
            is_code = label(value) in labels or (bool(spelt) and (spells_number(value) or value in self._exact))
            labelled = [at for code in codes for at in self._spelt(code, exact)]
            matches.append(spelt if is_code or not codes else labelled)
        return matches

    def find(self, wanted: Sequence[Any] | pd.Index, labels: Mapping[str, str]) -> Ints:
        """The one code that each value stands for, as in `matching`; −1 if it stands for none or for several."""
        values: Any = self.values
        if labels:
            positions = np.full(len(wanted), -1)
        elif isinstance(wanted, pd.Index) and values.dtype == wanted.dtype != object:  # as with two files' keys
            positions = values.get_indexer(wanted)
        elif self._are_numbers:
            positions = values.get_indexer(pd.Index([_as_number(value) for value in _listed(wanted)], dtype=object))
        else:
            positions = np.array([self._exact.get(label(value), -1) for value in _listed(wanted)], dtype=np.intp)
        if (labels or not self._are_numbers) and len(unmatched := np.flatnonzero(positions < 0)):
            listed = _listed(wanted)
            matches = self.matching([listed[at] for at in unmatched.tolist()], labels)
            positions[unmatched] = [codes[0] if len(codes) == 1 else -1 for codes in matches]
        return positions

    def _spelt(self, value: Any, exact: bool) -> list[int]:
        if self._are_numbers:
            return self._spellings.get(_as_number(value), [])
        if exact and isinstance(value, str) and value in self._exact:
            return [self._exact[value]]
        return self._spellings.get(match_key(value), [])

    @cached_property
    def _are_numbers(self) -> bool:
        return isinstance(self.values, pd.Index) and self.values.dtype in (np.int64, np.float64)

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {text: code for code, text in enumerate(self.texts)}

    @cached_property
    def _spellings(self) -> dict[Any, list[int]]:
        """The codes of each number, or of each `match_key`."""
        spellings: dict[Any, list[int]] = {}
        for code, key in enumerate(_listed(self.values) if self._are_numbers else map(match_key, self.texts)):
            spellings.setdefault(key, []).append(code)
        return spellings


def _listed(values: Sequence[Any] | pd.Index) -> Sequence[Any]:
    return values.tolist() if isinstance(values, pd.Index) else values


def _as_number(value: object) -> float | None:
    """The number that a value spells, if any. Whole numbers keep all their digits."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    key = match_key(value)
    try:
        return int(key) if key.lstrip("-").isdecimal() else float(key)
    except ValueError:
        return None


def encode(column: pd.Series) -> Codes:
    """Code a column in natural order, or a pandas Categorical in its own order, without unused levels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy().astype(np.intp)
        occurs = np.zeros(len(column.cat.categories) + 1, dtype=bool)
        occurs[codes] = True
        used = occurs[:-1]  # the last place is that of the code −1, missing
        values = column.cat.categories[used]
        if not used.all():
            codes = np.append(np.cumsum(used) - 1, -1)[codes]
    elif column.dtype == np.int64 and 0 <= column.to_numpy().min(initial=0) <= column.max() < len(column):
        codes, distinct = compact(column.to_numpy(copy=True), int(column.max()) + 1)  # quicker than hashing
        values = pd.Index(distinct)
    else:
        codes, values = pd.factorize(column, sort=True)
        if values.dtype.kind == "O" and len(values) <= limits.LEVELS:
            keys = [_natural_sort_key(value) for value in values]
            order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)
            codes, values = np.append(np.argsort(order), -1)[codes], values[order]
    if _numpy_type(column) == np.float32:
        values = pd.Index(as_decimals(pd.Series(values)))
    missing = codes < 0
    codes[missing] = len(values)
    return Codes(codes, values, bool(missing.any()))


def _natural_sort_key(value: object) -> list[Any]:
    """A sort key that puts 'grade 2' before 'grade 10'."""
    pieces = re.split(r"([0-9]{1,18})", str(value))
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def compact(keys: Ints, size: int, ordered: bool = True) -> tuple[Ints, Ints]:
    """Renumber keys below `size` as 0..k−1, in order if `ordered`. Returns the codes and the distinct keys."""
    if size > 8 * len(keys) + 1024:
        codes, distinct = pd.factorize(keys, sort=ordered)
        return codes, distinct
    used = np.zeros(size, dtype=bool)
    used[keys] = True
    distinct = np.flatnonzero(used)
    if len(distinct) == size:
        return keys, distinct
    rank = np.empty(size, dtype=np.intp)
    rank[distinct] = np.arange(len(distinct))
    return rank[keys], distinct


def cross(keys: Sequence[Ints], ordered: bool = True) -> tuple[Ints, Ints]:
    """Number the combinations of keys that occur, sorted if `ordered`. Returns the codes and one row for each."""
    codes, size = keys[0].astype(np.intp, copy=False), int(keys[0].max(initial=0)) + 1
    for key in keys[1:]:
        count = int(key.max(initial=0)) + 1
        if size * count > 2**40:
            codes, distinct = compact(codes, size, ordered)
            size = len(distinct)
        codes, size = codes * count + key, size * count
    if size > len(codes):
        codes, distinct = compact(codes, size, ordered)
        size = len(distinct)
    rows = np.full(size, -1)
    rows[codes] = np.arange(len(codes))
    used = rows >= 0
    return (codes, rows) if used.all() else ((np.cumsum(used) - 1)[codes], rows[used])
