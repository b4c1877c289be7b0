"""Missing values in a model: which get a column of their own, and which are too few for that and are merged.

A factor with missing values is zero in those rows, and an indicator marks them. For a category that is a level of its
own; for a number it makes the fit independent of any value filled in. The indicator also enters the factor's
interactions. Where it cannot be estimated, the rows are given the commonest level or the median.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from nrbias.arrays import Bools, Ints
from nrbias.sample.codes import cross
from nrbias.sample.formulas.model_matrix import Term

_FEWEST_FOR_A_SLOPE = 10


@dataclass(frozen=True)
class Support:
    """Who responded, for each row of the data, so that a model gets no missing level that it cannot estimate.

    A level needs respondents. With `psu`, it must still have some when any one PSU is left out, as in a replicate.
    With `needs_both`, the same goes for nonrespondents. `fewest` asks for more respondents than that.
    """

    responded: Bools
    psu: Ints | None = None
    needs_both: bool = False
    fewest: float = 0

    def on(self, rows: Ints) -> "Support":
        return replace(self, responded=self.responded[rows], psu=None if self.psu is None else self.psu[rows])

    def is_estimable(self, group: Ints) -> Bools:
        """Whether each group of rows has enough respondents for a parameter of its own."""
        count = int(group.max()) + 1

        def count_psus(among: Bools) -> Ints:
            if self.psu is None or not among.any():
                return np.minimum(np.bincount(group[among], minlength=count), 1)
            return np.bincount(group[among][cross([group[among], self.psu[among]])[1]], minlength=count)

        needed = np.minimum(count_psus(np.ones(len(group), dtype=bool)), 2)
        enough = (count_psus(self.responded) >= needed) & (np.bincount(group, self.responded) >= self.fewest)
        return enough & (count_psus(~self.responded) >= needed) if self.needs_both else enough


@dataclass
class MissingPlan:
    """The terms to fit and the indicators of missing values. A factor without one has its missing rows filled in."""

    terms: dict[Term, Term] = field(default_factory=dict)  # term to fit: the term of the formula that it belongs to
    indicator: dict[str, str] = field(default_factory=dict)  # factor: the indicator that marks its missing rows
    unsplit: list[Term] = field(default_factory=list)  # interactions in which missing values get no effect


def plan_terms(
    terms: Sequence[Term], missing_rows: Mapping[str, Bools], levels: Mapping[str, Ints], support: Support | None
) -> MissingPlan:
    """Decide which factors get an indicator for their `missing_rows`. `levels` has the codes of the categories."""
    plan, rows_of = MissingPlan(), dict[str, Bools]()
    for factor in sorted(missing_rows, key=lambda factor: -missing_rows[factor].sum()):
        twin = next((name for name, rows in rows_of.items() if np.array_equal(rows, missing_rows[factor])), None)
        if twin is None and support and not _can_add_indicator(list(rows_of.values()), missing_rows[factor], support):
            continue
        plan.indicator[factor] = twin or f"_m{len(rows_of)}_"
        rows_of[plan.indicator[factor]] = missing_rows[factor]
    for term in terms:
        plan.terms[term] = term
        marked = [factor for factor in term if factor in plan.indicator]
        added: list[Term] = [(plan.indicator[factor],) for factor in marked]
        if len(term) > 1 and marked and support and not _can_interact(term, missing_rows, levels, support):
            plan.unsplit.append(term)
            marked = []
        for size in range(1, len(marked) + 1):
            for swapped in combinations(marked, size):
                added.append(tuple(dict.fromkeys(plan.indicator[key] if key in swapped else key for key in term)))
        for extra in added:
            if set(extra) not in map(set, plan.terms):
                plan.terms[extra] = term
    return plan


def _can_add_indicator(indicators: list[Bools], rows: Bools, support: Support) -> bool:
    """Whether one more indicator can be estimated from the missing-value patterns that have enough respondents.

    Two variables that each have respondents among their missing rows can still differ in nonrespondents alone.
    """
    marks = [np.ones(len(rows), dtype=bool), *indicators, rows]
    pattern, first = cross([mark.astype(np.intp) for mark in marks])
    patterns = np.column_stack([mark[first] for mark in marks]).astype(float)
    estimable = patterns * support.is_estimable(pattern)[:, None]
    rank = np.linalg.matrix_rank
    return bool(rank(patterns) - rank(estimable) <= rank(patterns[:, :-1]) - rank(estimable[:, :-1]))


def _can_interact(term: Term, missing_rows: Mapping[str, Bools], levels: Mapping[str, Ints], support: Support) -> bool:
    """Whether every cell that missing values make in an interaction is estimable, with enough cases for any slope."""
    marks = [missing_rows[factor] for factor in term if factor in missing_rows]
    rows = np.flatnonzero(np.any(marks, axis=0))
    keys = [*marks, *(levels[factor] for factor in term if factor in levels)]
    cell, first = cross([key[rows].astype(np.intp) for key in keys])
    among_missing = support.on(rows)
    sloped = np.zeros(len(first), dtype=bool)
    for factor in term:
        if factor not in levels:
            sloped |= ~missing_rows[factor][rows[first]] if factor in missing_rows else True
    responded = np.bincount(cell, among_missing.responded)
    few = np.minimum(responded, np.bincount(cell) - responded) < _FEWEST_FOR_A_SLOPE
    return bool(among_missing.is_estimable(cell).all() and not (sloped & few).any())
