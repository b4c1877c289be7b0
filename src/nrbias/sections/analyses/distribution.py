"""The test of each number's whole distribution, and its bands."""

from typing import Any

import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.distribution.bands import most_biased
from nrbias.bias.study import UNADJUSTED
from nrbias.errors import listing
from nrbias.report.document import Cell, Heading, Paragraph, Table, amount, p_value
from nrbias.report.standing import Verdicts
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View, shown
from nrbias.sections.analyses import bias_tests, full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

_IN_BODY, _PANELS = 4, 2  # variables


def compute(run: Run) -> None:
    run.keep("distribution_tests", run.result.distribution_tests())
    run.keep("distribution_bands", run.result.distribution_bands())


def body(view: View) -> Blocks:
    tests = view.get("distribution_tests")
    if tests["estimate_sample"].isna().all() and not tests["hidden"].any():
        yield Paragraph("There are too few respondents or nonrespondents to test any.", "Whole distributions.")
        return
    yield Paragraph(
        [
            "A mean can be right while both tails are wrong. So ",
            view.ref("Distributions"),
            " compares, for each number, the weighted respondents' share at or below each of several values with the "
            f"full sample's, in one test.{_finding(view)}",
        ],
        "Whole distributions.",
    )
    brief = _in_body(view)
    caption = "Tests of whole distributions" + (" (the appendix has all)" if len(brief) < len(tests) else "")
    yield _table(view, brief, caption)
    band = shown(view.get("distribution_bands")) if view.has("distribution_bands") else None
    if band is not None and len(band):
        plotted = most_biased(tests[tests["variable"].isin(band["variable"])], _PANELS)
        alt = (
            f"For {listing(map(view.labels.name, plotted))}, the bias in the share at or below each of several values, "
            "with a simultaneous band for each weight set."
        )
        rows = band[band["variable"].isin(plotted)]
        yield view.picture(
            "Bias along the distribution", alt, "distribution.bands", rows, view.labels, view.test["alpha"]
        )


def _in_body(view: View) -> pd.DataFrame:
    """The largest gaps, with base weights and under the set that the report follows, if they add to the means'."""
    tests = view.get("distribution_tests")
    if not any(view.standing(name).biased_only_in_distribution for name in (UNADJUSTED, view.featured)):
        return tests.iloc[:0]
    tests = tests[tests["weight_set"].isin([UNADJUSTED, view.featured])]
    return tests[tests["variable"].isin(most_biased(tests, _IN_BODY))]


def _finding(view: View) -> str:
    tests = view.get("distribution_tests")
    found = Verdicts.of(tests[tests["weight_set"] == view.featured])
    clauses = {
        "bias remains in": found.biased,
        "the test is inconclusive for": found.undecided,
        "any bias is negligible in": found.negligible,
    }
    said = [f"{words} {view.names(names)}" for words, names in clauses.items() if names]
    return f" {view.under(view.featured, capital=True)}, {'; '.join(said)}." if said else ""


def appendix(view: View) -> Blocks:
    tests = view.get("distribution_tests")
    if len(_in_body(view)) < len(tests):
        yield Heading("Whole distributions", 2)
        yield Paragraph("This table tests every number's whole distribution under each weight set.")
        yield _table(view, tests, "Tests of whole distributions")


def _table(view: View, tests: pd.DataFrame, caption: str) -> Table:
    footnotes = full_tests.Footnotes()

    def cells(row: Any) -> list[Cell]:
        places = min(3, max(1, text.decimals(100 * row.se)))
        return [
            Cell("" if pd.isna(row.at) else f"{row.at:,.12g}"),
            amount(row.estimate_sample, places + 2, share=True),
            amount(100 * row.bias, places, sign=True),
            amount(100 * (row.band_upper - row.bias), places),
            amount(100 * row.tolerance, places),
            p_value(row.p_adjusted),
            Cell(row.verdict + footnotes.marks(row.note), strong=row.verdict == Verdict.BIAS_REMAINS),
        ]

    ordered = tests.iloc[pd.factorize(tests["variable"])[0].argsort(kind="stable")]
    rows = view.rows(
        ordered, cells, lambda row: (view.labels.name(row.variable), view.labels.weight_set(row.weight_set))
    )
    notes = [
        "The verdict is on the whole distribution. A row shows the value with the most significant gap; in a "
        "significant test, gaps that may pass the tolerance come first. Bias, band and tolerance are in "
        f"percentage points. {ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p, and none of the band.",
        *footnotes.listed(),
    ]
    headers = ["At or below", "Full sample", "Bias", "Band ±", "Tolerance", "p", "Verdict"]
    return view.table(caption, "Distributions", ("Variable", "Weight set"), headers, rows, notes)


def method(view: View) -> str:
    return (
        "Each number's distribution function was tested at up to seven round values from its 5th to its 95th "
        "percentile, by the largest absolute t, with the bound of Hunter (1976) and Worsley (1982) for its p-value "
        "and simultaneous band. A share is allowed as many of its standard deviations as the mean is of the "
        "variable's."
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
    appendix=appendix,
    method=method,
    by_stage=True,
)
