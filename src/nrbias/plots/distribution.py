"""The gap between the weighted respondents' distribution function and the full sample's, with its band."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrbias.labels import Labels
from nrbias.plots.figure import TOLERANCE, house_style, new_panels, offset, series_style, wrap_labels

_ACROSS = 2


@house_style()
def bands(band: pd.DataFrame, labels: Labels, alpha: float) -> Figure:
    """Plot a panel for each variable. The tested values are evenly spaced, so that the tails can be read."""
    variables, sets = list(band["variable"].unique()), list(band["weight_set"].unique())
    across = min(_ACROSS, len(variables))
    figure, panels = new_panels(1.2 + 2.0 * math.ceil(len(variables) / across), len(variables), across)
    titles = wrap_labels(map(labels.name, variables), 80 // across, 2)
    legend = dict(zip(sets, wrap_labels(map(labels.weight_set, sets), 26), strict=True))
    for axes, variable, title in zip(panels, variables, titles, strict=True):
        _panel(axes, band[band["variable"] == variable], legend)
        axes.set_title(title, fontsize=9)
    figure.supxlabel(
        f"Value, and the full sample's share at or below it. {100 * (1 - alpha):g}% simultaneous bands.", fontsize=9
    )
    figure.supylabel("Bias in that share (points)", fontsize=9)
    handles, names = panels[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=min(len(names), 4), fontsize=8)
    return figure


def _panel(axes: Axes, rows: pd.DataFrame, legend: dict[str, str]) -> None:
    first = rows.drop_duplicates("at").sort_values("at")
    values, places = first["at"].to_numpy(), np.arange(len(first))
    edges, tolerance = np.repeat(np.arange(len(first) + 1) - 0.5, 2)[1:-1], np.repeat(100 * first["tolerance"], 2)
    axes.fill_between(edges, -tolerance, tolerance, **TOLERANCE)
    for position, (name, title) in enumerate(legend.items()):
        series = rows[rows["weight_set"] == name]
        style = series_style(position)
        at = np.searchsorted(values, series["at"]) + 0.5 * offset(position, len(legend))
        axes.vlines(at, 100 * series["band_lower"], 100 * series["band_upper"], color=style["color"], lw=1.4)
        axes.plot(at, 100 * series["bias"], ms=3, lw=0.6, label=title, **style)
    axes.axhline(0, color="black", lw=0.8, zorder=1)
    ticks = [f"{_short(value)}\n{share:.0%}" for value, share in zip(values, first["estimate_sample"], strict=True)]
    axes.set_xticks(places, ticks)
    axes.set_xlim(edges[0], edges[-1])
    if max(len(_short(value)) for value in values) > 4:
        axes.tick_params(axis="x", labelsize=6.5)


def _short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= size and value % (size / 10) == 0:
            return f"{value / size:g}{suffix}"
    return f"{value:,.8g}"
