"""Adjusted replicate weights, for use in other software."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.arrays import Classes, Floats
from nrbias.bias.study import Study, naming_set
from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.variance.replicates import Replication
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import Block

_MOST_NUMBERS = 10**9


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """A test's adjusted and full-sample weights, each as columns `weight`, `rep1`, ... on the frame's index.

    The variance of any estimate is Σ_r scales_r (θ̂_r − θ̂)². In R's survey:

        svrepdesign(data = d, weights = ~weight, repweights = "^rep[0-9]+", type = "other",
                    scale = 1, rscales = scales, mse = TRUE, combined.weights = TRUE)

    An fpc in the scales would shrink the variance due to response too, so it is left out unless the test had
    `response_variance=False`.

    Attributes
    ----------
    adjusted, sample
        The respondents' weights under the set, and the full sample's.
    scales, df
        Each replicate's multiplier, and the design's degrees of freedom.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey().head(600), status="responded", strata="stratum", psu="psu")
    >>> nb.bias_test(sample, None, "age").replicate_weights("unadjusted").scales.tolist()
    [0.5, 0.5, 0.5, 0.5]
    """

    adjusted: pd.DataFrame
    sample: pd.DataFrame
    scales: Floats
    df: float


def replicate_weights(study: Study, weight_set: str, variance: str | None) -> ReplicateWeights:
    replicated = [name for name in study.settings.variance if not study.estimator(name).linear]
    default = replicated[0] if replicated else "replicate" if study.sample.replicates else "jackknife"
    estimator = study.estimator(variance or default)
    if estimator.linear:
        raise NrbiasError(f"variance {variance!r} has no replicate weights. Choose one such as 'jackknife'.")
    if estimator.count * len(study.sample.weights) > _MOST_NUMBERS:
        raise NrbiasError(
            f"{estimator.count:,} replicates of {len(study.sample.weights):,} rows are too many to export. Use "
            "variance='grouped-jackknife' or 'bootstrap', with fewer `replicates`."
        )
    if estimator.adds_to_replicates:
        warnings.warn(
            "The file's replicates leave out the response variance of some cases, such as those taken with certainty. "
            "The table's standard errors have it, and those from these exported weights will not.",
            NrbiasWarning,
            stacklevel=3,
        )
    chain = study.chain(weight_set)
    first, *later = estimator.replications()
    replications = [first, *((method, scales) for method, scales in later if scales.any())]
    sides = []
    with naming_set(weight_set):
        for side in (chain, study.reference(chain.steps)):
            weights = np.concatenate([side.weights[None], *(_replicates(method, side) for method, _ in replications)])
            names = ["weight", *(f"rep{number}" for number in range(1, len(weights)))]
            sides.append(pd.DataFrame(weights.T, index=study.sample.frame.index, columns=names, copy=False))
    return ReplicateWeights(sides[0], sides[1], np.concatenate([scales for _, scales in replications]), estimator.df)


def _replicates(method: Replication, chain: Weighting) -> Floats:
    cells = chain.cells
    weights = np.empty((method.count, len(cells.index)))
    for numbers in method.blocks(method.count, len(cells.index)):
        base = method.base_weights(numbers)
        factors = chain.refit(Classes(cells.index, cells.count).sum(base), Block(method.name, numbers, method.where))
        weights[numbers] = base * np.pad(factors, [(0, 0), (0, cells.count - cells.n_respondent)])[:, cells.index]
    return weights
