"""The plot of differences from benchmarks."""

import pandas as pd
from matplotlib.figure import Figure

from nrbias.labels import Labels
from nrbias.plots.bias import forest
from nrbias.plots.figure import house_style


@house_style()
def differences(tests: pd.DataFrame, labels: Labels, alpha: float) -> Figure:
    """`tests` have the columns of the bias tests."""
    return forest(tests, labels, alpha, "Difference")
