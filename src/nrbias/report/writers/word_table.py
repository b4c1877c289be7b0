"""A table in Word: no merged cells, a header that repeats on each page, and columns that fit their numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from nrbias.report.document import Table
from nrbias.report.writers.decimals import tail
from nrbias.report.writers.word_template import Canvas
from nrbias.report.writers.word_xml import paragraph, quoted, run

# Lengths are in twentieths of a point, but for the widths of text, which are in ems.
_MARGIN, _INDENT = 60, 150
_SMALLEST_POINTS, _SHORT = 7.0, 16
_LONGEST_WORD, _LONGEST_LINE = 8.0, 32.0
_EMS = dict.fromkeys(" .,:;'!ijlIft/\xa0", 0.29) | dict.fromkeys("()[]-r*", 0.39) | dict.fromkeys("%mwMW—∞", 0.9)
_EMS |= dict.fromkeys("ABCDEFGHKNOPQRSTUVXYZ&", 0.72) | {"\xad": 0.0}


@dataclass(frozen=True)
class _Column:
    at: int  # among the table's cells; the stub is -1
    header: str
    is_text: bool
    least: float  # the width at which no number or word breaks
    most: float  # the width at which no line wraps
    tail: float | None = None  # the room after the units digit, if that differs from row to row


def panels(table: Table, canvas: Canvas) -> Iterator[str]:
    """The table's XML. One too wide for the page even in small type comes in several parts, each with the stub."""
    stub, *columns = _columns(table)
    usual = canvas.styles.points("Table Text")
    em = 20 * (1.25 if canvas.is_template else 1.03)  # a template's font, or its stand-in, may be that wide

    def need(own: list[_Column], points: float) -> float:
        return sum(_room(column, column.least, em * points) for column in [stub, *own])

    sizes = [usual - step / 2 for step in range(1 + max(0, int(2 * (usual - _SMALLEST_POINTS))))]
    parts, points = [columns], usual
    for count, points in product(range(1, len(columns) + 1), sizes):  # the fewest parts, and then the largest type
        each = -(-len(columns) // count)
        parts = [columns[start : start + each] for start in range(0, len(columns), each)]
        if all(need(part, points) <= canvas.width for part in parts):
            break
    size = "" if points == usual else f'<w:sz w:val="{round(2 * points)}"/>'
    for part in parts:
        yield _xml(table, [stub, *part], canvas, em * points, size + canvas.styles.language)


@lru_cache(maxsize=4096)
def _ems(text: str) -> float:
    return sum(_EMS.get(letter, 0.57 if letter < "\u2e80" else 1.0) for letter in text)


def _columns(table: Table) -> list[_Column]:
    labels = {row.group for row in table.rows} | {row.label for row in table.rows}
    columns = [_text_column(-1, table.stub[0], labels)]
    for at, (header, is_text) in enumerate(zip(table.headers, table.is_text, strict=True)):
        texts = {row.cells[at].text for row in table.rows}
        if is_text:
            columns.append(_text_column(at, header, texts))
            continue
        tails = {number: tail(number) for number in texts if number}
        before = max((_ems(number) - _ems(ending) for number, ending in tails.items()), default=0)
        after = max(map(_ems, tails.values()), default=0)
        least = max(before + after, _longest_word(header))
        is_ragged = len({ending for number, ending in tails.items() if any(map(str.isdigit, number))}) > 1
        columns.append(_Column(at, header, False, least, max(least, _ems(header) * 0.6), after if is_ragged else None))
    return columns


def _text_column(at: int, header: str, texts: set[str]) -> _Column:
    most = min(_LONGEST_LINE, 1.05 * max(map(_ems, [header, *texts])))
    least = max(_longest_word(header), min(_LONGEST_WORD, max(map(_longest_word, texts))), min(most, 9.0))
    return _Column(at, header, True, least, max(least, most))


def _longest_word(text: str) -> float:
    """As wide as it is in bold."""
    return 1.08 * max(map(_ems, text.replace("\xad", "- ").split()), default=0)


def _room(column: _Column, ems: float, em: float) -> float:
    return ems * em + 2 * _MARGIN + (_INDENT if column.is_text else 20)


def _widths(columns: list[_Column], total: int, em: float) -> list[int]:
    """Every column gets its least, and what is left goes first to those whose lines would wrap."""
    least = [_room(column, column.least, em) for column in columns]
    most = [_room(column, column.most, em) for column in columns]
    part = min(1.0, max(0, total - sum(least)) / max(1, sum(most) - sum(least)))
    needs = [low + part * (high - low) for low, high in zip(least, most, strict=True)]
    # Room to spare goes to the narrowest columns of numbers, so that they come out alike.
    numbers = [at for at, column in enumerate(columns) if not column.is_text]
    for _ in range(int(0.8 * (total - sum(needs))) // 20 if numbers else 0):
        needs[min(numbers, key=needs.__getitem__)] += 20
    return [int(total * need / sum(needs)) for need in needs]


def _layout(column: _Column, width: int, em: float) -> str:
    """A decimal tab in a cell lines the number up by itself, with no tab typed before it."""
    if column.is_text:
        return f'<w:ind w:left="{_INDENT}"/>' if column.at >= 0 else ""
    if column.tail is None:
        return '<w:jc w:val="right"/>'
    return f'<w:tabs><w:tab w:val="decimal" w:pos="{int(width - 2 * _MARGIN - 10 - column.tail * em)}"/></w:tabs>'


def _xml(table: Table, columns: list[_Column], canvas: Canvas, em: float, look: str) -> str:
    widths, style, lines = _widths(columns, canvas.width, em), canvas.styles["Table Text"], list(table.lines())
    layouts = [_layout(column, width, em) for column, width in zip(columns, widths, strict=True)]

    @lru_cache(maxsize=4096)
    def cell(at: int, text: str, bold: bool, layout: str, placing: str = "") -> str:
        if look and not text:  # in the style's larger type, an empty cell would make its row taller
            layout += f"<w:rPr>{look}</w:rPr>"
        content = paragraph(style, run(text, f"<w:b/>{look}" if bold else look), layout)
        return f'<w:tc><w:tcPr><w:tcW w:w="{widths[at]}" w:type="dxa"/>{placing}</w:tcPr>{content}</w:tc>'

    head = []
    for at, column in enumerate(columns):
        layout = layouts[at] if column.is_text else '<w:jc w:val="right"/>'
        head.append(cell(at, column.header, True, "<w:keepNext/>" + layout, '<w:vAlign w:val="bottom"/>'))
    rows = [f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{''.join(head)}</w:tr>"]
    for number, (role, label, cells) in enumerate(lines, 1):
        # A short table stays on one page. In a long one, no row is left alone at either end. The notes follow a row.
        stays = role == "group" or len(lines) < _SHORT or number in (1, len(lines) - 1)
        if number == len(lines):
            stays = bool(table.notes)
        keep = "<w:keepNext/>" if stays else ""
        indent = f'<w:ind w:left="{_INDENT}"/>' if role == "member" else ""
        row = [cell(0, label, role == "group", keep + indent)]
        for at, column in enumerate(columns[1:], 1):
            text, bold = (cells[column.at].text, cells[column.at].strong) if cells else ("", False)
            row.append(cell(at, text, bold, keep + layouts[at]))
        rows.append(f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{''.join(row)}</w:tr>")
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    title = f"{table.name}. {table.caption}"[:255]
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{canvas.styles["Report Table"]}"/>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        f'<w:tblCellMar><w:left w:w="{_MARGIN}" w:type="dxa"/><w:right w:w="{_MARGIN}" w:type="dxa"/></w:tblCellMar>'
        '<w:tblLook w:val="06A0" w:firstRow="1" w:firstColumn="1" w:noHBand="1" w:noVBand="1"/>'
        f'<w:tblCaption w:val="{quoted(title)}"/><w:tblDescription w:val="{quoted(table.description)}"/>'
        f"</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )
