"""The known total of each column of a model, from margins of its variables or from totals named outright."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Levels, Note
from nrbias.sample.columns import fold_name
from nrbias.sample.formulas.model_matrix import ModelMatrix
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing, cases_in
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.totals.controls import Controls, Scale, common_scale, crossed, is_blank, margin, match_cells
from nrbias.weighting.totals.targets import refuse_unknown_for_reference, unplaced_note


@dataclass(frozen=True)
class ColumnTotals:
    """The targets are `totals` + Σ w `shifts` / Σ w, times the eligible base weight if they are `shares`.

    The shifts are for respondents whom the totals cannot place. With s their share of the weight, a column's target
    is (1 − s) t plus what they hold of it when every weight is scaled to the known size of the population.
    """

    totals: Floats
    shares: bool
    incomplete: Ints  # respondent cells
    shifts: Floats  # (incomplete, columns)
    notes: list[Note]


class _Margin:
    """A margin's totals, with a respondent cell for each."""

    def __init__(self, sample: Sample, cells: Cells, controls: Controls) -> None:
        self.grid = grid = Crossing(sample, list(controls.keys), cells.respondent_rows, "calibration variable")
        given = {cell: total for cell, total in match_cells(sample.data, controls).items() if total > 0}
        self.totals = np.array([given.pop(tuple(cell), 0.0) for cell in grid.table.tolist()])
        if given:
            named = Levels([grid.levels_of(next(iter(given)))])
            raise NrbiasError(f"The totals have {named}, but no respondent does. Merge that level.")
        if len(absent := np.flatnonzero((self.totals == 0) & ~grid.incomplete)):
            levels = listing(":".join(grid.levels(code).values()) for code in absent.tolist())
            raise NrbiasError(
                f"The totals have no positive total for {':'.join(grid.by)} = {levels}. Give every level's."
            )
        self.placed: Bools = (self.totals > 0)[grid.codes]

    def total_of(self, column: Floats) -> float | None:
        """The total of a column that has one value in each cell of the margin."""
        values, codes = np.zeros(self.grid.count), self.grid.codes[self.placed]
        values[codes] = column[self.placed]
        return float(values @ self.totals) if np.allclose(values[codes], column[self.placed], 1e-12, 1e-12) else None


def column_totals(sample: Sample, cells: Cells, model: ModelMatrix, controls: Controls, base: float) -> ColumnTotals:
    """`model` is on the respondent cells."""
    reads = [{name for part in column.parts for name in part.variables} for column in model.columns]
    named, given, others = _sort_out(controls, sorted(set().union(*reads)))
    if controls.are_shares and named:
        raise NrbiasError(f"With shares, {listing(named)} can have no total. Give every margin as counts.")
    margins = [_Margin(sample, cells, one) for one in given.values()]
    sizes = {name: one.values for name, one in given.items()}
    if "intercept" in named:
        sizes = {"": np.array([named.pop("intercept")])} | sizes
    sizes = sizes or others
    scale = common_scale(sizes, controls.are_shares, base) if sizes else Scale(np.nan, False, [])
    if scale.shares and named:
        raise NrbiasError(
            f"The margins are shares, and {listing(named)} has a total. Give the population's size as 'Intercept'."
        )
    for one in margins:
        one.totals *= scale.total / one.totals.sum()
    unplaced = _unplaced(sample, cells, set().union(*reads), margins)
    gaps = [_any(unplaced, variables, cells.n_respondent) for variables in reads]
    totals = np.full(len(model.names), np.nan)
    for at, (name, column, variables) in enumerate(zip(model.names, model.values.T, reads, strict=True)):
        covering = [one.total_of(column) for one in margins if variables <= set(one.grid.by)]
        found = [total for total in covering if total is not None]
        if _plain(name) in named:
            totals[at] = named[_plain(name)]
        elif not variables:
            totals[at] = scale.total * column[0]
        elif found:
            totals[at] = _agreed(name, found)
        elif gaps[at].any() and not column[~gaps[at]].any():
            totals[at] = 0  # it marks missing values
    if np.isnan(totals).any():
        lacking = listing(np.array(model.names)[np.isnan(totals)])
        raise NrbiasError(
            f"The totals lack the model columns {lacking}. Add a total for each, or for an interaction of categories "
            "a crossed margin such as 'sex:age'."
        )
    incomplete = np.flatnonzero(_any(unplaced, set(unplaced), cells.n_respondent))
    if not len(incomplete):
        return ColumnTotals(
            totals, scale.shares, incomplete, np.zeros((0, len(totals))), [*controls.notes, *scale.notes]
        )
    if np.isnan(scale.total):
        raise NrbiasError(
            f"With missing values of {listing(unplaced)}, the totals need the population's size: 'Intercept'."
        )
    refuse_unknown_for_reference(sample, cells, list(unplaced))
    shifts = np.array(gaps).T[incomplete] * (scale.total * model.values[incomplete] - totals)
    notes = [unplaced_note([name], int(cases_in(cells, rows.astype(np.intp), 2)[1])) for name, rows in unplaced.items()]
    return ColumnTotals(totals, scale.shares, incomplete, shifts, [*controls.notes, *notes, *scale.notes])


def _sort_out(
    controls: Controls, variables: list[str]
) -> tuple[dict[str, float], dict[str, Controls], dict[str, Floats]]:
    """Totals named outright, the margins of the model's variables, and the first margin that is of others.

    A blank level is that of the missing values if its variable has other levels, and otherwise marks a number's total.
    """
    listed, levels = controls.keys.values()
    categories = dict.fromkeys(variable for variable, level in zip(listed, levels, strict=True) if not is_blank(level))
    named: dict[str, float] = {}
    for variable, total in zip(listed, controls.values, strict=True):
        if variable not in categories:
            if _plain(variable) in named:
                raise NrbiasError(f"The totals list {variable} twice. Keep one.")
            named[_plain(variable)] = total
    margins, others, used = {}, dict[str, Floats](), {fold_name(name): name for name in variables}
    for variable in categories:
        parts = [variable] if fold_name(variable) in used else crossed(variable)
        if in_model := [used[fold_name(part)] for part in parts if fold_name(part) in used]:
            margins[":".join(in_model)] = margin(controls, in_model, among=categories)
        elif not others:
            others[variable] = controls.values[[other == variable for other in listed]]
    return named, margins, others


def _unplaced(sample: Sample, cells: Cells, variables: set[str], margins: list[_Margin]) -> dict[str, Bools]:
    """The respondent cells that lack each variable, unless a margin has a total for those without it."""
    unplaced = {}
    for name in sorted(variables):
        missing = sample.frame[sample.data.find(name)].isna().to_numpy()[cells.respondent_rows]
        for one in margins:
            if name in one.grid.by:
                missing = missing & ~one.placed
        if missing.any():
            unplaced[name] = missing
    return unplaced


def _any(unplaced: dict[str, Bools], variables: set[str], count: int) -> Bools:
    marks = np.zeros(count, dtype=bool)
    for name in variables & set(unplaced):
        marks |= unplaced[name]
    return marks


def _agreed(name: str, totals: list[float]) -> float:
    if np.ptp(totals) > 1e-3 * np.abs(totals).max():
        raise NrbiasError(
            f"The margins disagree about {name}: {listing(f'{total:,.10g}' for total in totals)}. Keep one."
        )
    return totals[0]


def _plain(name: object) -> str:
    return fold_name(name).replace(" ", "").replace("(intercept)", "intercept")
