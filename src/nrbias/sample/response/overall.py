"""The comparison over all stages: the last stage's respondents against the first sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE


@dataclass(frozen=True, eq=False)
class Overall:
    """The sample that the final weights should stand for, in the last stage's unit."""

    start: int  # the stage whose entrants make up the full sample
    weights: Floats
    disposition: Ints
    left_later: Bools  # the cases found ineligible after the starting stage, including those within substitutes
    resolved: Bools  # the cases that came through every stage at which any were found ineligible
    not_selected: Bools  # left out by a subsample: they are in the first sample but are not nonrespondents
    size: Floats | None  # each case's number of last-stage units, where the unit changes
    last_weights: Floats  # each case's weight at the last stage that it entered


def over_all_stages(stages: Sequence[StageCases], size: Floats | None, outside: Bools) -> Overall:
    """Each row's final disposition, and its weight in the full sample.

    Where the unit changes, a case's weight × size is shared among its rows in proportion to their weights. Without a
    size the earlier cases cannot be counted in the last unit, so the full sample is those who entered that stage.
    """
    last_change = max((at for at, cases in enumerate(stages) if cases.new_unit), default=0)
    start = last_change if size is None else 0
    first, count = stages[start], len(stages[0].case_row)
    disposition, last_weights = first.disposition.copy(), first.weights.copy()
    weights = first.weights
    if last_change > start:
        assert size is not None
        weights, last_weights = weights * size, last_weights * size
    for at, cases in enumerate(stages[start + 1 :], start + 1):
        entered = cases.disposition != OUTSIDE
        disposition = np.where(entered, cases.disposition, np.where(cases.not_selected, NONRESPONDENT, disposition))
        in_last_unit = cases.weights if at >= last_change or size is None else cases.weights * size
        last_weights = np.where(entered | cases.not_selected, in_last_unit, last_weights)
    if start == 0:
        disposition = np.where(outside, OUTSIDE, disposition)
    if last_change > start:
        shares = last_weights * (disposition != OUTSIDE)
        shares = np.where(sum_by(first.case_row, shares, count)[first.case_row] > 0, shares, disposition != OUTSIDE)
        weights = weights[first.case_row] * ratio(shares, sum_by(first.case_row, shares, count)[first.case_row])
    left_later = np.zeros(count, dtype=bool)
    for cases in stages[start + 1 :]:
        left_later |= cases.disposition == INELIGIBLE
    screening = [cases for cases in stages[start:] if (cases.disposition == INELIGIBLE).any()] or [first]
    resolved = screening[-1].disposition[screening[-1].case_row] <= NONRESPONDENT
    not_selected = np.any([cases.not_selected for cases in stages[start + 1 :]], axis=0) & (disposition != OUTSIDE)
    size = size if last_change > start else None
    return Overall(start, weights, disposition, left_later, resolved, not_selected, size, last_weights)
