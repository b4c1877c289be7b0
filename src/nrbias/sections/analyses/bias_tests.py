"""The bias tests: their verdicts, the estimates before and after weighting, and every test in full."""

from dataclasses import replace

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
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests, nces
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.text import series

HEADING = "Bias before and after weighting"
_MOST_IN_ALL, _FEWEST_EACH = 2000, 45  # rows of the tables of every test


def compute(run: Run) -> None:
    run.keep("bias_tests", run.result.table)
    data = run.sample.data
    numbers = [name for name in run.test.variables + run.test.outcomes if not data.is_categorical(name)]
    if indicators := [name for name in numbers if _is_indicator(data.numbers(name))]:
        run.arguments["bias_tests"] = {"indicators": indicators}


def _is_indicator(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def body(view: View) -> Blocks:
    words = "counts the verdicts. Bias is the weighted respondents' estimate less the full sample's."
    yield from view.present(_verdicts(view), words)
    if view.settings.table_style == "nces":
        layout, words = nces.before_and_after(view, view.featured), "gives the bias before and after weighting."
        yield from view.present(layout, words, most=20, among=layout.frame["by"] == "")
        yield from view.present(nces.summary(view), "summarizes the bias under each weight set.")
    else:
        layout = _side_by_side(view, view.primary, "Estimates before and after weighting")
        words = "sets the respondents' estimates under each weight set beside the full sample's."
        yield from view.present(layout, words, most=10, among=layout.frame["by"] == "")
    layout = _in_full(view, view.primary[view.primary["weight_set"] == view.featured])
    words = f"tests the bias that is left {view.under(view.featured)}."
    yield from view.present(layout, words, most=8, among=layout.frame["verdict"] != Verdict.FIXED)
    yield from _other_statistics(view)


def _other_statistics(view: View) -> Blocks:
    """Quantiles and Gini indices in the whole sample, where the body's other tables are of another statistic."""
    tests = view.get("bias_tests")
    others = [name for name in names_with("is_of_numbers") if name != view.statistic]
    for statistic, of_statistic in tests[(tests["by"] == "") & tests["statistic"].isin(others)].groupby(
        "statistic", sort=False
    ):
        plural = statistic_named(str(statistic)).plural
        layout = _side_by_side(view, of_statistic, f"{plural[0].upper()}{plural[1:]} before and after weighting")
        yield from view.present(layout, f"compares the {plural} under each weight set with the full sample's.", most=6)


def appendix(view: View) -> Blocks:
    if view.settings.table_style == "nces":
        others = [name for name in view.sets if name not in (UNADJUSTED, view.featured)]
        yield from (view.tabulate(nces.before_and_after(view, name)) for name in others)
    groups = view.get("bias_tests").groupby(["weight_set", "statistic", "variance"], sort=False)
    in_body = set(map(tuple, view.primary[["weight_set", "statistic", "variance"]].to_numpy()))
    for key, tests in groups:
        if not (key[0] == view.featured and key in in_body):
            layout = _in_full(view, tests)
            yield view.tabulate(replace(layout, most=min(layout.most, max(_FEWEST_EACH, _MOST_IN_ALL // len(groups)))))


def _verdicts(view: View) -> Layout:
    """The conclusion rests on more tests than the body shows, so the last column counts those that find bias."""
    primary = primary_rows(view.public("bias_tests"), view.test["statistic"])
    counts = pd.crosstab(primary["weight_set"], primary["verdict"]).reindex(
        index=view.sets, columns=list(Verdict), fill_value=0
    )
    every = pd.concat(
        each.public(name)
        for each in (view, *view.stages.values())
        for name in ("bias_tests", "distribution_tests")
        if each.has(name)
    )
    found = every.loc[every["verdict"] == Verdict.BIAS_REMAINS, "weight_set"].value_counts()
    counts["elsewhere"] = found.reindex(view.sets, fill_value=0) - counts[Verdict.BIAS_REMAINS]
    columns = [Column(verdict.capitalize(), verdict, cells.count) for verdict in Verdict]
    columns.append(Column("Bias remains in other tests", "elsewhere", cells.count, when=len(every) > len(primary)))
    where = ", in the whole sample and by domain" if view.test["by"] else ""
    notes = [f"Tests of {_plurals(primary)}{where}."]
    if len(every) > len(primary):
        notes.append(
            "Other tests are those of whole distributions and of any other statistic, variance method or stage."
        )
    if counts[Verdict.FIXED].any():
        notes.append("“Fixed by weighting” means that the weights force the two to agree, which is no test.")
    caption = "Number of tests with each verdict"
    return Layout(counts.reset_index(), caption, "Verdicts", view.by_set(), columns, [" ".join(notes)])


def _side_by_side(view: View, tests: pd.DataFrame, caption: str) -> Layout:
    by_set = {name: tests[tests["weight_set"] == name] for name in view.sets}
    columns = [Column("Full sample", "estimate_sample", cells.estimate)]
    columns += [
        Column(view.labels.weight_set(name), "estimate_adjusted", cells.estimate, rows=rows, star=full_tests.if_biased)
        for name, rows in by_set.items()
    ]
    note = "The full sample is base-weighted."
    if others := [view.labels.weight_set(name) for name in view.sets if full_tests.has_own_sample(view, name)]:
        note += f" Tested against a full sample that is itself adjusted: {listing(others)}."
    lines = by_set[UNADJUSTED].drop_duplicates(list(ROW_KEYS))
    size = tests["standardized_bias"].abs().groupby([tests[key] for key in ROW_KEYS], sort=False).transform("max")
    layout = full_tests.of_tests(view, lines, caption, "Before and after", columns, [note])
    return replace(
        layout,
        precision=lambda row: row.se_sample or row.se,
        priority=[lines["by"] == "", full_tests.is_named(lines), size],
        chosen="with the largest biases under any weight set",
    )


def _in_full(view: View, tests: pd.DataFrame) -> Layout:
    name, statistic, variance = tests[["weight_set", "statistic", "variance"]].iloc[0]
    caption = f"{view.labels.weight_set(name)}: bias in {_plurals(tests)}, {variance} variance"
    return full_tests.in_full(view, tests, caption, f"{name} {statistic} {variance}")


def _plurals(tests: pd.DataFrame) -> str:
    return series(statistic_named(name).plural for name in tests["statistic"].unique())


SECTION = Section(
    "bias_tests",
    HEADING,
    compute,
    tables={"bias_tests": full_tests.RESTS_ON},
    body=body,
    appendix=appendix,
    essential=True,
    by_stage=True,
)
