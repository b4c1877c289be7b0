"""A file's real format, told from its first bytes, and its unpacking within the limit on size."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from nrbias import limits
from nrbias.errors import NrbiasError, did_you_mean, listing

TEXT, EXCEL, PARQUET, STATA = "text", "Excel", "Parquet", "Stata"
SAS, XPORT, SPSS, PORTABLE, R = "SAS", "SAS transport", "SPSS", "SPSS portable", "R"
_FORMATS = {  # each format's first bytes and its file extensions; the first format that fits is taken
    "gzip": (rb"\x1f\x8b", [".gz"]),
    "bzip2": (rb"BZh.(1AY&SY|\x17rE8P\x90)", [".bz2"]),
    "xz": (rb"\xfd7zXZ\x00", [".xz"]),
    "zstd": (rb"\x28\xb5\x2f\xfd", [".zst"]),
    "zip": (rb"PK(\x03\x04|\x05\x06)", [".zip"]),
    EXCEL: (rb"\xd0\xcf\x11\xe0", [".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"]),
    PARQUET: (rb"PAR1\x15", [".parquet", ".pq"]),
    STATA: (rb"<stata_dta>|[f-s][\x01\x02]\x01", [".dta"]),
    SAS: (rb"\x00{12}\xc2\xea\x81\x60", [".sas7bdat"]),
    XPORT: (rb"HEADER RECORD\*{7}LIB", [".xpt"]),
    SPSS: (rb"\$FL[23]", [".sav", ".zsav"]),
    R: (rb"RDX[23]\nX|RDA[23]\nA|X\n\x00|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n", [".rds", ".rda", ".rdata"]),
    PORTABLE: (rb".{0,186}SPSS PORT FILE", [".por"]),
    TEXT: (rb"", [".csv", ".tsv", ".tab", ".txt", ".psv"]),
}
_SUFFIXES = {suffix: kind for kind, (_, suffixes) in _FORMATS.items() for suffix in suffixes}
_OPENERS: dict[str, Callable[[IO[bytes]], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
    "zip": lambda packed: _only_member(zipfile.ZipFile(packed)),
}
_FOREIGN = {
    (b"%PDF-",): "a PDF document",
    (b"<!doctype html", b"<html", b"<table"): "a web page, as a failed download leaves",
    (b"<?xml",): "an XML document",
    (b'{"', b"{\n", b"{\r", b"[{", b"[\n", b"[\r"): "a JSON document",
    (b"ARROW1",): "an Arrow (Feather) file",
    (b"SQLite format",): "an SQLite database",
    (b"7z\xbc\xaf", b"Rar!\x1a"): "a 7-Zip or RAR archive",
    (b"**COMPRESSED**",): "a SAS CPORT file",
    (bytes(12) + b"\xc2\xea\x81\x63",): "a SAS catalog, which belongs in the `catalog` setting",
    (b"version https://git-lfs",): "a Git LFS pointer whose data was never fetched",
}
_WORKBOOK = re.compile(r"(.*[/\\])?workbook\.(xml|bin)|content\.xml", re.IGNORECASE)
_BLOCK = 2**22
_SAMPLE = 2**26  # unpacked bytes after which the whole size is projected


def check_exists(path: Path) -> None:
    """Refuse a path that is not a file."""
    if path.is_dir():
        raise NrbiasError("This is a folder. Name the file in it.")
    if not path.exists():
        others = sorted(other.name for other in path.parent.iterdir()) if path.parent.is_dir() else []
        hint = did_you_mean(path.name, others) if others else ""
        raise NrbiasError(f"There is no such file. {hint if hint.startswith('Did') else 'Check the path.'}")
    if not path.is_file():
        raise NrbiasError("This is a pipe or a device. Save the data to a file first.")


def identify(path: Path, scratch: Path) -> tuple[Path, str]:
    """The file to read, which is in `scratch` if it had to be unpacked, and its format."""
    name, kind = PurePosixPath(path.name.lower()), _kind(path)
    if kind == "zip" or (kind in _OPENERS and _SUFFIXES.get(name.suffix) != R):
        _check_name(name, kind)
        path, member = _unpack(path, kind, scratch / "unpacked")
        name, kind = PurePosixPath(member.lower() or name.stem), _kind(path)
    if kind in _OPENERS and _SUFFIXES.get(name.suffix) == R:  # R compresses its own files
        path, _ = _unpack(path, kind, scratch / "objects")
        kind = _kind(path)
    if kind in _OPENERS:
        raise NrbiasError("The file holds another compressed file. Unpack it once, and name the result.")
    _check_name(name, kind)
    return path, kind


def check_size(size: float) -> None:
    """Refuse contents that unpack to more than the limit."""
    if size > limits.UNPACKED_BYTES:
        raise NrbiasError(
            f"The contents unpack to about {size / 2**30:,.1f} GB, over the limit of "
            f"{limits.UNPACKED_BYTES / 2**30:,.0f} GB. Save only the rows and columns in use."
        )


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise NrbiasError("The file is empty. Save or download it again.")
    bare = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    for marks, what in _FOREIGN.items():
        if bare.startswith(marks) or (bare.startswith(b"<") and bare.lower().startswith(marks)):
            raise NrbiasError(f"The file is {what}. Give the data as CSV, Excel, Parquet, R, Stata, SAS or SPSS.")
    kind = next(kind for kind, (signature, _) in _FORMATS.items() if re.match(signature, start, re.DOTALL))
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            return EXCEL if any(map(_WORKBOOK.fullmatch, archive.namelist())) else kind
    return kind


def _check_name(name: PurePosixPath, kind: str) -> None:
    claimed = _SUFFIXES.get(name.suffix, kind)
    if claimed == kind:
        return
    if kind == TEXT:
        raise NrbiasError(
            f"The name ends in {name.suffix}, but the contents are not {claimed} data. If the file is plain text, "
            "rename it to end in .csv; otherwise it is damaged, so save or download it again."
        )
    right = _FORMATS[kind][1][0]
    raise NrbiasError(f"The name ends in {name.suffix}, but the contents are {kind} data. Rename it to end in {right}.")


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    files = [member for member in archive.infolist() if not member.is_dir()]
    members = [member for member in files if not PurePosixPath(member.filename).name.startswith(".")]
    if len(members) != 1:
        held = listing(member.filename for member in members) or "nothing"
        raise NrbiasError(f"The archive must hold one file, but holds {held}. Unpack it, and name the data file.")
    if members[0].flag_bits & 1:
        raise NrbiasError("The archive has a password. Unpack it, and name the data file.")
    check_size(members[0].file_size)
    return archive.open(members[0])


def _unpack(path: Path, kind: str, target: Path) -> tuple[Path, str]:
    """Unpack a file to `target`. Returns that path and, for a zip archive, the name of the file inside."""
    written, packed_size = 0, path.stat().st_size
    with path.open("rb") as packed, _OPENERS[kind](packed) as stream, target.open("wb") as file:
        while block := stream.read(_BLOCK):
            written += len(block)
            check_size(written * packed_size / max(packed.tell(), 1) if written >= _SAMPLE else written)
            file.write(block)
        return target, stream.name if kind == "zip" else ""
