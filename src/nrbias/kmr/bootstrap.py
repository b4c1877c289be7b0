"""The group bootstrap: draw J groups with replacement and refit (Korinek, Mistiaen and Ravallion 2005, section 3.1).

A group drawn t times enters the criterion t times, so a draw is only another set of weights on the same ψ_j². A block
of draws is therefore solved together, from the full-sample estimate, and no row is ever copied.
"""

import warnings
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from nrbias import limits, text
from nrbias.arrays import BLOCK, Floats
from nrbias.errors import NrbiasError, NrbiasWarning, counted
from nrbias.kmr.estimator import Solution, critical_value
from nrbias.kmr.newton import minimize
from nrbias.progress import progress

_LAST_STEP = 5e-4  # leaves an error near 1e-6, far below the Monte Carlo error of any number of draws


@dataclass(frozen=True, repr=False, eq=False)
class KMRBootstrap:
    """What `KMRFit.bootstrap` returns. It prints as a summary.

    Attributes
    ----------
    params, draws, seed
        The estimate; a row of coefficients for each draw, missing where its fit failed; and the random seed.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import nrbias as nb
    >>> frame = nb.demo_survey().query("responded == 1")  # of 300 in each stratum
    >>> frame = frame.assign(done=frame.groupby("stratum").transform("size")).eval("lost = 300 - done")
    >>> fit = nb.fit_kmr(frame, "log(income)", groups="stratum", interview="done", nonresponse="lost")
    >>> bootstrap = fit.bootstrap(20)
    >>> bootstrap.draws.shape
    (20, 2)
    """

    params: pd.Series
    draws: pd.DataFrame
    seed: int

    @property
    def failed(self) -> int:
        """The draws in which the model was not identified. They are left out of the figures."""
        return int(self.draws.isna().any(axis=1).sum())

    def cov_params(self) -> pd.DataFrame:
        """The mean product of the draws' deviations from the estimate, as in the paper.

        Returns
        -------
        DataFrame
            A row and a column for each term.

        Examples
        --------
        >>> bootstrap.cov_params().shape
        (2, 2)
        """
        deviations = self.draws.dropna() - self.params
        return deviations.T @ deviations / len(deviations)

    @property
    def bse(self) -> pd.Series:
        """Bootstrap standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index, name="bse")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals.

        Parameters
        ----------
        alpha
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Each term's `lower` and `upper` limit.

        Examples
        --------
        >>> list(bootstrap.conf_int(0.1))
        ['lower', 'upper']
        """
        critical_value(alpha)  # which refuses a bad alpha
        return self.draws.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis(["lower", "upper"], axis=1)

    def __repr__(self) -> str:
        table = pd.concat([self.params, self.bse, self.conf_int()], axis=1)
        rows = [[str(name), *(f"{value:.6g}" for value in row)] for name, row in table.iterrows()]
        title = f"Group bootstrap: {counted(len(self.draws), 'draw')}, {self.failed:,} failed; seed {self.seed}."
        return "\n".join([title, *text.columns(["", "coef", "se", "2.5%", "97.5%"], rows)])


def group_bootstrap(solution: Solution, params: pd.Series, draws: int, seed: int) -> KMRBootstrap:
    """Run the bootstrap, with a warning if some draws fail or a few dominate the standard errors."""
    if not isinstance(draws, Integral) or not 2 <= draws <= limits.REPLICATES:
        raise NrbiasError(f"The number of draws must be a whole number from 2 to {limits.REPLICATES:,}, not {draws!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise NrbiasError(f"The seed must be a whole number, zero or more, not {seed!r}.")
    model, random = solution.model, np.random.default_rng(seed)
    count, blocks = model.rows.n_groups, []
    block = int(np.clip(BLOCK // (count * model.rows.n_moments), 1, 64))
    with progress("Bootstrap", draws) as advance:
        for first in range(0, draws, block):
            drawn = [random.integers(count, size=count) for _ in range(min(block, draws - first))]
            blocks.append(_refit(solution, np.column_stack([np.bincount(groups, minlength=count) for groups in drawn])))
            advance(len(drawn))
    result = KMRBootstrap(params, pd.DataFrame(np.vstack(blocks) @ model.transform.T, columns=params.index), seed)
    failed = f"failed in {result.failed:,} of {draws:,} bootstrap draws"
    if draws - result.failed < 2:
        raise model.not_identified(f"its fit {failed}")
    if result.failed:
        doubt = "They are the most extreme draws, so the bootstrap standard errors are too small."
        warnings.warn(f"The fit {failed}, which are left out. {doubt}", NrbiasWarning, stacklevel=3)
    quartiles = result.conf_int(0.5)
    if draws >= 50 and (result.bse > 3 * (quartiles["upper"] - quartiles["lower"]) / 1.349).any():
        doubt = (
            "A few bootstrap draws land far from the rest and dominate the standard errors. The model is weakly "
            "identified; prefer the percentile intervals, or drop a term."
        )
        warnings.warn(doubt, NrbiasWarning, stacklevel=3)
    return result


def _refit(solution: Solution, times: Floats) -> Floats:
    """Refit β for each draw, given as a column of the `times` that each group was drawn. A failed fit is NaN."""
    criterion = solution.first_criterion if solution.two_step else solution.criterion
    beta = solution.beta
    starts = np.tile(beta, (times.shape[1], 1))
    minima = minimize(replace(criterion, precision=criterion.precision * times), starts, _LAST_STEP)
    converged = minima.converged & ((times > 0).sum(axis=0) >= len(beta))
    if solution.two_step:
        starts = np.where(minima.converged[:, None], minima.beta, beta)
        minima = minimize(replace(criterion, precision=times / criterion.variances(starts)), starts, _LAST_STEP)
    return np.where((converged & minima.converged)[:, None], minima.beta, np.nan)
