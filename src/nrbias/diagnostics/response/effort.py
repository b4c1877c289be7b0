"""Level of effort: how estimates moved as the fieldwork went on."""

import numpy as np
import pandas as pd

from nrbias.arrays import Ints
from nrbias.diagnostics.base import at_least_one
from nrbias.diagnostics.outcomes.population import response_base
from nrbias.errors import NrbiasError, counted
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import MethodName
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Domains, Quantity, Sums

_MOST_POINTS = 30


def effort_waves(sample: Sample, by: str) -> tuple[Ints, list[str]]:
    """The wave in which each case responded, or one past the last, and the value of `by` at which each wave ends."""
    codes = sample.data.codes(by)
    ordered = np.sort(codes.codes[sample.respondent])
    ends = np.unique(ordered)
    if len(ends) > _MOST_POINTS:
        ends = np.unique(ordered[np.arange(1, _MOST_POINTS + 1) * len(ordered) // _MOST_POINTS - 1])
    wave = np.where(sample.respondent, np.searchsorted(ends, codes.codes), len(ends))
    return wave, [codes.labels[end] for end in ends]


def level_of_effort(sample: Sample, by: str, variables: Names, *, variance: MethodName | None = None) -> pd.DataFrame:
    """Base-weighted estimates from everyone who had responded by each attempt or date.

    A trend suggests, but does not prove, that the nonrespondents lie further along it.

    Parameters
    ----------
    sample, variables
        The selected sample, and the columns to estimate, which only respondents need.
    by
        The attempt or date at which each case responded. One with over 30 values is cut at 30 quantiles.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        A row for each variable, level and point `through`. `difference` is the cumulative estimate less the final one,
        with a test that allows for their overlap. `late_less_early` is the contrast of those who responded after that
        point, whose estimate is `estimate_later`, with those up to it. It has its own standard error and p-value.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.level_of_effort(sample, "attempts", "age")["through"].tolist()
    ['1', '2', '3', '4', '5', '6']
    """
    base = response_base(sample, (), variance)
    sample, column = base.sample, sample.frame[sample.data.find(by, "effort column")]
    if missing := int((column.isna().to_numpy() & sample.respondent).sum()):
        raise NrbiasError(f"{by!r} is missing for {counted(missing, 'respondent')}. Fill it in.")
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if values.dtype.kind not in "iufM" and not getattr(column.dtype, "ordered", False):
        raise NrbiasError(
            f"{by!r} is text, which has no order in time. Make it a number, a date or an ordered category."
        )
    wave, labels = effort_waves(sample, by)
    count = len(labels)
    waves = Domains(by, labels, Measure(None, wave, count))
    so_far, later = np.tri(count), 1 - np.tri(count)  # matrices that add up the waves through each one, and after it
    chain, frames = base.among(sample.respondent), []
    rate = np.cumsum(waves.measure.sums(sample.weights)) / (sample.weights @ sample.eligible)
    for name in at_least_one("variables", variables):
        item = Quantity.of(sample, name, sample.respondent, waves, missing_level=False)
        sums, levels = Sums(base.estimator, chain, [item]), item.count // count
        totals, cases = sums.total, item.numerator.add_up(sample.respondent * 1.0)
        for level in range(levels):
            mean = totals[level::levels].combine(so_far) / sums.size[level::levels].combine(so_far)
            difference = mean - mean[-1:]
            late = totals[level::levels].combine(later) / sums.size[level::levels].combine(later)
            test, contrast = base.test(difference), base.test(late - mean)
            columns = {
                "variable": item.variable,
                "level": item.level[level],
                "through": waves.labels,
                "n_respondents": np.cumsum(cases[level::levels]).astype(int),
                "response_rate": rate,
                **base.interval(mean),
                "difference": difference.value,
                "difference_se": test["se"],
                "p_value": test["p_value"],
                "estimate_later": late.value,
                "late_less_early": late.value - mean.value,
                "late_less_early_se": contrast["se"],
                "late_less_early_p_value": contrast["p_value"],
                "n_later": (later @ cases[level::levels]).astype(int),
            }
            frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
