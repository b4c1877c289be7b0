"""The report's outline, and the sections in each part. To add an analysis, write its section and list it here."""

from collections.abc import Iterator
from dataclasses import replace

from nrbias.record.record import Record
from nrbias.report.document import Block, Document, Heading, Picture, Table
from nrbias.report.pictures import Pictures
from nrbias.report.settings import Report
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View
from nrbias.sections import parts
from nrbias.sections.analyses import (
    benchmarks,
    bias_range,
    bias_tests,
    checks,
    comparisons,
    dispositions,
    distribution,
    evidence,
    follow_up,
    item_response,
    joint_tests,
    leave_one_out,
    level_of_effort,
    outcome_model,
    outcomes,
    pattern_mixture,
    r_indicator,
    respondents,
    respondents_only,
    response_model,
    response_rates,
    response_tree,
    scorecard,
    stage_bias,
    steps,
    substitutes,
    suggest,
)
from nrbias.sections.base import Blocks, Section
from nrbias.sections.narrative import auxiliary, conclusions, first_page, methods, recommendations, survey
from nrbias.sections.narrative import respondents_only as against_benchmarks

# In the order in which they are computed and printed.
_RESPONSE = (dispositions.SECTION, response_rates.SECTION, substitutes.SECTION, item_response.SECTION)
_AUXILIARY = (outcome_model.SECTION,)
_RESULTS = (
    respondents.SECTION,
    response_model.SECTION,
    r_indicator.SECTION,
    response_tree.SECTION,
    bias_tests.SECTION,
    joint_tests.SECTION,
    distribution.SECTION,
    steps.SECTION,
    comparisons.SECTION,
    stage_bias.SECTION,
    follow_up.SECTION,
    benchmarks.SECTION,
    scorecard.SECTION,  # after the outside evidence, which it ranks on
    leave_one_out.SECTION,
    level_of_effort.SECTION,
    bias_range.SECTION,
    pattern_mixture.SECTION,
    outcomes.SECTION,
    evidence.SECTION,
)
SECTIONS = (*_RESPONSE, *_AUXILIARY, *_RESULTS, suggest.SECTION, checks.SECTION)
# In the order in which their findings are told, the weightiest first.
_FINDINGS = (suggest.SECTION, *_RESULTS, *_AUXILIARY, *_RESPONSE, checks.SECTION)
RESTS_ON = {
    name: rests_on for section in (*SECTIONS, respondents_only.SCORECARD) for name, rests_on in section.tables.items()
}


def sections_of(has_full_sample: bool) -> tuple[Section, ...]:
    """The sections that a run computes. For respondents alone, the benchmarks take the place of the bias test."""
    return SECTIONS if has_full_sample else respondents_only.SECTIONS


def build(record: Record, settings: Report, pictures: Pictures) -> Document:
    """The body makes the argument. The appendix has the methods, every table in full, and each stage of response."""
    view = View(record, SuppressedTables(record, RESTS_ON, settings.min_cell), settings, pictures)
    sections = _run(view, sections_of(not record.respondents_only))
    if record.respondents_only:
        body, how = against_benchmarks.body(view, sections), against_benchmarks.methods(view, sections)
    else:
        body, how = _body(view), methods.methods(view, sections)
    # The body comes first, so that its pictures can be drawn while the appendix is worded.
    worded = {part: list(blocks) for part, blocks in body.items()}
    appendix = [*how, *methods.notes(view), *parts.appendices(view, sections)]
    for stage in view.stages.values():
        appendix += _stage(stage)
    return parts.assemble(view, worded, [*appendix, *methods.provenance(view)])


def _body(view: View) -> dict[str, Blocks]:
    findings = _run(view, _FINDINGS)
    return {
        "summary": first_page.summary(view, findings),
        "design": survey.design(view),
        "response": parts.bodies(view, _run(view, _RESPONSE)),
        "auxiliary": [*auxiliary.variables(view), *parts.bodies(view, _run(view, _AUXILIARY))],
        "results": parts.bodies(view, _run(view, _RESULTS)),
        "conclusions": conclusions.conclusions(view, findings),
        "recommendations": recommendations.recommendations(view, findings),
    }


def _run(view: View, sections: tuple[Section, ...]) -> list[Section]:
    return [section for section in sections if section.was_run(view)]


def _stage(view: View) -> Iterator[Block | None]:
    """A stage's own findings and tables, each captioned with its name."""
    sections = [section for section in _run(view, SECTIONS) if section.by_stage]
    yield Heading(f"Stage: {view.stage}", 2)
    for block in (*bias_tests.summary(view), *parts.bodies(view, sections), *parts.appendices(view, sections)):
        if isinstance(block, Table | Picture):
            block.caption += f" (stage: {view.stage})"
        yield replace(block, level=block.level + 1) if isinstance(block, Heading) else block
