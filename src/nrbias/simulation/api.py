"""`simulate` and `simulate_study`, which measure the bias test's size and power by Monte Carlo."""

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from nrbias.bias.study import WeightSets, as_weight_sets
from nrbias.errors import choose
from nrbias.sample.columns import Names
from nrbias.simulation import beyond_paper, designs, engine, lohr, stages
from nrbias.simulation.finite import FinitePopulation, Response

StudyName = Literal[
    "poststratification", "propensity", "clustered", "methods", "joint", "kmr", "designs", "ratios", "stages"
]

# name: (its settings, its number of samples)
STUDIES = {
    "poststratification": (lohr.poststratification, 2000),
    "propensity": (lohr.propensity, 2000),
    "clustered": (lohr.clustered, 1000),
    "methods": (beyond_paper.methods, 2000),
    "joint": (beyond_paper.joint, 1000),
    "kmr": (beyond_paper.kmr, 500),
    "designs": (designs.designs, 50),
    "ratios": (designs.ratios, 15),
    "stages": (stages.stages, 600),
}


def simulate(
    population: Any,
    weights: WeightSets,
    variables: Names = (),
    *,
    response: Response,
    n: int | Mapping[Any, int],
    strata: str | None = None,
    psu: str | None = None,
    n_psu: int | Mapping[Any, int] | None = None,
    categorical: Names | None = None,
    samples: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    joint: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """The bias test's size and power on your own population, design and response model.

    Parameters
    ----------
    population
        A table with a row for each unit.
    weights, variables, options
        As for `bias_test`.
    response
        Each unit's probability of responding: one number, a column, or the coefficients of a logistic model such as
        {'Intercept': 1.2, 'log(income)': -0.3, 'tenure[Owns]': 0.4}.
    n, strata
        A simple random sample of `n` in each stratum: one number, or {stratum: number}.
    psu, n_psu
        For two stages: `n_psu` clusters in each stratum, with replacement and in proportion to size, then `n` in each.
    categorical
        Columns of numbers that are to be taken as categories.
    samples, seed, jobs
        How many samples, and how many processes (−1 for all). The results depend on the seed but not on `jobs`. To
        use a Dask cluster, call this inside `joblib.parallel_config(backend='dask')` with jobs=-1.
    joint
        Also run the joint tests. Their rows have the statistic 'joint'.

    Returns
    -------
    DataFrame
        A row for each test, with the true bias `theta`, `mean_bias`, `monte_carlo_variance`, `variance_ratio` (the mean
        variance estimate over that), the t test's `rejection_rate` with `rejection_se`, the share of samples in which
        the test was `noted`, and the numbers of `samples` used and `failed`, with the `first_error`.
        `score_rejection_rate` is that of the score test. `strict_rejection_rate` and `strict_score_rejection_rate` are
        the two tests' rates at a tenth of `alpha`. None is adjusted for multiple tests.
        `bias_remains_rate` and `all_clear_rate` are the shares with the verdict `bias remains`, and with `negligible`
        or `fixed by weighting`, to be read against `theta` and `mean_tolerance`. A `bias_se_correlation` far from zero
        shows a skewed statistic. `theta` is NaN under a `Trim` whose limits are not factors; use `mean_bias` there.

    Examples
    --------
    >>> import nrbias as nb
    >>> table = nb.simulate(nb.demo_survey(complete=True), None, "rooms", response="propensity", n=500, samples=10)
    >>> bool(table["theta"].iloc[0] < 0)  # larger homes respond less
    True
    """
    source = FinitePopulation(population, response, n, strata, psu, n_psu, categorical)
    options["variables"] = variables
    setting = engine.Setting({}, source.draw, as_weight_sets(weights), options, source.limit, joint)
    return engine.run([setting], samples, seed, jobs)


def simulate_study(
    study: StudyName, *, samples: int | None = None, seed: int = 0, jobs: int | None = None
) -> pd.DataFrame:
    """Run a built-in study of the test's size and power.

    Parameters
    ----------
    study
        'poststratification', 'propensity' and 'clustered' are those of Lohr, Riddles and Morganstein (2016), section 4.
        'methods', 'joint', 'kmr', 'designs', 'ratios' and 'stages' are this project's.
    samples, seed, jobs
        As in `simulate`. Each study has its usual number of samples for a setting.

    Returns
    -------
    DataFrame
        The study's factors, then the columns of `simulate`. 'designs' and 'ratios' have a row for each design, response
        rate, variable and weighting, with its size, power and false verdicts.

    Examples
    --------
    >>> import nrbias as nb
    >>> int(nb.simulate_study("stages", samples=2, jobs=1)["samples"].max())
    2
    """
    choose("study", study, STUDIES)
    settings, usual = STUDIES[study]
    table = engine.run(settings(), usual if samples is None else samples, seed, jobs)
    if study == "poststratification":
        factors = table[["proportions", "rates", "variable", "weight_set"]].itertuples(index=False)
        table["first_order_vanishes"] = [lohr.first_order_vanishes(*row) for row in factors]
    return designs.error_rates(table) if study in ("designs", "ratios") else table
