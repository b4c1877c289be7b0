"""One level of sampling: units within strata, and how much of each stratum's variance counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio


@dataclass(frozen=True, eq=False)
class Units:
    """Units numbered stratum by stratum. At a later stage the strata are the units of the stage before."""

    psu: Ints  # each row's unit
    stratum: Ints  # each unit's stratum
    share: Floats  # the part of each stratum's with-replacement variance that counts
    centred_on_all: Bools  # the lonely strata whose unit is compared with the mean of all units
    inflation: float  # above one where lonely strata get the mean variance of the others
    name_psu: Callable[[int], str]

    @property
    def n_psu(self) -> int:
        return len(self.stratum)

    @property
    def n_strata(self) -> int:
        return len(self.share)

    @cached_property
    def sizes(self) -> Ints:
        """The number of units in each stratum, n_h."""
        return np.bincount(self.stratum, minlength=self.n_strata)

    @cached_property
    def starts(self) -> Ints:
        """Each stratum's first unit."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def expansion(self) -> Floats:
        """Each stratum's factor n_h/(n_h − 1), which is one for a stratum with a single unit."""
        return ratio(self.sizes.astype(float), self.sizes - 1.0, otherwise=1.0)
