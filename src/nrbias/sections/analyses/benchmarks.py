"""Weighted estimates against external benchmarks."""

from typing import Any

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.benchmarks.comparison import compare_benchmarks
from nrbias.io.options import ReadOptions
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Layout
from nrbias.report.view import View
from nrbias.sections.base import Blocks, DiagnosticOptions, ReportSection
from nrbias.sections.run import Run
from nrbias.settings import Names

_CAVEAT = "A difference can come from coverage, timing or question wording, as well as from nonresponse."
_NOTE = "The standard error includes the benchmark's own, where one was given, and p is adjusted as in the bias tests."


class BenchmarksOptions(DiagnosticOptions, ReadOptions):
    data: Any
    variables: Names | None = None


class Benchmarks(ReportSection):
    heading = "External benchmarks"
    tables = {"benchmarks": RestsOn("respondents", margins=("n_respondents",), public=("verdict", "fitted"))}
    settings = (BenchmarksOptions | None, None)

    def compute(self, run: Run) -> None:
        def compare(_: object, data: Any, variables: Names | None, variance: Any, **__: Any) -> pd.DataFrame:
            return compare_benchmarks(run.result, data, variables=variables, variance=variance)

        run.compute(self.name, compare, False, variables=None, variance=None)

    def body(self, view: View) -> Blocks:
        caption = f"Estimates {view.under(view.featured)} against external benchmarks"
        table, every_set = view.table(view.featured_rows(self.name), caption, "Benchmarks"), view.get(self.name)
        table.add({"Benchmark": "benchmark"}, cells.estimate)
        if view.featured != UNADJUSTED:
            base = every_set[every_set["weight_set"] == UNADJUSTED]
            table.add({view.labels.weight_set(UNADJUSTED): "estimate"}, cells.estimate, rows=base)
        _add_test_columns(table, view.labels.weight_set(view.featured))
        table.add_usual("verdict", footnotes=_fitted_footnote)
        return view.present(table, f"holds the estimates against outside figures. {_CAVEAT}", most=10)

    def appendix(self, view: View) -> Blocks:
        yield view.tabulate(self.by_set(view))

    def by_set(self, view: View) -> Layout:
        caption = "Weighted estimates against external benchmarks"
        table = view.table(view.get(self.name), caption, "Benchmarks by set", view.by_estimate("Variable"))
        table.add({"Benchmark": "benchmark"}, cells.estimate)
        _add_test_columns(table, "Survey")
        table.add({"Goodness of fit p": "fit_p_value"}, cells.p_value)
        table.add_usual("verdict", footnotes=_fitted_footnote)
        table.note("The goodness-of-fit test (Rao and Scott 1981) is of the whole variable.")
        return table

    def method(self, view: View) -> str:
        return "Benchmarks were taken to be independent of the survey."


def _add_test_columns(table: Layout, header: str) -> None:
    tests = table.frame
    table.add({header: "estimate"}, cells.estimate)
    table.add_usual("difference", "se", "p_adjusted" if "p_adjusted" in tests else "p_value")
    table.note(_NOTE)
    size = (tests["difference"] / tests["se"]).abs().groupby([tests["variable"], tests["level"]]).transform("max")
    table.prefer("with the most significant differences", size)


def _fitted_footnote(row: Any) -> list[str]:
    is_noted = row.fitted and row.verdict != Verdict.FIXED
    return ["The weights were fitted on this variable, so agreement does not count for them."] if is_noted else []
