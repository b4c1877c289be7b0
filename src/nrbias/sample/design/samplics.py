"""The table that samplics' `ReplicateWeight.replicate` returns, as replicate weights for our rows.

samplics may reorder the PSU labels of its output without reordering the weights that it multiplies. So only each
PSU's factors are taken from the table, and they are put back on the sample by stratum and PSU.
"""

import re

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError
from nrbias.sample.codes import match_key
from nrbias.sample.columns import Columns

_COLUMN = re.compile(r"_(jk|brr|fay|boot)_wgt_\d+")


def is_samplics(table: pd.DataFrame) -> bool:
    return {"_psu", "_samp_weight"} <= set(table.columns)


def from_samplics(
    table: pd.DataFrame, data: Columns, weights: Floats, strata: str | None, psu: str | None
) -> tuple[pd.DataFrame, str | None, float | None]:
    """The replicate weights in the sample's order, and the method and Fay's ρ that they show."""
    if psu is None or ("_stratum" in table) != (strata is not None) or len(table) != len(weights):
        raise NrbiasError("Give Sample the same rows, weight, strata and psu that samplics was given.")
    names = [name for name in table.columns if name not in ("_stratum", "_psu", "_samp_weight")]
    table_psus = _keys(table, ["_stratum", "_psu"] if strata else ["_psu"])
    sample_psus = _keys(data.frame, [data.find(name) for name in (strata, psu) if name])
    for multiplied in (table["_samp_weight"].to_numpy(dtype=float), weights):
        groups = table[names].div(np.where(multiplied > 0, multiplied, np.nan), axis=0).groupby(table_psus)
        if (groups.max() - groups.min()).to_numpy().max() < 1e-9 and set(sample_psus) == set(table_psus):
            factors = groups.first().loc[sample_psus].to_numpy()
            break
    else:
        raise NrbiasError("The samplics replicates are not for this sample's weights and PSUs. Generate them again.")
    kind = _COLUMN.fullmatch(str(names[0]))
    rho = round(float(factors.min()), 9)
    methods = {"jk": "jkn" if strata else "jk1", "boot": "bootstrap"}
    method = kind and methods.get(kind[1], "fay" if rho else "brr")
    return pd.DataFrame(factors * weights[:, None], columns=names), method, rho if method == "fay" else None


def _keys(frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return np.array(["\n".join(map(match_key, row)) for row in frame[columns].itertuples(index=False)])
