"""What R's write.table writes: fields between spaces, row names without a heading, and \\" for a quotation mark."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from nrbias.io.formats import layout
from nrbias.io.formats.request import Request

_QUOTED = r'"(?:[^"]|"")*"'
_ROW_NAMES = "row.names"


def is_all_quoted(line: str, delimiter: str) -> bool:
    """Whether every field of a line is in quotes, but perhaps for an empty first one."""
    mark = re.escape(delimiter)
    return re.fullmatch(f"{mark}?{_QUOTED}(?:{mark}{_QUOTED})*", line.rstrip("\n")) is not None


def is_space_separated(lines: Sequence[str], request: Request) -> bool:
    """Whether spaces separate the fields: between quoted names, or alike in every line of a table with numbers."""
    lines = [line.strip() for line in lines if line.strip()]
    if len(lines) < 2 or " " not in lines[0]:
        return False
    if is_all_quoted(lines[0], " "):
        return re.fullmatch(_QUOTED, lines[0]) is None
    if re.search("[\t;|,]", lines[0]) or request.recognises(lines[:1]):
        return False
    header, *rows = csv.reader(lines, delimiter=" ", skipinitialspace=True)
    if {len(row) - len(header) for row in rows} not in ({0}, {1}):
        return False
    return any(all(cell == "NA" or layout.is_number(cell) for cell in column) for column in zip(*rows, strict=True))


def name_row_names(rows: list[list[str]], lines: Sequence[str], delimiter: str, request: Request) -> None:
    """Add a heading for R's row names, if every row starts with a unique field that the header lacks."""
    body = [row for row in rows[1:] if row][: layout.HEAD - 20]  # the very last may be cut inside a quoted value
    if not body or request.options.header_row not in (None, 1) or {len(row) for row in body} != {len(rows[0]) + 1}:
        return
    names = [row[0] for row in body]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in body):
        return
    if not (is_all_quoted(lines[0], delimiter) and lines[1].startswith('"')):
        # Without quotes, the extra field could as well be a last column that lacks a name, or a decimal comma.
        heads_ids = re.search(r"(^|[\W_])id$|^(case|serial)", rows[0][0], re.IGNORECASE)
        are_ids = len({row[1] for row in body}) == len(body) and not any("." in row[1] for row in body)
        if delimiter == "," or (heads_ids and not are_ids):
            return
    rows[0].insert(0, _ROW_NAMES)
    text = "Each row has one field more than the header, as R writes it. The first was read as the column {name!r}."
    request.decide(text, name=_ROW_NAMES)


def with_doubled_quotes(path: Path, delimiter: str, scratch: Path) -> Path:
    """A copy with "" for each \\" inside a quoted value. A value may also just end in a backslash."""
    mark = re.escape(delimiter)
    field = f'(?:{_QUOTED}|[^"{mark}]*)'
    well_quoted = re.compile(rf"{field}(?:{mark}{field})*[\r\n]*")
    next_field = r' (?:"|-?\d|NA\b|TRUE|FALSE)' if delimiter == " " else mark
    escaped = re.compile(rf'\\"(?![\r\n]|$|{next_field})')
    copy = scratch / "requoted"
    with path.open(encoding="utf-8", newline="") as lines, copy.open("w", encoding="utf-8", newline="") as file:
        for line in lines:
            file.write(line if '\\"' not in line or well_quoted.fullmatch(line) else escaped.sub('""', line))
    return copy
