"""Tests of whole variables and distributions, and of the changes between steps and between weight sets."""

from functools import partial
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.distribution.bands import most_biased
from nrbias.bias.joint import ALL, is_quick
from nrbias.bias.study import UNADJUSTED
from nrbias.notes import Note
from nrbias.report import cells
from nrbias.report.document import BLANK, Cell, Paragraph, Picture, Ref, amount, share, supplementary
from nrbias.report.pictures import picture
from nrbias.report.suppression.rests_on import ROW_KEYS, RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout, RowLabels, lines_of
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests
from nrbias.sections.analyses.bias_tests import BiasTests
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.tables import rows_of

_T_TEST_ONLY = "Changes have the t test only, whose p is too small where a few cases carry the variance."
_PANELS = 2


class JointTests(ReportSection):
    heading = BiasTests.heading
    tables = {"joint_tests": RestsOn()}
    by_stage = True

    def compute(self, run: Run) -> None:
        if is_quick(run.study):
            run.attempt(self.name, run.result.joint_tests)
            return
        template = (
            "The table of joint tests was left out: with {estimates:,} estimates they have little power and take long. "
            "In Python, `joint_tests()` computes them."
        )
        run.notes.append(Note("table_left_out", template, estimates=int((run.study.tested.by == "").sum())))

    def appendix(self, view: View) -> Blocks:
        def title(row: Any) -> str:
            return "All variables" if row.variable == ALL else view.labels.name(row.variable)

        tests, labels = view.get(self.name), RowLabels.plain("Variable", title)
        table = view.table(lines_of(tests, ["variable"]), "Joint tests: p-values", "Joint tests", labels)
        source = "p_score" if "p_score" in tests else "p_value"  # stored results may lack the first
        for name in view.sets:
            rows = tests[tests["weight_set"] == name]
            table.add({view.labels.weight_set(name): source}, cells.p_value, rows=rows, unmatched=BLANK)
        table.note(
            "Adjusted Wald F tests that all of a variable's levels, or all variables, are free of bias. Blank: no "
            "test, as when fixed by weighting. They are not adjusted for one another, or for missing values."
        )
        if (tests["method"] == "satterthwaite").any():
            table.note("A Satterthwaite test stands in where degrees of freedom are few.")
        yield view.tabulate(table)


def _few_between(band: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the rows with few cases since the last tested value, whose share could be found by subtraction."""
    return tables.is_few(band[["n_step_respondents", "n_step_nonrespondents"]].to_numpy(dtype=float)).any(axis=1)


class Distributions(ReportSection):
    heading = BiasTests.heading
    tables = {
        "distribution_tests": RestsOn(rule=_few_between, public=("verdict",)),
        "distribution_bands": RestsOn(rule=_few_between),
    }
    by_stage = True

    def compute(self, run: Run) -> None:
        run.keep("distribution_tests", run.result.distribution_tests())
        run.keep("distribution_bands", run.result.distribution_bands())

    def body(self, view: View) -> Blocks:
        """Present the tests, in the body only if they find a bias that the main tests do not."""
        tests, followed = view.get("distribution_tests"), [UNADJUSTED, view.featured]
        words = "tests each number's whole distribution, since a mean can be right while both tails are wrong."
        if tests["estimate_sample"].isna().all() and not tests["hidden"].any():
            yield Paragraph("There are too few respondents or nonrespondents to test whole distributions.")
        elif _biased(tests, followed) - _biased(view.primary, followed):
            yield from view.present(_distributions(view, tests), words, 6, among=tests["weight_set"].isin(followed))
            yield _bands(view, tests)
        else:
            table = view.tabulate(_distributions(view, tests))
            yield Paragraph([Ref(table), f" {words} It finds bias in no further variable."])
            yield from supplementary([table, _bands(view, tests)])

    def method(self, view: View) -> str:
        return (
            "Each number's distribution function was tested at up to seven round values from its 5th to its 95th "
            "percentile, by the largest absolute t, with the bound of Hunter (1976) and Worsley (1982)."
        )


def _biased(tests: pd.DataFrame, weight_sets: list[str]) -> set[tuple[str, str]]:
    """Return the (weight set, variable) pairs, among `weight_sets`, with bias remaining in the whole sample."""
    biased = tests[(tests["verdict"] == Verdict.BIAS_REMAINS) & (tests.get("by", "") == "")]
    return {(row.weight_set, row.variable) for row in rows_of(biased) if row.weight_set in weight_sets}


def _distributions(view: View, tests: pd.DataFrame) -> Layout:
    def places(se: float) -> int:
        return min(3, max(1, text.decimals(100 * se)))

    def points(_: Any, value: float, se: float, sign: bool = False) -> Cell:
        return amount(100 * value, places(se), sign)

    labels = RowLabels(("Variable", "Weight set"), lambda row: (view.labels.name(row.variable), view.set_title(row)))
    table = view.table(tests, "Tests of whole distributions", "Distributions", labels)
    table.add({"At or below": "at"}, cells.of_value(lambda value: Cell(f"{value:,.12g}")))
    table.add({"Full sample": "estimate_sample"}, lambda _, value, se: share(value, places(se)))
    table.add({"Bias": "bias"}, partial(points, sign=True))
    table.add({"Band ±": lambda row: row.band_upper - row.bias, "Tolerance": "tolerance"}, points)
    table.add_usual("p_adjusted")
    full_tests.add_verdict(view, table)
    table.note(
        "The share at or below each of several values is tested, and the verdict is on them all. A row shows the most "
        "significant gap, or in a significant test the most significant that may pass the tolerance. Bias, band and "
        f"tolerance are in percentage points. {full_tests.adjustment(view)}"
    )
    chosen = "with the largest gaps, first those where bias remains"
    table.prefer(chosen, tests["verdict"] == Verdict.BIAS_REMAINS, tests["bias"].abs())
    return table


def _bands(view: View, tests: pd.DataFrame) -> Picture | None:
    if not view.has("distribution_bands") or (bands := shown(view.get("distribution_bands"))).empty:
        return None
    plotted = most_biased(tests[tests["variable"].isin(bands["variable"])], _PANELS)
    alt = (
        f"For {view.names(plotted)}, the bias in the share at or below each of several values, with a simultaneous "
        "band for each weight set."
    )
    rows = bands[bands["variable"].isin(plotted)]
    return picture("Bias along the distribution", alt, "distribution.bands", rows, view.labels, view.test["alpha"])


class Steps(ReportSection):
    heading = BiasTests.heading
    tables = {"steps": RestsOn(keys=("step", "description"))}

    def compute(self, run: Run) -> None:
        chains, baselines = run.study.chains, run.result.baselines
        if chained := [name for name, chain in chains.items() if len(chain.steps) > 1 and name not in baselines]:
            run.attempt(self.name, lambda: run.result.by_step(chained))

    def appendix(self, view: View) -> Blocks:
        lines = view.tests_of(UNADJUSTED)
        lines = lines[~lines["folded"].astype(bool)]
        for name, of_set in view.of_primary_statistics(self.name).groupby("weight_set", sort=False):
            caption, steps = f"{view.labels.weight_set(name)}: bias after each step", []
            table = full_tests.of_tests(view, lines, caption, f"{name} steps", most=60)
            for step, rows in of_set.groupby("step"):
                table.add({f"After step {step}" if step else "Base weights": "bias"}, cells.difference, rows=rows)
                if step:
                    table.add({"p of change": "change_p_value"}, cells.p_value, rows=rows)
                    steps.append(f"Step {step}: {text.printable(rows['description'].iloc[0])}.")
            table.notes = [*steps, _T_TEST_ONLY]
            words = "shows which step removed the bias, and whether a later one brought any back."
            yield from view.present(table, words)


class Comparisons(ReportSection):
    heading = BiasTests.heading
    tables = {"comparisons": RestsOn(keys=("baseline",))}

    def compute(self, run: Run) -> None:
        if len(run.study.chains) > 1 and (run.test.tested or run.test.key_outcomes):
            run.attempt(self.name, run.result.compare)

    def appendix(self, view: View) -> Blocks:
        """Compare each set with each earlier one. The table of outcomes compares them with the base weights."""
        changes, title = view.of_primary_statistics(self.name), view.labels.weight_set
        for name, of_set in changes[changes["baseline"] != UNADJUSTED].groupby("weight_set", sort=False):
            caption = f"How the estimates under “{title(name)}” differ from those under other sets"
            table = view.table(lines_of(of_set, ROW_KEYS), caption, f"{name} compared", most=60)
            for baseline, rows in of_set.groupby("baseline", sort=False):
                table.add({f"Difference from “{title(baseline)}”": "difference"}, cells.difference, rows=rows)
                table.add_usual("p_adjusted", rows=rows)
            table.note(f"{ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p within each pair. Blank: no test.")
            table.note(_T_TEST_ONLY)
            chosen = "with the most significant differences, first in the whole sample"
            table.prefer(chosen, of_set["by"] == "", of_set["t"].abs())
            yield view.tabulate(table)
