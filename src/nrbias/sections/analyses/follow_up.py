"""A follow-up of nonrespondents: both phases' rates, how its respondents differ, and each outcome's bias."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.statistics.contrast import Contrast
from nrbias.diagnostics.follow_up.api import follow_up
from nrbias.errors import NrbiasError, listing
from nrbias.io.options import ReadOptions
from nrbias.report import cells
from nrbias.report.document import Cell, supplementary
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

_PHASES = {"first": "First phase", "follow-up": "Follow-up of nonrespondents", "both": "Both phases"}
_BOUNDS = ["two_phase_lower", "two_phase_upper"]


class FollowUpSection(Diagnostic, ReadOptions):
    data: Any = None
    key: Names | None = None
    outcomes: Names | None = None
    status: str | None = None
    respondent: Any = None
    nonrespondent: Any = None
    ineligible: Any = None
    weight: str | None = None
    columns: dict[str, str] | None = None
    selected: int | None = None
    by: Names | None = None


def compute(run: Run) -> None:
    section = run.options.follow_up
    if section is None or not section.enabled:
        return
    arguments = {"variance": run.variance} | section.arguments("enabled", *ReadOptions.model_fields)
    try:
        found = follow_up(run.result, **arguments)
    except NrbiasError as error:
        raise NrbiasError(f"[follow_up] {error}") from None
    run.keep("follow_up_rates", found.rates)
    run.keep("follow_up_differences", found.differences)
    run.keep("follow_up_bias", found.bias)
    run.notes += found.notes
    is_linked = section.data is None or bool(section.key)
    run.arguments["follow_up"] = {key: value for key, value in arguments.items() if key != "data"}
    run.arguments["follow_up"]["linked"] = is_linked
    stages = (note.parts["stage"] for note in found.notes if note.kind == "follow_up_stage")
    run.arguments["follow_up"]["unreached"] = list(stages)


def _rate_of_few(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Any two phases give the third. How many the follow-up missed may be unknown."""
    small = tables.is_small(frame["n_respondents"].to_numpy(), frame["n_nonrespondents"].fillna(0).to_numpy())
    return small | (small.any() & (frame["phase"] != "first").to_numpy())


def _few_answers(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """The mean of a number that nearly all the follow-up shares would give the others' values away.

    Elimination covers a domain's few answers only if they have a row and the table divides the cases in just one way.
    Otherwise the outcome is withheld in all of that variable's domains, since subtraction would give them.
    """
    is_unusual, answers = tables.is_few(frame["n_follow_up_unusual"]), frame["n_nonrespondents"]
    if "by" not in frame:  # in older stored results
        return is_unusual.to_numpy()
    by, estimate = frame["by"], [frame[key] for key in frame.filter(["weight_set", "variable", "level"])]
    in_whole = answers.where(by == "").groupby(estimate).transform("max")
    without_row = in_whole - answers.groupby([*estimate, by]).transform("sum")
    n_divisions = by[by != ""].nunique() + (frame["statistic"] == Contrast.name).any()
    is_exposed = is_unusual | tables.is_few(without_row) | (tables.is_few(answers) & (n_divisions > 1))
    return (is_unusual | (is_exposed & (by != "")).groupby([frame["variable"], by]).transform("any")).to_numpy()


def _without_small_counts(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    return frame.drop(columns="n_ineligible")


def _without_small_share(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """The share that nobody observed is the follow-up's own nonresponse."""
    if tables.withheld("follow_up_rates").empty:
        return frame
    return frame.assign(
        share_unobserved=np.nan, worst_lower=np.nan, worst_upper=np.nan, two_phase_lower=np.nan, two_phase_upper=np.nan
    )


def body(view: View) -> Blocks:
    words = "gives the response to the survey and to the follow-up of its nonrespondents."
    if unreached := view.arguments["follow_up"]["unreached"]:
        words += f" The follow-up says nothing of those lost at {listing(f'stage “{name}”' for name in unreached)}."
    yield from view.present(_rates(view), words)
    yield from view.present(_differences(view), "compares the follow-up's answers with the first respondents'.", most=8)
    words = (
        "holds the survey's estimates against those from both phases, which take the follow-up's respondents to stand "
        "for all nonrespondents."
    )
    yield from view.present(_bias(view), words, most=8, among=view.get("follow_up_bias")["weight_set"] == view.featured)
    words = (
        "assumes nothing of those who gave no answer in either phase. It puts them all at the outcome's lowest "
        "possible value, and then at its highest."
    )
    layout = _worst_cases(view)
    blocks, is_bounded = view.present(layout, words, most=8), layout.frame.reindex(columns=_BOUNDS).notna().all(axis=1)
    yield from blocks if is_bounded.any() else supplementary(blocks)


def _rates(view: View) -> Layout:
    rates = view.get("follow_up_rates")
    columns = [
        Column("Respondents", "n_respondents", cells.count),
        Column("Nonrespondents", "n_nonrespondents", cells.count),
        Column("Unweighted", "unweighted", cells.percent),
        Column("Weighted", "estimate", cells.percent),
        Column("SE", "se", cells.points),
    ]
    note = "In the weighted rate of both phases, the follow-up's respondents count with their subsampling weights."
    if shown(rates)["n_nonrespondents"].isna().any():
        note += " The blank rates need the number that the follow-up tried to reach, which was not given."
    labels = RowLabels.plain("Phase", lambda row: _PHASES[row.phase])
    return Layout(rates, "Response rates of both phases", "Follow-up rates", labels, columns, [note])


def _differences(view: View) -> Layout:
    columns = [
        Column("First respondents", "estimate_respondents", cells.estimate),
        Column("Follow-up", "estimate_follow_up", cells.estimate),
        Column("Difference", "difference", cells.difference),
        Column("SE", "se", cells.margin),
        Column("p", "p_adjusted", cells.p_value),
        Column("Follow-up answers", "n_follow_up", cells.count),
    ]
    caption, notes = (
        "Follow-up respondents against first respondents",
        [f"Base-weighted. {full_tests.adjustment(view)}"],
    )
    frame = view.get("follow_up_differences")
    return _surest_first(Layout(frame, caption, "Follow-up differences", view.by_variable(), columns, notes))


def _bias(view: View) -> Layout:
    frame = view.get("follow_up_bias")
    is_open = bool(frame["open_lower"].notna().any())
    columns = [
        Column("Survey", "estimate", cells.estimate),
        Column("Both phases", "estimate_two_phase", cells.estimate),
        Column("Bias", "bias", cells.difference),
        Column("SE", "se", cells.margin),
        Column("p", "p_adjusted", cells.p_value),
        Column("Open from", "open_lower", cells.difference, when=is_open),
        Column("Open to", "open_upper", cells.difference, when=is_open),
        full_tests.verdict(view),
    ]
    note = (
        "The open range is the bias if those who gave no answer in either phase differ from those who did by half a "
        "standard deviation, or by as much as the two phases' respondents differ. It has no sampling error in it. A "
        "bias is negligible only if it is so over all that range."
    )
    caption = "Bias in the outcomes, against the estimate from both phases"
    return _surest_first(
        Layout(frame, caption, "Follow-up bias", view.by_estimate("Outcome"), columns, [note] if is_open else [])
    )


def _worst_cases(view: View) -> Layout:
    """Only the outcomes that have a limit have a row."""

    def bound(row: Any, value: float, se: float) -> Cell:
        """A bound follows from the answers without sampling error, so a number has one more digit."""
        return cells.estimate(row, value, se if cells.is_percentage(row) else se / 10)

    frame = view.featured_rows("follow_up_bias")
    frame = frame[frame.reindex(columns=_BOUNDS).notna().any(axis=1) & (frame["share_unobserved"] > 0)]
    columns = [
        Column("Both phases", "estimate_two_phase", cells.estimate),
        Column("No answer", "share_unobserved", cells.percent),
        Column("Lower bound", "two_phase_lower", bound),
        Column("Upper bound", "two_phase_upper", bound),
        Column("Bias from", "worst_lower", cells.difference),
        Column("Bias to", "worst_upper", cells.difference),
    ]
    note = (
        f"The bias is that of the estimate {view.under(view.featured)}. The bounds leave out sampling error. One "
        "is blank where the outcome has no known limit on that side."
    )
    caption = "Worst-case bounds from the follow-up"
    return _surest_first(Layout(frame, caption, "Follow-up bounds", view.by_variable("Outcome"), columns, [note]))


def _surest_first(layout: Layout) -> Layout:
    """Older stored results have no domains."""
    frame = layout.frame
    priority = [frame.get("by", pd.Series("", frame.index)) == "", full_tests.is_named(frame), frame["t"].abs()]
    return replace(layout, priority=priority, chosen="with the most significant differences, first in the whole sample")


def method(view: View) -> str:
    sentence = (
        "The estimate from both phases (Hansen and Hurwitz 1946) gives the follow-up's respondents the weight of all "
        "nonrespondents."
    )
    if view.arguments["follow_up"]["linked"]:
        return sentence
    return f"{sentence} The follow-up is not linked to the sample, and is taken as an independent sample of them."


_ANSWERS = RestsOn("respondents", margins=("n_nonrespondents",), rule=_few_answers)

SECTION = Section(
    "follow_up",
    "Follow-up of nonrespondents",
    compute,
    tables={
        "follow_up_rates": RestsOn(rule=_rate_of_few, keys=("phase",), revise=_without_small_counts),
        "follow_up_differences": _ANSWERS,
        "follow_up_bias": replace(_ANSWERS, revise=_without_small_share, public=("verdict",)),
    },
    settings=(FollowUpSection | None, None),
    body=body,
    method=method,
)
