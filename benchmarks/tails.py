"""Size and power of the tests of quantiles, the Gini index and whole distributions, on synthetic samples.

    python benchmarks/tails.py [--runs 1000] [--designs elements clusters] [--response ignorable tails]

Under `ignorable` response depends on a class that the weighting uses, so every rejection is false. Under `tails` the
low and the high also refuse more. Rates are of the score test's unadjusted p-values under 5%.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb

VARIABLES = ["normal", "skewed", "heaped", "zeros", "counts"]
# Strata, PSUs in each (None: every case is one), cases, variance method.
DESIGNS = {
    "elements": (1, None, 2_000, "linearization"),
    "small": (1, None, 400, "linearization"),
    "clusters": (30, 2, 2_400, "linearization"),
    "jackknife": (30, 2, 2_400, "jackknife"),
    "few-df": (8, 2, 2_400, "jackknife"),
    "high-response": (1, None, 2_400, "linearization"),
}


def draw(rng: np.random.Generator, design: str, response: str) -> nb.Sample:
    strata, psus, n, _ = DESIGNS[design]
    psu = np.arange(n) % (strata * psus) if psus else np.arange(n)
    group = rng.integers(3, size=n)
    shared = 0.25 * rng.normal(size=psu.max() + 1)[psu]
    z = 0.4 * (group - 1) + shared + 0.9 * rng.normal(size=n)
    income = np.exp(10 + z)
    frame = pd.DataFrame(
        {
            "stratum": psu % strata,
            "psu": psu,
            "weight": rng.uniform(1, 3, n),
            "group": group.astype(str),
            "normal": 50 + 10 * z,
            "skewed": income,
            "heaped": np.where(rng.random(n) < 0.7, np.round(income, -4), income),
            "zeros": np.where(z < -0.15, 0, income),
            "counts": rng.poisson(np.exp(0.5 + 0.5 * z)),
        }
    )
    logit = (2.3 if design == "high-response" else 0.6) + 0.6 * (group - 1) + 0.3 * rng.normal(size=psu.max() + 1)[psu]
    if response == "tails":
        logit -= 0.25 * (z**2 - 1)
    frame["responded"] = rng.random(n) < expit(logit)
    return nb.Sample(frame, weight="weight", strata="stratum", psu="psu", status="responded")


def one_run(rng: np.random.Generator, design: str, response: str) -> pd.DataFrame:
    result = nb.bias_test(
        draw(rng, design, response),
        [nb.Poststratify(["group"])],
        VARIABLES,
        statistic=["mean", "quantile", "gini"],
        quantiles=[0.1, 0.5, 0.9],
        variance=DESIGNS[design][3],
    )
    whole = result.distribution_tests()
    tests = pd.concat([result.table, whole.assign(statistic="distribution", level="", p_score=whole["p_value"])])
    return tests.loc[tests["weight_set"] == "adjusted", ["statistic", "level", "variable", "p_score", "verdict"]]


def rates(design: str, response: str, runs: int) -> str:
    rng = np.random.default_rng(14)
    tests = pd.concat([one_run(rng, design, response).assign(run=run) for run in range(runs)], ignore_index=True)
    tests = tests.assign(rejects=100.0 * (tests["p_score"] < 0.05), remains=tests["verdict"] == "bias remains")
    table = tests.pivot_table("rejects", ["statistic", "level"], "variable", sort=False)[VARIABLES]
    alarms = tests.groupby(["run", "statistic"])["remains"].any().unstack()
    return (
        f"{design}, {response} response, {runs:,} runs: % rejected\n{table.round(1).to_string()}\n"
        f"Bias remains in some mean: {alarms['mean'].mean():.1%}; in some mean or distribution: "
        f"{(alarms['mean'] | alarms['distribution']).mean():.1%}\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--response", nargs="+", choices=["ignorable", "tails"], default=["ignorable", "tails"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nb.NrbiasWarning)
    for chosen in arguments.designs:
        for kind in arguments.response:
            print(rates(chosen, kind, arguments.runs), flush=True)
