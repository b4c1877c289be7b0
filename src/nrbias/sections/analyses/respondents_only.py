"""The sections that are computed for respondents alone, where the benchmarks take the place of the bias test."""

from typing import Any

import pandas as pd

from nrbias import display
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.terms import RankedBy, State
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result_base import WeightingResult
from nrbias.diagnostics.benchmarks.api import BenchmarkTest
from nrbias.diagnostics.benchmarks.comparison import benchmark_scorecard
from nrbias.errors import NrbiasError, prefixed
from nrbias.notes import Note
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View
from nrbias.sections.analyses.benchmarks import Benchmarks
from nrbias.sections.analyses.checks import Checks
from nrbias.sections.analyses.evidence import Estimates
from nrbias.sections.analyses.further_tests import Comparisons
from nrbias.sections.analyses.item_response import ItemResponse
from nrbias.sections.analyses.regressions import OutcomeModel
from nrbias.sections.analyses.scorecard import Scorecard, add_precision
from nrbias.sections.analyses.weights import WeightDistribution
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run

_SUMMARIES = {
    "Mean standardized difference": "mean_abs_standardized_difference",
    "Largest standardized difference": "max_abs_standardized_difference",
}
_UNTESTED = Note("not_tested", "The weights were not tested, since there are no nonrespondents and no benchmarks.")


class _WithoutBenchmarks(RespondentsOnly):
    """The result for respondents alone when there are no benchmarks, so that no weight set is tested."""

    @property
    def conclusion(self) -> Conclusion:
        sets = tuple(SetConclusion(name, State.NOT_TESTED, sentences=(_UNTESTED,)) for name in self.study.chains)
        return Conclusion(sets, None, RankedBy(""), (), _UNTESTED, Note("tolerance", ""))

    def _summary(self) -> list[display.Block]:
        notes = (display.Paragraph(note, "Note: ") for note in self.notes)
        return [display.Paragraph(f"{self.sample!r}. {_UNTESTED}"), *notes]


def against_benchmarks(result: WeightingResult, options: Any) -> RespondentsOnly:
    """Return the test that [benchmarks] describes, if any. Refuse any section that needs nonrespondents."""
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
        has_items = options.item_response and options.item_response.enabled
        if options.checks or not (result.study.settings.named or has_items):
            raise NrbiasError(
                "Respondents alone can be tested only against benchmarks. Give [benchmarks] its `data`, or ask for "
                "[item_response], ratios or contrasts alone, without [checks]."
            )
        return _WithoutBenchmarks(result.study)
    with prefixed("[benchmarks] "):
        return BenchmarkTest(result, section.data, section.variables, section.variance)


class _BenchmarksAsTest(Benchmarks):
    """The benchmarks as the main test. The body shows every weight set, since no other test compares them."""

    essential = True

    def compute(self, run: Run) -> None:
        if isinstance(run.result, BenchmarkTest):
            run.keep(self.name, run.result.table)
            run.arguments[self.name] = {"variance": run.result.variance, "reference": run.result.is_reference_survey}

    def body(self, view: View) -> Blocks:
        words = "holds the estimates under each weight set against the benchmarks."
        return view.present(self.by_set(view), words, most=30)

    def appendix(self, view: View) -> Blocks:
        return ()


def _over_printed_rows(card: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Recompute the mean and maximum without the withheld rows, which they would otherwise reveal."""
    if tables.withheld("benchmarks").empty:
        return card
    rows = tables.get("benchmarks").assign(fitted=tables.public("benchmarks")["fitted"])
    recomputed = benchmark_scorecard(rows)
    return card.assign(partly=True, **{name: recomputed[name].to_numpy() for name in _SUMMARIES.values()})


class _BenchmarkScorecard(ReportSection):
    heading = Scorecard.heading
    tables = {"benchmark_scorecard": RestsOn(revise=_over_printed_rows)}
    essential = True

    def compute(self, run: Run) -> None:
        if isinstance(run.result, BenchmarkTest):
            run.keep(self.name, run.result.scorecard())

    def body(self, view: View) -> Blocks:
        card, caption = view.get(self.name), "Weight sets against the benchmarks"
        table = view.table(card, caption, "Scorecard", view.by_set("Measure"), transposed=True)
        table.add({"Rank": "rank", "Tests": "n_tests", "Tests that find a difference": "n_bias_remains"}, cells.count)
        table.add(_SUMMARIES, cells.decimals(3))
        add_precision(table)
        scope = "no set was fitted on" if card["rank"].notna().any() else "each set was not fitted on"
        table.note(
            f"Differences are absolute, in standard deviations, over the variables that {scope}, each counting once."
        )
        if "partly" in card:
            table.note("The mean and the largest leave out suppressed cells. The rank counts them.")
        words = (
            "sets each weight set's distance from the benchmarks beside the precision that its weights cost. The rank "
            "follows the estimates, and sets that are close could change places in another sample."
        )
        return view.present(table, words)


_OF_WEIGHTS = (_BenchmarksAsTest(), _BenchmarkScorecard(), WeightDistribution())
SECTIONS = (*_OF_WEIGHTS, Estimates(), Comparisons(), OutcomeModel(), ItemResponse(), Checks())
