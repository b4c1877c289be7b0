"""A quantile is one case's own value, so a report prints it rounded to a step that several cases share."""

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.statistics import names_with

_ESTIMATES = ["estimate", "estimate_sample", "estimate_adjusted", "estimate_baseline", "ci_lower", "ci_upper"]
_ERRORS = ["se", "se_sample", "se_adjusted"]
_DIGITS = 3

ROUNDED = (
    "Quantiles are rounded so as to give no one case's value. Biases, changes and standard errors are from the "
    "unrounded ones, so a row need not add up. A relative bias divides by the rounded quantile."
)


def adds_up(frame: pd.DataFrame) -> Bools:
    """Mark the rows whose statistic adds up over levels or domains. Quantiles and Gini indices do not."""
    return frame.get("statistic", pd.Series("mean", frame.index)).isin(names_with("adds_up")).to_numpy()


def coarsened(frame: pd.DataFrame, min_cell: int, relative_to: str = "sample") -> pd.DataFrame:
    """Round a table's quantiles to a step of 1, 2 or 5 times a power of ten, and three digits at most.

    With m cases in the quantile's tail, a standard error spans about √m cases, so `min_cell` cases span `min_cell`/√m
    standard errors. The new column `rounded_places` has the number of decimals in the step.
    """
    if "statistic" not in frame or not (rows := frame["statistic"].isin(names_with("is_case_value")).to_numpy()).any():
        return frame
    quantiles, frame = frame[rows], frame.copy()
    names = [name for name in _ESTIMATES if name in frame]
    errors = quantiles[[name for name in _ERRORS if name in frame]].max(axis=1).fillna(0)
    spans = errors * min_cell / np.sqrt(np.maximum(quantiles.get("n_respondents", 1), 1))
    line = [quantiles[key] for key in ("variable", "level", "by", "domain")]
    span = spans.groupby(line).transform("max").to_numpy(dtype=float)[:, None]  # one step for all weight sets
    values = quantiles[names].to_numpy(dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.fmax(span, 10 ** (np.floor(np.log10(np.abs(values))) + 1 - _DIGITS))
        unit = 10 ** np.floor(np.log10(least))
        step = unit * np.select([least <= unit, least <= 2 * unit, least <= 5 * unit], [1, 2, 5], 10)
        rounded = np.round(values / step) * step
    frame.loc[rows, names] = np.where(np.isfinite(rounded), rounded, values)
    finest = pd.DataFrame(np.where(np.isfinite(rounded), step, np.nan), quantiles.index, names)
    finest = finest.filter(like="estimate").min(axis=1)
    frame["rounded_places"] = np.nan
    frame.loc[rows, "rounded_places"] = np.ceil(-np.log10(finest.groupby(line).transform("min")) - 1e-9).clip(0).array
    if "relative_bias" in frame:  # the bias over the exact relative bias would reveal the unrounded quantile
        divisor = frame.loc[rows, "estimate_sample" if relative_to == "sample" else "estimate_adjusted"]
        frame.loc[rows, "relative_bias"] = quantiles["bias"] / divisor.replace(0, np.nan)
    return frame
