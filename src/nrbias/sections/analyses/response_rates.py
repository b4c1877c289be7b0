"""Unit response rates, for the whole sample and by subgroup."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any, Literal

import numpy as np
import pandas as pd

from nrbias import settings, text
from nrbias.arrays import Bools
from nrbias.bias.study import SUBSTITUTED
from nrbias.diagnostics.response.rates import RATES, UNIT_THRESHOLD, response_rates
from nrbias.report.cells import points, yes_or_no
from nrbias.report.document import BLANK, Cell, Heading, Paragraph, Ref, Table, count, share
from nrbias.report.prose import series
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.small_cells import among
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import LONG, Stub, View, shown
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.formulas import few_levels
from nrbias.sections.narrative.response_arithmetic import has_earlier_stages, headline, official, standard
from nrbias.sections.run import Run
from nrbias.tables import each

_MOST_SUBGROUPS = 8
_FAR_BELOW = 0.05  # of the whole sample's rate
_WEIGHTINGS = ("unweighted", "weighted", "size-weighted")


class Settings(settings.Section):
    by: settings.Names | None = None
    e: float | None = None
    earlier_stages: dict[str, Any] | None = None
    standard: Literal["omb", "nces"] = "omb"
    variance: str | None = None


def compute(run: Run) -> None:
    """The overall table has every stage's rates, so a stage takes its rows from there."""
    if run.whole:
        rates = run.whole.tables["response_rates"]
        run.tables["response_rates"] = rates[rates["stage"] == run.stage]
        run.arguments["response_rates"] = run.whole.arguments["response_rates"]
        return
    study = run.result.study
    tested = dict.fromkeys(name for own in (study, *study.stages.values()) for name in own.settings.variables)
    subgroups = [name for name in tested if few_levels(run.sample, name)][:_MOST_SUBGROUPS]
    run.compute("response_rates", response_rates, by=list(dict.fromkeys(run.test.by + subgroups)))
    if study.stages:
        rates = run.tables["response_rates"]
        defined = rates.loc[(rates["stage"] == "") & rates["estimate"].notna(), "by"]
        run.arguments["response_rates"]["only_by_stage"] = sorted(set(rates["by"]) - set(defined))


def _withheld_at(frame: pd.DataFrame, stage: SuppressedTables) -> Bools:
    return among([frame["by"], frame["domain"]], stage.withheld("response_rates")[["by", "domain"]])


def _gives_a_stage(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """A subgroup's overall rate is a product, which would give the rate of a single stage that withholds it."""
    return (sum(_withheld_at(frame, stage) for stage in tables.stages.values()) == 1) & (frame["by"] != "").to_numpy()


def _without_earlier_stages(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """A cumulative rate over the stage's own would give the rate that an earlier stage withholds."""
    frame = frame.copy()
    for stage in takewhile(lambda other: other is not tables, tables.whole.stages.values() if tables.stage else ()):
        frame.loc[_withheld_at(frame, stage), ["overall", "overall_se"]] = np.nan
    return frame


def body(view: View) -> Blocks:
    rates = official(view)
    if view.stages:
        table = _by_stage(view)
        yield Paragraph([Ref(table), " gives each stage's rate among those who entered it, and the rate up to there."])
        yield table
    table = _whole_sample(view, rates[rates["by"] == ""])
    all_agree = len(table.rows) == 1 and not rates.loc[rates["by"] == "", "hidden"].any()
    if view.stages and all_agree:
        yield Paragraph("All six definitions of AAPOR (2023) give the same rate over all stages.")
    else:
        subject = "rate over all stages" if view.stages else "unit response rate"
        which = "All six agree here." if all_agree else "The rest of this report uses RR4."
        yield from (Paragraph([Ref(table), f" gives the {subject} by the definitions of AAPOR (2023). {which}"]), table)
    rates = _by_subgroup(view)
    if (rates["by"] != "").any():
        yield Paragraph([view.ref("Rates by subgroup"), f" gives the rate by subgroup.{_extremes(view)}"])
        if not _is_long(view):
            yield _subgroups(view, rates)


def appendix(view: View) -> Blocks:
    if _is_long(view):
        yield Heading("Response rates by subgroup", 2)
        yield Paragraph([view.ref("Rates by subgroup"), f" gives the rate in every subgroup.{_extremes(view)}"])
        yield _subgroups(view, _by_subgroup(view))


def _by_subgroup(view: View) -> pd.DataFrame:
    rates, undefined = official(view), [] if view.stage else view.arguments["response_rates"].get("only_by_stage", [])
    return rates[(rates["rate"] == "RR4") & ~rates["by"].isin(undefined)]


def _is_long(view: View) -> bool:
    return (_by_subgroup(view)["weighting"] == "weighted").sum() > LONG


def _lowest_first(view: View) -> list[Any]:
    rates = shown(_by_subgroup(view)).dropna(subset="estimate")
    return each(rates[(rates["weighting"] == "weighted") & (rates["by"] != "")].sort_values("estimate", kind="stable"))


def _named(view: View, row: Any) -> str:
    return f"{text.percent(row.estimate)} ({view.labels.category(row.by, row.domain)})"


def _extremes(view: View) -> str:
    rows = _lowest_first(view)
    if len(rows) < 2 or rows[0].estimate == rows[-1].estimate:
        return ""
    return f" The weighted rates shown run from {_named(view, rows[0])} to {_named(view, rows[-1])}."


def advice(view: View) -> Iterator[Advice]:
    """For the subgroups that lie well under the whole sample, by more than their sampling error."""
    whole = headline(view).loc["weighted", "estimate"]
    if low := [row for row in _lowest_first(view) if row.estimate < whole - _FAR_BELOW and row.ci_upper < whole]:
        yield (
            "In the next round, put more effort where response is lowest.",
            f"Against {text.percent(whole)} overall, it was {series(_named(view, row) for row in low[:3])}.",
        )


def _kinds(rates: pd.DataFrame) -> dict[str, str]:
    """The weightings to print, with their headers. Where the weights change no rate, one column does for both."""
    kinds = {kind: kind.capitalize() for kind in _WEIGHTINGS if kind in set(rates["weighting"])}
    plain, weighted = (rates.loc[rates["weighting"] == kind, "estimate"].to_numpy() for kind in _WEIGHTINGS[:2])
    is_comparable = plain.shape == weighted.shape and not np.isnan(weighted).all()
    if is_comparable and np.allclose(plain, weighted, rtol=0, atol=1e-12, equal_nan=True):
        del kinds["unweighted"]
        kinds["weighted"] = "Rate, weighted or not"
    return kinds


def _rate_headers(kinds: dict[str, str]) -> list[str]:
    """Only the weighted rate has its standard error beside it."""
    return [header for kind, title in kinds.items() for header in ([title, "SE"] if kind == "weighted" else [title])]


def _is_held_to_threshold(view: View) -> bool:
    """OMB's threshold is for the overall rate, and NCES's for each stage."""
    return not view.stage or standard(view) == "nces"


def _by_stage(view: View) -> Table:
    """Each threshold is held against the rate that it is meant for, and no other."""
    rates = pd.concat(headline(own).reset_index() for own in (*view.stages.values(), view))
    kinds, name = _kinds(rates), standard(view)
    others = {(row.stage, row.weighting): row.estimate for row in each(rates)}

    def cells(row: Any) -> list[Cell]:
        is_held = bool(row.stage) == (name == "nces")
        below = row.estimate < UNIT_THRESHOLD[name] - 1e-12 if row.stage else row.below_threshold
        own = [share(others[row.stage, kind]) for kind in kinds]
        own.insert(list(kinds).index("weighted") + 1, points(row.se))
        return [*own, share(row.overall), points(row.overall_se), yes_or_no(below) if is_held else BLANK]

    headers = _rate_headers(kinds)
    headers += ["Weighted, cumulative", "SE", f"Below {UNIT_THRESHOLD[name]:.0%}"]
    applies = "each stage" if name == "nces" else "the rate over all stages, and not to a single stage"
    notes = [f"The threshold is held against {applies}. Standard errors are in percentage points."]
    rows = view.rows(rates[rates["weighting"] == "weighted"], cells, lambda row: (row.stage or "All stages", ""))
    return view.table("Response rate (RR4) at each stage", "Rates by stage", ("Stage", ""), headers, rows, notes)


def _whole_sample(view: View, rates: pd.DataFrame) -> Table:
    """Definitions that give the same rate share a row."""
    kinds = _kinds(rates)
    rows = {(row.weighting, row.rate): row for row in each(rates)}
    alike: dict[tuple[float, ...], list[str]] = {}
    for rate in RATES:
        values = np.nan_to_num([rows[kind, rate].estimate for kind in kinds], nan=-1).round(12)
        alike.setdefault(tuple(values), []).append(rate)
    names = {own[0]: "RR1 to RR6" if len(own) == len(RATES) else ", ".join(own) for own in alike.values()}

    def cells(row: Any) -> list[Cell]:
        each = [rows[kind, row.rate] for kind in kinds]
        own = [cell for one in each for cell in (share(one.estimate), points(one.se))]
        return [*own, share(row.overall)] if view.stage or has_earlier_stages(view) else own

    headers = [title for header in kinds.values() for title in (header, "SE")]
    if view.stage or has_earlier_stages(view):
        headers.append("Weighted, up to this stage" if view.stage else "Weighted, all stages")
    notes = [
        "RR1, RR3 and RR5 count complete interviews, and the others partial ones too. Cases of unknown "
        "eligibility count as eligible in RR1 and RR2, as a share e in RR3 and RR4, and not at all in RR5 and RR6. "
        "Rates that are equal share a row. Standard errors are in percentage points."
        if len(names) > 1
        else "Standard errors are in percentage points."
    ]
    if view.counts.get("unknown") and "ineligible" in view.counts and not view.stages:
        given = view.arguments["response_rates"].get("e") is not None
        source = "as given" if given else "the eligible share of the cases whose eligibility is known"
        notes.append(f"e is {source}: {text.percent(rows['weighted', 'RR4'].e)} in the weighted rates.")
    first = rates[(rates["weighting"] == "weighted") & rates["rate"].isin(names)]
    printed = view.rows(first, cells, lambda row: (names[row.rate], ""))
    return view.table("Unit response rates", "Response rates", ("Definition", ""), headers, printed, notes)


def _subgroups(view: View, rates: pd.DataFrame) -> Table:
    kinds = _kinds(rates)
    others = {(row.weighting, row.by, row.domain): row.estimate for row in each(rates)}
    threshold = UNIT_THRESHOLD[standard(view)]

    def stub(row: Any) -> Stub:
        return (
            (view.labels.name(row.by), view.level(row.by, row.domain, row.folded)) if row.by else ("Whole sample", "")
        )

    def cells(row: Any) -> list[Cell]:
        own = [count(row.n_respondents), count(row.n_nonrespondents + row.n_unknown)]
        for kind in kinds:
            own.append(share(others.get((kind, row.by, row.domain), np.nan)))
            if kind == "weighted":
                own.append(points(row.se))
        if view.stage or has_earlier_stages(view):
            own.append(share(row.overall))
        if _is_held_to_threshold(view):
            own.append(BLANK if row.folded else yes_or_no(row.below_threshold))
        return own

    headers = ["Respondents", "Nonrespondents", *_rate_headers(kinds)]
    if view.stage or has_earlier_stages(view):
        headers.append("Up to this stage" if view.stage else "All stages")
    notes = ["Standard errors are in percentage points."]
    if view.stage:
        notes.append("The rate up to this stage is blank where an earlier stage's is unknown or suppressed.")
    elif has_earlier_stages(view) and shown(rates)["overall"].isna().any():
        notes.append("The rate over all stages is blank where the earlier stages' rates were not given for a subgroup.")
    if view.stages:
        notes.append(
            "Respondents are those of the last stage. Nonrespondents are those of all stages added up, whatever their "
            "units. Each rate is the product of the stages' rates, and need not follow from these counts."
        )
    if SUBSTITUTED in view.sets and (view.stages or view.stage):
        notes.append("A stage's counts include the cases that came to it through an earlier stage's substitutes.")
    if view.counts.get("unknown") != 0:
        notes.append("Nonrespondents include any cases of unknown eligibility.")
    rows = view.rows(rates[rates["weighting"] == "weighted"], cells, stub)
    if _is_held_to_threshold(view):
        at_any = " at a stage" if view.stages and standard(view) == "nces" else ""
        headers.append(f"Below {threshold:.0%}{at_any}")
    stubs = ("Variable", "Subgroup")
    return view.table("Response rate (RR4) by subgroup", "Rates by subgroup", stubs, headers, rows, notes)


SECTION = Section(
    "response_rates",
    "Response rates",
    compute,
    tables={
        "response_rates": RestsOn(
            "rates",
            rule=_gives_a_stage,
            revise=_without_earlier_stages,
            keys=("weighting", "rate", "substitutes"),
            public=("below_threshold",),
            means={"estimate": "denominator"},
        )
    },
    settings=(Settings, Settings()),
    body=body,
    appendix=appendix,
    advice=advice,
    essential=True,
    by_stage=True,
)
