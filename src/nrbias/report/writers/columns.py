"""Measuring a table's columns, and aligning numbers that end differently, such as 12, 0.345 and 6.7%.

Widths are in ems of DejaVu Sans. It stands in for a missing font on many systems, and few text fonts are wider.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from nrbias.report.document import Table

_WHOLE_PART = re.compile(r"\D*[\d,]*")
_AS_ZEROS = str.maketrans("123456789", "0" * 9)  # all digits are equally wide
_WORD = re.compile(r"[^ \u2e80-\u9fff]+")  # Chinese and Japanese may break anywhere
_CHARACTERS = {0.32: " .,'ijlIJ\xa0", 0.42: ":;!/ftr()[]-", 0.56: "*cszL‡†–", 0.64: "0123456789abdeghknopquvxy_EFPSTY"}
_CHARACTERS |= {0.79: "ABCDGHKNOQRUVXZ&", 0.87: "<>+=−#~≥≤∞wM", 1.0: "%mW@—жшщюфыЖШЩЮФЫМ"}
_EMS = {character: width for width, characters in _CHARACTERS.items() for character in characters}
_BOLD = 1.13
_LONGEST_WORD, _SHORTEST_LINE, _LONGEST_LINE = 26.0, 8.0, 32.0  # a longer word is a web address or the like


@dataclass(frozen=True)
class ColumnSize:
    at: int  # among the table's cells; the stub is -1
    header: str
    is_text: bool
    least: float  # the width at which no number or word breaks
    most: float  # the width at which no line wraps
    tail: float | None = None  # the room after the units digit, if that differs from row to row


def measure(table: Table) -> list[ColumnSize]:
    """Return the size of the column of row labels (the stub), and then of each column of cells."""
    labels = {(label, role == "group") for role, label, _ in table.lines()}
    columns = [_text_column(-1, table.stub[0], labels)]
    for at, (header, is_text) in enumerate(zip(table.headers, table.is_text, strict=True)):
        texts = {(row.cells[at].text, row.cells[at].strong) for row in table.rows}
        columns.append((_text_column if is_text else _number_column)(at, header, texts))
    return columns


def _text_column(at: int, header: str, texts: set[tuple[str, bool]]) -> ColumnSize:
    """Measure a column of words. Each of `texts` is paired with whether it is in bold."""
    texts = texts | {(header, True)}
    most = min(_LONGEST_LINE, max(_ems(*text) for text in texts))
    least = max(min(most, _SHORTEST_LINE), *(_longest_word(*text) for text in texts))
    return ColumnSize(at, header, True, least, max(least, most))


def _number_column(at: int, header: str, texts: set[tuple[str, bool]]) -> ColumnSize:
    before = max((_ems(number, bold) - _ems(_tail(number), bold) for number, bold in texts), default=0)
    after = max((_ems(_tail(number), bold) for number, bold in texts), default=0)
    least = max(before + after, _longest_word(header, True))
    is_ragged = len({_tail(number) for number, _ in texts if any(map(str.isdigit, number))}) > 1
    is_ragged = is_ragged and not _has_units(number for number, _ in texts)
    return ColumnSize(at, header, False, least, max(least, _ems(header, True) * 0.55), after if is_ragged else None)


@lru_cache(maxsize=4096)
def _ems(text: str, bold: bool) -> float:
    widths = (_EMS.get(letter, 1.0 if letter >= "\u2e80" else 0.79 if letter.isupper() else 0.66) for letter in text)
    return sum(widths) * (_BOLD if bold else 1)


def _longest_word(text: str, bold: bool) -> float:
    return min(_LONGEST_WORD, max((_ems(word, bold) for word in _WORD.findall(text)), default=0))


def _has_units(numbers: Iterable[str]) -> bool:
    """Whether any number is followed by a word. Such a column is aligned right, not on the decimal point."""
    return any(number[-1:].isalpha() for number in numbers)


def has_overlong_word(text: str) -> bool:
    """Whether a word is longer than a column makes room for, and so has to break."""
    return len(text) > _LONGEST_WORD and _longest_word(text, False) == _LONGEST_WORD


@lru_cache(maxsize=4096)
def _tail(number: str) -> str:
    """Return what is printed after a number's units digit, with a 0 in place of each digit."""
    return _WHOLE_PART.sub("", number, count=1).translate(_AS_ZEROS)


def paddings(table: Table) -> list[dict[str, str]]:
    """For each column, map each text to the characters whose width must be left blank on its right."""
    columns: list[dict[str, str]] = []
    for at, is_text in enumerate(table.is_text):
        texts = set() if is_text else {row.cells[at].text for row in table.rows} - {""}
        texts = set() if _has_units(texts) else texts
        tails = {number: _tail(number) for number in texts}
        kinds = {ending: Counter(ending) for ending in set(tails.values())}
        widest: Counter[str] = Counter()
        for letters in kinds.values():
            widest |= letters
        lacking = {ending: "".join(sorted((widest - letters).elements())) for ending, letters in kinds.items()}
        columns.append({number: lacking[ending] for number, ending in tails.items() if lacking[ending]})
    return columns
