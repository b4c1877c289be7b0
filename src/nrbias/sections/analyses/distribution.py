"""The test of each number's whole distribution, and its bands."""

from functools import partial
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.distribution.bands import most_biased
from nrbias.bias.study import UNADJUSTED
from nrbias.report import cells
from nrbias.report.document import Cell, Paragraph, Picture, Ref, amount, share, supplementary
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.analyses import bias_tests, full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

_PANELS = 2


def compute(run: Run) -> None:
    run.keep("distribution_tests", run.result.distribution_tests())
    run.keep("distribution_bands", run.result.distribution_bands())


def body(view: View) -> Blocks:
    """The tests are in the body only if they find a bias that the tests of the body's statistic do not."""
    tests = view.get("distribution_tests")
    if tests["estimate_sample"].isna().all() and not tests["hidden"].any():
        yield Paragraph("There are too few respondents or nonrespondents to test whole distributions.")
        return
    words = "tests each number's whole distribution, since a mean can be right while both tails are wrong."
    if _biased(view, tests) - _biased(view, view.primary):
        yield from view.present(
            _layout(view), words, most=6, among=tests["weight_set"].isin([UNADJUSTED, view.featured])
        )
        yield _bands(view)
    else:
        table = view.tabulate(_layout(view))
        yield Paragraph([Ref(table), f" {words} It finds bias in no further variable."])
        yield from supplementary([table, _bands(view)])


def _biased(view: View, tests: pd.DataFrame) -> set[tuple[str, str]]:
    """The variables in which the whole sample shows bias, with the base weights or the set that the report follows."""
    found = tests[(tests["verdict"] == Verdict.BIAS_REMAINS) & (tests.get("by", "") == "")]
    return {(row.weight_set, row.variable) for row in each(found) if row.weight_set in (UNADJUSTED, view.featured)}


def _layout(view: View) -> Layout:
    def places(se: float) -> int:
        return min(3, max(1, text.decimals(100 * se)))

    def points(_: Any, value: float, se: float, sign: bool = False) -> Cell:
        return amount(100 * value, places(se), sign)

    tests = view.get("distribution_tests")
    columns = [
        Column("At or below", "at", cells.of_value(lambda value: Cell(f"{value:,.12g}"))),
        Column("Full sample", "estimate_sample", lambda _, value, se: share(value, places(se))),
        Column("Bias", "bias", partial(points, sign=True)),
        Column("Band ±", lambda row: row.band_upper - row.bias, points),
        Column("Tolerance", "tolerance", points),
        Column("p", "p_adjusted", cells.p_value),
        full_tests.verdict(view),
    ]
    note = (
        "The share at or below each of several values is tested, and the verdict is on them all. A row shows the most "
        "significant gap, or in a significant test the most significant that may pass the tolerance. Bias, band and "
        f"tolerance are in percentage points. {full_tests.adjustment(view)}"
    )
    labels = RowLabels(("Variable", "Weight set"), lambda row: (view.labels.name(row.variable), view.set_title(row)))
    priority = [tests["verdict"] == Verdict.BIAS_REMAINS, tests["bias"].abs()]
    caption, chosen = "Tests of whole distributions", "with the largest gaps, first those where bias remains"
    return Layout(tests, caption, "Distributions", labels, columns, [note], priority=priority, chosen=chosen)


def _bands(view: View) -> Picture | None:
    if not view.has("distribution_bands") or (bands := shown(view.get("distribution_bands"))).empty:
        return None
    tests = view.get("distribution_tests")
    plotted = most_biased(tests[tests["variable"].isin(bands["variable"])], _PANELS)
    alt = (
        f"For {view.names(plotted)}, the bias in the share at or below each of several values, with a simultaneous "
        "band for each weight set."
    )
    rows = bands[bands["variable"].isin(plotted)]
    return view.picture("Bias along the distribution", alt, "distribution.bands", rows, view.labels, view.test["alpha"])


def method(_: View) -> str:
    return (
        "Each number's distribution function was tested at up to seven round values from its 5th to its 95th "
        "percentile, by the largest absolute t, with the bound of Hunter (1976) and Worsley (1982)."
    )


def _small_steps(band: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Two neighbouring values' shares give that of the cases between them, so those must not be few either."""
    return tables.is_few(band[["n_step_respondents", "n_step_nonrespondents"]].to_numpy(dtype=float)).any(axis=1)


SECTION = Section(
    "distribution",
    bias_tests.HEADING,
    compute,
    tables={
        "distribution_tests": RestsOn(rule=_small_steps, public=("verdict",)),
        "distribution_bands": RestsOn(rule=_small_steps),
    },
    body=body,
    method=method,
    by_stage=True,
)
