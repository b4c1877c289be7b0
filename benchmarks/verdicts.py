"""Size and power of `leave_one_out`, and how often the quality rule and the verdicts mislead, where the truth is known.

python benchmarks/verdicts.py [samples]
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb

STRATA, CASES_IN_PSU = 30, 40


def clustered(rng: np.random.Generator, own_effect: float) -> nb.Sample:
    """Response depends on tenure and sex, and by `own_effect` on age, which is related to tenure."""
    psu = np.repeat(np.arange(2 * STRATA), CASES_IN_PSU)
    z = 0.3 * rng.normal(size=2 * STRATA)[psu] + 0.95 * rng.normal(size=len(psu))
    owns, male = rng.random(len(psu)) < expit(z), rng.random(len(psu)) < 0.5
    frame = pd.DataFrame({"stratum": psu // 2, "psu": psu, "age": 50 + 15 * z, "owns": owns, "male": male})
    frame["age_group"] = np.digitize(frame["age"], [35, 50, 65])
    frame["weight"] = rng.uniform(1, 3, len(psu))
    frame["responded"] = rng.random(len(psu)) < expit(0.2 + owns - 0.4 * male + own_effect * z)
    for number in range(5):
        frame[f"noise{number}"] = rng.normal(size=len(psu))
    return nb.Sample(frame, weight="weight", strata="stratum", psu="psu", status="responded")


def left_out(rng: np.random.Generator, own_effect: float) -> list[float]:
    sets = {"cells": nb.Poststratify(["owns", "male", "age_group"]), "model": nb.Propensity("owns + male + age")}
    rows = nb.bias_test(clustered(rng, own_effect), sets, "age").leave_one_out()
    return [*(rows["p_score"] < 0.05), rows["standardized_bias"].mean()]


def false_alarm(rng: np.random.Generator) -> list[float]:
    variables = ["age", *(f"noise{number}" for number in range(5))]
    one = nb.bias_test(clustered(rng, 0), nb.Poststratify(["owns", "male"]), variables).conclusion["adjusted"]
    return [one.state == "bias remains"]


def hidden_by_missing(rng: np.random.Generator) -> list[float]:
    """The top 4.7% of a normal variable never respond and have no value: a bias of 0.1 SD, twice the tolerance."""
    x = rng.normal(size=20_000)
    frame = pd.DataFrame({"x": np.where(x < 1.675, x, np.nan), "responded": (x < 1.675) & (rng.random(len(x)) < 0.8)})
    return [nb.bias_test(nb.Sample(frame, status="responded"), None, "x").table["verdict"][0] == "negligible"]


def share(title: str, samples: int, trial: Callable[..., list[float]], *arguments: float) -> None:
    results = [trial(np.random.default_rng([1, number]), *arguments) for number in range(samples)]
    print(f"{title}: {np.mean(results, axis=0).round(3)}", flush=True)


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    for effect, count in ((0, samples), (0.1, samples // 4), (0.2, samples // 4)):
        share(f"Age left out, own effect {effect} (cells rejects, model rejects, bias in SD)", count, left_out, effect)
    share("No bias (bias remains)", samples, false_alarm)
    share("Bias of twice the tolerance in the missing values (negligible)", samples // 4, hidden_by_missing)
