"""The frame of a dot plot, which has a labelled row for each estimate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nrbias.plots.figure import TOLERANCE


class Rows:
    """The rows' positions in inches. Each is as high as its title needs, and no lower than `least`."""

    def __init__(self, titles: Sequence[str], least: float) -> None:
        self._titles = titles
        self.heights = np.array([max(least, 0.06 + 0.14 * (1 + title.count("\n"))) for title in titles])
        self.edges = np.append(0, np.cumsum(self.heights))
        self.middles = self.edges[:-1] + self.heights / 2
        self.inches = self.edges[-1]

    def shade(self, axes: Axes, tolerance: pd.Series, reach: float) -> None:
        """Draw each row's tolerance. The axis covers what is drawn already, and a little over `reach` on each side."""
        (least, most), band = axes.get_xlim(), np.repeat(tolerance.to_numpy(), 2)
        axes.fill_betweenx(np.repeat(self.edges, 2)[1:-1], -band, band, **TOLERANCE)
        if np.isfinite(reach):
            axes.set_xlim(min(least, -1.1 * reach), max(most, 1.1 * reach))

    def label(self, axes: Axes) -> None:
        """Name the rows from the top down, and draw the line at zero."""
        axes.axvline(0, color="black", lw=0.8, zorder=1)
        axes.set_yticks(self.middles, self._titles)
        axes.set_ylim(max(self.inches, 0.1), 0)
