"""The plot of differences from benchmarks."""

import pandas as pd
from matplotlib.figure import Figure

from nrbias.labels import Labels
from nrbias.plots.bias import forest
from nrbias.plots.figure import house_style


@house_style()
def differences(tests: pd.DataFrame, labels: Labels, alpha: float) -> Figure:
    """`tests` have the columns of the bias tests."""
    figure = forest(tests, labels, alpha)
    figure.axes[0].xaxis.label.set_text(f"Difference in standard deviations, with {100 * (1 - alpha):g}% interval")
    return figure
