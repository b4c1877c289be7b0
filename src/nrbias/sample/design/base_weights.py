"""Base weights, stage weights and sizes, checked on the cases that need them."""

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, counted, listing
from nrbias.sample.columns import Columns

BASE_WEIGHT = (
    "Every sampled case, respondent or not, needs its base weight: the inverse of its probability of selection."
)


def name_rows(data: Columns, rows: Bools) -> str:
    """'3 rows (4, 17, 20)'."""
    more = ", ..." if rows.sum() > 5 else ""
    return f"{counted(int(rows.sum()), 'row')} ({listing(data.frame.index[rows][:5])}{more})"


def read_amounts(data: Columns, name: str, role: str, needed: Bools, fix: str) -> Floats:
    """A column that is finite and not negative in the rows `needed`. Elsewhere any other value is read as zero."""
    values = data.numbers(name, f"{role} column")
    if (usable := np.isfinite(values) & (values >= 0)).all():
        return values
    for problem, bad in (("missing", np.isnan(values)), ("infinite", np.isinf(values)), ("negative", values < 0)):
        if (bad & needed).any():
            raise NrbiasError(f"The {role} {name!r} is {problem} in {name_rows(data, bad & needed)}. {fix}")
    return np.where(usable, values, 0.0)
