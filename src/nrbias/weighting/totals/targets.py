"""What each class of one cross-classification is scaled to: the sample's own total, or a known one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, counted
from nrbias.notes import Count, Levels, Note, Variables
from nrbias.sample.codes import MISSING
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing, RespondentCounts, missing_notes, refuse_respondent_only
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.step import Derivatives
from nrbias.weighting.totals.controls import CommonScale, Controls, match_cells


@dataclass(frozen=True, eq=False)
class KnownTotals:
    """Known totals as targets: `totals` + Σ w `shifts` / Σ w, times the eligible base weight if they are `shares`.

    The shifts are for respondents whose value is missing, whom the totals cannot place. With s their share of the
    respondents' weight w, a target is (1 − s) t plus what they hold of it when w is scaled to the population's size. So
    those who have a value get the known distribution, and the weights still add up to the known total.
    """

    totals: Floats
    shares: bool
    unplaced: Ints  # positions in the respondents' weights
    shifts: Floats  # (unplaced, totals)

    def values(self, responding: Floats, sampled: Floats) -> Floats:
        """The targets, from the respondents' incoming weights and the eligible base weights (replicates first)."""
        moved = ratio(responding[:, self.unplaced] @ self.shifts, responding.sum(axis=1, keepdims=True))
        return (self.totals + moved) * (sampled.sum(axis=1, keepdims=True) if self.shares else 1.0)

    def pullback(self, by_target: Floats, responding: Floats, sampled: Floats) -> Derivatives:
        """Convert ∂θ/∂targets to ∂θ/∂responding and ∂θ/∂sampled, at the full sample's values."""
        by_responding = None
        if len(self.unplaced):
            by_shift = by_target @ self.shifts.T * (sampled.sum() if self.shares else 1.0) / responding.sum()
            by_responding = np.tile(-by_shift @ responding[self.unplaced, None] / responding.sum(), len(responding))
            by_responding[:, self.unplaced] += by_shift
        if not self.shares:
            return by_responding, None
        by_sum = by_target @ self.values(responding[None], sampled[None]).T / sampled.sum()
        return by_responding, np.broadcast_to(by_sum, (len(by_sum), len(sampled)))


@dataclass(frozen=True, eq=False)
class Targets:
    """Classes of the eligible cells, with their targets. Arrays by class have replicates or estimates first."""

    codes: Ints
    count: int
    levels: Callable[[int], list[dict[str, str]]]  # the {variable: level} of each cell that was merged into a class
    known: Floats | None = None
    shares: bool = False  # `known` adds up to one, and is applied to the eligible base weight
    unplaced: int | None = None  # the class of the respondents whom the known totals cannot place
    hosts: dict[int, int] = field(default_factory=dict)  # {class: the one that takes its weight if it is emptied}
    places_everyone: bool = True  # whether the nonrespondents' classes are known too
    notes: Sequence[Note] = ()

    def name(self, code: int) -> str:
        return " + ".join(f"[{Levels([cell])}]" for cell in self.levels(code))

    @property
    def needs_base(self) -> bool:
        """Whether the targets depend on the eligible sample's base weights."""
        return self.known is None or self.shares

    def scaled(self, scale: CommonScale) -> "Targets":
        assert self.known is not None
        return replace(self, known=self.known * (scale.total / self.known.sum()), shares=scale.shares)

    def merged(self, groups: Ints) -> "Targets":
        """The targets after merging the classes into `groups`, which are numbered from zero."""
        count = int(groups.max()) + 1

        def levels(group: int) -> list[dict[str, str]]:
            return [cell for code in np.flatnonzero(groups == group).tolist() for cell in self.levels(code)]

        alone = np.bincount(groups) == 1
        return replace(
            self,
            codes=groups[self.codes],
            count=count,
            levels=levels,
            known=None if self.known is None else sum_by(groups, self.known, count),
            unplaced=None if self.unplaced is None else int(groups[self.unplaced]),
            hosts={int(groups[code]): int(groups[host]) for code, host in self.hosts.items() if alone[groups[code]]},
        )

    @property
    def is_unplaced(self) -> Bools:
        return np.arange(self.count) == self.unplaced

    @cached_property
    def _known_totals(self) -> KnownTotals:
        assert self.known is not None
        unplaced, shift = np.flatnonzero(self.is_unplaced), np.where(self.is_unplaced, self.known.sum(), -self.known)
        return KnownTotals(self.known, self.shares, unplaced, np.tile(shift, (len(unplaced), 1)))

    def values(self, responding: Floats, sampled: Floats) -> Floats:
        """Each class's target, from the respondents' incoming weight and the eligible base weight in each class."""
        if self.known is not None:
            return self._known_totals.values(responding, sampled)
        targets = sampled.copy()
        for code, host in self.hosts.items():
            emptied = responding[:, code] == 0
            targets[emptied, host] += targets[emptied, code]
            targets[emptied, code] = 0
        return targets

    def pullback(self, by_target: Floats, responding: Floats, sampled: Floats) -> Derivatives:
        if self.known is None:
            return None, by_target
        return self._known_totals.pullback(by_target, responding, sampled)


def sample_targets(sample: Sample, cells: Cells, grid: Crossing, base: Floats, merge: Bools | None = None) -> Targets:
    """The eligible sample's base-weighted totals. `merge` marks the classes with a missing value to be merged.

    By default they are those without respondents in two PSUs.
    """
    targets = Targets(grid.codes, grid.count, lambda code: [grid.levels(code)])
    if not grid.incomplete.any():
        return targets
    refuse_respondent_only(sample, cells.nonrespondent_rows, grid.by, "Give its known `totals`, or leave it out.")
    is_viable = ~RespondentCounts.of_cells(sample, cells, grid.codes, grid.count).are_few(2)
    hosts = grid.missing_hosts(is_viable, sum_by(grid.codes, base, grid.count))
    itself = np.arange(grid.count)
    merged_into = np.where(~is_viable if merge is None else merge, hosts, itself)
    fallback_hosts = {int(code): int(hosts[code]) for code in itself[hosts != merged_into]}
    groups = np.unique(merged_into, return_inverse=True)[1]
    return replace(targets, hosts=fallback_hosts, notes=missing_notes(grid, cells, merged_into)).merged(groups)


def known_targets(
    sample: Sample, cells: Cells, grid: Crossing, controls: Controls, keep_empty: bool = False
) -> Targets:
    """Targets from known totals. With `keep_empty`, a cell that has a total but no sampled case is a class too."""
    remaining = {cell: total for cell, total in match_cells(sample.data, controls).items() if total > 0}
    totals = np.array([remaining.pop(tuple(cell), 0.0) for cell in grid.table.tolist()])
    listed, extra = totals > 0, [grid.levels_of(cell) for cell in remaining]
    unplaced = ~listed & (np.bincount(grid.codes[: cells.n_respondent], minlength=grid.count) > 0)
    lacking = [grid.levels(code) for code in np.flatnonzero(unplaced & ~grid.incomplete).tolist()]
    if lacking or (extra and not keep_empty):
        raise _mismatch(lacking, extra)
    classes = [grid.levels(code) for code in np.flatnonzero(listed).tolist()] + extra
    known, codes = [*totals[listed], *remaining.values()], np.where(listed, np.cumsum(listed) - 1, 0)
    unplaced_class, notes = None, []
    if unplaced.any():
        names = grid.incomplete_variables(unplaced)
        notes.append(unplaced_note(sample, cells, names, unplaced[grid.codes[: cells.n_respondent]]))
        unplaced_class = codes[unplaced] = len(known)
        classes.append(dict.fromkeys(names, MISSING))
        known.append(0.0)
    targets = Targets(codes[grid.codes], len(known), lambda code: [classes[code]], np.array(known))
    return replace(targets, unplaced=unplaced_class, places_everyone=bool(listed.all()), notes=notes)


def unplaced_note(sample: Sample, cells: Cells, names: Sequence[str], unplaced: Bools) -> Note:
    """A note on the respondent cells that lack some variables.

    Where the full sample is calibrated, its nonrespondents are among those cells, and they must not all lack one.
    """
    nonrespondents = (cells.index < cells.n_respondent) & ~sample.respondent
    for name in names:
        if nonrespondents.any() and sample.frame[sample.data.find(name)][nonrespondents].isna().all():
            raise NrbiasError(
                f"compare_to='poststratified' calibrates the full sample to the known totals, but {name!r} is missing "
                f"for all {counted(int(nonrespondents.sum()), 'nonrespondent')}. Use compare_to='sample'."
            )
    template = (
        "{variables} is missing for {respondents}, whom the known totals cannot place. They are a level of their own "
        "that keeps its share of the weight, and the totals apply in proportion to the rest."
    )
    respondents = Count(cells.cases(unplaced), "respondent")
    return Note("missing_open", template, variables=Variables(names), respondents=respondents)


def _mismatch(lacking: list[dict[str, str]], extra: list[dict[str, str]]) -> NrbiasError:
    sides = {"In the sample but without a positive total": lacking, "In the totals but not in the sample": extra}
    problems = [f"{side}: {Levels(classes)}." for side, classes in sides.items() if classes]
    problems.append("Correct the codes, or merge these cells with others in both.")
    if lacking and not extra:
        (name, code), *others = lacking[0].items() or [("", "")]
        is_plain = not others and name.isidentifier() and code.lstrip("-").isdigit()
        example = f", as in missing = {{ {name} = [{code}] }}" if is_plain else ""
        problems.append(f"If a code means no answer, make it a missing value with `missing`{example}.")
    return NrbiasError(f"The cells and the totals do not match. {' '.join(problems)}")
