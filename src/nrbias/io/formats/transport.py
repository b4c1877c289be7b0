"""SAS transport files: 80-byte cards that hold one data set after another, none with a count of its rows."""

import mmap
import re
from itertools import pairwise
from pathlib import Path

from nrbias.errors import NrbiasError
from nrbias.io.formats.request import Request

_CARD = 80
_LIBRARY = 3 * _CARD  # the cards above the first data set
_START = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 |LIBRARY|LIBV8  ) HEADER RECORD!{7}")
_BLOCK = _CARD * 2**16


def one_data_set(path: Path, request: Request, scratch: Path) -> Path:
    """The file itself if it holds one data set, or else a copy with only the one to read."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as cards:
        # Files that were joined end to end repeat the library's cards too, and those also end a data set.
        marks = [card.start() for card in _START.finditer(cards) if card.start() % _CARD == 0]
        sections = pairwise([*marks, len(cards)])
        spans = [(start, end) for start, end in sections if b"MEMB" in cards[start : start + _CARD]]
        if len(spans) < 2:
            return path
        start, end = spans[request.choose_table([_describe(cards[start : start + 2**23]) for start, _ in spans])]
        with (scratch / "member").open("wb") as copy:
            copy.write(cards[:_LIBRARY])
            copy.writelines(cards[at : min(at + _BLOCK, end)] for at in range(start, end, _BLOCK))
    return scratch / "member"


def check_complete(path: Path) -> None:
    """Refuse a data set that ends in anything but whole rows and the spaces that fill its last card."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(2**23)
        rows = start.find(b"HEADER RECORD*******OBS") + _CARD
        width = sum(int.from_bytes(entry[4:6]) for entry in _column_entries(start))
        file.seek(size - (size - rows) % max(width, 1))
        if size % _CARD or file.read().strip(b" \0"):
            raise NrbiasError("The file ends in the middle of a row, so it was cut short. Get a complete copy.")


def _describe(member: bytes) -> tuple[str, list[str]]:
    """A data set's name and the names of its columns, which version 8 allows to be longer."""
    is_long = b"MEMBV8" in member[:_CARD]
    name = member[2 * _CARD + 8 :][: 32 if is_long else 8]
    columns = [(is_long and entry[88:120].strip(b" \0")) or entry[8:16] for entry in _column_entries(member)]
    return name.strip(b" \0").decode("latin-1"), [column.strip(b" \0").decode("latin-1") for column in columns]


def _column_entries(cards: bytes) -> list[bytes]:
    first = cards.find(b"HEADER RECORD*******NAM") + _CARD
    count = int(cards[first - 32 : first - 22])
    return [cards[at : at + 140] for at in range(first, first + 140 * count, 140)]
