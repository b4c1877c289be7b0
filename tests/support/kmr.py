"""Synthetic surveys for the KMR tests, and the criterion written out plainly."""

import importlib.util
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import nrbias as nb

ROOT = Path(__file__).resolve().parents[2]
COUNTS = {"groups": "state", "interview": "interview", "nonresponse": "typea"}


def full_sample(seed=0, groups=30, size=200, spread=0.6):
    """Everyone who was sampled. logit P = 8 − 0.7 log(y)."""
    random = np.random.default_rng(seed)
    state = np.repeat(np.arange(groups), random.integers(size // 2, 3 * size // 2, groups))
    x = 10 + random.normal(0, spread, groups)[state] + random.normal(0, 0.6, len(state))
    responded = random.random(len(state)) < 1 / (1 + np.exp(0.7 * x - 8))
    return pd.DataFrame(
        {
            "state": state + 1,
            "y": np.exp(x),
            "band": np.round(x * 2) / 2,
            "age": random.normal(45, 6, groups)[state] + random.normal(0, 8, len(state)),
            "coast": (state % 3 == 0) * 1.0,
            "people": random.integers(1, 6, len(state)),
            "w": random.uniform(50, 150, len(state)),
            "psu": random.integers(4, size=len(state)),
            "responded": responded,
            "interview": np.bincount(state, responded)[state].astype(int),
            "typea": np.bincount(state, ~responded)[state].astype(int),
        }
    )


def respondents(*args, **kwargs):
    frame = full_sample(*args, **kwargs)
    return frame[frame["responded"]].drop(columns="responded").reset_index(drop=True)


def fit(frame, formula="log(y)", **options):
    """fit_kmr, with its warnings left on the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nb.NrbiasWarning)
        return nb.fit_kmr(frame, formula, **(COUNTS | options))


def brute_force(frame, divisor=None, debias=False):
    """The coefficients of log(y), by a derivative-free search on the criterion as the formulas state it."""
    x, group = np.log(frame["y"].to_numpy()), pd.factorize(frame["state"], sort=True)[0]
    counts = frame.groupby("state")[["interview", "typea"]].first()
    sampled = counts.sum(axis=1).to_numpy()

    def criterion(beta):
        inverse = 1 + np.exp(-beta[0] - beta[1] * (x - 10))
        own = np.bincount(group, (inverse - 1) ** 2) + counts["typea"].to_numpy()
        return (
            ((np.bincount(group, inverse) - sampled) ** 2 - debias * own) / (sampled if divisor is None else divisor)
        ).sum()

    found = optimize.minimize(criterion, [1, -0.7], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    return np.array([found[0] - 10 * found[1], found[1]])


def script(path):
    """An example or benchmark, as a module."""
    spec = importlib.util.spec_from_file_location(Path(path).stem, ROOT / path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
