"""The document model that the HTML, Word and Excel writers share. All its text is plain text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from nrbias import text


@dataclass(frozen=True)
class Cell:
    """What is printed and, for a number, its value and Excel format."""

    text: str
    value: float | None = None
    format: str = "General"
    strong: bool = False


@dataclass(frozen=True)
class Row:
    """Rows with a `label` are listed under their `group`; a row without one is the group itself."""

    group: str
    label: str
    cells: Sequence[Cell]


@dataclass
class Table:
    caption: str
    sheet: str
    stub: tuple[str, str]  # the headers of the rows' group and label
    headers: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    number: str = ""

    def lines(self) -> Iterator[tuple[str, str, Sequence[Cell]]]:
        """The table as it is printed: ('group' | 'member' | 'single', the stub's text, the cells)."""
        group = None
        for row in self.rows:
            if row.label and row.group != group:
                yield "group", row.group, ()
            group = row.group if row.label else None
            yield "member" if row.label else "single", row.label or row.group, row.cells

    @property
    def is_text(self) -> list[bool]:
        """The columns that hold words, and so are aligned left."""
        return [
            any(row.cells[at].value is None and row.cells[at].text not in ("", SUPPRESSED.text) for row in self.rows)
            for at in range(len(self.headers))
        ]


@dataclass
class Picture:
    caption: str
    alt: str
    png: bytes
    number: str = ""


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""  # opening words in bold


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


Block = Heading | Paragraph | Bullets | Table | Picture


@dataclass
class Document:
    title: str
    subtitle: str
    blocks: list[Block] = field(default_factory=list)

    def add(self, *blocks: Block | None) -> None:
        """Append blocks, numbering the tables and pictures. An empty table is left out."""
        for block in blocks:
            if block is None or (isinstance(block, Table) and not block.rows):
                continue
            if isinstance(block, Table | Picture):
                block.number = str(1 + sum(type(other) is type(block) for other in self.blocks))
            self.blocks.append(block)


BLANK, SUPPRESSED = Cell(""), Cell("‡")


def amount(value: float, places: int = -1, sign: bool = False, share: bool = False, mark: str = "") -> Cell:
    """A number to some decimal places, or to four digits. A share prints as a percentage."""
    if math.isnan(value):
        return BLANK
    if math.isinf(value):
        return Cell("∞" if value > 0 else "-∞")
    shown = text.number(100 * value if share else value, max(0, places - 2) if share and places >= 0 else places, sign)
    digits = len(shown.partition(".")[2])
    pattern = "#,##0" + ("." + "0" * digits) * bool(digits) + "%" * share + f'"{mark}"' * bool(mark)
    return Cell(shown + "%" * share + mark, value, f"+{pattern};-{pattern};0" if sign else pattern, bool(mark))


def share(value: float, places: int = 1) -> Cell:
    return amount(value, places + 2, share=True)


def count(value: float) -> Cell:
    return amount(value, 0)


def p_value(value: float) -> Cell:
    return BLANK if math.isnan(value) else Cell(text.p_value(value), value, '[<0.001]"<0.001";0.000')
