"""An earlier end to data collection."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.errors import NrbiasError, counted
from nrbias.notes import Count, Note
from nrbias.sample.codes import as_decimals, label
from nrbias.sample.response.status import NONRESPONDENT
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.step import BuiltIn


@dataclass(frozen=True)
class Cutoff(BuiltIn):
    """Treat late respondents as nonrespondents, as if data collection had ended sooner.

    It is the first step of its weight set. Compare that set with one without it to see what the later fieldwork
    changed (Lohr, Riddles and Morganstein 2016, section 5).

    Parameters
    ----------
    column, at
        The date, wave or number of attempts at which each case responded, and the last value that counts. A date is
        written as 2024-03-20, and without a time it takes in that whole day.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Cutoff("attempts", at=3).describe()
    'a cut-off that treats responses after attempts = 3 as nonresponse'
    """

    column: str
    at: Any

    @property
    def variables(self) -> Sequence[str]:
        return [self.column]

    def describe(self) -> str:
        return f"a cut-off that treats responses after {self.column} = {label(self.at)} as nonresponse"

    def _without(self, used: list[str]) -> None:
        return None

    def _after(self, dates: pd.Series) -> np.ndarray:
        """Whether each date is after the cut-off. A cut-off without a time includes its whole day."""
        if not re.match(r"\d{4}-\d\d-\d\d", str(self.at)):
            raise NrbiasError(f"{self.column!r} holds dates, so write the cut-off as 2024-03-20, not as {self.at!r}.")
        at = pd.Timestamp(self.at)
        return ((dates.dt.normalize() if at == at.normalize() else dates) > at).to_numpy()

    def _apply(self, sample: Sample) -> tuple[Sample, Note]:
        """The sample with the late respondents as nonrespondents, and a note that counts them."""
        column = sample.frame[sample.data.find(self.column, "cut-off column")]
        if missing := int((column.isna().to_numpy() & sample.respondent).sum()):
            raise NrbiasError(f"{self.column!r} is missing for {counted(missing, 'respondent')}. Fill it in.")
        try:
            if column.dtype.kind == "M":
                late = self._after(column)
            elif isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
                late = (column > self.at).to_numpy()
            else:
                numbers = sample.data.numbers(self.column, "cut-off column")
                late = (as_decimals(column).to_numpy() if column.dtype == np.float32 else numbers) > float(self.at)
        except NrbiasError:
            raise
        except (TypeError, ValueError) as error:
            raise NrbiasError(f"The cut-off {self.at!r} cannot be compared with {self.column!r}: {error}.") from error
        if not (sample.respondent & ~late).any():
            raise NrbiasError(f"No one responded by {self.column} = {label(self.at)}. Choose a later cut-off.")
        late = late & sample.respondent
        count = Count(int(late.sum()), "respondent")
        note = Note("cutoff", "The cut-off turns {late} into nonrespondents.", late=count)
        return sample.with_disposition(np.where(late, NONRESPONDENT, sample.disposition)), note
