"""The scorecard: the bias that each weight set leaves, against the precision that it costs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision.scorecard import is_scored_on
from nrbias.bias.decision.terms import RankedBy
from nrbias.bias.statistics import primary_statistic, statistic_named
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report.cells import in_groups
from nrbias.report.document import SUPPRESSED, Cell, Heading, Paragraph, Ref, Row, amount, count, share
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

HEADING = "Choosing between the weight sets"
_LINES: dict[str, tuple[str, Callable[[float], Cell]]] = {
    "Rank": ("rank", count),
    "Tests": ("n_tests", count),
    "Share significant": ("share_significant", share),
    "Mean absolute relative bias": ("mean_abs_relative_bias", partial(share, places=2)),
    "Median absolute relative bias": ("median_abs_relative_bias", partial(share, places=2)),
    "Mean standardized bias": ("mean_abs_standardized_bias", partial(amount, places=3)),
    "Largest standardized bias": ("max_abs_standardized_bias", partial(amount, places=3)),
    "Kish's design effect": ("design_effect", partial(amount, places=2)),
    "Effective sample size": ("effective_sample_size", count),
}
_SCORES = {
    RankedBy.OUTCOMES: (
        "Estimated error in the outcomes",
        "The rank is by the estimated error, in standard deviations and averaged over the outcomes. It is the bias "
        "that a follow-up or a benchmark measured, or else it combines the traced bias with the weights' variance.",
    ),
    RankedBy.IMBALANCE: (
        "Imbalance",
        "The rank is by the imbalance: the Mahalanobis distance from the full sample in all the auxiliary variables.",
    ),
}
_RANKED_ON = ("bias_tests", "traced_bias", "follow_up_bias", "benchmarks")
_OF_TESTS = ["weight_set", "statistic", "variable", "level", "relative_bias", "standardized_bias"]
_SUMMARIES = [column for column, _ in _LINES.values() if "bias" in column]
_EXTREMES = {"smallest": "Smallest factor", "largest": "Largest factor"}


def compute(run: Run) -> None:
    outside = {"follow_up": run.tables.get("follow_up_bias"), "benchmarks": run.tables.get("benchmarks")}
    if any(table is not None for table in outside.values()):
        run.result = run.result.ranked_with(**outside)
    run.keep("scorecard", run.result.scorecard())
    columns = ["weight_set", "extreme", "factor", "n_respondents", "n_nonrespondents", "variable", "level"]
    run.cases["extreme_factors"] = pd.DataFrame(_extreme_factors(run), columns=columns)


def _extreme_factors(run: Run) -> Iterator[tuple[Any, ...]]:
    """Each set's smallest and largest factor, with the respondents who have it and any level that they share."""
    data = run.sample.data
    for name, chain in run.result.study.chains.items():
        rows = np.flatnonzero(chain.sample.respondent)
        factors = chain.weights[rows] / chain.sample.weights[rows]
        used = {data.find(column) for step in chain.steps for column in step.variables}
        for extreme, factor in zip(_EXTREMES, (factors.min(), factors.max()), strict=True):
            own = rows[np.abs(factors - factor) <= 1e-9 * abs(factor)]
            counts = len(own), round(len(own) * max(factor - 1, 0))  # a class's factor tells its nonrespondents
            yield name, extreme, factor, *counts, "", ""
            for variable in sorted(filter(data.is_categorical, used)):
                codes = data.codes(variable)
                if np.ptp(codes.codes[own]) == 0:
                    yield name, extreme, factor, *counts, variable, codes.labels[codes.codes[own[0]]]


def _in_small_class(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    small = tables.is_small(frame["n_respondents"], frame["n_nonrespondents"])
    small |= np.array([tables.hides_level(row.variable, row.level) for row in each(frame)])
    return small.groupby([frame["weight_set"], frame["extreme"]]).transform("any").to_numpy()


def _over_printed_tests(card: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """An average or a maximum of tests would give away those that are withheld, so it is taken again without them.

    So it is for quantiles, whose true relative bias would undo their rounding.
    """
    kept = ["weight_set", "hidden", "folded", "scored_on", "score", "ranked_by"]
    card = card.filter([*kept, *(column for column, _ in _LINES.values())]).assign(partly=False)
    for rows in map(tables.withheld, filter(tables.has, _RANKED_ON)):
        if "score" in card and len(rows[rows["by"] == ""] if "by" in rows else rows):
            card["score"] = np.nan
    withheld = tables.withheld("bias_tests")
    are_rounded = statistic_named(primary_statistic(tables.public("bias_tests")["statistic"].unique())).is_case_value
    if withheld.empty and not are_rounded:
        return card
    tests = pd.concat([shown(tables.get(name)) for name in ("leave_one_out", "bias_tests") if tables.has(name)])
    tests = tests.loc[tests["by"] == "", _OF_TESTS]
    tests = tests[tests["statistic"] == primary_statistic(tests["statistic"].unique())]
    tests = tests.drop_duplicates(["weight_set", "variable", "level"])
    withheld = withheld[(withheld["by"] == "") & withheld["weight_set"].isin(card.loc[~card["hidden"], "weight_set"])]
    summaries, partly = card[_SUMMARIES].to_numpy(dtype=float, copy=True), np.zeros(len(card), dtype=bool)
    for at, row in enumerate(each(card)):
        if row.hidden:
            continue
        scored = [name for name in withheld["variable"].unique() if is_scored_on(name, row.scored_on)]
        if not (scored or are_rounded):
            continue
        own = tests[tests["weight_set"] == row.weight_set]
        own = own[
            own["variable"].isin([name for name in own["variable"].unique() if is_scored_on(name, row.scored_on)])
        ]
        relative, standardized = own["relative_bias"].abs(), own["standardized_bias"].abs()
        by_variable = standardized.groupby(own["variable"]).mean()
        summaries[at] = relative.mean(), relative.median(), by_variable.mean(), standardized.max()
        partly[at] = bool(scored)
    return card.assign(**dict(zip(_SUMMARIES, summaries.T, strict=True)), partly=partly)


def body(view: View) -> Blocks:
    card = view.get("scorecard")
    opening = " sets the bias that each weight set leaves against the precision that its weights cost (Kish 1965)."
    yield Paragraph([view.ref("Scorecard"), opening, _cost(view)])
    scope = "the variables that no set was fitted on"
    if view.has("leave_one_out"):
        scope = "each variable in turn, with the set refitted without it where it can be"
    lines, ranking = dict(_LINES), "The rank is by the mean standardized bias."  # as in results stored without a score
    if ranked_by := next(filter(None, card.get("ranked_by", ())), None):
        label, ranking = _SCORES[ranked_by]
        lines = {"Rank": lines["Rank"], label: ("score", _score)} | lines
    notes = [
        ranking,
        f"The tests and summaries of bias are over {scope}. Significance is before adjustment for multiple tests. "
        f"Relative bias is divided by the {'full-sample' if view.test['relative_to'] == 'sample' else 'adjusted'} "
        "estimate, and standardized bias by the variable's standard deviation. Factors are final over base weight.",
    ]
    if "partly" in card and card["partly"].any():
        notes.append("The four summaries of bias leave out suppressed cells. The rank counts them.")
    sets = {row.weight_set: row for row in each(card)}
    for names in in_groups(view.sets):
        rows = [Row(label, "", [_cell(sets[name], *line) for name in names]) for label, line in lines.items()]
        rows += [Row(label, "", [_factor(view, name, key) for name in names]) for key, label in _EXTREMES.items()]
        yield view.table(
            "Scorecard", "Scorecard", ("Measure", ""), list(map(view.labels.weight_set, names)), rows, notes
        )


def appendix(view: View) -> Blocks:
    card = view.get("scorecard")
    plotted = card.dropna(subset=["design_effect", "mean_abs_standardized_bias"])
    if len(plotted) > 2:
        least = plotted.loc[plotted["mean_abs_standardized_bias"].idxmin()]
        alt = (
            f"Scatter plot of bias against design effect. {view.labels.weight_set(least['weight_set'])} has the least "
            f"bias, {least['mean_abs_standardized_bias']:.3f} standard deviations, at a design effect of "
            f"{least['design_effect']:.2f}."
        )
        plot = view.picture("Bias against variance: lower left is better", alt, "bias.tradeoff", plotted, view.labels)
        yield Heading("Bias against variance", 2)
        yield from (Paragraph([Ref(plot), " draws two lines of ", view.ref("Scorecard"), " against each other."]), plot)


def _cost(view: View) -> str:
    sets = {row.weight_set: row for row in each(view.get("scorecard"))}
    before, after = sets.get(SUBSTITUTED, sets[UNADJUSTED]), sets[view.featured]
    if after is before or before.hidden or after.hidden:
        return ""
    sizes = " to ".join(count(row.effective_sample_size).text for row in (before, after))
    verb = "ranks first, and takes" if view.best and after.rank == 1 else "takes"
    ending = ", with the substitutes counted in both" if SUBSTITUTED in sets else ""
    return f" “{view.labels.weight_set(view.featured)}” {verb} the effective sample size from {sizes}{ending}."


def _cell(row: Any, column: str, printed: Callable[[float], Cell]) -> Cell:
    return SUPPRESSED if row.hidden else printed(getattr(row, column))


def _score(value: float) -> Cell:
    return SUPPRESSED if np.isnan(value) else amount(value, 3)


def _factor(view: View, weight_set: str, extreme: str) -> Cell:
    if not view.min_cell:
        card = view.get("scorecard").set_index("weight_set")
        return amount(card.loc[weight_set, "min_factor" if extreme == "smallest" else "max_factor"], 2)
    if not view.has("extreme_factors"):
        return SUPPRESSED
    row = next(
        row for row in each(view.get("extreme_factors")) if (row.weight_set, row.extreme) == (weight_set, extreme)
    )
    return SUPPRESSED if row.hidden else amount(row.factor, 2)


SECTION = Section(
    "scorecard",
    HEADING,
    compute,
    tables={
        "scorecard": RestsOn(revise=_over_printed_tests),
        "extreme_factors": RestsOn(rule=_in_small_class, keys=("extreme",)),
    },
    body=body,
    appendix=appendix,
    essential=True,
    by_stage=True,
)
