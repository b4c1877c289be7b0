"""The order of a report, and its three files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from nrbias import text
from nrbias.report import appendix, bias_sections, methods, outcome_sections, response_sections
from nrbias.report.context import Context
from nrbias.report.document import Document, Heading
from nrbias.report.findings import findings

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis


def build(analysis: Analysis) -> Document:
    """Findings first. With many variables the body keeps the largest biases, and the long tables go to the appendix."""
    options, tables = analysis._sections.report, analysis.tables
    context = Context(analysis.result, options.min_cell)
    document = Document(text.printable(options.title), text.printable(options.survey))
    short_comparison = len(tables.get("respondents", ())) <= bias_sections.LONG
    document.add(
        *findings(analysis, context),
        *response_sections.response_rates(analysis, context),
        *response_sections.who_responds(analysis, context, short_comparison),
        *bias_sections.bias(analysis, context),
        *outcome_sections.outcomes(analysis, context),
        *methods.checks(analysis),
        *methods.methods(analysis, context),
        Heading("Appendix", new_page=True),
    )
    if bias_sections.is_long(context):
        document.add(
            Heading("All variables", 2),
            *bias_sections.before_and_after(context, "Estimates before and after weighting"),
        )
        document.add(*(bias_sections.joint_tests(context, tables["joint_tests"]) if "joint_tests" in tables else ()))
    if not short_comparison:
        document.add(
            Heading("Respondents against nonrespondents", 2),
            response_sections.respondents(context, tables["respondents"]),
        )
    if len(tables.get("r_indicator", ())) > bias_sections.LONG:
        document.add(
            Heading("R-indicators by level", 2), response_sections.r_indicators(context, tables["r_indicator"])
        )
    document.add(*appendix.all_tests(analysis, context))
    if "comparisons" in tables:
        document.add(*appendix.comparisons(context, tables["comparisons"]))
    if "estimates" in tables and context.settings.by:
        document.add(
            Heading("Outcomes by domain", 2), outcome_sections.outcome_estimates(context, tables, by_domain=True)
        )
    if "outcome_model" in tables:
        document.add(
            Heading("Outcome models", 2), outcome_sections.outcome_coefficients(context, tables["outcome_model"])
        )
    if len(tables.get("item_bias", ())):
        document.add(Heading("Item nonresponse", 2), *outcome_sections.item_tests(context, tables["item_bias"]))
    document.add(*methods.provenance(analysis))
    return document


def write_reports(analysis: Analysis, folder: Path) -> None:
    from nrbias.report import excel, html, word

    document = build(analysis)
    writers = {
        "html": (html.write, "report.html"),
        "docx": (word.write, "report.docx"),
        "xlsx": (excel.write, "tables.xlsx"),
    }
    for kind in analysis._sections.output.reports:
        write, name = writers[kind]
        write(document, folder / name)
