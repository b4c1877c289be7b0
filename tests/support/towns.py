"""A synthetic survey of towns with given numbers of respondents and nonrespondents."""

import numpy as np
import pandas as pd

import nrbias as nb


def people(groups, seed=0):
    """{town: (respondents, nonrespondents)}, with a frame variable, an outcome and a number of calls."""
    rng = np.random.default_rng(seed)
    town = np.repeat(list(groups), [sum(counts) for counts in groups.values()])
    responded = np.concatenate([np.repeat([1, 0], counts) for counts in groups.values()])
    n = len(town)
    return pd.DataFrame(
        {
            "town": town,
            "responded": responded,
            "w": rng.uniform(1, 2, n),
            "sex": rng.choice(["f", "m"], n),
            "home": rng.normal(200, 30, n),
            "income": np.where(responded, rng.normal(500, 90, n), np.nan),
            "calls": rng.integers(1, 4, n),
        }
    )


def analysis_of(frame, weights=None, variables=("home", "town"), sections=None, **options):
    sample = nb.Sample(frame, status="responded", weight="w")
    return nb.analyze(nb.bias_test(sample, weights, list(variables), outcomes="income", **options), **sections or {})


def figures(table, condition, *columns):
    return list(table.query(condition)[list(columns)].to_numpy(dtype=float).ravel())


TOWNS = {"cape": (140, 60), "dale": (170, 90), "east": (60, 30)}
