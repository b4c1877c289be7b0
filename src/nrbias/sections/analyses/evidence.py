"""The key outcomes: their estimates, the bias traced to the auxiliary variables, and the range of what may be left."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.differences import Digits
from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.outcomes.evidence import ASSUMED, BENCHMARK, BOTH, FOLLOW_UP, outcome_evidence
from nrbias.errors import prefixed
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.document import BLANK, SUPPRESSED, Cell, Paragraph, Ref, amount
from nrbias.report.suppression.rests_on import ROW_KEYS, RestsOn
from nrbias.report.suppression.small_cells import among
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.settings import section_of

_KEYS = ["variable", "level"]
_SENSITIVITY = {"bias_range": "Range of bias", "pattern_mixture": "Pattern mixture"}  # tables, and their sheets
# For each table, the sources of the bias ranges that are computed from it. Only older results use the last two.
_RESTING_ON = {
    "follow_up_bias": (FOLLOW_UP, BOTH),
    "benchmarks": (BENCHMARK, BOTH),
    "traced_bias": (ASSUMED,),
    "bias_range": (ASSUMED,),
    "pattern_mixture": ("pattern mixture",),
}
EvidenceOptions: Any = section_of(outcome_evidence, only=["assumed_difference"])


class Estimates(ReportSection):
    heading = "The key outcomes"
    tables = {"estimates": RestsOn("respondents", sums=("estimate",), means={"estimate": "weight_adjusted"})}

    def compute(self, run: Run) -> None:
        if run.test.key_outcomes:
            run.attempt(self.name, run.result.estimates)

    def body(self, view: View) -> Blocks:
        words = "under each weight set. A change shows what the weights did, and not what bias is left."
        for plural, table in self._by_statistic(view, by_domain=False):
            yield from view.present(table, f"gives the outcomes' {plural} {words}", most=9)
            words = "in the same way."

    def appendix(self, view: View) -> Blocks:
        return (view.tabulate(table) for _, table in self._by_statistic(view, by_domain=True))

    def _by_statistic(self, view: View, by_domain: bool) -> Iterator[tuple[str, Layout]]:
        """Yield each statistic's name in the plural, with its table of estimates."""
        estimates = view.get(self.name)
        statistics = dict.fromkeys([view.statistic, *names_with("is_named"), *names_with("is_of_numbers")])
        for statistic in (name for name in statistics if name in set(estimates["statistic"])):
            rows = estimates[(estimates["statistic"] == statistic) & ((estimates["by"] != "") == by_domain)]
            plural = statistic_named(statistic).plural
            caption = f"Outcome {plural} under each weight set{', by domain' if by_domain else ''}"
            table = view.table(rows, caption, "Outcomes", view.by_estimate("Outcome"))
            table.add_usual("estimate", "se")
            if view.has("comparisons"):
                table.keys, changes = ["weight_set", "statistic", *ROW_KEYS], view.get("comparisons")
                changes = changes[changes["baseline"] == UNADJUSTED]
                table.add({"Change from base weights": "difference"}, cells.difference, rows=changes, unmatched=BLANK)
                table.add_usual("se", "p_value", rows=changes, unmatched=BLANK)
            lines = rows.groupby(list(ROW_KEYS), sort=False)
            spread = lines["estimate"].transform("max") - lines["estimate"].transform("min")
            table.prefer("on which the weight sets differ most", spread / lines["se"].transform("max"))
            yield plural, table


def _behind_traced_bias(frame: pd.DataFrame, _: Record) -> list[pd.DataFrame]:
    """Return a traced bias's two groups: the final respondents, who fit the model, and the row's stage."""
    at_stage = frame["stage"] != ""
    cases = frame.assign(**{key: frame[key].mask(at_stage, "") for key in _KEYS})
    return [frame.assign(stage=""), cases]


def _with_withheld_number(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the domains that withhold an auxiliary variable's bias, which their traced bias could reveal."""
    keys, is_exposed = ["by", "domain"], np.zeros(len(frame), dtype=bool)
    for stage, of_stage in {"": tables, **tables.stages}.items():
        if of_stage.has("bias_tests"):
            withheld = of_stage.withheld("bias_tests")
            withheld = withheld.query("by != '' and level == '' and statistic in ('mean', 'total')")
            is_exposed |= (frame["stage"] == stage).to_numpy() & among([frame[key] for key in keys], withheld[keys])
    return is_exposed


def _without_withheld_sources(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Blank an outcome's figures wherever the table that they come from withholds a row of that outcome."""
    frame = frame.copy()
    for table in filter(tables.has, _RESTING_ON):
        withheld = among([frame[key] for key in _KEYS], full_tests.withheld_from_whole(tables, table)[_KEYS])
        frame.loc[withheld & frame["source"].isin(_RESTING_ON[table]), ["bias_lower", "bias_upper"]] = np.nan
        if table == "traced_bias":
            frame.loc[withheld, ["traced_bias", "tipping_point_sd"]] = np.nan
    return frame


class Evidence(ReportSection):
    heading = Estimates.heading
    tables = {
        "evidence": RestsOn(
            "respondents", keys=("baseline",), public=("traced_verdict",), revise=_without_withheld_sources
        ),
        "traced_bias": RestsOn(groups=_behind_traced_bias, rule=_with_withheld_number, every_stage=True),
    }
    settings = (EvidenceOptions, EvidenceOptions())

    def compute(self, run: Run) -> None:
        if "estimates" not in run.tables:
            return
        run.keep("traced_bias", run.result.traced_bias())
        sources = {name: run.tables.get(name) for name in ("bias_range", "pattern_mixture", "benchmarks")}
        sources["follow_up"] = run.tables.get("follow_up_bias")
        with prefixed("[evidence] "):
            ranges = outcome_evidence(run.result, **sources, **run.options.evidence.arguments())
        ranges.insert(ranges.columns.get_loc("note") + 1, "baseline", UNADJUSTED)
        run.keep("evidence", ranges)

    def body(self, view: View) -> Blocks:
        if view.has("traced_bias"):
            words = (
                "tests the bias that can be traced to the auxiliary variables: each outcome is predicted from them, "
                "and the prediction is compared between the weighted respondents and the full sample."
            )
            yield from view.present(_traced(view, view.featured), words, most=8)
        words = "gives a plausible range for the bias that remains, and the point at which that bias would matter."
        yield from view.present(_ranges(view), words, most=10)
        if others := [view.ref(sheet) for table, sheet in _SENSITIVITY.items() if view.has(table)]:
            references: Sequence[str | Ref] = [others[0], " and ", others[1]] if others[1:] else others
            yield Paragraph(["The bias under other assumptions about the nonrespondents is in ", *references, "."])

    def appendix(self, view: View) -> Blocks:
        if view.has("traced_bias"):
            yield from (view.tabulate(_traced(view, name)) for name in view.sets if name != view.featured)

    def method(self, view: View) -> str:
        sources, is_traced = set(view.get("evidence")["source"]), view.has("traced_bias")
        sentences = []
        if is_traced:
            sentences.append(
                "Each outcome was predicted by a base-weighted linear regression on the auxiliary variables."
            )
        if sources & {FOLLOW_UP, BENCHMARK, BOTH}:
            sentences.append(
                "A range of bias from a benchmark is the difference's confidence interval, and one from a follow-up is "
                "widened by what the follow-up's own nonresponse and the respondents' blanks leave open."
            )
        if is_traced and ASSUMED in sources:
            sentences.append(
                "An assumed range is the traced bias, plus or minus what chance and the assumed difference could add. "
                "By default that difference is the largest that any auxiliary variable shows, kept between 0.25 and "
                "0.5. If the weights move an estimate further than those variables explain, the range is stretched on "
                "that side, as it is by the sampling error that known totals remove."
            )
        otherwise = "Each outcome's range of bias is from the sensitivity analysis named as its source."
        return " ".join(sentences) or otherwise


def _traced(view: View, weight_set: str) -> Layout:
    frame, by_variable = view.get("traced_bias"), view.by_variable("Outcome")
    frame = frame[frame["weight_set"] == weight_set].sort_values("stage", key=lambda stage: stage != "", kind="stable")

    def with_stage(row: Any) -> tuple[str, str]:
        outcome, level = by_variable.of(row)
        return f"{outcome}, stage “{row.stage}”" if row.stage else outcome, level

    caption = f"Bias traced to the auxiliary variables, {view.under(weight_set)}"
    table = view.table(frame, caption, f"{weight_set} traced bias", replace(by_variable, of=with_stage))
    table.precision = lambda row: np.fmax(row.se, row.tolerance / 10)
    table.add({"Traced bias": "bias"}, cells.difference)
    table.add_usual("se", "p_adjusted")
    table.add({"Tolerance": "tolerance"}, cells.margin)
    table.add_usual("verdict")
    table.note(f"The verdict is on the traced part of the bias alone. {full_tests.adjustment(view)}")
    full_tests.prefer_biased(table, frame["bias"] / frame["sd"])
    return table


def range_digits(row: Any) -> Digits:
    """Return the digits for a bias range: two of its width, since an assumption does not support more."""
    digits = Digits.of(row, row.se, width := row.bias_upper - row.bias_lower)
    return replace(digits, places=0) if digits.is_share and width >= 0.1 else digits


def _ranges(view: View) -> Layout:
    def range_end(row: Any, value: float, _: float) -> Cell:
        digits = range_digits(row)
        cell = amount(value * (100 if digits.is_share else 1), max(digits.places, 0), sign=True)
        return replace(cell, text=digits.number(value, sign=True), note=cells.POINTS if digits.is_share else cell.note)

    def without_range(row: Any) -> Cell:
        """An empty range was suppressed if it has a source, and is otherwise undefined."""
        return SUPPRESSED if view.min_cell and row.source else BLANK

    def tipping_point(value: float) -> Cell:
        return replace(amount(value, 2), text="<0.01") if 0 < value < 0.005 else amount(value, 2)

    def without_tipping_point(row: Any) -> Cell:
        """An empty tipping point was suppressed only if the traced bias was too."""
        return SUPPRESSED if view.min_cell and view.has("traced_bias") and np.isnan(row.traced_bias) else BLANK

    rows, caption = view.featured_rows("evidence"), f"The key outcomes {view.under(view.featured)}"
    table = view.table(rows, caption, "Evidence", view.by_variable("Outcome"))
    table.add_usual("estimate", "se")
    table.add({"Moved by weighting": "change"}, cells.difference, when=view.featured != UNADJUSTED)
    table.add({"Bias from": "bias_lower", "Bias to": "bias_upper"}, range_end, empty=without_range)
    table.add({"Source": lambda row: row.source or "none"}, cells.words)
    table.add({"Tipping point": "tipping_point_sd"}, cells.of_value(tipping_point), empty=without_tipping_point)
    table.note("A positive bias means that the estimate is too high. A range is not a confidence interval.")
    if view.has("traced_bias"):
        table.note(
            "The tipping point is how far those who gave no answer must differ from similar respondents, in standard "
            "deviations, for the bias to pass the tolerance. At zero, the traced bias has passed it already."
        )
    reach = rows[["bias_lower", "bias_upper"]].abs().max(axis=1) / rows["se"]
    table.prefer("whose bias could be the most standard errors", full_tests.is_named(rows), reach)
    return table
