"""Studies of what the paper does not cover: KMR, raking, chains, floors, trimming and the joint tests."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from nrbias.sample.sample import Sample
from nrbias.simulation.engine import Setting, split_by_response
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.propensity_classes import PropensityClasses
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.steps.trim import Trim

_BOTH = ["linearization", "jackknife"]


@dataclass(frozen=True)
class Stratified:
    """Strata of two PSUs of 50, with unequal weights and a PSU effect on y.

    Response is multiplicative in the categories a and b ('margins'), which suits raking; logistic in x ('logistic',
    or 'steep' with some propensities near 0.05); or also depends on y itself ('nonignorable').
    """

    strata: int
    response: str

    def _units(self, rng: np.random.Generator, strata: int) -> tuple[pd.DataFrame, np.ndarray]:
        psu = np.repeat(np.arange(2 * strata), 50)
        size = len(psu)
        a, b, x = rng.integers(3, size=size), rng.integers(2, size=size), np.clip(rng.normal(size=size), -2.5, 2.5)
        residual = rng.normal(0, 0.3, 2 * strata)[psu] + rng.normal(size=size)
        y = 0.4 * a - 0.3 * b + 0.6 * x + residual
        probability = {
            "margins": np.array([0.5, 0.7, 0.9])[a] * np.array([1.0, 0.75])[b],
            "logistic": expit(0.6 + 0.6 * x),
            "steep": expit(0.3 + 1.3 * x),
            "nonignorable": expit(0.6 + 0.6 * x + 0.15 * residual),
        }[self.response]
        frame = pd.DataFrame({"stratum": psu // 2, "psu": psu, "weight": rng.uniform(50, 150, size)})
        group, z = np.digitize(y, [-0.8, 0, 0.6, 1.4]), x + rng.normal(size=size)
        return frame.assign(a=a, b=b, x=x, y=y, group=group, z=z), probability

    def draw(self, rng: np.random.Generator) -> Sample:
        frame, probability = self._units(rng, self.strata)
        frame["responded"] = rng.random(len(frame)) < probability
        return Sample(
            frame, weight="weight", strata="stratum", psu="psu", status="responded", categorical=["a", "b", "group"]
        )

    def limit(self) -> Sample:
        frame, probability = self._units(np.random.default_rng(0), 4000)
        return split_by_response(frame, frame["weight"].to_numpy(), probability, categorical=["a", "b", "group"])


def methods() -> list[Setting]:
    """Each method under a response model that suits it, and under one that does not."""
    model = Propensity("x")
    sets: dict[str, dict[str, list[Step]]] = {
        "margins": {
            "raking": [Rake(["a", "b"])],
            "logit calibration": [Calibrate("a + b", method="logit", bounds=(0.5, 6))],
        },
        "logistic": {
            "propensity, raking": [model, Rake(["a", "b"])],
            "propensity, cells": [model, Poststratify(["a", "b"])],
            "propensity, trimming": [model, Trim(upper=2.5, unit="factor")],
            "propensity classes": [PropensityClasses("x")],
        },
        "steep": {"no floor": [model], "floor 0.05": [Propensity("x", 0.05)], "floor 0.2": [Propensity("x", 0.2)]},
        "nonignorable": {"raking": [Rake(["a", "b"])], "propensity, raking": [model, Rake(["a", "b"])]},
    }
    options = {"variables": ["y", "x"], "variance": _BOTH}
    return [
        Setting({"response": response}, Stratified(25, response), weights, options)
        for response, weights in sets.items()
    ]


def joint() -> list[Setting]:
    """Joint tests of a five-level variable, and of it with three others, on many degrees of freedom and on few."""
    options = {"variables": ["group", "y", "z", "a"], "variance": _BOTH}
    return [
        Setting(
            {"response": response, "df": strata},
            Stratified(strata, response),
            {"propensity": [Propensity("x")]},
            options,
            joint=True,
        )
        for response in ("logistic", "nonignorable")
        for strata in (50, 15, 6)
    ]


@dataclass(frozen=True)
class Groups:
    """5,000 units in equal groups, which are the strata. Response has logit 1 − 0.7x, and y is x plus noise.

    x is a group mean with the standard deviation `between`, plus a normal with the standard deviation `within`.
    """

    groups: int
    between: float
    within: float

    def draw(self, rng: np.random.Generator) -> Sample:
        group = np.repeat(np.arange(self.groups), 5000 // self.groups)
        x = rng.normal(0, self.between, self.groups)[group] + rng.normal(0, self.within, len(group))
        responded = rng.random(len(x)) < expit(1 - 0.7 * x)
        frame = pd.DataFrame({"group": group, "x": x, "y": x + rng.normal(size=len(x)), "responded": responded})
        return Sample(frame, status="responded", strata="group")

    def limit(self) -> None:
        """The model is true, so θ is 0. A rejection is the estimator's attenuation showing."""


def kmr() -> list[Setting]:
    """The published and the debiased estimator, with groups that are large or small and varied or alike.

    The jackknife has 5,000 replicates, so it is run in one design only.
    """
    weights = {"published": [KMR("x", groups="group")], "debiased": [KMR("x", groups="group", debias=True)]}
    designs = [Groups(groups, between, 0.7) for between in (0.5, 0.15) for groups in (50, 200)] + [Groups(200, 0.5, 1)]
    runs = [(design, "linearization") for design in designs] + [(designs[1], "jackknife")]
    return [
        Setting(asdict(design), design, weights, {"variables": ["x", "y"], "variance": variance})
        for design, variance in runs
    ]
