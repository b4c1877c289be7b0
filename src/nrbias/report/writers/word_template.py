"""The Word file that a report is written into: the agency's template, or a plain one."""

import copy
import datetime
import io
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import docx
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches
from lxml import etree

from nrbias.errors import NrbiasError
from nrbias.report.document import LANGUAGE, Document
from nrbias.report.writers.word_leftovers import remove_leftovers
from nrbias.report.writers.word_marker import make_room
from nrbias.report.writers.word_styles import Styles
from nrbias.report.writers.word_xml import elements, field, run, twips
from nrbias.text import printable

_MOST_BYTES = 200 * 2**20
_FIX = "Open it in Word, save it as a Word Document (.docx), and name that file."
# The settings that the schema puts after updateFields.
_LATER_SETTINGS = "hdrShapeDefaults footnotePr endnotePr compat docVars rsids mathPr attachedSchema themeFontLang"
_LATER_SETTINGS += " clrSchemeMapping shapeDefaults decimalSymbol listSeparator"


class WordFile:
    """An open Word file with a place for the report. Its widths and height are those of a page's text, in twips."""

    def __init__(self, document: Document, template: Path | None) -> None:
        self.word = open_template(template) if template else _plain(document)
        self.styles = Styles(self.word)
        body = self.word.element.body
        body.get_or_add_sectPr()
        place = elements("<nrbias-report/>")[0]
        make_room(body, place, template.name if template else "")
        remove_leftovers(self.word)
        self._section = body.xpath(".//nrbias-report/following::w:sectPr")[0]
        self.width, self.height = _text_area(self._section)
        self.landscape_width = _text_area(_in_landscape(self._section))[0]
        _set_properties(self.word, document)

    def end_section(self, is_landscape: bool) -> str:
        """Return a paragraph that ends a Word section. Only the first has a title page or restarts numbering."""
        ended = _in_landscape(self._section) if is_landscape else copy.deepcopy(self._section)
        for opening in self._section.xpath("w:titlePg | w:type"):
            self._section.remove(opening)
        for numbering in self._section.xpath("w:pgNumType"):
            numbering.attrib.pop(qn("w:start"), None)
        no_height = '<w:spacing w:before="0" w:after="0" w:line="20" w:lineRule="exact"/>'
        return f"<w:p><w:pPr>{no_height}{etree.tostring(ended, encoding='unicode')}</w:pPr></w:p>"

    def save(self, report: str) -> bytes:
        """Return the file's bytes, with the XML `report` in place. It is undated, so reruns give equal bytes."""
        saved, whole = io.BytesIO(), io.BytesIO()
        self.word.save(saved)
        with zipfile.ZipFile(saved) as source, zipfile.ZipFile(whole, "w") as target:
            for name in source.namelist():
                content = source.read(name)
                if name == self.word.part.partname.membername:
                    before, after = re.split("<nrbias-report[^>]*>", content.decode())
                    if "w" not in self.word.element.nsmap:
                        before = re.sub(r"<(\w+:)?document\b", rf"\g<0> {nsdecls('w')}", before, count=1)
                    content = (before + report + after).encode()
                packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
                target.writestr(zipfile.ZipInfo(name), content, packing, compresslevel=3)
        return whole.getvalue()


def open_template(path: Path) -> Any:
    """Open and check a template. It is also called before a long analysis, to refuse a bad one early."""
    if not path.is_file():
        raise NrbiasError(f"The Word template {path} does not exist. Correct `template` in [report], or remove it.")
    if not zipfile.is_zipfile(io.BytesIO(content := path.read_bytes())):
        raise NrbiasError(f"The Word template {path} is not a .docx file, or it has a password or is cut short. {_FIX}")
    try:
        word = docx.Document(_as_document(content, path))
        if word.element.body is None or word.styles.element is None or word.settings.element is None:
            raise ValueError("a part is missing")
        remove_leftovers(word)  # which reads the notes, so that damage to them is found here too
    except (NrbiasError, MemoryError):
        raise
    except Exception as error:  # zipfile, lxml and python-docx each have errors of their own
        raise NrbiasError(f"The Word template {path} is damaged, or is not a Word document. {_FIX}") from error
    return word


def _as_document(content: bytes, path: Path) -> io.BytesIO:
    """Return a template as a .docx file. A .dotx differs from one only in a declared content type."""
    converted = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(converted, "w") as target:
        if sum(entry.file_size for entry in source.infolist()) > _MOST_BYTES:
            raise NrbiasError(f"The Word template {path} unpacks to over 200 MB. Remove its text and large pictures.")
        types = source.read("[Content_Types].xml")
        if b"macroEnabled" in types:
            raise NrbiasError(f"The Word template {path} can hold macros, which a report must not. {_FIX}")
        target.writestr("[Content_Types].xml", types.replace(b".template.main+xml", b".document.main+xml"))
        for name in set(source.namelist()) - {"[Content_Types].xml"}:
            target.writestr(name, source.read(name))
    return converted


def _plain(document: Document) -> Any:
    """Return a blank Word file on Letter paper, with the title and page number in its footer."""
    word: Any = docx.Document()
    word.styles.element[:] = elements(
        '<w:docDefaults><w:rPrDefault><w:rPr><w:rFonts w:ascii="Arial" w:hAnsi="Arial" w:cs="Arial"/>'
        '<w:sz w:val="20"/></w:rPr></w:rPrDefault></w:docDefaults>'
    )
    word.part.numbering_part.element[:] = []
    word.settings.element[:] = elements(
        '<w:compat><w:compatSetting w:name="compatibilityMode" w:uri="http://schemas.microsoft.com/office/word"'
        ' w:val="15"/></w:compat><w:decimalSymbol w:val="."/>'
    )
    section = word.sections[0]
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Inches(1)
    title = document.title if len(document.title) <= 100 else document.title[:99] + "…"
    section.footer.paragraphs[0]._p[:] = elements(
        f'<w:pPr><w:pStyle w:val="{Styles(word)["footer"]}"/></w:pPr>'
        f"{run(title)}<w:r><w:tab/></w:r>{field('PAGE', run('1'))}"
    )
    return word


def _in_landscape(section: Any) -> Any:
    """A copy of a section's set-up, with its long side across and one column."""
    turned = copy.deepcopy(section)
    for columns in turned.xpath("w:cols"):
        turned.remove(columns)
    short, long = sorted([_length(section, "w:pgSz/@w:w", 12240), _length(section, "w:pgSz/@w:h", 15840)])
    turned.get_or_add_pgSz().attrib.update({qn("w:w"): str(long), qn("w:h"): str(short), qn("w:orient"): "landscape"})
    return turned


def _length(section: Any, path: str, default: int) -> int:
    return twips(section.xpath(f"string({path})") or str(default))


def _text_area(section: Any) -> tuple[int, int]:
    length = partial(_length, section)
    margins = {side: length(f"w:pgMar/@w:{side}", 1440) for side in ("left", "right", "top", "bottom")}
    width = length("w:pgSz/@w:w", 12240) - margins["left"] - margins["right"] - length("w:pgMar/@w:gutter", 0)
    columns = max(1, length("w:cols/@w:num", 1))
    column = (width - length("w:cols/@w:space", 720) * (columns - 1)) // columns
    return column, length("w:pgSz/@w:h", 15840) - margins["top"] - margins["bottom"]


def _set_properties(word: Any, document: Document) -> None:
    """Set the file's properties to the report's, and ask Word to update the page numbers on opening."""
    properties = word.core_properties
    properties.title, properties.subject = printable(document.title)[:255], printable(document.subtitle)[:255]
    properties.author, properties.language = printable(document.author)[:255], LANGUAGE
    properties.comments = properties.last_modified_by = ""
    properties.created = properties.modified = datetime.datetime(2000, 1, 1)
    settings = word.settings.element
    settings[:] = [setting for setting in settings if setting.tag != qn("w:updateFields")]
    later = (at for at, setting in enumerate(settings) if str(setting.tag).split("}")[-1] in _LATER_SETTINGS.split())
    settings.insert(next(later, len(settings)), elements('<w:updateFields w:val="true"/>')[0])
