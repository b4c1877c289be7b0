"""The distribution of each set's final weights among its respondents."""

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.report import cells
from nrbias.report.document import amount
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout, lines_of
from nrbias.report.view import View
from nrbias.sections.analyses import scorecard
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

_PERCENTILES = {
    0: "Smallest",
    1: "1%",
    5: "5%",
    25: "25%",
    50: "Median",
    75: "75%",
    95: "95%",
    99: "99%",
    100: "Largest",
}
_DIGITS = 2


def compute(run: Run) -> None:
    """`n_beyond` counts the respondents at or beyond a percentile, on the side that has fewer."""
    frames = []
    for name, chain in run.result.study.chains.items():
        weights = np.sort(chain.weights[chain.sample.respondent])
        values = np.percentile(weights, list(_PERCENTILES), method="inverted_cdf")
        below, above = np.searchsorted(weights, values, "right"), len(weights) - np.searchsorted(weights, values)
        columns = {"percentile": list(_PERCENTILES), "weight": values, "n_beyond": np.minimum(below, above)}
        frames.append(pd.DataFrame({"weight_set": name, **columns, "mean_weight": weights.mean()}))
    run.keep("weight_distribution", pd.concat(frames, ignore_index=True))


def _few_beyond(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    return tables.is_few(frame["n_beyond"].to_numpy())


def _rounded(frame: pd.DataFrame, _: SuppressedTables) -> pd.DataFrame:
    """A percentile is one case's weight, and a class's exact weight would give its counts away."""
    return frame.assign(weight=[float(f"{weight:.{_DIGITS}g}") for weight in frame["weight"]])


def body(view: View) -> Blocks:
    frame = view.get("weight_distribution")
    weight = cells.of_value(lambda value: amount(value, max(0, text.decimals(abs(value)) + (not view.min_cell))))
    columns = [Column("Mean", "mean_weight", cells.of_value(lambda mean: amount(mean, text.decimals(mean / 10))))]
    for percentile, rows in frame.groupby("percentile"):
        columns.append(Column(_PERCENTILES[percentile], "weight", weight, rows=rows))
    note = "Percentiles of the respondents' final weights."
    if view.min_cell:
        note += f" Each is rounded to two digits, and is given only if {view.min_cell} respondents lie at or beyond it."
    lines = lines_of(frame, ["weight_set"])
    layout = Layout(
        lines, "Distribution of the weights", "Weights", view.by_set(), columns, [note], keys=["weight_set"]
    )
    yield from view.present(
        layout, "shows how widely each set's weights are spread. A long upper tail costs precision."
    )


SECTION = Section(
    "weight_distribution",
    scorecard.HEADING,
    compute,
    tables={"weight_distribution": RestsOn(rule=_few_beyond, revise=_rounded, keys=("percentile",))},
    body=body,
)
