"""Weighted estimates against external benchmarks."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.benchmarks.comparison import compare_benchmarks
from nrbias.io.options import ReadOptions
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import SUPPRESSED, Cell, Heading, Paragraph, Ref, p_value
from nrbias.report.prose import continued, distance
from nrbias.report.standing import Verdicts
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, beside, shown
from nrbias.sections.base import Advice, Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import each

_NOTE = (
    f"{POINTS} The standard error includes the benchmark's own, where one was given, and p is adjusted as in the bias "
    "tests. A difference can also come from coverage, timing or question wording."
)


class BenchmarksSection(Diagnostic, ReadOptions):
    data: Any
    variables: Names | None = None


def compute(run: Run) -> None:
    def compare(_: object, data: Any, variables: Names | None, variance: str | None, **__: Any) -> pd.DataFrame:
        return compare_benchmarks(run.result, data, variables=variables, variance=variance)

    run.compute("benchmarks", compare, False, variables=None, variance=None)


def _featured(view: View) -> pd.DataFrame:
    frame = view.get("benchmarks")
    return frame[frame["weight_set"] == view.featured].assign(by="", domain="")


def _verdicts(view: View) -> Verdicts:
    """A variable that the set was fitted on can count against it, but never for it."""
    rows = _featured(view)
    if "verdict" not in rows:
        return Verdicts([], [], [])
    return Verdicts.of(rows[~rows["fitted"].astype(bool) | (rows["verdict"] == Verdict.BIAS_REMAINS)])


def _finding(view: View, most: int = 5) -> str:
    found = _verdicts(view)
    clauses = {
        "show a gap for": found.biased,
        "agree to within the tolerance for": found.negligible,
        "neither show nor rule out a gap for": found.undecided,
    }
    said = [f"{words} {view.names(names, most)}" for words, names in clauses.items() if names]
    if said:
        return f"The benchmarks {', and '.join(said)}."
    return "The benchmarks are no test of weights that were fitted on them." if "verdict" in _featured(view) else ""


def brief(view: View) -> str:
    return _finding(view, 2)


def objection(view: View) -> str:
    """Names the variables, with the size of the surest gap that its table shows."""
    names, rows = _verdicts(view).biased, shown(_featured(view))
    if not names:
        return ""
    rows = rows[rows["verdict"] == Verdict.BIAS_REMAINS][
        ::-1
    ]  # of two levels that mirror each other, the second is usually 'yes'
    if rows.empty:
        return f"the benchmarks show a gap for {view.names(names, 2)}"
    row = each(rows.sort_values("p_adjusted", key=lambda p: p.round(12), kind="stable"))[0]
    size, side = distance(row, abs(row.difference), row.se), "above" if row.difference > 0 else "below"
    words = f"{view.labels.title(row)} is {size} {side} its benchmark"
    others = [name for name in names if name != row.variable]
    return f"{words}, with a gap for {view.names(others, 2)} too" if others else words


def summary(view: View) -> Blocks:
    if finding := _finding(view):
        yield Paragraph(f"{view.under(view.featured, capital=True)}, {continued(finding)}", "Benchmarks.")


def advice(view: View) -> Iterator[Advice]:
    if names := _verdicts(view).biased:
        yield (
            f"Explain the gap from the benchmarks for {view.names(names)}.",
            "If coverage, timing and question wording do not account for it, consider calibrating to them.",
        )


def body(view: View) -> Blocks:
    rows = _featured(view)
    before = beside(rows, view.get("benchmarks").assign(by="", domain=""), "weight_set")[UNADJUSTED]
    is_adjusted = view.featured != UNADJUSTED

    def cells(row: Any) -> list[Cell]:
        base = before[row.Index]
        unadjusted = [SUPPRESSED if base.hidden else estimate(row, base.estimate, row.se)] if is_adjusted else []
        return [estimate(row, row.benchmark, row.se), *unadjusted, *_comparison(row), _verdict(row)]

    sets = dict.fromkeys(map(view.labels.weight_set, (UNADJUSTED, view.featured)))
    headers = ["Benchmark", *sets, "Difference", "SE", "p", "Verdict"]
    caption = f"Estimates {view.under(view.featured)} against external benchmarks"
    notes = [_NOTE]
    if "verdict" in rows and (shown(rows).groupby("variable")["verdict"].nunique() > 1).any():
        notes.append("Each category has a tolerance of its own, so equal differences can have different verdicts.")
    table = view.table(caption, "Benchmarks", ("Variable", "Category"), headers, view.rows(rows, cells), notes)
    words = f" holds the estimates against outside figures. {_finding(view)}"
    if "fitted" in rows and 0 < rows["fitted"].sum() < len(rows):
        fitted = view.names(rows.loc[rows["fitted"].astype(bool), "variable"].unique())
        words += f" The weights were fitted on {fitted}, so agreement there does not count for them."
    yield Paragraph([Ref(table), words])
    yield table


def appendix(view: View) -> Blocks:
    yield Heading("Benchmarks under each weight set", 2)
    yield from in_full(view)


def _comparison(row: Any) -> list[Cell]:
    figures = [estimate(row, row.estimate, row.se), difference(row, row.difference, row.se)]
    return [*figures, margin(row, row.se, row.se), p_value(getattr(row, "p_adjusted", row.p_value))]


def in_full(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        return [estimate(row, row.benchmark, row.se), *_comparison(row), p_value(row.fit_p_value), _verdict(row)]

    rows = view.rows_by_estimate(view.get("benchmarks"), lambda row: view.labels.weight_set(row.weight_set), cells)
    headers = ["Benchmark", "Survey", "Difference", "SE", "p", "Goodness of fit p", "Verdict"]
    notes = [f"{_NOTE} The goodness-of-fit test (Rao and Scott 1981) is of the whole variable."]
    caption = "Weighted estimates against external benchmarks"
    table = view.table(caption, "Benchmarks by set", ("Variable", "Weight set"), headers, rows, notes)
    yield Paragraph([Ref(table), " holds the estimates under every weight set against the benchmarks."])
    yield table


def _verdict(row: Any) -> Cell:
    verdict = getattr(row, "verdict", "")
    words = f"{verdict} (fitted on it)" if getattr(row, "fitted", False) and verdict != Verdict.FIXED else verdict
    return Cell(words, strong=verdict == Verdict.BIAS_REMAINS)


def method(_: View) -> str:
    return "Benchmarks were taken to be independent of the survey."


SECTION = Section(
    "benchmarks",
    "External benchmarks",
    compute,
    tables={"benchmarks": RestsOn("respondents", margins=("n_respondents",), public=("verdict", "fitted"))},
    settings=(BenchmarksSection | None, None),
    brief=brief,
    objection=objection,
    summary=summary,
    body=body,
    appendix=appendix,
    advice=advice,
    method=method,
)
