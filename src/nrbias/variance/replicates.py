"""Replication by any weights: the file's own, or BRR, Fay, bootstrap and grouped jackknife factors for each PSU."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from nrbias import limits
from nrbias.arrays import BLOCK, Classes, Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError
from nrbias.progress import progress
from nrbias.sample.codes import cross
from nrbias.sample.design.units import Units
from nrbias.sample.sample import Sample
from nrbias.variance.measure import GroupTotals, Measure
from nrbias.variance.method import VarianceMethod
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import Block

REFITTED = "with every weighting step refitted in each"


class Replication(VarianceMethod):
    """V = Σ_r c_r (θ̂_r − θ̂)², where c are the `scales`, with every step refitted in every replicate.

    A replicate multiplies the base weights of each of some `groups` of rows by a factor.
    """

    scales: Floats
    groups: Ints

    @abstractmethod
    def factors(self, numbers: Ints) -> Floats:
        """The factors of the replicates with these `numbers`, with shape (replicates, groups)."""

    def base_weights(self, numbers: Ints) -> Floats:
        return self.factors(numbers)[:, self.groups] * self.weights

    def totals(self, weighting: Weighting, measures: Sequence[Measure]) -> tuple[Floats, Floats]:
        cells, weights = weighting.cells, self.weights
        index, rows = cross([cells.index, self.groups])  # in order of cell, so the respondents' pairs come first
        by_cell, group = Classes(cells.index[rows], cells.count), self.groups[rows]
        pair_weight = sum_by(index, weights, len(rows))
        kept = int(np.searchsorted(by_cell.codes, cells.n_respondent))
        totals, cell = GroupTotals.of(measures, weights, np.minimum(index, kept), kept), by_cell.codes[:kept]
        value = totals.weigh(weighting.factors[None, cell])[0]
        draws = np.empty((len(value), self.count))
        for numbers in self.blocks(self.count, len(rows)):
            factors = np.take(self.factors(numbers), group, axis=1)
            block = Block(self.name, numbers, self.where, self)
            adjustment = weighting.refit(by_cell.sum(factors * pair_weight), block)
            draws[:, numbers] = totals.weigh(factors[:, :kept] * np.take(adjustment, cell, axis=1)).T
        return value, draws

    def deviations(self, value: Floats, draws: Floats) -> Floats:
        deviations = draws - value[:, None]
        deviations *= np.sqrt(self.scales)
        return deviations

    def where(self, number: int) -> str:
        return f"{self.name} replicate {number + 1}"

    def blocks(self, count: int, size: int) -> Iterator[Ints]:
        """Split `count` refits, each of which holds `size` numbers, into blocks that fit in memory."""
        step = int(np.clip(2 * BLOCK // size, min(20, max(1, 16 * BLOCK // size)), 4096))
        faster = "'linearization'" if self.name == "grouped-jackknife" else "'grouped-jackknife' or 'linearization'"
        advice = f"It is faster with variance={faster}."
        with progress(f"Refitting {self.name} replicates", count, advice, is_short=count * size < BLOCK) as advance:
            for start in range(0, count, step):
                yield np.arange(start, min(start + step, count))
                advance(min(step, count - start))


class FileReplicates(Replication):
    """Replication by the sample's own `replicate_weights`."""

    name = "replicate"

    def __init__(self, sample: Sample, units: Units) -> None:
        super().__init__(sample.sampling_weights, units)
        if sample.replicates is None:
            raise NrbiasError(
                "variance 'replicate' uses the file's replicate weights, but the sample has none. Give it "
                "replicate_weights and replicate_method, or choose another variance."
            )
        self.replicates, self.groups = sample.replicates, np.arange(len(sample.weights))
        self.count, self.scales = len(self.replicates.names), self.replicates.scales
        self.most_df = self.replicates.df
        source = f"the file's {self.count:,} replicate weights (method {self.replicates.method!r})"
        self.description = f"{source}, with every step refitted in each"

    def ranks(self, codes: Ints, count: int) -> Ints:
        """The rank of the replicate weights among each class's rows."""
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count + 1)))
        return np.array([self.replicates.rank(rows) for rows in members[:count]])

    def marks(self) -> Floats:
        """A number for each row, equal for rows that have the same factor in every replicate and so act as one PSU."""
        mix = np.random.default_rng(0).normal(size=self.count)
        marks = np.zeros(len(self.weights))
        for number in range(self.count):
            marks += mix[number] * self.factors(np.array([number]))[0]
        return ratio(1e3 * marks, np.std(marks[self.weights > 0], keepdims=True))

    def missing_share(self, fractions: Floats) -> Floats:
        """How much of each row's with-replacement variance the replicates leave out.

        That is all of it for a row that no replicate varies, and otherwise up to its stated sampling fraction.
        """
        implied = np.zeros(len(self.weights))
        for number in range(self.count):
            implied += self.scales[number] * (self.factors(np.array([number]))[0] - 1) ** 2
        return np.where(implied < 1e-6, 1.0, np.clip(1 - implied, 0, fractions))

    def where(self, number: int) -> str:
        return f"the replicate {self.replicates.names[number]!r}"

    def factors(self, numbers: Ints) -> Floats:
        return ratio(self.replicates.block(numbers), self.weights)


class _Generated(Replication):
    """Generated replicates, with factors 1 + √(1 − f_h)·d, where d alone gives the with-replacement variance."""

    title: str

    def __init__(self, weights: Floats, units: Units, count: int, scale: float) -> None:
        super().__init__(weights, units)
        self.groups, self.count, self.most_df = units.psu, count, count - 1
        self.scales = np.full(count, scale * units.inflation)
        self.description = f"{self.title} ({count:,} replicates), {REFITTED}"

    @abstractmethod
    def changes(self, numbers: Ints) -> Floats:
        """The changes d of the replicates with these `numbers`, with shape (replicates, PSUs)."""

    def factors(self, numbers: Ints) -> Floats:
        return 1 + np.sqrt(self.units.share)[self.units.stratum] * self.changes(numbers)


class HalfSamples(_Generated):
    """Balanced repeated replication, or Fay's variant: factors 2 − ρ and ρ, signed by a Sylvester Hadamard matrix."""

    def __init__(self, weights: Floats, units: Units, rho: float | None) -> None:
        self.name, self.rho = "brr" if rho is None else "fay", rho or 0.0
        self.title = "balanced repeated replication" + ("" if rho is None else f" with Fay's ρ = {rho:g}")
        if not 0 <= self.rho < 1:
            raise NrbiasError(f"fay_rho lies in [0, 1), such as 0.5, not {rho}.")
        count = max(4, 2 ** int((units.share > 0).sum()).bit_length())
        super().__init__(weights, units, _checked_count(count), 1 / (count * (1 - self.rho) ** 2))
        self.column = np.cumsum(units.share > 0)[units.stratum]  # the matrix's constant column is left out
        self.second = np.arange(units.n_psu) - units.starts[units.stratum]

    def changes(self, numbers: Ints) -> Floats:
        bits = numbers[:, None] & self.column  # the Hadamard entry is the parity of these bits
        for shift in (8, 4, 2, 1):
            bits ^= bits >> shift
        return (1 - self.rho) * (1 - 2 * ((bits ^ self.second) & 1))


class Bootstrap(_Generated):
    """Rao and Wu's (1988) rescaling bootstrap: n_h − 1 PSUs drawn with replacement in each stratum."""

    name, title = "bootstrap", "the Rao-Wu bootstrap"

    def __init__(self, weights: Floats, units: Units, count: int, seed: int) -> None:
        super().__init__(weights, units, _checked_count(count), 1 / count)
        self.seed, self.drawn = seed, np.repeat(np.arange(self.units.n_strata), self.units.sizes - 1)

    def changes(self, numbers: Ints) -> Floats:
        units, counts = self.units, []
        for number in numbers:  # a stream for each replicate, so that blocks can be of any size
            picks = np.random.default_rng([self.seed, number]).integers(units.sizes[self.drawn])
            counts.append(np.bincount(units.starts[self.drawn] + picks, minlength=units.n_psu))
        return np.array(counts) * units.expansion[units.stratum] - 1


class GroupedJackknife(_Generated):
    """The delete-a-group jackknife, with Kott's (2001) extension for strata of fewer PSUs than there are groups."""

    name, title = "grouped-jackknife", "the delete-a-group jackknife"

    def __init__(self, weights: Floats, units: Units, count: int, seed: int) -> None:
        count = min(_checked_count(count), units.n_psu)
        super().__init__(weights, units, count, 1 - 1 / count)
        self.group = np.empty(units.n_psu, dtype=np.intp)
        shuffled = np.lexsort((np.random.default_rng(seed).random(units.n_psu), units.stratum))
        self.group[shuffled] = np.arange(units.n_psu) % count

    def changes(self, numbers: Ints) -> Floats:
        units = self.units
        dropped = self.group == numbers[:, None]
        share = np.add.reduceat(dropped, units.starts, axis=1, dtype=float) / units.sizes
        extended = np.sqrt(units.expansion * self.count / (self.count - 1))
        size = np.where(units.sizes < self.count, extended, ratio(np.ones(1), 1 - share))
        changes = size[:, units.stratum] * (share[:, units.stratum] - dropped)
        return np.where(dropped & (units.sizes >= self.count)[units.stratum], -1.0, changes)


def is_paired(units: Units) -> bool:
    return not ((units.share > 0) & (units.sizes > 2)).any()


def _checked_count(count: int) -> int:
    if not isinstance(count, int | np.integer) or not 2 <= count <= limits.REPLICATES:
        raise NrbiasError(f"`replicates` must be a whole number from 2 to {limits.REPLICATES:,}, not {count:,}.")
    return count
