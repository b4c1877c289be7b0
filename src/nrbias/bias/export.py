"""Adjusted replicate weights, for use in other software."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.arrays import Classes, Floats
from nrbias.bias.study import Study, naming
from nrbias.errors import NrbiasError
from nrbias.variance.scheme import Replication
from nrbias.weighting.chain import Chain
from nrbias.weighting.step import Block

_MOST_NUMBERS = 10**9


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """Both sides of a test, each with the columns `weight`, `rep1`, `rep2`, ... on the frame's index.

    The variance of any estimate is Σ_r scales_r (θ̂_r − θ̂)². In R's survey:

        svrepdesign(data = d, weights = ~weight, repweights = "^rep[0-9]+", type = "other",
                    scale = 1, rscales = scales, mse = TRUE, combined.weights = TRUE)
    """

    adjusted: pd.DataFrame
    sample: pd.DataFrame
    scales: Floats
    df: float


def replicate_weights(study: Study, weight_set: str, variance: str | None) -> ReplicateWeights:
    used = [name for name in study.settings.variance if not study.scheme(name).linear]
    scheme = study.scheme(variance or (used[0] if used else "replicate" if study.sample.replicates else "jackknife"))
    if not isinstance(scheme, Replication):
        raise NrbiasError(f"variance {variance!r} has no replicate weights. Choose one such as 'jackknife'.")
    if scheme.count * len(study.sample.weights) > _MOST_NUMBERS:
        raise NrbiasError(
            f"{scheme.count:,} replicates of {len(study.sample.weights):,} rows are too many to export. Use "
            "variance='grouped-jackknife' or 'bootstrap', with fewer `replicates`."
        )
    chain = study.chain(weight_set)
    with naming(weight_set):
        sides = _columns(scheme, chain), _columns(scheme, study.reference(chain.steps))
    return ReplicateWeights(*sides, scheme.scales.copy(), scheme.df)


def _columns(scheme: Replication, chain: Chain) -> pd.DataFrame:
    cells = chain.cells
    weights = np.empty((scheme.count + 1, len(cells.index)))
    weights[0] = chain.weights
    for numbers in scheme.blocks(scheme.count, len(cells.index)):
        base = scheme.base_weights(numbers)
        factors = chain.refit(Classes(cells.index, cells.count).sum(base), Block(scheme.name, numbers, scheme.where))
        weights[numbers + 1] = base * np.pad(factors, [(0, 0), (0, cells.count - cells.n_respondent)])[:, cells.index]
    names = ["weight", *(f"rep{number + 1}" for number in range(scheme.count))]
    return pd.DataFrame(weights.T, index=scheme.sample.frame.index, columns=names, copy=False)
