"""Who responded and with what weight: at one stage of response, or over all stages."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.sample.response.overall import Overall
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN

_COUNTED = {"respondent": RESPONDENT, "nonrespondent": NONRESPONDENT, "unknown": UNKNOWN, "ineligible": INELIGIBLE}


@dataclass(frozen=True, eq=False)
class Response:
    """Each row's weight and disposition in one comparison of respondents with a full sample."""

    weights: Floats
    disposition: Ints
    partial: Bools  # the partial interviews
    size: Floats | None = None  # None where the comparison counts another unit than the one that `size` describes
    not_yet_known: dict[str, str] = field(default_factory=dict)  # {column: the later stage at which it is known}
    stage: StageCases | None = None  # set for one stage of a sample with stages
    overall: Overall | None = None  # set for the comparison over all stages
    respondents_only: bool = False

    @cached_property
    def status(self) -> Ints:
        """The dispositions as the weighting sees them: a case without weight is outside the sample."""
        return self.disposition if self.weights.all() else np.where(self.weights != 0, self.disposition, OUTSIDE)

    @cached_property
    def respondent(self) -> Bools:
        return self.status == RESPONDENT

    @cached_property
    def eligible(self) -> Bools:
        """The rows of the eligible sample. Cases of unknown eligibility are included, as nonrespondents."""
        return self.status <= UNKNOWN

    @cached_property
    def nonrespondent(self) -> Bools:
        return self.eligible & ~self.respondent

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases of each disposition. Those that a subsample left out are not nonrespondents."""
        counts = np.bincount(self.disposition, minlength=4)
        if self.overall:
            counts[NONRESPONDENT] -= (self.overall.not_selected & (self.disposition == NONRESPONDENT)).sum()
        return {name: int(counts[code]) for name, code in _COUNTED.items()}
