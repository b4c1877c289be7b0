"""Pieces of WordprocessingML. The body is written as text, since python-docx's objects are slow in long documents."""

import re
from html import escape
from typing import Any

from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from nrbias.text import printable

_TWIPS = {"pt": 20, "pc": 240, "pi": 240, "in": 1440, "cm": 566.93, "mm": 56.693}
_TEXT = '<w:t xml:space="preserve">'
_MINUS = re.compile(r"(?<=[ (\[])-(?=\.?\d)")  # Word would end a line between a number and its sign
_CHOICE = (
    '<mc:AlternateContent xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006"'
    ' xmlns:w15="http://schemas.microsoft.com/office/word/2012/wordml"><mc:Choice Requires="w15">'
)


def elements(xml: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w')}>{xml}</w:body>"))


def twips(measure: str, unit: int = 1) -> int:
    """A length such as '2.5cm' in twentieths of a point. A bare number, which may have decimals, counts `unit`s."""
    scale = _TWIPS.get(measure[-2:])
    return round(abs(float(measure[:-2]) * scale if scale else float(measure) * unit))


def quoted(text: str) -> str:
    """Escape text for use as the content of an XML element or attribute."""
    return escape(printable(text))


def run(text: str, look: str = "") -> str:
    """Return the XML of a run of text, with the run properties `look`."""
    if not text:
        return ""
    content = _MINUS.sub(f"</w:t><w:noBreakHyphen/>{_TEXT}", quoted(text))
    properties = f"<w:rPr>{look}</w:rPr>" if look else ""
    return f"<w:r>{properties}{_TEXT}{content}</w:t></w:r>"


def in_word_only(runs: str) -> str:
    """Wrap runs that have no properties so that Word 2013 and later reads them and other programs do not."""
    ending = "</mc:Choice><mc:Fallback/></mc:AlternateContent></w:r>"
    return runs.replace("<w:r>", f"<w:r>{_CHOICE}").replace("</w:r>", ending)


def paragraph(style: str, content: str, layout: str = "") -> str:
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{layout}</w:pPr>{content}</w:p>'


def field(instruction: str, shown: str) -> str:
    """Return a field, such as a page number, that Word computes. Until it does, the runs `shown` are displayed."""
    return field_start(instruction) + shown + FIELD_END


def field_start(instruction: str) -> str:
    return (
        '<w:r><w:fldChar w:fldCharType="begin"/></w:r>'
        f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
        '<w:r><w:fldChar w:fldCharType="separate"/></w:r>'
    )


FIELD_END = '<w:r><w:fldChar w:fldCharType="end"/></w:r>'
