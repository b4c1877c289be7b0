"""The size of the t test and the score test where `nrbias simulate designs` does not go, on synthetic samples.

    python benchmarks/score_test.py [--samples 30] [CASE ...]

No variable has any bias. Each sample has eight independent copies of a plain, a skewed and a rare variable. The rare
one is 0.5% of the cases, or about 4% of the schools, so it often has no respondent or no nonrespondent at all.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.special import expit, logit

import nrbias as nb
from nrbias.simulation import engine

KINDS, CASES, SCHOOLS = ["plain", "skewed", "rare"], 2_400, 150
COPIES = {f"{kind}{number}": kind for kind in KINDS for number in range(8)}


def variables(rng, group, prevalence=0.005):
    """All are related to the `group` for which the weights adjust."""
    n = len(group)
    draw = {
        "plain": lambda: 0.4 * group + rng.normal(size=n),
        "skewed": lambda: rng.lognormal(0.3 * group, 1.5),
        "rare": lambda: (rng.random(n) < prevalence * (0.5 + 0.5 * group)) * 1.0,
    }
    return {name: draw[kind]() for name, kind in COPIES.items()}


def responds(rng, rate, score):
    return rng.random(len(score)) < expit(logit(rate) + score)


def people(rng, rate, slope=0.0):
    group, x, psu = rng.integers(3, size=CASES), rng.normal(size=CASES), np.arange(CASES) % 60
    score = 0.5 * (group - 1) + slope * x
    design = {"weight": rng.uniform(1, 2, CASES), "psu": psu, "stratum": psu // 2, "area": rng.integers(3, size=CASES)}
    frame = pd.DataFrame(design | {"group": group, "x": x, "r": responds(rng, rate, score)} | variables(rng, group))
    return frame.assign(final=frame["weight"] * frame["r"] / expit(logit(rate) + score))


def sample_of(frame, **options):
    return nb.Sample(frame, weight="weight", categorical=["group"], **({"status": "r"} | options))


def elements(rng, rate):
    return sample_of(people(rng, rate))


def clusters(rng, rate):
    return sample_of(people(rng, rate), strata="stratum", psu="psu")


def steep(rng, rate):
    return sample_of(people(rng, rate, slope=0.8))


def supplied_replicates(rng, rate):
    """Weighting classes that were fitted elsewhere, in the full sample and in 32 of Fay's replicates."""
    frame = people(rng, rate)
    group, psu, r = (frame[name].to_numpy() for name in ("group", "psu", "r"))
    factors = 1 + 0.5 * hadamard(32)[:, 1 + psu // 2] * (2 * (psu % 2) - 1)
    base = {f"base{at}": frame["weight"].to_numpy() * factor for at, factor in enumerate(factors)}

    def adjusted(weights):
        return weights * r * (np.bincount(group, weights) / np.bincount(group, weights * r))[group]

    final = {name.replace("base", "fitted"): adjusted(weights) for name, weights in base.items()}
    frame = pd.concat([frame.assign(final=adjusted(frame["weight"].to_numpy())), pd.DataFrame(base | final)], axis=1)
    return sample_of(frame, replicate_weights=list(base), replicate_method="fay", fay_rho=0.5)


def in_groups(rng, rate):
    """For KMR: response depends on x, whose mean differs between twelve groups."""
    state = np.arange(CASES) % 12
    x = np.linspace(-1.2, 1.2, 12)[state] + rng.normal(0, 0.5, CASES)
    columns = {"state": state, "x": x, "r": responds(rng, rate, -0.5 * x)} | variables(rng, np.ones(CASES))
    return nb.Sample(pd.DataFrame(columns), status="r", strata="state")


def many_levels(rng, rate):
    frame = people(rng, rate)
    return sample_of(
        frame.assign(county=pd.Categorical(rng.integers(200, size=CASES)), tract=rng.integers(45, size=CASES))
    )


def panel(rng, rate):
    frame = people(rng, np.sqrt(rate))
    frame["again"] = np.where(frame["r"], responds(rng, np.sqrt(rate), 0.3 * (frame["group"] - 1)), np.nan)
    return sample_of(frame, status=None, stages=[nb.Stage("first", status="r"), nb.Stage("second", status="again")])


def school_table(rng, rate):
    group = rng.integers(2, size=SCHOOLS)
    columns = {"school": np.arange(SCHOOLS), "weight": 5.0, "group": group, "enrolment": rng.integers(40, 120, SCHOOLS)}
    took_part = responds(rng, max(rate, 0.25), 0.6 * (group - 0.5))
    return pd.DataFrame(columns | {"r": took_part} | variables(rng, group, 0.05))


def schools(rng, rate):
    """Whole schools take part or not, at a rate of at least 25%, and then 80% of ten students in each."""
    frame = school_table(rng, rate)
    school = np.repeat(frame["school"][frame["r"]].to_numpy(), 10)
    students = {"school": school, "within": frame["enrolment"].to_numpy()[school] / 10}
    students = pd.DataFrame(students | {"assessed": rng.random(len(school)) < 0.8})
    second = nb.Stage("second", status="assessed", data=students, key="school", weight="within")
    return sample_of(frame, status=None, psu="school", size="enrolment", stages=[nb.Stage("first", status="r"), second])


def substitutes(rng, rate):
    """Half of the schools that refuse are replaced by another of their group."""
    frame = school_table(rng, rate).assign(replaces=np.nan)
    lost = frame[~frame["r"] & (rng.random(SCHOOLS) < 0.5)]
    others = lost.assign(replaces=lost["school"], school=lost["school"] + SCHOOLS, r=True)
    others = others.assign(**variables(rng, lost["group"].to_numpy(), 0.05))
    return sample_of(pd.concat([frame, others], ignore_index=True), id="school", substitute_for="replaces")


class Classes(nb.Step):
    """A step of the user's own, with no derivative."""

    variables = ("group",)

    def adjust(self, sample, weights, base):
        group = sample.frame["group"].to_numpy()
        return weights * (np.bincount(group, base) / np.bincount(group, weights))[group]


CELLS = [nb.Poststratify("group")]
BY_STAGE = [nb.Poststratify("group", stage=stage) for stage in ("first", "second")]
NUMBERS = {"variables": [name for name, kind in COPIES.items() if kind != "rare"]}
# name: (the sample, the steps, options of the test)
STUDY = {
    "totals": (elements, CELLS, {"statistic": "total"}),
    "domains": (elements, CELLS, {"by": "area"}),
    "domain-totals": (clusters, CELLS, {"by": "area", "statistic": "total"}),
    "200-levels": (many_levels, [nb.Propensity("group + x")], {"variables": "county"}),
    "45-domains": (many_levels, CELLS, {"by": "tract", "variables": ["plain0", "skewed0"]}),
    "quantile": (elements, CELLS, NUMBERS | {"statistic": "quantile", "quantiles": 0.98}),
    "gini": (elements, CELLS, NUMBERS | {"statistic": "gini"}),
    "calibration": (clusters, [nb.Calibrate("group + x")], {"variance": "jackknife"}),
    "steep": (steep, [nb.Propensity("group + x")], {}),
    "trimmed": (steep, [nb.Propensity("group + x"), nb.Trim(3, unit="median"), nb.Rake("group")], {}),
    "tree": (elements, [nb.Tree(["group", "area"], min_respondents=20)], {}),
    "custom": (clusters, [Classes()], {"variance": "jackknife"}),
    "supplied": (steep, [nb.Supplied("final")], {}),
    "supplied-replicates": (supplied_replicates, [nb.Supplied("final", "^fitted", "group")], {"variance": "replicate"}),
    "kmr": (in_groups, [nb.KMR("x", groups="state")], {}),
    "panel": (panel, BY_STAGE, {}),
    "schools": (schools, BY_STAGE, {}),
    "substitutes": (substitutes, CELLS, {}),
}


def sizes(case, samples):
    """Percent rejected for each response rate and variable: 't test → score test (score test at 0.5%)'."""
    draw, steps, options = STUDY[case]
    options = {"variables": list(COPIES)} | options
    settings = [
        engine.Setting({"rate": rate}, partial(draw, rate=rate), {"set": steps}, options, copies=COPIES)
        for rate in (0.08, 0.93)
    ]
    table = engine.run(settings, samples, seed=0, jobs=1)
    table = table[(table["weight_set"] == "set") & (table["by"] == options.get("by", ""))]
    for stage, rows in table.groupby("stage", sort=False):
        cells = []
        for (rate, variable), tests in rows.groupby(["rate", "variable"], sort=False):
            names = ["rejection_rate", "score_rejection_rate", "strict_score_rejection_rate"]
            t, score, strict = 100 * np.average(tests[names].fillna(0), axis=0, weights=tests["samples"])
            cells.append(f"{rate:.0%} {variable}: {t:.1f} → {score:.1f} ({strict:.1f})")
        print(f"{case} {stage} [{rows['failed'].max()} failed]:", "; ".join(cells), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"Any of {', '.join(STUDY)}; by default all.")
    parser.add_argument("--samples", type=int, default=30)
    arguments = parser.parse_args()
    with nb.show_progress(False):
        for name in arguments.cases or STUDY:
            sizes(name, arguments.samples)
