"""An estimate that the analyst defines from some columns and names, such as a ratio.

To add a kind, subclass `NamedEstimate` and `Statistic` in one file of this package, list the first in `NAMED`, and give
`bias_test` and `BiasSettings` its `option`. Its name can then stand wherever a variable's can.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nrbias.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from nrbias.labels import Labels
    from nrbias.sample.sample import Sample
    from nrbias.variance.estimate import Estimate


class NamedEstimate(ABC):
    """A smooth function of the means of some columns, in the whole sample or in each of two arms.

    Attributes
    ----------
    name, option, method
        Its kind, the argument of `bias_test` that defines that kind, and what a report's methods say of it.
    statistic
        The statistic of its rows, which is made from a table of the cases and from this definition.
    variable
        The analyst's name for it, which its rows have in that column.
    arm, arms
        The column that divides the cases, and the codes of the two arms. They are empty if it has none.
    """

    name: str
    option: str
    method: str
    statistic: Any
    variable: str
    arm = ""
    arms: tuple[str, ...] = ()

    @classmethod
    @abstractmethod
    def read(cls, name: str, entry: Any) -> Self:
        """Create the estimate from its entry in the argument `option` of `bias_test`."""

    @abstractmethod
    def checked(self, sample: Sample) -> Any:
        """Return its entry as the data spells it and results.json stores it. Raise if it cannot be estimated."""

    @abstractmethod
    def describe(self, labels: Labels) -> str:
        """Its definition in words, for a report."""

    @property
    @abstractmethod
    def measured(self) -> tuple[str, ...]:
        """The columns whose means it is a function of."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.measured, self.arm) if self.arm else self.measured

    @abstractmethod
    def of_means(self, means: Sequence[Estimate]) -> Estimate:
        """The estimate, from the means of the `measured` columns in each arm or else in the whole."""

    @abstractmethod
    def deviations(self, arm: int, means: Floats, values: Floats) -> Floats:
        """How far the estimate moves, to first order, if one arm's `means` move to `values` (columns, cases)."""

    @abstractmethod
    def extremes(self, least: Sequence[Floats], most: Sequence[Floats]) -> tuple[float, float]:
        """The estimate's lower and upper bounds, if each arm's means lie between `least` and `most`."""

    def arm_codes(self, sample: Sample) -> Ints:
        """Each row's arm: 0, 1, or 2 for neither."""
        codes = sample.data.codes(self.arm)
        return np.select([codes.codes == codes.labels.index(label) for label in self.arms], [0, 1], 2)

    def skipped(self, sample: Sample) -> Bools:
        """The rows that it does not apply to, because they validly skipped one of its columns."""
        nobody = np.zeros(len(sample.weights), dtype=bool)
        return np.logical_or.reduce([sample.columns.skipped.get(name, nobody) for name in self.columns])
