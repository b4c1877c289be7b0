"""Synthetic samples whose causes of nonresponse are known, for tests of what a report says."""

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb

SETS = {"sexes": nb.Poststratify("sex"), "sizes": nb.Propensity("rooms")}


def households(n=20_000, hidden=0.0):
    """Response falls with `rooms`, and with `hidden` times the part of income that no auxiliary variable knows."""
    rng = np.random.default_rng(1)
    rooms, own = rng.integers(2, 7, n), rng.normal(size=n)
    responded = rng.random(n) < 1 / (1 + np.exp(0.4 * (rooms - 4) + hidden * own - 1))
    income = 500 + 40 * rooms + 50 * own
    return pd.DataFrame(
        {
            "responded": responded.astype(int),
            "w": rng.uniform(1, 2, n),
            "rooms": rooms,
            "sex": rng.choice(["f", "m"], n),
            "home": 100 + 20 * rooms + rng.normal(0, 15, n),
            "income": np.where(responded, income, np.nan),
            "true_income": income,
            "calls": np.clip(rooms + rng.integers(-3, 1, n), 1, 4),
        }
    )


def panel(n=3000):
    """Wave 2 depends on `score`, which only wave 1 measured and which decides `pay`. It loses both tails of age."""
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"age": rng.normal(45, 12, n), "side": rng.choice(["east", "west"], n), "w": 5.0})
    score = rng.normal(size=n)
    frame["first"] = rng.random(n) < expit(1.5 + (frame.age - 45) / 20)
    middle = abs(frame.age - frame.age[frame["first"]].mean()) < 9
    frame["second"] = frame["first"] & (rng.random(n) < expit(score + 2 * middle - 0.5))
    frame["score"] = np.where(frame["first"], score, np.nan)
    frame["pay"] = np.where(frame["second"], 20 + 4 * score + rng.normal(size=n), np.nan)
    return frame


def staged(frame, sets, **sections):
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second", variables=["score"])]
    result = nb.bias_test(nb.Sample(frame, weight="w", stages=stages), sets, ["age", "side"], outcomes=["pay"])
    return nb.analyze(result, **sections)


def one_stage(frame, sets, variables, **options):
    return nb.bias_test(nb.Sample(frame, weight="w", status="first"), sets, variables, **options)
