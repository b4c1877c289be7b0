"""The report as one self-contained web page. Its one script adds sorting and filtering, and nothing depends on it."""

import base64
import hashlib
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

from nrbias.errors import listing
from nrbias.io.failures import writing
from nrbias.report.document import (
    LANGUAGE,
    Block,
    Bullets,
    Cell,
    Document,
    Exhibit,
    Heading,
    Paragraph,
    Span,
    Table,
    Text,
)
from nrbias.report.writers.columns import has_overlong_word, measure, paddings
from nrbias.text import printable

_SHORT, _SCROLLS = 16, 40  # printed rows: a short table has no filter, and a very long one scrolls under its header
_PRINTED_EMS = 73  # of a wide table's type, across an upright page


def write(document: Document, path: Path) -> None:
    with writing(path), path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in _page(document))


def _safe(text: str) -> str:
    return escape(printable(text))


def _resource(name: str) -> str:
    return files("nrbias.report.writers").joinpath(name).read_text(encoding="utf-8")


def _page(document: Document) -> Iterator[str]:
    script = _resource("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    yield f'<!DOCTYPE html>\n<html lang="{LANGUAGE}">\n<head>\n<meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    if document.author:
        yield f'<meta name="author" content="{_safe(document.author)}">'
    yield f"<title>{_safe(document.title)}</title>\n<style>\n{_resource('page.css')}</style>\n</head>\n<body>"
    yield f"<header>\n<h1>{_safe(document.title)}</h1>"
    for kind, line in (("subtitle", document.subtitle), ("byline", document.author), ("byline", document.date)):
        if line:
            yield f'<p class="{kind}">{_safe(line)}</p>'
    yield '</header>\n<nav aria-label="Contents">\n<ul>'
    for block in document.blocks:
        if isinstance(block, Heading) and block.level <= 2:
            yield f'<li class="level-{block.level}"><a href="#{_id(document, block)}">{_safe(block.text)}</a></li>'
    yield "</ul>\n</nav>\n<main>"
    for blocks in _folds(document.blocks):
        yield from _fold(document, blocks) if blocks[0].supplementary else _block(document, blocks[0])
    yield "</main>"
    if any(block.supplementary or (isinstance(block, Table) and _length(block) >= _SHORT) for block in document.blocks):
        yield f"<script>{script}</script>"
    yield "</body>\n</html>"


def _folds(blocks: list[Block]) -> list[list[Block]]:
    """Group the blocks: an ordinary one stands alone, and supplementary ones share a fold with their heading."""
    folds: list[list[Block]] = []
    for block in blocks:
        first = folds[-1][0] if folds else block
        is_under = not isinstance(block, Heading) or (isinstance(first, Heading) and block.level > first.level)
        if folds and first.supplementary and block.supplementary and is_under:
            folds[-1].append(block)
        else:
            folds.append([block])
    return folds


def _fold(document: Document, blocks: list[Block]) -> Iterator[str]:
    """Yield a collapsible element for supplementary blocks, titled by their heading or else their captions."""
    if isinstance(blocks[0], Heading):
        title, blocks = "".join(_block(document, blocks[0])), blocks[1:]
    else:
        captions = [block.title for block in blocks if isinstance(block, Exhibit)]
        title = _safe(listing(captions, 2, "; ") or "More detail")
    yield f"<details{' open' if document.full_appendix else ''}>\n<summary>{title}</summary>"
    for block in blocks:
        yield from _block(document, block)
    yield "</details>"


def _id(document: Document, block: Heading | Exhibit) -> str:
    return f"part-{document.anchor(block)}"


def _length(table: Table) -> int:
    return sum(1 for _ in table.lines())


def _classes(**applies: bool) -> str:
    """The class attribute, with the names that apply."""
    names = " ".join(name.replace("_", "-") for name in applies if applies[name])
    return f' class="{names}"' if names else ""


def _block(document: Document, block: Block) -> Iterator[str]:
    if isinstance(block, Heading):
        tag = f"h{min(block.level + 1, 6)}"
        yield f'<{tag} id="{_id(document, block)}"{_classes(new_page=block.new_page)}>{_safe(block.text)}</{tag}>'
    elif isinstance(block, Paragraph):
        kind = "" if block.kind == "body" else f' class="{block.kind}"'
        yield f"<p{kind}>{_text(document, block.text, block.lead)}</p>"
    elif isinstance(block, Bullets):
        yield _list(document, block)
    elif isinstance(block, Table):
        yield from _table(document, block)
    else:
        yield f'<figure id="{_id(document, block)}">\n<figcaption>{_safe(block.title)}</figcaption>'
        yield f'<img alt="{_safe(block.alt)}" src="data:image/png;base64,{base64.b64encode(block.png()).decode()}">'
        yield from (f'<p class="note">{_text(document, note)}</p>' for note in block.notes)
        yield "</figure>"


def _text(document: Document, content: Text, lead: str = "") -> str:
    parts = []
    for piece in document.pieces(content, lead):
        if not isinstance(piece, Span):
            parts.append(f'<a href="#{_id(document, piece)}">{_safe(piece.name)}</a>')
            continue
        shown = escape(piece.text).replace("\n", "<br>")
        for tag, applies in (("code", piece.code), ("em", piece.italic), ("strong", piece.bold)):
            if applies:
                shown = f"<{tag}>{shown}</{tag}>"
        parts.append(f'<a href="{_safe(piece.link)}" rel="noreferrer">{shown}</a>' if piece.link else shown)
    return "".join(parts)


def _list(document: Document, bullets: Bullets) -> str:
    items: list[str] = []
    for item in bullets.items:
        if isinstance(item, Bullets):
            items.append((items.pop() if items else "") + _list(document, item))
        else:
            items.append(_text(document, item))
    content = "\n".join(f"<li>{item}</li>" for item in items)
    return f"<ul>\n{content}\n</ul>" if bullets.start is None else f'<ol start="{bullets.start}">\n{content}\n</ol>'


def _table(document: Document, table: Table) -> Iterator[str]:
    """Yield a table's HTML. Each group of rows is a <tbody>, by which screen readers and the script know it."""
    name, length = _id(document, table), _length(table)
    text_columns, padding = table.is_text, paddings(table)
    too_wide = sum(column.least + 1 for column in measure(table)) > _PRINTED_EMS
    size = _classes(
        table=True, short=length < _SHORT, long=length >= _SHORT, tall=length > _SCROLLS, landscape=too_wide
    )
    yield f'<div id="{name}"{size}>\n<div class="frame" role="group" tabindex="0" aria-labelledby="{name}-caption">'
    yield f'<p id="{name}-about" hidden>{_safe(table.description)}</p>'
    yield f'<table aria-describedby="{name}-about"{_classes(wide=len(text_columns) > 8)}>'
    yield f'<caption id="{name}-caption">{_safe(table.title)}</caption>\n<thead><tr>'
    for header, is_text in zip([table.stub[0], *table.headers], [True, *text_columns], strict=True):
        yield f'<th scope="col"{_classes(words=is_text)}>{_safe(header)}</th>' if header else "<td></td>"
    yield "</tr></thead>\n<tbody>"
    is_grouped = any(row.label for row in table.rows)
    for at, (role, label, cells) in enumerate(table.lines()):
        if at and is_grouped and role != "member":
            yield "</tbody>\n<tbody>"
        scope = "rowgroup" if role == "group" else "row"
        content = "".join(map(_cell, cells, text_columns, padding)) or "<td></td>" * len(text_columns)
        stub = f'<th scope="{scope}"{_classes(overlong=has_overlong_word(label))}>{_safe(label)}</th>'
        yield f'<tr class="{role}">{stub if label else "<td></td>"}{content}</tr>'
    yield "</tbody>\n</table>\n</div>"
    yield from (f'<p class="note">{_text(document, note)}</p>' for note in document.notes_of(table))
    yield "</div>"


def _cell(cell: Cell, is_text: bool, padding: dict[str, str]) -> str:
    attributes = ""
    if is_text or cell.strong:
        attributes = _classes(words=is_text, overlong=has_overlong_word(cell.text), strong=cell.strong)
    if cell.text in padding:
        attributes += f' data-pad="{_safe(padding[cell.text])}"'
    return f"<td{attributes}>{_safe(cell.text)}</td>"
