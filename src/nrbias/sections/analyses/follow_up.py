"""A follow-up of nonrespondents: both phases' rates, how its respondents differ, and each outcome's bias."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.statistics.contrast import Contrast
from nrbias.diagnostics.follow_up.api import follow_up
from nrbias.errors import listing, prefixed
from nrbias.io.options import ReadOptions
from nrbias.report import cells
from nrbias.report.document import Cell, supplementary
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.settings import section_of

_PHASES = {"first": "First phase", "follow-up": "Follow-up of nonrespondents", "both": "Both phases"}
_BOUNDS = ["two_phase_lower", "two_phase_upper"]
_Arguments: Any = section_of(follow_up, without=("result",), optional=True)


class FollowUpOptions(_Arguments, ReadOptions):
    """The arguments of `follow_up`, and how to read its `data`."""


def _small_phases(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the phases that are small cells and, if there is one, both later rows: any two rates give the third."""
    small = tables.is_small(frame["n_respondents"].to_numpy(), frame["n_nonrespondents"].fillna(0).to_numpy())
    return small | (small.any() & (frame["phase"] != "first").to_numpy())


def _few_answers(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the rows in which all but a few follow-up answers are equal, since the mean would reveal those few.

    Complementary suppression protects a domain with few answers only if it has a row and there is one domain variable.
    Otherwise the outcome is withheld in all of that variable's domains, since subtraction would give them.
    """
    is_unusual, answers = tables.is_few(frame["n_follow_up_unusual"]), frame["n_nonrespondents"]
    by, estimate = frame["by"], [frame[key] for key in frame.filter(["weight_set", "variable", "level"])]
    in_whole = answers.where(by == "").groupby(estimate).transform("max")
    without_row = in_whole - answers.groupby([*estimate, by]).transform("sum")
    n_divisions = by[by != ""].nunique() + (frame["statistic"] == Contrast.name).any()
    is_exposed = is_unusual | tables.is_few(without_row) | (tables.is_few(answers) & (n_divisions > 1))
    return (is_unusual | (is_exposed & (by != "")).groupby([frame["variable"], by]).transform("any")).to_numpy()


def _without_small_counts(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    return frame.drop(columns="n_ineligible")


def _without_small_share(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Blank the unobserved share and the bounds if a phase's rate is withheld, since they would reveal it."""
    if tables.withheld("follow_up_rates").empty:
        return frame
    return frame.assign(**dict.fromkeys(["share_unobserved", "worst_lower", "worst_upper", *_BOUNDS], np.nan))


_ANSWERS = RestsOn("respondents", margins=("n_nonrespondents",), rule=_few_answers)


class FollowUp(ReportSection):
    name = "follow_up"
    heading = "Follow-up of nonrespondents"
    tables = {
        "follow_up_rates": RestsOn(rule=_small_phases, keys=("phase",), revise=_without_small_counts),
        "follow_up_differences": _ANSWERS,
        "follow_up_bias": replace(_ANSWERS, revise=_without_small_share, public=("verdict",)),
    }
    settings = (FollowUpOptions | None, None)

    def compute(self, run: Run) -> None:
        section = run.options.follow_up
        if section is None or not section.enabled:
            return
        arguments = {"variance": run.variance} | section.arguments("enabled", "data", *ReadOptions.model_fields)
        with prefixed("[follow_up] "):
            result = follow_up(run.result, data=section.data, **arguments)
        run.keep("follow_up_rates", result.rates)
        run.keep("follow_up_differences", result.differences)
        run.keep("follow_up_bias", result.bias)
        run.notes += result.notes
        stages = [note.parts["stage"] for note in result.notes if note.kind == "follow_up_stage"]
        is_linked = section.data is None or bool(section.key)
        run.arguments[self.name] = arguments | {"linked": is_linked, "unreached": stages}

    def body(self, view: View) -> Blocks:
        for present in (_rates, _differences, _bias, _worst_cases):
            yield from present(view)

    def method(self, view: View) -> str:
        sentence = (
            "The estimate from both phases (Hansen and Hurwitz 1946) gives the follow-up's respondents the weight of "
            "all nonrespondents."
        )
        if view.arguments[self.name]["linked"]:
            return sentence
        return f"{sentence} The follow-up is not linked to the sample, and is taken as an independent sample of them."


def _rates(view: View) -> Blocks:
    rates, labels = view.get("follow_up_rates"), RowLabels.plain("Phase", lambda row: _PHASES[row.phase])
    table = view.table(rates, "Response rates of both phases", "Follow-up rates", labels)
    table.add_usual("n_respondents", "n_nonrespondents")
    table.add({"Unweighted": "unweighted"}, cells.percent)
    table.add_rate("Weighted")
    table.note("In the weighted rate of both phases, the follow-up's respondents count with their subsampling weights.")
    if shown(rates)["n_nonrespondents"].isna().any():
        table.note("The blank rates need the number that the follow-up tried to reach, which was not given.")
    words = "gives the response to the survey and to the follow-up of its nonrespondents."
    if unreached := view.arguments["follow_up"]["unreached"]:
        words += f" The follow-up says nothing of those lost at {listing(f'stage “{name}”' for name in unreached)}."
    return view.present(table, words)


def _differences(view: View) -> Blocks:
    caption = "Follow-up respondents against first respondents"
    table = _by_significance(view.get("follow_up_differences"), caption, "Follow-up differences", view.by_variable())
    table.add({"First respondents": "estimate_respondents", "Follow-up": "estimate_follow_up"}, cells.estimate)
    table.add_usual("difference", "se", "p_adjusted")
    table.add({"Follow-up answers": "n_follow_up"}, cells.count)
    table.note(f"Base-weighted. {full_tests.adjustment(view)}")
    return view.present(table, "compares the follow-up's answers with the first respondents'.", most=8)


def _bias(view: View) -> Blocks:
    frame, caption = view.get("follow_up_bias"), "Bias in the outcomes, against the estimate from both phases"
    table = _by_significance(frame, caption, "Follow-up bias", view.by_estimate("Outcome"))
    table.add({"Survey": "estimate", "Both phases": "estimate_two_phase"}, cells.estimate)
    table.add_usual("bias", "se", "p_adjusted")
    if frame["open_lower"].notna().any():
        table.add({"Open from": "open_lower", "Open to": "open_upper"}, cells.difference)
        table.note(
            "The open range is the bias if those who gave no answer in either phase differ from those who did by half "
            "a standard deviation, or by as much as the two phases' respondents differ. It has no sampling error in "
            "it. A bias is negligible only if it is so over all that range."
        )
    full_tests.add_verdict(view, table)
    words = (
        "holds the survey's estimates against those from both phases, which take the follow-up's respondents to stand "
        "for all nonrespondents."
    )
    return view.present(table, words, most=8, among=frame["weight_set"] == view.featured)


def _worst_cases(view: View) -> Blocks:
    """Present the bounds of the outcomes that have limits. They are supplementary unless one has both limits."""

    def bound(row: Any, value: float, se: float) -> Cell:
        """Format a bound. It has no sampling error, so a numeric outcome gets one more digit."""
        return cells.estimate(row, value, se if cells.is_percentage(row) else se / 10)

    frame = view.featured_rows("follow_up_bias")
    has_bound = frame.reindex(columns=_BOUNDS)[frame["share_unobserved"] > 0].notna()
    frame = frame.loc[has_bound.index[has_bound.any(axis=1)]]
    caption = "Worst-case bounds from the follow-up"
    table = _by_significance(frame, caption, "Follow-up bounds", view.by_variable("Outcome"))
    table.add({"Both phases": "estimate_two_phase"}, cells.estimate)
    table.add({"No answer": "share_unobserved"}, cells.percent)
    table.add({"Lower bound": "two_phase_lower", "Upper bound": "two_phase_upper"}, bound)
    table.add({"Bias from": "worst_lower", "Bias to": "worst_upper"}, cells.difference)
    table.note(f"The bias is that of the estimate {view.under(view.featured)}. The bounds leave out sampling error.")
    table.note("One is blank where the outcome has no known limit on that side.")
    words = (
        "assumes nothing of those who gave no answer in either phase. It puts them all at the outcome's lowest "
        "possible value, and then at its highest."
    )
    blocks = view.present(table, words, most=8)
    return blocks if has_bound.all(axis=1).any() else supplementary(blocks)


def _by_significance(frame: pd.DataFrame, caption: str, sheet: str, labels: RowLabels) -> Layout:
    table = Layout(frame, caption, sheet, labels)
    chosen = "with the most significant differences, first in the whole sample"
    table.prefer(chosen, frame["by"] == "", full_tests.is_named(frame), frame["t"].abs())
    return table
