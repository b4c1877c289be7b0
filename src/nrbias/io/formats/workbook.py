"""A look inside a workbook before it is opened, since opening it takes memory for every cell from A1 to the last."""

import re
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from xlsxwriter.utility import xl_cell_to_rowcol, xl_col_to_name

from nrbias import limits
from nrbias.errors import NrbiasError
from nrbias.io.formats.source import check_size

_PART = re.compile(r"(?i)(.*/)?(worksheets/[^/]+|sheet[^/]*)\.xml")
_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]+)(\d+)"[^>/]*>')
_WHOLE_CELL = re.compile(rb"<(?:\w+:)?c ([^>/]*)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_ERRORS = (b' t="e"', b"</f></c>", b"</f><v></v>", b"</f><v/>", b"</f><v />")


@dataclass
class _Extent:
    """The rows and columns, counted from 1, in which a sheet has values."""

    rows: set[int] = field(default_factory=set)
    columns: set[int] = field(default_factory=set)

    @property
    def cells(self) -> int:
        return max(self.rows, default=0) * max(self.columns, default=0)

    @property
    def waste(self) -> int:
        """The cells beyond what a table with an empty row after every row would take."""
        return self.cells - 2 * len(self.rows) * len(self.columns)

    def check(self) -> None:
        if self.cells > limits.SHEET_CELLS or self.waste > limits.EMPTY_SHEET_CELLS:
            last_column = xl_col_to_name(max(self.columns) - 1)
            raise NrbiasError(
                f"A sheet reaches to column {last_column} and row {max(self.rows):,}, with values in "
                f"{len(self.rows):,} of those rows, which is too much to open. Delete any stray cells far from the "
                "table, or save the table as CSV."
            )


def checked(path: Path, scratch: Path) -> tuple[Path, int]:
    """The workbook to open, and how many of its cells will read as empty although they are not.

    That is a copy in `scratch` if cells with nothing but spaces lie far from the table. Other such cells are refused.
    """
    if not zipfile.is_zipfile(path):
        return path, 0
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        if "content.xml" in archive.namelist():
            for extent in _open_document_extents(archive.read("content.xml")):
                extent.check()
            return path, 0
        sheets = {name: _scan(archive, name) for name in archive.namelist() if _PART.fullmatch(name.replace("\\", "/"))}
        sparse = {name for name, (extent, _) in sheets.items() if extent.waste > limits.EMPTY_SHEET_CELLS / 10}
        if sparse:
            path = _without_spaces(archive, sparse, scratch / "workbook")
    with zipfile.ZipFile(path) as archive:
        for name, (extent, _) in sheets.items():
            (_scan(archive, name)[0] if name in sparse else extent).check()
    return path, sum(errors for _, errors in sheets.values())


def _rows(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A sheet's XML, some whole rows at a time."""
    rest = b""
    with archive.open(name) as stream:
        while block := stream.read(2**22):
            text = rest + block
            end = text.rfind(b"row>") + 4 if b"row>" in text else len(text)
            yield text[:end]
            rest = text[end:]
    yield rest


def _scan(archive: zipfile.ZipFile, name: str) -> tuple[_Extent, int]:
    letters, rows, errors = set[bytes](), set[bytes](), 0
    for text in _rows(archive, name):
        cells = _CELL.findall(text)
        letters.update(column for column, _ in cells)
        rows.update(row for _, row in cells)
        errors += sum(map(text.count, _ERRORS))
    columns = {xl_cell_to_rowcol(f"{column.decode()}1")[1] + 1 for column in letters}
    return _Extent(set(map(int, rows)), columns), errors


def _without_spaces(archive: zipfile.ZipFile, sheets: set[str], target: Path) -> Path:
    names = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
    shared = archive.read(names[0]) if names else b""
    texts = re.findall(rb"<(?:\w+:)?si(?:/>|>.*?</(?:\w+:)?si>)", shared, re.DOTALL)
    blanks = {str(at) for at, text in enumerate(texts) if not _content(text)}

    def unless_blank(cell: re.Match[bytes]) -> bytes:
        content = _content(cell[2])
        return b"" if not content or (b't="s"' in cell[1] and content in blanks) else cell[0]

    with zipfile.ZipFile(target, "w") as copy:
        for name in archive.namelist():
            with copy.open(name, "w", force_zip64=archive.getinfo(name).file_size > 2**30) as member:
                if name in sheets:
                    member.writelines(_WHOLE_CELL.sub(unless_blank, text) for text in _rows(archive, name))
                else:
                    with archive.open(name) as stream:
                        shutil.copyfileobj(stream, member)
    return target


def _content(xml: bytes) -> str:
    return re.sub(rb"<[^>]*>|&#(160|32|10|9|xA0);", b"", xml).decode(errors="replace").strip()


def _open_document_extents(content: bytes) -> Iterator[_Extent]:
    """Yield the extent of each sheet of an OpenDocument file, which stores repeated rows and cells as counts."""

    def repeats(element: bytes) -> int:
        match = re.match(rb'[^>]*-repeated="(\d+)"', element)
        return min(int(match[1]), 2**21) if match else 1

    for sheet in content.split(b"<table:table ")[1:]:
        extent, row_number = _Extent(), 1
        for row in re.split(rb"<table:table-row\b(?!-)", sheet)[1:]:
            column_number = 1
            for cell in re.split(rb"<table:(?:covered-)?table-cell\b", row)[1:]:
                if b"value-type" in cell or b"<text:p" in cell:
                    extent.columns.update(range(column_number, column_number + repeats(cell)))
                    extent.rows.update(range(row_number, row_number + repeats(row)))
                column_number += repeats(cell)
            row_number += repeats(row)
        yield extent
