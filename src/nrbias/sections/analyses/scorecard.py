"""The scorecard: the bias that each weight set leaves, against the precision that it costs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision.scorecard import summaries_of_bias
from nrbias.bias.decision.terms import RankedBy
from nrbias.bias.statistics import primary_statistic, primary_statistics, statistic_named
from nrbias.report import cells
from nrbias.report.document import BLANK, SUPPRESSED
from nrbias.report.pictures import picture
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.tables import rows_of

_SUMMARIES = {
    "mean_abs_relative_bias": ("Mean absolute relative bias", cells.fine_percent),
    "median_abs_relative_bias": ("Median absolute relative bias", cells.fine_percent),
    "mean_abs_standardized_bias": ("Mean standardized bias", cells.decimals(3)),
    "max_abs_standardized_bias": ("Largest standardized bias", cells.decimals(3)),
}
_SCORES = {RankedBy.OUTCOMES: "Estimated error in the outcomes", RankedBy.IMBALANCE: "Imbalance"}
_OF_OUTCOMES = ["traced_bias", "follow_up_bias", "benchmarks"]
_OF_TESTS = ["weight_set", "statistic", "variable", "level", "relative_bias", "standardized_bias"]
_EXTREMES = {"smallest": ("Smallest factor", "min_factor"), "largest": ("Largest factor", "max_factor")}


def _extreme_factors(run: Run) -> Iterator[tuple[Any, ...]]:
    """Yield each set's smallest and largest weighting factor, the cases that have it, and any level they share."""
    data = run.sample.data
    for name, chain in run.study.chains.items():
        rows = np.flatnonzero(chain.sample.respondent)
        factors = chain.weights[rows] / chain.sample.weights[rows]
        used = {data.find(column) for step in chain.steps for column in step.variables}
        for extreme, factor in zip(_EXTREMES, (factors.min(), factors.max()), strict=True):
            cases = rows[np.abs(factors - factor) <= 1e-9 * abs(factor)]
            # A weighting class's factor reveals its number of nonrespondents.
            counts = len(cases), round(len(cases) * max(factor - 1, 0))
            yield name, extreme, factor, *counts, "", ""
            for variable in sorted(filter(data.is_categorical, used)):
                codes = data.codes(variable)
                if np.ptp(codes.codes[cases]) == 0:
                    yield name, extreme, factor, *counts, variable, codes.labels[codes.codes[cases[0]]]


def _in_small_class(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    small = tables.is_small(frame["n_respondents"], frame["n_nonrespondents"])
    small |= np.array([tables.hides_level(row.variable, row.level) for row in rows_of(frame)])
    return small.groupby([frame["weight_set"], frame["extreme"]]).transform("any").to_numpy()


def _ranked_by(card: pd.DataFrame) -> Any:
    return next(filter(None, card.get("ranked_by", ())), None)


def _over_printed_tests(card: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Recompute the summaries of bias without the withheld tests, which a mean or maximum would reveal.

    The same is done for quantiles, whose exact relative bias would undo their rounding. The score cannot be
    recomputed, so it is blanked if any row that it rests on is withheld.
    """
    kept = ["weight_set", "hidden", "folded", "score", "ranked_by", "rank", "n_tests", "share_significant"]
    card = card.filter([*kept, *_SUMMARIES, "design_effect", "effective_sample_size"]).assign(partly=False)
    sources = _OF_OUTCOMES if _ranked_by(card) == RankedBy.OUTCOMES else ["bias_tests"]
    if any(len(full_tests.withheld_from_whole(tables, name)) for name in filter(tables.has, sources)):
        card["score"] = np.nan
    withheld = tables.withheld("bias_tests")
    are_rounded = statistic_named(primary_statistic(tables.public("bias_tests")["statistic"].unique())).is_case_value
    if withheld.empty and not are_rounded:
        return card
    tests = pd.concat([shown(tables.get(name)) for name in ("leave_one_out", "bias_tests") if tables.has(name)])
    tests = tests.loc[tests["by"] == "", _OF_TESTS]
    tests = tests[tests["statistic"].isin(primary_statistics(tests["statistic"].unique()))]
    tests = tests.drop_duplicates(["weight_set", "variable", "level"])
    withheld = withheld[(withheld["by"] == "") & withheld["weight_set"].isin(shown(card)["weight_set"])]
    for row in rows_of(shown(card)):
        scored_on = tables.arguments["scorecard"]["scored_on"][row.weight_set]
        is_partial = withheld["variable"].isin(scored_on).any()
        if is_partial or are_rounded:
            printed = tests[(tests["weight_set"] == row.weight_set) & tests["variable"].isin(scored_on)]
            card.loc[row.Index, list(_SUMMARIES)] = pd.Series(summaries_of_bias(printed))
            card.loc[row.Index, "partly"] = is_partial
    return card


class Scorecard(ReportSection):
    heading = "Choosing between the weight sets"
    tables = {
        "scorecard": RestsOn(revise=_over_printed_tests),
        "extreme_factors": RestsOn(rule=_in_small_class, keys=("extreme",)),
    }
    essential = True
    by_stage = True

    def compute(self, run: Run) -> None:
        outside = {"follow_up": run.tables.get("follow_up_bias"), "benchmarks": run.tables.get("benchmarks")}
        if any(table is not None for table in outside.values()):
            run.result = run.result.ranked_with(**outside)
        card = run.result.scorecard()
        run.keep(self.name, card)
        run.arguments[self.name] = {"scored_on": card.attrs["scored_on"]}
        columns = ["weight_set", "extreme", "factor", "n_respondents", "n_nonrespondents", "variable", "level"]
        run.cases["extreme_factors"] = pd.DataFrame(_extreme_factors(run), columns=columns)

    def body(self, view: View) -> Blocks:
        card = view.get(self.name)
        table = view.table(card, "Scorecard", "Scorecard", view.by_set("Measure"), keys=["weight_set"], transposed=True)
        table.add({"Rank": "rank"}, cells.count)
        words = "sets the bias that each weight set leaves against the precision that its weights cost (Kish 1965)."
        if score := _SCORES.get(_ranked_by(card)):  # older stored results have none
            table.add({score: "score"}, cells.decimals(3), empty=SUPPRESSED if view.min_cell else BLANK)
            words += f" The rank is by the {score.lower()}, in standard deviations."
        if _are_summaries_alike(view):
            table.note(
                "No bias is summarized, since the sets use every tested variable and are all alike when refitted "
                "without it. Factors are final over base weight."
            )
        else:
            _add_summaries(view, table)
        add_precision(table)
        _add_factors(view, table)
        return view.present(table, words)

    def appendix(self, view: View) -> Blocks:
        plotted = view.get(self.name).dropna(subset=["design_effect", "mean_abs_standardized_bias"])
        if len(plotted) > 2 and not _are_summaries_alike(view):
            caption = "Bias against variance: lower left is better"
            alt = "Scatter plot of each weight set's mean standardized bias against its design effect"
            yield picture(caption, f"{alt}, as in the scorecard.", "bias.tradeoff", plotted, view.labels)


def _are_summaries_alike(view: View) -> bool:
    """Whether all sets have the same leave-one-out summaries, as when each refit is just the base weights."""
    summaries = view.get("scorecard").filter(_SUMMARIES).dropna(how="all").to_numpy(dtype=float)
    return view.has("leave_one_out") and len(summaries) > 1 and np.allclose(summaries, summaries[0], equal_nan=True)


def _add_summaries(view: View, table: Layout) -> None:
    table.add({"Tests": "n_tests"}, cells.count)
    table.add({"Share significant": "share_significant"}, cells.percent)
    for source, (header, cell_format) in _SUMMARIES.items():
        table.add({header: source}, cell_format)
    scope = "the variables that no set was fitted on"
    if view.has("leave_one_out"):
        scope = "each variable in turn, with the set refitted without it where it can be"
    table.note(
        f"The tests and summaries of bias are over {scope}. Significance is before adjustment for multiple tests. "
        f"Relative bias is divided by the {full_tests.divisor(view)} estimate, and standardized bias by the variable's "
        "standard deviation. Factors are final over base weight."
    )
    if any(table.frame.get("partly", ())):
        table.note("The four summaries of bias leave out suppressed cells. The rank counts them.")


def add_precision(table: Layout) -> None:
    table.add({"Kish's design effect": "design_effect"}, cells.decimals(2))
    table.add({"Effective sample size": "effective_sample_size"}, cells.count)


def _add_factors(view: View, table: Layout) -> None:
    """Add the smallest and largest weighting factors, each only if it can be shown for some set."""
    for extreme, (header, source) in _EXTREMES.items():
        if not view.min_cell:
            table.add({header: source}, cells.decimals(2))
        elif view.has("extreme_factors"):
            factors = view.get("extreme_factors")
            rows = factors[factors["extreme"] == extreme]
            table.add({header: "factor"}, cells.decimals(2), rows=rows, when=not rows["hidden"].all())
