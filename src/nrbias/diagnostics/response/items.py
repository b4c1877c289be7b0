"""Item response rates, and the bias test of those who answered an item against all who were asked it."""

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, ratio
from nrbias.bias.api import bias_test
from nrbias.bias.settings import VerdictTest
from nrbias.diagnostics.base import BaseWeighted, at_least_one, split_sample
from nrbias.diagnostics.response.rates import Standard, official_rate, response_rates
from nrbias.errors import choose
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.tables import as_frame
from nrbias.variance.by_name import MethodName
from nrbias.variance.measure import Measure

ITEM_THRESHOLD = {"omb": 0.70, "nces": 0.85}


def _asked_and_answered(sample: Sample, item: str) -> tuple[Bools, Bools]:
    asked = sample.respondent & ~sample.columns.skipped.get(item, np.False_)
    return asked, asked & sample.frame[item].notna().to_numpy()


def item_response_rates(
    sample: Sample,
    items: Names,
    *,
    standard: Standard = "omb",
    unit_rate: float | None = None,
    variance: MethodName | None = None,
) -> pd.DataFrame:
    """The share of the respondents who were asked each item that answered it.

    Parameters
    ----------
    sample, items
        The sample, which may hold respondents alone, and the items. Its `valid_skips` say who was not asked.
    standard
        'omb' flags a weighted rate under 70%, and 'nces' one under 85%.
    unit_rate
        The unit response rate for `total_rate`. By default it is the weighted RR4, which respondents alone lack.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        A row for each item, with its counts, the `unweighted` rate and the base-weighted `estimate`.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.item_response_rates(sample, ["income", "savings"])["below_threshold"].tolist()
    [False, True]
    """
    choose("standard", standard, ITEM_THRESHOLD)
    if unit_rate is None:
        unit_rate = np.nan if sample.respondents_only else official_rate(response_rates(sample))["overall"]
    base, rows = BaseWeighted(sample.with_subsample_weights(), variance), []
    for item in (sample.data.find(name, "item") for name in at_least_one("items", items)):
        asked, answered = _asked_and_answered(sample, item)
        totals = base.totals(Measure(answered * 1.0), Measure(asked * 1.0))
        rate = totals[:1] / totals[1:]
        columns = {
            "item": item,
            "n_answered": int(answered.sum()),
            "n_missing": int((asked & ~answered).sum()),
            "n_skipped": int((sample.respondent & ~asked).sum()),
            "unweighted": ratio(answered.sum(), asked.sum(), np.nan),
            **base.interval(rate),
            "total_rate": rate.value * unit_rate,
            "below_threshold": rate.value < ITEM_THRESHOLD[standard] - 1e-12,
        }
        rows.append(columns)
    table = as_frame(rows)
    return table.assign(ci_lower=table["ci_lower"].clip(lower=0), ci_upper=table["ci_upper"].clip(upper=1))


def item_bias_test(
    sample: Sample,
    items: Names,
    variables: Names,
    *,
    standard: Standard = "omb",
    variance: MethodName | None = None,
    verdict_test: VerdictTest = "score",
) -> pd.DataFrame:
    """The bias test for each item under the threshold: those who answered it against all who were asked.

    Parameters
    ----------
    sample, items, standard, variance
        As in `item_response_rates`. Both sides have the sample's weights.
    variables
        The columns to compare on, which only the unit respondents need.
    verdict_test
        As in `bias_test`.

    Returns
    -------
    DataFrame
        `item` and the columns of the bias test's table. An item that nobody answered has no rows.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.item_bias_test(sample, ["income", "savings"], "rooms")[["item", "verdict"]].to_numpy().tolist()
    [['savings', 'bias remains']]
    """
    rates, frames = item_response_rates(sample, items, standard=standard, unit_rate=1.0, variance=variance), []
    for item in rates.loc[rates["below_threshold"] & (rates["n_answered"] > 0), "item"]:
        asked, answered = _asked_and_answered(sample, item)
        others = [name for name in as_list(variables) if sample.data.find(name, "variable") != item]
        among = sample.with_subsample_weights().as_one_stage(split_sample(sample, answered, asked).disposition)
        table = bias_test(among, None, others, variance=variance, verdict_test=verdict_test).table
        frames.append(table.rename(columns={"weight_set": "item"}).assign(item=item))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["item", "variable", "level"])
