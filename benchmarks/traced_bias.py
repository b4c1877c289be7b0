"""The traced bias and the range on synthetic samples: size, standard errors, and how often the range holds the truth.

    python benchmarks/traced_bias.py [RUNS]

Response is missing at random throughout, so the set `right` has no bias, and the traced bias is all that the others
have. `se_ratio` is the root mean square of the standard errors over the traced bias's standard deviation, and `covers`
how often its interval holds the mean true bias.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb


def households(rng, size=2000):
    """40 PSUs, 45% response, and a category of 60 levels that is noise. Answering `partial` follows x too."""
    psu, (x, other, *errors) = np.arange(size) % 40, rng.normal(size=(7, size))
    x = x + rng.normal(0, 0.3, 40)[psu]
    chance = expit(-0.2 + 0.6 * x)
    responded = rng.random(size) < chance
    truth = pd.DataFrame(
        {
            "predicted": x + other + errors[0] + rng.normal(0, 0.3, 40)[psu],
            "unpredicted": errors[1],
            "skewed": np.exp(0.5 * x + errors[2]),
            "rare": (x + 1.5 * errors[3] > 3.2) * 1.0,
            "partial": x + errors[4],
        }
    )
    frame = truth.where(pd.Series(responded), axis=0)
    frame["partial"] = frame["partial"].where(rng.random(size) < expit(1 + 0.5 * x))
    frame = frame.assign(x=x, other=other, noise=rng.integers(60, size=size), psu=psu, r=responded)
    sample = nb.Sample(frame, status="r", psu="psu", categorical="noise")
    return nb.bias_test(sample, {"right": nb.Propensity("x")}, ["other", "noise"], outcomes=list(truth)), truth.mean()


def schools(rng, count=100, size=20):
    """Schools refuse by poverty, and students by a prior score that only participating schools list."""
    school, poverty = np.repeat(np.arange(count), size), rng.normal(size=count)
    prior = (rng.normal(0, 0.3, count) - 0.4 * poverty)[school] + rng.normal(size=count * size)
    score = prior + (rng.normal(0, 0.2, count) - 0.3 * poverty)[school] + rng.normal(0, 0.7, count * size)
    took_part, assessed = (
        rng.random(count) < expit(1 - 0.6 * poverty),
        rng.random(count * size) < expit(1 + 0.7 * prior),
    )
    students = pd.DataFrame({"id": school, "prior": prior, "sat": assessed, "score": np.where(assessed, score, np.nan)})
    stages = [
        nb.Stage("school", status="took_part"),
        nb.Stage("student", status="sat", data=students[took_part[school]], key="id", variables="prior"),
    ]
    frame = pd.DataFrame({"id": np.arange(count), "poverty": poverty, "took_part": took_part, "size": size})
    first = nb.Propensity("poverty", stage="school")
    sets = {"schools only": [first], "right": [first, nb.Propensity("prior", stage="student")]}
    sample = nb.Sample(frame, psu="id", size="size", stages=stages)
    return nb.bias_test(sample, sets, "poverty", outcomes="score"), {"score": score.mean()}


def main(runs=300):
    rng, found = np.random.default_rng(0), []
    for make in (households, schools):
        for _ in range(runs):
            result, truth = make(rng)
            rows = nb.outcome_evidence(result).merge(
                result.traced_bias().query("stage == ''"), on=["weight_set", "variable"]
            )
            found.append(rows.assign(truth=rows["estimate"] - rows["variable"].map(truth)))
    rows = pd.concat(found, ignore_index=True)
    keys = ["variable", "weight_set"]
    rows = rows.assign(
        rejects=rows["p_score"] < 0.05,
        covers=rows.groupby(keys)["truth"].transform("mean").between(rows["ci_lower"], rows["ci_upper"]),
        range_holds=rows["truth"].between(rows["bias_lower"], rows["bias_upper"]),
        variance=rows["traced_se"] ** 2,
    )
    groups = rows.groupby(keys, sort=False)
    table = groups[["truth", "bias", "rejects", "covers", "range_holds"]].mean()
    print(table.assign(se_ratio=np.sqrt(groups["variance"].mean()) / groups["bias"].std()).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
