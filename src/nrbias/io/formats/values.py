"""A column of text as what it holds: numbers, dates, codes or categories. The work is done on its distinct values."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nrbias import limits
from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, counted
from nrbias.io.formats import dates, missing, numbers
from nrbias.io.formats.numbers import matches
from nrbias.io.formats.request import RawTable, Request, tidy_name

_NO_NUMBER = r"(?i:n/?a|#n/a|nan|null|<na>)"  # missing among numbers or dates, but a category among words
_SPECIAL = r"\.[a-zA-Z_]"  # Stata's and SAS's special missing values
_SHEET_ERRORS = ["#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"]
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_ROUNDED = r"\d[.,]\d{1,5}E\+1[1-4]|\d([.,]\d+)?[eE]\+(1[5-9]|[2-9]\d)"  # long codes, as Excel and R write them
_FEW = 20  # distinct numbers that may well be categories


def from_text(name: str, column: pa.ChunkedArray, table: RawTable, request: Request) -> pd.Series:
    """Convert a column of text to numbers, dates or categories."""
    if request.date_format(name)[0] is None:
        whole = _whole_numbers(column)
        if whole is None:
            whole = _few_whole_numbers(column, request.is_code(name))
        if whole is not None:
            return missing.blank(name, whole, request)
    if request.is_code(name) and not missing.declared(name, request, all_differ=True) and _are_tidy_ids(column):
        return column.to_pandas()
    return _TextColumn(name, column, table, request).values()


def _whole_numbers(column: pa.ChunkedArray) -> pd.Series | None:
    """Quickly read a column of digits alone, without leading zeros and short enough to be exact. Otherwise None."""
    if not pc.all(pc.ascii_is_decimal(column[:100])).as_py() or not pc.all(pc.ascii_is_decimal(column)).as_py():
        return None
    lengths = pc.binary_length(column)
    longest = pc.max(lengths).as_py()
    if longest > 15 or (longest > 1 and pc.any(pc.and_(pc.starts_with(column, "0"), pc.greater(lengths, 1))).as_py()):
        return None
    return column.cast(pa.int64()).to_pandas()


def _few_whole_numbers(column: pa.ChunkedArray, is_code: bool) -> pd.Series | None:
    """Quickly read a usual survey column of a few distinct whole numbers and empty cells. Otherwise None."""
    blanks, first = ("",) if is_code else ("", "NA"), column[:1000].unique().fill_null("")
    if len(first) > 300 or not all(text in blanks or _WHOLE.fullmatch(text) for text in first.to_pylist()):
        return None
    coded = pc.dictionary_encode(column.fill_null("")).combine_chunks()
    texts = coded.dictionary.to_pylist()
    if all(text in blanks for text in texts) or not all(text in blanks or _WHOLE.fullmatch(text) for text in texts):
        return None
    distinct = np.array([np.nan if text in blanks else float(text) for text in texts])
    return pd.Series(numbers.whole_if_possible(distinct)[coded.indices.to_numpy()], copy=False)


def _are_tidy_ids(column: pa.ChunkedArray) -> bool:
    """Whether a long column holds clean text IDs, which can be kept without a look at each distinct value."""
    if len(column[:10_000].unique()) < 10_000 or not re.search(r"^0\d|[A-Za-z]|^\d{16}", column[0].as_py() or ""):
        return False
    return not pc.any(pc.match_substring_regex(column, rf"[^\w-]|^(?:{_NO_NUMBER}|None|)$")).as_py()


class _TextColumn:
    """A column as its distinct texts and each row's position among them. `present` marks those not missing."""

    def __init__(self, name: str, column: pa.ChunkedArray, table: RawTable, request: Request) -> None:
        self.name, self.table, self.request, self.is_code = name, table, request, request.is_code(name)
        coded = pc.dictionary_encode(column.cast(pa.large_string()).fill_null("")).combine_chunks()
        self.texts, self.index = coded.dictionary, coded.indices.to_numpy()
        tidy = _tidied(self.texts)
        if not tidy.equals(self.texts):
            merged = pc.dictionary_encode(tidy)
            self.texts, self.index = merged.dictionary, merged.indices.to_numpy()[self.index]
        self.trimmed = len(self.texts) < len(tidy)
        self.counts = np.bincount(self.index, minlength=len(self.texts))
        self.present = ~self.among([""])
        if (dots := self.among(["."])).any():
            self.present &= ~dots
            self.decide("'.' was read as missing in {columns}.")
        self.declared = missing.declared(name, request, len(self.texts) == len(self.index))
        blanked = self.present & missing.among_texts(self.texts, self.declared)
        self.present &= ~blanked
        self.blanked = int(self.counts[blanked].sum())

    def among(self, texts: list[str]) -> Bools:
        return pc.is_in(self.texts, pa.array(texts, self.texts.type)).to_numpy(zero_copy_only=False)

    def decide(self, *sentences: str) -> None:
        for sentence in sentences:
            self.request.decide(sentence, self.name)

    def values(self) -> pd.Series:
        absent = self.present & matches(self.texts, _NO_NUMBER if self.is_code else f"{_NO_NUMBER}|{_SPECIAL}")
        rest = self.present & ~absent
        texts, counts = pc.filter(self.texts, rest), self.counts[rest]
        typed = self._dates(texts, counts) if len(texts) else None
        if typed is None:
            typed = self._codes(texts, counts) if self.is_code else self._numbers(texts, counts)
        if typed is None:
            result = self._categories()
        else:
            if shown := [text for text in pc.filter(self.texts, absent).to_pylist() if text != "NA" or self.is_code]:
                words = missing.quoted(sorted(shown))
                self.request.decide("{words} stood for missing in {columns}.", self.name, words=words)
            result = self._spread(typed, rest)
        missing.record(self.name, self.blanked, self.request)
        return result

    def _spread(self, typed: np.ndarray, rest: Bools) -> pd.Series:
        """Each row's value, from those of the texts in `rest`."""
        values = np.full(len(rest), None, dtype=typed.dtype)
        values[rest] = typed
        if typed.dtype.kind == "f":
            blanked = np.isin(values, missing.as_numbers(self.declared))
            values[blanked] = np.nan
            self.blanked += int(self.counts[blanked].sum())
            values = numbers.whole_if_possible(values)
        return pd.Series(values[self.index], copy=False)

    def _dates(self, texts: pa.Array, counts: Ints) -> np.ndarray | None:
        form, required = self.request.date_format(self.name)
        if self.request.is_numeric(self.name) and not required:
            return None
        parsed = dates.by_format(texts, form) if form else None
        if parsed and not required and np.isnat(parsed.values).any() and matches(texts, r"\d+").all():
            return None  # a column of numbers, some of which happen to fit
        if parsed is None:
            parsed = dates.parse(texts, short_years=not self.is_code)
            if required or (form and parsed and parsed.doubt):
                raise self._stray(texts, f"should hold dates like {form!r}", "Correct `date_format`")
        if parsed is None:
            return None
        strays = np.isnat(parsed.values)
        if not (strays.any() or parsed.doubt):
            self.decide(*parsed.decisions)
            return parsed.values
        if not required and (self.is_code or (not parsed.doubt and counts[strays].sum() > counts.sum() / 2)):
            return None
        if required or self.request.strict:
            raise (self._refusal(parsed.doubt) if parsed.doubt else self._stray(texts.filter(strays), "holds dates"))
        if parsed.doubt:
            self.decide("Dates in {columns} were kept as text, as day and month cannot be told; set `date_format`.")
        else:
            self.decide("Dates are mixed with other text in {columns}, and were kept as text.")
        return None

    def _codes(self, texts: pa.Array, counts: Ints) -> Floats | None:
        """The codes as numbers, or None if that would lose a digit or merge two codes other than 1 and 1.0."""
        if not len(texts) or not matches(texts[:100], r"[-+\d.,eE]+").any():
            return None
        if (rounded := matches(texts, _ROUNDED)).any():
            fix = "A spreadsheet or R has rounded them: export the file again, with the column formatted as text"
            raise self._stray(texts.filter(rounded), "holds codes", fix)
        mark = re.escape(self.table.decimal.mark or ".")
        whole = rf"-?(0|[1-9]\d{{0,14}})({mark}0+)?|[1-9]({mark}\d+)?[eE]\+(0?\d|1[0-4])"
        if not matches(texts, rf"{whole}|-?(0|[1-9]\d{{0,6}}){mark}\d{{0,7}}[1-9]").all():
            if 0 < counts[~matches(texts, r"[-+\d., ]+")].sum() <= 0.01 * len(self.index):
                self.decide("A few rows of {columns} have words among the numbered codes. Each is a code of its own.")
            return None
        return pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()

    def _numbers(self, texts: pa.Array, counts: Ints) -> Floats | None:
        if not len(texts):
            return np.array([])
        needed = self.request.is_numeric(self.name)
        if needed and matches(texts, "(?i:yes|no|true|false)").all():
            self.decide("Yes and TRUE were read as 1, and No and FALSE as 0, in {columns}.")
            return matches(texts, "(?i:yes|true)").astype(float)
        if not needed and np.isnan(numbers.parse(texts[:1000], self.request.options, self.table.decimal).values).all():
            return None
        parsed = numbers.parse(texts, self.request.options, self.table.decimal)
        words = np.isnan(parsed.values)
        if parsed.doubt and (needed or words.mean() <= 0.5):
            raise self._refusal(parsed.doubt + ("" if needed else " If these are codes, list it in `categorical`."))
        if words.any():
            if needed:
                raise self._stray(texts.filter(words), "must hold numbers")
            self._check_mixture(parsed.values[~words], texts.filter(words), counts[words].sum() / counts.sum())
            return None
        if not needed and matches(texts, r"0\d+|\d{16,}").any() and matches(texts, r"\d+").all():
            self.decide(
                "Values with leading zeros or over 15 digits were kept as codes in {columns}. If they are amounts, "
                "list the column in `numeric`."
            )
            return None
        if matches(texts.filter(parsed.values >= 1e11), _ROUNDED).any():
            self.request.rounded.append(self.name)
        self.decide(*parsed.decisions)
        return parsed.values

    def _check_mixture(self, amounts: Floats, words: pa.Array, share: float) -> None:
        """Refuse words, in some `share` of the rows, among measurements. Grades 1 to 12 with 'K' are categories."""
        varied = len(amounts) > _FEW or bool((amounts != np.round(amounts)).any())
        measured = (varied and (share <= 0.5 or 4 * len(words) < len(amounts))) or (len(amounts) > 1 and share <= 0.01)
        if measured and self.request.strict:
            fix = "Correct that, declare it in `missing`, or list the column in `categorical` if these are codes"
            raise self._stray(words, "holds numbers", fix)
        if measured or (self.request.strict and share < 0.5):
            self.decide("Numbers are mixed with words in {columns}, and were kept as text.")

    def _refusal(self, doubt: str) -> NrbiasError:
        return NrbiasError(f"The column {self.name!r} {doubt}")

    def _stray(self, texts: pa.Array, what: str, fix: str = "Correct that, or declare it in `missing`") -> NrbiasError:
        examples = ", ".join(repr(text[:40]) for text in texts[:4].to_pylist())
        rows = np.flatnonzero(self.among(texts.to_pylist())[self.index])
        where = f"{counted(len(rows), 'row')}, first in row {rows[0] + 1:,} of the data"
        return self._refusal(f"{what}, but has {examples} in {where}. {fix}.")

    def _categories(self) -> pd.Series:
        if (named := self.present & self.among(["NA"])).any():
            others = pc.filter(self.texts, self.present & ~named)
            quotes = self.table.quotes
            bare = quotes is not None and len(others) > 0 and quotes(others[0].as_py()) and not quotes("NA")
            if bare or matches(others, "TRUE|FALSE").all():  # as R writes them
                self.present &= ~named
                self.decide("'NA' stood for missing in {columns}.")
        if (self.present & self.among(_SHEET_ERRORS)).any():
            self.decide("Spreadsheet errors such as #REF! were kept as categories in {columns}. Correct them.")
        named = self.present & matches(self.texts, f"{_NO_NUMBER}|None")
        self.table.unsettled[self.name] = sorted(pc.filter(self.texts, named).to_pylist())
        if self.trimmed:
            self.decide("Values that differ only in their spaces or accent encoding were joined in {columns}.")
        if len(self.texts) <= limits.LEVELS:
            digits = pc.filter(self.texts, self.present & matches(self.texts, r"\d+")).to_pylist()
            if len({text.lstrip("0") for text in digits}) < len(digits):
                self.decide("Codes that differ only in leading zeros, as 1 and 01 do, were kept apart in {columns}.")
        texts = pc.if_else(self.present, self._in_usual_case(), None)
        return texts.take(self.index).to_pandas()

    def _in_usual_case(self) -> pa.Array:
        """Spell each category as most rows do. IDs and short codes, in which case can matter, stay apart."""
        if len(self.texts) > min(limits.LEVELS, len(self.index) / 2):
            return self.texts
        texts: list[Any] = self.texts.to_pylist()
        usual: dict[str, str] = {}
        for at in np.argsort(-self.counts, kind="stable"):
            if self.present[at] and usual.setdefault(texts[at].casefold(), texts[at]) != texts[at]:
                if re.search(r"[^\W\d_]{3}|^no$", texts[at], re.IGNORECASE):
                    texts[at] = usual[texts[at].casefold()]
                    self.decide("Values that differ only in letter case were joined in {columns}.")
                else:
                    self.decide("Short codes that differ only in letter case were kept apart in {columns}.")
        return pa.array(texts, self.texts.type)


def _tidied(texts: pa.Array) -> pa.Array:
    """Texts without stray spaces or Excel's ="007" wrapping, and with one encoding of each character."""
    texts = pc.utf8_trim_whitespace(texts)
    odd = pc.match_substring_regex(texts, '  |^="|[^ -~]')
    if not pc.any(odd).as_py():
        return texts
    return pc.replace_with_mask(texts, odd, pa.array(map(_tidy, pc.filter(texts, odd).to_pylist()), texts.type))


def _tidy(text: str) -> str:
    text = re.sub(r'^="(.*)"$', r"\1", tidy_name(text))
    return unicodedata.normalize("NFKC", text) if re.fullmatch("[\uff01-\uff5e ]+", text) else text  # full-width
