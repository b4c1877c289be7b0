"""What all variance methods have in common.

A method works on one level of sampling, and gives each total's draws: its replicate estimates under replication, and
its PSUs' totals of the linearized variable under linearization.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from nrbias.arrays import BLOCK, Floats, Ints
from nrbias.progress import progress
from nrbias.sample.design.units import Units
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Weighting


class VarianceMethod(ABC):
    """A way to estimate variance from the sampling `units`. `weights` are those that it varies, one for each row."""

    linear: ClassVar[bool] = False
    name: str
    count: int  # draws
    most_df: float = np.inf

    def __init__(self, weights: Floats, units: Units) -> None:
        self.weights, self.units = weights, units

    @abstractmethod
    def totals(self, chain: Weighting, measures: Sequence[Measure]) -> tuple[Floats, Floats]:
        """Each column's total under the chain's weights, and its draws."""

    @abstractmethod
    def deviations(self, value: Floats, draws: Floats) -> Floats:
        """D (estimates, draws) such that the covariance is D D′."""

    @abstractmethod
    def describe(self) -> str:
        """The method, as a phrase for the report."""


class Replication(VarianceMethod):
    """V = Σ_r c_r (θ̂_r − θ̂)², with every step refitted in every replicate."""

    scales: Floats

    def deviations(self, value: Floats, draws: Floats) -> Floats:
        deviations = draws - value[:, None]
        deviations *= np.sqrt(self.scales)
        return deviations

    @abstractmethod
    def base_weights(self, numbers: Ints) -> Floats:
        """Replicate base weights (replicates, rows)."""

    def where(self, number: int) -> str:
        return f"{self.name} replicate {number + 1}"

    def blocks(self, count: int, size: int) -> Iterator[Ints]:
        """Blocks of `count` refits that each hold `size` numbers."""
        step = int(np.clip(2 * BLOCK // size, min(20, max(1, 16 * BLOCK // size)), 4096))
        faster = "'linearization'" if self.name == "grouped-jackknife" else "'grouped-jackknife' or 'linearization'"
        advice = f"It is faster with variance={faster}."
        with progress(f"Refitting {self.name} replicates", count, advice, is_short=count * size < BLOCK) as advance:
            for start in range(0, count, step):
                yield np.arange(start, min(start + step, count))
                advance(min(step, count - start))
