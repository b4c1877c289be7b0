"""The range of bias and the ranking of weight sets, held against real nonresponse with the truth known.

    python benchmarks/real_nonresponse.py STUDIES.py

STUDIES.py reads the public files. Its `studies()` gives, for each study, a name, a frame, the status column, the design
arguments of `Sample`, the auxiliary variables, and outcomes that are known for the nonrespondents too. Those are
blanked here, and the true bias is the weighted estimate less the full sample's. The exit status is 1 if a goal is
missed.
"""

import runpy
import sys
from itertools import combinations

import numpy as np
import pandas as pd

import nrbias as nb

LEAST_HELD, MOST_WIDTH, MOST_WORSE = 0.9, 0.6, 0.1
SETS = 8  # drawn for each study
DIFFERENT = 1.1  # the ratio of two sets' true bias from which the choice between them matters


def analyse(frame, status, design, variables, outcomes, sets):
    """The bias test, and its evidence with each outcome's true bias and the unit of the range's width."""
    weights = frame[design["weight"]].to_numpy() if design else np.ones(len(frame))
    values = frame[outcomes].to_numpy(dtype=float)
    means = np.average(values, axis=0, weights=weights)
    spreads = np.sqrt(np.average((values - means) ** 2, axis=0, weights=weights))
    blanked = frame.assign(**{name: frame[name].where(frame[status] == 1) for name in outcomes})
    sample = nb.Sample(blanked, status=status, **design)
    result = nb.bias_test(sample, sets, variables, outcomes=outcomes)
    rows = nb.outcome_evidence(result).merge(pd.DataFrame({"variable": outcomes, "mean": means, "sd": spreads}))
    truth = rows["estimate"] - rows["mean"]
    return result, rows.assign(
        size=truth.abs() / rows["sd"],
        held=truth.between(rows["bias_lower"], rows["bias_upper"]),
        width=(rows["bias_upper"] - rows["bias_lower"]) / ((1 - sample.response_rate) * rows["sd"]),
    )


def drawn_sets(variables, rng):
    """Rakings on random subsets of the auxiliary variables."""
    subsets = [subset for size in range(len(variables)) for subset in combinations(variables, size + 1)]
    chosen = rng.choice(len(subsets), min(SETS, len(subsets)), replace=False)
    return {" + ".join(subsets[at]): nb.Rake(list(subsets[at])) for at in chosen}


def pairs(result, rows, names):
    """For each pair of sets whose mean true bias differs enough, whether the worse has the better rank."""
    ranks, sizes = result.scorecard().set_index("weight_set")["rank"], rows.groupby("weight_set")["size"].mean()
    for better, worse in combinations(sorted(names, key=sizes.get), 2):
        if sizes[worse] > DIFFERENT * sizes[better]:
            yield bool(ranks[worse] <= ranks[better])


def main(path):
    rng, ranges, choices = np.random.default_rng(0), [], []
    for name, frame, status, design, variables, outcomes in runpy.run_path(path)["studies"]():
        drawn = drawn_sets(variables, rng)
        result, rows = analyse(frame, status, design, variables, outcomes, {"all": nb.Rake(variables), **drawn})
        kinds = {"all": "raked on all", "unadjusted": "base weights"}
        ranges.append(rows.assign(study=name, weights=rows["weight_set"].map(kinds).fillna("raked on some")))
        choices += [{"study": name, "worse": worse} for worse in pairs(result, rows, drawn)]
    ranges, choices = pd.concat(ranges), pd.DataFrame(choices)
    figures = {"ranges": ("held", "size"), "held": ("held", "mean"), "width": ("width", "mean")}
    raked = ranges[ranges["weights"] == "raked on all"]
    by_study = raked.groupby("study", sort=False).agg(**figures, delta=("observed_difference", "first"))
    print(by_study.join(choices.groupby("study")["worse"].agg(pairs="size", worse="sum")).round(2).to_string())
    print(ranges.groupby("weights").agg(**figures).round(3).to_string())
    print(f"The worse set ranks first in {choices['worse'].sum()} of {len(choices)} pairs.")
    is_met = raked["held"].mean() >= LEAST_HELD and raked["width"].mean() < MOST_WIDTH
    return int(not (is_met and choices["worse"].mean() <= MOST_WORSE))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
