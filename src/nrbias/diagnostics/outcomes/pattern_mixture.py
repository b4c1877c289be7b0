"""The proxy pattern-mixture sensitivity analysis."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from nrbias.arrays import Floats
from nrbias.diagnostics.base import Outcome, at_least_one, outcome_values, require_known, require_nonrespondents
from nrbias.diagnostics.models.least_squares import Covariates
from nrbias.diagnostics.notes import row_notes, with_notes
from nrbias.diagnostics.outcomes.limits import Limits
from nrbias.diagnostics.outcomes.population import Population, screening_outcome
from nrbias.diagnostics.outcomes.proxy import Moment, Proxy, covariates_by_loss
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import MethodName
from nrbias.variance.estimate import Estimate

WEAK_PROXY = 0.3


def pattern_mixture(
    sample: Sample,
    outcomes: Names,
    formula: str,
    *,
    phi: Sequence[float] = (0, 0.5, 1),
    variance: MethodName | None = None,
) -> pd.DataFrame:
    """An outcome's mean if response depended on (1 − φ)·proxy + φ·outcome (Andridge and Little 2011).

    The proxy x is the outcome's least-squares prediction from `formula` among respondents, and ρ is their correlation.
    With g = [φ + (1 − φ)ρ]/[φρ + 1 − φ], the mean of a number is

        μ = ȳ_r + g · (s_y/s_x) · (x̄ − x̄_r).

    At φ = 0, which is missing at random, that is the regression estimate. At φ = 1 response depends on the outcome
    alone. The data cannot say which φ holds, so this is a sensitivity analysis. The paper's λ is φ/(1 − φ).

    For a level, or a number with two values, the model is of a latent normal (Andridge and Little 2020). Then ρ is the
    biserial correlation, and the nonrespondents' proportion is Φ([Φ⁻¹(ȳ_r) + g·d]/√[1 + g²(v − 1)]), where d and v are
    their proxy's mean and variance in the respondents' standard units. That assumes a normal proxy, which categories do
    not give. So only its change from φ = 0 is used, and is added to the regression estimate. Each level is modelled on
    its own, so three or more need not add up to one. The nonrespondents' mean is held within the outcome's limits.

    Parameters
    ----------
    sample, outcomes
        The sample and its outcomes. A nonrespondent who may be ineligible, or may not have been asked the item, counts
        at the share of like cases who were.
    formula
        The proxy's terms. With stages of response it may hold variables that only a later stage has. The model is then
        applied from the last stage back, each with the terms that were known there.
    phi
        The values of φ, from 0 to 1.
    variance
        A variance method. Standard errors allow for the estimation of the proxy.

    Returns
    -------
    DataFrame
        A row for each outcome and φ, with the base-weighted respondents' `bias` ȳ_r − μ and the weakest proxy's
        `correlation`. With a weak proxy the estimate at φ = 1 is unstable, and `note` says so.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight")
    >>> nb.pattern_mixture(sample, "income", "home_value + rooms")["estimate"].is_monotonic_increasing
    True
    """
    phis = np.asarray(phi, dtype=float).reshape(-1, 1)
    if not phis.size or not ((phis >= 0) & (phis <= 1)).all():
        raise NrbiasError(f"phi needs values from 0 to 1, not {phi}.")
    require_nonrespondents(sample, "how nonrespondents differ")
    model = Formula(formula)
    require_known(sample, () if sample.stages else model.variables)
    population_for = cache(partial(Population.of, sample, model.variables, variance))
    frames, notes, last_cases = [], list[str](), None
    for name in at_least_one("outcomes", outcomes):
        population = population_for(screening_outcome(sample, name))
        notes += population.notes
        for outcome in outcome_values(population.sample, name):
            if (cases := (population, outcome.answered.tobytes())) != last_cases:
                last_cases, groups = cases, list[Covariates]()  # free the last matrices before building the next
                groups += covariates_by_loss(population.sample, model, population.asked, outcome)
                notes += [note for loss in groups for note in loss.model.notes]
            frames.append(_table(population, groups, outcome, phis))
    return with_notes(pd.concat(frames, ignore_index=True), notes)


def _table(base: Population, groups: list[Covariates], outcome: Outcome, phi: Floats) -> pd.DataFrame:
    """One outcome's rows of the table. An outcome with two values is modelled as the share with the higher."""
    limits = Limits.of(base.sample, outcome.name, outcome.values[outcome.answered], bool(outcome.level))
    origin, unit = (limits.least, limits.most - limits.least) if limits.two_valued else (0.0, 1.0)
    moments = _moments(base, groups, outcome, (outcome.values - origin) / unit)
    count, mean = len(moments.value), origin + unit * moments.value[0]
    share = 1 - np.prod(1 - moments.value[2::5])
    # A small imaginary step in each moment gives the exact derivatives beside the value.
    rho, shift = _shift(moments.value[:, None] + 1e-30j * np.eye(count), phi, limits.two_valued)
    modelled, jacobian = unit * shift[:, 0].real, unit * 1e30 * shift.imag
    missed_mean = mean + modelled / share
    held = (missed_mean < limits.least) | (missed_mean > limits.most)
    change = moments.combine(jacobian).moved_to(np.where(held, share * (limits.clip(missed_mean) - mean), modelled))
    interval = base.interval(moments.combine(jacobian + unit * np.eye(count)[0]).moved_to(mean + change.value))
    flags = {
        "the data rule out this φ": np.isnan(modelled),
        "weak proxy": ~np.isnan(modelled) & (rho < WEAK_PROXY),
        "the model takes the nonrespondents' mean past what is possible, so it is held at that limit": held,
    }
    columns = {
        "variable": outcome.name,
        "level": outcome.level,
        "phi": phi[:, 0],
        "correlation": rho,
        "estimate_respondents": mean,
        **interval,
        **{end: limits.clip(interval[end]) for end in ("ci_lower", "ci_upper")},
        "bias": -change.value,
        "bias_se": change.se,
        "n_respondents": outcome.n_respondents,
        "note": row_notes(flags, len(phi)),
        "n_nonrespondents": int((base.asked & ~outcome.answered).sum()),
    }
    return pd.DataFrame(columns)


def _moments(base: Population, groups: list[Covariates], outcome: Outcome, y: Floats) -> Estimate:
    """Estimate the respondents' mean and variance, and then the five `Proxy.moments` for each group lost."""
    scale = outcome.answered / groups[0].weights.sum()
    mean = float(base.sample.weights @ (scale * y))
    variance = float(base.sample.weights @ (scale * (y - mean) ** 2))
    moments: list[Moment] = [(mean, scale * (y - mean)), (variance, scale * ((y - mean) ** 2 - variance))]
    proxy = None
    for loss in groups:
        proxy = Proxy(base.sample, loss, y, proxy, outcome.name)
        moments += proxy.moments()
    return base.linearized([value for value, _ in moments], [influence for _, influence in moments])


def _shift(moments: Floats, phi: Floats, two_valued: bool) -> tuple[float, Floats]:
    """The weakest proxy's ρ, and μ − ȳ_r for each φ. Each lost group's mean builds on that of all who stayed."""
    mean, correlations = moments[0], []
    for share, centre, spread, lost_centre, lost_spread in moments[2:].reshape(-1, 5, moments.shape[1]):
        sd, distance = np.sqrt(spread), lost_centre - centre
        if two_valued:
            rho = _biserial(centre, sd)
            at_phi, at_random = (
                _proportion(mean, gain, distance / sd, lost_spread / spread) for gain in (_gain(rho, phi), rho)
            )
            lost_mean = mean + distance + at_phi - at_random
        else:
            rho = sd / np.sqrt(moments[1])  # as the proxy is a least-squares prediction
            rho = np.where(rho.real < 1, rho, 1)
            lost_mean = mean + _gain(rho, phi) * distance / rho
        mean = mean + share * (lost_mean - mean)
        correlations.append(float(rho[0].real))
    return min(correlations), mean - moments[0]


def _gain(rho: Floats, phi: Floats) -> Floats:
    """The factor g in the docstring of `pattern_mixture`."""
    return (phi + (1 - phi) * rho) / (phi * rho + 1 - phi)


def _probit(share: Floats) -> Floats:
    """Φ⁻¹ of a share. `ndtri` takes no complex argument, so the imaginary step is passed through its derivative."""
    real = ndtri(np.clip(share.real, 1e-12, 1 - 1e-12))
    return real + (share - share.real) * np.sqrt(2 * np.pi) * np.exp(real**2 / 2)


def _biserial(share: Floats, sd: Floats) -> Floats:
    rho = sd * np.sqrt(2 * np.pi) * np.exp(_probit(share) ** 2 / 2)
    return np.where(rho.real < 1, rho, 1)


def _proportion(share: Floats, gain: Floats, distance: Floats, spread: Floats) -> Floats:
    """The nonrespondents' proportion under the latent normal model, or NaN if their variance would be negative."""
    variance = 1 + gain**2 * (spread - 1)
    possible = variance.real > 0
    score = (_probit(share) + gain * distance) / np.sqrt(np.where(possible, variance, 1))
    return ndtr(score) * np.where(possible, 1, np.nan)
