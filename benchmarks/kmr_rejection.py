"""How often the bias test rejects a true KMR model, with the published and the debiased estimator.

Usage: python benchmarks/kmr_rejection.py [--groups 200] [--size 25] [--spread 0.5] [--within 0.7] [--runs 1000]
                                          [--jackknife-runs 400]

The data are synthetic. x is a group mean with SD `spread` plus a normal with SD `within`, logit P = 1 − 0.7x, and y is
x plus a standard normal. The groups are strata and each unit is a PSU. The means of x and y are tested at the 5% level.
A run in which the fit or any replicate fails gives no test: `rejects` leaves such runs out, and `rejects_or_fails`
counts them as rejections.
"""

import argparse

import numpy as np
import pandas as pd

import nrbias as nb

DEFAULTS = {"groups": 200, "size": 25, "spread": 0.5, "within": 0.7}


def draw(seed, groups, size, spread, within):
    random = np.random.default_rng(seed)
    group = np.repeat(np.arange(groups), size)
    x = random.normal(0, spread, groups)[group] + random.normal(0, within, len(group))
    responded = random.random(len(group)) < 1 / (1 + np.exp(0.7 * x - 1))
    frame = pd.DataFrame({"group": group, "x": x, "y": x + random.normal(size=len(x)), "responded": responded})
    return nb.Sample(frame, status="responded", strata="group")


def one_run(sample, debias, variance):
    try:
        result = nb.bias_test(sample, {"kmr": [nb.KMR("x", "group", debias=debias)]}, ["x", "y"], variance=variance)
    except nb.NrbiasError as error:
        if "not identified" not in str(error):
            raise
        return None
    return result.table[result.table["weight_set"] == "kmr"]


def study(variance, debias, runs, **design):
    """A row for each tested variable."""
    tables = [one_run(draw(seed, **(DEFAULTS | design)), debias, variance) for seed in range(runs)]
    failed, rows = sum(table is None for table in tables), []
    for variable, tests in pd.concat(tables).groupby("variable"):
        rejections = int((tests["p_value"] < 0.05).sum())
        rows.append(
            {
                "estimator": "debiased" if debias else "published",
                "variance": variance,
                "variable": variable,
                "runs": runs,
                "failed": failed,
                "rejects": rejections / len(tests),
                "rejects_or_fails": (rejections + failed) / runs,
                "median_bias": tests["bias"].median(),
                "sd_of_bias": tests["bias"].std(),
                "median_se": tests["se"].median(),
                "warned": tests["note"].str.contains("attenuated").mean(),
            }
        )
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.replace("%", "%%"))
    for name, default in (DEFAULTS | {"runs": 1000, "jackknife-runs": 400}).items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    design = vars(parser.parse_args())
    runs = {"linearization": design.pop("runs"), "jackknife": design.pop("jackknife_runs")}
    tables = [study(name, debias, runs[name], **design) for name in runs if runs[name] for debias in (False, True)]
    print(pd.concat(tables).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
