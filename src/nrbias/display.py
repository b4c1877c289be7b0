"""A result's summary as paragraphs and tables, printed as text in a terminal and as HTML in a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest

from nrbias import text

_SCREEN, _NARROWEST_NAMES = 100, 24


@dataclass(frozen=True)
class Heading:
    """A line that opens a part of the summary."""

    words: str


@dataclass(frozen=True)
class Paragraph:
    """A paragraph whose lines are indented under its `prefix`. If `spaced`, a blank line goes before it."""

    words: str
    prefix: str = ""
    spaced: bool = False


@dataclass(frozen=True)
class Table:
    """A table of text, aligned to the right except in the columns `left`. It is not printed if it has no rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)


Block = Heading | Paragraph | Table


def as_text(blocks: Iterable[Block]) -> str:
    lines: list[str] = []
    for block in blocks:
        match block:
            case Heading():
                lines += ["", *text.wrap(block.words)]
            case Paragraph():
                lines += [""] * block.spaced + text.wrap(block.words, block.prefix)
            case Table() if block.rows:
                header, *rows = _wrapped_rows(block)
                lines += text.columns(header, rows, block.left)
    return "\n".join(lines)


def as_html(blocks: Iterable[Block]) -> str:
    """The blocks as plain HTML, which takes the notebook's style. Dollar signs are not read as mathematics."""
    parts = []
    for block in blocks:
        match block:
            case Heading():
                parts.append(f"<p><strong>{_escaped(block.words)}</strong></p>")
            case Paragraph():
                parts.append(f"<p>{_escaped(block.prefix.lstrip() + block.words)}</p>")
            case Table() if block.rows:
                head = _html_row("th", block.header, block.left)
                body = "".join(_html_row("td", row, block.left) for row in block.rows)
                parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _wrapped_rows(table: Table) -> Iterator[Sequence[str]]:
    """The header and rows, wrapped to fit the screen. Names are never cut short, since they could look alike."""
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    if sum(widths) + 2 * len(widths) > _SCREEN:
        cells = zip(table.header, *table.rows, strict=True)
        widths = [max(map(len, [*header.split(), *column])) for header, *column in cells]
        widths[0] = max(_NARROWEST_NAMES, _SCREEN - sum(widths[1:]) - 2 * len(widths))
    headers = [text.wrap(header, width=width or 1)[::-1] for header, width in zip(table.header, widths, strict=True)]
    yield from reversed(list(zip_longest(*headers, fillvalue="")))
    for name, *figures in table.rows:
        first, *rest = [name] if len(name) <= widths[0] else text.wrap(name, width=widths[0] - 2)
        yield [first, *figures]
        yield from ([f"  {line}"] + [""] * len(figures) for line in rest)


def _html_row(tag: str, cells: Sequence[str], left: Sequence[int]) -> str:
    row = ""
    for at, cell in enumerate(cells):
        side = "left" if at in left else "right"
        row += f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
    return f"<tr>{row}</tr>"


def _escaped(words: str) -> str:
    return escape(text.printable(words))
