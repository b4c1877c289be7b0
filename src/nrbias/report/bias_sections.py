"""The report's sections on the bias test: before and after, the scorecard, and every test in full."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from nrbias import text
from nrbias.bias.joint import ALL
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.summary import ADJUSTED_BY, VERDICTS, tolerance_phrase
from nrbias.bias.table import REMAINS
from nrbias.errors import listing
from nrbias.report import bias_plots
from nrbias.report.context import Context, estimate
from nrbias.report.document import Block, Cell, Heading, Paragraph, Picture, Row, Table, amount, count, p_value, share
from nrbias.report.figure import to_png

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis

LONG = 45  # rows past which a table moves to the appendix
STUB = ("Variable", "Category")
_KEYS = ["variable", "level", "by", "domain"]
_SETS_ACROSS = 5


def set_groups(sets: list[str]) -> list[list[str]]:
    """As many weight sets at a time as fit across a page."""
    size = -(-len(sets) // -(-len(sets) // _SETS_ACROSS))
    return [sets[start : start + size] for start in range(0, len(sets), size)]


def set_title(name: str) -> str:
    return "Base weights" if name == UNADJUSTED else text.printable(name)


def before_and_after(context: Context, caption: str, only: pd.DataFrame | None = None) -> Iterator[Table]:
    """Estimates side by side. A set with a full sample of its own, as under `Eligibility`, is marked."""
    wide = {name: rows.set_index(_KEYS) for name, rows in context.primary.groupby("weight_set")}
    first = wide[UNADJUSTED].reset_index()
    if only is not None:
        first = context.shown(first).merge(only[_KEYS].drop_duplicates())
    differs = [
        name for name in context.sets if not wide[name]["estimate_sample"].equals(wide[UNADJUSTED]["estimate_sample"])
    ]
    for names in set_groups(context.sets):
        found = {
            name: dict(zip(wide[name].index, wide[name][["estimate_adjusted", "verdict"]].to_numpy(), strict=True))
            for name in names
        }

        def cells(row: Any, found: dict[str, Any] = found) -> list[Cell]:
            precision = row.se or row.se_sample
            pairs = (own[row.variable, row.level, row.by, row.domain] for own in found.values())
            adjusted = [estimate(row, value, precision, mark="*" * (verdict == REMAINS)) for value, verdict in pairs]
            return [estimate(row, row.estimate_sample, precision), *adjusted]

        rows = context.rows(first, cells)
        notes = [
            "The full sample is base-weighted; the other columns are the respondents under each weight set. * "
            "Bias remains."
        ]
        if others := [name for name in names if name in differs]:
            notes.append(
                f"Tested against a full sample that is itself adjusted, as the appendix shows: {listing(others)}."
            )
        yield Table(
            caption,
            "Before and after",
            STUB,
            ["Full sample", *map(set_title, names)],
            rows,
            notes + context.footnote(rows),
        )


def bias(analysis: Analysis, context: Context) -> Iterator[Block]:
    settings, primary = context.settings, context.primary
    yield Heading("Bias before and after weighting")
    yield Paragraph(
        "Bias is the weighted respondents' estimate less the full sample's. It is negligible when its whole "
        f"{100 * (1 - settings.alpha):g}% interval lies within {tolerance_phrase(settings)}. Otherwise it "
        "remains if it "
        "is significant, and the test is inconclusive if it is not."
    )
    tally = pd.crosstab(primary["weight_set"], primary["verdict"]).reindex(
        index=context.sets, columns=list(VERDICTS), fill_value=0
    )
    rows = [Row(set_title(name), "", list(map(count, own))) for name, own in tally.iterrows()]
    yield Table(
        "Number of tests with each verdict",
        "Verdicts",
        ("Weight set", ""),
        [verdict.capitalize() for verdict in VERDICTS],
        rows,
    )
    plotted = bias_plots.forest_rows(context)
    if is_long(context):
        yield from before_and_after(
            context, "Estimates before and after weighting: the largest biases (all are in the appendix)", plotted
        )
    else:
        yield from before_and_after(context, "Estimates before and after weighting")
    if len(plotted):
        worst = next(plotted.sort_values("standardized_bias", key=abs, ascending=False).itertuples())
        some = ": the largest" if len(plotted) < len(context.shown(primary[primary["by"] == ""])) else ""
        alt = (
            f"Forest plot of bias with intervals for {listing(map(set_title, context.sets))}. The largest is "
            f"{worst.standardized_bias:+.2f} standard deviations, for {context.title(worst)} under "
            f"{set_title(worst.weight_set)}."
        )
        yield Picture(f"Bias by weight set{some}", alt, to_png(bias_plots.forest(context.result, context.min_cell)))
    if "joint_tests" in analysis.tables:
        joint = analysis.tables["joint_tests"]
        yield from joint_tests(context, joint[joint["variable"] == ALL] if is_long(context) else joint)
    yield from _scorecard(analysis, context)


def is_long(context: Context) -> bool:
    return len(context.primary) > LONG * len(context.sets)


def joint_tests(context: Context, frame: pd.DataFrame) -> Iterator[Table]:
    wide = frame.pivot(index="variable", columns="weight_set", values="p_value").loc[frame["variable"].unique()]
    notes = [
        "Adjusted Wald F tests that all of a variable's levels, or all variables, are free of bias. Blank: fixed "
        "by weighting."
    ]
    notes += ["A Satterthwaite test stands in where degrees of freedom are few."] * bool(
        (frame["method"] == "satterthwaite").any()
    )
    for names in set_groups(context.sets):
        rows = [
            Row("All variables" if name == ALL else context.name(name), "", list(map(p_value, own[names])))
            for name, own in wide.iterrows()
        ]
        yield Table("Joint tests: p-values", "Joint tests", ("Variable", ""), list(map(set_title, names)), rows, notes)


def _scorecard(analysis: Analysis, context: Context) -> Iterator[Block]:
    card = analysis.tables["scorecard"].set_index("weight_set")
    lines: dict[str, tuple[str, Any]] = {
        "Rank": ("rank", count),
        "Tests": ("n_tests", count),
        "Share significant": ("share_significant", share),
        "Mean absolute relative bias": ("mean_abs_relative_bias", lambda value: share(value, 2)),
        "Median absolute relative bias": ("median_abs_relative_bias", lambda value: share(value, 2)),
        "Mean standardized bias": ("mean_abs_standardized_bias", lambda value: amount(value, 3)),
        "Largest standardized bias": ("max_abs_standardized_bias", lambda value: amount(value, 3)),
        "Kish's design effect": ("design_effect", lambda value: amount(value, 2)),
        "Effective sample size": ("effective_sample_size", count),
        "Smallest factor": ("min_factor", lambda value: amount(value, 2)),
        "Largest factor": ("max_factor", lambda value: amount(value, 2)),
    }
    ranked = card["rank"].notna().any()
    scope = "the variables that no set was fitted on" if ranked else "the variables that each set was not fitted on"
    notes = [
        f"Bias is summarized over {scope}. Significance is before adjustment for multiple tests. Relative bias is "
        f"divided by the {'full-sample' if context.settings.relative_to == 'sample' else 'adjusted'} estimate, and "
        "standardized bias by the variable's standard deviation. Factors are final over base weight."
    ]
    yield Heading("Choosing between the weight sets")
    for names in set_groups(context.sets):
        rows = [
            Row(label, "", [cell(card.loc[name, column]) for name in names]) for label, (column, cell) in lines.items()
        ]
        yield Table("Scorecard", "Scorecard", ("Measure", ""), list(map(set_title, names)), rows, notes)
    if ranked and len(card) > 1:
        best = card.loc[card["rank"].idxmin()]
        alt = (
            f"Scatter plot of bias against design effect. {set_title(best.name)} has the least bias, "
            f"{best['mean_abs_standardized_bias']:.3f} standard deviations, at a design effect of "
            f"{best['design_effect']:.2f}."
        )
        yield Picture("Bias against variance: lower left is better", alt, to_png(bias_plots.tradeoff(context.result)))


def test_table(context: Context, frame: pd.DataFrame, caption: str, sheet: str, as_configured: bool = True) -> Table:
    """Bias tests in full, with their notes as numbered footnotes."""
    notes: dict[str, int] = {}
    hidden = set(frame.index[context.hidden(frame)])

    def cells(row: Any) -> list[Cell]:
        own = [] if row.Index in hidden else [note for note in row.note.split("; ") if note]
        marks = "".join(f" [{notes.setdefault(note, len(notes) + 1)}]" for note in own)
        precision = row.se or row.se_sample
        return [
            *(estimate(row, value, precision) for value in (row.estimate_sample, row.estimate_adjusted)),
            estimate(row, row.bias, precision, sign=True),
            estimate(row, row.se, precision),
            share(row.relative_bias),
            estimate(row, row.detectable_bias, precision),
            p_value(row.p_adjusted),
            Cell(row.verdict + marks, strong=row.verdict == REMAINS),
        ]

    rows, settings = context.rows(frame, cells), context.settings
    power, adjust = (settings.power, settings.adjust) if as_configured else (0.8, "holm")
    footnotes = [
        f"Detectable: the smallest bias that a single test finds with {power:.0%} power. "
        f"{ADJUSTED_BY[adjust]} adjustment of p for multiple tests.",
        *(f"[{number}] {note[0].upper()}{note[1:]}." for note, number in notes.items()),
    ]
    headers = ["Full sample", "Weighted", "Bias", "SE", "Relative bias", "Detect\xadable", "p", "Verdict"]
    return Table(caption, sheet, STUB, headers, rows, footnotes + context.footnote(rows))


def all_tests(analysis: Analysis, context: Context) -> Iterator[Block]:
    for name, own in context.result.table.groupby("weight_set", sort=False):
        yield Heading(set_title(name), 2)
        for (statistic, variance), rows in own.groupby(["statistic", "variance"], sort=False):
            yield test_table(
                context,
                rows,
                f"{set_title(name)}: bias in {statistic}s, {variance} variance",
                f"{name} {statistic} {variance}",
            )
        steps = analysis.tables.get("steps")
        if steps is not None and (steps["weight_set"] == name).any():
            yield _steps(
                context,
                name,
                steps[(steps["weight_set"] == name) & (steps["statistic"] == context.primary["statistic"].iloc[0])],
            )


def _steps(context: Context, name: str, frame: pd.DataFrame) -> Table:
    each = [rows.set_index(_KEYS)[["bias", "change_p_value"]] for _, rows in frame.groupby("step")]
    found = [dict(zip(rows.index, rows.to_numpy(), strict=True)) for rows in each]

    def cells(row: Any) -> list[Cell]:
        pairs = [own[row.variable, row.level, row.by, row.domain] for own in found]
        both = [cell for value, p in pairs for cell in (estimate(row, value, row.se, sign=True), p_value(p))]
        return [both[0], *both[2:]]

    rows = context.rows(context.primary[context.primary["weight_set"] == UNADJUSTED], cells)
    headers = [
        "Base weights",
        *(title for step in range(1, len(each)) for title in (f"After step {step}", "p of change")),
    ]
    notes = [
        f"Step {step}: {text.printable(own.iloc[0])}." for step, own in frame.groupby("step")["description"] if step
    ]
    return Table(
        f"{set_title(name)}: bias after each step", f"{name} steps", STUB, headers, rows, notes + context.footnote(rows)
    )
