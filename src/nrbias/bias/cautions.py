"""The notes that say why a row has no test, or why its test should be read with care."""

import numpy as np

from nrbias.arrays import Bools, Floats, ratio
from nrbias.bias.decision.row_notes import RowNotes
from nrbias.bias.decision.verdicts import Columns
from nrbias.bias.statistics import statistic_named
from nrbias.variance import second_order
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import has_known_totals

_MATERIAL = 0.1  # the second-order term's share of the variance past which it cannot be ignored
_NEARLY_FULL = 0.9  # the response rate past which the first-order variance may be too small to dominate


def cautions(
    rows: Columns, first_order_se: Floats, no_respondents: Bools, chain: Weighting, min_cases: int
) -> RowNotes:
    """The notes on one block of the table's `rows`, which test the weights of `chain`."""
    sample, variance = chain.sample, rows["variance"]
    bias, se, t, second_term = rows["bias"], rows["se"], rows["t"], rows["second_order_variance"]
    is_tested, is_undefined = (se > 0) | np.isfinite(t), np.isnan(bias)
    is_first_order = is_tested & (variance not in second_order.METHODS)
    share = ratio(second_term, first_order_se**2, np.nan)
    is_nearly_exact = any(map(has_known_totals, chain.steps)) and sample.response_rate > _NEARLY_FULL
    lonely = " or in strata of one PSU" if sample.design.lonely.any() else ""
    tail = statistic_named(rows["statistic"]).cases_counted
    return {
        **dict.fromkeys(chain.caveats(variance), is_tested),
        "no respondents, so there is no adjusted estimate": is_undefined & no_respondents,
        "no respondents in this domain": ~is_undefined & no_respondents,
        f"no standard error: its respondents lie in one PSU{lonely}, or a replicate has none": (
            ~is_undefined & np.isnan(first_order_se)
        ),
        "the second-order term is not defined here": ~np.isnan(first_order_se) & np.isnan(se) & np.isnan(second_term),
        "the second-order term is not positive, so it cannot be used alone": np.isnan(se) & (second_term <= 0),
        "no test: the design gives this difference no variance": (se == 0) & (bias != 0) & np.isnan(t),
        f"fewer than {min_cases} respondents{tail}": is_tested & (rows["n_respondents"] < min_cases),
        f"fewer than {min_cases} nonrespondents{tail}": is_tested & (rows["n_nonrespondents"] < min_cases),
        "the second-order term is too large to ignore: use variance 'higher-order'": (
            is_first_order & (np.abs(share) > _MATERIAL)
        ),
        "the first-order variance does not vanish, so this standard error is too small: use 'higher-order'": (
            is_tested & (variance == "second-order") & (share < 1 / 4)
        ),
        "with known totals and nearly full response, the standard error may be too large": (
            is_first_order & np.isnan(second_term) & is_nearly_exact
        ),
        "ignores the file's replicate weights and treats each row as a PSU: use variance 'replicate'": (
            is_tested & (sample.only_replicates and variance != "replicate")
        ),
    }
