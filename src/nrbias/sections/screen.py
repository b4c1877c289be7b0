"""An analysis in a terminal or a notebook: the report's first page, unsuppressed, and with the sets' own names."""

from collections.abc import Iterator

from nrbias import display
from nrbias.bias.decision.conclusion import overview
from nrbias.bias.summary import every_row
from nrbias.diagnostics.checks import as_table
from nrbias.record.record import Record
from nrbias.report.settings import Report
from nrbias.report.writers.screen import for_screen
from nrbias.sections.narrative import first_page
from nrbias.sections.narrative.findings import Findings
from nrbias.sections.outline import view_of


def on_screen(record: Record) -> Iterator[display.Block]:
    """Yield the first page without its figure, then the other weight sets, the notes and the quality rules."""
    yield from for_screen(first_page.summary(_findings(record)))
    if len(record.weight_sets) > 1 and any(concluded.verdicts for concluded in record.conclusion.sets):
        yield from (display.Heading("Tests by weight set and verdict"), overview(record.conclusion))
    notes = [note for note in record.notes if getattr(note, "kind", "") != "in_model"]
    if len(notes) < len(record.notes):
        notes.append("`warnings` in results.json says how the diagnostic models treat missing values.")
    yield from (display.Paragraph(note, "Note: ", spaced=at == 0) for at, note in enumerate(notes))
    if len(checks := record.tables["checks"]):
        yield from (display.Heading("Quality rules"), as_table(checks))


def every_test(record: Record) -> Iterator[display.Block]:
    findings = _findings(record)
    return every_row(findings.tests, record.labels) if findings.has_tests else iter(())


def _findings(record: Record) -> Findings:
    settings = Report(min_cell=0, weight_set_titles={name: name for name in record.weight_sets})
    return Findings(view_of(record, settings))
