"""The simulation studies of Lohr, Riddles and Morganstein (2016), section 4.

The paper drew simple random samples from fixed populations of a million. Here units are drawn from the distribution
behind those populations, which differs by a sampling fraction of 0.001 at most and makes θ exact.
"""

from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from nrbias.arrays import Floats
from nrbias.sample.sample import Sample
from nrbias.simulation.engine import Setting, split_by_response
from nrbias.simulation.finite import FinitePopulation
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity

SIZE = 1_000_000
PROPORTIONS = {"P1": np.full(6, 1 / 6), "P2": np.arange(1, 7) / 21, "P3": np.arange(6, 0, -1) / 21}
RATES = {"R1": np.array([0.2, 0.3, 0.5, 0.6, 0.8, 0.9]), "R2": np.array([0.3, 0.7] * 3), "R3": np.ones(6)}
MEANS = {"M1": np.zeros(6), "M2": np.arange(-2.0, 4), "M3": np.array([0.0, 1] * 3)}
_BOTH = ["linearization", "jackknife"]
_TOTALS = {"statistic": "total", "variance": _BOTH}


def _random_sample(columns: dict[str, np.ndarray], probability: Floats, rng: np.random.Generator) -> Sample:
    size = len(probability)
    frame = pd.DataFrame(columns | {"weight": np.full(size, SIZE / size), "responded": rng.random(size) < probability})
    return Sample(frame, weight="weight", status="responded")


def _six_cells(n: int, proportions: str, rates: str, weights: dict[str, list[Step]], **options: Any) -> Setting:
    """A setting with six poststrata. Each of the paper's patterns of means is a variable: M1, M2 and M3."""

    def columns(cell: np.ndarray, noise: Floats) -> dict[str, np.ndarray]:
        means = {name: values[cell] + error for (name, values), error in zip(MEANS.items(), noise, strict=True)}
        return {"cell": cell + 1, "pair": cell // 2 + 1, **means}

    def draw(rng: np.random.Generator) -> Sample:
        cell = rng.choice(6, n, p=PROPORTIONS[proportions])
        return _random_sample(columns(cell, rng.normal(size=(3, n))), RATES[rates][cell], rng)

    def limit() -> Sample:
        cell = np.repeat(np.arange(6), 2)  # two points give each cell its mean and its unit variance
        frame = pd.DataFrame(columns(cell, np.tile([-1.0, 1.0], (3, 6))))
        return split_by_response(frame, SIZE * PROPORTIONS[proportions][cell] / 2, RATES[rates][cell])

    return Setting({"n": n, "proportions": proportions, "rates": rates}, draw, weights, _TOTALS | options, limit)


def _normal_covariate(n: int, rates: str) -> Setting:
    """A setting in which x is standard normal, and Y1, Y2 and Y3 have the means 0, x and x²."""

    def probability(x: Floats) -> Floats:
        # The paper prints these as logits, but calls the linear model correct for R2P, so they are probabilities.
        return {"R1P": np.full(len(x), 0.8), "R2P": expit(x), "R3P": expit(x**2 / 3)}[rates]

    def draw(rng: np.random.Generator) -> Sample:
        x, *noise = rng.normal(size=(4, n))
        return _random_sample({"x": x, "Y1": noise[0], "Y2": x + noise[1], "Y3": x**2 + noise[2]}, probability(x), rng)

    def limit() -> Sample:
        x, noise = np.repeat(np.linspace(-6, 6, 2401), 2), np.tile([-1.0, 1.0], 2401)
        frame, density = pd.DataFrame({"x": x, "Y1": noise, "Y2": x + noise, "Y3": x**2 + noise}), np.exp(-(x**2) / 2)
        return split_by_response(frame, SIZE * density / density.sum(), probability(x))

    labels, options = {"n": n, "proportions": "", "rates": rates}, _TOTALS | {"variables": ["Y1", "Y2", "Y3"]}
    return Setting(labels, draw, {"propensity": [Propensity("x", 0.05)]}, options, limit)


def poststratification() -> list[Setting]:
    """The paper's 162 cases: 2 sizes × 3 proportions × 3 response patterns × 3 means × 3 poststratifications."""
    settings, variance = [], [*_BOTH, "second-order", "higher-order"]
    for n, proportions, rates in product((300, 1000), PROPORTIONS, RATES):
        totals = SIZE * PROPORTIONS[proportions]
        weights: dict[str, list[Step]] = {
            "1": [Poststratify([], SIZE)],
            "3": [Poststratify("pair", dict(enumerate(totals.reshape(3, 2).sum(axis=1), 1)), collapse=True)],
            "6": [Poststratify("cell", dict(enumerate(totals, 1)), collapse=True)],
        }
        settings.append(_six_cells(n, proportions, rates, weights, variables=list(MEANS), variance=variance))
    return settings


def first_order_vanishes(proportions: str, rates: str, means: str, poststrata: str) -> bool:
    """Whether the first-order variance V₁ is zero: under full response, if the poststrata used have one mean."""
    shares = PROPORTIONS[proportions].reshape(int(poststrata), -1)
    pooled = np.average(MEANS[means].reshape(shares.shape), axis=1, weights=shares)
    return rates == "R3" and bool(np.ptp(pooled) < 1e-12)


def propensity() -> list[Setting]:
    """A linear logistic model with propensities floored at 0.05: 16 poststratified and 18 continuous settings."""
    weights: dict[str, list[Step]] = {"propensity": [Propensity("cell", 0.05)]}
    settings = []
    for n in (300, 1000):
        for proportions, rates in product(("P1", "P2"), ("R1", "R2")):
            settings.append(_six_cells(n, proportions, rates, weights, variables=["M1", "M2"]))
        settings += [_normal_covariate(n, rates) for rates in ("R1P", "R2P", "R3P")]
    return settings


@lru_cache(maxsize=1)
def _households() -> pd.DataFrame:
    """A synthetic stand-in for the paper's ACS population: 3,344 areas of about 200 households, with skewed incomes."""
    rng = np.random.default_rng(2016)
    area = np.repeat(np.arange(3344), rng.integers(120, 280, 3344))
    prosperity, size = rng.normal(0, 0.3, 3344)[area], len(area)
    owns = rng.random(size) < expit(0.7 + rng.normal(0, 0.6, 3344)[area])
    children = rng.random(size) < 0.31
    earners = rng.random(size) < expit(-0.9 + 0.5 * owns + 0.7 * children + prosperity)
    log_income = 10.1 + prosperity + 0.5 * owns + 0.1 * children + 0.6 * earners + rng.normal(0, 0.75, size)
    income = np.exp(log_income) * (rng.random(size) > 0.01)
    columns = {"area": area, "owns": owns, "children": children, "earners": earners, "income": income}
    return pd.DataFrame(columns | {"log_income": np.log(np.maximum(income, 1))})


@lru_cache(maxsize=1)
def _clustered(mechanism: str, rate: float, n_psu: int) -> FinitePopulation:
    """The population under one response mechanism. Each worker builds its own, so that none has to be sent."""
    frame = _households()
    third = 0.5 * frame["earners"] if mechanism == "MAR" else -2.5e-6 * frame["income"].clip(upper=600_000)
    score = (0.6 * frame["owns"] - 0.3 * frame["children"] + third).to_numpy()
    if mechanism == "MCAR":
        score = np.zeros(len(frame))
    intercept = brentq(lambda value: expit(value + score).mean() - rate, -10, 10)
    return FinitePopulation(frame.assign(p=expit(intercept + score)), "p", 100, psu="area", n_psu=n_psu)


def _clustered_sample(factors: tuple[str, float, int], rng: np.random.Generator) -> Sample:
    return _clustered(*factors).draw(rng)


def _clustered_limit(factors: tuple[str, float, int]) -> Sample:
    return _clustered(*factors).limit()


def clustered() -> list[Setting]:
    """Table 4.1: PSUs drawn in proportion to size, 100 households in each, and eight poststrata."""
    by = ["owns", "children", "earners"]
    weights = {"poststratified": [Poststratify(by, _households().groupby(by).size(), collapse=True)]}
    options = {"variables": ["income", "log_income"], "variance": _BOTH}
    settings = []
    for factors in product(("MCAR", "MAR", "NMAR"), (0.5, 0.8), (25, 100)):
        labels = dict(zip(("mechanism", "rate", "n_psu"), factors, strict=True))
        draw, limit = partial(_clustered_sample, factors), partial(_clustered_limit, factors)
        settings.append(Setting(labels, draw, weights, options, limit))
    return settings
