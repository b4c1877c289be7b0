"""A result's summary as paragraphs and tables, printed as text in a terminal and as HTML in a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

from nrbias import text


@dataclass(frozen=True)
class Heading:
    """A line that opens a part of the summary."""

    words: str


@dataclass(frozen=True)
class Paragraph:
    """Its lines hang under the `prefix`. As text, it has a blank line before it if it is `spaced`."""

    words: str
    prefix: str = ""
    spaced: bool = False


@dataclass(frozen=True)
class Table:
    """Cells are aligned to the right, except in the columns `left`.

    As text, a first cell longer than `name_width` runs over several lines, since names cut short can look alike.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)
    name_width: int | None = None


Block = Heading | Paragraph | Table


def as_text(blocks: Iterable[Block]) -> str:
    lines: list[str] = []
    for block in blocks:
        match block:
            case Heading():
                lines += ["", *text.wrap(block.words)]
            case Paragraph():
                lines += [""] * block.spaced + text.wrap(block.words, block.prefix)
            case Table():
                lines += text.columns(block.header, list(_wrapped_rows(block)), block.left)
    return "\n".join(lines)


def as_html(blocks: Iterable[Block]) -> str:
    """Plain elements, which take the notebook's own style. Dollar signs in labels are not read as mathematics."""
    parts = []
    for block in blocks:
        match block:
            case Heading():
                parts.append(f"<p><strong>{_escaped(block.words)}</strong></p>")
            case Paragraph():
                parts.append(f"<p>{_escaped(block.prefix.lstrip() + block.words)}</p>")
            case Table():
                head = _html_row("th", block.header, block.left)
                body = "".join(_html_row("td", row, block.left) for row in block.rows)
                parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _wrapped_rows(table: Table) -> Iterator[Sequence[str]]:
    for name, *cells in table.rows:
        first, *rest = (text.wrap(name, width=table.name_width) if table.name_width else []) or [name]
        yield [first, *cells]
        yield from ([f"  {line}"] + [""] * len(cells) for line in rest)


def _html_row(tag: str, cells: Sequence[str], left: Sequence[int]) -> str:
    sides = ("left" if at in left else "right" for at in range(len(cells)))
    row = (
        f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>' for side, cell in zip(sides, cells, strict=True)
    )
    return f"<tr>{''.join(row)}</tr>"


def _escaped(words: str) -> str:
    return escape(text.printable(words))
