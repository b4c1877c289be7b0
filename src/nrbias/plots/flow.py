"""The flow of cases through the stages of a survey."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from nrbias.plots.figure import COLOURS, GREY, house_style, new_figure, plain

_SET_ASIDE = {
    "n_outside": "Outside the analysis",
    "n_listed_substitutes": "Substitutes",
    "n_not_selected": "Not selected",
}
_LOSSES = {"n_ineligible": "Ineligible", "n_unknown": "Eligibility unknown", "n_nonrespondents": "Did not respond"}
_SUBSTITUTES = {"n_substitutes": "Substitutes that responded"}
# In inches, which are the axes' units.
_WIDTH, _LINE, _PADDING, _GAP = 6.5, 0.17, 0.16, 0.14
_MAIN, _SIDE = (0.3, 3.0), (3.9, 2.3)  # a column's left edge and width


@house_style()
def flow_chart(table: pd.DataFrame) -> Figure:
    """Draw the table of `dispositions` as a flow chart. A withheld count is NaN, and a zero is not drawn."""
    steps: list[tuple[list[str], list[str]]] = []  # those lost on the way to a box, and the box
    for row in table.to_dict("records"):
        if row.get("hidden"):
            row |= dict.fromkeys([*_SET_ASIDE, *_LOSSES, *_SUBSTITUTES], 0) | {"n_nonrespondents": None}
        unit = f" ({row['unit']})" if row["unit"] not in ("", row["stage"]) else ""
        title = f"Stage: {row['stage']}{unit}" if row["stage"] else f"Sample{unit}"
        entering = [*plain(title, 38).split("\n"), f"Sampled: {_count(row['n_entered'])}"]
        aside = _lines(row, _SET_ASIDE)
        if aside and not row["continues"]:
            steps.append(([], [f"Listed{unit}: {_count(row['n_listed'])}"]))
        steps.append((aside, entering))
        responding = [f"Responded: {_count(row['n_respondents'])}", *_lines(row, _SUBSTITUTES)]
        steps.append((_lines(row, _LOSSES), responding))
    height = sum(_height(box) + _gap(lost) for lost, box in steps) - _gap([]) + 0.1
    figure = new_figure(_WIDTH, height)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    top, middle = 0.05, _MAIN[0] + _MAIN[1] / 2
    for position, (lost, box) in enumerate(steps):
        if position:
            _arrow(axes, (middle, top), (middle, top + _gap(lost)))
            if lost:
                _arrow(axes, (middle, top + _gap(lost) / 2), (_SIDE[0], top + _gap(lost) / 2))
                _box(axes, _SIDE, top + _GAP, lost, GREY, "#F4F4F4")
            top += _gap(lost)
        _box(axes, _MAIN, top, box, COLOURS[0], "white" if box[0].startswith(("Listed", "Responded")) else "#E3EFF7")
        top += _height(box)
    return figure


def _count(count: float | None) -> str:
    return "withheld" if pd.isna(count) else f"{count:,.0f}"


def _lines(row: dict[Any, Any], titles: dict[str, str]) -> list[str]:
    return [f"{title}: {_count(row[column])}" for column, title in titles.items() if _count(row[column]) != "0"]


def _height(lines: list[str]) -> float:
    return _LINE * len(lines) + _PADDING


def _gap(lost: list[str]) -> float:
    return 2 * _GAP + (_height(lost) if lost else 0)


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": GREY, "lw": 1, "shrinkA": 0, "shrinkB": 0})


def _box(axes: Axes, column: tuple[float, float], top: float, lines: list[str], edge: str, fill: str) -> None:
    left, width = column
    style = "round,pad=0,rounding_size=0.05"
    axes.add_patch(FancyBboxPatch((left, top), width, _height(lines), boxstyle=style, ec=edge, fc=fill, lw=1))
    for number, line in enumerate(lines):
        middle = top + _PADDING / 2 + _LINE * (number + 0.55)
        axes.text(left + width / 2, middle, line, ha="center", va="center", size=9)
