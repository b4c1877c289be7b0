"""Studies of what the paper does not cover: KMR, raking, chains, floors, trimming and the joint tests."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from nrbias.arrays import Floats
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

_CATEGORIES = ["a", "b", "group"]


def _units(strata: int, response: str, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """Strata of two PSUs of 50, with unequal weights and a PSU effect on y, and each unit's chance of responding.

    Response is multiplicative in the categories a and b ('margins'), which suits raking; logistic in x ('logistic',
    or 'steep' with some propensities near 0.05); or also depends on y itself ('nonignorable').
    """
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
    }[response]
    frame = pd.DataFrame({"stratum": psu // 2, "psu": psu, "weight": rng.uniform(50, 150, size)})
    group, z = np.digitize(y, [-0.8, 0, 0.6, 1.4]), x + rng.normal(size=size)
    return frame.assign(a=a, b=b, x=x, y=y, group=group, z=z), probability


def _stratified(
    labels: dict[str, Any], strata: int, weights: dict[str, list[Step]], variables: list[str], joint: bool = False
) -> Setting:
    """A setting that draws its samples from `_units`, under the response model that the `labels` name."""

    def draw(rng: np.random.Generator) -> Sample:
        frame, probability = _units(strata, labels["response"], rng)
        frame["responded"] = rng.random(len(frame)) < probability
        return Sample(frame, weight="weight", strata="stratum", psu="psu", status="responded", categorical=_CATEGORIES)

    def limit() -> Sample:
        frame, probability = _units(4000, labels["response"], np.random.default_rng(0))
        return split_by_response(frame, frame["weight"].to_numpy(), probability, categorical=_CATEGORIES)

    options = {"variables": variables, "variance": ["linearization", "jackknife"]}
    return Setting(labels, draw, weights, options, limit, joint)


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
    return [_stratified({"response": response}, 25, weights, ["y", "x"]) for response, weights in sets.items()]


def joint() -> list[Setting]:
    """Joint tests of a five-level variable, and of it with three others, on many degrees of freedom and on few."""
    weights: dict[str, list[Step]] = {"propensity": [Propensity("x")]}
    return [
        _stratified({"response": response, "df": strata}, strata, weights, ["group", "y", "z", "a"], joint=True)
        for response in ("logistic", "nonignorable")
        for strata in (50, 15, 6)
    ]


def _in_groups(groups: int, between: float, within: float, rng: np.random.Generator) -> Sample:
    """5,000 units in equal groups, which are the strata. Response has logit 1 − 0.7x, and y is x plus noise.

    x is a group mean with the standard deviation `between`, plus a normal with the standard deviation `within`.
    """
    group = np.repeat(np.arange(groups), 5000 // groups)
    x = rng.normal(0, between, groups)[group] + rng.normal(0, within, len(group))
    responded = rng.random(len(x)) < expit(1 - 0.7 * x)
    frame = pd.DataFrame({"group": group, "x": x, "y": x + rng.normal(size=len(x)), "responded": responded})
    return Sample(frame, status="responded", strata="group")


def kmr() -> list[Setting]:
    """The published and the debiased estimator, with groups that are large or small and varied or alike.

    The model is true, so θ is 0 and a rejection is the estimator's attenuation showing.
    The jackknife has 5,000 replicates, so it is run in one design only.
    """
    weights = {"published": [KMR("x", groups="group")], "debiased": [KMR("x", groups="group", debias=True)]}
    runs = [(groups, between, 0.7, "linearization") for between in (0.5, 0.15) for groups in (50, 200)]
    settings = []
    for groups, between, within, variance in [*runs, (200, 0.5, 1, "linearization"), (200, 0.5, 0.7, "jackknife")]:
        labels = {"groups": groups, "between": between, "within": within}
        draw = partial(_in_groups, groups, between, within)
        settings.append(Setting(labels, draw, weights, {"variables": ["x", "y"], "variance": variance}))
    return settings
