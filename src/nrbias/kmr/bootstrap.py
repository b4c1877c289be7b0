"""The group bootstrap: draw J groups with replacement and refit (Korinek, Mistiaen and Ravallion 2005, section 3.1).

A group drawn t times enters the criterion t times, so a draw is only another set of weights on the same ψ_j². A block
of draws is therefore solved together, from the full-sample estimate, and no row is ever copied.
"""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from nrbias import limits, text
from nrbias.arrays import BLOCK, Bools, Floats
from nrbias.errors import NrbiasError, counted
from nrbias.kmr.criterion import Criterion
from nrbias.kmr.estimator import Model, first_step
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
        With `bootstrap` as in the example of `KMRBootstrap`:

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
        With `bootstrap` as in the example of `KMRBootstrap`:

        >>> list(bootstrap.conf_int(0.1))
        ['lower', 'upper']
        """
        check_alpha(alpha)
        return self.draws.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis(["lower", "upper"], axis=1)

    def __repr__(self) -> str:
        table = pd.concat([self.params, self.bse, self.conf_int()], axis=1)
        rows = [[str(name), *(f"{value:.6g}" for value in row)] for name, row in table.iterrows()]
        title = f"Group bootstrap: {counted(len(self.draws), 'draw')}, {self.failed:,} failed; seed {self.seed}."
        return "\n".join([title, *text.columns(["", "coef", "se", "2.5%", "97.5%"], rows)])


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise NrbiasError(f"alpha must lie between 0 and 1, as 0.05 does for 95% intervals, not {alpha}.")


def draw_coefficients(
    model: Model, criterion: Criterion, beta: Floats, two_step: bool, draws: int, seed: int
) -> Floats:
    """(draws, K) coefficients of the formula's columns, NaN where a draw failed."""
    if not isinstance(draws, Integral) or not 2 <= draws <= limits.REPLICATES:
        raise NrbiasError(f"The number of draws must be a whole number from 2 to {limits.REPLICATES:,}, not {draws!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise NrbiasError(f"The seed must be a whole number, zero or more, not {seed!r}.")
    random, count = np.random.default_rng(seed), model.rows.n_groups
    block = int(np.clip(BLOCK // (count * model.rows.n_moments), 1, 64))
    results = []
    with progress("Bootstrap", draws) as advance:
        for first in range(0, draws, block):
            drawn = [random.integers(count, size=count) for _ in range(min(block, draws - first))]
            times = np.column_stack([np.bincount(groups, minlength=count) for groups in drawn]).astype(float)
            found, converged = _refit(first_step(model) if two_step else criterion, beta, times, two_step)
            converged &= (times > 0).sum(axis=0) >= len(beta)
            results.append(np.where(converged[:, None], found @ model.transform.T, np.nan))
            advance(len(drawn))
    return np.vstack(results)


def _refit(criterion: Criterion, beta: Floats, times: Floats, two_step: bool) -> tuple[Floats, Bools]:
    starts = np.tile(beta, (times.shape[1], 1))
    found = minimize(replace(criterion, precision=criterion.precision * times), starts, _LAST_STEP)
    if not two_step:
        return found.beta, found.converged
    starts = np.where(found.converged[:, None], found.beta, beta)
    second = minimize(replace(criterion, precision=times / criterion.variances(starts)), starts, _LAST_STEP)
    return second.beta, found.converged & second.converged
