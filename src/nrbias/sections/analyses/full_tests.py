"""What the sections with bias tests share: the table of tests in full, and the cases that a test rests on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.row_notes import phrases
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import names_with
from nrbias.bias.study import UNADJUSTED
from nrbias.notes import Note
from nrbias.report import cells
from nrbias.report.suppression.rests_on import ROW_KEYS, RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View

T_TEST_ONLY = "Changes have the t test only, whose p is too small where a few cases carry the variance."
RESTS_ON = RestsOn(
    keys=("item",),
    public=("verdict",),
    sums=("estimate_sample", "estimate_adjusted", "bias"),
    means={"estimate_sample": "weight_sample", "estimate_adjusted": "weight_adjusted"},
)


def precision(test: Any) -> float:
    """A bias is printed to its standard error's digits, but to no more than one past the estimate's own."""
    return np.fmax(test.se, test.se_sample / 10)


def is_named(frame: pd.DataFrame) -> pd.Series:
    """The rows of ratios and contrasts. The analyst asked for those by name, so a short table keeps them."""
    return frame.get("statistic", pd.Series("", frame.index)).isin(names_with("is_named"))


def if_biased(test: Any) -> str:
    return "Bias remains." if test.verdict == Verdict.BIAS_REMAINS else ""


def adjustment(view: View) -> str:
    return f"{ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p for multiple tests."


def verdict(view: View) -> Column:
    """The verdict, with the row's notes as footnotes."""

    def notes(test: Any) -> list[str]:
        return phrases((view.word(test.note) if isinstance(test.note, Note) else test.note) or "")

    return Column("Verdict", "verdict", cells.verdict, footnotes=notes)


def of_tests(
    view: View, tests: pd.DataFrame, caption: str, sheet: str, columns: Sequence[Column], notes: Sequence[str] = ()
) -> Layout:
    """A line for each of some bias tests. Those that find bias come first, and the whole sample's before domains'."""
    priority = [
        tests["verdict"] == Verdict.BIAS_REMAINS,
        tests["by"] == "",
        is_named(tests),
        tests["standardized_bias"].abs(),
    ]
    chosen = "with the largest biases, first those where bias remains"
    return Layout(
        tests, caption, sheet, view.by_variable(), columns, notes, precision=precision, priority=priority, chosen=chosen
    )


def has_own_sample(view: View, weight_set: str) -> bool:
    """Whether a set is tested against another full sample than the base weights are."""
    base, of_set = (view.primary[view.primary["weight_set"] == name] for name in (UNADJUSTED, weight_set))
    both = (
        base[[*ROW_KEYS, "estimate_sample"]].merge(of_set[[*ROW_KEYS, "estimate_sample"]], on=list(ROW_KEYS)).dropna()
    )
    return not np.allclose(both["estimate_sample_x"], both["estimate_sample_y"], rtol=1e-9, atol=0)


def in_full(
    view: View,
    tests: pd.DataFrame,
    caption: str,
    sheet: str,
    sides: Sequence[str] = ("Full sample", "Weighted"),
    note: str = "",
) -> Layout:
    """Each test's figures and verdict. `note` is for tests that were not made with the analysis's own options."""
    columns = [
        Column(sides[0], "estimate_sample", cells.estimate),
        Column(sides[1], "estimate_adjusted", cells.estimate),
        Column("Bias", "bias", cells.difference),
        Column("SE", "se", cells.margin),
        Column("Relative bias", "relative_bias", cells.percent),
        Column("Detectable", "detectable_bias", cells.margin),
        Column("p", "p_adjusted", cells.p_value),
        verdict(view),
    ]
    note = note or f"{detectable(view.test['power'])} {adjustment(view)}"
    return of_tests(view, tests, caption, sheet, columns, [note])


def detectable(power: float) -> str:
    return f"Detectable: the smallest bias that a single test finds with {power:.0%} power."
