"""Weighted estimates against external benchmarks."""

from dataclasses import replace
from typing import Any

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.settings import Variance
from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.benchmarks.comparison import compare_benchmarks
from nrbias.io.options import ReadOptions
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

_CAVEAT = "A difference can come from coverage, timing or question wording, as well as from nonresponse."
_NOTE = "The standard error includes the benchmark's own, where one was given, and p is adjusted as in the bias tests."


class BenchmarksSection(Diagnostic, ReadOptions):
    data: Any
    variables: Names | None = None


def compute(run: Run) -> None:
    def compare(_: object, data: Any, variables: Names | None, variance: Variance | None, **__: Any) -> pd.DataFrame:
        return compare_benchmarks(run.result, data, variables=variables, variance=variance)

    run.compute("benchmarks", compare, False, variables=None, variance=None)


def body(view: View) -> Blocks:
    frame, rows = view.get("benchmarks"), view.featured_rows("benchmarks")
    base = frame[frame["weight_set"] == UNADJUSTED]
    columns = [
        Column("Benchmark", "benchmark", cells.estimate),
        Column(
            view.labels.weight_set(UNADJUSTED), "estimate", cells.estimate, rows=base, when=view.featured != UNADJUSTED
        ),
        *_test(frame, view.labels.weight_set(view.featured)),
        _VERDICT,
    ]
    caption = f"Estimates {view.under(view.featured)} against external benchmarks"
    layout = _largest_first(Layout(rows, caption, "Benchmarks", view.by_variable(), columns, [_NOTE]))
    yield from view.present(layout, f"holds the estimates against outside figures. {_CAVEAT}", most=10)


def appendix(view: View) -> Blocks:
    yield view.tabulate(_by_set(view))


def in_full(view: View) -> Blocks:
    """The body of a report on respondents alone, where no other test compares the weight sets."""
    yield from view.present(_by_set(view), "holds the estimates under each weight set against the benchmarks.", most=30)


def _by_set(view: View) -> Layout:
    frame = view.get("benchmarks")
    columns = [
        Column("Benchmark", "benchmark", cells.estimate),
        *_test(frame, "Survey"),
        Column("Goodness of fit p", "fit_p_value", cells.p_value),
        _VERDICT,
    ]
    caption = "Weighted estimates against external benchmarks"
    notes = [f"{_NOTE} The goodness-of-fit test (Rao and Scott 1981) is of the whole variable."]
    return _largest_first(Layout(frame, caption, "Benchmarks by set", view.by_estimate("Variable"), columns, notes))


def _test(frame: pd.DataFrame, header: str) -> list[Column]:
    return [
        Column(header, "estimate", cells.estimate),
        Column("Difference", "difference", cells.difference),
        Column("SE", "se", cells.margin),
        Column("p", "p_adjusted" if "p_adjusted" in frame else "p_value", cells.p_value),
    ]


def _largest_first(layout: Layout) -> Layout:
    frame = layout.frame
    size = (frame["difference"] / frame["se"]).abs().groupby([frame["variable"], frame["level"]]).transform("max")
    return replace(layout, priority=[size], chosen="with the most significant differences")


def _if_fitted(row: Any) -> list[str]:
    is_noted = getattr(row, "fitted", False) and row.verdict != Verdict.FIXED
    return ["The weights were fitted on this variable, so agreement does not count for them."] if is_noted else []


_VERDICT = Column("Verdict", "verdict", cells.verdict, footnotes=_if_fitted)


def method(_: View) -> str:
    return "Benchmarks were taken to be independent of the survey."


SECTION = Section(
    "benchmarks",
    "External benchmarks",
    compute,
    tables={"benchmarks": RestsOn("respondents", margins=("n_respondents",), public=("verdict", "fitted"))},
    settings=(BenchmarksSection | None, None),
    body=body,
    appendix=appendix,
    method=method,
)
