"""The proxy pattern-mixture sensitivity analysis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.diagnostics.base import BaseWeighted, outcome_values
from nrbias.diagnostics.regression import Regression
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.sample.formula import Formula
from nrbias.sample.sample import Sample


def pattern_mixture(
    sample: Sample, outcomes: Names, formula: str, *, phi: Sequence[float] = (0, 0.5, 1), variance: str | None = None
) -> pd.DataFrame:
    """An outcome's mean if response depended on (1 − φ)·proxy + φ·outcome (Andridge and Little 2011).

    The proxy x is the outcome predicted from `formula` among respondents, and ρ is their correlation. Then

        μ = ȳ_r + [φ + (1 − φ)ρ]/[φρ + 1 − φ] · (s_y/s_x) · (x̄ − x̄_r).

    φ = 0 is missing at random and gives the regression estimator; at φ = 1 response depends on the outcome alone. The
    paper's λ is φ/(1 − φ). The data cannot say which φ holds. `bias` is ȳ_r − μ. All moments are base-weighted, and
    standard errors allow for the estimation of the proxy. The model is a normal one, so it is a rough guide for a
    proportion, and with a weak proxy the estimate at φ = 1 is unstable; `note` says so.
    """
    weight = np.asarray(phi, dtype=float)[:, None]
    if not weight.size or not ((weight >= 0) & (weight <= 1)).all():
        raise NrbiasError(f"phi needs values from 0 to 1, not {list(phi)}.")
    base, model, frames = BaseWeighted(sample, variance), Formula(formula), []

    def adjustment(parts: Floats) -> Floats:
        rho = np.sqrt(parts[1])  # s_x/s_y is ρ too, as x is a least-squares prediction
        return (weight + (1 - weight) * rho) / (weight * rho + 1 - weight) * parts[2] / rho

    for name in as_list(outcomes):
        asked = sample.eligible & ~sample._skipped.get(sample.data.find(name, "outcome"), np.False_)
        everyone = model.matrix(sample.data, np.flatnonzero(asked), "eligible cases")
        weights = sample.weights[asked]
        for level, y, answered in outcome_values(sample, name):
            fit = Regression.linear(base, everyone, y, asked, answered)
            x = fit.basis.apply(everyone.values)
            proxy, mean = fit.coefficients @ x, np.average(fit.y, weights=fit.weights)
            explained, by_explained = fit.r_squared()
            if "Intercept" not in fit.terms or not explained > 1e-12:
                raise NrbiasError(f"The proxy for {name!r} needs a constant and a variable that predicts the outcome.")
            by_mean = fit.to_rows((fit.y - mean) / fit.weights.sum())
            by_gap = fit.to_rows(fit.through_coefficients(x @ weights / weights.sum())) - by_mean
            by_gap[asked] += (proxy - np.average(proxy, weights=weights)) / weights.sum()
            values = np.array([mean, explained, np.average(proxy, weights=weights) - mean])
            parts = base.linearized(values, [by_mean, by_explained, by_gap])
            change = parts.apply(adjustment)
            notes = ["a normal model is rough for a proportion"] * bool(level) + ["weak proxy"] * bool(explained < 0.09)
            columns = {
                "variable": sample.data.find(name),
                "level": level,
                "phi": weight[:, 0],
                "correlation": np.sqrt(explained),
                "estimate_respondents": mean,
                **base.interval(parts[[0] * len(weight)] + change),
                "bias": -change.value,
                "bias_se": change.se,
                "n_respondents": int(y.sum() if level else answered.sum()),
                "note": "; ".join(notes),
            }
            frames.append(pd.DataFrame(columns))
    if not frames:
        raise NrbiasError("`outcomes` is empty. Give at least one.")
    return pd.concat(frames, ignore_index=True)
