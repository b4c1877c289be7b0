"""How often a weight set's whole conclusion is `bias remains`, on synthetic samples with and without bias.

python benchmarks/conclusions.py [samples] [alarms | power | parts | gaps]
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import nrbias as nb

CASES = 2_000
VARIABLES = ["age", "score", "income", "region", "rare"]
Trial = Callable[[np.random.Generator, float], dict[str, float]]


def people(rng: np.random.Generator, count: int = CASES) -> pd.DataFrame:
    """Two normal numbers, a skewed one, five levels and a level of 1%. Response will depend on `cell`."""
    cell = rng.integers(2, size=count)
    columns = {
        "cell": cell,
        "age": 50 + 10 * rng.normal(size=count) + 3 * cell,
        "score": rng.normal(size=count),
        "income": rng.lognormal(3, 1.2, count),
        "region": rng.choice(list("abcde"), count),
        "rare": np.where(rng.random(count) < 0.01, "yes", "no"),
    }
    return pd.DataFrame(columns)


def responds(rng: np.random.Generator, frame: pd.DataFrame, rate: float, slope: float = 0.0) -> pd.Series:
    return rng.random(len(frame)) < expit(logit(rate) + 0.4 * (frame["cell"] - 0.5) + slope * frame["score"])


def remains(result: nb.BiasTest) -> bool:
    return result.conclusion["adjusted"].state == "bias remains"


def alarms(rng: np.random.Generator, rate: float) -> dict[str, float]:
    """Right weights: every statistic at two stages and overall, which is about 100 tests."""
    frame = people(rng)
    frame["first"] = responds(rng, frame, rate**0.5)
    frame["second"] = (responds(rng, frame, rate**0.5) * 1.0).where(frame["first"])
    sample = nb.Sample(frame, stages=[nb.Stage(name, status=name) for name in ("first", "second")])
    steps = [nb.Poststratify("cell", stage=name) for name in ("first", "second")]
    return {
        "bias remains": remains(
            nb.bias_test(
                sample, steps, VARIABLES, statistic=["mean", "total", "quantile", "gini"], quantiles=[0.1, 0.9]
            )
        )
    }


def power(rng: np.random.Generator, rate: float) -> dict[str, float]:
    """Means and totals, with a bias of about three standard errors in `score`."""
    frame = people(rng)
    frame["r"] = responds(rng, frame, rate, slope=3 / np.sqrt(CASES * rate * (1 - rate)))
    result = nb.bias_test(nb.Sample(frame, status="r"), nb.Poststratify("cell"), VARIABLES, statistic=["mean", "total"])
    row = result.table.query("weight_set == 'adjusted' and variable == 'score'").iloc[0]
    return {"its mean's verdict": row["verdict"] == "bias remains", "the set's state": remains(result)}


def parts(rng: np.random.Generator, rate: float) -> dict[str, float]:
    """Right weights and means only, with the sizes of the joint and distribution tests."""
    frame = people(rng)
    frame["r"] = responds(rng, frame, rate)
    result = nb.bias_test(nb.Sample(frame, status="r"), nb.Poststratify("cell"), VARIABLES)
    joint, shapes = (t[t["weight_set"] == "adjusted"] for t in (result.joint_tests(), result.distribution_tests()))
    sizes = {f"joint {name}": joint[name].iloc[-1] < 0.05 for name in ("p_value", "p_score")}
    return {"bias remains": remains(result), **sizes, "distribution": (shapes["p_value"] < 0.05).mean()}


def gaps(rng: np.random.Generator, rate: float) -> dict[str, float]:
    """Which variables get the finding `large gap` in 200 cases that respond at random."""
    frame = people(rng, 200)
    frame["r"] = rng.random(200) < rate
    found = nb.bias_test(nb.Sample(frame, status="r"), None, VARIABLES).conclusion["unadjusted"].found
    return {name: any(one.kind == "large gap" and one.variable == name for one in found) for name in VARIABLES}


RATES: dict[Trial, tuple[float, ...]] = {
    alarms: (0.08, 0.93),
    power: (0.1, 0.6),
    parts: (0.05, 0.5, 0.95),
    gaps: (0.15, 0.6),
}

if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for trial in (one for one in RATES if one.__name__ in sys.argv[2:] or not sys.argv[2:]):
        for rate in RATES[trial]:
            with nb.show_progress(False):
                rows = pd.DataFrame(trial(np.random.default_rng([2, number]), rate) for number in range(samples))
            print(f"{trial.__name__}, {rate:.0%} response: {rows.mean().round(3).to_dict()}", flush=True)
