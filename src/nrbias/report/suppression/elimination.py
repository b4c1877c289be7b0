"""Secondary suppression by Gaussian elimination (after Langsrud 2024).

Each group of cases is an unknown, and each way in which groups add up is an equation. Printing a group makes its
unknown known. The arithmetic is in whole numbers modulo a large prime, so no round-off can hide an equation.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

_PRIME = 2**31 - 1

Equation = dict[Hashable, int]  # {group: coefficient}, whose sum is known


def held_back(
    equations: Iterable[Equation], offered: Sequence[Hashable], small: Mapping[Any, int], min_cell: int
) -> set[Hashable]:
    """Return the `offered` groups to suppress: those that, with the ones before, would reveal a small group.

    `small` has the number of cases in each small group. Several count as one small group if they have fewer than
    `min_cell` cases together. Any other group in the equations is never printed.
    """
    solved, among_small = _solve(equations, offered, small)
    revealed = _Revealed(small, min_cell)
    for equation in among_small:
        revealed.add(equation, is_known_already=True)
    suppressed: dict[Hashable, Equation] = {}  # each with the equation that ties it to small groups
    for group in filter(solved.__contains__, offered):
        equation = solved[group]
        for earlier in [other for other in equation if other in suppressed]:
            _subtract(equation, suppressed[earlier], equation[earlier])
        given_away = {other: times for other, times in equation.items() if other in small}
        if not revealed.add(given_away):
            suppressed[group] = given_away | {group: 1}
    return set(suppressed)


def _solve(
    equations: Iterable[Equation], offered: Sequence[Hashable], small: Mapping[Hashable, int]
) -> tuple[dict[Hashable, Equation], list[Equation]]:
    """Eliminate the groups that are never printed, and then the offered ones from the last to the first.

    That leaves an equation for each group that small groups and earlier offers add up to, and some in small groups
    alone. A group without an equation can give nothing away.
    """
    rows = [{group: times % _PRIME for group, times in equation.items()} for equation in equations]
    rows_with: dict[Hashable, set[int]] = defaultdict(set)
    for at, row in enumerate(rows):
        for group in row:
            rows_with[group].add(at)
    is_kept = {*offered, *small}
    unprinted = sorted((group for group in rows_with if group not in is_kept), key=lambda group: len(rows_with[group]))
    solved = {}
    for group in (*unprinted, *reversed(offered)):
        # The shortest row is the pivot, so that rows stay sparse.
        if by_length := sorted((len(rows[at]), at) for at in rows_with.pop(group, ()) if group in rows[at]):
            (_, first), *others = by_length
            solved[group], rows[first] = _solved_for(group, rows[first]), {}
            for _, at in others:
                _subtract(rows[at], solved[group], rows[at][group])
                for other in solved[group]:
                    rows_with[other].add(at)
    return solved, [row for row in rows if row]


class _Revealed:
    """The sums of small groups that a reader can work out, in reduced echelon form with the largest as pivots.

    In that form, a small group is determined exactly when it stands alone in an equation.
    """

    def __init__(self, small: Mapping[Hashable, int], min_cell: int) -> None:
        self._small, self._min_cell = small, min_cell
        self._rows: dict[Hashable, Equation] = {}
        self._pivots_with: dict[Hashable, set[Hashable]] = defaultdict(set)

    def add(self, equation: Equation, is_known_already: bool = False) -> bool:
        """Add an equation and return True, or return False if it would reveal a sum over too few cases."""
        row = dict(equation)
        for pivot in equation.keys() & self._rows.keys():
            _subtract(row, self._rows[pivot], row[pivot])
        if not row:
            return True
        pivot = max(row, key=self._small.__getitem__)
        row = _solved_for(pivot, row)
        changed = {other: times for other in self._pivots_with[pivot] if (times := self._rows[other].get(pivot))}
        for other, times in changed.items():
            _subtract(self._rows[other], row, times)
        if not is_known_already and any(map(self._is_small, (equation, row, *map(self._rows.__getitem__, changed)))):
            for other, times in changed.items():
                _subtract(self._rows[other], row, -times)
            return False
        self._rows[pivot] = row
        for group in row:
            self._pivots_with[group].update(changed, [pivot])
        return True

    def _is_small(self, equation: Equation) -> bool:
        return len(equation) < self._min_cell and sum(map(self._small.__getitem__, equation)) < self._min_cell


def _solved_for(group: Hashable, row: Equation) -> Equation:
    inverse = pow(row[group], -1, _PRIME)
    return {other: times * inverse % _PRIME for other, times in row.items()}


def _subtract(row: Equation, other: Equation, multiple: int) -> None:
    for group, times in other.items():
        if left := (row.get(group, 0) - multiple * times) % _PRIME:
            row[group] = left
        else:
            del row[group]
