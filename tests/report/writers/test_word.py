"""The Word file: its fields, its accessibility, and the agency's template."""

import io
import os
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import docx
import matplotlib
import pytest
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml.ns import nsdecls
from docx.shared import Cm, RGBColor

from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.report.document import POINTS, Cell, Document, Heading, Paragraph, Row, Table, amount, p_value, starred
from nrbias.report.writers import word
from nrbias.report.writers.word_template import open_template
from nrbias.report.writers.word_xml import elements

from support.documents import HOSTILE, agency_template, report, with_supplement

REPORT = report()


@pytest.fixture
def written(tmp_path):
    def write(document=REPORT, template=None):
        word.write(document, tmp_path / "report.docx", template)
        return docx.Document(tmp_path / "report.docx")

    return write


def styled(file, style):
    return [paragraph.text for paragraph in file.paragraphs if paragraph.style.name == style]


def instructions(file):
    return [text.strip() for text in file.element.xpath("//w:instrText/text()")]


def marked(file, name):
    """The text between a bookmark's ends."""
    (start,) = file.element.xpath(f"//w:bookmarkStart[@w:name='{name}']")
    runs = start.getparent().xpath("w:r[following-sibling::w:bookmarkEnd]/w:t/text()")
    return "".join(runs)


def test_the_contents_link_to_each_heading_and_invent_no_page(written):
    file = written()
    links = file.element.xpath("//w:sdt//w:hyperlink")
    titles = ["Summary", "The survey", "Design", "Appendix"]
    assert [link.text.strip() for link in links] == [marked(file, link.anchor) for link in links] == titles
    assert instructions(file).count(r'TOC \o "1-2" \h \z') == 1
    assert [own.split()[1] for own in instructions(file) if "PAGEREF" in own] == [link.anchor for link in links]
    assert file.settings.element.xpath("w:updateFields/@w:val") == ["true"]
    marks = file.element.xpath("//w:fldChar/@w:fldCharType")
    assert marks.count("begin") == marks.count("separate") == marks.count("end")


@pytest.mark.skipif(not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs LibreOffice")
def test_libreoffice_shows_each_heading_s_true_page_on_opening(tmp_path):
    document = Document("Paged", "")
    for title, length in {"Summary": 45, "Design": 70, "Results": 130, "Ending": 1}.items():
        document.add(Heading(title), *(Paragraph("A line.") for _ in range(length)))
    word.write(document, tmp_path / "report.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    for command in (["soffice", profile, "--convert-to", "pdf", "report.docx"], ["pdftotext", "-layout", "report.pdf"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)
    pages = (tmp_path / "report.txt").read_text(encoding="utf-8").split("\f")
    listed = dict(re.findall(r"(\w+)\.{4,} *(\d+)", pages[1]))
    assert len(set(listed.values())) == 4
    assert all(title in map(str.strip, pages[int(page) - 1].splitlines()) for title, page in listed.items())
    assert "Update Field" not in pages[1]


def test_a_short_table_keeps_with_its_notes(written):
    assert written().tables[0]._tbl.xpath("w:tr[last()]//w:keepNext")


def test_in_a_template_the_contents_may_follow_a_summary_that_runs_on(written, tmp_path):
    file = written(template=agency_template(tmp_path / "agency.docx"))
    assert not file.element.xpath("//w:sdt//w:pageBreakBefore | //w:sdt//w:p[w:hyperlink][not(w:pPr/w:keepNext)]")


def test_captions_are_counted_by_fields_and_references_point_at_them(written):
    file = written()
    assert styled(file, "Caption") == ["Figure 1. Bias by weight set", "Table 1. Mixed units", "Table A-1. All tests"]
    assert [own.split()[1] for own in instructions(file) if own.startswith("SEQ")] == ["Figure", "Table", "Table_A"]
    targets = [marked(file, own.split()[1]) for own in instructions(file) if own.startswith("REF")]
    assert targets == ["Table 1", "Table A-1"]
    assert styled(file, "Answer") == ["Answer. Bias remains; see Table 1 and Table A-1."]


def test_tables_and_pictures_can_be_read_aloud(written):
    file = written()
    assert not file.element.xpath("//w:gridSpan | //w:vMerge | //w:hMerge")
    for table in file.tables:
        assert {len(row.tc_lst) for row in table._tbl.tr_lst} == {3}
        assert table._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader")
        assert "One row for each variable" in table._tbl.xpath("string(w:tblPr/w:tblDescription/@w:val)")
    assert file.element.xpath("//wp:docPr/@descr") == ["A line that rises and falls."]
    assert (file.core_properties.title, file.core_properties.language) == (REPORT.title, "en-US")
    assert file.styles.element.xpath("w:docDefaults//w:lang/@w:val") == ["en-US"]


def test_text_stays_text_and_ragged_numbers_share_a_decimal_tab(written):
    file = written()
    assert [cell.text for cell in file.tables[0].columns[0].cells[1:]] == [*HOSTILE[:2], "a b [2J ", *HOSTILE[3:]]
    stops = file.tables[0]._tbl.xpath("w:tr/w:tc[2]//w:tab[@w:val='decimal']/@w:pos")
    assert (len(stops), len(set(stops))) == (5, 1)
    links = [relation.target_ref for relation in file.part.rels.values() if relation.is_external]
    assert links == ["https://example.org/plan?a=1&b=2"]


def test_author_and_date_appear_only_when_given(written):
    assert (styled(written(), "Byline"), written().core_properties.author) == ([], "")
    file = written(report(author="Methods Unit", date="May 2030"))
    assert (styled(file, "Byline"), file.core_properties.author) == (["Methods Unit", "May 2030"], "Methods Unit")


def test_a_table_too_wide_for_the_page_comes_in_parts_and_loses_nothing(written):
    document, cells = Document("Wide", ""), [amount(1_000_000 + number, 2) for number in range(25)]
    document.add(Table("Wide", "Wide", ("Set", ""), [f"c{at}" for at in range(25)], [Row("one", "", cells)]))
    parts = [[cell.text for cell in table.rows[1].cells] for table in written(document).tables]
    assert len(parts) > 1
    assert {part[0] for part in parts} == {"one"}
    assert [text for part in parts for text in part[1:]] == [cell.text for cell in cells]


@pytest.mark.parametrize("kind", [{}, {"german": True}, {"bare": True}])
def test_a_template_keeps_its_styles_header_footer_and_page(written, tmp_path, kind):
    template = agency_template(tmp_path / "agency.docx", **kind)
    before = template.read_bytes()
    file = written(template=template)
    (section,) = file.sections
    assert [part.paragraphs[0].text for part in (section.header, section.footer)] == [
        "Office of Statistics",
        "For review",
    ]
    assert section.page_width == pytest.approx(Cm(29.7), abs=635)
    assert sum(column.width for column in file.tables[0].columns) == pytest.approx(Cm(21.7), rel=0.002)
    assert file.styles["Normal"].font.name == "Times New Roman"
    assert styled(file, "Heading 1") == ["Summary", "The survey", "Appendix"]
    assert (file.styles["Heading 1"].font.color.rgb == RGBColor(0x99, 0, 0)) == ("bare" not in kind)
    defined = file.styles.element.xpath("w:style/@w:styleId")
    assert len(defined) == len(set(defined))
    assert set(file.element.xpath("//w:pStyle/@w:val | //w:tblStyle/@w:val")) <= set(defined)
    lists = file.part.numbering_part.element.xpath("w:num/@w:numId")
    assert set() < set(file.element.xpath("//w:numId/@w:val")) <= set(lists)
    if "german" in kind:
        assert not file.element.xpath("//w:r[w:t][not(w:rPr/w:lang[@w:val='en-US'])]")
    assert template.read_bytes() == before


def test_a_template_s_text_is_left_out_with_a_warning_unless_it_marks_the_place(written, tmp_path):
    with pytest.warns(NrbiasWarning, match=re.escape("{{report}}")):
        file = written(template=agency_template(tmp_path / "a.docx", ["Last year's findings"]))
    assert "Last year" not in file.element.xml
    file = written(template=agency_template(tmp_path / "b.docx", ["Cover", "{{ Report }}", "Back"]))
    lines = [paragraph.text for paragraph in file.paragraphs]
    assert (lines[:2], lines[-1], "{{" in str(lines)) == (["Cover", REPORT.title], "Back", False)


def test_a_header_that_the_last_section_inherits_is_kept(written, tmp_path):
    source = docx.Document(agency_template(tmp_path / "agency.docx"))
    source.add_section()
    source.save(tmp_path / "agency.docx")
    (section,) = written(template=tmp_path / "agency.docx").sections
    assert section.header.paragraphs[0].text == "Office of Statistics"


def altered(path, name, change):
    with zipfile.ZipFile(agency_template(path)) as source:
        parts = {own: source.read(own) for own in source.namelist()}
    with zipfile.ZipFile(path, "w") as target:
        for own, content in parts.items():
            target.writestr(own, change(content) if own == name else content)
    return path


def test_a_dotx_serves_as_a_template(written, tmp_path):
    path = altered(tmp_path / "a.dotx", "[Content_Types].xml", lambda xml: xml.replace(b"document.m", b"template.m"))
    assert written(template=path).sections[0].footer.paragraphs[0].text == "For review"


@pytest.mark.parametrize("margin", [b"1440.0000002", b"2.54cm"])
def test_margins_as_other_word_processors_write_them(written, tmp_path, margin):
    path = altered(tmp_path / "a.docx", "word/document.xml", lambda xml: xml.replace(b"2268", margin))
    widths = [column.width for column in written(template=path).tables[0].columns]
    assert sum(widths) == pytest.approx(Cm(29.7 - 2 * 2.54), rel=0.002)


def test_a_bad_template_is_refused_by_name(tmp_path):
    (tmp_path / "old.docx").write_bytes(b"\xd0\xcf\x11\xe0")
    altered(tmp_path / "cut.docx", "word/document.xml", lambda xml: xml[:200])
    altered(tmp_path / "run.docx", "[Content_Types].xml", lambda xml: xml.replace(b"document.m", b"macroEnabled.m"))
    for name, cause in {"none": "does not exist", "old": "is not a .docx", "cut": "damaged", "run": "macros"}.items():
        with pytest.raises(NrbiasError, match=f"{name}.docx .*{cause}"):
            open_template(tmp_path / f"{name}.docx")


def test_the_same_document_gives_the_same_bytes(tmp_path):
    for name in "ab":
        word.write(REPORT, tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_numbers_have_room_in_a_template_s_wider_font(written, tmp_path):
    docx.Document().save(tmp_path / "plain.docx")
    document, cells = Document("Tight", ""), [p_value(1e-9)] * 14
    document.add(Table("Tight", "Tight", ("Set", ""), list("abcdefghijklmn"), [Row("one", "", cells)]))
    file = written(document, tmp_path / "plain.docx")
    for table in file.tables:
        for cell in table.rows[1].cells[1:]:
            size = cell.paragraphs[0].runs[0].font.size or cell.paragraphs[0].style.font.size
            assert cell.width.pt - 5 >= 3.7 * size.pt  # "<0.001" in DejaVu Serif, inside the cell's margins


def wide_table(**details):
    headers = [
        "Respondents (n)",
        "Nonrespondents (n)",
        "Nonrespondents",
        "Maximum",
        "Detectable",
        "p",
        *"abc",
        "Verdict",
    ]
    numbers = [starred(amount(-1234567.5, 1)), *[p_value(1e-9)] * 8]
    rows = [Row("household_income_band", "Widowed", [*numbers, Cell("inconclusive from -0.4", strong=True)])]
    return Table("Wide", "Wide", ("Variable", ""), headers, rows, **details)


@pytest.mark.skipif(not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs LibreOffice")
def test_no_word_or_number_breaks_where_dejavu_sans_is_the_only_font(tmp_path):
    fonts = Path(matplotlib.get_data_path(), "fonts", "ttf")
    (tmp_path / "fonts").mkdir()
    for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf"):
        shutil.copy(fonts / name, tmp_path / "fonts")
    settings = f"<fontconfig><dir>{tmp_path}/fonts</dir><cachedir>{tmp_path}/cache</cachedir></fontconfig>"
    (tmp_path / "fonts.conf").write_text(settings)
    document = Document("Fonts", "")
    document.add(wide_table(), wide_table(one_piece=True), Paragraph("End"))
    word.write(document, tmp_path / "report.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    environment = os.environ | {"FONTCONFIG_FILE": str(tmp_path / "fonts.conf")}
    for command in (["soffice", profile, "--convert-to", "pdf", "report.docx"], ["pdftotext", "report.pdf"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120, env=environment)
    words = (tmp_path / "report.txt").read_text(encoding="utf-8").split()
    whole = {"Respondents": 2, "Nonrespondents": 4, "Maximum": 2, "<0.001": 16, "-1,234,567.5*": 2, "inconclusive": 2}
    assert {name: words.count(name) for name in whole} == whole
    assert words.count("household_income_band") == words.count("Widowed") == 2


@pytest.mark.parametrize(("count", "one_piece"), [(9, False), (16, True)])
def test_a_wide_table_is_not_split_if_landscape_serves_or_it_must_stay_whole(written, count, one_piece):
    row = Row("one", "", [amount(1_000_000, 2)] * count)
    file = written(Document("", "", [Table("", "", ("Set", ""), ["c"] * count, [row], one_piece=one_piece)]))
    assert [len(table.columns) for table in file.tables] == [count + 1]


def test_a_table_in_one_piece_turns_its_pages_and_no_others(written, tmp_path):
    source = docx.Document()
    source.sections[0].different_first_page_header_footer = True
    source.sections[0].header.paragraphs[0].text = "Office"
    source.save(tmp_path / "agency.docx")
    document = Document("Wide", "")
    document.add(Paragraph("Before"), Heading("Tables"), wide_table(one_piece=True), wide_table(one_piece=True))
    document.add(Paragraph("After"))
    file = written(document, tmp_path / "agency.docx")
    assert [len(table.columns) for table in file.tables] == [11, 11]
    assert [section.page_width > section.page_height for section in file.sections] == [False, True, False]
    assert [section.different_first_page_header_footer for section in file.sections] == [True, False, False]
    assert {section.header.paragraphs[0].text for section in file.sections} == {"Office"}
    assert next(file.sections[1].iter_inner_content()).text == "Tables"


def test_the_supplement_is_left_out_and_references_say_where_it_is(written):
    file = written(with_supplement())
    assert styled(file, "Caption") == ["Table 1. Mixed units", "Table A-1. Mixed units"]
    assert styled(file, "Heading 2") == ["Methods"]
    assert "Every test" not in file.element.xml
    assert styled(file, "Body Text")[0] == "See Table S-1 of the workbook."


def test_the_full_appendix_can_be_asked_for(written):
    file = written(with_supplement(full_appendix=True))
    assert [caption.split(".")[0][6:] for caption in styled(file, "Caption")] == ["1", "S-1", "S-2", "A-1"]
    assert styled(file, "Body Text")[0] == "See Table S-1."


def template_of(path, body):
    source = docx.Document()
    source.element.body[:0] = elements(body)
    source.save(path)
    return path


def typed(text):
    return f"<w:r><w:t>{text}</w:t></w:r>"


def control(content):
    return f"<w:sdt><w:sdtPr><w:text/></w:sdtPr><w:sdtContent>{content}</w:sdtContent></w:sdt>"


BREAK, MARKER = '<w:r><w:br w:type="page"/></w:r>', typed("{{rep") + typed("ort}}")
COVER, BACK = typed("Cover"), typed("Back")


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (f"<w:p>{COVER}{BREAK}{MARKER}{BREAK}{BACK}</w:p>", "Cover|Title|Back"),
        (f"<w:p>{COVER}</w:p><w:p>{BREAK}{MARKER}</w:p>", "Cover|Title"),
        (f"<w:p>{COVER}</w:p><w:p><w:pPr><w:pageBreakBefore/></w:pPr>{MARKER}</w:p>", "Cover|Title"),
        (f"<w:p><w:pPr><w:sectPr/></w:pPr>{MARKER}</w:p><w:p>{BACK}</w:p>", "Title|Back"),
        (control(f"<w:p>{COVER}</w:p>" + control(f"<w:p>{MARKER}</w:p>")) + f"<w:p>{BACK}</w:p>", "CoverTitleBack"),
        (f"<w:p>{BREAK}{control(MARKER)}{BACK}</w:p>", "|TitleBack"),
        (f"<w:p>{typed('Keep {{report}}.')}</w:p><w:p>{MARKER}</w:p>", "Keep {{report}}.Title"),
    ],
)
def test_what_stands_around_the_marker_stays_on_its_side(written, tmp_path, body, expected):
    file = written(Document("Title", ""), template_of(tmp_path / "a.docx", body))
    items = file.element.xpath("//w:t | //w:br | //w:pageBreakBefore | //w:p[w:pPr/w:sectPr]")
    assert "".join(item.text if item.tag.endswith("}t") else "|" for item in items) == expected
    assert not file.element.xpath("//w:sdt")


def test_a_marker_in_a_table_gets_a_warning_that_says_so(written, tmp_path):
    body = f"<w:tbl><w:tr><w:tc><w:p>{MARKER}</w:p></w:tc></w:tr></w:tbl>"
    with pytest.warns(NrbiasWarning, match="outside any table"):
        written(template=template_of(tmp_path / "a.docx", body))


@pytest.mark.filterwarnings("ignore:The text of the template")
@pytest.mark.parametrize("has_marker", [False, True])
def test_only_the_notes_and_pictures_that_the_kept_text_uses_stay_in_the_file(written, tmp_path, has_marker):
    source, kinds = docx.Document(), ("footnote", "endnote", "comment")
    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"

    def attach(parent, name, kind, content, content_type="application/xml"):
        part = Part(PackURI(f"/word/{name}"), content_type, content.encode(), source.part.package)
        parent.relate_to(part, links + kind)
        return part

    for kind in kinds:
        notes = {1: f"CITED {kind}", 2: f"ORPHAN {kind}"}
        xml = "".join(f'<w:{kind} w:id="{at}"><w:p>{typed(text)}</w:p></w:{kind}>' for at, text in notes.items())
        xml += f'<w:{kind} w:type="separator" w:id="0"/>'
        content_type = f"application/vnd.openxmlformats-officedocument.wordprocessingml.{kind}s+xml"
        part = attach(
            source.part, f"{kind}s.xml", f"{kind}s", f"<w:{kind}s {nsdecls('w')}>{xml}</w:{kind}s>", content_type
        )
        attach(part, f"{kind}-chart.xml", "chart", "<ORPHAN/>")
    for kind in ("image", "glossaryDocument", "customXml", "header"):
        attach(source.part, f"old-{kind}.xml", kind, "<ORPHAN/>")
    source.settings.element.extend(elements('<w:docVars><w:docVar w:name="a" w:val="ORPHAN"/></w:docVars>'))
    source.add_picture(io.BytesIO(REPORT.blocks[2].png()))
    references = "".join(f'<w:r><w:{kind}Reference w:id="1"/></w:r>' for kind in kinds)
    source.element.body[:0] = elements(f"<w:p>{COVER}{references}</w:p>" + f"<w:p>{MARKER}</w:p>" * has_marker)
    source.save(tmp_path / "old.docx")
    written(Document("Title", ""), tmp_path / "old.docx")
    with zipfile.ZipFile(tmp_path / "report.docx") as file:
        names, content = str(file.namelist()), b"".join(map(file.read, file.namelist()))
        assert b'"separator"' in file.read("word/footnotes.xml")
    assert b"ORPHAN" not in content and "thumbnail" not in names
    assert [f"CITED {kind}".encode() in content for kind in kinds] + [".png" in names] == [has_marker] * 4


def test_percentage_points_are_explained_under_the_first_table_only(written):
    document = Document("Title", "")
    for name in ("First", "Second"):
        document.add(Table(name, name, ("Variable", ""), ["Bias"], [Row("a", "", [Cell("+1.2", 1.2)])], [POINTS]))
    assert styled(written(document), "Table Note").count(POINTS) == 1


def test_a_sentence_under_two_headings_stays_with_them_and_any_other_with_its_table(written):
    document = Document("Kept", "")
    table = Table("Counts", "Counts", ("Group", ""), ["Cases"], [Row("All", "", [amount(1)])])
    document.add(Heading("Part"), Heading("Section", 2), Paragraph("First."), table, Paragraph("Next."), replace(table))
    kept = {paragraph.text: paragraph.paragraph_format.keep_with_next for paragraph in written(document).paragraphs}
    assert kept["Next."] and not kept["First."]
