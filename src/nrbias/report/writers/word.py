"""The report as a Word document that can be edited: styles for its parts, and fields for its numbers and contents."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml.ns import nsdecls

from nrbias.io.failures import writing
from nrbias.report.document import Block, Bullets, Document, Exhibit, Heading, Paragraph, Picture, Span, Table, Text
from nrbias.report.writers.word_table import needs_landscape, panels
from nrbias.report.writers.word_template import WordFile
from nrbias.report.writers.word_xml import FIELD_END, field, field_start, in_word_only, paragraph, quoted, run

_STYLES = {"body": "Body Text", "answer": "Answer", "quote": "Quote", "code": "Code", "reference": "Bibliography"}
_EMU_PER_TWIP = 635
_FOR_PAGES = "For page numbers, enable editing, right-click this list and choose Update Field, then the entire table."


def write(document: Document, path: Path, template: Path | None = None) -> None:
    """Write `path`, in the styles, headers, footers and page set-up of `template` if there is one."""
    canvas = WordFile(document, template)
    content = canvas.save(_Body(document, canvas).xml())
    with writing(path):
        path.write_bytes(content)


class _Body:
    def __init__(self, document: Document, canvas: WordFile) -> None:
        self.document, self.canvas, self.styles = document, canvas, canvas.styles
        self.blocks = document.blocks if document.full_appendix else document.without_supplement()
        taken = canvas.word.element.xpath("//w:bookmarkStart/@w:id | //wp:docPr/@id")
        self._first_id = 1000 + max(map(int, taken), default=0)

    def xml(self) -> str:
        """Return the body's XML, with a Word section for each run of portrait or landscape pages."""
        body, was_landscape = [], False
        for xml, is_landscape in chain(self._parts(), [("", False)]):
            if is_landscape != was_landscape:
                body.append(self.canvas.end_section(was_landscape))
            body.append(xml)
            was_landscape = is_landscape
        return "".join(body)

    def _parts(self) -> Iterator[tuple[str, bool]]:
        """Yield each part's XML and whether it is in landscape. The contents come after the opening section."""
        document = self.document
        titles = [("Title", document.title), ("Subtitle", document.subtitle)]
        for style, words in [*titles, ("Byline", document.author), ("Byline", document.date)]:
            if words:
                yield self._paragraph(style, self._run(words)), False
        headings = [block for block in self.blocks if isinstance(block, Heading) and block.level <= 2]
        sections = [heading for heading in headings if heading.level == 1]
        for at, (block, is_landscape) in enumerate(zip(self.blocks, self._landscape_blocks(), strict=True)):
            if len(sections) > 1 and block is sections[1]:
                yield self._contents(headings), False
            yield "".join(self._block(block, self._introduces(at), is_landscape)), is_landscape

    def _introduces(self, at: int) -> bool:
        """Not under two headings: LibreOffice may move a table with its sentence, and leave them at the page's foot."""
        if at >= 2 and all(isinstance(block, Heading) for block in self.blocks[at - 2 : at]):
            return False
        return at + 1 < len(self.blocks) and isinstance(self.blocks[at + 1], Table | Bullets)

    def _landscape_blocks(self) -> list[bool]:
        """Mark the blocks in landscape: the wide tables, and the paragraph and headings that lead up to each."""
        turned = [isinstance(block, Table) and needs_landscape(block, self.canvas) for block in self.blocks]
        for at in reversed(range(len(turned) - 1)):
            block, following = self.blocks[at : at + 2]
            if isinstance(block, Heading) or (isinstance(block, Paragraph) and isinstance(following, Table)):
                turned[at] = turned[at + 1]
        return turned

    def _block(self, block: Block, introduces: bool, is_landscape: bool) -> Iterator[str]:
        """Yield a block's XML. A paragraph that `introduces` a table or list stays on the same page as it."""
        if isinstance(block, Heading):
            content = self._bookmark("Toc", block, self._run(block.text))
            layout = "<w:pageBreakBefore/>" if block.new_page else ""
            yield self._paragraph(f"heading {min(block.level, 4)}", content, layout)
        elif isinstance(block, Paragraph):
            yield self._paragraph(_STYLES[block.kind], self._text(block.text, block.lead), keep=introduces)
        elif isinstance(block, Bullets):
            yield from self._list(block, 0)
        elif isinstance(block, Picture):
            yield self._caption(block)
            yield self._paragraph("Figure", self._drawing(block), keep=bool(block.notes))
            yield from self._notes(block.notes)
        else:
            width = self.canvas.landscape_width if is_landscape else self.canvas.width
            notes = self.document.notes_of(block)
            for at, panel in enumerate(panels(replace(block, notes=notes), self.canvas, width)):
                if at:
                    yield self._paragraph("Caption Continued", self._reference(block) + self._run(", continued"))
                else:
                    yield self._caption(block)
                yield panel
            yield from self._notes(notes)
            if not notes:  # a table has no space of its own below it
                gap = '<w:spacing w:before="0" w:after="0" w:line="140" w:lineRule="exact"/>'
                yield self._paragraph("Table Note", "", gap)

    def _notes(self, notes: Sequence[Text]) -> Iterator[str]:
        """Yield the notes' paragraphs, kept on one page with each other and with the table's last row."""
        for at, note in enumerate(notes, 1):
            yield self._paragraph("Table Note", self._text(note), keep=at < len(notes))

    def _list(self, bullets: Bullets, depth: int) -> Iterator[str]:
        is_plain = bullets.start is None
        is_styled = is_plain and depth == 0 and self.styles.has_bullets()
        numbering = "" if is_styled else self.styles.new_list(bullets.start, depth)
        for item in bullets.items:
            if isinstance(item, Bullets):
                yield from self._list(item, depth + 1)
            else:
                yield self._paragraph("List Bullet" if is_plain else "List Number", self._text(item), numbering)

    def _contents(self, headings: list[Heading]) -> str:
        """Return the table of contents. Its page numbers are empty fields, for the word processor to fill.

        LibreOffice fills them on opening, but not within a TOC field. So that field is Word's alone, as is the last
        line, which goes when Word updates it.
        """
        tab = f'<w:tabs><w:tab w:val="right" w:leader="dot" w:pos="{self.canvas.width}"/></w:tabs>'
        # The summary may run on to a second page, so the contents take a new page only if they need one.
        lines = [self._paragraph("TOC Heading", self._run("Contents"), keep=True)]
        for heading in headings:
            name = self._name("Toc", heading)
            page = "<w:r><w:tab/></w:r>" + field(rf"PAGEREF {name} \h", "")
            entry = f'<w:hyperlink w:anchor="{name}" w:history="1">{self._run(heading.text)}{page}</w:hyperlink>'
            if heading is headings[0]:
                entry = in_word_only(field_start(r'TOC \o "1-2" \h \z')) + entry
            lines.append(self._paragraph(f"toc {heading.level}", entry, tab, keep=True))
        lines.append(self._paragraph("Table Note", in_word_only(run(_FOR_PAGES) + FIELD_END)))
        gallery = '<w:docPartObj><w:docPartGallery w:val="Table of Contents"/><w:docPartUnique/></w:docPartObj>'
        return f"<w:sdt><w:sdtPr>{gallery}</w:sdtPr><w:sdtContent>{''.join(lines)}</w:sdtContent></w:sdt>"

    def _caption(self, block: Exhibit) -> str:
        """Return a caption whose number is a field, so that Word renumbers it. Each appendix counts from 1."""
        appendix, dash, number = block.number.rpartition("-")
        sequence = f"{block.kind}_{appendix}" if appendix else block.kind
        label = self._run(f"{block.kind} {appendix}{dash}") + field(rf"SEQ {sequence} \* ARABIC", self._run(number))
        content = self._bookmark("Ref", block, label) + self._run(f". {block.caption}")
        return self._paragraph("caption", content, keep=True)

    def _reference(self, block: Exhibit) -> str:
        if block.supplementary and not self.document.full_appendix:
            return self._run(f"{block.name} of the {'workbook' if isinstance(block, Table) else 'HTML report'}")
        return field(rf"REF {self._name('Ref', block)} \h", self._run(block.name))

    def _name(self, purpose: str, block: Heading | Exhibit) -> str:
        return f"_{purpose}{900_000_000 + self._id(block)}"

    def _id(self, block: Heading | Exhibit) -> int:
        return self._first_id + self.document.anchor(block)

    def _bookmark(self, purpose: str, block: Heading | Exhibit, content: str) -> str:
        start = f'<w:bookmarkStart w:id="{self._id(block)}" w:name="{self._name(purpose, block)}"/>'
        return f'{start}{content}<w:bookmarkEnd w:id="{self._id(block)}"/>'

    def _paragraph(self, style: str, content: str, layout: str = "", keep: bool = False) -> str:
        """Return a paragraph's XML. With `keep`, it stays on the same page as what follows."""
        return paragraph(self.styles[style], content, "<w:keepNext/>" * keep + layout)

    def _run(self, words: str, look: str = "") -> str:
        return run(words, look + self.styles.language)

    def _text(self, content: Text, lead: str = "") -> str:
        pieces = self.document.pieces(content, lead)
        return "".join(self._span(piece) if isinstance(piece, Span) else self._reference(piece) for piece in pieces)

    def _span(self, span: Span) -> str:
        looks = (
            (span.code, '<w:rFonts w:ascii="Courier New" w:hAnsi="Courier New"/>'),
            (span.bold, "<w:b/>"),
            (span.italic, "<w:i/>"),
            (span.link, '<w:color w:val="005A8F"/><w:u w:val="single"/>'),
        )
        look = "".join(xml for applies, xml in looks if applies)
        runs = "<w:r><w:br/></w:r>".join(self._run(line, look) for line in span.text.split("\n"))
        if not span.link:
            return runs
        key = self.canvas.word.part.relate_to(span.link, RELATIONSHIP_TYPE.HYPERLINK, is_external=True)
        return f'<w:hyperlink {nsdecls("r")} r:id="{key}">{runs}</w:hyperlink>'

    def _drawing(self, picture: Picture) -> str:
        """Return a picture's XML, at the size that it was drawn for, or shrunk to fit the page."""
        key, image = self.canvas.word.part.get_or_add_image(io.BytesIO(picture.png()))
        room = _EMU_PER_TWIP * self.canvas.width, _EMU_PER_TWIP * 0.88 * self.canvas.height
        scale = min(1.0, room[0] / image.width, room[1] / image.height)
        size = f'cx="{int(scale * image.width)}" cy="{int(scale * image.height)}"'
        naming = f'id="{self._id(picture)}" name="{picture.name}" descr="{quoted(picture.alt)}"'
        return (
            f"<w:r><w:drawing><wp:inline {nsdecls('wp', 'a', 'pic', 'r')}"
            f' distT="0" distB="0" distL="0" distR="0"><wp:extent {size}/>'
            f'<wp:docPr {naming}/><wp:cNvGraphicFramePr><a:graphicFrameLocks noChangeAspect="1"/>'
            "</wp:cNvGraphicFramePr><a:graphic>"
            '<a:graphicData uri="http://schemas.openxmlformats.org/drawingml/2006/picture"><pic:pic>'
            f"<pic:nvPicPr><pic:cNvPr {naming}/><pic:cNvPicPr/></pic:nvPicPr>"
            f'<pic:blipFill><a:blip r:embed="{key}"/><a:stretch><a:fillRect/></a:stretch></pic:blipFill>'
            f'<pic:spPr><a:xfrm><a:off x="0" y="0"/><a:ext {size}/></a:xfrm><a:prstGeom prst="rect"/></pic:spPr>'
            "</pic:pic></a:graphicData></a:graphic></wp:inline></w:drawing></w:r>"
        )
