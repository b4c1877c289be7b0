"""Text in any encoding as UTF-8. A code page is assumed only where the text reads as Western European."""

import codecs
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nrbias.errors import NrbiasError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 2**20
_LARGE = 2**25  # bytes, from which the scan of a file is remembered
AS_WESTERN = "The text is not UTF-8, and was read as Windows-1252. If accented letters look wrong, set `encoding`."
_BINARY = (
    "The file holds binary data, so it is damaged or is not text. Get a fresh copy, as CSV, Excel, Parquet, R, Stata, "
    "SAS or SPSS."
)
_CUT_SHORT = "The file ends in the middle of a character, so it was cut short. Get a complete copy."
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœŸ"
_HIGH, _RARE = r"[^\x00-\x7f]", "[‹›ƒ†‡ˆ‰˜‚¤¦¨¬¯¸¶¢¥¹¼¾÷ÐÞŸ]"
# What other code pages look like when they are read as Windows-1252.
_GARBLED = re.compile(
    "|".join(
        (
            "\ufffd",
            "[^\\x00-\\x7f\xa0“”‘’«»–—…]{4}",  # a run of accented letters
            f"(?<![{_LETTER}])[À-ÿ]{{2,3}}(?![{_LETTER}])",  # a word made only of accented letters
            f"{_RARE}{_HIGH}|{_HIGH}{_RARE}",
            f"[{_LETTER}][¡-©«¬¯±¹¼-¿³×÷ƒ†‡ˆ‰˜‚„]+[{_LETTER}]",  # a symbol inside a word
            "[ÂÃ][\xa1-\xbf]|[a-z][ŠŽŒŸÀ-Þ][a-z]",
        )
    )
)
_UTF8_LETTER = re.compile(rb"[A-Za-z]\xc3[\x80-\xbf][A-Za-z]")


def as_utf8(path: Path, stated: str | None, scratch: Path, decide: Callable[[str], None]) -> Path:
    """The file itself if it is UTF-8, or else a UTF-8 copy in `scratch`."""
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if marked and stated and not codecs.lookup(stated).name.startswith(marked[:6].rstrip("-")):
        decide(f"The file marks itself as {marked.removesuffix('-sig').upper()}, so `encoding` was not used.")
    encoding = marked or stated or _unmarked_utf16(start)
    is_utf8 = encoding is not None and codecs.lookup(encoding).name.startswith("utf-8")
    if (encoding is None or is_utf8) and scan(path).is_utf8:
        return path
    copy = scratch / "decoded"
    with copy.open("w", encoding="utf-8", newline="") as file:
        file.writelines(_decoded(path, "UTF-8" if is_utf8 else encoding) if encoding else _western(path))
    if encoding is None:
        decide(AS_WESTERN)
    return copy


def blocks(path: Path) -> Iterator[bytes]:
    """A file's bytes, a megabyte at a time."""
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def tail(path: Path) -> bytes:
    """A file's last megabyte."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**20))
        return file.read()


def contains(path: Path, text: str) -> bool:
    """Whether a UTF-8 file has some text anywhere."""
    sought, before = text.encode(), b""
    for block in blocks(path):
        if sought in block or sought in before + block[: len(sought)]:
            return True
        before = block[-len(sought) :]
    return False


def mended(raw: bytes) -> str:
    """Decode faulty UTF-8. A last letter that was cut in two is dropped, and other bad bytes are Windows-1252."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    text, rest = decoder.decode(raw), decoder.getstate()[0]
    is_cut = len(rest) > 1 or rest in (b"\xc2", b"\xc3") or bool(re.search("[\x80-\ud7ff]", text))
    if not is_cut:
        text += rest.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda bad: bytes([ord(bad[0]) & 0xFF]).decode("cp1252", "replace"), text)


def is_garbled(raw: bytes) -> bool:
    """Whether some bytes are neither UTF-8 nor plausible Windows-1252, and so are in another code page."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        return _first_garbled(mended(raw)) is not None
    return False


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class Scan(NamedTuple):
    """What one pass over a file shows. The count of `line_feeds` is complete only if it `is_utf8`."""

    is_utf8: bool
    line_feeds: int


def scan(path: Path) -> Scan:
    """Check a file's encoding and count its lines. A large file is scanned once, for its names and its rows."""
    status = path.stat()
    if status.st_size < _LARGE:
        return _scan(path)
    return _remembered_scan(path.resolve(), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=8)
def _remembered_scan(path: Path, version: tuple[int, ...]) -> Scan:
    return _scan(path)


def _scan(path: Path) -> Scan:
    decoder, line_feeds = codecs.getincrementaldecoder("utf-8")(), 0
    try:
        for block in blocks(path):
            if b"\0" in block:
                raise NrbiasError(_BINARY)
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
            line_feeds += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    except UnicodeDecodeError:
        return Scan(False, line_feeds)
    if len(decoder.getstate()[0]) > 1:
        raise NrbiasError(_CUT_SHORT)
    return Scan(not decoder.getstate()[0], line_feeds)


def _decoded(path: Path, encoding: str, errors: str = "strict") -> Iterator[str]:
    decoder, line = codecs.getincrementaldecoder(encoding)(errors), 1
    try:
        for block in blocks(path):
            text = decoder.decode(block)
            if "\0" in text:
                raise NrbiasError(_BINARY)
            line += text.count("\n")
            yield text
    except UnicodeError as error:
        line += getattr(error, "object", b"").count(b"\n", 0, getattr(error, "start", 0))
        raise NrbiasError(
            f"Line {line:,} is not valid {encoding}. Correct `encoding`, or save the file again as UTF-8."
        ) from None
    if decoder.getstate()[0]:
        raise NrbiasError(_CUT_SHORT)


def _western(path: Path) -> Iterator[str]:
    line = 1
    for text in _decoded(path, "cp1252", "replace"):
        if garbled := _first_garbled(text):
            line += text.count("\n", 0, garbled.end())
            if _UTF8_LETTER.search(text.encode("cp1252", "replace")):
                with path.open("rb") as file:
                    line = next(at for at, raw in enumerate(file, 1) if raw.decode(errors="ignore").encode() != raw)
                raise NrbiasError(
                    f"The text mixes UTF-8 with another encoding, first on line {line:,}. Retype the odd characters "
                    "there, or save each part of a joined file as UTF-8."
                )
            raise NrbiasError(
                f"The text is neither UTF-8 nor Western European (see line {line:,}), and its code page cannot be told "
                "from the file. Save it as UTF-8, or for a data file set `encoding`: for example 'cp1250' (Central "
                "European), 'cp1251' (Cyrillic), 'cp932' (Japanese), 'gbk' (Chinese) or 'mac-roman'."
            )
        line += text.count("\n")
        yield text


def _first_garbled(text: str) -> re.Match[str] | None:
    """The first stretch of non-ASCII text that makes no sense. Each is judged once, with its neighbours."""
    seen = set()
    for run in re.finditer(f"{_HIGH}+", text):
        context = text[max(run.start() - 1, 0) : run.end() + 1]
        if context not in seen and _GARBLED.search(context):
            return run
        seen.add(context)
    return None
