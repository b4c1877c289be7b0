"""The checked input of `fit_kmr`: the rows in use, their groups' counts and their weights."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, counted, listing
from nrbias.kmr.estimator import Model
from nrbias.sample.columns import Columns, Names
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.response.counts import Dropped, GroupCounts


class CountedRespondents:
    """Respondents and counts, to which any number of models can be fitted."""

    def __init__(
        self,
        respondents: Any,
        groups: Names,
        interview: str,
        nonresponse: str,
        counts: Any,
        where: Any,
        dropped: Dropped,
        categorical: Names | None,
        sweights: str | None,
    ) -> None:
        self.data = Columns(respondents, categorical)
        self.data.frame = self.data.frame.copy()  # results read it later, when the caller may have changed theirs
        keep = None if where is None else select_rows(self.data, where)
        self.counts = GroupCounts(self.data, groups, interview, nonresponse, counts, keep, dropped)
        if not self.counts.missing.any():
            raise NrbiasError(f"{nonresponse!r} is zero in every group, so there is no nonresponse to model.")
        self.rows = self.counts.rows
        self.sweights = sweights and self.data.find(sweights, "sweights column")
        self.base = self.weights(sweights, "sweights column") if sweights else np.ones(len(self.rows))

    def model(self, formula: str, noconstant: bool = False) -> Model:
        parsed = Formula(formula)  # first as written, so that an error quotes the user's own text
        if noconstant:
            parsed = Formula(formula + " - 1")
        matrix = parsed.matrix(self.data, self.rows, "respondents", refuse_missing=True)
        return Model(parsed.text, matrix, self.counts.group, self.counts.missing)

    def numbers(self, name: str, role: str) -> Floats:
        """A column on the rows in use, where it must be complete."""
        values = self.data.numbers(name, role)[self.rows]
        if bad := int((~np.isfinite(values)).sum()):
            raise NrbiasError(
                f"The {role} {name!r} is missing or infinite in {counted(bad, 'row')}. Fill it in, or drop those rows "
                f"with the filter '!missing({name})'."
            )
        return values

    def weights(self, name: str, role: str) -> Floats:
        values = self.numbers(name, role)
        if bad := int((values < 0).sum()):
            raise NrbiasError(f"The {role} {name!r} is negative in {counted(bad, 'row')}. Correct those rows.")
        if not values.any():
            raise NrbiasError(f"The {role} {name!r} is zero in every row. Check that it is the right column.")
        return values

    def only_number(self, variables: Iterable[str]) -> str | None:
        """The one numeric column among some, if there is exactly one."""
        numeric = {self.data.find(name) for name in variables if not self.data.is_categorical(name)}
        return numeric.pop() if len(numeric) == 1 else None

    def on_all_rows(self, **columns: Floats) -> pd.DataFrame:
        """Columns on the data's index, missing in the rows that the filter dropped."""
        return pd.DataFrame(columns, self.rows).reindex(range(len(self.data.frame))).set_axis(self.data.frame.index)

    def new_columns(self, generate: str | None) -> list[str]:
        """The names for P, its upper and lower limits and the corrected weight, where they were asked for."""
        names = [generate + suffix for suffix in ("", "_upper", "_lower")] if generate else []
        names += [f"{self.sweights}_c"] if self.sweights else []
        if taken := [name for at, name in enumerate(names) if name in self.data.frame.columns or name in names[:at]]:
            raise NrbiasError(f"The data already has {listing(map(repr, taken))}. Choose another name, or drop it.")
        return names


def select_rows(data: Columns, where: Any) -> Bools:
    """The rows that pass a filter, given as text or as one boolean for each row. An unknown result does not pass."""
    if isinstance(where, str):
        keep = pd.Series(Expression(where, "row filter").holds(data))
    else:
        if isinstance(where, pd.Series) and not where.index.equals(data.frame.index):
            raise NrbiasError("The `where` series has a different index from the data. Build it from the same frame.")
        keep = pd.Series(where)
        if len(keep) != len(data.frame) or not pd.api.types.is_bool_dtype(keep):
            raise NrbiasError("`where` is a condition such as 'y > 1', or one True or False for each row.")
    if not keep.any():
        raise NrbiasError(f"The row filter keeps none of the {len(keep):,} rows. Check its values and spelling.")
    return keep.to_numpy(dtype=bool, na_value=False)
