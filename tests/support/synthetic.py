"""A small synthetic survey for the tests. Run as a program, it writes the copy that R's values are for."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb

STORED = Path(__file__).parents[1] / "reference" / "sample.csv"
DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu"}
STATUS = {"status": "status", "respondent": "R", "nonrespondent": "N", "unknown": "U", "ineligible": "I"}


def survey(seed=0, psus=(2, 3, 2, 4, 2, 3, 2, 2, 3, 2, 2, 3), size=24):
    """All four dispositions, unequal weights, and a first stratum that is taken whole. Only respondents have income."""
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.repeat(np.arange(len(psus)), psus), size)
    psu = np.repeat(np.concatenate([np.arange(count) for count in psus]), size)
    n = len(psu)
    x = np.linspace(-1, 1, len(psus))[stratum] + rng.normal(0, 0.6, n)
    sex, region = rng.choice(["f", "m"], n), rng.choice(["east", "north", "west"], n, p=[0.25, 0.35, 0.4])
    y = 10 + x + (sex == "m") + np.repeat(rng.normal(0, 0.4, n // size), size) + rng.normal(size=n)
    responds = rng.random(n) < expit(0.9 - 0.7 * x - 0.4 * (sex == "m"))
    status = np.where(responds, "R", rng.choice(["N", "U"], n, p=[0.75, 0.25]))
    status[rng.random(n) < 0.06] = "I"
    columns = {
        "stratum": stratum + 1,
        "psu": psu + 1,
        "population": (np.array(psus) * (1 + np.arange(len(psus))))[stratum],
        "w": rng.uniform(20, 60, n).round(2),
        "status": status,
        "sex": sex,
        "region": region,
        "grade": np.array(list("abcd"))[np.digitize(x + rng.normal(size=n), [-0.8, 0, 0.8])],
        "x": x.round(3),
        "y": y.round(3),
        "calls": rng.integers(1, 5, n),
        "income": np.where(status == "R", (50 + 8 * x + rng.normal(0, 10, n)).round(1), np.nan),
    }
    return pd.DataFrame(columns)


def sample(frame=None, **options):
    return nb.Sample(survey() if frame is None else frame, **(DESIGN | STATUS | options))


def rows(table, name="adjusted"):
    return table[table["weight_set"] == name].reset_index(drop=True)


if __name__ == "__main__":
    survey().to_csv(STORED, index=False)
