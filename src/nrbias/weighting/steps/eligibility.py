"""Redistribution of the weight of cases whose eligibility is unknown."""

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


class EligibilityFit:
    """The fitted redistribution. Unlike a `Fit`, it reads all cells and gives every eligible cell a factor.

    Where the full sample `keeps_unknown` cases, they get their class's eligible share, and the others a factor of one.
    """

    def __init__(self, step: Eligibility, sample: Sample, cells: Cells, totals: Floats, keeps_unknown: bool) -> None:
        status = sample.status[cells.rows]
        status = status[status != OUTSIDE]
        self.weightless, self.is_known = cells.count - len(status), status != UNKNOWN
        self.is_counted = (status < UNKNOWN) | (not keeps_unknown)  # in the ratio's numerator
        self.is_scaled = ~self.is_known[: cells.n_eligible] | (not keeps_unknown)
        self.grid = grid = Crossing(sample, step.variables, cells.rows[: len(status)])
        known = sum_by(grid.codes, totals[: len(status)] * self.is_known, grid.count)
        hosts = np.where(known > 0, np.arange(grid.count), grid.missing_hosts(known > 0, known))
        self.notes = missing_notes(grid, cells, hosts)
        self.all = Classes(hosts[grid.codes], grid.count)
        self.eligible = Classes(self.all.codes[: cells.n_eligible], grid.count)
        self.known = sum_by(hosts, known, grid.count)
        self.ratios = self._ratios(totals[None], None)[0]
        self.factors = self.refit(totals[None], None)[0]

    def _ratios(self, totals: Floats, block: Block | None) -> Floats:
        totals = totals[:, : len(self.is_known)]
        known = self.all.sum(totals * self.is_known)
        if not known.all() and len(lost := np.argwhere((known == 0) & (self.all.sum(totals) > 0))):
            raise NrbiasError(
                f"Every case with {self.grid.name(lost[0, 1])} has unknown eligibility{in_replicate(block, lost[0, 0])}"
                ", so nobody can take their weight. Use coarser classes in Eligibility."
            )
        return ratio(self.all.sum(totals * self.is_counted), known)

    def refit(self, totals: Floats, block: Block | None) -> Floats:
        return np.where(self.is_scaled, self.eligible.spread(self._ratios(totals, block)), 1.0)

    def pullback(self, gradient: Floats) -> Floats:
        by_class = ratio(self.eligible.sum(gradient * self.is_scaled), self.known)
        by_cell = self.all.spread(by_class) * (self.is_counted - self.all.spread(self.ratios) * self.is_known)
        return np.pad(by_cell, [(0, 0), (0, self.weightless)])
