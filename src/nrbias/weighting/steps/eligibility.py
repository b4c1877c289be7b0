"""Redistribution of the weight of cases whose eligibility is unknown."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from nrbias.arrays import Classes, Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import Names
from nrbias.sample.response.status import OUTSIDE, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing, missing_notes
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.step import Block, BuiltIn, all_but, in_replicate


@dataclass(frozen=True)
class Eligibility(BuiltIn):
    """Spread the weight of unknown-eligibility cases over the cases of known eligibility, within classes.

    In class c the factor is Σ_c w / Σ_{c, known} w, so the unknown cases are taken to be eligible at the same rate as
    the rest. It comes before the nonresponse steps.

    Parameters
    ----------
    by
        The columns whose cross-classification gives the classes.
    keep_unknown
        If true, the full sample keeps the unknown cases, each counted at its class's eligible share. If false, it is
        the cases known to be eligible, with this factor, which cannot show any bias that the unknown cases cause.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Eligibility("region").describe()
    'redistribution of unknown eligibility within classes of region'
    """

    by: Names = ()
    _: KW_ONLY
    keep_unknown: bool = True

    def describe(self) -> str:
        within = f" within classes of {listing(self.variables)}" if self.variables else ""
        both = "" if self.keep_unknown else ", applied to the full sample as well"
        return f"redistribution of unknown eligibility{within}{both}"

    def _without(self, used: list[str]) -> Self:
        return replace(self, by=all_but(self.by, used))

    def _keys(self, sample: Sample) -> list[Ints]:
        return self._class_keys(sample)

    def _spread(self, sample: Sample, cells: Cells, totals: Floats, keeps_unknown: bool) -> "_Redistribution":
        return (_EligibleShare if keeps_unknown else _Redistribution)(self.variables, sample, cells, totals)


class _Redistribution:
    """Like a `Fit`, but from all cells' base weights to a factor for each eligible cell."""

    def __init__(self, by: Sequence[str], sample: Sample, cells: Cells, totals: Floats) -> None:
        status = sample.status[cells.rows]
        self.used = int((status != OUTSIDE).sum())
        self.weightless = cells.count - self.used
        self.is_known = status[: self.used] != UNKNOWN
        grid = Crossing(sample, by, cells.rows[: self.used])
        known = sum_by(grid.codes, totals[: self.used] * self.is_known, grid.count)
        hosts = np.where(known > 0, np.arange(grid.count), grid.missing_hosts(known > 0, known))
        self.notes = missing_notes(grid, cells, hosts, bool(grid.incomplete.any()))
        kept, codes = np.unique(hosts[grid.codes], return_inverse=True)
        self.name: Callable[[int], str] = lambda position: grid.name(kept[position])
        self.all, self.eligible = Classes(codes, len(kept)), Classes(codes[: cells.n_eligible], len(kept))
        self.known = self.all.sum(totals[: self.used] * self.is_known)
        self.ratios = self._ratios(totals[None], None)[0]
        self.status = status[: self.used]
        self.factors = self.refit(totals[None], None)[0]

    def _ratios(self, totals: Floats, block: Block | None) -> Floats:
        totals = totals[:, : self.used]
        everyone, known = self.all.sum(totals), self.all.sum(totals * self.is_known)
        if len(lost := np.argwhere((known == 0) & (everyone > 0))):
            where = in_replicate(block, lost[0, 0])
            raise NrbiasError(
                f"Every case with {self.name(lost[0, 1])} has unknown eligibility{where}, so nobody can take their "
                "weight. Use coarser classes in Eligibility."
            )
        return ratio(everyone, known)

    def refit(self, totals: Floats, block: Block | None) -> Floats:
        return self.eligible.spread(self._ratios(totals, block))

    def pullback(self, gradient: Floats) -> Floats:
        by_class = self.all.spread(self.eligible.sum(gradient) / self.known)
        by_cell = by_class * (1 - self.all.spread(self.ratios) * self.is_known)
        return np.pad(by_cell, [(0, 0), (0, self.weightless)])


class _EligibleShare(_Redistribution):
    """For the full sample: one for a case known to be eligible, and the class's eligible share for an unknown one."""

    def refit(self, totals: Floats, block: Block | None) -> Floats:
        totals = totals[:, : self.used]
        shares = ratio(self.all.sum(totals * (self.status < UNKNOWN)), self.all.sum(totals * self.is_known))
        if block is None:
            self.shares = shares[0]
        return np.where(self.is_known[: len(self.eligible.codes)], 1.0, self.eligible.spread(shares))

    def pullback(self, gradient: Floats) -> Floats:
        by_class = self.eligible.sum(gradient * ~self.is_known[: len(self.eligible.codes)]) / self.known
        by_cell = self.all.spread(by_class) * ((self.status < UNKNOWN) - self.all.spread(self.shares) * self.is_known)
        return np.pad(by_cell, [(0, 0), (0, self.weightless)])
