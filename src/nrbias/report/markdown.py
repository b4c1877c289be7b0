"""An analyst's Markdown as blocks of a document. What the document cannot hold safely stays as it was typed."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from nrbias.errors import NrbiasWarning
from nrbias.report.document import Block, Bullets, Heading, Paragraph, Span, Text, is_address

_DEEPEST_HEADING = 4
_DEEPEST_NESTING = 64  # the parser stops reading here. Each level of a list counts twice.
_EMPHASIS: dict[str, Any] = {"inline": {}, "strong": {"bold": True}, "em": {"italic": True}}
_TABLE_RULE = re.compile(r"^(?=.*\|)(?=.*-)[ :|-]+$", re.MULTILINE)  # the line under a table's header
_FORMULAS = (
    r"\$\$[^$]+\$\$",
    r"\$(?=\S)[^$\n]+(?<=\S)\$(?!\d)",
    r"\\\((?s:.+?)\\\)",
    r"\\\[(?!\s*\w+\s*\\\])(?s:.+?)\\\]",  # but \[1\] is Markdown's way to type a bracket
    r"\\begin\{(?P<name>[a-z]+\*?)\}(?s:.+?)\\end\{(?P=name)\}",
    r"(?<=\})_(?=\w)|_(?=\{)",  # a subscript with nothing around it
    r"(?<=[\w)])\*(?=[\w(])",  # age*sex and region*tenure are interactions, not emphasis
)
_FORMULA = re.compile("|".join(_FORMULAS))


def from_markdown(source: str, level: int = 2) -> list[Block]:
    """Convert Markdown to document blocks. The highest of its headings is given `level`.

    Raw HTML, pictures, tables, formulas and links to anything but a web or mail address stay text.
    """
    from markdown_it import MarkdownIt
    from markdown_it.tree import SyntaxTreeNode

    parser: Any = MarkdownIt("commonmark", {"html": False, "maxNesting": _DEEPEST_NESTING}).disable(["reference"])
    parser.validateLink = is_address
    parser.inline.ruler.before("escape", "formula", _pass_over_formula)
    source = source.removeprefix("\ufeff")
    tokens = parser.parse(source)
    if any(inner.level >= _DEEPEST_NESTING - 1 for token in tokens for inner in [token, *(token.children or ())]):
        warnings.warn(
            f"The text of [report.text] that begins {source.strip()[:40]!r} nests its lists, quotations or emphasis "
            "too deeply to be formatted, so it is printed as it was typed.",
            NrbiasWarning,
            stacklevel=2,
        )
        return [_as_typed(source)]
    blocks = list(_blocks(SyntaxTreeNode(tokens).children))
    depths = sorted({block.level for block in blocks if isinstance(block, Heading)})
    levels = {depth: min(level + rank, _DEEPEST_HEADING) for rank, depth in enumerate(depths)}
    return [replace(block, level=levels[block.level]) if isinstance(block, Heading) else block for block in blocks]


def _pass_over_formula(state: Any, silent: bool) -> bool:
    """A rule for the parser, which keeps a formula as text."""
    formula = _FORMULA.match(state.src, state.pos, state.posMax)
    if formula:
        if not silent:
            state.pending += formula[0]
        state.pos = formula.end()
    return bool(formula)


def _as_typed(source: str) -> Paragraph:
    return Paragraph((Span(source.strip("\n").expandtabs(4), code=True),), kind="code")


def _blocks(nodes: Sequence[Any]) -> Iterator[Block]:
    for node in nodes:
        if node.type == "heading":
            spans = list(_spans(node.children, Span("")))
            title = "".join(span.text for span in spans)
            title += "".join(f" ({link})" for link in dict.fromkeys(span.link for span in spans) if link not in title)
            if title:
                yield Heading(title, int(node.tag[1]))
        elif node.type == "paragraph" and _TABLE_RULE.search(node.children[0].content):
            yield _as_typed(node.children[0].content)
        elif node.type == "paragraph":
            yield Paragraph(tuple(_spans(node.children, Span(""))))
        elif node.type in ("bullet_list", "ordered_list"):
            yield _list(node)
        elif node.type == "blockquote":
            for block in _blocks(node.children):
                yield replace(block, kind="quote") if isinstance(block, Paragraph) else block
        elif node.type in ("fence", "code_block"):
            is_language = len(node.info.split()) < 2  # as in ```r. More words than that are the analyst's text.
            yield _as_typed(node.content if is_language else f"{node.info.strip()}\n{node.content}")


def _list(node: Any) -> Bullets:
    items: list[Text | Bullets] = []
    for item in node.children:
        words: list[Any] = []
        inner = []
        for block in _blocks(item.children):
            if isinstance(block, Bullets):
                inner.append(block)
            elif isinstance(block, Paragraph | Heading):
                if words:
                    words.append(Span("\n"))
                words += [block.text] if isinstance(block.text, str) else block.text
        items += [tuple(words), *inner]
    return Bullets(items, int(node.attrs.get("start", 1)) if node.type == "ordered_list" else None)


def _spans(nodes: Sequence[Any], style: Span) -> Iterator[Span]:
    for node in nodes:
        if node.type in _EMPHASIS:
            yield from _spans(node.children, replace(style, **_EMPHASIS[node.type]))
        elif node.type == "link":
            linked = replace(style, link=node.attrs["href"])
            yield from _spans(node.children, linked) if node.children else [replace(linked, text=linked.link)]
            if "title" in node.attrs:
                yield replace(style, text=f" ({node.attrs['title']})")
        elif node.type == "image":
            title = f' "{node.attrs["title"]}"' if "title" in node.attrs else ""
            yield replace(style, text=f"![{node.content}]({node.attrs['src']}{title})")
        elif node.type in ("softbreak", "hardbreak"):
            yield replace(style, text=" " if node.type == "softbreak" else "\n")
        elif node.content:
            yield replace(style, text=node.content, code=node.type == "code_inline")
