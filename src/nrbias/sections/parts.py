"""The parts that every report has, and where the analyst's own text goes in each."""

from collections.abc import Mapping, Sequence

from nrbias import text
from nrbias.report.document import Document, Heading, supplementary
from nrbias.report.markdown import from_markdown
from nrbias.report.view import View
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.narrative.references import references

# By their keys in [report.text].
HEADINGS = {
    "summary": "Summary",
    "design": "The survey and its design",
    "response": "Dispositions and response rates",
    "auxiliary": "The auxiliary variables",
    "results": "Results",
    "conclusions": "Conclusions",
    "recommendations": "Recommendations",
    "references": "References",
}
# The subheadings that set the generated text apart when the analyst's text before it has headings of its own.
_SUBHEADINGS = {
    "design": "The sample and its weights",
    "auxiliary": "The variables tested",
    "conclusions": "What the analyses found",
    "recommendations": "What follows from the results",
}
_ANALYST_TEXT_LAST = ("summary", "references")  # so that the answer stays on the first page, however much is written


def assemble(view: View, body: Mapping[str, Blocks], appendix: Blocks) -> Document:
    """Put the report together from the generated blocks and the analyst's text, leaving out empty parts."""
    settings = view.settings
    title, survey, author, date = map(text.printable, (settings.title, settings.survey, settings.author, settings.date))
    document = Document(title, survey, author=author, date=date, full_appendix=settings.full_appendix)
    parts = {part: list(filter(None, blocks)) for part, blocks in body.items()}
    parts["references"] = list(references(view))
    for part, heading in HEADINGS.items():
        generated = parts.get(part, [])
        written = from_markdown(view.text[part]) if view.text.get(part) else []
        if generated and part in _SUBHEADINGS and any(isinstance(block, Heading) for block in written):
            generated = [Heading(_SUBHEADINGS[part], 2), *generated]
        if generated or written:
            document.add(Heading(heading))
            document.add(*(generated + written if part in _ANALYST_TEXT_LAST else written + generated))
    document.add(Heading("Appendix", new_page=settings.full_appendix, appendix=True), *appendix)
    return document


def bodies(view: View, sections: Sequence[ReportSection]) -> Blocks:
    return _under_headings({section: section.body(view) for section in sections})


def appendices(view: View, sections: Sequence[ReportSection]) -> Blocks:
    return supplementary(_under_headings({section: section.appendix(view) for section in sections}))


def _under_headings(written: Mapping[ReportSection, Blocks]) -> Blocks:
    heading = ""
    for section, blocks in written.items():
        for block in filter(None, blocks):
            if section.heading != heading:
                heading = section.heading
                yield Heading(heading, 2)
            yield block
