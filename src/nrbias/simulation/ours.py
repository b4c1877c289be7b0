"""Studies of what the paper does not cover: KMR, raking, chains, floors, trimming and the joint tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from nrbias.sample.sample import Sample
from nrbias.simulation.engine import Setting, split_by_response
from nrbias.weighting.calibrate import Calibrate
from nrbias.weighting.kmr import KMR
from nrbias.weighting.poststratify import Poststratify
from nrbias.weighting.propensity import Propensity
from nrbias.weighting.propensity_classes import PropensityClasses
from nrbias.weighting.rake import Rake
from nrbias.weighting.step import Step
from nrbias.weighting.trim import Trim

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
        own = rng.normal(0, 0.3, 2 * strata)[psu] + rng.normal(size=size)
        y = 0.4 * a - 0.3 * b + 0.6 * x + own
        probability = {
            "margins": np.array([0.5, 0.7, 0.9])[a] * np.array([1.0, 0.75])[b],
            "logistic": expit(0.6 + 0.6 * x),
            "steep": expit(0.3 + 1.3 * x),
            "nonignorable": expit(0.6 + 0.6 * x + 0.15 * own),
        }[self.response]
        columns = {
            "stratum": psu // 2,
            "psu": psu,
            "weight": rng.uniform(50, 150, size),
            "a": a,
            "b": b,
            "x": x,
            "y": y,
        }
        return pd.DataFrame(
            columns | {"group": np.digitize(y, [-0.8, 0, 0.6, 1.4]), "z": x + rng.normal(size=size)}
        ), probability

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
            "propensity, trimming": [model, Trim(upper=260)],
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
    """5,000 units in groups whose means of x have the spread `between`. Response is logistic in x with slope −0.7."""

    groups: int
    between: float

    def draw(self, rng: np.random.Generator) -> Sample:
        group = np.repeat(np.arange(self.groups), 5000 // self.groups)
        x = rng.normal(0, self.between, self.groups)[group] + rng.normal(size=len(group))
        frame = pd.DataFrame({"group": group, "x": x, "responded": rng.random(len(x)) < expit(1.2 - 0.7 * x)})
        return Sample(frame, status="responded")

    def limit(self) -> None:
        """The model is true, so θ is 0. A rejection is the estimator's attenuation showing."""


def kmr() -> list[Setting]:
    """The published and the debiased estimator, with groups that are large or small and varied or alike."""
    weights = {"published": [KMR("x", groups="group")], "debiased": [KMR("x", groups="group", debias=True)]}
    options = {"variables": "x", "variance": ["linearization", "grouped-jackknife"], "replicates": 50}
    designs = [(groups, between) for between in (0.5, 0.15) for groups in (50, 200)]
    return [
        Setting({"groups": groups, "between": between}, Groups(groups, between), weights, options)
        for groups, between in designs
    ]
