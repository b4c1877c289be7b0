"""Parts of a report as a summary for a terminal or a notebook."""

from collections.abc import Iterable, Iterator

from nrbias import display
from nrbias.report.document import Block, Document, Paragraph, Table


def for_screen(blocks: Iterable[Block | None]) -> Iterator[display.Block]:
    """Convert the paragraphs and tables among `blocks` to blocks for the screen, and skip the rest."""
    plain = Document("", "").plain
    for at, block in enumerate(blocks):
        if isinstance(block, Paragraph):
            yield display.Paragraph(plain(block.text, block.lead), spaced=at > 0)
        elif isinstance(block, Table):
            rows = []
            for role, label, cells in block.lines():
                texts = [cell.text for cell in cells] or [""] * len(block.headers)
                rows.append([f"  {label}" if role == "member" else label, *texts])
            left = [0, *(at for at, is_text in enumerate(block.is_text, 1) if is_text)]
            yield display.Heading(block.caption)
            yield display.Table([block.stub[0], *block.headers], rows, left)
            yield from (display.Paragraph(plain(note), "  ") for note in block.notes)
