"""Plots of response rates and bias over the rounds of a survey."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import stdtrit

from nrbias.labels import Labels, is_share
from nrbias.plots.figure import GREY, LINES, house_style, new_figure, series_style, tidy, wrap_labels


@house_style()
def overview(names: Sequence[str], rates: pd.DataFrame, summary: pd.DataFrame, labels: Labels) -> Figure:
    """The response rate of each stage, beside each weight set's average bias."""
    figure = new_figure(6.5, 3.2)
    panels = list(figure.subplots(1, (len(rates) > 0) + (len(summary) > 0), squeeze=False)[0])
    if len(rates):
        axes, stages = panels[0], list(rates["stage"].unique())
        for position, title in enumerate(wrap_labels((stage or "Overall" for stage in stages), 18)):
            line = rates[rates["stage"] == stages[position]]
            look = _style(position) | {"color": "black" if position == 0 else GREY, "label": title}
            _line(axes, names, line, line["estimate"], _margin(line), 0.0, look)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_title("Weighted response rate, with 95% interval", fontsize=9, loc="left")
    if len(summary):
        axes, sets = panels[-1], list(summary["weight_set"].unique())
        for position, title in enumerate(wrap_labels(map(labels.weight_set, sets), 18)):
            line = summary[summary["weight_set"] == sets[position]]
            _line(axes, names, line, line["mean_abs_standardized_bias"], None, 0.0, _style(position) | {"label": title})
        axes.set_ylim(bottom=0)
        axes.set_title("Mean absolute bias (standard deviations)", fontsize=9, loc="left")
    for axes in panels:
        _rounds_axis(axes, names)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, frameon=False, fontsize=8)
    return figure


@house_style()
def panels(names: Sequence[str], bias: pd.DataFrame, labels: Labels) -> Figure:
    """A panel for each estimate, in its own units, with a line for each weight set."""
    lines = [rows for _, rows in bias.groupby(["variable", "level", "statistic"], sort=False)]
    sets, across = list(bias["weight_set"].unique()), min(2, len(lines))
    down, handles = -(-len(lines) // across), {}
    figure = new_figure(6.5, 0.6 + 1.9 * down)
    for place, title in enumerate(wrap_labels((labels.title(rows.iloc[0]) for rows in lines), 34)):
        axes, rows = figure.add_subplot(down, across, place + 1), lines[place]
        in_points = is_share(rows.iloc[0])
        scale = 100 if in_points else 1
        for position, name in enumerate(sets):
            line, shift = rows[rows["weight_set"] == name], 0.3 * ((position + 0.5) / len(sets) - 0.5)
            handles[name] = _line(
                axes, names, line, scale * line["bias"], scale * _margin(line), shift, _style(position)
            )
        axes.axhline(0, color="black", lw=0.8, zorder=0)
        axes.set_title(title, fontsize=9, loc="left")
        axes.set_ylabel("Bias (points)" if in_points else "Bias")
        axes.yaxis.set_major_formatter("{x:,.6g}")
        _rounds_axis(axes, names)
    legend = wrap_labels(map(labels.weight_set, handles), 26)
    figure.legend(handles.values(), legend, loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    return figure


def _line(
    axes: Axes,
    names: Sequence[str],
    rows: pd.DataFrame,
    values: pd.Series,
    margin: Any,
    shift: float,
    look: dict[str, Any],
) -> Any:
    """A round without a figure breaks the line."""
    at, every = np.array([names.index(name) for name in rows["round"]], dtype=int), np.full(len(names), np.nan)
    every[at] = values
    if margin is not None:
        axes.vlines(at + shift, values - margin, values + margin, color=look["color"], lw=1)
    return axes.plot(np.arange(len(names)) + shift, every, ms=4, lw=1.2, **look)[0]


def _margin(rows: pd.DataFrame) -> pd.Series:
    return (rows["se"] * stdtrit(np.minimum(rows["df"], 1e9), 0.975)).fillna(0)


def _rounds_axis(axes: Axes, names: Sequence[str]) -> None:
    ticks = range(len(names) - 1, -1, -math.ceil(len(names) / 6))
    axes.set_xticks(ticks, wrap_labels((names[at] for at in ticks), max(7, 40 // len(ticks))))
    axes.set_xlim(-0.4, len(names) - 0.6)
    axes.yaxis.set_major_locator(MaxNLocator(5))
    tidy(axes)


def _style(position: int) -> dict[str, Any]:
    return series_style(position) | {"ls": LINES[position % len(LINES)]}
