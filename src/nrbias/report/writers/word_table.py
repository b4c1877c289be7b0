"""A table in Word: no merged cells, a header that repeats on each page, and columns that fit their numbers."""

from collections.abc import Iterator
from functools import lru_cache

from nrbias.report.document import Table
from nrbias.report.writers.columns import ColumnSize, measure
from nrbias.report.writers.word_template import WordFile
from nrbias.report.writers.word_xml import paragraph, quoted, run

# Lengths are in twentieths of a point, but for the widths of text, which are in ems.
_MARGIN, _INDENT = 50, 150
_SMALL_POINTS, _SMALLEST_POINTS, _SHORT = 7.0, 4.0, 16


def needs_landscape(table: Table, canvas: WordFile) -> bool:
    """Whether turning the page keeps in one piece a table that is too wide even in small type."""
    columns = measure(table)
    if canvas.landscape_width <= canvas.width or _points_to_fit(columns, canvas.width) >= _smallest(canvas):
        return False
    return table.one_piece or _points_to_fit(columns, canvas.landscape_width) >= _smallest(canvas)


def panels(table: Table, canvas: WordFile, width: int) -> Iterator[str]:
    """Yield a table's XML, split by columns into the fewest panels that fit, in the largest type that does."""
    stub, *columns = measure(table)
    parts, points = [[stub]], _points_to_fit([stub], width)
    for count in range(1, len(columns) + 1):
        per_panel = -(-len(columns) // count)
        parts = [[stub, *columns[start : start + per_panel]] for start in range(0, len(columns), per_panel)]
        points = min(_points_to_fit(part, width) for part in parts)
        if table.one_piece or points >= _smallest(canvas):
            break
    usual = canvas.styles.points("Table Text")
    points = min(usual, max(_SMALLEST_POINTS, points))
    size = "" if points == usual else f'<w:sz w:val="{round(2 * points)}"/>'
    for part in parts:
        yield _xml(table, part, canvas, _widths(part, width, 20 * points), 20 * points, size + canvas.styles.language)


def _smallest(canvas: WordFile) -> float:
    return min(_SMALL_POINTS, canvas.styles.points("Table Text"))


def _points_to_fit(columns: list[ColumnSize], width: int) -> float:
    """Return the largest font size, to half a point, at which no word or number in the columns breaks."""
    spare = width - sum(_room(column, 0, 0) for column in columns)
    return spare / max(1.0, sum(column.least for column in columns)) // 10 / 2


def _room(column: ColumnSize, ems: float, em: float) -> float:
    return ems * em + 2 * _MARGIN + (_INDENT if column.is_text else 20)


def _widths(columns: list[ColumnSize], total: int, em: float) -> list[int]:
    """Share `total` among the columns. Each gets its minimum, and the rest goes first to those that wrap."""
    least = [_room(column, column.least, em) for column in columns]
    most = [_room(column, column.most, em) for column in columns]
    fraction = min(1.0, max(0, total - sum(least)) / max(1, sum(most) - sum(least)))
    needs = [low + fraction * (high - low) for low, high in zip(least, most, strict=True)]
    # Room to spare goes to the narrowest columns of numbers, so that they come out alike.
    numbers = [at for at, column in enumerate(columns) if not column.is_text]
    for _ in range(int(0.8 * (total - sum(needs))) // 20 if numbers else 0):
        needs[min(numbers, key=needs.__getitem__)] += 20
    return [int(total * need / sum(needs)) for need in needs]


def _layout(column: ColumnSize, width: int, em: float) -> str:
    """Return a column's paragraph properties. A decimal tab stop aligns numbers with no tab typed."""
    if column.is_text:
        return f'<w:ind w:left="{_INDENT}"/>' if column.at >= 0 else ""
    if column.tail is None:
        return '<w:jc w:val="right"/>'
    return f'<w:tabs><w:tab w:val="decimal" w:pos="{int(width - 2 * _MARGIN - 10 - column.tail * em)}"/></w:tabs>'


def _xml(table: Table, columns: list[ColumnSize], canvas: WordFile, widths: list[int], em: float, look: str) -> str:
    style, lines = canvas.styles["Table Text"], list(table.lines())
    layouts = [_layout(column, width, em) for column, width in zip(columns, widths, strict=True)]

    @lru_cache(maxsize=4096)
    def cell(at: int, text: str, bold: bool, layout: str, alignment: str = "") -> str:
        if look and not text:  # in the style's larger type, an empty cell would make its row taller
            layout += f"<w:rPr>{look}</w:rPr>"
        content = paragraph(style, run(text, f"<w:b/>{look}" if bold else look), layout)
        return f'<w:tc><w:tcPr><w:tcW w:w="{widths[at]}" w:type="dxa"/>{alignment}</w:tcPr>{content}</w:tc>'

    head = []
    for at, column in enumerate(columns):
        layout = layouts[at] if column.is_text else '<w:jc w:val="right"/>'
        head.append(cell(at, column.header, True, "<w:keepNext/>" + layout, '<w:vAlign w:val="bottom"/>'))
    rows = [f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{''.join(head)}</w:tr>"]
    for number, (role, label, cells) in enumerate(lines, 1):
        # A short table stays on one page. In a long one, no row is left alone at either end. The notes follow a row.
        keep_with_next = role == "group" or len(lines) < _SHORT or number in (1, len(lines) - 1)
        if number == len(lines):
            keep_with_next = bool(table.notes)
        keep = "<w:keepNext/>" if keep_with_next else ""
        indent = f'<w:ind w:left="{_INDENT}"/>' if role == "member" else ""
        row = [cell(0, label, role == "group", keep + indent)]
        for at, column in enumerate(columns[1:], 1):
            text, bold = (cells[column.at].text, cells[column.at].strong) if cells else ("", False)
            row.append(cell(at, text, bold, keep + layouts[at]))
        rows.append(f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{''.join(row)}</w:tr>")
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{canvas.styles["Report Table"]}"/>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        f'<w:tblCellMar><w:left w:w="{_MARGIN}" w:type="dxa"/><w:right w:w="{_MARGIN}" w:type="dxa"/></w:tblCellMar>'
        '<w:tblLook w:val="06A0" w:firstRow="1" w:firstColumn="1" w:noHBand="1" w:noVBand="1"/>'
        f'<w:tblCaption w:val="{quoted(table.title[:255])}"/><w:tblDescription w:val="{quoted(table.description)}"/>'
        f"</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )
