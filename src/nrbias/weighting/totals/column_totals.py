"""The known total of each column of a model, from margins of its variables or from totals named outright."""

from dataclasses import replace

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Levels, Note
from nrbias.sample.columns import fold_name
from nrbias.sample.formulas.model_matrix import ModelMatrix
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.totals.controls import CommonScale, Controls, common_scale, crossed, is_blank, margin
from nrbias.weighting.totals.targets import KnownTotals, Targets, known_targets, unplaced_note


def column_totals(
    sample: Sample, cells: Cells, model: ModelMatrix, controls: Controls, base: float
) -> tuple[KnownTotals, list[Note]]:
    """The known total of each column of `model`, which is built on the respondent cells, and notes on them."""
    reads = [{name for part in column.parts for name in part.variables} for column in model.columns]
    named, by_margin, unused = _split_totals(controls, sorted(set().union(*reads)))
    if controls.are_shares and named:
        raise NrbiasError(f"With shares, {listing(named)} can have no total. Give every margin as counts.")
    margins = {tuple(totals.keys): _margin(sample, cells, totals) for totals in by_margin.values()}
    sizes = {name: totals.values for name, totals in by_margin.items()}
    if "intercept" in named:
        sizes = {"": np.array([named.pop("intercept")])} | sizes
    sizes = sizes or unused
    scale = common_scale(sizes, controls, base) if sizes else CommonScale(np.nan, False, list(controls.notes))
    if scale.shares and named:
        raise NrbiasError(
            f"The margins are shares, and {listing(named)} has a total. Give the population's size as 'Intercept'."
        )
    unplaced = _unplaced(sample, cells, set().union(*reads), margins)
    gaps = np.zeros(model.values.shape, dtype=bool)  # where a respondent cell lacks a variable that a column reads
    for name, missing in unplaced.items():
        gaps[missing] |= [name in variables for variables in reads]
    totals = np.full(len(model.names), np.nan)
    for at, (name, column, variables) in enumerate(zip(model.names, model.values.T, reads, strict=True)):
        covering = [_total(column, targets.scaled(scale)) for by, targets in margins.items() if variables <= set(by)]
        candidates = [total for total in covering if total is not None]
        if _column_key(name) in named:
            totals[at] = named[_column_key(name)]
        elif not variables:
            totals[at] = scale.total * column[0]
        elif candidates:
            totals[at] = _agreed_total(name, candidates)
        elif gaps[:, at].any() and not column[~gaps[:, at]].any():
            totals[at] = 0  # it marks missing values
    if np.isnan(totals).any():
        lacking = listing(np.array(model.names)[np.isnan(totals)])
        raise NrbiasError(
            f"The totals lack the model columns {lacking}. Add a total for each, or for an interaction of categories "
            "a crossed margin such as 'sex:age'."
        )
    if unplaced and np.isnan(scale.total):
        raise NrbiasError(
            f"With missing values of {listing(unplaced)}, the totals need the population's size: 'Intercept'."
        )
    notes = [unplaced_note(sample, cells, [name], missing) for name, missing in unplaced.items()]
    incomplete = np.flatnonzero(gaps.any(axis=1))
    shifts = gaps[incomplete] * (scale.total * model.values[incomplete] - totals)
    return KnownTotals(totals, scale.shares, incomplete, shifts), notes + scale.notes


def _margin(sample: Sample, cells: Cells, controls: Controls) -> Targets:
    """The targets of one margin, with codes for the respondent cells. A level without respondents is refused."""
    grid = Crossing(sample, list(controls.keys), cells.eligible_rows, "calibration variable")
    targets = known_targets(sample, cells, grid, controls, keep_empty=True)
    codes = targets.codes[: cells.n_respondent]
    if len(empty := np.flatnonzero(np.bincount(codes, minlength=targets.count) == 0)):
        level = Levels(targets.levels(empty[0]))
        raise NrbiasError(f"The totals have {level}, but no respondent does. Merge that level.")
    return replace(targets, codes=codes)


def _total(column: Floats, targets: Targets) -> float | None:
    """The total of a column, if it has one value in each class of a margin."""
    assert targets.known is not None
    placed = targets.codes != targets.unplaced
    values, codes = np.zeros(targets.count), targets.codes[placed]
    values[codes] = column[placed]
    return float(values @ targets.known) if np.allclose(values[codes], column[placed], 1e-12, 1e-12) else None


def _split_totals(
    controls: Controls, variables: list[str]
) -> tuple[dict[str, float], dict[str, Controls], dict[str, Floats]]:
    """Split the totals into those of named columns, the model's margins, and one margin that it does not use.

    A blank level is that of the missing values if its variable has other levels, and otherwise marks a number's total.
    """
    listed, levels = controls.keys.values()
    categories = dict.fromkeys(variable for variable, level in zip(listed, levels, strict=True) if not is_blank(level))
    named: dict[str, float] = {}
    for variable, total in zip(listed, controls.values, strict=True):
        if variable not in categories:
            if _column_key(variable) in named:
                raise NrbiasError(f"The totals list {variable} twice. Keep one.")
            named[_column_key(variable)] = total
    margins, unused, used = {}, dict[str, Floats](), {fold_name(name): name for name in variables}
    for variable in categories:
        parts = [variable] if fold_name(variable) in used else crossed(variable)
        if in_model := [used[fold_name(part)] for part in parts if fold_name(part) in used]:
            margins[":".join(in_model)] = margin(controls, in_model, among=categories)
        elif not unused:
            unused[variable] = controls.values[[other == variable for other in listed]]
    return named, margins, unused


def _unplaced(
    sample: Sample, cells: Cells, variables: set[str], margins: dict[tuple[str, ...], Targets]
) -> dict[str, Bools]:
    """The respondent cells that lack each variable, unless a margin has a total for those without it."""
    unplaced = {}
    for name in sorted(variables):
        missing = sample.frame[sample.data.find(name)].isna().to_numpy()[cells.respondent_rows]
        for by, targets in margins.items():
            if name in by:
                missing = missing & (targets.codes == targets.unplaced)
        if missing.any():
            unplaced[name] = missing
    return unplaced


def _agreed_total(name: str, totals: list[float]) -> float:
    if np.ptp(totals) > 1e-3 * np.abs(totals).max():
        figures = listing(f"{total:,.10g}" for total in totals)
        raise NrbiasError(f"The margins disagree about {name}: {figures}. Keep one.")
    return totals[0]


def _column_key(name: object) -> str:
    return fold_name(name).replace(" ", "").replace("(intercept)", "intercept")
