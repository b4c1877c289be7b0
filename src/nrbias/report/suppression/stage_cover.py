"""The overall counts and rates are those of the stages taken together, so a stage's secret needs another to hide it."""

from collections.abc import Sequence
from dataclasses import dataclass

from nrbias.record.record import Record
from nrbias.report.suppression.small_cells import SmallCells, is_few


@dataclass(frozen=True)
class Cover:
    """What a stage, or the whole of response, withholds for the sake of another count.

    `rates` is for a stage that is pooled with a small one. `respondents` and `losses` are its two counts of cases.
    """

    rates: bool = False
    respondents: bool = False
    losses: bool = False


def stage_covers(record: Record, cells: Sequence[SmallCells], min_cell: int) -> dict[str, Cover]:
    """Each stage's, and under the empty name that of the whole of response."""
    if not (record.stages and min_cell):
        return {}
    losses = [stage.counts["nonrespondent"] + stage.counts["unknown"] for stage in record.stages.values()]
    small = {at for at, own in enumerate(cells) if own.whole_sample()}
    pooled, leaking = _pooled(small, losses, min_cell), _set_few_aside(record, min_cell)
    covers = {"": Cover(losses=bool(leaking))}
    for at, name in enumerate(record.stages):
        is_partner = at in pooled - small
        covers[name] = Cover(is_partner, is_partner and at + 1 in pooled, is_partner or name in leaking)
    return covers


def _pooled(small: set[int], losses: Sequence[int], min_cell: int) -> set[int]:
    """Each small stage and the one before it (after it, for the first), and more until their losses are not few."""
    pooled = set()
    for at in small:
        nearest = sorted(range(len(losses)), key=lambda other: (abs(other - at), other))
        size = 2
        while size < len(losses) and is_few(min_cell, sum(losses[other] for other in nearest[:size])):
            size += 1
        pooled.update(nearest[:size])
    return pooled


def _set_few_aside(record: Record, min_cell: int) -> set[str]:
    """The later stages whose listed cases are known, and are their respondents and nonrespondents but for a few."""
    if "dispositions" not in record.tables:
        return set()
    table = record.tables["dispositions"]
    counts = table["n_ineligible"], table["n_not_selected"], table["n_substitutes"].shift()
    return {name for own in counts for name in table.loc[table["continues"] & is_few(min_cell, own), "stage"]}
