"""The plot of differences from benchmarks."""

import pandas as pd
from matplotlib.figure import Figure

from nrbias.labels import Labels
from nrbias.plots.bias import forest


def differences(tests: pd.DataFrame, labels: Labels, alpha: float) -> Figure:
    """`tests` have the columns of the bias tests."""
    return forest(tests, labels, alpha, "Difference")
