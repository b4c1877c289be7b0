"""Poststratification to known totals, and weighting classes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints, sum_by
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Figure, Levels, Note
from nrbias.sample.codes import MISSING, cross
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.collapse import CellLayout, by_neighbours, by_size
from nrbias.weighting.classes.crossing import Crossing, RespondentCounts
from nrbias.weighting.classes.order import Ordered, orders_of, ranks, stated_orders
from nrbias.weighting.engine.cells import Cells, times
from nrbias.weighting.engine.sized import SizedStep
from nrbias.weighting.engine.step import Fit, all_but
from nrbias.weighting.solvers.class_fit import ClassFit
from nrbias.weighting.totals.controls import Controls, common_scale, read_cells
from nrbias.weighting.totals.from_reference import cell_controls, needs_adding_up
from nrbias.weighting.totals.targets import Targets, known_targets, sample_targets

_ROLE = "poststratification variable"


@dataclass(frozen=True, eq=False)
class Poststratify(SizedStep):
    """Scale the respondents of each cell of `by` to its total: the factor is M_c / Σ_{c, respondents} w.

    Parameters
    ----------
    by
        The columns whose cross-classification gives the cells. A missing value is a level of its own, merged with
        the largest like cell unless it has respondents in two PSUs.
    totals
        Known counts M_c: a table with the `by` columns and `total` (or `share`), or a mapping from cell to total.
        A finer table is added up, and so is a reference survey as a `Sample`, whose sampling error is not counted.
        Only respondents then need the columns. Without them M_c is the eligible sample's base-weighted count,
        re-estimated in each replicate.
    collapse
        True merges the two cells with the fewest respondents, repeatedly, until each has two respondents in
        different PSUs (after Lohr, Riddles and Morganstein 2016, section 4). A number sets another minimum. The
        merges are reported, and are the same in every replicate. With any of the next three arguments, which imply
        `collapse`, a cell joins its nearest neighbour instead.
    ordered
        The columns of `by` whose neighbouring levels are merged first, or {column: [its levels in order]}.
    within
        Columns that no merge crosses: some of `by`, or a grouping of its cells such as the region of each state.
    max_factor
        A cell whose factor is above this is merged too.
    size
        Preserve each cell's total of the sample's `size`, and not its number of units.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Poststratify("sex", totals={"female": 5200, "male": 4800}).describe()
    'poststratification to known totals, by sex'
    """

    by: Names
    totals: Any = field(default=None, repr=False)
    collapse: bool | int = False
    _: KW_ONLY
    ordered: Ordered = ()
    within: Names = ()
    max_factor: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.collapse, int) or self.collapse < 0:
            raise NrbiasError(f"collapse is true, false or the fewest respondents for a cell, not {self.collapse!r}.")
        if self.max_factor is not None and not (isinstance(self.max_factor, int | float) and self.max_factor > 1):
            raise NrbiasError(f"max_factor is the largest factor for a cell, above 1, not {self.max_factor!r}.")
        orders_of(self.ordered, as_list(self.by))

    @property
    def variables(self) -> Sequence[str]:
        return as_list([*as_list(self.by), *as_list(self.within)])

    def controls(self, sample: Sample) -> Controls:
        """The known `totals`, in the sample's terms."""
        return cell_controls(self.totals, sample, as_list(self.by))

    @property
    def _merges_neighbours(self) -> bool:
        return bool(self.ordered or self.within or self.max_factor)

    def describe(self) -> str:
        target = "known totals" if self._has_known_totals else "the eligible sample's base-weighted total"
        if not as_list(self.by):
            return f"a single factor that scales the respondents to {target}{self._size_phrase}"
        kind = "poststratification to" if self._has_known_totals else "weighting classes, each scaled to"
        return f"{kind} {target}, by {' × '.join(as_list(self.by))}{self._merging_phrase}{self._size_phrase}"

    @property
    def _merging_phrase(self) -> str:
        if not (self.collapse or self._merges_neighbours):
            return ""
        capped = f" and those with a factor above {self.max_factor:g}" if self.max_factor else ""
        along = f" with their neighbours in {listing(stated_orders(self.ordered))}" if self.ordered else ""
        within = f" within {listing(as_list(self.within))}" if self.within else ""
        return f", with small cells{capped} merged{along}{within}"

    def _without(self, used: list[str]) -> Self:
        by, totals = all_but(self.by, used), self.totals
        if totals is not None and not needs_adding_up(totals, as_list(self.by)):
            cells = read_cells(totals, as_list(self.by))
            totals = cells.summed_to(by) if by else cells.overall()
        # A grouping that is not among `by` may no longer be one of whole cells.
        within = [name for name in all_but(self.within, used) if name in by or by == as_list(self.by)]
        collapse, ordered = self.collapse or bool(self.ordered or self.within), all_but(self.ordered, used)
        return replace(self, by=by, totals=totals, collapse=collapse, ordered=ordered, within=within)

    def _keys(self, sample: Sample) -> list[Ints]:
        return self._class_keys(sample, _ROLE) + self._size_keys(sample)

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        grid = Crossing(sample, as_list(self.by), cells.eligible_rows, _ROLE)
        sizes = self._cell_sizes(sample, cells)
        merges, notes = bool(self.collapse) or self._merges_neighbours, []
        if self.totals is not None:
            controls = self.controls(sample)
            targets = known_targets(sample, cells, grid, controls, keep_empty=merges)
            scale = common_scale({controls.name: controls.values}, controls, times(base, sizes).sum())
            targets, notes = targets.scaled(scale), scale.notes
        elif self._merges_neighbours:
            targets = sample_targets(sample, cells, grid, base, merge=np.zeros(grid.count, dtype=bool))
        else:
            targets = sample_targets(sample, cells, grid, base)
        if merges:
            targets = self._collapse(sample, cells, targets, times(weights, sizes), times(base, sizes))
        advice = "Use coarser cells, or set collapse to true or to a larger minimum."
        if self.within:
            advice = "No merge crosses `within`, so use a coarser grouping there, or a larger minimum in collapse."
        return ClassFit(cells, replace(targets, notes=[*targets.notes, *notes]), weights, base, sizes, advice)

    def _collapse(self, sample: Sample, cells: Cells, targets: Targets, weights: Floats, base: Floats) -> Targets:
        count = targets.count
        minimum = 2 if self.collapse is True or not self.collapse else self.collapse
        respondents = RespondentCounts.of_cells(sample, cells, targets.codes, count)
        responding = sum_by(targets.codes[: len(weights)], weights, count)
        totals = targets.values(responding[None], sum_by(targets.codes, base, count)[None])[0]
        if self._merges_neighbours:
            layout = self._layout(sample, cells, targets)
            groups, short = by_neighbours(layout, respondents, responding, totals, minimum, self.max_factor or np.inf)
        else:
            groups = by_size(respondents, totals, minimum, targets.is_unplaced)
            short = np.zeros(groups.max() + 1, dtype=bool)
        merged = targets.merged(groups)
        notes = [_merged_note(merged.levels(group)) for group in np.flatnonzero(np.bincount(groups) > 1).tolist()]
        cases = cells.cases_by(merged.codes[: len(weights)], merged.count)
        for group in np.flatnonzero(short & (cases > 0)).tolist():
            if group != merged.unplaced:
                factor = totals[groups == group].sum() / max(responding[groups == group].sum(), 1e-300)
                notes.append(_shortfall_note(merged.levels(group), factor, int(cases[group])))
        return replace(merged, notes=[*targets.notes, *notes])

    def _layout(self, sample: Sample, cells: Cells, targets: Targets) -> CellLayout:
        classes = [targets.levels(code)[0] for code in range(targets.count)]
        labels = {name: [cell.get(name, MISSING) for cell in classes] for name in as_list(self.by)}
        orders = orders_of(self.ordered, as_list(self.by))
        in_order, unordered = [], []
        for name, levels in labels.items():
            if name in orders:
                in_order.append(ranks(sample.data, name, levels, orders[name]))
            else:
                unordered.append(pd.factorize(np.array(levels))[0])
        groupings = [_grouping(sample, cells, targets, labels, name) for name in as_list(self.within)]
        grouping = cross([targets.is_unplaced.astype(np.intp), *groupings])[0]
        shape = (-1, targets.count)
        return CellLayout(grouping, np.reshape(unordered, shape).astype(np.intp).T, np.reshape(in_order, shape).T)


def _grouping(sample: Sample, cells: Cells, targets: Targets, labels: dict[str, list[str]], name: str) -> Ints:
    """Each cell's level of a `within` column, from the column of `by` that it groups, or else from the cell's cases."""
    data, rows = sample.data, cells.eligible_rows
    grouping = data.codes(name, "`within` column").codes[rows]
    for variable, levels in labels.items():
        if data.find(variable) == data.find(name):
            return pd.factorize(np.array(levels))[0]
    for variable, levels in labels.items():
        codes = data.codes(variable)
        known = codes.codes[rows] < len(codes.values)
        pairs = np.unique(np.column_stack([codes.codes[rows], grouping])[known], axis=0)
        group_of = {codes.labels[level]: group for level, group in pairs.tolist()}
        if len(group_of) < len(pairs):
            continue
        if unseen := [text for text in levels if text not in group_of and text != MISSING]:
            raise NrbiasError(
                f"No sampled case has {variable} = {listing(dict.fromkeys(unseen))}, so its {name!r} is not known. "
                "Add its total to that of a neighbour."
            )
        # A cell without the variable may span groups. It belongs to the one that most of it lies in.
        groups = [
            group_of[text] if text in group_of else np.bincount(grouping[targets.codes == code], minlength=1).argmax()
            for code, text in enumerate(levels)
        ]
        return np.array(groups, dtype=np.intp)
    placed = np.arange(len(rows) if targets.places_everyone else cells.n_respondent)
    group = np.full(targets.count, -1)
    group[targets.codes[placed]] = grouping[placed]
    mixed = targets.codes[placed][group[targets.codes[placed]] != grouping[placed]]
    if unclear := sorted({*mixed.tolist(), *np.flatnonzero(group < 0).tolist()} - {targets.unplaced}):
        raise NrbiasError(
            f"`within` groups whole cells, but {name!r} has no single value in the cell {targets.name(unclear[0])}. "
            "Add it to `by`, or use a grouping of the levels of `by`."
        )
    return group + 1


def _merged_note(cells: list[dict[str, str]]) -> Note:
    parts = {f"cell{at}": Levels([cell]) for at, cell in enumerate(cells)}
    return Note("cells_merged", "Cells were merged: " + " + ".join(f"[{{{key}}}]" for key in parts) + ".", **parts)


def _shortfall_note(cells: list[dict[str, str]], factor: float, respondents: int) -> Note:
    template = (
        "The cell of {cells} is still too small or above max_factor, with a factor of {factor}: nothing is left that "
        "it may be merged with."
    )
    return Note("cells_short", template, cells=Levels(cells), factor=Figure(f"{factor:.3g}", respondents))
