"""The parts that every report has, and where the analyst's own text goes in each."""

from collections.abc import Mapping, Sequence

from nrbias import text
from nrbias.report.document import Block, Document, Heading, supplementary
from nrbias.report.markdown import from_markdown
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Section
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
# What our own opening paragraphs are headed when the analyst's text before them has headings.
_SUBHEADINGS = {
    "design": "The sample and its weights",
    "auxiliary": "The variables tested",
    "conclusions": "What the analyses found",
    "recommendations": "What follows from the results",
}
_ANALYST_TEXT_LAST = ("summary", "references")  # so that the answer stays on the first page, however much is written


def assemble(view: View, body: Mapping[str, Blocks], appendix: Blocks) -> Document:
    """A part with nothing in it is left out."""
    settings = view.settings
    title, survey, author, date = map(text.printable, (settings.title, settings.survey, settings.author, settings.date))
    document = Document(title, survey, author=author, date=date, full_appendix=settings.full_appendix)
    parts, appended = {part: _present(blocks) for part, blocks in body.items()}, _present(appendix)
    parts["references"] = list(references(view))
    for part, heading in HEADINGS.items():
        generated, written = parts.get(part, []), _analyst_text(view, part)
        if generated and part in _SUBHEADINGS and any(isinstance(block, Heading) for block in written):
            generated = [Heading(_SUBHEADINGS[part], 2), *generated]
        if generated or written:
            document.add(Heading(heading))
            document.add(*(generated + written if part in _ANALYST_TEXT_LAST else written + generated))
    document.add(Heading("Appendix", new_page=settings.full_appendix, appendix=True), *appended)
    return document


def _present(blocks: Blocks) -> list[Block]:
    return [block for block in blocks if block is not None]


def _analyst_text(view: View, part: str) -> list[Block]:
    return from_markdown(view.text[part]) if view.text.get(part) else []


def bodies(view: View, sections: Sequence[Section]) -> Blocks:
    return _under_headings({section: section.body(view) for section in sections})


def appendices(view: View, sections: Sequence[Section]) -> Blocks:
    return supplementary(_under_headings({section: section.appendix(view) for section in sections}))


def _under_headings(written: Mapping[Section, Blocks]) -> Blocks:
    heading = ""
    for section, blocks in written.items():
        for block in _present(blocks):
            if section.heading != heading:
                heading = section.heading
                yield Heading(heading, 2)
            yield block
