"""Plots of response rates and bias over the rounds of a survey."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nrbias.labels import Labels, is_share
from nrbias.plots.figure import GREY, LINES, house_style, margin, new_panels, offset, series_style, wrap_labels


@house_style()
def overview(names: Sequence[str], rates: pd.DataFrame, summary: pd.DataFrame, labels: Labels) -> Figure:
    """The response rate of each stage, beside each weight set's average bias."""
    figure, panels = new_panels(3.2, (len(rates) > 0) + (len(summary) > 0))
    if len(rates):
        axes, stages = panels[0], list(rates["stage"].unique())
        for position, title in enumerate(wrap_labels((stage or "Overall" for stage in stages), 18)):
            line = _by_round(rates[rates["stage"] == stages[position]], names)
            style = _style(position, title) | {"color": GREY if position else "black"}
            _line(axes, line["estimate"], margin(line), style)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_title("Weighted response rate, with 95% interval", fontsize=9, loc="left")
    if len(summary):
        axes, sets = panels[-1], list(summary["weight_set"].unique())
        for position, title in enumerate(wrap_labels(map(labels.weight_set, sets), 18)):
            line = _by_round(summary[summary["weight_set"] == sets[position]], names)
            axes.plot(line["mean_abs_standardized_bias"], **_style(position, title))
        axes.set_ylim(bottom=0)
        axes.set_title("Mean absolute bias (standard deviations)", fontsize=9, loc="left")
    for axes in panels:
        _rounds_axis(axes, names)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, fontsize=8)
    return figure


@house_style()
def biases(names: Sequence[str], bias: pd.DataFrame, labels: Labels) -> Figure:
    """A panel for each estimate, in its own units, with a line for each weight set."""
    estimates = [rows for _, rows in bias.groupby(["variable", "level", "statistic"], sort=False)]
    sets, across = list(bias["weight_set"].unique()), min(2, len(estimates))
    figure, panels = new_panels(0.6 + 1.9 * math.ceil(len(estimates) / across), len(estimates), across)
    titles = wrap_labels((labels.title(rows.iloc[0]) for rows in estimates), 34)
    for axes, rows, title in zip(panels, estimates, titles, strict=True):
        scale, unit = (100, " (points)") if is_share(rows.iloc[0]) else (1, "")
        for position, name in enumerate(wrap_labels(map(labels.weight_set, sets), 26)):
            line = _by_round(rows[rows["weight_set"] == sets[position]], names)
            line.index += 0.3 * offset(position, len(sets))
            _line(axes, scale * line["bias"], scale * margin(line), _style(position, name))
        axes.axhline(0, color="black", lw=0.8, zorder=0)
        axes.set_title(title, fontsize=9, loc="left")
        axes.set_ylabel(f"Bias{unit}")
        axes.yaxis.set_major_formatter("{x:,.6g}")
        _rounds_axis(axes, names)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, fontsize=8)
    return figure


def _by_round(rows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return a row for every round, indexed by position. A round without figures leaves a gap in the line."""
    return rows.set_index("round").reindex(names).reset_index()


def _line(axes: Axes, values: pd.Series, margins: pd.Series, style: dict[str, Any]) -> None:
    axes.vlines(values.index, values - margins, values + margins, color=style["color"], lw=1)
    axes.plot(values, **style)


def _rounds_axis(axes: Axes, names: Sequence[str]) -> None:
    ticks = range(len(names) - 1, -1, -math.ceil(len(names) / 6))
    axes.set_xticks(ticks, wrap_labels((names[at] for at in ticks), max(7, 40 // len(ticks))))
    axes.set_xlim(-0.4, len(names) - 0.6)
    axes.yaxis.set_major_locator(MaxNLocator(5))


def _style(position: int, title: str) -> dict[str, Any]:
    return series_style(position) | {"ls": LINES[position % len(LINES)], "ms": 4, "lw": 1.2, "label": title}
