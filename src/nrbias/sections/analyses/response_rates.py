"""Unit response rates, for the whole sample, by stage and by subgroup."""

from itertools import takewhile
from typing import Any, Literal

import numpy as np
import pandas as pd

from nrbias import settings, text
from nrbias.arrays import Bools
from nrbias.bias.study import SUBSTITUTED
from nrbias.diagnostics.response.rates import RATES, UNIT_THRESHOLD, response_rates
from nrbias.report import cells
from nrbias.report.document import BLANK, supplementary
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.small_cells import among
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run

_MOST_SUBGROUPS = 8
_KEYS = ("stage", "by", "domain", "rate")


class ResponseRatesOptions(settings.Section):
    by: settings.Names | None = None
    e: float | None = None
    earlier_stages: dict[str, Any] | None = None
    standard: Literal["omb", "nces"] = "omb"
    variance: str | None = None


def _withheld_at(frame: pd.DataFrame, stage: SuppressedTables) -> Bools:
    return among([frame["by"], frame["domain"]], stage.withheld("response_rates")[["by", "domain"]])


def _reveals_a_stage(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the subgroups whose rate is withheld at just one stage: the overall rate, a product, would reveal it."""
    return (sum(_withheld_at(frame, stage) for stage in tables.stages.values()) == 1) & (frame["by"] != "").to_numpy()


def _without_earlier_stages(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Blank a cumulative rate if an earlier stage's rate is withheld, since division would reveal that."""
    frame = frame.copy()
    for stage in takewhile(lambda other: other is not tables, tables.whole.stages.values() if tables.stage else ()):
        frame.loc[_withheld_at(frame, stage), ["overall", "overall_se"]] = np.nan
    return frame


class ResponseRates(ReportSection):
    heading = "Response rates"
    tables = {
        "response_rates": RestsOn(
            "rates",
            rule=_reveals_a_stage,
            revise=_without_earlier_stages,
            keys=("weighting", "rate", "substitutes"),
            public=("below_threshold",),
            means={"estimate": "denominator"},
        )
    }
    settings = (ResponseRatesOptions, ResponseRatesOptions())
    essential = True
    by_stage = True

    def compute(self, run: Run) -> None:
        """Compute the rates of all stages in the overall run. A stage's run takes its rows from there."""
        if run.whole:
            rates = run.whole.tables[self.name]
            run.tables[self.name] = rates[rates["stage"] == run.stage]
            run.arguments[self.name] = run.whole.arguments[self.name]
            return
        studies = [run.study, *run.study.stages.values()]
        tested = dict.fromkeys(name for study in studies for name in study.settings.auxiliary)
        subgroups = list(filter(run.has_few_levels, tested))[:_MOST_SUBGROUPS]
        run.compute(self.name, response_rates, by=list(dict.fromkeys(run.test.by + subgroups)))
        if run.study.stages:
            rates = run.tables[self.name]
            defined = rates.loc[(rates["stage"] == "") & rates["estimate"].notna(), "by"]
            run.arguments[self.name]["only_by_stage"] = sorted(set(rates["by"]) - set(defined))

    def body(self, view: View) -> Blocks:
        if view.stages:
            words = "gives each stage's rate among those who entered it, and the rate up to there."
            yield from view.present(_by_stage(view), words)
        table, subject = _whole_sample(view), "rate over all stages" if view.stages else "unit response rate"
        words = f"gives the {subject} by the definitions of AAPOR (2023). The rest of this report uses RR4."
        blocks = view.present(table, words)
        yield from supplementary(blocks) if view.stages and len(table.frame) == 1 else blocks
        if len((table := _by_subgroup(view)).frame) > 1:
            yield from view.present(table, "gives the rate by subgroup.", most=10)


def official(view: View) -> pd.DataFrame:
    """Return the official response rates, which do not count substitutes."""
    rates = view.get("response_rates")
    return rates[~rates["substitutes"].astype(bool)]


def headline(view: View) -> pd.DataFrame:
    """The whole sample's RR4 under each weighting."""
    rates = official(view)
    return rates[(rates["by"].to_numpy() == "") & (rates["rate"].to_numpy() == "RR4")].set_index("weighting")


def standard(view: View) -> str:
    return view.arguments["response_rates"].get("standard", "omb")


def has_earlier_stages(view: View) -> bool:
    return bool(view.arguments["response_rates"].get("earlier_stages"))


def _rates_layout(rates: pd.DataFrame, caption: str, sheet: str, labels: RowLabels) -> Layout:
    """Start a table with a line for each weighted rate. `_add_rates` adds the columns."""
    return Layout(rates[rates["weighting"] == "weighted"], caption, sheet, labels, keys=_KEYS)


def _add_rates(table: Layout, rates: pd.DataFrame, every_se: bool = False) -> None:
    """Add a column for each weighting, or one for both if the weights change no rate."""
    kinds = {kind: rates[rates["weighting"] == kind] for kind in ("unweighted", "weighted", "size-weighted")}
    plain, weighted = (kinds[kind]["estimate"].to_numpy() for kind in ("unweighted", "weighted"))
    is_comparable = plain.shape == weighted.shape and not np.isnan(weighted).all()
    headers = {kind: kind.capitalize() for kind, rows in kinds.items() if len(rows)}
    if is_comparable and np.allclose(plain, weighted, rtol=0, atol=1e-12, equal_nan=True):
        del headers["unweighted"]
        headers["weighted"] = "Rate, weighted or not"
    for kind, header in headers.items():
        table.add({header: "estimate"}, cells.percent, rows=kinds[kind], unmatched=BLANK)
        table.add({"SE": "se"}, cells.points, rows=kinds[kind], when=every_se or kind == "weighted")


def _by_stage(view: View) -> Layout:
    """Lay out each stage's RR4. OMB's threshold applies to the overall rate, and NCES's to each stage's."""
    rates = pd.concat((headline(stage).reset_index() for stage in (*view.stages.values(), view)), ignore_index=True)
    threshold, is_by_stage = UNIT_THRESHOLD[standard(view)], standard(view) == "nces"

    def is_below(row: Any) -> bool | str:
        if bool(row.stage) != is_by_stage:
            return ""
        return row.estimate < threshold - 1e-12 if row.stage else row.below_threshold

    labels = RowLabels.plain("Stage", lambda row: row.stage or "All stages")
    table = _rates_layout(rates, "Response rate (RR4) at each stage", "Rates by stage", labels)
    _add_rates(table, rates)
    table.add_rate("Weighted, cumulative", "overall", "overall_se")
    table.add({f"Below {threshold:.0%}": is_below}, cells.yes_or_no)
    table.note(f"The threshold is held against {'each stage' if is_by_stage else 'the rate over all stages'}.")
    return table


def _whole_sample(view: View) -> Layout:
    """Lay out the whole sample's RR1 to RR6. Definitions that give the same rate share a row."""
    rates = official(view)
    rates = rates[rates["by"] == ""]
    alike: dict[tuple[float, ...], list[str]] = {}
    for rate in RATES:
        alike.setdefault(tuple(rates.loc[rates["rate"] == rate, "estimate"].fillna(-1).round(12)), []).append(rate)
    names = {same[0]: "RR1 to RR6" if len(same) == len(RATES) else ", ".join(same) for same in alike.values()}
    labels = RowLabels.plain("Definition", lambda row: names[row.rate])
    table = _rates_layout(rates[rates["rate"].isin(names)], "Unit response rates", "Response rates", labels)
    _add_rates(table, rates, every_se=True)
    if view.stage or has_earlier_stages(view):
        table.add({"Weighted, up to this stage" if view.stage else "Weighted, all stages": "overall"}, cells.percent)
    if len(names) > 1:
        table.note(
            "RR1, RR3 and RR5 count complete interviews, and the others partial ones too. Cases of unknown "
            "eligibility count as eligible in RR1 and RR2, as a share e in RR3 and RR4, and not at all in RR5 and RR6."
        )
    if view.counts.get("unknown") and "ineligible" in view.counts and not view.stages:
        is_given = view.arguments["response_rates"].get("e") is not None
        source = "as given" if is_given else "the eligible share of the cases whose eligibility is known"
        table.note(f"e is {source}: {text.percent(headline(view).loc['weighted', 'e'])} in the weighted rates.")
    return table


def _by_subgroup(view: View) -> Layout:
    def subgroup(row: Any) -> tuple[str, str]:
        if not row.by:
            return "Whole sample", ""
        return view.labels.name(row.by), view.level(row.by, row.domain, row.folded)

    rates = official(view)
    undefined = [] if view.stage else view.arguments["response_rates"].get("only_by_stage", [])
    rates = rates[(rates["rate"] == "RR4") & ~rates["by"].isin(undefined)]
    labels = RowLabels(("Variable", "Subgroup"), subgroup)
    table = _rates_layout(rates, "Response rate (RR4) by subgroup", "Rates by subgroup", labels)
    table.add_usual("n_respondents")
    table.add({"Nonrespondents": lambda row: row.n_nonrespondents + row.n_unknown}, cells.count)
    _add_rates(table, rates)
    if view.stage or has_earlier_stages(view):
        table.add({"Up to this stage" if view.stage else "All stages": "overall"}, cells.percent)
        if shown(table.frame)["overall"].isna().any():
            table.note("A cumulative rate is blank where an earlier stage's is not known or is suppressed.")
    if (is_by_stage := standard(view) == "nces") or not view.stage:
        below = f"Below {UNIT_THRESHOLD[standard(view)]:.0%}{' at a stage' if view.stages and is_by_stage else ''}"
        table.add({below: lambda row: "" if row.folded else row.below_threshold}, cells.yes_or_no)
    if view.stages:
        table.note(
            "Respondents are those of the last stage. Nonrespondents are those of all stages added up, whatever their "
            "units. Each rate is the product of the stages' rates, and need not follow from these counts."
        )
    if SUBSTITUTED in view.sets and (view.stages or view.stage):
        table.note("A stage's counts include the cases that came to it through an earlier stage's substitutes.")
    if view.counts.get("unknown") != 0:
        table.note("Nonrespondents include any cases of unknown eligibility.")
    distance = (rates["estimate"] - headline(view).loc["weighted", "estimate"]).abs()
    table.prefer("furthest from the whole sample's rate", rates["by"] == "", distance)
    return table
