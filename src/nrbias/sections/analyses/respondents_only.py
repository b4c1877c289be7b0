"""The sections that are computed for respondents alone, where the benchmarks take the place of the bias test."""

from dataclasses import replace
from typing import Any

import pandas as pd

from nrbias import display
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.terms import RankedBy, State
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result_base import WeightingResult
from nrbias.diagnostics.benchmarks.api import BenchmarkTest
from nrbias.diagnostics.benchmarks.comparison import benchmark_scorecard
from nrbias.errors import NrbiasError
from nrbias.notes import Note
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sections.analyses import (
    benchmarks,
    checks,
    comparisons,
    item_response,
    outcome_model,
    outcomes,
    scorecard,
    weight_distribution,
)
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

_SUMMARIES = ["mean_abs_standardized_difference", "max_abs_standardized_difference"]


_UNTESTED = Note("not_tested", "The weights were not tested, since there are no nonrespondents and no benchmarks.")


class _WithoutBenchmarks(RespondentsOnly):
    """Respondents alone in an analysis of their items, which tests no weight set."""

    @property
    def conclusion(self) -> Conclusion:
        sets = tuple(SetConclusion(name, State.NOT_TESTED, sentences=(_UNTESTED,)) for name in self.study.chains)
        return Conclusion(sets, None, RankedBy(""), (), _UNTESTED, Note("tolerance", ""))

    def _summary(self) -> list[display.Block]:
        notes = (display.Paragraph(note, "Note: ") for note in self.notes)
        return [display.Paragraph(f"{self.sample!r}. {_UNTESTED}"), *notes]


def against_benchmarks(result: WeightingResult, options: Any) -> RespondentsOnly:
    """The test that [benchmarks] describes, if any. A section that needs nonrespondents is refused."""
    allowed = {"report", "output", *(section.name for section in SECTIONS)}
    for name, section in options:
        is_analysis = name not in ("sample", "test") and hasattr(section, "arguments")
        if is_analysis and name in options.model_fields_set - allowed and getattr(section, "enabled", True):
            raise NrbiasError(
                f"[{name}] needs the nonrespondents, and the sample has respondents alone. Take the section out, or "
                "add the nonrespondents: their rows with a `status`, or each group's counts."
            )
    section = options.benchmarks
    if section is None or not section.enabled:
        if isinstance(result, BenchmarkTest):
            return result
        if options.checks or not (
            result.study.settings.named or (options.item_response and options.item_response.enabled)
        ):
            raise NrbiasError(
                "Respondents alone can be tested only against benchmarks. Give [benchmarks] its `data`, or ask for "
                "[item_response], ratios or contrasts alone, without [checks]."
            )
        return _WithoutBenchmarks(result.study)
    try:
        return BenchmarkTest(result, section.data, section.variables, section.variance)
    except NrbiasError as error:
        raise NrbiasError(f"[benchmarks] {error}") from None


def _benchmarks(run: Run) -> None:
    if isinstance(run.result, BenchmarkTest):
        run.keep("benchmarks", run.result.table)
        run.arguments["benchmarks"] = {"variance": run.result.variance, "reference": run.result.is_reference_survey}


def _scorecard(run: Run) -> None:
    if isinstance(run.result, BenchmarkTest):
        run.keep("benchmark_scorecard", run.result.scorecard())


def _over_printed_rows(card: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """An average or a maximum would give away the rows that are withheld, so it is taken again without them."""
    if tables.withheld("benchmarks").empty:
        return card
    rows = tables.get("benchmarks").assign(fitted=tables.public("benchmarks")["fitted"])
    again = benchmark_scorecard(rows)[_SUMMARIES].to_numpy()
    return card.assign(partly=True, **dict(zip(_SUMMARIES, again.T, strict=True)))


def _ranking(view: View) -> Blocks:
    card = view.get("benchmark_scorecard")
    columns = [
        Column("Rank", "rank", cells.count),
        Column("Tests", "n_tests", cells.count),
        Column("Tests that find a difference", "n_bias_remains", cells.count),
        Column("Mean standardized difference", "mean_abs_standardized_difference", cells.decimals(3)),
        Column("Largest standardized difference", "max_abs_standardized_difference", cells.decimals(3)),
        *scorecard.PRECISION,
    ]
    scope = "no set was fitted on" if card["rank"].notna().any() else "each set was not fitted on"
    note = f"Differences are absolute, in standard deviations, over the variables that {scope}, each counting once."
    if "partly" in card:
        note += " The mean and the largest leave out suppressed cells. The rank counts them."
    caption = "Weight sets against the benchmarks"
    words = (
        "sets each weight set's distance from the benchmarks beside the precision that its weights cost. The rank "
        "follows the estimates, and sets that are close could change places in another sample."
    )
    yield from view.present(
        Layout(card, caption, "Scorecard", view.by_set("Measure"), columns, [note], transposed=True), words
    )


BENCHMARKS = replace(benchmarks.SECTION, compute=_benchmarks, body=benchmarks.in_full, appendix=None, essential=True)
SCORECARD = Section(
    "benchmark_scorecard",
    scorecard.HEADING,
    _scorecard,
    tables={"benchmark_scorecard": RestsOn(revise=_over_printed_rows)},
    body=_ranking,
    essential=True,
)
SECTIONS = (
    BENCHMARKS,
    SCORECARD,
    weight_distribution.SECTION,
    outcomes.SECTION,
    comparisons.SECTION,
    outcome_model.SECTION,
    item_response.SECTION,
    checks.SECTION,
)
