"""What all variance methods have in common."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from nrbias.arrays import BLOCK, Bools, Floats, Ints
from nrbias.errors import NrbiasWarning
from nrbias.progress import progress
from nrbias.sample.codes import compact
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.measure import Measure
from nrbias.weighting.chain import Chain

SLOW_SECONDS = 60.0


class Scheme(ABC):
    """A variance method on one sample's design."""

    linear: ClassVar[bool] = False
    name: str
    count: int  # draws

    def __init__(self, sample: Sample) -> None:
        self.sample, self.design = sample, sample.design

    @property
    def df(self) -> float:
        return self.sample.df or self._df

    @property
    def _df(self) -> float:
        return self.design.df

    def domain_df(self, domains: Measure) -> Floats:
        """PSUs less strata that hold each domain (Korn and Graubard 1999), unless the sample sets `df`."""
        if domains.codes is None or self.sample.df:
            return np.full(domains.count, float(self.df))
        return np.clip(self._domain_df(domains.codes, domains.count), 1.0, max(1.0, self.df))

    def _domain_df(self, codes: Ints, count: int) -> Ints:
        design = self.design
        domain, psu = np.divmod(compact(codes * design.n_psu + design.psu, (count + 1) * design.n_psu)[1], design.n_psu)
        psus = np.bincount(domain, minlength=count)[:count]
        if design.n_psu == design.n_strata:  # as in Design.df
            return psus - 1
        strata = np.unique(domain * design.n_strata + design.stratum[psu]) // design.n_strata
        return psus - np.bincount(strata, minlength=count)[:count]

    @property
    def _psu_marks(self) -> np.ndarray:
        """A number for each row, such that rows of one PSU differ by under one and others by more."""
        return self.design.psu

    def in_one_psu(self, classes: Measure, rows: Bools) -> Bools:
        """The classes whose `rows` all lie in one PSU. Their means vary, but the sample cannot show by how much."""
        marks = self._psu_marks
        if classes.codes is None:
            ends = marks[[rows.argmax(), -1 - rows[::-1].argmax()]]
            return np.array([np.ptp(ends) < 1 and rows.any() and np.ptp(marks[rows]) < 1])
        codes, marks, one = classes.codes[rows], marks[rows], np.zeros(classes.count + 1)
        one[codes] = marks
        return np.bincount(codes[np.abs(marks - one[codes]) >= 1], minlength=classes.count + 1)[:-1] == 0

    @property
    def width(self) -> int:
        """How many estimates to hold at once."""
        return max(24, 2 * BLOCK // max(self.count, 1))

    @abstractmethod
    def totals(self, chain: Chain, measures: Sequence[Measure]) -> Estimate:
        """Each column's total under the chain's weights."""

    @abstractmethod
    def deviations(self, estimate: Estimate) -> Floats:
        """D (estimates, draws) such that the covariance is D D′."""

    @abstractmethod
    def describe(self) -> str:
        """The method, as a phrase for the report."""


class Replication(Scheme):
    """V = Σ_r c_r (θ̂_r − θ̂)², with every step refitted in every replicate."""

    scales: Floats

    def deviations(self, estimate: Estimate) -> Floats:
        deviations = estimate.draws - estimate.value[:, None]
        deviations *= np.sqrt(self.scales)
        return deviations

    @abstractmethod
    def base_weights(self, numbers: Ints) -> Floats:
        """Replicate base weights (replicates, rows)."""

    def where(self, number: int) -> str:
        return f"{self.name} replicate {number + 1}"

    def blocks(self, count: int, size: int) -> Iterator[Ints]:
        """Blocks of `count` refits that each hold `size` numbers. Says after the first if the rest will be slow."""
        step = int(np.clip(2 * BLOCK // size, min(20, max(1, 16 * BLOCK // size)), 4096))
        started = time.monotonic()
        with progress(f"Refitting {self.name} replicates", count) as advance:
            for start in range(0, count, step):
                yield np.arange(start, min(start + step, count))
                advance(min(step, count - start))
                if start == 0 and count > 10 * step:
                    self._warn_if_slow(count, (time.monotonic() - started) * count / step)

    def _warn_if_slow(self, count: int, seconds: float) -> None:
        if seconds > SLOW_SECONDS:
            length = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{max(1, round(seconds / 60))} min"
            warnings.warn(
                f"Refitting this weight set in {count:,} replicates will take about {length}. For an answer in "
                "seconds use variance='grouped-jackknife' or 'linearization'.",
                NrbiasWarning,
                stacklevel=2,
            )
