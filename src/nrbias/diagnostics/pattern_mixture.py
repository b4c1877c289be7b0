"""The proxy pattern-mixture sensitivity analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from nrbias.arrays import Bools, Floats
from nrbias.diagnostics.base import BaseWeighted, in_scope, outcome_values
from nrbias.diagnostics.regression import Regression
from nrbias.errors import NrbiasError, listing
from nrbias.sample.basis import orthonormal_basis
from nrbias.sample.columns import Names, as_list
from nrbias.sample.formula import Formula, ModelMatrix
from nrbias.sample.sample import Sample

_WEAK = 0.3


def pattern_mixture(
    sample: Sample, outcomes: Names, formula: str, *, phi: Sequence[float] = (0, 0.5, 1), variance: str | None = None
) -> pd.DataFrame:
    """An outcome's mean if response depended on (1 − φ)·proxy + φ·outcome (Andridge and Little 2011).

    The proxy x is the outcome's least-squares prediction from `formula` among respondents, and ρ is their correlation.
    With g = [φ + (1 − φ)ρ]/[φρ + 1 − φ], the mean of a number is

        μ = ȳ_r + g · (s_y/s_x) · (x̄ − x̄_r).

    For a proportion the same model holds for a latent normal, as in Andridge and Little (2020), who take the proxy
    from a probit. Then ρ is the biserial correlation, and the nonrespondents' proportion is
    Φ([Φ⁻¹(ȳ_r) + g·d]/√[1 + g²(v − 1)]), where d and v are their proxy's mean and variance in the respondents'
    standard units. Each level of a category is modelled on its own, so three or more need not add up to one.

    φ = 0 is missing at random; at φ = 1 response depends on the outcome alone. The first paper's λ is φ/(1 − φ). The
    data cannot say which φ holds. `bias` is ȳ_r − μ. All moments are base-weighted, and standard errors allow for the
    estimation of the proxy. With a weak proxy the estimate at φ = 1 is unstable, and `note` says so.
    """
    weight = np.asarray(phi, dtype=float).reshape(-1, 1)
    if not weight.size or not ((weight >= 0) & (weight <= 1)).all():
        raise NrbiasError(f"phi needs values from 0 to 1, not {phi}.")
    base, model, frames = BaseWeighted(sample, variance), Formula(formula), []
    for name in as_list(outcomes):
        asked = in_scope(sample, name)
        everyone = model.matrix(sample.data, np.flatnonzero(asked), "eligible cases")
        for level, y, answered in outcome_values(sample, name):
            moments, influence = _moments(base, everyone, y, asked, answered, name)
            # A small imaginary step in each moment gives the exact derivatives beside the value.
            rho, shift = (_proportion if level else _number)(moments[:, None] + 1e-30j * np.eye(len(moments)), weight)
            rho, by_row = rho[0].real, 1e30 * shift.imag @ influence
            change = base.linearized(shift[:, 0].real, by_row)
            notes = np.where(np.isnan(change.value), "the data rule out this φ", "weak proxy" if rho < _WEAK else "")
            columns = {
                "variable": sample.data.find(name),
                "level": level,
                "phi": weight[:, 0],
                "correlation": rho,
                "estimate_respondents": moments[0],
                **base.interval(base.linearized(moments[0] + change.value, influence[0] + by_row)),
                "bias": -change.value,
                "bias_se": change.se,
                "n_respondents": int(y.sum() if level else answered.sum()),
                "note": notes,
            }
            frames.append(pd.DataFrame(columns))
    if not frames:
        raise NrbiasError("`outcomes` is empty. Give at least one.")
    return pd.concat(frames, ignore_index=True)


def _moments(
    base: BaseWeighted, model: ModelMatrix, y: Floats, asked: Bools, answered: Bools, name: str
) -> tuple[Floats, Floats]:
    """ȳ_r, R², the nonrespondents' share of the weight, and their proxy's mean and variance; then the influences."""
    if answered.sum() == asked.sum():
        raise NrbiasError(f"Everybody answered {name!r}, so there are no nonrespondents to model.")
    fit = Regression.linear(base, model, y, asked, answered)
    explained = fit.r_squared()
    if "Intercept" not in fit.terms or not explained[0] > 1e-12:
        raise NrbiasError(f"The proxy for {name!r} needs a constant and a variable that predicts the outcome.")
    if unseen := sorted(set(fit.basis.redundant) - set(orthonormal_basis(model.values).redundant)):
        raise NrbiasError(
            f"The proxy for {name!r} cannot be predicted for all nonrespondents: they have a level that no respondent "
            f"has, as the column {listing(model.names[at] for at in unseen)} shows. Merge it with another."
        )
    others, weights = asked & ~answered, base.sample.weights
    x, size = fit.basis.apply(model.values[others[asked]]), weights @ others
    proxy, mean, share = fit.coefficients @ x, np.average(fit.y, weights=fit.weights), size / (weights @ asked)

    def among_others(values: Floats, by_proxy: Floats | float) -> tuple[float, Floats]:
        average = float(weights[others] @ values / size)
        influence = fit.to_rows(fit.through_coefficients(x @ (weights[others] * by_proxy) / size))
        influence[others] += (values - average) / size
        return average, influence

    centre = among_others(proxy, 1.0)
    parts: list[tuple[Any, Floats]] = [
        (mean, fit.to_rows((fit.y - mean) / fit.weights.sum())),
        explained,
        (share, (others - share * asked) / (weights @ asked)),
        centre,
        among_others((proxy - centre[0]) ** 2, 2 * (proxy - centre[0])),
    ]
    return np.array([value for value, _ in parts]), np.array([influence for _, influence in parts])


def _gain(rho: Floats, weight: Floats) -> Floats:
    return (weight + (1 - weight) * rho) / (weight * rho + 1 - weight)


def _number(moments: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """ρ, and μ − ȳ_r for each φ."""
    mean, explained, share, centre, _ = moments
    rho = np.sqrt(explained)  # s_x/s_y is ρ too, as x is a least-squares prediction
    return rho, share * _gain(rho, weight) * (centre - mean) / rho


def _proportion(moments: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The same through the latent normal. NaN where the nonrespondents' latent variance would be negative."""
    mean, explained, share, centre, scatter = moments
    real = ndtri(mean.real)  # it takes no complex argument, so the step goes through its derivative
    threshold = real + (mean - mean.real) * np.sqrt(2 * np.pi) * np.exp(real**2 / 2)
    spread = np.sqrt(explained * mean * (1 - mean))
    rho = spread * np.sqrt(2 * np.pi) * np.exp(threshold**2 / 2)
    rho = np.where(rho.real < 1, rho, 1)
    gain = _gain(rho, weight)
    variance = 1 + gain**2 * (scatter / spread**2 - 1)
    possible = variance.real > 0
    score = (threshold + gain * (centre - mean) / spread) / np.sqrt(np.where(possible, variance, 1))
    return rho, share * (ndtr(score) - mean) * np.where(possible, 1, np.nan)
