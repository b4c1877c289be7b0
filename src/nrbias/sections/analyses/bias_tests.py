"""The bias tests: their verdicts, the estimates before and after weighting, and every test in full."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import counted, listing
from nrbias.plots.rows import largest_biases
from nrbias.report.cells import estimate, in_groups
from nrbias.report.document import SUPPRESSED, Bullets, Cell, Heading, Paragraph, Ref, Row, Span, Table, Text, count
from nrbias.report.prose import series
from nrbias.report.standing import Verdicts
from nrbias.report.suppression.rests_on import ROW_KEYS
from nrbias.report.view import LONG, MOST_ROWS, View, beside, largest, shown
from nrbias.sections.analyses import full_tests, nces
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

HEADING = "Bias before and after weighting"


def compute(run: Run) -> None:
    run.keep("bias_tests", run.result.table)


def is_long(view: View) -> bool:
    return len(view.primary) > LONG * len(view.sets)


def summary(view: View) -> Blocks:
    tested = counted(len(view.test["variables"]), "auxiliary variable")
    opening = f"The respondents were compared with the full sample on {tested}, with base weights."
    yield Paragraph(" ".join([opening, *view.found(UNADJUSTED)]), "Before weighting.")
    yield from _by_stage(view, UNADJUSTED)
    if SUBSTITUTED in view.sets:
        yield Paragraph(" ".join(view.found(SUBSTITUTED)), "With substitutes.")
        yield from _by_stage(view, SUBSTITUTED)
    if sets := view.adjusted:
        verb = "was" if len(sets) == 1 else "were"
        yield Paragraph(f"{counted(len(sets), 'weight set')} {verb} tested.", "After weighting.")
        items: list[Text | Bullets] = []
        for name in sets:
            title = Span(f"“{view.labels.weight_set(name)}”.", bold=True)
            items += [[title, " " + " ".join(view.found(name))], *_by_stage(view, name)]
        yield Bullets(items)
    if not view.stage:
        yield Paragraph(view.choice(), "Which weights did best.")


def _by_stage(view: View, weight_set: str) -> list[Bullets]:
    sentences = view.found(weight_set, by_stage=True)
    return [Bullets(sentences)] if sentences else []


def _tallied(view: View, weight_set: str, tally: pd.Series) -> str:
    """Only the verdicts that were given: "bias remains in none" would reassure where no test could decide."""
    said = series(f"“{verdict}” in {number:,}" for verdict, number in tally.items() if number)
    return f"{view.under(weight_set, capital=True)}, the verdict is {said}." if said else ""


def _found_elsewhere(view: View) -> Blocks:
    """The conclusion rests on more tests than the body's tables hold, so its count can be the larger."""
    said = []
    for name in view.sets:
        here = Verdicts.of(view.primary[(view.primary["weight_set"] == name) & (view.primary["by"] == "")]).biased
        others = [variable for variable in view.standing(name).biased if variable not in here]
        if others and (name in (UNADJUSTED, view.featured) or not here):
            said.append(f"in {view.names(others)} {view.under(name)}")
    if said:
        yield Paragraph(
            f"Tests that this table does not count also find bias {'; and '.join(said)}. The conclusions take in every "
            "statistic, variance method and stage."
        )


def body(view: View) -> Blocks:
    tally = view.verdicts().reindex(index=view.sets, columns=list(Verdict), fill_value=0)
    rows = [Row(view.labels.weight_set(name), "", list(map(count, own))) for name, own in tally.iterrows()]
    headers = [verdict.capitalize() for verdict in Verdict]
    verdicts = view.table("Number of tests with each verdict", "Verdicts", ("Weight set", ""), headers, rows)
    finding = " ".join(_tallied(view, name, tally.loc[name]) for name in dict.fromkeys((UNADJUSTED, view.featured)))
    definition = (
        " Bias is the weighted respondents' estimate less the full sample's. It is negligible when its whole "
        f"{100 * (1 - view.test['alpha']):g}% interval lies within {view.tolerance}. Otherwise it "
        "remains if it is significant, and the test is inconclusive if it is not."
    )
    if tally[Verdict.FIXED].any():
        definition += " “Fixed by weighting” means that the weights force the two to agree, which is no test."
    where = ", in the whole sample and by domain" if view.test["by"] else ""
    yield Paragraph(
        [Ref(verdicts), f" counts the tests of {statistic_named(view.statistic).plural}{where}. {finding}{definition}"]
    )
    yield verdicts
    yield from _found_elsewhere(view)
    lines, which = _lines(view), "the estimates"
    if is_long(view):
        plotted = largest_biases(shown(view.primary))
        lines, which = lines.merge(plotted[list(ROW_KEYS)].drop_duplicates()), "the estimates with the largest biases"
    tables = list(_in_style(view, lines, [view.featured], " (largest biases)" if is_long(view) else ""))
    yield Paragraph([Ref(tables[0]), f" sets {which} beside the full sample's. The appendix has each test in full."])
    yield from tables
    if view.settings.table_style == "nces":
        overview = nces.summary(view)
        yield from (Paragraph([Ref(overview), " summarizes the bias before and after each adjustment."]), overview)
    yield from _of_numbers(view)


def _in_style(view: View, lines: pd.DataFrame, sets: list[str], ending: str = "", left_out: int = 0) -> Iterator[Table]:
    """The standard style has every set side by side. NCES's has a table for each of `sets`."""
    if view.settings.table_style == "standard":
        yield from _before_and_after(view, f"Estimates before and after weighting{ending}", lines, left_out)
        return
    for name in sets:
        table = nces.before_and_after(view, name, lines, left_out)
        table.caption += ending
        yield table


def _every_variable(view: View) -> Blocks:
    """What the body has no room for: the smaller biases, and in NCES's style the other sets."""
    others = [name for name in view.sets if name not in (UNADJUSTED, view.featured)]
    if not (is_long(view) or (others and view.settings.table_style == "nces")):
        return
    line = view.primary.groupby(list(ROW_KEYS), sort=False)["standardized_bias"]
    size = pd.concat([line.transform("max"), -line.transform("min")], axis=1).max(axis=1)
    every = _lines(view)
    lines, sets = largest(every, size[every.index]), [view.featured, *others] if is_long(view) else others
    tables = list(_in_style(view, lines, sets, left_out=len(every) - len(lines)))
    yield Heading("Estimates before and after weighting", 2)
    yield Paragraph([Ref(tables[0]), " has the estimates that the body has no room for."])
    yield from tables


def appendix(view: View) -> Blocks:
    yield from _every_variable(view)
    yield Heading("Every bias test", 2)
    yield Paragraph("These tables give each test's standard error, p-value and verdict, for each weight set in turn.")
    tests = view.get("bias_tests")
    most = max(LONG, min(MOST_ROWS, 8 * MOST_ROWS // tests.groupby(["weight_set", "statistic", "variance"]).ngroups))
    for name, own in tests.groupby("weight_set", sort=False):
        title = view.labels.weight_set(name)
        yield Heading(title, 3)
        for (statistic, variance), rows in own.groupby(["statistic", "variance"], sort=False):
            caption, sheet = (
                f"{title}: bias in {statistic_named(statistic).plural}, {variance} variance",
                f"{name} {statistic} {variance}",
            )
            yield full_tests.in_full(view, rows, caption, sheet, most=most)


def _of_numbers(view: View) -> Iterator[Table]:
    """Quantiles and Gini indices in the whole sample, where the body is of another statistic."""
    tests = view.get("bias_tests")
    tests = tests[
        (tests["by"] == "")
        & (tests["statistic"] != view.statistic)
        & tests["statistic"].isin(names_with("is_of_numbers"))
    ]
    for statistic, own in tests.drop_duplicates(["weight_set", "statistic", *ROW_KEYS]).groupby(
        "statistic", sort=False
    ):
        every = own[own["weight_set"] == UNADJUSTED]
        lines = largest(every, every["standardized_bias"].abs(), LONG)
        caption = f"{statistic_named(str(statistic)).plural.capitalize()} before and after weighting"
        yield from _before_and_after(view, caption, lines, len(every) - len(lines), own)


def _lines(view: View) -> pd.DataFrame:
    return view.primary[view.primary["weight_set"] == UNADJUSTED]


def _before_and_after(
    view: View, caption: str, lines: pd.DataFrame, left_out: int = 0, tests: pd.DataFrame | None = None
) -> Iterator[Table]:
    """Estimates side by side. A set with a full sample of its own is named in a footnote."""
    found = beside(lines, view.primary if tests is None else tests, "weight_set")
    for names in in_groups(view.sets):

        def cells(row: Any, names: list[str] = names) -> list[Cell]:
            precision = row.se or row.se_sample
            return [
                estimate(row, row.estimate_sample, precision),
                *(_adjusted(found[name][row.Index], precision) for name in names),
            ]

        notes = [
            "The full sample is base-weighted; the other columns are the respondents under each weight set. * Bias "
            "remains."
        ]
        if others := [view.labels.weight_set(name) for name in names if full_tests.has_own_sample(lines, found[name])]:
            notes.append(
                f"Tested against a full sample that is itself adjusted, as the appendix shows: {listing(others)}."
            )
        headers = ["Full sample", *map(view.labels.weight_set, names)]
        rows = view.rows(lines, cells, left_out=left_out)
        yield view.table(caption, "Before and after", full_tests.STUB, headers, rows, notes)


def _adjusted(test: Any, precision: float) -> Cell:
    if test.hidden:
        return SUPPRESSED
    return estimate(test, test.estimate_adjusted, precision, mark="*" if test.verdict == Verdict.BIAS_REMAINS else "")


SECTION = Section(
    "bias_tests",
    HEADING,
    compute,
    tables={"bias_tests": full_tests.RESTS_ON},
    summary=summary,
    body=body,
    appendix=appendix,
    essential=True,
    by_stage=True,
)
