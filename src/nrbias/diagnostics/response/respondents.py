"""Comparisons of respondents with nonrespondents on the variables that both have."""

import numpy as np
import pandas as pd

from nrbias.arrays import ratio
from nrbias.diagnostics.notes import with_notes
from nrbias.diagnostics.outcomes.population import response_base
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.tables import as_frame
from nrbias.variance.by_name import MethodName
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import NO_TEST, FTest, satterthwaite
from nrbias.variance.measure import in_batches
from nrbias.variance.quantity import Quantity, Sums, quantities

_MOST_NUMBERS = 2 * 10**7


def compare_respondents(sample: Sample, variables: Names, *, variance: MethodName | None = None) -> pd.DataFrame:
    """Base-weighted means and proportions of respondents and of nonrespondents, with a t test of each difference.

    Parameters
    ----------
    sample, variables
        The selected sample, and columns that are known for respondents and nonrespondents.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        A row for each number and level. A categorical variable's rows also test its independence from response, by
        Pearson's X² with Rao and Scott's (1984) second-order correction, as R's `svychisq` and Stata's `svy: tab` do.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.compare_respondents(sample, "rooms")["difference"].round(1).tolist()
    [-0.5]
    """
    base, blocks = response_base(sample, as_list(variables), variance), []
    sample, others = base.sample, base.sample.nonrespondent
    if not others.any():
        raise NrbiasError("There are no nonrespondents to compare the respondents with.")
    chains = base.among(sample.respondent), base.among(others)
    for item in quantities(sample, as_list(variables), sample.eligible):
        fits_at_once = item.count * max(item.count, base.estimator.count) <= _MOST_NUMBERS
        for (batch,) in in_batches([item], item.count if fits_at_once else base.estimator.batch_size):
            responding, missed = (Sums(base.estimator, chain, [batch]) for chain in chains)
            difference = responding.mean_minus(missed)
            joint = _rao_scott(responding.total, missed.total, item) if fits_at_once else NO_TEST
            columns = {
                "variable": batch.variable,
                "level": batch.level,
                "n_respondents": batch.numerator.add_up(sample.respondent).astype(int),
                "n_nonrespondents": batch.numerator.add_up(others).astype(int),
                "estimate_respondents": responding.mean.value,
                "se_respondents": responding.centred_mean.se,
                "estimate_nonrespondents": missed.mean.value,
                "se_nonrespondents": missed.centred_mean.se,
                "difference": difference.value,
                **base.test(difference),
                **joint.columns("rao_scott"),
            }
            blocks.append(columns)
    return with_notes(as_frame(blocks), base.notes)


def _rao_scott(respondents: Estimate, others: Estimate, item: Quantity) -> FTest:
    """Rao and Scott's test of independence. Its design effects λ are those of the 2 × L table's interactions.

    With u the change in each level's log odds of response and d = 1/p₁ + 1/p₂, they are the eigenvalues of the
    covariance of (u − ū)/√d, where ū is weighted by 1/d. That takes no L × L inverse.
    """
    if not item.is_categorical or item.count < 2:
        return NO_TEST
    counts = stack([respondents, others])
    shares = counts / counts.combine(np.ones((1, 2 * item.count)))
    table = shares.value.reshape(2, -1)
    expected, inverse = np.outer(table.sum(axis=1), table.sum(axis=0)), ratio(np.ones(1), table)
    odds = shares[: item.count].scale(inverse[0]) - shares[item.count :].scale(inverse[1])
    precision = ratio(np.ones(1), inverse.sum(axis=0))
    contrasts = (odds - odds.combine(precision[None] / precision.sum())).scale(np.sqrt(precision))
    if contrasts.terms or item.count <= shares.estimator.count:
        effects = contrasts.covariance
    else:  # D′D has the eigenvalues of D D′, and is smaller
        deviations = shares.estimator.deviations(contrasts)
        effects = deviations.T @ deviations
    if not np.isfinite(effects).all():
        return NO_TEST
    pearson = float(ratio((table - expected) ** 2, expected).sum())
    return satterthwaite("rao-scott", pearson, np.linalg.eigvalsh(effects), shares.estimator.df)
