"""CSV, TSV and their kin. A regular file goes straight to Arrow; any other is checked row by row."""

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import cache
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa

from nrbias import limits
from nrbias.errors import NrbiasError, counted
from nrbias.io.formats import header, layout, r_text, regular
from nrbias.io.formats.encoding import as_utf8, contains, tail
from nrbias.io.formats.layout import Row
from nrbias.io.formats.request import RawTable, Request
from nrbias.notes import Count

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_FENCE = re.compile(r"(`{3,}|~{3,}) ?\w*\s*")  # around text that was copied from Markdown
_END = "\0"  # follows the last line: an open quote swallows it
_PLAIN_DECIMAL = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE](-\d+|\+?0?\d))?|NA|")


def read(path: Path, request: Request, scratch: Path) -> RawTable:
    path = as_utf8(path, request.options.encoding, scratch, request.decide)
    previous = csv.field_size_limit(limits.TEXT_BYTES)
    try:
        return _read(path, request, scratch)
    finally:
        csv.field_size_limit(previous)


def _read(path: Path, request: Request, scratch: Path) -> RawTable:
    start = _first_lines(path, request)
    delimiter = request.options.delimiter or _find_delimiter(start, request)
    quotes_text = bool(start) and r_text.is_all_quoted(start[0], delimiter)
    if quotes_text and contains(path, '\\"'):
        path = r_text.with_doubled_quotes(path, delimiter, scratch)
        start = _first_lines(path, request)
    head = _split(start, delimiter)
    r_text.name_row_names(head, start, delimiter, request)
    table, names_row, first = header.read(head, request, delimiter)
    if request.names_only:
        return table
    chosen = request.select(table.names)
    wanted = sorted(set(chosen.values()))
    if names_row == 0 and quotes_text:
        table.quotes = cache(lambda text: contains(path, '"' + text.replace('"', '""') + '"'))
    columns = None
    if names_row == 0 and _may_be_regular(path, head[:first], start, delimiter, table.names):
        amounts = [at for name, at in chosen.items() if table.decimal.mark == "." and not request.is_code(name)]
        decimals = {at for at in amounts if _are_plain_decimals([row[at] for row in head[first:] if len(row) > at])}
        columns = regular.read(path, delimiter, table.names, first, wanted, decimals)
    if columns is None:
        columns = _read_rows(path, delimiter, first, table.names, wanted, request)
    elif not table.names[0]:
        layout.note_unnamed({0}, request)
    if not tail(path).endswith((b"\n", b"\r", b"\x1a", b'"', b"```")) and len(table.names) - 1 in chosen.values():
        request.decide("The last line has no line end. If the file was cut short, its last value may be incomplete.")
    table.columns = {name: columns[at] for name, at in chosen.items()}
    return table


def _first_lines(path: Path, request: Request) -> list[str]:
    with closing(_lines(path)) as lines:
        return list(islice(lines, layout.head_size(request)))


def _may_be_regular(path: Path, above: list[list[str]], start: list[str], delimiter: str, names: list[str]) -> bool:
    """Whether the first and last lines suggest a file whose every line, under those `above`, is a full row of data."""
    if any("\n" in cell for row in above for cell in row) or not all(names[1:]):
        return False
    if any(f'{delimiter} "' in line for line in start) or (delimiter == " " and "  " in start[0]):
        return False
    before, _, end = tail(path).rstrip(b"\r\n").rpartition(b"\n")
    last = end.decode(errors="replace")
    if not before or last.count('"') % 2 or "\r" in last or "\x1a" in last:
        return False
    return not layout.may_be_footer(_split([last], delimiter)[0], len(names))


def _lines(path: Path) -> Generator[str, None, None]:
    """The lines, whatever ends them, without the end-of-file mark of old DOS programs."""
    with path.open(encoding="utf-8-sig") as file:
        while line := file.readline(limits.TEXT_BYTES):
            if len(line) == limits.TEXT_BYTES:
                raise NrbiasError(f"A line is over the limit of {limits.TEXT_BYTES:,} characters. Is this a table?")
            yield "\n" if _FENCE.fullmatch(line) else line.rstrip("\x1a")


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Some first lines as rows. Excel's line 'sep=;' counts as an empty row."""
    if lines and _DECLARED.fullmatch(lines[0].rstrip("\n")):
        lines = ["\n", *lines[1:]]
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _find_delimiter(lines: list[str], request: Request) -> str:
    """The delimiter that gives the expected column names, or else the one that splits most rows to equal width."""
    if lines and (declared := _DECLARED.fullmatch(lines[0].rstrip("\n"))):
        return declared[1]
    if r_text.is_space_separated(lines[:120], request):
        request.decide("The fields are separated by spaces.")
        return " "
    scores = {}
    for mark in _DELIMITERS:
        rows = _split(lines[:120], mark) if any(mark in line for line in lines[:120]) else []
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths and (widths.total() > 0.5 * sum(map(bool, rows)) or len(rows) < 12):
            width, alike = widths.most_common(1)[0]
            first = next(row for row in rows if len(row) == width or (row is rows[0] and 1 < len(row) == width - 1))
            names = sum(not layout.is_number(cell) for cell in first) >= width / 2
            scores[mark] = (max(map(request.recognises, rows)), names, alike, width)
    mark = max(scores, key=scores.__getitem__, default=",")
    if mark != "," and (mark != "\t" or ".csv" in request.path.name.lower()):
        request.decide(f"The fields are separated by {_DELIMITERS[mark]}.")
    return mark


def _are_plain_decimals(texts: list[str]) -> bool:
    return any("." in text for text in texts) and all(map(_PLAIN_DECIMAL.fullmatch, texts))


def _read_rows(
    path: Path, delimiter: str, skip: int, names: list[str], wanted: list[int], request: Request
) -> dict[int, pa.ChunkedArray]:
    chunks: dict[int, list[pa.Array]] = {at: [] for at in wanted}
    unnamed, used = [at for at, name in enumerate(names) if not name], set()
    with closing(_lines(path)) as lines:
        records = islice(_records(lines, delimiter, len(names)), skip, None)
        rows = _full_rows(layout.body(records, names, request), names, path, request)
        while batch := list(islice(rows, 20_000)):
            for at in wanted:
                chunks[at].append(pa.array([row[at] for row in batch], pa.string()))
            used |= {at for at in unnamed if any(row[at].strip() for row in batch)}
    layout.note_unnamed(used, request)
    return {at: pa.chunked_array(arrays, pa.string()) for at, arrays in chunks.items()}


def _records(lines: Iterator[str], delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its first line. A quotation mark that is never closed is refused."""
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if row == [_END]:
                return
            if reader.line_num > number and (row[-1].endswith(_END) or _swallows_rows(row, delimiter, width)):
                raise _open_quote(number)
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise _open_quote(number) from None


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a quoted field of several lines has so many delimiters that it is really rows of the table."""
    return width > 2 and any("\n" in cell and cell.count(delimiter) == cell.count("\n") * (width - 1) for cell in row)


def _open_quote(line: int) -> NrbiasError:
    return NrbiasError(
        f'A quotation mark (") opens on line {line:,} and is not closed there. The file was cut short, or the mark is '
        "a stray one: get a complete copy, or remove the mark."
    )


def _full_rows(rows: Iterator[tuple[int, Row]], names: list[str], path: Path, request: Request) -> Iterator[Row]:
    """Pad rows to the header's width. Short rows are refused, unless the file always omits empty last fields."""
    width, named = len(names), max(at for at, name in enumerate(names) if name) + 1
    n_short, first, ends_empty, last_is_short = 0, (0, 0), False, False
    for number, row in rows:
        last_is_short = len(row) < named
        if len(row) > width and layout.filled(row[width:]):
            raise NrbiasError(
                f"Line {number:,} has {len(row)} fields, but the header has {width}. Put quotes around any value that "
                "holds the delimiter; if the header or the delimiter is wrong, set `header_row` or `delimiter`."
            )
        if last_is_short:
            first = first if n_short else (number, len(row))
            n_short += 1
        elif not row[named - 1]:
            ends_empty = True
        yield row if len(row) >= width else [*row, *[""] * (width - len(row))]
    if last_is_short and (n_short == 1 or not tail(path).endswith((b"\n", b"\r"))):
        raise NrbiasError(
            f"The last row (line {number:,}) has {len(row)} of {named} fields, so the file seems to be cut short. Get "
            "a complete copy, or delete the line if it is a note."
        )
    if n_short and (ends_empty or n_short < 3):
        raise NrbiasError(
            f"Line {first[0]:,} has {counted(first[1], 'field')}, but the header has {named}, so its values cannot be "
            "placed. Complete the line, or delete it if it is a note."
        )
    if n_short:
        text = "{lines} have fewer fields than the header. Their last columns were read as missing."
        request.decide(text, lines=Count(n_short, "line"))
