"""For each key outcome: its estimate, the bias traced to the auxiliary variables, and the bias that may be left."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias import settings
from nrbias.bias.decision.terms import State, Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.outcomes.evidence import ASSUMED, BENCHMARK, BOTH, FOLLOW_UP, outcome_evidence
from nrbias.errors import NrbiasError
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import SUPPRESSED, Cell, Heading, Paragraph, Ref, Table, amount, p_value
from nrbias.report.prose import span
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.small_cells import among
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View, shown
from nrbias.sections.analyses import outcomes
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

_KEYS = ["variable", "level"]
_MEASURED = {FOLLOW_UP: "the follow-up", BENCHMARK: "the benchmark", BOTH: "the follow-up and the benchmark together"}
# The sources whose ranges rest on each table. Stored results may have ranges from the last two.
_RESTING_ON = {
    "follow_up_bias": (FOLLOW_UP, BOTH),
    "benchmarks": (BENCHMARK, BOTH),
    "traced_bias": (ASSUMED,),
    "bias_range": (ASSUMED,),
    "pattern_mixture": ("pattern mixture",),
}


class EvidenceOptions(settings.Section):
    assumed_difference: float | None = None


def compute(run: Run) -> None:
    if "estimates" not in run.tables:
        return
    run.keep("traced_bias", run.result.traced_bias())
    sources = {name: run.tables.get(name) for name in ("bias_range", "pattern_mixture", "benchmarks")}
    weigh = partial(outcome_evidence, run.result, follow_up=run.tables.get("follow_up_bias"), **sources)
    try:
        found = weigh(**run.options.evidence.arguments())
    except NrbiasError as error:
        raise NrbiasError(f"[evidence] {error}") from None
    run.keep("evidence", found.assign(baseline=UNADJUSTED))


def _without_withheld_sources(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """A figure goes wherever the table that it comes from withholds a row of that outcome."""
    frame = frame.copy()
    for table in filter(tables.has, _RESTING_ON):
        rows = tables.withheld(table)
        withheld = among([frame[key] for key in _KEYS], (rows[rows["by"] == ""] if "by" in rows else rows)[_KEYS])
        frame.loc[withheld & frame["source"].isin(_RESTING_ON[table]), ["bias_lower", "bias_upper"]] = np.nan
        if table == "traced_bias":
            frame.loc[withheld, ["traced_bias", "tipping_point_sd"]] = np.nan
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


def _traced(view: View) -> str:
    """The outcomes in which the auxiliary variables show a bias that matters."""
    rows = featured_rows(view)
    biased = rows.loc[rows["traced_verdict"] == Verdict.BIAS_REMAINS, "variable"] if view.has("traced_bias") else []
    return f"The auxiliary variables point to bias in {view.names(dict.fromkeys(biased), 3)}." if len(biased) else ""


def _assumption(view: View) -> str:
    rows = shown(featured_rows(view))
    if not (view.has("traced_bias") and ((rows["source"] == ASSUMED) & (rows["share_unobserved"] > 0)).any()):
        return ""
    return (
        "An assumed range takes those who gave no answer to differ from similar respondents by at most "
        f"{rows['assumed_difference'].iloc[0]:.2g} standard deviations."
    )


def brief(view: View) -> str:
    """The traced bias, and the range of the outcome that is least certain."""
    sentences = [_traced(view)]
    for row in _by_outcome(view)[:1]:
        if row.reach > 0:
            source = f"by {_MEASURED[row.source]}" if row.source in _MEASURED else "by assumption, not measurement"
            ends, se = span(row, row.bias_lower, row.bias_upper, row.se), margin(row, row.se, row.se).text
            title = view.labels.title(row)
            sentences.append(
                f"The remaining bias in {title} could be {ends} ({source}), beside a standard error of {se}."
            )
    return " ".join(filter(None, sentences))


def summary(view: View) -> Blocks:
    ranges = " gives a plausible range of the bias that remains in each."
    yield Paragraph([view.ref("Evidence"), " ".join(filter(None, [ranges, _traced(view)]))], "Key outcomes.")


def body(view: View) -> Blocks:
    table = _table(view)
    words = (
        f" gives each outcome's estimate {view.under(view.featured)}, and a plausible range of the bias that remains."
    )
    words = " ".join(filter(None, [words, _assumption(view)]))
    yield Paragraph([Ref(table), f"{words} ", view.ref("Outcomes"), " has the estimates under every weight set."])
    yield table


def _table(view: View) -> Table:
    def bias(column: str, row: Any) -> Cell:
        value = getattr(row, column)
        return SUPPRESSED if row.source and np.isnan(value) else difference(row, value, row.se)

    columns: dict[str, Callable[[Any], Cell]] = {
        "Estimate": lambda row: estimate(row, row.estimate, row.se),
        "SE": lambda row: margin(row, row.se, row.se),
        "Moved by weighting": partial(bias, "change"),
        "Traced bias": partial(bias, "traced_bias"),
        "Bias from": partial(bias, "bias_lower"),
        "Bias to": partial(bias, "bias_upper"),
        "Source": lambda row: Cell(row.source or "none"),
        "Tipping point": lambda row: amount(row.tipping_point_sd if row.tipping_point_sd < np.inf else np.nan, 2),
    }
    notes = [
        "A positive bias means that the estimate is too high. The range is from a follow-up, or else a benchmark, or "
        f"else an assumption, and is not a confidence interval. {POINTS}",
        "The traced bias is the part that the auxiliary variables account for. The tipping point is how far those who "
        "gave no answer must differ from similar respondents, in standard deviations, for the bias to pass the "
        "tolerance. At zero, the traced bias has passed it already.",
    ]
    if view.featured == UNADJUSTED:
        del columns["Moved by weighting"]
    if not view.has("traced_bias"):
        del columns["Traced bias"], columns["Tipping point"], notes[1]
    rows = view.rows(featured_rows(view), lambda row: [cell(row) for cell in columns.values()])
    caption = f"The key outcomes' means and shares {view.under(view.featured)}"
    return view.table(caption, "Evidence", ("Outcome", "Category"), list(columns), rows, notes)


def appendix(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        scale, verdict = row.se or row.tolerance, Cell(row.verdict, strong=row.verdict == Verdict.BIAS_REMAINS)
        figures = [difference(row, row.bias, scale), margin(row, row.se, scale), p_value(row.p_adjusted)]
        return [*figures, margin(row, row.tolerance, scale), verdict]

    if view.has("traced_bias"):
        frame = view.get("traced_bias")
        rows = view.rows_by_estimate(
            frame[frame["stage"] == ""], lambda row: view.labels.weight_set(row.weight_set), cells
        )
        notes = [f"The verdict is on the traced part of the bias alone. {POINTS}"]
        caption, headers = "Bias traced to the auxiliary variables", ["Bias", "SE", "p", "Tolerance", "Verdict"]
        table = view.table(caption, "Traced bias", ("Outcome", "Weight set"), headers, rows, notes)
        yield Heading("Traced bias", 2)
        yield from (Paragraph([Ref(table), " tests each outcome's prediction under every weight set."]), table)


def advice(view: View) -> Iterator[Advice]:
    is_open = view.standing(UNADJUSTED).state != State.FULL_RESPONSE
    if unmeasured := [row.variable for row in _by_outcome(view) if is_open and row.source not in _MEASURED]:
        yield (
            f"Seek direct evidence on {view.names(unmeasured)}.",
            "What is known of the bias there rests on an assumption. A follow-up of nonrespondents would measure it, "
            "as would a benchmark for an outcome that the weights do not use.",
        )


def method(view: View) -> str:
    measured = (
        "From a follow-up, an outcome's range of remaining bias is the confidence interval widened by what the "
        "follow-up's own nonresponse leaves open, and from a benchmark it is the difference's confidence interval."
    )
    if not view.has("traced_bias"):
        return f"{measured} Otherwise it is from the sensitivity analysis that is named as its source."
    return (
        "Each outcome was predicted by a base-weighted linear regression on the auxiliary variables, and its traced "
        f"bias is the bias test of that prediction. {measured} Otherwise it is the traced bias, plus or minus what "
        "chance and an assumed difference of the unobserved cases from similar respondents could add. Unless the "
        "analyst set it, that difference is the largest that any auxiliary variable shows, kept between 0.25 and 0.5 "
        "residual standard deviations."
    )


SECTION = Section(
    "evidence",
    outcomes.HEADING,
    compute,
    tables={
        "evidence": RestsOn("respondents", keys=("baseline",), revise=_without_withheld_sources),
        "traced_bias": RestsOn(),
    },
    settings=(EvidenceOptions, EvidenceOptions()),
    brief=brief,
    summary=summary,
    body=body,
    appendix=appendix,
    advice=advice,
    method=method,
)
