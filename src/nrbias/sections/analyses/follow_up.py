"""A follow-up of nonrespondents: both phases' rates, how its respondents differ, and each outcome's bias."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.terms import Verdict
from nrbias.diagnostics.follow_up.api import follow_up
from nrbias.errors import NrbiasError, listing
from nrbias.io.options import ReadOptions
from nrbias.report.cells import POINTS, difference, estimate, margin, points
from nrbias.report.document import Cell, Paragraph, Ref, Table, count, p_value, share
from nrbias.report.prose import distance
from nrbias.report.standing import Verdicts
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Advice, Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import each

_PHASES = {"first": "First phase", "follow-up": "Follow-up of nonrespondents", "both": "Both phases"}
_MOST_LINES = 16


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
    """The mean of a number that nearly all the follow-up shares would give the others' values away."""
    return tables.is_few(frame["n_follow_up_unusual"].to_numpy())


def _without_small_counts(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    return frame.drop(columns="n_ineligible")


def _without_small_share(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """The share that nobody observed is the follow-up's own nonresponse."""
    if tables.withheld("follow_up_rates").empty:
        return frame
    return frame.assign(
        share_unobserved=np.nan, worst_lower=np.nan, worst_upper=np.nan, two_phase_lower=np.nan, two_phase_upper=np.nan
    )


def _with_domains(table: pd.DataFrame) -> pd.DataFrame:
    """Older stored results have no columns for domains."""
    return table if "by" in table else table.assign(by="", domain="")


def _overall(view: View, name: str) -> pd.DataFrame:
    """The rows of the whole sample, which alone decide what is concluded."""
    return _with_domains(view.get(name)).query("by == ''")


def _verdicts(view: View) -> Verdicts:
    bias = _overall(view, "follow_up_bias")
    return Verdicts.of(bias[bias["weight_set"] == view.featured])


def _finding(view: View, most: int) -> str:
    """Completes "The follow-up ..."."""
    found = _verdicts(view)
    clauses = {
        "finds bias in": found.biased,
        "finds any bias within the tolerance for": found.negligible,
        "neither shows nor rules out bias in": found.undecided,
    }
    return ", and ".join(f"{words} {view.names(names, most)}" for words, names in clauses.items() if names)


def _differing(view: View, most: int) -> str:
    """The outcomes in which the follow-up's answers differ significantly from the first respondents'."""
    rows = shown(_overall(view, "follow_up_differences"))
    return view.names(rows.loc[rows["p_adjusted"] < view.test["alpha"], "variable"].unique(), most)


def brief(view: View) -> str:
    """A difference between the phases is evidence too, where no bias is found to say so."""
    sentence = f"A follow-up of nonrespondents {_finding(view, 2)}."
    if not _verdicts(view).biased and (names := _differing(view, 2)):
        sentence += f" But its answers differ significantly from the first respondents' in {names}."
    return sentence


def objection(view: View) -> str:
    """Names the outcomes, with the size of the surest bias that its table shows."""
    names, rows = _verdicts(view).biased, shown(_overall(view, "follow_up_bias"))
    rows = rows[(rows["weight_set"] == view.featured) & (rows["verdict"] == Verdict.BIAS_REMAINS)]
    if rows.empty:
        return f"the follow-up finds bias in {view.names(names, 2)}" if names else ""
    row = each(rows.sort_values("p_adjusted", kind="stable"))[0]
    size = distance(row, abs(row.bias), row.se)
    words = f"the follow-up finds {view.labels.title(row)} {'overstated' if row.bias > 0 else 'understated'} by {size}"
    others = [name for name in names if name != row.variable]
    return f"{words}, and bias in {view.names(others, 2)}" if others else words


def advice(view: View) -> Iterator[Advice]:
    if names := _verdicts(view).biased:
        yield (
            f"Consider the estimates from both phases for {view.names(names)}.",
            "The follow-up finds a bias that the weights leave (",
            view.ref("Follow-up bias"),
            "). Those estimates allow for it, at a cost in precision.",
        )


def summary(view: View) -> Blocks:
    rates, bias = view.get("follow_up_rates").set_index("phase"), _overall(view, "follow_up_bias")
    sentences, second = [], rates.loc["follow-up"]
    if not second["hidden"]:
        sentences.append(f"{second['n_respondents']:,.0f} nonrespondents answered a follow-up.")
    if not second["hidden"] and not np.isnan(second["n_nonrespondents"]):
        rate, both = text.percent(second["estimate"]), text.percent(rates.loc["both", "estimate"])
        sentences.append(f"Its weighted response rate was {rate}, and that of both phases {both}.")
    if unreached := view.arguments["follow_up"]["unreached"]:
        sentences.append(f"It says nothing of those lost at {listing(f'stage “{name}”' for name in unreached)}.")
    if names := _differing(view, 5):
        sentences.append(f"The follow-up's answers differ significantly from the first respondents' in {names}.")
    sentences.append(f"{view.under(view.featured, capital=True)}, the follow-up {_finding(view, 5)}.")
    for name, rows in bias[bias["weight_set"] != view.featured].groupby("weight_set", sort=False):
        if biased := Verdicts.of(rows).biased:
            sentences.append(f"{view.under(str(name), capital=True)}, bias remains in {view.names(biased)}.")
    yield Paragraph(" ".join(sentences), "Follow-up.")


def body(view: View) -> Blocks:
    rates, differences, bias = _rates(view), _differences(view), _bias(view)
    yield Paragraph(
        [
            Ref(rates),
            " gives the response to the survey and to the follow-up of its nonrespondents, which is the only direct "
            "evidence on the outcomes themselves. ",
            Ref(differences),
            " compares the two groups' answers.",
            f" They differ significantly in {names}." if (names := _differing(view, 5)) else "",
        ]
    )
    yield from (rates, differences)
    yield Paragraph([Ref(bias), " holds each weight set against the estimate from both phases. ", _left_open(view)])
    yield bias


def _left_open(view: View) -> str:
    unobserved = shown(_overall(view, "follow_up_bias"))["share_unobserved"].dropna()
    if np.isnan(view.get("follow_up_rates")["n_nonrespondents"]).any() and not unobserved.any():
        return "That estimate takes the follow-up's respondents to stand for all nonrespondents, which they may not."
    if not unobserved.any():
        return ""
    low, high = text.percent(unobserved.min()), text.percent(unobserved.max())
    return (
        f"That estimate takes those who answered to stand for those who gave no answer in either phase, who are "
        f"{low if low == high else f'{low} to {high}'} of the population. The open range shows what they could change."
    )


def _rates(view: View) -> Table:
    def cells(row: Any) -> list[Cell]:
        counts = [count(row.n_respondents), count(row.n_nonrespondents)]
        return [*counts, share(row.unweighted), share(row.estimate), points(row.se)]

    rows = view.rows(view.get("follow_up_rates"), cells, lambda row: (_PHASES[row.phase], ""))
    headers = ["Respondents", "Nonrespondents", "Unweighted", "Weighted", "SE"]
    notes = [
        "In the weighted rate of both phases, the follow-up's respondents count with their subsampling weights. "
        "Standard errors are in percentage points."
    ]
    if view.get("follow_up_rates")["n_nonrespondents"].isna().sum() == 1:
        notes.append("The blank rates need the number that the follow-up tried to reach, which was not given.")
    return view.table("Response rates of both phases", "Follow-up rates", ("Phase", ""), headers, rows, notes)


def _differences(view: View) -> Table:
    def cells(row: Any) -> list[Cell]:
        return [
            estimate(row, row.estimate_respondents, row.se),
            estimate(row, row.estimate_follow_up, row.se),
            difference(row, row.difference, row.se),
            margin(row, row.se, row.se),
            p_value(row.p_adjusted),
            count(row.n_follow_up),
        ]

    rows = view.rows(_with_domains(view.get("follow_up_differences")), cells)
    headers = ["First respondents", "Follow-up", "Difference", "SE", "p", "Follow-up answers"]
    notes = [f"{POINTS} Base-weighted. {ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p."]
    caption = "Follow-up respondents against first respondents"
    return view.table(caption, "Follow-up differences", full_tests.STUB, headers, rows, notes)


def _bias(view: View) -> Table:
    footnotes = full_tests.Footnotes()
    is_open = view.get("follow_up_bias")["open_lower"].notna().any()

    def cells(row: Any) -> list[Cell]:
        return [
            estimate(row, row.estimate, row.se),
            estimate(row, row.estimate_two_phase, row.se),
            difference(row, row.bias, row.se),
            margin(row, row.se, row.se),
            p_value(row.p_adjusted),
            *(difference(row, end, row.se) for end in (row.open_lower, row.open_upper) if is_open),
            Cell(row.verdict + footnotes.marks(row.note), strong=row.verdict == Verdict.BIAS_REMAINS),
        ]

    frame = _with_domains(view.get("follow_up_bias"))
    rows = view.rows_by_estimate(frame, lambda row: view.labels.weight_set(row.weight_set), cells)
    headers = ["Survey", "Both phases", "Bias", "SE", "p", *(["Open from", "Open to"] if is_open else []), "Verdict"]
    notes = [
        f"{POINTS} The open range is the bias if those who gave no answer in either phase differ from those who "
        "did by half a standard deviation, or by as much as the two phases' respondents differ. It is "
        "an assumption, and has no sampling error in it. A bias is negligible only if it is so over all that range."
        if is_open
        else POINTS,
        *footnotes.listed(),
    ]
    caption = "Bias in the outcomes, against the estimate from both phases"
    return view.table(caption, "Follow-up bias", ("Outcome", "Weight set"), headers, rows, notes)


def method(view: View) -> str:
    sentence = (
        "The estimate from both phases (Hansen and Hurwitz 1946) gives the follow-up's respondents the weight of all "
        "nonrespondents."
    )
    if view.arguments["follow_up"]["linked"]:
        return sentence
    return f"{sentence} The follow-up is not linked to the sample, and is taken as an independent sample of them."


def in_brief(rates: pd.DataFrame, bias: pd.DataFrame) -> list[str]:
    """For the terminal, which suppresses nothing."""
    first, second, both = each(rates)
    opening = f"Follow-up: {second.n_respondents:,} nonrespondents answered."
    if not np.isnan(second.n_nonrespondents):
        figures = (text.percent(row.estimate) for row in (first, second, both))
        opening += " Weighted response: {} at first, {} in the follow-up, {} in both.".format(*figures)
    decided = bias[bias["verdict"] != Verdict.INCONCLUSIVE]
    chosen = bias if len(bias) <= _MOST_LINES else pd.concat([decided, bias.drop(decided.index)]).head(_MOST_LINES)
    rows = []
    for row in each(chosen.sort_index()):
        places = text.decimals(row.se)
        numbers = [text.number(value, places) for value in (row.estimate, row.estimate_two_phase)]
        numbers += [text.number(row.bias, places, sign=True), text.number(row.se, places)]
        name = f"{row.variable}={row.level}" if row.level else row.variable
        name += f" in {row.by}={row.domain}" if row.by else ""
        rows.append([row.weight_set, name, *numbers, text.p_value(row.p_adjusted), row.verdict])
    header = ["", "", "survey", "both phases", "bias", "se", "p", "verdict"]
    lines = [*text.wrap(opening), *text.columns(header, rows, left=(0, 1, 7))]
    if len(chosen) < len(bias):
        lines.append(f"  The report has {len(bias) - len(chosen):,} more rows.")
    return lines


_ANSWERS = RestsOn("respondents", margins=("n_nonrespondents",), rule=_few_answers)

SECTION = Section(
    "follow_up",
    "Follow-up of nonrespondents",
    compute,
    tables={
        "follow_up_rates": RestsOn(rule=_rate_of_few, keys=("phase",), revise=_without_small_counts),
        "follow_up_differences": _ANSWERS,
        "follow_up_bias": replace(_ANSWERS, revise=_without_small_share),
    },
    settings=(FollowUpSection | None, None),
    brief=brief,
    objection=objection,
    summary=summary,
    advice=advice,
    body=body,
    method=method,
)
