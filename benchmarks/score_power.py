"""What the score test costs in power where the t test is right too: python benchmarks/score_power.py [SAMPLES]

The variables are normal. A quarter of the cases are reluctant and respond 0.4 times as often, and a biased variable
differs for them by enough to leave a bias of 0.1 standard deviations. Beside nrbias's two tests stands the textbook
score statistic for weighting classes, θ̂/√Σ (f − 1)(y − ȳ)², with each class's factor f and full-sample mean ȳ.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtr

import nrbias as nb

CASES, COPIES = 4_200, 20
RELUCTANT, AS_OFTEN = 0.25, 0.4
RATES = {"5%": np.array([0.047, 0.059, 0.071]), "20%": np.array([0.195, 0.235, 0.275])}


def p_values(rng, rates):
    """The three tests of one sample's unbiased and biased variables."""
    group, reluctant = np.arange(CASES) % 3, rng.random(CASES) < RELUCTANT
    responded = rng.random(CASES) < rates[group] * np.where(reluctant, AS_OFTEN, 1)
    among_respondents = RELUCTANT * AS_OFTEN / (1 - RELUCTANT * (1 - AS_OFTEN))
    shift = 0.1 * (reluctant - RELUCTANT) / (RELUCTANT - among_respondents)
    is_biased = np.repeat([False, True], COPIES)
    noise = rng.normal(size=(CASES, 2 * COPIES)) * np.sqrt(1 - is_biased * shift.var())
    values = pd.DataFrame(noise + np.outer(shift, is_biased)).add_prefix("y")

    sample = nb.Sample(values.assign(group=group, responded=responded), status="responded", categorical="group")
    table = nb.bias_test(sample, {"classes": nb.Poststratify("group")}, list(values)).table
    table = table[table["weight_set"] == "classes"].assign(is_biased=is_biased)

    odds = (CASES / 3 / np.bincount(group, responded) - 1)[group]
    null_se = np.sqrt(odds @ (values - values.groupby(group).transform("mean")).to_numpy() ** 2) / CASES
    return table.assign(textbook=2 * ndtr(-table["bias"].abs() / null_se))


if __name__ == "__main__":
    rng, samples = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 200
    for response, rates in RATES.items():
        tests = pd.concat(p_values(rng, rates) for _ in range(samples))
        for name, column in {"t test": "p_value", "score test": "p_score", "textbook score": "textbook"}.items():
            unbiased, biased = tests.loc[~tests["is_biased"], column], tests.loc[tests["is_biased"], column]
            size, power = (unbiased < 0.05).mean(), (biased < 0.05).mean()
            at_equal_size = (biased < unbiased.quantile(0.05)).mean()
            print(f"{response:>3}, {name:<14} size {size:.1%}, power {power:.1%}, at a size of 5% {at_equal_size:.1%}")
