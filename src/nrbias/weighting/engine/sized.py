"""Steps that preserve totals of size, such as enrolment or revenue, in place of numbers of units."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints
from nrbias.errors import NrbiasError
from nrbias.sample.codes import encode
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.step import BuiltIn


@dataclass(frozen=True, eq=False)
class SizedStep(BuiltIn):
    """A step with the option `size`, under which its sums and known totals are of weight × the sample's `size`."""

    size: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.size, bool | np.bool_):
            raise NrbiasError(f"A step's size is true or false, not {self.size!r}. Name the column in the sample.")

    def _sizes(self, sample: Sample) -> Floats:
        if sample.size is None and sample.columns.size:
            raise NrbiasError(
                "`size` belongs to the first stage's cases, so a step with size = true needs that `stage`."
            )
        if sample.size is None:
            raise NrbiasError("size = true preserves totals of the sample's `size`, and it has none. Name that column.")
        return sample.size

    def _size_keys(self, sample: Sample) -> list[Ints]:
        return [encode(pd.Series(self._sizes(sample))).codes] if self.size else []

    def _cell_sizes(self, sample: Sample, cells: Cells) -> Floats | None:
        if not self.size:
            return None
        sizes = self._sizes(sample)[cells.eligible_rows]
        if not (sizes >= 0).all():
            raise NrbiasError(f"size = true needs {sample.columns.size!r} for every eligible case, zero or more.")
        return sizes

    @property
    def _size_phrase(self) -> str:
        return ", preserving totals of size" if self.size else ""
