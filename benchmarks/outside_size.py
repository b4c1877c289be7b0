"""Size and power of the tests against benchmarks and follow-ups: `python benchmarks/outside_size.py [RUNS] [WORD]`.

The samples are synthetic. Each line gives the percentage of samples whose smallest adjusted p-value is under 5%, by
the t test and by the score test, first with no bias and then with one. WORD picks the settings whose names have it.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import nrbias as nb

# The 45 largest US states' populations in 2020, in millions.
STATES = np.fromstring(
    "39.5 29.1 21.5 20.2 13.0 12.8 11.8 10.7 10.4 10.1 9.3 8.6 7.7 7.2 7.0 6.9 6.8 6.2 6.2 5.9 5.8 5.7 5.1 5.0 4.7 4.5 "
    "4.2 4.0 3.6 3.3 3.2 3.1 3.0 3.0 2.9 2.1 2.0 1.8 1.8 1.5 1.4 1.4 1.1 1.1 1.0",
    sep=" ",
)
Generator = np.random.Generator


def shares(sizes: np.ndarray, design: str, rng: Generator, biased: bool) -> pd.DataFrame:
    """500 cases with unequal weights. With a bias, the fifth level is 2.2 times as likely to be drawn."""
    true, count, psu = sizes / sizes.sum(), len(sizes), np.arange(500) % 50
    drawn = true * np.where(biased & (np.arange(count) == 4), 2.2, 1)
    drawn /= drawn.sum()
    level = rng.choice(count, 500, p=drawn)
    if design == "clusters":  # a case has its PSU's own level with a probability of 0.3
        level = np.where(rng.random(500) < 0.3, rng.choice(count, 50, p=drawn)[psu], level)
    group = np.where(rng.random(500) < 0.3 + 0.4 * (level % 2), "a", "b")
    frame = pd.DataFrame({"level": level, "group": group, "psu": psu, "w": 100 * rng.lognormal(0, 0.5, 500)})
    sample = nb.Sample(frame, weight="w", categorical="level", psu="psu" if design == "clusters" else None)
    in_group = true @ (0.3 + 0.4 * (np.arange(count) % 2))
    steps = [nb.Rake("group", {"group": {"a": in_group, "b": 1 - in_group}})] if design == "raked" else None
    figures = pd.DataFrame({"variable": "level", "level": range(count), "estimate": true})
    if design == "own se":
        estimate = rng.multinomial(1000, true) / 1000
        figures = figures.assign(estimate=estimate, se=np.sqrt(estimate * (1 - estimate) / 1000))
    source = nb.Sample(pd.DataFrame({"level": rng.choice(count, 500, p=true)})) if design == "survey" else figures
    return nb.compare_benchmarks(nb.bias_test(sample, steps), source, variables="level")


def amounts(sigma: float, size: int, rng: Generator, biased: bool) -> pd.DataFrame:
    """A lognormal amount. With a bias, it is 25% too low."""
    frame = pd.DataFrame({"y": rng.lognormal(0, sigma, size) * (1 - 0.25 * biased), "w": rng.lognormal(0, 0.5, size)})
    figures = pd.DataFrame({"variable": ["y"], "estimate": np.exp(sigma**2 / 2)})
    return nb.compare_benchmarks(nb.bias_test(nb.Sample(frame, weight="w"), None), figures)


def follow_ups(outcome: str, size: int, linked: bool, rng: Generator, biased: bool) -> pd.DataFrame:
    """1,500 cases in 50 PSUs, 60% responding by class. With a bias, nonrespondents are half a latent SD higher."""
    psu, group = np.arange(1500) % 50, rng.integers(3, size=1500)
    responded = rng.random(1500) < 0.45 + 0.15 * group
    noise = rng.normal(size=1500) * (1 + (outcome == "unequal spread") * ~responded)
    latent = 0.3 * (group - 1) + rng.normal(0, 0.2, 50)[psu] + 0.95 * noise + 0.5 * biased * ~responded
    y = {"lognormal": np.exp(latent), "very skewed": np.exp(1.5 * latent), "share of 3%": (latent > 1.88) * 1.0}
    frame = pd.DataFrame({"id": range(1500), "psu": psu, "group": group, "r": responded, "y": y.get(outcome, latent)})
    later = frame[~responded].sample(size, random_state=rng)
    sample = nb.Sample(frame.assign(y=frame["y"].where(responded)), status="r", psu="psu", categorical="group")
    result = nb.bias_test(sample, nb.Poststratify("group"), "group", outcomes="y")
    return nb.follow_up(result, data=later, key="id" if linked else None).bias


SETTINGS: dict[str, Callable[[Generator, bool], pd.DataFrame]] = {
    "20 levels of 5%": partial(shares, np.ones(20), ""),
    **{f"45 states {one}": partial(shares, STATES, one) for one in ("", "clusters", "raked", "own se", "survey")},
    **{f"amount, sigma {s}, n {n}": partial(amounts, s, n) for s, n in ((1, 100), (1, 500), (1.5, 500))},
    **{
        f"follow-up of {size}, {outcome}{'' if linked else ', unlinked'}": partial(follow_ups, outcome, size, linked)
        for outcome, size, linked in (
            ("normal", 15, True),
            ("unequal spread", 15, True),
            ("lognormal", 30, True),
            ("very skewed", 60, False),
            ("share of 3%", 30, True),
            ("share of 3%", 100, False),
        )
    },
}


def rejections(setting: Callable[[Generator, bool], pd.DataFrame], runs: int, biased: bool) -> str:
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        table = setting(rng, biased)
        p_values = table.loc[table["weight_set"] == table["weight_set"].iloc[-1], ["p_value", "p_score"]]
        found.append(p_values.min() * p_values.count() < 0.05)
    return "t {:5.1%}, score {:5.1%}".format(*np.mean(found, axis=0))


if __name__ == "__main__":
    runs, word = int(sys.argv[1]) if sys.argv[1:] else 400, "".join(sys.argv[2:3])
    for name, setting in SETTINGS.items():
        if word in name:
            size, power = rejections(setting, runs, False), rejections(setting, runs // 4, True)
            print(f"{name:42} size: {size}   power: {power}", flush=True)
