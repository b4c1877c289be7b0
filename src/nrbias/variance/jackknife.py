"""The delete-one-PSU jackknife, computed from totals so that rows × replicates is never stored."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from nrbias.arrays import Classes, Floats, Ints, sum_by
from nrbias.sample.codes import compact, cross
from nrbias.sample.design.units import Units
from nrbias.variance.measure import GroupTotals, Measure
from nrbias.variance.replicates import REFITTED, Replication
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import Block


class _GroupCells:
    """The (group, cell) pairs that occur, in order of group."""

    def __init__(self, groups: Ints, n_groups: int, cells: Ints, n_cells: int) -> None:
        self.index, keys = compact(groups * n_cells + cells, n_groups * n_cells)
        self.group, self.cell = np.divmod(keys, n_cells)
        self.starts = np.searchsorted(self.group, np.arange(n_groups + 1))
        self.count = len(keys)

    def of(self, groups: Ints) -> tuple[Ints, Ints]:
        """Find the pairs of some groups. Returns each pair's position in `groups`, and its number among all pairs."""
        first, lengths = self.starts[groups], self.starts[groups + 1] - self.starts[groups]
        owner = np.repeat(np.arange(len(groups)), lengths)
        return owner, np.arange(len(owner)) + (first - (np.cumsum(lengths) - lengths))[owner]

    def weigh(self, groups: Ints, factors: Floats, refit: Ints, totals: GroupTotals) -> Floats:
        """For each group, Σ factor × total over its pairs, with the row of `factors` that `refit` gives it."""
        owner, pairs = self.of(groups)
        starts = np.searchsorted(owner, np.arange(len(groups) + 1))
        entries = factors[refit[owner], self.cell[pairs]], pairs, starts
        return totals.weigh(sparse.csr_array(entries, shape=(len(groups), self.count)))


class _BaseWeights:
    """Base weights by PSU and cell, by stratum and cell, and by cell."""

    def __init__(self, weights: Floats, units: Units, cells: Cells) -> None:
        self.index = cells.index
        self.psus = psus = _GroupCells(units.psu, units.n_psu, cells.index, cells.count)
        self.psu_weight = sum_by(psus.index, weights, psus.count)
        self.strata = _GroupCells(units.stratum[psus.group], units.n_strata, psus.cell, cells.count)
        self.stratum_weight = sum_by(self.strata.index, self.psu_weight, self.strata.count)
        self.cell_weight = sum_by(psus.cell, self.psu_weight, cells.count)
        self.alone = np.bincount(psus.cell)[psus.cell] == 1

    def replicates(self, psus: Ints, strata: Ints, whole: Floats, stratum: Floats) -> Floats:
        """The cells' base weights (replicates, cells) when each of these PSUs is dropped."""
        totals, stratified = whole[:, None] * self.cell_weight, np.flatnonzero(stratum)
        owner, pairs = self.strata.of(strata[stratified])
        totals[stratified[owner], self.strata.cell[pairs]] += stratum[stratified[owner]] * self.stratum_weight[pairs]
        owner, pairs = self.psus.of(psus)
        rest = totals[owner, self.psus.cell[pairs]] - (whole + stratum)[owner] * self.psu_weight[pairs]
        totals[owner, self.psus.cell[pairs]] = np.where(self.alone[pairs], 0, rest)  # exactly zero, not round-off
        return totals


class Jackknife(Replication):
    """V = Σ_h (1 − f_h) (n_h − 1)/n_h Σ_i (θ̂_(hi) − θ̂)² (Lohr, Riddles and Morganstein 2016, equation 2.8).

    Replicate (hi) drops PSU i and scales the rest of stratum h by a = n_h/(n_h − 1). So any total in it is
    `whole`·T + `stratum`·T_h − (`whole` + `stratum`)·T_hi, usually with `whole` = 1 and `stratum` = a − 1. A lonely PSU
    under 'adjust' is dropped against all other PSUs, which gives the same variance as linearization for a total.
    """

    name = "jackknife"

    def __init__(self, weights: Floats, units: Units) -> None:
        super().__init__(weights, units)
        self.groups, self.psus = units.psu, np.flatnonzero(units.share[units.stratum] > 0)
        self.strata, self.count = units.stratum[self.psus], len(self.psus)
        against_all = units.centred_on_all | (units.n_strata == 1)
        overall = units.n_psu / max(units.n_psu - 1, 1)
        self.whole = np.where(against_all, overall, 1.0)[self.strata]
        self.stratum = np.where(against_all, 0.0, units.expansion - 1)[self.strata]
        shrink = np.where(units.centred_on_all, overall**2, units.expansion)
        self.scales = (units.share * units.inflation / shrink)[self.strata]
        self._last: tuple[list[Measure], _BaseWeights, GroupTotals] | None = None
        self.description = f"the delete-one-PSU jackknife ({self.count:,} replicates), {REFITTED}"

    def where(self, number: int) -> str:
        return f"the jackknife replicate that drops {self.units.name_psu(self.psus[number])}"

    def factors(self, numbers: Ints) -> Floats:
        same = self.units.stratum == self.strata[numbers, None]
        factors = self.whole[numbers, None] + self.stratum[numbers, None] * same
        factors[np.arange(len(numbers)), self.psus[numbers]] = 0
        return factors

    def _tabulate(self, cells: Cells, measures: Sequence[Measure]) -> tuple[_BaseWeights, GroupTotals]:
        """The measures' totals by PSU and respondent cell.

        The full sample and the unadjusted set have the same few cells, so a small table is kept for the next weighting.
        """
        last, weights = self._last, self.weights
        if last is not None and last[0] == list(measures) and np.array_equal(last[1].index, cells.index):
            _, base, all_totals = last
        else:
            base = _BaseWeights(weights, self.units, cells)
            psus = base.psus
            if psus.count > len(weights) / 20:
                kept = psus.cell < cells.n_respondent
                groups = np.where(kept, np.cumsum(kept) - 1, kept.sum())[psus.index]
                return base, GroupTotals.of(measures, weights, groups, int(kept.sum()))
            all_totals = GroupTotals.of(measures, weights, psus.index, psus.count)
            self._last = list(measures), base, all_totals
        return base, all_totals.only(base.psus.cell < cells.n_respondent)

    def totals(self, weighting: Weighting, measures: Sequence[Measure]) -> tuple[Floats, Floats]:
        units, cells = self.units, weighting.cells
        # The measures by PSU and cell, by stratum and cell, and by cell.
        base, psu_totals = self._tabulate(cells, measures)
        kept = base.psus.cell < cells.n_respondent
        by_psu = _GroupCells(base.psus.group[kept], units.n_psu, base.psus.cell[kept], cells.n_respondent)
        by_stratum = _GroupCells(units.stratum[by_psu.group], units.n_strata, by_psu.cell, cells.n_respondent)
        stratum_totals = psu_totals.regroup(Classes(by_stratum.index, by_stratum.count).matrix)
        cell_totals = stratum_totals.regroup(Classes(by_stratum.cell, cells.n_respondent).matrix)

        value = cell_totals.weigh(weighting.factors[None])[0]
        draws = np.empty((self.count, len(value)))
        refit_of, leaders = self._shared_refits(base.psus, base.psu_weight)
        order = np.argsort(refit_of, kind="stable")
        bounds = np.searchsorted(refit_of[order], np.arange(len(leaders) + 1))
        for refits in self.blocks(len(leaders), cells.count):
            numbers = leaders[refits]
            whole, stratum = self.whole[numbers], self.stratum[numbers]
            stratified = np.flatnonzero(stratum)
            totals = base.replicates(self.psus[numbers], self.strata[numbers], whole, stratum)
            factors = weighting.refit(totals, Block(self.name, numbers, self.where, self))
            before = whole[:, None] * cell_totals.weigh(factors)
            in_stratum = by_stratum.weigh(self.strata[numbers[stratified]], factors, stratified, stratum_totals)
            before[stratified] += stratum[stratified, None] * in_stratum
            members = order[bounds[refits[0]] : bounds[refits[-1] + 1]]
            refit = refit_of[members] - refits[0]
            dropped = by_psu.weigh(self.psus[members], factors, refit, psu_totals)
            dropped *= (whole + stratum)[refit, None]
            after = before[refit] - dropped
            after[np.abs(after) <= 1e-13 * np.abs(dropped)] = 0  # a domain that lies wholly in the dropped PSU
            draws[members] = after
        return value, np.ascontiguousarray(draws.T)

    def _shared_refits(self, psus: _GroupCells, weight: Floats) -> tuple[Ints, Ints]:
        """Group the replicates that drop the same weight from the same cell of a stratum, which share one refit."""
        first = psus.starts[self.psus]
        single = psus.starts[self.psus + 1] - first == 1
        if not single.any():
            return np.arange(self.count), np.arange(self.count)
        return cross([self.strata, psus.cell[first], pd.factorize(weight[first])[0], ~single * (self.psus + 1)])
