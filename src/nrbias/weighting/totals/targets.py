"""What each class of one cross-classification is scaled to: the sample's own total, or a known one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Count, Levels, Note, Variables
from nrbias.sample.codes import MISSING
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import (
    Crossing,
    Respondents,
    cases_in,
    missing_notes,
    refuse_unknown_for_nonrespondents,
)
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.totals.controls import Cell, Controls, Scale, match_cells


@dataclass(frozen=True, eq=False)
class Targets:
    """Classes of the eligible cells, with their targets. Arrays by class have replicates or estimates first.

    Known totals cannot place a respondent whose value is missing. Such respondents form the `unplaced` class, which
    keeps its share s of the respondents' incoming weight; every other total is multiplied by 1 − s. So those who have
    a value get the known distribution, and the weights still add up to the known total.
    """

    codes: Ints
    count: int
    levels: Callable[[int], list[dict[str, str]]]  # what a class is made of
    known: Floats | None = None
    shares: bool = False  # `known` adds up to one, and is applied to the eligible base weight
    unplaced: int | None = None
    hosts: dict[int, int] = field(default_factory=dict)  # {class: the one that takes its weight if it is emptied}
    places_everyone: bool = True  # whether the nonrespondents' classes are known too
    notes: Sequence[Note] = ()

    def name(self, code: int) -> str:
        return " + ".join(f"[{Levels([one])}]" for one in self.levels(code))

    @property
    def needs_base(self) -> bool:
        """Whether the targets depend on the eligible sample's base weights."""
        return self.known is None or self.shares

    def scaled(self, scale: Scale) -> "Targets":
        assert self.known is not None
        return replace(self, known=self.known * (scale.total / self.known.sum()), shares=scale.shares)

    def merged(self, groups: Ints) -> "Targets":
        """With each class put in a group, numbered from zero."""
        count = int(groups.max()) + 1

        def levels(group: int) -> list[dict[str, str]]:
            return [one for code in np.flatnonzero(groups == group).tolist() for one in self.levels(code)]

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

    def values(self, responding: Floats, sampled: Floats) -> Floats:
        """From the respondents' incoming weight and the eligible base weight in each class."""
        if self.known is None:
            targets = sampled.copy()
            for code, host in self.hosts.items():
                emptied = responding[:, code] == 0
                targets[emptied, host] += targets[emptied, code]
                targets[emptied, code] = 0
            return targets
        targets = np.tile(self.known, (len(responding), 1))
        if self.unplaced is not None:
            targets += np.outer(responding[:, self.unplaced] / responding.sum(axis=1), self._towards_unplaced)
        return targets * sampled.sum(axis=1, keepdims=True) if self.shares else targets

    @property
    def _towards_unplaced(self) -> Floats:
        assert self.known is not None
        return np.where(np.arange(self.count) == self.unplaced, self.known.sum(), -self.known)

    def pullback(self, by_target: Floats, responding: Floats, sampled: Floats) -> tuple[Floats, Floats | None]:
        """From ∂θ/∂targets to ∂θ/∂responding and ∂θ/∂sampled, at the full sample's values."""
        by_responding = np.zeros_like(by_target)
        if self.known is None:
            return by_responding, by_target
        if self.unplaced is not None:
            by_share = by_target @ self._towards_unplaced * (sampled.sum() if self.shares else 1.0)
            is_unplaced = np.arange(self.count) == self.unplaced
            by_responding = (
                np.outer(by_share, is_unplaced - responding[self.unplaced] / responding.sum()) / responding.sum()
            )
        if not self.shares:
            return by_responding, None
        by_sum = by_target @ self.values(responding[None], sampled[None])[0] / sampled.sum()
        return by_responding, np.repeat(by_sum[:, None], self.count, axis=1)


def sample_targets(sample: Sample, cells: Cells, grid: Crossing, base: Floats, merge: Bools | None = None) -> Targets:
    """The eligible sample's base-weighted totals. `merge` marks the classes with a missing value to be merged.

    By default they are those without respondents in two PSUs.
    """
    targets = Targets(grid.codes, grid.count, lambda code: [grid.levels(code)])
    if not grid.incomplete.any():
        return targets
    refuse_unknown_for_nonrespondents(sample, cells, grid.by, "Give its known `totals`, or leave it out.")
    stands = Respondents(sample, cells, grid.codes, grid.count).in_two_psus
    hosts = grid.missing_hosts(stands, sum_by(grid.codes, base, grid.count))
    itself = np.arange(grid.count)
    is_merged = (hosts != itself) & (~stands if merge is None else merge)
    merged_into = np.where(is_merged, hosts, itself)
    notes = missing_notes(grid, cells, merged_into, bool((grid.incomplete & ~is_merged).any()))
    standing = {int(code): int(hosts[code]) for code in itself[hosts != merged_into]}
    groups = np.unique(merged_into, return_inverse=True)[1]
    return replace(targets, hosts=standing, notes=notes).merged(groups)


def known_targets(
    sample: Sample, cells: Cells, grid: Crossing, controls: Controls, keep_empty: bool = False
) -> Targets:
    """Known totals, which place respondents only. With `keep_empty`, cells that only the totals have are classes."""
    given = {cell: total for cell, total in match_cells(sample.data, controls).items() if total > 0}
    ours: list[Cell] = [tuple(cell) for cell in grid.table.tolist()]
    listed = np.array([cell in given for cell in ours])
    responded = np.bincount(grid.codes[: cells.n_respondent], minlength=grid.count) > 0
    sampled = set(ours)
    extra = [cell for cell in given if cell not in sampled]
    lacking = [grid.name(code) for code in np.flatnonzero(responded & ~listed & ~grid.incomplete).tolist()]
    if lacking or (extra and not keep_empty):
        raise _mismatch(lacking, [str(Levels([grid.levels_of(cell)])) for cell in extra])
    classes = [grid.levels_of(ours[code]) for code in np.flatnonzero(listed)] + [grid.levels_of(cell) for cell in extra]
    known = [given[ours[code]] for code in np.flatnonzero(listed)] + [given[cell] for cell in extra]
    codes, unplaced = np.where(listed, np.cumsum(listed) - 1, 0), responded & ~listed
    targets = Targets(codes[grid.codes], len(known), lambda code: [classes[code]], np.array(known))
    if not unplaced.any():
        return replace(targets, places_everyone=bool(listed.all()))
    names = [name for name, missing in zip(grid.by, grid.missing[unplaced].any(axis=0), strict=True) if missing]
    refuse_unknown_for_reference(sample, cells, names)
    classes.append(dict.fromkeys(names, MISSING))
    count = int(cases_in(cells, grid.codes[: cells.n_respondent], grid.count)[unplaced].sum())
    return replace(
        targets,
        codes=np.where(unplaced, len(known), codes)[grid.codes],
        count=len(known) + 1,
        known=np.array([*known, 0.0]),
        unplaced=len(known),
        places_everyone=False,
        notes=[unplaced_note(names, count)],
    )


def unplaced_note(names: Sequence[str], respondents: int) -> Note:
    template = (
        "{variables} is missing for {respondents}, whom the known totals cannot place. They are a level of their own "
        "that keeps its share of the weight, and the totals apply in proportion to the rest."
    )
    return Note("missing_open", template, variables=Variables(names), respondents=Count(respondents, "respondent"))


def refuse_unknown_for_reference(sample: Sample, cells: Cells, names: Sequence[str]) -> None:
    """The full sample can be calibrated to known totals only if its nonrespondents have the variables too."""
    others = (cells.index < cells.n_respondent) & ~sample.respondent
    for name in names:
        if others.any() and sample.frame[sample.data.find(name)][others].isna().all():
            raise NrbiasError(
                f"compare_to='poststratified' calibrates the full sample to the known totals, but {name!r} is missing "
                f"for all {counted(int(others.sum()), 'nonrespondent')}. Use compare_to='sample'."
            )


def _mismatch(lacking: list[str], extra: list[str]) -> NrbiasError:
    problems = []
    if lacking:
        problems.append(f"In the sample but without a positive total: {listing(lacking, separator='; ')}.")
    if extra:
        problems.append(f"In the totals but not in the sample: {listing(extra, separator='; ')}.")
    problems.append("Correct the codes, or merge these cells with others in both.")
    if lacking and not extra:
        code = re.fullmatch(r"(\w+)=(-?\d+)", lacking[0])
        example = f", as in missing = {{ {code[1]} = [{code[2]}] }}" if code else ""
        problems.append(f"If a code means no answer, make it a missing value with `missing`{example}.")
    return NrbiasError(f"The cells and the totals do not match. {' '.join(problems)}")
