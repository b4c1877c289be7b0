"""False alarms and false all-clears, by design, kind of variable and weighting.

Response depends on a class `a`, for which every weighting adjusts, and on a trait that none can see: some units are
reluctant, and respond 0.4 times as often. Each variable comes twice. One copy has nothing to do with the trait, so its
bias is zero. In the other the reluctant differ by just enough for a bias of twice the default tolerance.
Every sample is drawn from a new population, whose counts by `a` and `b` are always the same.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.special import ndtri

from nrbias.arrays import Bools, Floats, Ints
from nrbias.sample.sample import Sample
from nrbias.simulation.engine import Setting
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.rake import Rake

_AS_OFTEN = 0.4
_SIGMA, _AMOUNT, _PREVALENCE = 1.5, 100.0, 0.02
_BIASED = ", biased"

# Twice the default tolerance: 0.05 standard deviations, 5% of an amount and 10% of a level.
_BIAS = {
    "plain": -0.1,
    "skewed": -0.1 * _AMOUNT,
    "rare": -0.2 * _PREVALENCE,
    "partly missing": -0.1,
    "missing for nonrespondents": -0.1,
}


@dataclass(frozen=True)
class Response:
    """The share who are reluctant, the others' rates by class, and how far a PSU's rates stray from those."""

    reluctant: float = 0.25
    rates: tuple[float, ...] = (0.75, 0.85, 0.95)
    spread: float = 0.05

    @property
    def shortfall(self) -> float:
        """How much smaller the reluctant's share is among respondents."""
        return self.reluctant - self.reluctant * _AS_OFTEN / (1 - self.reluctant * (1 - _AS_OFTEN))


@dataclass(frozen=True)
class Layout:
    """A sample's design columns, and the arguments of `Sample` that name them."""

    columns: dict[str, Any]
    options: dict[str, Any]
    sizes: tuple[Any, Any] = (0.0, 1.0)  # the quantiles of size between which each unit lies
    response: Response = Response()

    @property
    def population(self) -> int:
        return round(self.columns["weight"].sum())


def _take_all() -> Layout:
    """Three strata by size: all of the largest 420, a third of the next 3,780, and one in 15 of the rest."""
    counts, takes = np.array([37_800, 3_780, 420]), np.array([2_520, 1_260, 420])
    stratum, edges = np.repeat(np.arange(3), takes), np.append(0, np.cumsum(counts)) / counts.sum()
    columns = {"weight": (counts / takes)[stratum], "stratum": stratum, "count": counts[stratum]}
    return Layout(columns, {"strata": "stratum", "fpc": "count"}, (edges[stratum], edges[stratum + 1]))


def _census() -> Layout:
    return Layout({"weight": np.ones(4_200), "fraction": np.ones(4_200)}, {"fpc": "fraction"})


def _high_response() -> Layout:
    """The census with 91% response in place of 72%, where a few nonrespondents decide the standard error."""
    return replace(_census(), response=Response(0.1, (0.95, 0.97, 0.99), 0.0))


def _two_stages() -> Layout:
    """Two certainty PSUs and 4 of 8 PSUs in each of ten strata, with a third of the units in each."""
    psu = np.repeat(np.arange(42), 100)
    first = np.where(psu < 2, 1.0, 0.5)
    stratum = np.where(psu < 2, psu, 2 + (psu - 2) // 4)
    columns = {"weight": 3 / first, "stratum": stratum, "psu": psu, "unit": np.arange(len(psu))}
    options = {"strata": "stratum", "psu": ["psu", "unit"], "fpc": ["first", "second"]}
    return Layout(columns | {"first": first, "second": np.full(len(psu), 1 / 3)}, options)


def _lonely() -> Layout:
    """Eighteen strata of two PSUs and six of one."""
    psu = np.repeat(np.arange(42), 100)
    columns = {"weight": np.full(len(psu), 60.0), "stratum": np.where(psu < 6, psu, 3 + psu // 2), "psu": psu}
    return Layout(columns, {"strata": "stratum", "psu": "psu", "lonely_psu": "average"})


def _replicates() -> Layout:
    """Thirty strata of two PSUs, of which the test sees only 32 of Fay's replicate weights."""
    psu = np.repeat(np.arange(60), 70)
    weight = np.where(psu < 30, 40.0, 80.0)
    signs = hadamard(32)[:, 1 + psu // 2] * (2 * (psu % 2) - 1)
    replicates = {f"replicate{number}": weight * (1 + 0.5 * row) for number, row in enumerate(signs)}
    options = {"replicate_weights": list(replicates), "replicate_method": "fay", "fay_rho": 0.5}
    return Layout({"weight": weight, "psu": psu} | replicates, options)


_LAYOUTS: dict[str, Callable[[], Layout]] = {
    "take-all": _take_all,
    "census": _census,
    "two stages": _two_stages,
    "lonely PSUs": _lonely,
    "replicates": _replicates,
    "high response": _high_response,
}


@dataclass(frozen=True)
class Crossed:
    """One design, with every variable on each sample. PSUs differ in the variables, and sampled ones in response."""

    design: str

    def draw(self, rng: np.random.Generator) -> Sample:
        layout = _LAYOUTS[self.design]()
        n, response = len(layout.columns["weight"]), layout.response
        a, b = np.divmod(rng.choice(layout.population, n, replace=False) % 6, 2)
        psu = layout.columns.get("psu", np.arange(n))
        reluctant = rng.random(n) < response.reluctant
        # In a certainty PSU, an effect on both response and a variable would be a real bias of that population.
        is_sampled = layout.columns.get("first", np.zeros(n)) < 1
        effort = 1 + rng.uniform(-response.spread, response.spread, psu.max() + 1)[psu] * is_sampled
        responded = rng.random(n) < np.array(response.rates)[a] * effort * np.where(reluctant, _AS_OFTEN, 1)
        size = np.exp(_SIGMA * ndtri(rng.uniform(*layout.sizes, n)) - _SIGMA**2 / 2)
        columns = {"a": a, "b": b, "x": rng.normal(size=n), "responded": responded}
        columns |= _variables(rng, a, psu, size, response, reluctant, responded)
        return Sample(
            pd.DataFrame(layout.columns | columns),
            weight="weight",
            status="responded",
            categorical=["a", "b", "rare", "rare" + _BIASED],
            **layout.options,
        )

    def limit(self) -> None:
        """θ is known in closed form."""


def _variables(
    rng: np.random.Generator, a: Ints, psu: Ints, size: Floats, response: Response, reluctant: Bools, responded: Bools
) -> dict[str, np.ndarray]:
    """`trait` has mean zero, and −1 among weighted respondents. So adding c × trait gives a bias of −c."""
    n, trait = len(a), (reluctant - response.reluctant) / response.shortfall
    trait_variance = response.reluctant * (1 - response.reluctant) / response.shortfall**2
    by_class = 1 + 0.3 * (a - 1)
    columns: dict[str, np.ndarray] = {}
    for suffix, strength in (("", 0.0), (_BIASED, 1.0)):
        shared = 0.4 * (a - 1) + rng.normal(0, 0.2, psu.max() + 1)[psu] + 0.1 * strength * trait
        rest = 1 - 0.4**2 * 2 / 3 - 0.2**2 - (0.1 * strength) ** 2 * trait_variance
        plain = shared + rng.normal(0, np.sqrt(rest), n)  # of variance one
        own = {
            "plain": plain,
            "skewed": _AMOUNT * size * by_class * (1 + 0.1 * strength * trait),
            "rare": (rng.random(n) < _PREVALENCE * by_class * (1 + 0.2 * strength * trait)).astype(int),
            "partly missing": np.where(rng.random(n) < 0.2, np.nan, plain),
            "missing for nonrespondents": np.where(~responded & (rng.random(n) < 0.8), np.nan, plain),
        }
        columns |= {name + suffix: values for name, values in own.items()}
    return columns


def designs() -> list[Setting]:
    """No p-value is adjusted for the others, so that each verdict is as quick to alarm as it can be."""
    theta = {name + _BIASED: bias for name, bias in _BIAS.items()}
    options = {"variables": [*_BIAS, *theta], "adjust": "none"}
    settings = []
    for design, layout in _LAYOUTS.items():
        count = layout().population
        totals = {"a": dict.fromkeys(range(3), count / 3), "b": dict.fromkeys(range(2), count / 2)}
        weights: dict[str, list[Step]] = {
            "classes": [Poststratify("a")],
            "raking to totals": [Rake(["a", "b"], totals)],
            "propensity": [Propensity("a + x")],
        }
        settings.append(Setting({"design": design}, Crossed(design), weights, options, theta=theta))
    return settings


def error_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Each unbiased variable's row, joined with what was found for its biased copy."""
    table = table[table["level"] != "0"].drop(columns=["level", "by", "domain", "stage"])
    is_biased = table["theta"] != 0
    copies = table[is_biased].assign(variable=table["variable"].str.removesuffix(_BIASED))
    names = {
        "theta": "planted_bias",
        "mean_bias": "mean_bias_if_planted",
        "mean_tolerance": "tolerance_if_planted",
        "bias_remains_rate": "found_rate",
        "all_clear_rate": "false_all_clear_rate",
    }
    rates = table[~is_biased].rename(columns={"bias_remains_rate": "false_alarm_rate"})
    rates = rates.merge(copies[["design", "weight_set", "variable", *names]].rename(columns=names))
    return rates.assign(why=[_why(row) for row in rates.itertuples()])


def _why(row: Any) -> str:
    """What the samples themselves show about a rate that is over 5% by more than 2.5 Monte Carlo errors."""
    most, reasons = 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / row.samples), []
    if max(row.rejection_rate, row.false_alarm_rate) > most:
        if "missing" in row.variable and abs(row.mean_bias) > 4 * np.sqrt(row.monte_carlo_variance / row.samples):
            reasons.append(
                "The cases with a value are not like the full sample, so the difference is not centred on zero."
            )
        if row.variance_ratio < 1 - 2.5 * np.sqrt(2 / row.samples):
            reasons.append("The variance estimate is too small on average.")
        if abs(row.bias_se_correlation) > max(0.3, 3 / np.sqrt(row.samples)):
            reasons.append("The statistic is skewed: its standard error is correlated with its estimate.")
        reasons = reasons or ["No cause shows in the mean, the variance or the skewness. It may be chance."]
    if row.false_all_clear_rate > most:
        reasons.append("The false all-clears are not explained.")
    return " ".join(reasons)
