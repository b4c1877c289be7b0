"""Removing what a template holds out of sight, so that last year's notes do not travel inside this year's report."""

import re
from typing import Any

from docx.opc.oxml import serialize_part_xml
from docx.oxml import parse_xml
from docx.oxml.ns import qn

# The parts that belong to a document although its text never points at them.
_ALWAYS_KEPT = {"styles", "numbering", "settings", "webSettings", "fontTable", "theme", "footnotes", "endnotes"}
# These are kept only while the text has something that draws on them.
_KEPT_FOR = {
    "glossaryDocument": rb":placeholder\b",
    "customXml": rb":dataBinding\b|CITATION|BIBLIOGRAPHY",
    "diagramDrawing": rb":relIds\b",
    **dict.fromkeys(["comments", "commentsExtended", "commentsIds", "commentsExtensible", "people"], rb":commentRef"),
}


def remove_leftovers(word: Any) -> None:
    """Drop each note, comment, picture, header or other part that nothing in the remaining text refers to."""
    main = word.part
    _drop_unused_links(main, keep=_ALWAYS_KEPT | set(_KEPT_FOR))
    text = b"".join(part.blob for part in [main, *_linked(main, "header", "footer")])
    for kind in ("footnote", "endnote", "comment"):
        for part in _linked(main, f"{kind}s"):
            _drop_unused_notes(part, kind, text)
            _drop_unused_links(part, keep=set())
            text += part.blob
    _drop_unused_links(main, keep=_ALWAYS_KEPT | {kind for kind, sign in _KEPT_FOR.items() if re.search(sign, text)})
    if b"DOCVARIABLE" not in text.upper():
        for variables in word.settings.element.findall(qn("w:docVars")):
            word.settings.element.remove(variables)
    for key, link in list(main.package.rels.items()):
        if _kind(link) == "thumbnail":  # a picture of the old first page
            del main.package.rels[key]
    for part in _linked(main.package, "extended-properties"):  # which can list the old headings
        part._blob = re.sub(rb"(?s)<((?:\w+:)?(?:TitlesOfParts|HeadingPairs))>.*?</\1>", b"", part.blob)


def _kind(link: Any) -> str:
    return link.reltype.rpartition("/")[2]


def _linked(source: Any, *kinds: str) -> list[Any]:
    return [link.target_part for link in source.rels.values() if _kind(link) in kinds and not link.is_external]


def _drop_unused_links(part: Any, keep: set[str]) -> None:
    """Delete the relationships that a part's XML does not mention. A part with no link to it is not saved."""
    mentioned = set(parse_xml(part.blob).xpath("//@*"))
    for key, link in list(part.rels.items()):
        if key not in mentioned and _kind(link) not in keep:
            del part.rels[key]


def _drop_unused_notes(part: Any, kind: str, text: bytes) -> None:
    """Delete the notes that `text` does not refer to. Separator lines are notes of another type, and stay."""
    used = re.findall(rf':{kind}Reference\b[^>]*:id="([^"]*)"', text.decode(errors="replace"))
    notes = part.element if hasattr(part, "element") else parse_xml(part.blob)
    for note in list(notes):
        if note.get(qn("w:type"), "normal") == "normal" and note.get(qn("w:id")) not in used:
            notes.remove(note)
    part._blob = serialize_part_xml(notes)  # python-docx holds a part that it does not know as bytes
