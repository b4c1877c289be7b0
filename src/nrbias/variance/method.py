"""What all variance methods have in common.

A method works on one level of sampling, and gives each total's draws: its replicate estimates under replication, and
its PSUs' totals of the linearized variable under linearization.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from nrbias.arrays import Floats
from nrbias.sample.design.units import Units
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Weighting


class VarianceMethod(ABC):
    """A way to estimate variance from the sampling `units`. `weights` are those that it varies, one for each row."""

    linear: ClassVar[bool] = False
    name: str
    description: str  # a phrase for the report
    count: int  # the number of draws
    most_df: float = np.inf

    def __init__(self, weights: Floats, units: Units) -> None:
        self.weights, self.units = weights, units

    @abstractmethod
    def totals(self, weighting: Weighting, measures: Sequence[Measure]) -> tuple[Floats, Floats]:
        """Each column's total under the weighting, and its draws."""

    @abstractmethod
    def deviations(self, value: Floats, draws: Floats) -> Floats:
        """A matrix D (estimates, draws) such that the covariance is D D′."""
