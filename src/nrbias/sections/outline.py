"""The report's outline, and the sections in each part. To add an analysis, write its section and list it here."""

from collections.abc import Iterator
from dataclasses import replace

from nrbias.record.record import Record
from nrbias.report.document import Block, Document, Heading, Picture, Table, supplementary
from nrbias.report.settings import Report
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View
from nrbias.sections import parts
from nrbias.sections.analyses import respondents_only
from nrbias.sections.analyses.benchmarks import Benchmarks
from nrbias.sections.analyses.bias_tests import BiasTests
from nrbias.sections.analyses.checks import Checks
from nrbias.sections.analyses.dispositions import Dispositions
from nrbias.sections.analyses.evidence import Estimates, Evidence
from nrbias.sections.analyses.follow_up import FollowUp
from nrbias.sections.analyses.further_tests import Comparisons, Distributions, JointTests, Steps
from nrbias.sections.analyses.item_response import ItemResponse
from nrbias.sections.analyses.other_rates import Attrition, QuantityResponse
from nrbias.sections.analyses.regressions import OutcomeModel, ResponseModel
from nrbias.sections.analyses.response_rates import ResponseRates
from nrbias.sections.analyses.response_tree import ResponseTree
from nrbias.sections.analyses.scorecard import Scorecard
from nrbias.sections.analyses.sensitivity import BiasRange, PatternMixture
from nrbias.sections.analyses.stage_bias import StageBias
from nrbias.sections.analyses.substitutes import Substitutes
from nrbias.sections.analyses.weights import LeaveOneOut, Suggest, WeightDistribution
from nrbias.sections.analyses.who_responded import LevelOfEffort, Respondents, RIndicator
from nrbias.sections.base import ReportSection
from nrbias.sections.narrative import conclusions, first_page, methods, survey
from nrbias.sections.narrative.findings import Findings

# In the order in which they are computed and printed.
_RESPONSE = (Dispositions(), ResponseRates(), Attrition(), Substitutes(), ItemResponse(), QuantityResponse())
_AUXILIARY = (OutcomeModel(),)
_WHO_RESPONDED = (Respondents(), ResponseModel(), RIndicator(), ResponseTree())
_BIAS = (BiasTests(), JointTests(), Distributions(), Steps(), Comparisons(), StageBias(), FollowUp(), Benchmarks())
_CHOICE = (Scorecard(), WeightDistribution(), LeaveOneOut())  # after the outside evidence, which the rank is by
_OUTCOMES = (LevelOfEffort(), BiasRange(), PatternMixture(), Estimates(), Evidence())
SECTIONS = (*_RESPONSE, *_AUXILIARY, *_WHO_RESPONDED, *_BIAS, *_CHOICE, *_OUTCOMES, Suggest(), Checks())
# These sections read no weight set and no other section's table, so they can be computed in parallel with the rest.
OF_SAMPLE_ALONE = {"outcome_model", "respondents", "response_model", "r_indicator", "pattern_mixture"}
RESTS_ON = {name: cases for section in SECTIONS + respondents_only.SECTIONS for name, cases in section.tables.items()}


def sections_of(has_full_sample: bool) -> tuple[ReportSection, ...]:
    """The sections that a run computes. For respondents alone, the benchmarks take the place of the bias test."""
    return SECTIONS if has_full_sample else respondents_only.SECTIONS


def view_of(record: Record, settings: Report) -> View:
    return View(record, SuppressedTables(record, RESTS_ON, settings.min_cell), settings)


def build(record: Record, settings: Report) -> Document:
    """Build the report. The body has the findings, the appendix the methods, and all else is supplementary."""
    view = view_of(record, settings)
    sections = _computed(view, sections_of(not record.respondents_only))
    findings = Findings(view)
    of_response = [] if record.respondents_only else _computed(view, _RESPONSE)
    of_variables = [] if record.respondents_only else _computed(view, _AUXILIARY)
    of_results = [section for section in sections if section not in (*of_response, *of_variables)]
    # The body comes first, so that its pictures can be drawn while the appendix is worded.
    body = {
        "summary": [*first_page.summary(findings), first_page.figure(findings)],
        "design": list(survey.design(view)),
        "response": list(parts.bodies(view, of_response)),
        "auxiliary": [*survey.variables(findings), *parts.bodies(view, of_variables)],
        "results": list(parts.bodies(view, of_results)),
        "conclusions": list(conclusions.conclusions(findings)),
        "recommendations": list(conclusions.recommendations(findings)),
    }
    described = [section for section in sections if section.method(view)]
    appendix = [*methods.methods(view, described), *methods.notes(view, record), *methods.provenance(view)]
    appendix += parts.appendices(view, sections)
    for stage in view.stages.values():
        appendix += supplementary(_stage_blocks(stage))
    return parts.assemble(view, body, appendix)


def _computed(view: View, sections: tuple[ReportSection, ...]) -> list[ReportSection]:
    return [section for section in sections if section.was_run(view)]


def _stage_blocks(view: View) -> Iterator[Block | None]:
    """Yield the tables and pictures of one stage of response, with the stage's name in each caption."""
    sections = [section for section in _computed(view, SECTIONS) if section.by_stage]
    yield Heading(f"Stage: {view.stage}", 2)
    for block in (*parts.bodies(view, sections), *parts.appendices(view, sections)):
        if isinstance(block, Table | Picture):
            block.caption += f" (stage: {view.stage})"
        yield replace(block, level=block.level + 1) if isinstance(block, Heading) else block
