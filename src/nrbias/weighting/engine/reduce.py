"""A step as it would be without some columns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import as_list, fold_name
from nrbias.sample.formulas.formula import Formula
from nrbias.weighting.classes.order import Ordered
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.propensity_classes import PropensityClasses
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.steps.tree import Tree
from nrbias.weighting.steps.trim import Trim
from nrbias.weighting.totals.controls import Controls, margin, may_be_shares, read_cells, read_margins
from nrbias.weighting.totals.from_reference import needs_adding_up
from nrbias.weighting.totals.reference import is_reference

Keeps = Callable[[str], bool]


def without(step: Step, names: Collection[str]) -> Step | None:
    """The step with these columns taken out of its classes, margins, formula and known totals.

    A step that uses none of them comes back as it is. One that is left with no column still scales the respondents
    to the same overall total. A `Cutoff` on one of them is gone: None. A supplied weight or a custom step cannot be
    refitted without a column, and raises an error.
    """
    gone = {fold_name(name) for name in ([names] if isinstance(names, str) else names)}
    used = [name for name in step.variables if fold_name(name) in gone]
    if not used:
        return step

    def keeps(name: str) -> bool:
        return fold_name(name) not in gone

    if isinstance(step, Cutoff):
        return None
    if isinstance(step, Eligibility | Trim):
        return replace(step, by=list(filter(keeps, as_list(step.by))))
    if isinstance(step, Poststratify):
        return _cells_without(step, keeps)
    if isinstance(step, Tree) and (by := list(filter(keeps, step.variables))):
        return replace(step, by=by, ordered=_ordered(step.ordered, keeps))
    if isinstance(step, Tree):
        return Poststratify([], stage=step.stage, size=step.size)
    if isinstance(step, Rake):
        return _margins_without(step, keeps)
    if isinstance(step, Propensity | PropensityClasses | Calibrate):
        return replace(step, formula=Formula(step.formula).without(used))
    if isinstance(step, KMR) and (groups := list(filter(keeps, as_list(step.groups)))):
        return replace(step, formula=Formula(step.formula).without(used), groups=groups)
    if isinstance(step, KMR):
        raise NrbiasError(f"KMR cannot be fitted without {listing(used)}, whose groups give its response rates.")
    raise NrbiasError(
        f"{type(step).__name__} was fitted outside nrbias, and cannot be refitted without {listing(used)}."
    )


def _cells_without(step: Poststratify, keeps: Keeps) -> Poststratify:
    by, totals = list(filter(keeps, as_list(step.by))), step.totals
    if totals is not None and not needs_adding_up(totals, as_list(step.by)):
        cells = read_cells(step.totals, as_list(step.by))
        totals = cells.summed_to(by) if by else _overall(cells)
    # A grouping that is not among `by` may no longer be one of whole cells.
    within = [name for name in as_list(step.within) if keeps(name) and (name in by or by == as_list(step.by))]
    collapse = step.collapse or bool(step.ordered or step.within)
    return replace(step, by=by, totals=totals, collapse=collapse, ordered=_ordered(step.ordered, keeps), within=within)


def _margins_without(step: Rake, keeps: Keeps) -> Step:
    """The totals stay as they are, since a margin that they lack is added up from a finer one."""
    margins = list(dict.fromkeys(tuple(filter(keeps, names)) for names in step.margins))
    margins = [names for names in margins if names and not any(set(names) < set(other) for other in margins)]
    if margins:
        return replace(step, by=[list(names) for names in margins])
    totals = step.totals
    if totals is not None and not is_reference(totals):
        totals = _overall(margin(read_margins(totals), step.margins[0]))
    return Poststratify([], totals, stage=step.stage, size=step.size)


def _overall(cells: Controls) -> Controls | None:
    """The sum of some known totals, or None where they are shares or percentages of the sample's own."""
    total = cells.values.sum()
    if cells.are_shares or may_be_shares(total):
        return None
    return Controls({}, np.array([total]), False)


def _ordered(ordered: Ordered, keeps: Keeps) -> Ordered:
    if isinstance(ordered, Mapping):
        return {name: levels for name, levels in ordered.items() if keeps(name)}
    return list(filter(keeps, as_list(ordered)))
