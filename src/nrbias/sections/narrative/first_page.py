"""The summary: the answer, the response rate, the largest differences, the key outcomes, and one figure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.against_benchmarks import CANNOT_SHOW
from nrbias.bias.decision.judgements import Judgement
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.differences import Digits, largest_differences, row_title
from nrbias.diagnostics.outcomes.evidence import ASSUMED
from nrbias.report import cells
from nrbias.report.document import BLANK, SUPPRESSED, Cell, Paragraph, Picture, Table, amount
from nrbias.report.pictures import picture
from nrbias.report.tables import RowLabels
from nrbias.report.view import View
from nrbias.sections.analyses.evidence import range_digits
from nrbias.sections.base import Blocks
from nrbias.sections.narrative import response
from nrbias.sections.narrative.findings import MEASURED, Findings
from nrbias.tables import rows_of
from nrbias.variance.inference import t_quantile

_MOST_DIFFERENCES, _MOST_OUTSIDE, _MOST_OUTCOMES, _MOST_DRAWN = 5, 2, 5, 6
_UNTESTED = (
    "The file holds respondents alone, and no benchmarks were given. So this analysis says nothing of unit "
    "nonresponse, or of how well the weights adjust for it."
)


@cells.of_value
def judgement_cell(value: int) -> Cell:
    return Cell(Judgement(value).words, strong=value < Judgement.LARGE_GAP)


def summary(findings: Findings) -> Blocks:
    view = findings.view
    if not findings.has_tests:
        has_items = view.has("item_response")
        lead = "Only item response was analysed." if has_items else "Nothing was tested."
        yield Paragraph(_UNTESTED, lead, kind="answer")
        yield _items(view) if has_items else None
        return
    title = view.labels.weight_set(view.featured)
    yield Paragraph(findings.reasons(title, view.min_cell), findings.lead, kind="answer")
    yield Paragraph(" ".join([*response.in_brief(view), *_warnings(view)]))
    if findings.has_differences:
        yield _differences(findings)
    if len(findings.outcomes):
        yield _outcomes(findings)
    if findings.has_differences:
        yield Paragraph(CANNOT_SHOW if findings.respondents_only else _assumption(findings))


def _warnings(view: View) -> Iterator[str]:
    if view.has("checks") and not (passed := view.get("checks")["passed"]).all():
        failed = text.spelled(int((~passed).sum()))
        yield f"Of {text.spelled(len(passed), 'quality rule')} set for this survey, {failed} failed."
    if view.origin.format_version == 1:
        yield "These results are from an early release of nrbias, some of whose verdicts have since been corrected."
        if view.min_cell:
            yield "Most figures are suppressed, since that release did not count the cases behind them."


def _differences(findings: Findings) -> Table:
    view, largest, of_benchmarks = findings.view, _worth_showing(findings.largest), findings.respondents_only
    most = np.where(largest["against"] == "", _MOST_DIFFERENCES, _MOST_OUTSIDE)
    rows = largest[largest.groupby("against").cumcount() < most]
    side = "Benchmark" if of_benchmarks else "Full sample"
    caption = f"The largest differences from {'the benchmarks' if of_benchmarks else 'the full sample'}"
    if (rows["against"] != "").any():
        side, caption = "Compared with", f"{caption} and from outside evidence"
    differences = {"Difference": "bias"}
    if findings.changes_estimates:
        before = "Difference as given" if of_benchmarks else "Difference before weighting"
        differences = {before: "bias_before", "Difference after": "bias"}

    def other_tests(row: Any) -> list[str]:
        """Return a footnote if the variable's worst test, by which it is judged, is not the one shown."""
        if not row.against and row.variable in findings.with_empty_levels:
            return ["A category of this variable has no respondents"]
        is_open = not row.against and findings.judged[row.variable] == Judgement.INCONCLUSIVE < row.judgement
        return ["Another test of this variable is inconclusive"] if is_open else []

    labels = RowLabels.plain("Variable", lambda row: row_title(row, view.labels))
    table = view.table(rows, caption, "Largest differences", labels, one_piece=True)
    table.add({side: "estimate_sample"}, _estimate(Digits.of_difference))
    table.add(differences, _distance(Digits.of_difference))
    table.add({"Verdict": "judgement"}, judgement_cell, footnotes=other_tests, is_public=True)
    table.note(
        f"A difference is negligible, or within the tolerance, if its whole {100 * (1 - view.test['alpha']):g}% "
        f"interval is within {view.tolerance}. Any other is bias if significant, and otherwise inconclusive."
    )
    is_inside = rows[["ci_lower", "ci_upper"]].abs().max(axis=1) < rows["tolerance"]
    if (is_inside & (rows["judgement"] <= Judgement.INCONCLUSIVE)).any():
        table.note("The verdict also allows for missing values and rare cases, which the figure's intervals do not.")
    return view.tabulate(table)


def _worth_showing(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the differences that are no concern and print as zero both before and after, unless none is left."""
    prints = [any(map(Digits.of_difference(row).shows, (row.bias, row.bias_before))) for row in rows_of(rows)]
    kept = rows[(rows["judgement"] <= Judgement.INCONCLUSIVE) | rows["hidden"] | np.array(prints, dtype=bool)]
    return kept if len(kept) else rows


def _outcomes(findings: Findings) -> Table:
    view, rows = findings.view, findings.outcomes.assign(stage="", against="", folded="")
    is_traced = rows["variable"].isin(findings.traced_outcomes)
    kept = rows[is_traced.rank(method="first", ascending=False) <= _MOST_OUTCOMES]
    caption = "The key outcomes" + (f" ({len(kept)} of {len(rows):,})" if len(kept) < len(rows) else "")
    labels = RowLabels.plain("Outcome", lambda row: row_title(row, view.labels))
    table = view.table(kept, caption, "Key outcomes", labels, one_piece=True)
    table.add({"Estimate": "estimate"}, _estimate(_digits_by_se))
    table.add({"Standard error": "se"}, _distance(_digits_by_se, sign=False))
    if findings.has_differences and view.has("traced_bias"):
        table.add(
            {"Bias traced to known variables": "traced_bias"},
            _distance(lambda row: Digits.of(row, row.traced_bias, row.se)),
            empty=SUPPRESSED if view.min_cell else BLANK,
            star=lambda row: "Significant, and not negligible." if row.traced_verdict == Verdict.BIAS_REMAINS else "",
        )
    if findings.has_differences and (rows["source"] != "").any():
        table.add({"Plausible range of bias": "source"}, _range)
        if rows["source"].isin(MEASURED).any():
            table.add({"Range from": lambda row: MEASURED.get(row.source, row.source and "Assumption")}, cells.words)
        table.note("A positive bias means that the estimate is too high.")
    if view.statistic != "mean" and (rows["statistic"] == "mean").any():
        table.notes = [*table.notes, "An outcome is given as a mean or a share, whatever statistic was tested."]
    return view.tabulate(table)


def _digits_by_se(row: Any) -> Digits:
    return Digits.of(row, row.se or row.estimate)


def _estimate(digits_of: Callable[[Any], Digits]) -> cells.Format:
    """Return a format for estimates, with few digits in the text and full precision in the workbook."""

    def printed(row: Any, value: float, _: float) -> Cell:
        digits = digits_of(row)
        if not math.isnan(places := getattr(row, "rounded_places", math.nan)):
            digits = replace(digits, places=min(digits.places, int(places)))
        if digits.is_difference:
            return _distance(digits_of)(row, value, math.nan)
        cell = amount(value, max(digits.places, 0) + 2 * digits.is_share, share=digits.is_share)
        return replace(cell, text=digits.estimate(value))

    return printed


def _distance(digits_of: Callable[[Any], Digits], sign: bool = True) -> cells.Format:
    """Return a format for a difference or, without `sign`, a standard error. A share's is in points."""

    def printed(row: Any, value: float, _: float) -> Cell:
        digits = digits_of(row)
        cell = amount(value * (100 if digits.is_share else 1), max(digits.places, 0), sign)
        return replace(cell, text=digits.difference(value) if sign else digits.number(value))

    return printed


def _range(row: Any, source: str, _: float) -> Cell:
    if math.isnan(row.bias_lower):
        return SUPPRESSED if source else BLANK
    digits = range_digits(row)
    return Cell(f"{digits.number(row.bias_lower, sign=True)} to {digits.difference(row.bias_upper)}")


def _assumption(findings: Findings) -> str:
    """The one caveat of the first page: what is not known of the nonrespondents, and what is assumed in its place."""
    rows, unmeasured = findings.outcomes, findings.unmeasured
    if unmeasured.empty:
        opening = "The tests cover only variables known for the whole sample."
        if not (len(rows) and rows["source"].isin(MEASURED).all()):
            return f"{opening} An answer that only respondents gave can be biased even if those are not."
        tests = findings.tests[(findings.tests["against"] != "") & (findings.tests["by"] == "")]
        tests = tests[(tests["weight_set"] == findings.view.featured) & tests["variable"].isin(rows["variable"])]
        undecided = tests.loc[tests["verdict"] == Verdict.INCONCLUSIVE, "variable"].nunique()
        doubt = f"is inconclusive on {text.spelled(undecided, 'outcome')}" if undecided else "has errors of its own"
        return f"{opening} The ranges come from outside evidence, which {doubt}."
    opening = "Nobody knows the nonrespondents' answers."
    if not findings.view.has("traced_bias") or not (unmeasured["source"] == ASSUMED).all():
        return f"{opening} A range without outside evidence rests on an assumption, which the methods describe."
    subject = "The range assumes" if len(rows) == 1 else "The ranges assume"
    if len(unmeasured) < len(rows):
        subject = "Where there is no outside evidence, the range assumes"
    assumed, observed = (unmeasured[name].max() for name in ("assumed_difference", "observed_difference"))
    ending = f", though one variable known for both groups differs by {observed:.2g}" if observed > assumed else ""
    if observed <= assumed:
        ending = ". No variable known for both groups differs by more"
    return (
        f"{opening} {subject} that they differ from those of similar respondents by at most {assumed:.2g} standard "
        f"deviations{ending}."
    )


def _items(view: View) -> Table:
    """Tabulate each item's response rate and the worst verdict of its bias tests."""
    tests = view.get("item_bias") if view.has("item_bias") else pd.DataFrame(columns=["item", "verdict"])

    def worst(row: Any) -> str:
        verdicts = set(tests.loc[tests["item"] == row.item, "verdict"])
        return next((verdict.value for verdict in Verdict if verdict in verdicts), "not tested")

    labels = RowLabels.plain("Item", lambda row: view.labels.name(row.item))
    table = view.table(view.get("item_response"), "Response to each item", "Items", labels)
    table.add({"Weighted response rate": "estimate"}, cells.percent)
    table.add({"Under the threshold": "below_threshold"}, cells.yes_or_no, is_public=True)
    table.add({"Verdict": worst}, cells.verdict, is_public=True)
    table.note("The verdict is the worst of the tests that compare those who answered with all who were asked.")
    return view.tabulate(table)


def figure(findings: Findings) -> Picture | None:
    """Plot the whole sample's most important differences, before and after weighting, on one scale."""
    if not findings.has_differences:
        return None
    view, tests = findings.view, findings.tests
    tests = tests[(tests[["against", "by"]] == "").all(axis=1) & tests["estimate_sample"].notna()]
    if not (tests["standardized_bias"].abs() > 0).any():
        return None
    rows = _worth_showing(largest_differences(tests, findings.concluded))
    rows = rows.dropna(subset="standardized_bias").head(_MOST_DRAWN)
    after, earlier = (rows[f"standardized_bias{when}"] / rows[f"bias{when}"] for when in ("", "_before"))
    scale = after.mask(rows["bias"].abs() < rows["bias_before"].abs(), earlier)  # a bias of round-off gives no scale
    critical = t_quantile(1 - view.test["alpha"] / 2, rows["df"].fillna(np.inf).to_numpy(dtype=float))
    drawn = pd.DataFrame(
        {
            "title": [row_title(row, view.labels) for row in rows_of(rows)],
            "before": rows["standardized_bias_before"],
            "after": rows["standardized_bias"],
            "margin": (critical * rows["se"] * scale).fillna(0),
            "tolerance": rows["tolerance"] * scale,
        }
    )
    if drawn.empty:
        return None
    interval = f"with {100 * (1 - view.test['alpha']):g}% interval"
    side = "the benchmark" if findings.respondents_only else "the full sample"
    caption, legend = "The differences on one scale", ("", f"Difference, {interval}")
    if findings.changes_estimates:
        caption = "The differences before and after weighting"
        legend = "As given" if findings.respondents_only else "Before weighting", f"After, {interval}"
    sizes = "; ".join(f"{row.title}: {row.before:+.2f} before and {row.after:+.2f} after" for row in rows_of(drawn))
    alt = f"Dot plot of differences from {side} in standard deviations, with a band for the tolerance. {sizes}."
    axis = f"Difference from {side}, in standard deviations"
    return picture(caption, alt, "first_page.before_and_after", drawn, legend, axis)
