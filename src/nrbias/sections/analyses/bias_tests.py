"""The bias tests: their verdicts, the estimates before and after weighting, and every test in full."""

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import UNADJUSTED
from nrbias.errors import listing
from nrbias.report import cells
from nrbias.report.suppression.rests_on import ROW_KEYS
from nrbias.report.tables import MOST_ROWS, Layout
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests, nces
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.text import series
from nrbias.weighting.steps.kmr import KMR

_MOST_IN_ALL, _FEWEST_EACH = 2000, 45  # limits on the rows of the appendix's tables of tests: in all, and in each
_TABLE_KEYS = ["weight_set", "statistic", "variance"]


class BiasTests(ReportSection):
    heading = "Bias before and after weighting"
    tables = {"bias_tests": full_tests.RESTS_ON}
    essential = True
    by_stage = True

    def compute(self, run: Run) -> None:
        run.keep(self.name, run.result.table)
        data = run.sample.data
        numbers = [name for name in run.test.variables + run.test.outcomes if not data.is_categorical(name)]
        indicators = [name for name in numbers if _is_indicator(data.numbers(name))]
        has_kmr = any(isinstance(step, KMR) for chain in run.study.chains.values() for step in chain.steps)
        run.arguments[self.name] = {"indicators": indicators, "has_kmr": has_kmr}

    def body(self, view: View) -> Blocks:
        words = "counts the verdicts. Bias is the weighted respondents' estimate less the full sample's."
        yield from view.present(_verdicts(view), words)
        if view.settings.table_style == "nces":
            table, words = nces.before_and_after(view, view.featured), "gives the bias before and after weighting."
            yield from view.present(table, words, most=20, among=table.frame["by"] == "")
            yield from view.present(nces.summary(view), "summarizes the bias under each weight set.")
        else:
            table = _side_by_side(view, view.primary, "Estimates")
            words = "sets the respondents' estimates under each weight set beside the full sample's."
            yield from view.present(table, words, most=10, among=table.frame["by"] == "")
        tests, words = view.tests_of(view.featured), f"tests the bias that is left {view.under(view.featured)}."
        yield from view.present(_in_full(view, tests), words, most=8, among=tests["verdict"] != Verdict.FIXED)

        # Quantiles and Gini indices in the whole sample, where the tables above are of another statistic.
        tests, others = view.get(self.name), set(names_with("is_of_numbers")) - {view.statistic}
        for _, rows in tests[(tests["by"] == "") & tests["statistic"].isin(others)].groupby("statistic", sort=False):
            plural = _plurals(rows)
            words = f"compares the {plural} under each weight set with the full sample's."
            yield from view.present(_side_by_side(view, rows, plural[0].upper() + plural[1:]), words, most=6)

    def appendix(self, view: View) -> Blocks:
        if view.settings.table_style == "nces":
            others = [name for name in view.sets if name not in (UNADJUSTED, view.featured)]
            yield from (view.tabulate(nces.before_and_after(view, name)) for name in others)
        groups = view.get(self.name).groupby(_TABLE_KEYS, sort=False)
        in_body = set(map(tuple, view.tests_of(view.featured)[_TABLE_KEYS].to_numpy()))
        most = min(MOST_ROWS, max(_FEWEST_EACH, _MOST_IN_ALL // len(groups)))
        yield from (view.tabulate(_in_full(view, tests, most)) for key, tests in groups if key not in in_body)


def _is_indicator(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _verdicts(view: View) -> Layout:
    """Count each set's verdicts. The last column counts the bias found by tests that the body does not show."""
    primary = primary_rows(view.public("bias_tests"), view.test["statistic"])
    all_tests = pd.concat(
        stage.public(name)
        for stage in (view, *view.stages.values())
        for name in filter(stage.has, ("bias_tests", "distribution_tests"))
    )
    counts, in_all = (full_tests.verdict_counts(tests, "weight_set", view.sets) for tests in (primary, all_tests))
    counts["elsewhere"] = in_all[Verdict.BIAS_REMAINS] - counts[Verdict.BIAS_REMAINS]
    table = view.table(counts, "Number of tests with each verdict", "Verdicts", view.by_set())
    table.add({verdict.capitalize(): verdict for verdict in Verdict}, cells.count)
    table.note(f"Tests of {_plurals(primary)}{', in the whole sample and by domain' if view.test['by'] else ''}.")
    if len(all_tests) > len(primary):
        table.add({"Bias remains in other tests": "elsewhere"}, cells.count)
        table.note("Other tests are those of whole distributions and of any other statistic, variance method or stage.")
    if counts[Verdict.FIXED].any():
        table.note("“Fixed by weighting” means that the weights force the two to agree, which is no test.")
    return table


def _side_by_side(view: View, tests: pd.DataFrame, subject: str) -> Layout:
    lines = tests[tests["weight_set"] == UNADJUSTED].drop_duplicates(list(ROW_KEYS))
    table = view.table(lines, f"{subject} before and after weighting", "Before and after")
    table.precision = lambda row: row.se_sample or row.se
    table.add_usual("estimate_sample")
    for name in view.sets:
        header, rows = view.labels.weight_set(name), tests[tests["weight_set"] == name]
        table.add({header: "estimate_adjusted"}, cells.estimate, rows=rows, star=full_tests.if_biased)
    table.note("The full sample is base-weighted.")
    if others := [view.labels.weight_set(name) for name in view.sets if full_tests.has_own_sample(view, name)]:
        table.note(f"Tested against a full sample that is itself adjusted: {listing(others)}.")
    size = tests["standardized_bias"].abs().groupby([tests[key] for key in ROW_KEYS], sort=False).transform("max")
    table.prefer("with the largest biases under any weight set", lines["by"] == "", full_tests.is_named(lines), size)
    return table


def _in_full(view: View, tests: pd.DataFrame, most: int = MOST_ROWS) -> Layout:
    name, statistic, variance = tests[_TABLE_KEYS].iloc[0]
    caption = f"{view.labels.weight_set(name)}: bias in {_plurals(tests)}, {variance} variance"
    return full_tests.in_full(view, tests, caption, f"{name} {statistic} {variance}", most=most)


def _plurals(tests: pd.DataFrame) -> str:
    return series(statistic_named(name).plural for name in tests["statistic"].unique())
