"""Size, power, false alarms and false all-clears, by design, response rate, kind of variable and weighting.

Response depends on a class `a`, for which every weighting adjusts, and on a trait that none can see: some units are
reluctant, and respond 0.4 times as often. Each variable comes in two forms. One has nothing to do with the trait, so
its bias is zero. In the other the reluctant differ by just enough for a bias of twice the default tolerance.
Every sample is drawn from a new population, whose counts by `a` and `b` are always the same.

The study `ratios` has a ratio of two skewed amounts and a contrast of one, each with and without bias. The unbiased
contrast's arms respond at different rates, for which no weighting adjusts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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

_RELUCTANT_RATE = 0.4
_SIGMA, _AMOUNT, _PREVALENCE = 1.5, 100.0, 0.02
_BIASED = ", biased"
_MOST_SIZE = 0.065

# Twice the default tolerance: 0.05 standard deviations, 5% of an amount and 10% of a level.
_BIAS = {
    "plain": -0.1,
    "skewed": -0.1 * _AMOUNT,
    "rare": -0.2 * _PREVALENCE,
    "partly missing": -0.1,
    "missing for nonrespondents": -0.1,
}
_NAMED_BIAS = {"ratio": -0.05, "contrast": -0.1}
_FORMS = ("", _BIASED, " 2", " 3", " 4")


@dataclass(frozen=True)
class Response:
    """A response model: the share who are reluctant, the others' rates by class, and the spread between PSUs."""

    reluctant: float
    rates: tuple[float, float, float]
    spread: float

    @property
    def shortfall(self) -> float:
        """How much smaller the reluctant's share is among respondents."""
        return self.reluctant - self.reluctant * _RELUCTANT_RATE / (1 - self.reluctant * (1 - _RELUCTANT_RATE))


# By the overall response rate that each gives.
_RESPONSES = {
    0.05: Response(0.25, (0.047, 0.059, 0.071), 0.05),
    0.2: Response(0.25, (0.195, 0.235, 0.275), 0.05),
    0.7: Response(0.25, (0.725, 0.825, 0.925), 0.05),
    0.95: Response(0.05, (0.97, 0.98, 0.99), 0.01),
}


@dataclass(frozen=True)
class DesignColumns:
    """A sample's design columns, and the arguments of `Sample` that name them."""

    columns: dict[str, Any]
    options: dict[str, Any]
    sizes: tuple[Any, Any] = (0.0, 1.0)  # the quantiles of size between which each unit lies

    @property
    def population(self) -> int:
        return round(self.columns["weight"].sum())


def _take_all() -> DesignColumns:
    """Three strata by size: all of the largest 420, a third of the next 3,780, and one in 15 of the rest."""
    counts, takes = np.array([37_800, 3_780, 420]), np.array([2_520, 1_260, 420])
    stratum, edges = np.repeat(np.arange(3), takes), np.append(0, np.cumsum(counts)) / counts.sum()
    columns = {"weight": (counts / takes)[stratum], "stratum": stratum, "count": counts[stratum]}
    return DesignColumns(columns, {"strata": "stratum", "fpc": "count"}, (edges[stratum], edges[stratum + 1]))


def _census() -> DesignColumns:
    return DesignColumns({"weight": np.ones(4_200), "fraction": np.ones(4_200)}, {"fpc": "fraction"})


def _two_stages() -> DesignColumns:
    """Two certainty PSUs and 4 of 8 PSUs in each of ten strata, with a third of the units in each."""
    psu = np.repeat(np.arange(42), 100)
    first = np.where(psu < 2, 1.0, 0.5)
    stratum = np.where(psu < 2, psu, 2 + (psu - 2) // 4)
    columns = {"weight": 3 / first, "stratum": stratum, "psu": psu, "unit": np.arange(len(psu))}
    options = {"strata": "stratum", "psu": ["psu", "unit"], "fpc": ["first", "second"]}
    return DesignColumns(columns | {"first": first, "second": np.full(len(psu), 1 / 3)}, options)


def _lonely() -> DesignColumns:
    """Eighteen strata of two PSUs and six of one."""
    psu = np.repeat(np.arange(42), 100)
    columns = {"weight": np.full(len(psu), 60.0), "stratum": np.where(psu < 6, psu, 3 + psu // 2), "psu": psu}
    return DesignColumns(columns, {"strata": "stratum", "psu": "psu", "lonely_psu": "average"})


def _replicates() -> DesignColumns:
    """Thirty strata of two PSUs, of which the test sees only 32 of Fay's replicate weights."""
    psu = np.repeat(np.arange(60), 70)
    weight = np.where(psu < 30, 40.0, 80.0)
    signs = hadamard(32)[:, 1 + psu // 2] * (2 * (psu % 2) - 1)
    replicates = {f"replicate{number}": weight * (1 + 0.5 * row) for number, row in enumerate(signs)}
    options = {"replicate_weights": list(replicates), "replicate_method": "fay", "fay_rho": 0.5}
    return DesignColumns({"weight": weight, "psu": psu} | replicates, options)


_LAYOUTS: dict[str, Callable[[], DesignColumns]] = {
    "take-all": _take_all,
    "census": _census,
    "two stages": _two_stages,
    "lonely PSUs": _lonely,
    "replicates": _replicates,
}


def _draw(design: str, response: Response, named: bool, rng: np.random.Generator) -> Sample:
    """Draw a sample with every variable or, if `named`, with the columns of every ratio and contrast.

    PSUs differ in the variables, and sampled ones in response.
    """
    layout = _LAYOUTS[design]()
    n = len(layout.columns["weight"])
    a, b = np.divmod(rng.choice(layout.population, n, replace=False) % 6, 2)
    psu = layout.columns.get("psu", np.arange(n))
    reluctant = rng.random(n) < response.reluctant
    # In a certainty PSU, an effect on both response and a variable would be a real bias of that population.
    is_sampled = layout.columns.get("first", np.zeros(n)) < 1
    effort = 1 + rng.uniform(-response.spread, response.spread, psu.max() + 1)[psu] * is_sampled
    responded = rng.random(n) < np.array(response.rates)[a] * effort * np.where(reluctant, _RELUCTANT_RATE, 1)
    columns = {"a": a, "b": b, "x": rng.normal(size=n), "responded": responded}
    trait = (reluctant - response.reluctant) / response.shortfall
    trait_variance = response.reluctant * (1 - response.reluctant) / response.shortfall**2
    for suffix in _FORMS:
        strength = float(suffix == _BIASED)
        if named:
            variables = _named_columns(rng, a, psu, trait if strength else None, responded)
        else:
            variables = _variables(rng, layout, a, psu, strength * trait, strength * trait_variance, responded)
        columns |= {name + suffix: values for name, values in variables.items()}
    frame = pd.DataFrame(layout.columns | columns)
    return Sample(frame, weight="weight", status="responded", categorical=["a", "b"], **layout.options)


def _variables(
    rng: np.random.Generator,
    layout: DesignColumns,
    a: Ints,
    psu: Ints,
    trait: Floats,
    trait_variance: float,
    responded: Bools,
) -> dict[str, Floats]:
    """Draw the variables. A nonzero `trait` has mean 0, but −1 among weighted respondents: c × trait biases by −c."""
    n, by_class = len(a), 1 + 0.3 * (a - 1)
    shared = 0.4 * (a - 1) + rng.normal(0, 0.2, psu.max() + 1)[psu] + 0.1 * trait
    rest = 1 - 0.4**2 * 2 / 3 - 0.2**2 - 0.1**2 * trait_variance
    plain = shared + rng.normal(0, np.sqrt(rest), n)  # of variance one
    size = np.exp(_SIGMA * ndtri(rng.uniform(*layout.sizes, n)) - _SIGMA**2 / 2)
    return {
        "plain": plain,
        "skewed": _AMOUNT * size * by_class * (1 + 0.1 * trait),
        "rare": (rng.random(n) < _PREVALENCE * by_class * (1 + 0.2 * trait)) * 1.0,
        "partly missing": np.where(rng.random(n) < 0.2, np.nan, plain),
        "missing for nonrespondents": np.where(~responded & (rng.random(n) < 0.8), np.nan, plain),
    }


def _named_columns(
    rng: np.random.Generator, a: Ints, psu: Ints, trait: Floats | None, responded: Bools
) -> dict[str, Any]:
    """Draw a ratio's two columns, and a contrast's variable and arm. They are biased if there is a `trait`."""
    n, by_psu = len(a), rng.normal(0, 0.05, psu.max() + 1)[psu]
    before = rng.lognormal(0.3 * a, 1.0)
    growth = 1 + by_psu + rng.normal(0, 0.3, n)
    score = by_psu + rng.lognormal(size=n) / np.sqrt(np.exp(1) * (np.exp(1) - 1))
    treated = rng.random(n) < (np.where(responded, 0.3, 0.45) if trait is None else 0.5)
    if trait is not None:
        growth, score = growth - _NAMED_BIAS["ratio"] * trait, score - _NAMED_BIAS["contrast"] * trait * treated
    return {"after": before * growth, "before": before, "score": score + 0.2 * treated, "treated": treated}


def designs() -> list[Setting]:
    theta = {name + _BIASED: bias for name, bias in _BIAS.items()}
    copies = _copies(["plain", "skewed", "rare"])
    return _settings({"variables": [*_BIAS, *theta, *copies]}, theta, copies, named=False)


def ratios() -> list[Setting]:
    """The same designs, response and weightings, for a ratio and a contrast."""
    arms = {form: {"variable": f"score{form}", "by": f"treated{form}", "levels": [True, False]} for form in _FORMS}
    options = {
        "variables": [],
        "ratios": {f"ratio{form}": [f"after{form}", f"before{form}"] for form in _FORMS},
        "contrasts": {f"contrast{form}": contrast for form, contrast in arms.items()},
    }
    theta = {name + _BIASED: bias for name, bias in _NAMED_BIAS.items()}
    return _settings(options, theta, _copies(list(_NAMED_BIAS)), named=True)


def _copies(names: list[str]) -> dict[str, str]:
    """Name further unbiased copies of some variables, since estimating a size takes more tests than a power does."""
    return {name + form: name for form in _FORMS[2:] for name in names}


def _settings(options: dict[str, Any], theta: dict[str, float], copies: dict[str, str], named: bool) -> list[Setting]:
    """A setting for each design and response rate. No p-value is adjusted, which is the worst case for false alarms."""
    options = options | {"adjust": "none"}
    settings = []
    for design, layout in _LAYOUTS.items():
        count = layout().population
        totals = {"a": dict.fromkeys(range(3), count / 3), "b": dict.fromkeys(range(2), count / 2)}
        weights: dict[str, list[Step]] = {
            "classes": [Poststratify("a")],
            "raking to totals": [Rake(["a", "b"], totals)],
            "propensity": [Propensity("a + x")],
        }
        for rate, response in _RESPONSES.items():
            labels, draw = {"design": design, "response_rate": rate}, partial(_draw, design, response, named)
            settings.append(Setting(labels, draw, weights, options, theta=theta, copies=copies))
    return settings


def error_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Join each unbiased variable's row of the results with the power and verdicts of its biased form."""
    table = table.drop(columns=["level", "by", "domain", "stage"])
    is_biased = table["theta"] != 0
    biased = table[is_biased].assign(variable=table["variable"].str.removesuffix(_BIASED))
    names = {
        "theta": "planted_bias",
        "mean_bias": "mean_bias_if_planted",
        "mean_tolerance": "tolerance_if_planted",
        "score_rejection_rate": "power",
        "strict_score_rejection_rate": "strict_power",
        "bias_remains_rate": "found_rate",
        "all_clear_rate": "false_all_clear_rate",
    }
    rates = table[~is_biased].rename(columns={"bias_remains_rate": "false_alarm_rate"})
    rates = rates.merge(biased[["design", "response_rate", "weight_set", "variable", *names]].rename(columns=names))
    return rates.assign(why=[_explanation(row) for row in rates.itertuples()])


def _explanation(row: Any) -> str:
    """Explain, as far as the samples can, a size or a rate of false verdicts that is over 6.5%."""
    by_chance, reasons = 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / row.samples), []
    if (size := max(row.score_rejection_rate, row.false_alarm_rate)) > _MOST_SIZE:
        if "missing" in row.variable and abs(row.mean_bias) > 4 * np.sqrt(row.monte_carlo_variance / row.samples):
            reasons.append(
                "The cases with a value are not like the full sample, so the difference is not centred on zero."
            )
        elif size <= by_chance:
            reasons.append("It is within 2.5 Monte Carlo errors of 5%.")
        elif row.variance_ratio < 1 - 2.5 * np.sqrt(2 / row.samples):
            reasons.append("The variance estimate is too small on average.")
        else:
            reasons.append("No cause shows in the mean or the variance. It may be chance.")
    if row.false_all_clear_rate > _MOST_SIZE:
        reasons.append("The false all-clears are not explained.")
    return " ".join(reasons)
