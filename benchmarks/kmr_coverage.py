"""The slope, the estimated attenuation and the coverage of fit_kmr's 95% intervals, on synthetic data.

Usage: python benchmarks/kmr_coverage.py [--runs 1000]

x is a group mean plus a normal with SD 0.7, logit P = 1 − 0.7x, and income is exp(x). The groups' means are drawn once
for each design and then held fixed; the true mean and Gini index are those of the resulting mixture of lognormals.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import nrbias as nb

DESIGNS = [(50, 1000, 0.5), (50, 100, 0.5), (200, 25, 0.5), (50, 100, 0.15), (200, 25, 0.15)]
SLOPE, WITHIN = -0.7, 0.7


def truth(means):
    """The mean and Gini index of exp(x). For two lognormals, E|a − b| = E[a] (2Φ(d) − 1) + the same for b."""
    income, gap = np.exp(means + WITHIN**2 / 2), means[:, None] - means
    distance = income[:, None] * (2 * ndtr((gap + WITHIN**2) / (WITHIN * np.sqrt(2))) - 1)
    return income.mean(), distance.mean() / income.mean()


def one_run(random, means, size, debias):
    group = np.repeat(np.arange(len(means)), size)
    x = means[group] + random.normal(0, WITHIN, len(group))
    responded = random.random(len(group)) < 1 / (1 + np.exp(-1 - SLOPE * x))
    interviews = np.bincount(group, responded)[group]
    frame = pd.DataFrame({"g": group, "x": x, "y": np.exp(x), "yes": interviews, "no": size - interviews})
    try:
        fit = nb.fit_kmr(frame[responded], "x", groups="g", interview="yes", nonresponse="no", debias=debias)
    except nb.NrbiasError:
        return {"failed": True}
    table = fit.distribution("y", quantiles=[], top=[]).table.set_index(["weights", "statistic"]).loc["corrected"]
    row = {"failed": False, "slope": fit.params["x"], "attenuation": fit.attenuation}
    row["warned"] = any(text.startswith("Attenuation") for text in fit.warnings)
    row["covers_slope"] = fit.conf_int().loc["x", "lower"] <= SLOPE <= fit.conf_int().loc["x", "upper"]
    for name, value in zip(("mean", "gini"), truth(means), strict=True):
        row[f"covers_{name}"] = table.loc[name, "ci_lower"] <= value <= table.loc[name, "ci_upper"]
    return row


def study(groups, size, spread, debias, runs):
    random = np.random.default_rng(0)
    means = random.normal(size=groups)
    means = spread * (means - means.mean()) / means.std()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nb.NrbiasWarning)
        results = pd.DataFrame([one_run(random, means, size, debias) for _ in range(runs)]).astype(float)
    return results.mean().to_dict() | results[["slope", "attenuation"]].median().to_dict()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    rows = {(*design, debias): study(*design, debias, runs) for design in DESIGNS for debias in (False, True)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["groups", "size", "spread", "debias"])
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
