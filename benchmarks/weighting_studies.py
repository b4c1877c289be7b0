"""Size and power of trees, of merging neighbours and of `suggest`, on synthetic samples whose truth is known.

python benchmarks/weighting_studies.py tree|collapse|suggest [samples]
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb
from nrbias.weighting.solvers.chaid.grow import Node
from nrbias.weighting.steps.tree import Tree

PREDICTORS = ["a", "b", "x", "z", "region", "area", "gappy"]
DESIGNS = {"elements": (1, 3000), "15 × 2 PSUs": (15, 2), "50 × 2 PSUs": (50, 2)}
SIGNALS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "noise": lambda frame: 0 * frame["x"],
    "corner": lambda frame: 2.0 * ((frame["a"] == "yes") & (frame["x"] > 0.3)),
    "pure interaction": lambda frame: 1.5 * ((frame["a"] == "yes") == (frame["b"] == "yes")),
    "three-way": lambda frame: 2.2 * ((frame["a"] == "yes") & (frame["x"] > -0.3) & frame["region"].isin(["r0", "r3"])),
    "smooth product": lambda frame: 0.8 * frame["x"] * (frame["a"] == "yes"),
}


def draw(seed: int, design: str, signal: str, n: int = 3000) -> nb.Sample:
    """Unequal weights, and PSUs that differ in response. `y` follows the signal, and `area` is constant in a PSU."""
    rng, (strata, each) = np.random.default_rng(seed), DESIGNS[design]
    psu = np.arange(n) % (strata * each)
    frame = pd.DataFrame(
        {
            "stratum": psu // each,
            "psu": psu,
            "weight": rng.lognormal(3, 0.5, n),
            "a": rng.choice(["no", "yes"], n),
            "b": rng.choice(["no", "yes"], n),
            "x": rng.normal(size=n),
            "z": rng.lognormal(size=n),
            "region": rng.choice([f"r{at}" for at in range(6)], n),
            "area": rng.choice(list("pqrs"), strata * each)[psu],
            "gappy": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
        }
    )
    effect = SIGNALS[signal](frame)
    frame["effect"], frame["propensity"] = effect, expit(1 - effect + rng.normal(0, 0.35, strata * each)[psu])
    frame["responded"] = rng.random(n) < frame["propensity"]
    frame["y"] = effect + rng.normal(size=n)
    frame["answer"] = (effect + rng.normal(size=n)).where(frame["responded"])
    frame["hidden"] = rng.normal(size=n) + 0.35 * frame["responded"]
    return nb.Sample(frame, weight="weight", strata="stratum", psu="psu", status="responded")


def leaves(node: Node, population: pd.DataFrame, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The population's rows in each leaf. A level that a node's sample lacked goes with its largest branch."""
    if not node.children:
        yield rows
        return
    predictor = node.children[0].predictor
    values = population[predictor.name].iloc[rows]
    if predictor.cuts is None:
        codes = values.cat.set_categories(predictor.labels).cat.codes.to_numpy()
    else:
        codes = np.where(values.isna(), predictor.missing, np.searchsorted(predictor.cuts, values))
    branch = np.full(predictor.missing + 1, np.argmax([len(child.rows) for child in node.children]))
    for at, child in enumerate(node.children):
        branch[child.levels] = at
    for at, child in enumerate(node.children):
        yield from leaves(child, population, rows[branch[codes] == at])


def bias_left(root: Node, population: pd.DataFrame) -> float:
    """The true bias of y under this tree's classes. The noise in y and in response is averaged out."""
    effect, propensity = population["effect"].to_numpy(), population["propensity"].to_numpy()
    classes = leaves(root, population, np.arange(len(population)))
    total = sum(len(rows) * np.average(effect[rows], weights=propensity[rows]) for rows in classes)
    return total / len(population) - effect.mean()


def tree(design: str, signal: str, samples: int) -> dict[str, float]:
    """`rejects` is for y, whose bias the right tree removes; `power` for one that keeps a bias whatever is done.

    Each sample's tree leaves a true bias of its own in y. `misses` is how often the 95% interval misses that bias, and
    `ratio given tree` is the variance ratio about it.
    """
    population = draw(samples, "elements", signal, n=100_000).frame
    population = population.astype(dict.fromkeys(["a", "b", "region", "area"], "category"))
    roots, tests = [], []
    for seed in range(samples):
        result = nb.bias_test(draw(seed, design, signal), Tree(PREDICTORS), ["y", "hidden"])
        roots.append(result.study.chain("adjusted").fits[0].grown.root)
        tests.append(result.table)
    rows = dict(list(pd.concat(tests).groupby(["weight_set", "variable"])))
    before, after = rows["unadjusted", "y"], rows["adjusted", "y"]
    truth = np.array([bias_left(root, population) for root in roots])
    variance = (after["se"] ** 2).mean()
    return {
        "grew": np.mean([bool(root.children) for root in roots]),
        "bias removed": np.nan if signal == "noise" else 1 - after["bias"].mean() / before["bias"].mean(),
        "rejects": (after["p_value"] < 0.05).mean(),
        "variance ratio": variance / after["bias"].var(),
        "true bias / se": truth.mean() / np.sqrt(variance),
        "misses": ((truth < after["ci_lower"]) | (truth > after["ci_upper"])).mean(),
        "ratio given tree": variance / ((after["bias"] - truth) ** 2).mean(),
        "power": (rows["adjusted", "hidden"]["p_value"] < 0.05).mean(),
    }


def collapse(samples: int) -> pd.DataFrame:
    """Response and y both fall with age, in 40 cells of which the youngest and the oldest are thin."""
    by = ["sex", "age"]
    sets = {
        "by size": nb.Poststratify(by, collapse=20),
        "neighbours": nb.Poststratify(by, collapse=20, ordered="age", within="sex"),
        "neighbours, cap 3": nb.Poststratify(by, collapse=20, ordered="age", within="sex", max_factor=3),
    }
    tests = []
    for seed in range(samples):
        rng, n = np.random.default_rng(seed), 1500
        age = np.clip(rng.normal(10, 4, n).round(), 0, 19)
        frame = pd.DataFrame({"sex": rng.choice(["f", "m"], n), "age": age, "y": age / 4 + rng.normal(size=n)})
        frame["responded"] = rng.random(n) < expit(0.5 - 0.15 * (age - 10))
        frame["hidden"] = rng.normal(size=n) + 0.2 * frame["responded"]
        table = nb.bias_test(nb.Sample(frame, status="responded"), sets, ["y", "hidden"]).table
        tests.append(table.assign(rejected=table["p_value"] < 0.05))
    return pd.concat(tests).groupby(["variable", "weight_set"], sort=False)[["bias", "rejected"]].mean()


def suggest(design: str, signal: str, samples: int) -> dict[str, float]:
    """`shift` is the reported shift in the outcome's mean, and `truth` the bias that the outcome really had."""
    rows = []
    for seed in range(samples):
        sample = draw(seed, design, signal)
        advice = nb.suggest(sample, None, PREDICTORS, outcomes="answer", seed=seed)
        y, base = sample.frame["y"], sample.weights
        truth = np.average(y, weights=base) - np.average(y, weights=base * sample.respondent)
        shift = advice.shifts["shift"].iloc[0] if advice.terms else np.nan
        rows.append({"suggested": bool(advice.terms), "confirmed": advice.confirmed, "shift": shift, "truth": truth})
    return dict(pd.DataFrame(rows).mean())


if __name__ == "__main__":
    study, count = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 200
    if study == "collapse":
        print(collapse(count).round(3).to_string())
    else:
        run = {"tree": tree, "suggest": suggest}[study]
        cases = {(design, signal): run(design, signal, count) for design in DESIGNS for signal in SIGNALS}
        print(pd.DataFrame(cases).T.round(3).to_string())
