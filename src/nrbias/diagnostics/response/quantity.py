"""The quantity response rate: the share of an amount's estimated total that was reported."""

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.settings import Variance
from nrbias.bias.study import Study, naming_set
from nrbias.diagnostics.base import BaseWeighted, require_nonrespondents, uncorrected_estimator
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.tables import as_frame
from nrbias.variance.estimate import Estimate
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Weighting


def quantity_response_rates(
    result: WeightingResult, amounts: Names | None = None, *, variance: Variance | None = None
) -> pd.DataFrame:
    """For each amount and weight set, the share of the estimated total that respondents reported themselves.

    What was reported is Σ w |y| over the respondents who gave a value, with base weights w. The total is the full
    sample's if the amount is known or imputed for it, and otherwise the weight set's. A case that lacks a value adds
    the others' mean to that total. This is the quantity response rate of the Census Bureau's economic surveys.

    Parameters
    ----------
    result
        What `bias_test` returned.
    amounts
        Numeric columns. By default, those of the ratios, and the outcomes or else the variables that are not 0 or 1.
    variance
        By default the test's first variance method. No fpc is applied, since response varies even in a census.

    Returns
    -------
    DataFrame
        The rate's `estimate` and interval, what was `reported`, the `total`, and `total_from`: 'full sample' or
        'weights'. The rate can pass one if known totals bring the weights below the base weights.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"sales": [70, 10, 10, 10], "replied": [1, 1, 0, 0]})
    >>> result = nb.bias_test(nb.Sample(frame, status="replied"), None, "sales")
    >>> nb.quantity_response_rates(result)["estimate"].tolist()
    [0.8]
    """
    study, sample, settings = result.study, result.sample, result.study.settings
    require_nonrespondents(sample, "a quantity response rate")
    names = [sample.data.find(name, "amount") for name in as_list(amounts)] or _default_amounts(study)
    if not names:
        raise NrbiasError("The test has no amount to give a quantity response rate for. Name some in `amounts`.")
    estimator, blocks = uncorrected_estimator(study, variance), []
    base = BaseWeighted(sample.with_subsample_weights(), estimator)
    for name in names:
        if sample.data.is_categorical(name):
            raise NrbiasError(f"A quantity response rate is of an amount, and {name!r} is categorical. Leave it out.")
        values, asked = np.abs(sample.data.numbers(name, "amount")), ~sample.columns.skipped.get(name, np.False_)
        if np.isinf(values[sample.eligible]).any() or not np.nansum(values[sample.respondent]) > 0:
            raise NrbiasError(f"{name!r} has no quantity response rate, since its total is zero or infinite.")
        is_known = settings.is_known(sample, name)
        for weight_set, chain in study.chains.items():
            reporting = sample.respondent & chain.sample.respondent & np.isfinite(values)
            with naming_set(weight_set):
                reported = base.totals(Measure(np.where(reporting, values, 0.0)))
                total = _total(estimator, study.common_reference if is_known else chain, values, asked)
            rate = base.interval(reported / total)
            blocks.append(
                {
                    "weight_set": weight_set,
                    "variable": name,
                    **rate,
                    "ci_lower": np.maximum(rate["ci_lower"], 0),
                    "ci_upper": np.minimum(rate["ci_upper"], np.maximum(rate["estimate"], 1)),
                    "reported": reported.value,
                    "total": total.value,
                    "total_from": "full sample" if is_known else "weights",
                    "n_respondents": int(reporting.sum()),
                }
            )
    return as_frame(blocks)


def _total(estimator: VarianceEstimator, chain: Weighting, values: Floats, asked: Bools | np.bool_) -> Estimate:
    """Estimate a total as the mean of the cases with a value, times the weight of all whom the item applies to."""
    has_value = np.isfinite(values)
    columns = np.where(has_value, values, 0.0), has_value * 1.0, (has_value | asked) * 1.0
    totals = estimator.totals(chain, [Measure(column) for column in columns])
    return totals[:1] / totals[1:2] * totals[2:]


def _default_amounts(study: Study) -> list[str]:
    data, settings = study.sample.data, study.settings

    def numbers(names: list[str]) -> list[str]:
        numeric = (name for name in names if not data.is_categorical(name))
        return [name for name in numeric if not np.isin(np.nan_to_num(data.numbers(name)), (0, 1)).all()]

    return numbers(settings.columns_of([*settings.outcomes, *settings.ratios])) or numbers(settings.variables)
