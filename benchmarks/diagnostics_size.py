"""How often the diagnostics' tests reject at 5% where nothing is there: `python benchmarks/diagnostics_size.py [RUNS]`.

The samples are synthetic: 2,000 cases with unequal weights, in 20 strata of two PSUs, with PSU effects.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb

SIZE, PSUS = 2000, 40
DESIGN: dict[str, Any] = {"weight": "w", "strata": "stratum", "psu": "psu"}
OUTCOMES = ["normal", "skewed", "rare"]


def draw(rng: np.random.Generator) -> pd.DataFrame:
    """Response depends on x alone."""
    psu = np.arange(SIZE) % PSUS
    x, noise, other = rng.normal(size=(3, SIZE))
    latent = 0.5 * x + noise + rng.normal(0, 0.2, PSUS)[psu]
    frame = pd.DataFrame({"stratum": psu // 2, "psu": psu, "w": rng.uniform(1, 3, SIZE), "x": x, "number": other})
    frame["r"] = rng.random(SIZE) < expit(0.7 + 0.6 * x + rng.normal(0, 0.2, PSUS)[psu])
    frame["category"] = rng.choice(list("abcd"), SIZE)
    frame["lopsided"] = rng.permutation(np.repeat(list("abc"), [SIZE - 600, 590, 10]))
    return frame.assign(normal=latent, skewed=np.exp(0.8 * latent), rare=(latent > 2) * 1.0)


def partial_indicators(frame: pd.DataFrame) -> pd.DataFrame:
    table = nb.r_indicator(nb.Sample(frame, status="r", **DESIGN), "x + number + category + lopsided")
    table = table[~table["variable"].isin(["", "x"])]
    names = table["indicator"] + np.where(table["level"] == "", ", ", ", levels of ") + table["variable"]
    return pd.DataFrame({"test": "R-indicator: " + names, "p_value": table["p_value"]})


def follow_ups(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A third of the nonrespondents are tried, and 70% of them answer."""
    tried = ~frame["r"] & (rng.random(SIZE) < 1 / 3)
    frame = frame.assign(again=np.where(tried, rng.random(SIZE) < 0.7, np.nan), w2=3.0 * tried)
    frame.loc[~frame["r"] & (frame["again"] != 1), OUTCOMES] = np.nan
    result = nb.bias_test(nb.Sample(frame, status="r", **DESIGN), nb.Propensity("x"), "x", outcomes=OUTCOMES)
    found = {
        "linked": nb.follow_up(result, status="again", weight="w2"),
        "unlinked": nb.follow_up(result, data=frame[frame["again"] == 1], weight="w"),
    }
    tables = [own.bias.assign(test=f"follow-up, {name}: " + own.bias["variable"]) for name, own in found.items()]
    return pd.concat(tables).query("weight_set == 'adjusted'").eval("value = bias").eval("p_value = p_score")


def reference_survey(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    result = nb.bias_test(nb.Sample(frame, status="r", **DESIGN), nb.Propensity("x"), "category", outcomes="normal")
    table = nb.compare_benchmarks(result, nb.Sample(draw(rng), **DESIGN)).query("weight_set == 'adjusted'")
    rows = table.assign(test="reference survey: " + table["variable"], value=table["difference"])
    fit = pd.DataFrame({"test": ["reference survey: goodness of fit"], "p_value": table["fit_p_value"].iloc[0]})
    return pd.concat([rows, fit])


def main(runs: int) -> None:
    rng, tables = np.random.default_rng(0), []
    for _ in range(runs):
        frame = draw(rng)
        tables += [partial_indicators(frame), follow_ups(frame, rng), reference_survey(frame, rng)]
    for test, rows in pd.concat(tables).groupby("test"):
        ratio = (rows["se"] ** 2).mean() / rows["value"].var()
        variance = "" if np.isnan(ratio) else f", variance ratio {ratio:.2f}"
        print(f"{test}: rejects {(rows['p_value'] < 0.05).mean():.1%}{variance}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
