"""The document model that the HTML, Word and Excel writers share. No string in it is ever read as markup.

A block that is `supplementary` belongs to the full appendix. The workbook has it and the page folds it away. The Word
file leaves it out, and says where to find it wherever the text refers to it, unless the document's `full_appendix` is
set. Such tables and figures are numbered S-1, S-2, so that the others' numbers have no gaps in any file.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from string import ascii_uppercase
from typing import ClassVar, Literal

from nrbias import text


@dataclass(frozen=True)
class Span:
    """Words with emphasis, or a link to a web or mail address."""

    text: str
    bold: bool = False
    italic: bool = False
    code: bool = False
    link: str = ""


@dataclass(frozen=True)
class Ref:
    """A cross-reference. It prints as a link such as 'Table 3', or as 'results.json' if the target is absent."""

    to: Exhibit | str  # the table or picture, or its key


LANGUAGE = "en-US"
_SYMBOLS = {"", "‡", "†", "#", "–", "—", "∞", "-∞"}  # what stands in for a number
POINTS = "In every table, differences between percentages and standard errors of percentages are in percentage points."

Text = str | Sequence[str | Span | Ref]


@dataclass(frozen=True)
class Cell:
    """A table cell: its text, any footnote that it needs and, for a number, its value and Excel format."""

    text: str
    value: float | None = None
    format: str = "General"
    strong: bool = False
    note: str = ""


@dataclass(frozen=True)
class Row:
    """A table row. One with a `label` is listed under its `group`; one without is labelled by the group."""

    group: str
    label: str
    cells: Sequence[Cell]


@dataclass(kw_only=True)
class Exhibit:
    """A table or a picture. It gets its number when it is added to a document."""

    kind: ClassVar[str]
    caption: str = field(kw_only=False)
    number: str = ""
    key: str = ""  # what a Ref calls it
    supplementary: bool = False

    @property
    def name(self) -> str:
        return f"{self.kind} {self.number}"

    @property
    def title(self) -> str:
        return f"{self.name}. {self.caption}"


@dataclass
class Table(Exhibit):
    kind = "Table"
    sheet: str
    stub: tuple[str, str]  # the headers of the rows' group and label
    headers: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[Text] = ()
    one_piece: bool = False  # if too wide, it gets a landscape page or smaller type instead of being split

    @property
    def description(self) -> str:
        """What the rows and columns are, for a screen reader."""
        subject = " and ".join(header for header in self.stub if header) or "item"
        return f"{self.caption}. One row for each {subject.lower()}. Columns: {'; '.join(self.headers)}."

    def lines(self) -> Iterator[tuple[str, str, Sequence[Cell]]]:
        """Yield each printed line as ('group' | 'member' | 'single', the row's label, its cells)."""
        group = None
        for row in self.rows:
            if row.label and row.group != group:
                yield "group", row.group, ()
            group = row.group if row.label else None
            yield "member" if row.label else "single", row.label or row.group, row.cells

    @property
    def is_text(self) -> list[bool]:
        """For each column, whether it holds words and so is aligned left."""
        return [
            any(row.cells[at].value is None and row.cells[at].text not in _SYMBOLS for row in self.rows)
            for at in range(len(self.headers))
        ]


@dataclass
class Picture(Exhibit):
    kind = "Figure"
    alt: str
    png: Callable[[], bytes]  # a function, since a workbook needs no drawing
    notes: Sequence[Text] = ()


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    new_page: bool = False
    appendix: bool = False  # what follows is numbered, and after the next such heading B-1, B-2
    supplementary: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: Text
    lead: str = ""  # opening words in bold
    kind: Literal["body", "answer", "quote", "code", "reference"] = "body"  # the answer is set in a shaded box
    supplementary: bool = False


@dataclass(frozen=True)
class Bullets:
    """A list. A list among the items belongs under the item before it."""

    items: Sequence[Text | Bullets]
    start: int | None = None  # the first item's number, in a numbered list
    supplementary: bool = False


Block = Heading | Paragraph | Bullets | Table | Picture


def supplementary(blocks: Iterable[Block | None]) -> Iterator[Block]:
    """The blocks, marked as part of the full appendix. Tables and pictures are not copied, so references still hold."""
    for block in filter(None, blocks):
        if isinstance(block, Exhibit):
            block.supplementary = True
            yield block
        else:
            yield replace(block, supplementary=True)


@dataclass
class Document:
    title: str
    subtitle: str
    blocks: list[Block] = field(default_factory=list)
    author: str = ""
    date: str = ""
    full_appendix: bool = False

    def add(self, *blocks: Block | None) -> None:
        """Append blocks, numbering the tables and pictures. An empty table is left out."""
        for block in blocks:
            if block is None or (isinstance(block, Table) and not block.rows):
                continue
            if isinstance(block, Exhibit):
                block.number = self._next_number(block)
            self.blocks.append(block)

    def _next_number(self, new: Exhibit) -> str:
        prefix = "S-" if new.supplementary else ""
        earlier, letters = 0, iter(ascii_uppercase)
        for block in self.blocks:
            if isinstance(block, Heading) and block.appendix and not new.supplementary:
                prefix, earlier = f"{next(letters)}-", 0
            elif type(block) is type(new) and block.supplementary == new.supplementary:
                earlier += 1
        return f"{prefix}{earlier + 1}"

    def without_supplement(self) -> list[Block]:
        """The blocks that are not supplementary, less any heading that has only supplementary ones under it."""
        return [block for at, block in enumerate(self.blocks) if not (block.supplementary or self._is_emptied(at))]

    def _is_emptied(self, at: int) -> bool:
        heading = self.blocks[at]
        if not isinstance(heading, Heading):
            return False
        under = takewhile(lambda block: getattr(block, "level", math.inf) > heading.level, self.blocks[at + 1 :])
        return {block.supplementary for block in under if not isinstance(block, Heading)} == {True}

    def notes_of(self, table: Table) -> list[Text]:
        """Return a table's notes, without the one on percentage points if an earlier table has given it."""
        first = next((block for block in self.blocks if isinstance(block, Table) and POINTS in block.notes), table)
        is_repeat = first is not table and not first.supplementary
        return [note for note in table.notes if not (is_repeat and note == POINTS)]

    def anchor(self, block: Block | Exhibit) -> int:
        """A number that identifies a block, for links to it."""
        return next(at for at, other in enumerate(self.blocks, 1) if other is block)

    def pieces(self, content: Text, lead: str = "") -> list[Span | Exhibit]:
        """Split text into printable spans for a writer, with the table or picture in place of each `Ref`."""
        pieces: list[Span | Exhibit] = [Span(text.printable(lead) + " ", bold=True)] if lead else []
        for piece in [content] if isinstance(content, str) else content:
            if isinstance(piece, Ref):
                pieces.append(self._target(piece) or Span("results.json"))
            elif isinstance(piece, Span):
                lines = "\n".join(map(text.printable, piece.text.split("\n")))
                link = text.printable(piece.link) if is_address(piece.link) else ""
                pieces.append(replace(piece, text=lines, link=link))
            else:
                pieces.append(Span(text.printable(piece)))
        return pieces

    def plain(self, content: Text, lead: str = "") -> str:
        """Text without its emphasis and links."""
        return "".join(piece.text if isinstance(piece, Span) else piece.name for piece in self.pieces(content, lead))

    def _target(self, reference: Ref) -> Exhibit | None:
        for block in self.blocks:
            if isinstance(block, Exhibit) and (block is reference.to or (block.key or None) == reference.to):
                return block
        return None


def is_address(link: str) -> bool:
    """Whether a link leads to a web page or a mailbox. No other kind is followed."""
    return link.lower().startswith(("http://", "https://", "mailto:"))


BLANK = Cell("")
SUPPRESSED = Cell("‡", note="‡ Suppressed: it rests on too few cases, or would reveal a figure that does.")


def amount(value: float, places: int = -1, sign: bool = False, share: bool = False) -> Cell:
    """Format a number to some decimal places, or else to four digits. A `share` is printed as a percentage."""
    if math.isnan(value):
        return BLANK
    if math.isinf(value):
        return Cell("∞" if value > 0 else "-∞")
    shown = text.number(100 * value if share else value, max(0, places - 2) if share and places >= 0 else places)
    unit, is_signed = "%" if share else "", sign and shown.strip("0.") != ""
    pattern = f"#,##0.{'0' * len(shown.partition('.')[2])}".rstrip(".") + unit
    plus = "+" if is_signed and value > 0 else ""
    return Cell(plus + shown + unit, value, f"+{pattern};-{pattern};0" if is_signed else pattern)


def starred(cell: Cell) -> Cell:
    """Return the cell in bold with an asterisk. In the workbook it is still a number."""
    pattern = ";".join(f'{part}"*"' for part in cell.format.split(";"))
    return replace(cell, text=f"{cell.text}*", format=pattern, strong=True)


def share(value: float, places: int = 1) -> Cell:
    return amount(value, places + 2, share=True)


def p_value(value: float) -> Cell:
    return BLANK if math.isnan(value) else Cell(text.p_value(value), value, '[<0.001]"<0.001";0.000')
