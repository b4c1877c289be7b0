"""The jackknife bias test in nrbias and its peers, on the same sample, with a check that the answers agree.

    pip install svy weightpipe    # and R with survey; a peer that is absent is skipped
    python benchmarks/peers.py

The Python peers have no bias test, so they only make the replicate weights and NumPy does the rest, which favours them.
"""

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import samples
import workload

TARGETS = {"poststratify": 20, "rake": 20, "propensity": 25}


def bias_and_se(y, base, adjusted):
    """From weights (rows, 1 + replicates) for each side. Every stratum has two PSUs, so each replicate counts half."""
    theta = adjusted.T @ y[0] / adjusted.sum(axis=0)[:, None] - base.T @ y[1] / base.sum(axis=0)[:, None]
    return np.column_stack([theta[0], np.sqrt(((theta[1:] - theta[0]) ** 2).sum(axis=0) / 2)])


def run_svy(frame, job, cells, margins):
    import polars as pl
    import svy

    data = pl.from_pandas(frame.astype(dict.fromkeys(samples.MARGINS, str)))
    full = svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="weight")).weighting.create_jk_wgts()
    responding = full.wrangling.filter_records(svy.col("responded") == 1)
    if job == "poststratify":
        adjusted = responding.weighting.poststratify(cells, cells=samples.CELLS)
    else:
        adjusted = responding.weighting.rake(controls=margins, tol=1e-10)
    weights = [side.data.select(side.design.wgt, *side.design.rep_wgts.columns).to_numpy() for side in (full, adjusted)]
    y = [side.data.select(samples.VARIABLES).to_numpy() for side in (adjusted, full)]
    return bias_and_se(y, weights[0], weights[1])


def run_weightpipe(frame, job, cells, margins):
    import weightpipe as wp

    plain = wp.Recipe(frame, base_weight="weight")
    model = plain.step_nonresponse(
        respondent="responded", method="propensity", formula=f"~ {samples.FORMULA}", num_classes=None
    )
    sides = [wp.jackknife_weights(recipe, strata="stratum", psu="psu") for recipe in (plain, model)]
    base, adjusted = (np.column_stack([side.weights, side.replicates]) for side in sides)
    return bias_and_se([frame[samples.VARIABLES].to_numpy()] * 2, base, adjusted)


def run_r(frame, job):
    """R times itself, once the data is in memory."""
    with tempfile.TemporaryDirectory() as folder:
        data, answer = Path(folder, "data.csv"), Path(folder, "answer.csv")
        frame.to_csv(data, index=False)
        model = {
            "poststratify": "+".join(samples.CELLS),
            "rake": "+".join(samples.MARGINS),
            "propensity": samples.FORMULA,
        }[job]
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, data, job, model, "+".join(samples.VARIABLES), answer], check=True)
        table = pd.read_csv(answer)
    return table["seconds"][0], table[["bias", "se"]].to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skip", nargs="*", default=[], choices=["R", "svy", "weightpipe"])
    options = parser.parse_args()
    frame = samples.make("medium")
    cells, margins = workload.known_totals(frame)
    failed = False
    for job, target in TARGETS.items():
        ours, answer = workload.timed(partial(workload.run_nrbias, frame, job, "jackknife", cells, margins), 5)
        name, peer = ("weightpipe", run_weightpipe) if job == "propensity" else ("svy", run_svy)
        results = {}
        if shutil.which("Rscript") and "R" not in options.skip:
            results["R survey"] = run_r(frame, job)
        if importlib.util.find_spec(name) and name not in options.skip:
            results[name] = workload.timed(partial(peer, frame, job, cells, margins), 3 if name == "svy" else 1)
        print(f"{job}: nrbias {ours:.3f} s")
        for name, (seconds, theirs) in results.items():
            gap = (np.abs(theirs - answer) / answer[:, 1:]).max()
            failed |= not gap < (0.05 if name == "weightpipe" else 1e-6)  # its optimizer stops at a gradient of 1e-4
            print(
                f"  {name:<10} {seconds:7.2f} s  {seconds / ours:6.0f} x (target {target})  answers differ by "
                f"{gap:.0e} se"
            )
    raise SystemExit("The answers disagree." if failed else 0)


if __name__ == "__main__":
    main()
