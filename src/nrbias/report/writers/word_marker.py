"""Making room for the report in a Word template: at its marker, or else in place of its text."""

import copy
import re
import warnings
from typing import Any

from docx.oxml.ns import qn

from nrbias.errors import NrbiasWarning

_MARKER = re.compile(r"\{\s*\{\s*report\s*\}\s*\}", re.IGNORECASE)
_VISIBLE = ".//w:t[normalize-space()] | .//w:drawing | .//w:pict | .//w:object | .//w:altChunk | .//m:oMath"
_OUTSIDE_BOXES = "[not(ancestor::w:tbl or ancestor::w:txbxContent)]"
_CONTENTS = f"(.//w:r/*[not(self::w:rPr)] | .//w:bookmarkStart | .//w:bookmarkEnd | .//m:oMath){_OUTSIDE_BOXES}"


def make_room(body: Any, place: Any, template_name: str) -> None:
    """Put the element `place` where the report goes. A marker on a line of its own wins over one in a sentence."""
    marked = [paragraph for paragraph in body.xpath(f".//w:p{_OUTSIDE_BOXES}") if _MARKER.search(_text(paragraph))]
    if marked:
        _split(min(marked, key=lambda paragraph: not _MARKER.fullmatch(_text(paragraph).strip())), place)
        return
    if body.xpath(_VISIBLE):
        warnings.warn(
            f"The text of the template {template_name} was left out of the Word report. To keep it, as for a cover "
            "page, type {{report}} where the report should go, outside any table or text box.",
            NrbiasWarning,
            stacklevel=2,
        )
    # The last section stays, with the headers and footers that it took from earlier ones.
    last = body.sectPr
    for earlier in reversed(body.xpath(".//w:pPr/w:sectPr/*[self::w:headerReference or self::w:footerReference]")):
        if not any(kept.tag == earlier.tag and kept.get(qn("w:type")) == earlier.get(qn("w:type")) for kept in last):
            last.insert(0, copy.deepcopy(earlier))
    body[:] = [place, last]


def _text(paragraph: Any) -> str:
    return "".join(paragraph.xpath(f".//w:t{_OUTSIDE_BOXES}/text()"))


def _split(paragraph: Any, place: Any) -> None:
    """Put `place` at the marker. Anything else in that paragraph, such as a logo, stays before or after it."""
    # A content control may be locked, bound to a property or limited to one line, so the report is not put inside it.
    for control in paragraph.xpath(f"(ancestor::w:sdt | .//w:sdt){_OUTSIDE_BOXES}"):
        for child in control.findall(f"{qn('w:sdtContent')}/*"):
            control.addprevious(child)
        control.getparent().remove(control)
    start, end = next(_MARKER.finditer(_text(paragraph))).span()
    before, after = _slice(paragraph, 0, start), _slice(paragraph, end, len(_text(paragraph)))
    for section_break in before.xpath("w:pPr/w:sectPr") + after.xpath("w:pPr/w:pageBreakBefore"):
        section_break.getparent().remove(section_break)
    matters = f"{_VISIBLE} | .//w:br[@w:type] | .//w:fldChar | w:pPr/w:sectPr | w:pPr/w:pageBreakBefore"
    for part in (before, place, after):
        if part is place or part.xpath(matters):
            paragraph.addprevious(part)
    paragraph.getparent().remove(paragraph)


def _slice(paragraph: Any, start: int, end: int) -> Any:
    """Copy a paragraph, keeping the characters from `start` to `end` and any other content in that span."""
    part, position = copy.deepcopy(paragraph), 0
    for item in part.xpath(_CONTENTS):
        if item.tag == qn("w:t"):
            words = item.text or ""
            item.text = words[max(0, start - position) : max(0, end - position)]
            item.set(qn("xml:space"), "preserve")
            position += len(words)
        if not (item.text if item.tag == qn("w:t") else start <= position <= end):
            item.getparent().remove(item)
    return part
