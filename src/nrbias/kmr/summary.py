"""A KMR fit as plain text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nrbias import text
from nrbias.errors import counted
from nrbias.kmr.techniques import ALGORITHMS
from nrbias.sample.codes import label

if TYPE_CHECKING:
    from nrbias.kmr.result import KMRFit


def summarize(fit: KMRFit) -> str:
    """The coefficients, the fit statistics and the checks on them. Warnings are left to the caller."""
    groups, interval = fit.group_fit, fit.conf_int()
    figures = zip(fit.params.index, fit.params, fit.bse, fit.pvalues, interval["lower"], interval["upper"], strict=True)
    rows = []
    for name, value, se, p, lower, upper in figures:
        z = f"{value / se:.2f}" if se else ""
        rows.append([name, f"{value:.6g}", f"{se:.6g}", z, text.p_value(p), f"{lower:.6g}", f"{upper:.6g}"])
    lines = [
        *text.wrap(f"KMR compliance function, {fit.estimator} estimator: logit P on {fit.formula}"),
        f"{counted(fit.n, 'respondent')} in {counted(fit.n_groups, 'group')}; "
        f"response rate {fit.n / groups['sampled'].sum():.1%}.",
        "",
        *text.columns(["", "coef", "se", "z", "p", "lower 95%", "upper 95%"], rows),
        "",
        f"Objective {fit.objective:.6g}, sigma2 {fit.sigma2:.6g}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f} "
        f"(Stata's Schwarz {fit.schwarz:.3f}).",
        *text.wrap(f"{ALGORITHMS[fit.technique]}, {counted(fit.iterations, 'iteration')}.", "Optimizer: "),
        *text.wrap(_attenuation(fit), "Attenuation: "),
        *text.wrap(_group_fit(fit), "Group fit: "),
        *text.wrap(_weights(fit), "Weights: "),
        f"Rival minima: {len(fit.rivals) or 'none found'}.",
    ]
    return "\n".join([*lines, *(line for note in fit.notes for line in text.wrap(note, "Note: "))])


def _attenuation(fit: KMRFit) -> str:
    if fit.estimator == "debiased":
        return f"removed; the published estimator's slopes are {fit.attenuation:z.0%} flatter."
    if fit._solution.attenuation.diverged:
        return "the debiased fit diverged, so it may be severe."
    return f"an estimated {fit.attenuation:z.0%} of the slopes."


def _group_fit(fit: KMRFit) -> str:
    z, df = fit.group_fit["z"], fit.n_groups - len(fit.params)
    statistic, worst = float((z**2).sum()), int(np.argmax(z.abs()))
    key = z.index[worst] if z.index.nlevels > 1 else (z.index[worst],)
    name = ", ".join(f"{column}={label(value)}" for column, value in zip(z.index.names, key, strict=True))
    sentence = f"the squared z add to {statistic:,.1f} on {df:,} df; the worst is {name} (z = {z.iloc[worst]:.1f})."
    if special.chdtrc(df, statistic) < 0.001:
        sentence += " Groups differ more than the model and independent response explain, so check with the bootstrap."
    return sentence


def _weights(fit: KMRFit) -> str:
    largest = fit.largest_weights(10).iloc[:, -2:]
    return (
        f"the largest 1/P is {largest['factor'].iloc[0]:,.2f}; the {len(largest)} largest carry "
        f"{largest['share'].sum():.1%} of the correction."
    )
