"""The sections that are computed for respondents alone, where the benchmarks take the place of the bias test."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from nrbias import display
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.terms import RankedBy, State
from nrbias.bias.result_base import WeightingResult
from nrbias.diagnostics.benchmarks.api import BenchmarkTest
from nrbias.diagnostics.benchmarks.comparison import benchmark_scorecard
from nrbias.errors import NrbiasError
from nrbias.notes import Note
from nrbias.report.cells import in_groups
from nrbias.report.document import SUPPRESSED, Cell, Paragraph, Row, amount, count
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View
from nrbias.sections.analyses import benchmarks, checks, comparisons, item_response, outcome_model, outcomes
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

_LINES: dict[str, tuple[str, Callable[[float], Cell]]] = {
    "Rank": ("rank", count),
    "Tests": ("n_tests", count),
    "Tests that find a difference": ("n_bias_remains", count),
    "Mean standardized difference": ("mean_abs_standardized_difference", partial(amount, places=3)),
    "Largest standardized difference": ("max_abs_standardized_difference", partial(amount, places=3)),
    "Kish's design effect": ("design_effect", partial(amount, places=2)),
    "Effective sample size": ("effective_sample_size", count),
}
_SUMMARIES = ["mean_abs_standardized_difference", "max_abs_standardized_difference"]
_UNTESTED = Note("not_tested", "The weights were not tested, since there are no nonrespondents and no benchmarks.")


class _WithoutBenchmarks(WeightingResult):
    """Respondents alone in an analysis of their items, which tests no weight set."""

    @property
    def conclusion(self) -> Conclusion:
        sets = tuple(SetConclusion(name, State.NOT_TESTED, sentences=(_UNTESTED,)) for name in self.study.chains)
        return Conclusion(sets, None, RankedBy(""), (), _UNTESTED, Note("tolerance", ""))

    def _summary(self) -> list[display.Block]:
        notes = (display.Paragraph(note, "Note: ") for note in self.notes)
        return [display.Paragraph(f"{self.sample!r}. {_UNTESTED}"), *notes]


def against_benchmarks(result: WeightingResult, options: Any) -> Any:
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
        if options.checks or not (options.item_response and options.item_response.enabled):
            raise NrbiasError(
                "Respondents alone can be tested only against benchmarks. Give [benchmarks] its `data`, or ask for "
                "[item_response] alone, without [checks]."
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
    scope = "no set was fitted on" if card["rank"].notna().any() else "each set was not fitted on"
    yield Paragraph(
        "The table sets each weight set's distance from the benchmarks beside the precision that its weights cost. "
        "The rank follows the estimates, and sets that are close could change places in another sample."
    )
    notes = [
        f"Differences are absolute, in standard deviations, over the variables that {scope}, each counting once."
        + (" The mean and the largest leave out suppressed cells. The rank counts them." if "partly" in card else "")
    ]
    sets = {row.weight_set: row for row in each(card)}
    for names in in_groups(view.sets):
        rows = [Row(label, "", [_cell(sets[name], *line) for name in names]) for label, line in _LINES.items()]
        headers = list(map(view.labels.weight_set, names))
        yield view.table("Weight sets against the benchmarks", "Scorecard", ("Measure", ""), headers, rows, notes)


def _cell(row: Any, column: str, printed: Callable[[float], Cell]) -> Cell:
    return SUPPRESSED if row.hidden else printed(getattr(row, column))


BENCHMARKS = replace(
    benchmarks.SECTION,
    compute=_benchmarks,
    brief=None,
    summary=None,
    appendix=None,
    body=benchmarks.in_full,
    essential=True,
)
SCORECARD = Section(
    "benchmark_scorecard",
    "Choosing between the weight sets",
    _scorecard,
    tables={"benchmark_scorecard": RestsOn(revise=_over_printed_rows)},
    body=_ranking,
    essential=True,
)
SECTIONS = (
    BENCHMARKS,
    SCORECARD,
    outcomes.SECTION,
    comparisons.SECTION,
    outcome_model.SECTION,
    item_response.SECTION,
    checks.SECTION,
)
