"""Time the group bootstrap against a plain loop over scipy.optimize.least_squares, on the same draws.

Usage: python benchmarks/kmr_bootstrap.py cps2004.dta [--draws 1000]

The plain loop is given every easy advantage: it starts at the full-sample estimate, has log income centred, and
reweights the groups' residuals without copying rows. It is timed with and without an analytic Jacobian.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import nrbias as nb


def plain_loop(frame, params, draws, seed, analytic):
    group = pd.factorize(frame["state"], sort=True)[0]
    missing = frame.groupby("state")["typea"].first().to_numpy(float)
    sampled = np.bincount(group) + missing
    x = np.log(frame["y"].to_numpy(float))
    centre = x.mean()
    x = x - centre

    def residuals(beta, drawn):
        odds = np.exp(-beta[0] - beta[1] * x)
        return ((np.bincount(group, odds) - missing) / np.sqrt(sampled))[drawn]

    def jacobian(beta, drawn):
        odds = np.exp(-beta[0] - beta[1] * x)
        return -(np.array([np.bincount(group, odds), np.bincount(group, odds * x)]) / np.sqrt(sampled)).T[drawn]

    random, start, slopes = np.random.default_rng(seed), [params[0] + params[1] * centre, params[1]], []
    for _ in range(draws):
        drawn = random.integers(len(sampled), size=len(sampled))
        slopes.append(least_squares(residuals, start, jacobian if analytic else "2-point", args=(drawn,)).x[1])
    return np.array(slopes)


def timed(function):
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--draws", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nb.NrbiasWarning)
    frame = pd.read_stata(arguments.data)
    fit = nb.fit_kmr(frame, "log(y)", groups="state", interview="interview", nonresponse="typea")
    result, seconds = timed(lambda: fit.bootstrap(arguments.draws, seed=0))
    print(f"{result}\nnrbias: {seconds:.2f} s")
    for analytic in (False, True):
        slopes, plain = timed(lambda a=analytic: plain_loop(frame, fit.params.to_numpy(), arguments.draws, 0, a))
        print(
            f"least_squares, {'analytic' if analytic else 'numerical'} Jacobian: {plain:.2f} s, {plain / seconds:.1f} "
            f"times as long; slopes differ by at most {np.abs(slopes - result.draws['log(y)']).max():.1e}"
        )


if __name__ == "__main__":
    main()
