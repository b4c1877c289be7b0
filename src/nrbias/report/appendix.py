"""The appendix's tables: every test in full, the bias after each step, and the sets against each other."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from nrbias import text
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.summary import ADJUSTED_BY
from nrbias.bias.table import REMAINS
from nrbias.report.bias_sections import KEYS, STUB, set_groups
from nrbias.report.context import Context, estimate, set_title
from nrbias.report.document import Block, Cell, Heading, Table, p_value, share

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis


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


def comparisons(context: Context, frame: pd.DataFrame) -> Iterator[Block]:
    """Each set against each earlier one. The body already has the outcomes against the base weights."""
    frame = frame[(frame["baseline"] != UNADJUSTED) & (frame["statistic"] == context.primary["statistic"].iloc[0])]
    if len(frame):
        yield Heading("Weight sets against each other", 2)
    for name, own in frame.groupby("weight_set", sort=False):
        pairs = {
            baseline: {tuple(getattr(row, key) for key in KEYS): row for row in rows.itertuples()}
            for baseline, rows in own.groupby("baseline", sort=False)
        }
        first = own[own["baseline"] == own["baseline"].iloc[0]]
        for baselines in set_groups(list(pairs), 3):
            rows = context.rows(first, partial(_differences, [pairs[baseline] for baseline in baselines]))
            headers = [title for baseline in baselines for title in (f"Less {set_title(baseline)}", "p")]
            notes = [f"{ADJUSTED_BY[context.settings.adjust]} adjustment of p within each pair. Blank: no test."]
            caption = f"Estimates under {set_title(name)} less those under other sets"
            yield Table(caption, f"{name} compared", STUB, headers, rows, notes + context.footnote(rows))


def _differences(tests: list[dict[tuple[str, ...], Any]], row: Any) -> list[Cell]:
    own = (each[row.variable, row.level, row.by, row.domain] for each in tests)
    return [cell for test in own for cell in (estimate(row, test.difference, test.se, True), p_value(test.p_adjusted))]


def _steps(context: Context, name: str, frame: pd.DataFrame) -> Table:
    each = [rows.set_index(KEYS)[["bias", "change_p_value"]] for _, rows in frame.groupby("step")]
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
