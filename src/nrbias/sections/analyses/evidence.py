"""For each key outcome, the evidence together: its estimate, what the weighting did, and the bias that may be left."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.terms import State
from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.outcomes.evidence import ASSUMED, BENCHMARK, FOLLOW_UP, PATTERN_MIXTURE, outcome_evidence
from nrbias.errors import counted
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import SUPPRESSED, Bullets, Cell, Heading, Paragraph, Ref, Span, Table
from nrbias.report.prose import continued, distance, span
from nrbias.report.suppression.door import Basis, Door
from nrbias.report.suppression.small_cells import among
from nrbias.report.view import View, shown
from nrbias.sections.analyses import outcomes
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

_KEYS = ["variable", "level"]
_MOST_SENTENCES = 6
# Each source of a range: its table, the start of its columns' names, and what a sentence calls it.
_SOURCES = {
    FOLLOW_UP: ("follow_up_bias", "follow_up", "by the follow-up"),
    BENCHMARK: ("benchmarks", "benchmark", "by the benchmark"),
    PATTERN_MIXTURE: ("pattern_mixture", "pattern_mixture", "by the pattern-mixture model"),
    ASSUMED: ("bias_range", "assumed", "by assumption, not measurement"),
}


def compute(run: Run) -> None:
    def weigh() -> pd.DataFrame:
        found = outcome_evidence(
            run.result,
            bias_range=run.tables.get("bias_range"),
            pattern_mixture=run.tables.get("pattern_mixture"),
            follow_up=run.tables.get("follow_up_bias"),
            benchmarks=run.tables.get("benchmarks"),
        )
        return found.assign(baseline=UNADJUSTED)

    if "estimates" in run.tables:
        run.attempt("evidence", weigh)


def _without_withheld_sources(frame: pd.DataFrame, door: Door) -> pd.DataFrame:
    """A range goes wherever its source's table withholds a row of that outcome."""
    frame = frame.copy()
    for source, (table, prefix, _) in _SOURCES.items():
        if door.has(table):
            withheld = among([frame[key] for key in _KEYS], door.withheld(table)[_KEYS])
            frame.loc[withheld, [f"{prefix}_lower", f"{prefix}_upper"]] = np.nan
            chosen = withheld & frame["source"].str.contains(source, regex=False).to_numpy(dtype=bool)
            frame.loc[chosen, ["bias_lower", "bias_upper", "n_follow_up"]] = np.nan
    return frame


def featured_rows(view: View) -> pd.DataFrame:
    frame = view.get("evidence")
    return frame[frame["weight_set"] == view.featured].assign(by="", domain="")


def _by_outcome(view: View) -> list[Any]:
    """Each outcome's row with the most standard errors of possible bias, as `reach`, the largest first."""
    rows = shown(featured_rows(view))
    reach = rows[["bias_lower", "bias_upper"]].abs().max(axis=1) / rows["se"].where(rows["se"] > 0)
    rows = rows.assign(reach=reach.round(9))[::-1]  # of two levels that mirror each other, the second is usually 'yes'
    return each(rows.sort_values("reach", ascending=False, kind="stable").drop_duplicates("variable"))


def _source(row: Any) -> str:
    return _SOURCES[row.source][2] if row.source in _SOURCES else "by the follow-up and the benchmark, which disagree"


def _range(row: Any) -> str:
    return f"{span(row, row.bias_lower, row.bias_upper, row.se)} ({_source(row)})"


def brief(view: View) -> str:
    """The outcome that the weighting moved by most standard errors, the one with the widest range, and the others."""
    rows, sentences = shown(featured_rows(view)), []
    rows = rows.assign(size=(rows["change"] / rows["se"]).abs().round(9))[::-1]
    moved = each(rows[rows["size"] > 0].sort_values("size", ascending=False, kind="stable").head(1))
    is_only = rows["variable"].nunique() == 1
    for row in moved:
        before, after = (estimate(row, value, row.se).text for value in (row.estimate_unadjusted, row.estimate))
        subject = f"The weighting moved {view.labels.title(row)}"
        opening = subject if is_only else f"Of the key outcomes, {continued(subject)} most,"
        sentences.append(f"{opening} from {before} to {after}.")
    ranked = _by_outcome(view)
    for row in ranked[:1]:
        if row.reach > 0:
            is_named = moved and (moved[0].variable, moved[0].level) == (row.variable, row.level)
            subject = "Its remaining bias" if is_named else f"The remaining bias in {view.labels.title(row)}"
            se = margin(row, row.se, row.se).text
            sentences.append(f"{subject} could be {_range(row)}, beside a standard error of {se}.")
    if others := [row.variable for row in ranked[1:] if row.reach > 1]:
        in_order = [name for name in view.get("evidence")["variable"].unique() if name in others]
        sentences.append(f"It could exceed the standard error in {view.names(in_order, 3)} too.")
    return " ".join(sentences)


def summary(view: View) -> Blocks:
    rows = _by_outcome(view)
    if rows:
        which = f", for the {_MOST_SENTENCES} that are least certain" if len(rows) > _MOST_SENTENCES else ""
        yield Paragraph(f"{view.under(view.featured, capital=True)}{which}:", "Key outcomes.")
        yield Bullets([_in_words(view, row) for row in rows[:_MOST_SENTENCES]])


def _in_words(view: View, row: Any) -> list[str | Span]:
    words = f" is {estimate(row, row.estimate, row.se).text} (standard error {distance(row, row.se, row.se)})."
    if view.featured != UNADJUSTED:
        words += f" The weighting moved it by {distance(row, row.change, row.se, sign=True)}."
    if row.bias_lower < row.bias_upper:
        words += f" Its remaining bias could be {_range(row)}."
    elif not row.source:
        words += " Nothing here bounds its remaining bias."
    return [Span(view.labels.title(row), bold=True), words]


def body(view: View) -> Blocks:
    frame = featured_rows(view)
    table = _table(view, frame)
    ranged = [row for row in _by_outcome(view) if not np.isnan(row.reach)]
    finding = ""
    if ranged:
        beyond = sum(row.reach > 1 for row in ranged)
        finding = f" The range reaches beyond one standard error for {beyond} of {counted(len(ranged), 'outcome')}."
        if beyond == len(ranged):
            finding = f" {'Every' if beyond > 1 else 'The'} range reaches beyond the estimate's standard error."
    moved = "" if view.featured == UNADJUSTED else " how far the weighting moved it,"
    yield Paragraph(
        [
            Ref(table),
            f" gives each outcome's estimate {view.under(view.featured)},{moved} and a plausible range of the bias "
            f"that remains.{finding} ",
            view.ref("Outcomes"),
            " has the estimates under every weight set.",
        ]
    )
    yield table


def appendix(view: View) -> Blocks:
    if sources := _by_source(view, featured_rows(view)):
        yield Heading("Remaining bias by source", 2)
        yield Paragraph([Ref(sources), " sets each source's range beside the others'. Each has its own assumptions."])
        yield sources


def _table(view: View, frame: pd.DataFrame) -> Table:
    is_adjusted = view.featured != UNADJUSTED

    def cells(row: Any) -> list[Cell]:
        moved = [difference(row, row.change, row.se)] if is_adjusted else []
        limits = [difference(row, end, row.se) for end in (row.bias_lower, row.bias_upper)]
        source = Cell("none" if row.source == "" else row.source)
        figures = [estimate(row, row.estimate, row.se), margin(row, row.se, row.se), *moved]
        return [*figures, *([SUPPRESSED] * 2 if row.source and np.isnan(row.bias_lower) else limits), source]

    headers = ["Estimate", "SE", *(["Moved by weighting"] if is_adjusted else []), "Bias from", "Bias to", "Source"]
    notes = [
        "A positive bias means that the estimate is too high. The range is from the most direct source that covers "
        "the outcome: a follow-up, then a benchmark (unless the weights were fitted on it and agree), then the "
        "pattern-mixture model, then assumed values. It holds only under that source's assumptions, and is not "
        f"adjusted for multiple tests. {POINTS}"
    ]
    caption = f"The key outcomes' means and shares {view.under(view.featured)}"
    return view.table(caption, "Evidence", ("Outcome", "Category"), headers, view.rows(frame, cells), notes)


def _by_source(view: View, frame: pd.DataFrame) -> Table | None:
    used = {name: prefix for name, (_, prefix, _) in _SOURCES.items() if frame[f"{prefix}_lower"].notna().any()}
    if len(used) < 2:
        return None
    ends = {"lower": "from", "upper": "to"}

    def cells(row: Any) -> list[Cell]:
        return [difference(row, getattr(row, f"{prefix}_{end}"), row.se) for prefix in used.values() for end in ends]

    headers = [f"{name.capitalize()}: {word}" for name in used for word in ends.values()]
    notes = [f"Blank: that source does not cover the outcome, is too weak to use, or is suppressed. {POINTS}"]
    caption, rows = "Remaining bias by each source of evidence", view.rows(frame, cells)
    return view.table(caption, "Evidence by source", ("Outcome", "Category"), headers, rows, notes)


def advice(view: View) -> Iterator[Advice]:
    rows = _by_outcome(view)
    if wide := [row for row in rows if row.reach > 1]:
        yield (
            f"Publish the range of bias beside the standard error for {view.names(row.variable for row in wide)}.",
            f"The bias could be up to {text.number(wide[0].reach, 1)} standard errors (",
            view.ref("Evidence"),
            "), so a confidence interval alone overstates the accuracy.",
        )
    is_open = view.standing(UNADJUSTED).state != State.FULL_RESPONSE
    if unmeasured := [row.variable for row in rows if is_open and row.source in ("", PATTERN_MIXTURE, ASSUMED)]:
        yield (
            f"Seek direct evidence on {view.names(unmeasured)}.",
            "What is known of the bias there rests on assumptions. A follow-up of nonrespondents would measure it, as "
            "would a benchmark for an outcome that the weights do not use.",
        )


def method(_: View) -> str:
    return (
        "An outcome's range of remaining bias is, from a follow-up, the bias's confidence interval widened by what the "
        "follow-up's own nonresponse leaves open; from a benchmark, the difference's confidence interval; from the "
        "pattern-mixture model, the estimate less the model's mean over all φ, with its sampling error, and with any "
        "adjustment beyond the model's proxy taken both as right and as wrong; and otherwise the extremes of the "
        "assumed values, a multiple counting up to half a standard deviation, with any imbalance left in that proxy."
    )


SECTION = Section(
    "evidence",
    outcomes.HEADING,
    compute,
    tables={
        "evidence": Basis("n_respondents", follows=("estimates",), keys=("baseline",), revise=_without_withheld_sources)
    },
    brief=brief,
    summary=summary,
    body=body,
    appendix=appendix,
    advice=advice,
    method=method,
)
