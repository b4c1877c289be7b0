"""Numbers as people write them: either decimal mark, thousands separators, percent and currency signs."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nrbias.arrays import Bools, Floats
from nrbias.errors import listing
from nrbias.io.formats.request import DecimalMark, Parsed
from nrbias.io.options import ReadOptions

_OTHER = {".": ",", ",": "."}
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|kr\.?|zł|Kč)"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # fits either mark
_SHOWS = {
    mark: re.compile(rf"[+-]?(\d*[{mark}]\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d+|[{other}]\d{{3}}))")
    for mark, other in _OTHER.items()
}


def matches(texts: pa.Array, pattern: str) -> Bools:
    """Which texts a regular expression matches in full."""
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def declared_mark(options: ReadOptions) -> str | None:
    return options.decimal or _OTHER.get(options.thousands or "")


def usual_mark(columns: Iterable[Sequence[str]], options: ReadOptions, delimiter: str | None) -> DecimalMark:
    """The decimal mark of a file as a whole, from some rows of its first columns."""
    if declared := declared_mark(options):
        return DecimalMark(declared, shown=True)
    marks = {_shown_mark([text.strip(" \xa0%$€£") for text in column]) for column in islice(columns, 200)} - {None}
    if not marks:
        return DecimalMark(None if delimiter == ";" else ".")
    return DecimalMark(None) if len(marks) > 1 or marks == {delimiter} else DecimalMark(marks.pop(), shown=True)


def _shown_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark that a column's values show, if they show one."""
    telling = [text for text in texts if ("." in text or "," in text) and not _GROUPED.fullmatch(text)]
    if telling:
        return next((mark for mark, shape in _SHOWS.items() if all(map(shape.fullmatch, telling))), None)
    # Decimals beside whole numbers would have lost their last zeros, so in 980 and 1.520 the mark is for thousands.
    padded = {text[-4] for text in texts if text.endswith("0") and _GROUPED.fullmatch(text)}
    whole = [text for text in texts if text.isdecimal() and text != "0"]
    return _OTHER[padded.pop()] if len(padded) == 1 and whole and max(map(len, whole)) <= 3 else None


def parse(texts: pa.Array, options: ReadOptions, usual: DecimalMark) -> Parsed:
    """Read distinct, trimmed texts under the one convention that suits them all."""
    plain = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?" if usual.mark == "." else r"[+-]?\d+"
    if matches(texts, plain).all():
        return Parsed(_read_with(texts, ".", None))
    bare = texts
    for pattern, replacement in (
        ("[\xa0\u202f\u2009]", " "),
        ("’", "'"),
        ("^[−–]", "-"),
        (r"^\((.*\d.*)\)$", r"-\1"),
        (rf"^([+-]?) ?{_CURRENCY} ?|(?: ?{_CURRENCY}| ?%)$", r"\1"),
    ):
        bare = pc.replace_substring_regex(bare, pattern, replacement)
    mark, parsed = _choose_mark(bare, options, usual)
    fits = ~np.isnan(parsed.values)
    if parsed.doubt:
        return parsed
    texts, bare = pc.filter(texts, fits), pc.filter(bare, fits)
    if mark == "," and matches(bare, ".*,.*").any():
        parsed.decisions.append("Commas were read as decimal marks in {columns}.")
    if matches(bare, f".*[{_OTHER[mark]} '].*").any():
        parsed.decisions.append("Thousands separators were removed in {columns}.")
    if declared_mark(options):
        parsed.decisions.clear()
    _read_signs(texts, bare, mark, fits, parsed)
    return parsed


def _read_with(texts: pa.Array, mark: str, thousands: str | None, percent: bool = False) -> Floats:
    """Read texts with one decimal mark. A text whose separators do not group its digits properly is NaN."""
    groups = [rf"[1-9]\d{{0,2}}([{sign}]\d{{3}})+" for sign in thousands or f"{_OTHER[mark]} '"]
    if mark == "." and thousands in (None, ","):
        groups.append(r"[1-9]\d?(,\d\d)+,\d{3}")  # lakhs and crores
    exponent = "" if percent else r"([eE][+-]?\d+)?"
    fits = matches(texts, rf"[+-]?((\d+|{'|'.join(groups)})([{mark}]\d*)?|[{mark}]\d+){exponent}")
    ungrouped = pc.replace_substring_regex(pc.filter(texts, fits), f"[{_OTHER[mark]} '+]", "")
    digits = pc.replace_substring(ungrouped, ",", ".")
    if percent:
        digits = pc.binary_join_element_wise(digits, pa.scalar("e-2", digits.type), pa.scalar("", digits.type))
    values = np.full(len(texts), np.nan)
    values[fits] = digits.cast(pa.float64()).to_numpy()
    return np.where(np.isinf(values), np.nan, values)


def _choose_mark(texts: pa.Array, options: ReadOptions, usual: DecimalMark) -> tuple[str, Parsed]:
    values = {mark: _read_with(texts, mark, options.thousands) for mark in _OTHER}
    only = {mark: ~np.isnan(values[mark]) & np.isnan(values[_OTHER[mark]]) for mark in _OTHER}
    either = np.abs(values["."] - values[","]) > 0

    def example(which: Bools) -> str:
        return repr(texts[int(which.argmax())].as_py())

    if mark := declared_mark(options):
        against = only[_OTHER[mark]]
        doubt = f"has {example(against)}, which does not fit `decimal` and `thousands`. Correct it or the settings."
        numbers = np.where(against, values[_OTHER[mark]], values[mark])
        return mark, Parsed(numbers, doubt=doubt if against.any() else None)
    mark = "," if only[","].sum() > only["."].sum() else "."
    both_marks = matches(texts, ".*[.,].*[.,].*")
    outvoted = not (only[mark] & both_marks).any() and 0 < 20 * only[mark].sum() < either.sum()
    if only[_OTHER[mark]].any() or outvoted:
        other = only[_OTHER[mark]] if only[_OTHER[mark]].any() else either
        doubt = f"mixes decimal marks, as in {example(only[mark])} and {example(other)}. Write its numbers one way."
        return mark, Parsed(values[mark], doubt=doubt)
    if only[mark].any() or not either.any():
        return mark, Parsed(values[mark])
    separator = "," if matches(pc.filter(texts, either), ".*,.*").any() else "."
    shown = None if usual.mark == separator else _shown_mark(texts.to_pylist())
    settled = shown or (usual.mark if usual.shown or usual.mark == separator else None)
    if settled is not None:
        return settled, Parsed(values[settled])
    low, high = sorted(values[option][either.argmax()] for option in _OTHER)
    doubt = (
        f"has numbers such as {example(either)}, which could be {low:g} or {high:g}. Set `decimal` to '{separator}' "
        f"if the mark is a decimal one, or `thousands` to '{separator}' if it separates thousands."
    )
    return mark, Parsed(values[mark], doubt=doubt)


def _read_signs(texts: pa.Array, bare: pa.Array, mark: str, fits: Bools, parsed: Parsed) -> None:
    """Apply percent signs, and check that the signs leave the values on one scale."""
    percent = matches(texts, r".*%\)?")
    if percent.any():
        if (~percent & (parsed.values[fits] != 0)).any():
            parsed.doubt = "has a percent sign on some numbers only. Write them all one way."
        parsed.values[fits] = _read_with(bare, mark, None, percent=True)
        parsed.decisions.append("Percentages in {columns} were read as fractions: 12% is 0.12.")
    signs = pc.extract_regex(texts, f"(?P<sign>{_CURRENCY})").drop_null().field("sign").unique().to_pylist()
    if len(signs) > 1:
        parsed.doubt = f"mixes the currencies {listing(signs)}. Convert them to one."
    if signs:
        parsed.decisions.append("Currency signs were removed in {columns}.")
    if (bracketed := matches(texts, r"\(.*\)")).all():
        parsed.values[:] = np.nan  # labels such as (1) and (2)
        parsed.decisions.clear()
    elif bracketed.any():
        parsed.decisions.append("Numbers in parentheses were read as negative in {columns}.")


def whole_if_possible(values: Any) -> Any:
    """An array or Series of floats as integers, if all are whole and exact, so that the ID 7 is not written 7.0."""
    exact = np.abs(values) < 2 ** (np.finfo(values.dtype).nmant + 1)
    return values.astype(np.int64) if ((values == np.round(values)) & exact).all() else values
