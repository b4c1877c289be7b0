"""Documents and Word templates for the tests of the writers."""

import docx
from docx.enum.section import WD_ORIENT
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from nrbias.plots.figure import new_figure, to_png
from nrbias.report.document import (
    SUPPRESSED,
    Cell,
    Document,
    Heading,
    Paragraph,
    Picture,
    Ref,
    Row,
    Table,
    amount,
    p_value,
    share,
    starred,
    supplementary,
)
from nrbias.report.markdown import from_markdown

HOSTILE = ["<script>document.title='run'</script>", "=HYPERLINK(1)", "a\x00b\x1b[2J\ud800", "<r>&</r>", '"></w:t>']
ANALYST = """# Design

Schools were drawn with *probability* proportional to **size**; see [the plan](https://example.org/plan?a=1&b=2).

3. First stage
   - by region
4. Second stage

<img src=x onerror=alert(1)> and [this](javascript:alert(1))
"""


def mixed():
    cells = [amount(1234.5, 1), amount(0.123, 3), share(0.456), amount(12, 0), starred(amount(-3.25, 2))]
    rows = [Row(label, "", [cell, Cell(label)]) for label, cell in zip(HOSTILE, cells, strict=True)]
    return Table("Mixed units", "Mixed", ("Variable", "Level"), ["Estimate", "Remark"], rows, ["A note."], key="mixed")


def grouped():
    """Group g has the values 10 * level + g, but for one that is suppressed."""
    rows = [Row("Overall", "", [amount(1500, 0), p_value(0.5)])]
    for number, group in enumerate(["Region", "Age", "Tenure"]):
        for level in (3, 1, 10, -2, 5):
            value = SUPPRESSED if (group, level) == ("Age", 1) else amount(10 * level + number, 0)
            rows.append(Row(group, f"level {level}", [value, p_value(abs(level) / 3000)]))
    return Table("All tests", "Tests", ("Variable", "Level"), ["Bias", "p"], rows, key="all")


def report(**details):
    figure = new_figure(6.5, 1.5)
    figure.add_subplot().plot([1, 3, 2])
    png = to_png(figure)
    document = Document("Nonresponse bias analysis", "A synthetic survey", **details)
    document.add(
        Heading("Summary"),
        Paragraph(["Bias remains; see ", Ref("mixed"), " and ", Ref("all"), "."], "Answer.", "answer"),
        Picture("Bias by weight set", "A line that rises and falls.", lambda: png),
        Heading("The survey"),
        *from_markdown(ANALYST),
        mixed(),
        Heading("Appendix", new_page=True, appendix=True),
        grouped(),
    )
    return document


def with_supplement(**details):
    document, tests = Document("Short", "", **details), grouped()
    document.add(Heading("Summary"), Paragraph(["See ", Ref(tests), "."]), mixed(), Heading("Appendix", appendix=True))
    document.add(*supplementary([Heading("Every test", 2), Paragraph("In full."), tests, None]))
    document.add(Heading("By stage", 2), *supplementary([mixed()]), Heading("Methods", 2), mixed())
    return document


def agency_template(path, body=(), german=False, bare=False):
    """Landscape A4 with a header, a footer and red headings. A bare one has no style but Normal, and no lists."""
    word = docx.Document()
    section = word.sections[0]
    section.orientation, section.page_width, section.page_height = WD_ORIENT.LANDSCAPE, Cm(29.7), Cm(21)
    section.left_margin = section.right_margin = Cm(4)
    section.header.paragraphs[0].text, section.footer.paragraphs[0].text = "Office of Statistics", "For review"
    word.styles["Normal"].font.name, word.styles["Normal"].font.size = "Times New Roman", Pt(12)
    word.styles["Heading 1"].font.color.rgb = RGBColor(0x99, 0, 0)
    for line in body:
        word.add_paragraph(line)
    if german:
        names = {"Normal": "Standard", "Heading1": "berschrift1", "Heading2": "berschrift2", "Caption": "Beschriftung"}
        for element in word.styles.element.iter():
            for key in (qn("w:styleId"), qn("w:val")):
                if element.get(key) in names and element.tag != qn("w:name"):
                    element.set(key, names[element.get(key)])
        word.styles.element.xpath("w:docDefaults//w:lang")[0].set(qn("w:val"), "de-DE")
    if bare:
        word.styles.element[:] = word.styles.element.xpath("w:style[@w:styleId='Normal']")
        del word.part.rels[next(key for key, own in word.part.rels.items() if own.reltype.endswith("numbering"))]
    word.save(path)
    return path
