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
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout
from nrbias.report.view import View

RESTS_ON = RestsOn(
    keys=("item",),
    public=("verdict",),
    sums=("estimate_sample", "estimate_adjusted", "bias"),
    means={"estimate_sample": "weight_sample", "estimate_adjusted": "weight_adjusted"},
)


def withheld_from_whole(tables: SuppressedTables, name: str) -> pd.DataFrame:
    """Return a table's withheld rows for the whole sample, leaving out those of domains and other stages."""
    rows = tables.withheld(name)
    where = rows.reindex(columns=["by", "stage"], fill_value="")
    return rows[(where["by"] == "") & where["stage"].isin(["", tables.stage])]


def is_named(frame: pd.DataFrame) -> pd.Series:
    """Mark the rows of ratios and contrasts. The analyst asked for these by name, so a short table keeps them."""
    return frame["statistic"].isin(names_with("is_named"))


def if_biased(test: Any) -> str:
    return "Bias remains." if test.verdict == Verdict.BIAS_REMAINS else ""


def adjustment(view: View) -> str:
    return f"{ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p for multiple tests."


def divisor(view: View) -> str:
    """Name the estimate that a relative bias is divided by."""
    return "full-sample" if view.test["relative_to"] == "sample" else "adjusted"


def add_verdict(view: View, table: Layout) -> None:
    """Add the column of verdicts, with each row's notes as footnotes."""

    def footnotes(test: Any) -> list[str]:
        return phrases((view.word(test.note) or "") if isinstance(test.note, Note) else test.note)

    table.add_usual("verdict", footnotes=footnotes)


def prefer_biased(table: Layout, size: pd.Series) -> None:
    """Make a shortened table keep the tests that find bias first, and the whole sample's before the domains'."""
    tests, chosen = table.frame, "with the largest biases, first those where bias remains"
    table.prefer(chosen, tests["verdict"] == Verdict.BIAS_REMAINS, tests["by"] == "", is_named(tests), size.abs())


def of_tests(view: View, tests: pd.DataFrame, caption: str, sheet: str, **options: Any) -> Layout:
    """Start a table of bias tests. A bias has its standard error's digits, but at most one past the estimate's."""
    table = view.table(tests, caption, sheet, precision=lambda test: np.fmax(test.se, test.se_sample / 10), **options)
    prefer_biased(table, tests["standardized_bias"])
    return table


def in_full(view: View, tests: pd.DataFrame, caption: str, sheet: str, of_item: bool = False, **options: Any) -> Layout:
    """Lay out each test's figures and verdict. Tests `of_item` nonresponse use the default power and adjustment."""
    table = of_tests(view, tests, caption, sheet, **options)
    reference, compared = ("Asked", "Answered") if of_item else ("Full sample", "Weighted")
    table.add({reference: "estimate_sample", compared: "estimate_adjusted"}, cells.estimate)
    table.add_usual("bias", "se")
    table.add({"Relative bias": "relative_bias"}, cells.percent)
    table.add({"Detectable": "detectable_bias"}, cells.margin)
    table.add_usual("p_adjusted")
    add_verdict(view, table)
    power = 0.8 if of_item else view.test["power"]
    table.note(f"Detectable: the smallest bias that a single test finds with {power:.0%} power.")
    table.note("Holm's adjustment of p for multiple tests." if of_item else adjustment(view))
    return table


def has_own_sample(view: View, weight_set: str) -> bool:
    """Whether a weight set's full-sample estimates differ from those that the base weights are tested against."""
    base, of_set = (view.tests_of(name)[[*ROW_KEYS, "estimate_sample"]] for name in (UNADJUSTED, weight_set))
    both = base.merge(of_set, on=list(ROW_KEYS)).dropna()
    return not np.allclose(both["estimate_sample_x"], both["estimate_sample_y"], rtol=1e-9, atol=0)


def verdict_counts(tests: pd.DataFrame, by: str, order: Sequence[str]) -> pd.DataFrame:
    """Count the tests with each verdict, in a row for each value of the column `by`."""
    counts = pd.crosstab(tests[by], tests["verdict"]).reindex(index=order, columns=list(Verdict), fill_value=0)
    return counts.rename_axis(by).reset_index().assign(hidden=False)
