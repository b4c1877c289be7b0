"""Candidate terms, their columns, and a weight set with some of them added."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from nrbias.arrays import Floats
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.chain import split
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.propensity_classes import PropensityClasses
from nrbias.weighting.steps.supplied import Supplied

MOST_COLUMNS = 24  # of an interaction


@dataclass(frozen=True)
class Term:
    """A variable, the interaction of two, or a number's square."""

    variables: tuple[str, ...]

    @property
    def text(self) -> str:
        """As a formula has it, with the main effects."""
        first, *rest = (name if re.fullmatch(r"[A-Za-z]\w*", name) else f"`{name}`" for name in self.variables)
        if not rest:
            return first
        return f"{first} + I({first}**2)" if rest == [first] else f"{first} * {rest[0]}"

    def covers(self, other: "Term") -> bool:
        return other == self or (len(other.variables) == 1 and other.variables[0] in self.variables)


class Covariates:
    """Variables as columns on a sample's eligible rows: a standardized number, or levels' indicators."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.rows = sample, np.flatnonzero(sample.eligible)
        self._columns: dict[str, Floats] = {}

    @cached_property
    def weights(self) -> Floats:
        return self.sample.weights[self.rows] / self.sample.weights[self.rows].sum()

    def of(self, name: str) -> Floats:
        """(columns, eligible rows). Levels of under ten cases go with the commonest, which has no column."""
        if name not in self._columns:
            data = self.sample.data
            if data.is_categorical(name):
                codes = data.levels(name).codes[self.rows]
                counts = np.bincount(codes)
                levels = [level for level in np.argsort(-counts, kind="stable")[1:] if counts[level] >= 10]
                columns = [codes == level for level in levels]
            else:
                values = data.numbers(name)[self.rows]
                known = np.isfinite(values)
                spread = values[known].std() if known.any() else 0
                columns = [np.where(known, values - values[known].mean(), 0) / spread] if spread else []
                if min(known.sum(), (~known).sum()) >= 10:
                    columns.append(~known)
            self._columns[name] = np.array(columns, dtype=float).reshape(len(columns), len(self.rows))
        return self._columns[name]

    def terms(self, names: Sequence[str], interactions: bool) -> Iterator[Term]:
        names = [name for name in names if len(self.of(name))]
        yield from (Term((name,)) for name in names)
        if not interactions:
            return
        for name in names:
            if not self.sample.data.is_categorical(name) and len(np.unique(self.of(name)[0])) > 3:
                yield Term((name, name))
        for one, other in combinations(names, 2):
            if len(self.of(one)) * len(self.of(other)) <= MOST_COLUMNS:
                yield Term((one, other))

    def own(self, term: Term) -> Floats:
        """A term's columns. An interaction's are what its main effects leave of their products."""
        first, *rest = (self.of(name) for name in term.variables)
        if not rest:
            return first
        if len(set(term.variables)) == 1:
            return residuals(first[:1] ** 2, first, self.weights)
        products = (first[:, None] * rest[0]).reshape(-1, len(self.rows))
        products = products[np.count_nonzero(products, axis=1) >= 10]
        return residuals(products, np.vstack([first, *rest]), self.weights)


def residuals(columns: Floats, others: Floats, weights: Floats) -> Floats:
    """What a weighted regression on a constant and `others` leaves of each column that it does not explain."""
    x = np.vstack([np.ones(len(weights)), others])
    left = columns - (columns * weights) @ x.T @ np.linalg.pinv((x * weights) @ x.T, 1e-10, hermitian=True) @ x
    return left[left**2 @ weights > 1e-12 * (columns**2 @ weights)]


def maximal(terms: Sequence[Term]) -> list[Term]:
    """Without the variables that an interaction or a square among the terms brings along."""
    return [term for term in terms if not any(other != term and other.covers(term) for other in terms)]


def with_terms(steps: Sequence[Step], terms: Sequence[Term], stage: str | None) -> list[Step]:
    """One stage's steps with the terms in its response model, which is put first if there is none.

    KMR and a supplied weight have already adjusted for nonresponse, so they are followed by a calibration.
    """
    kept = maximal(terms)
    formula, steps = " + ".join(term.text for term in kept), list(steps)
    if not kept:
        return steps
    for at, step in enumerate(steps):
        if isinstance(step, Propensity | PropensityClasses):
            steps[at] = replace(step, formula=f"{step.formula} + {formula}")
            return steps
        if isinstance(step, KMR | Supplied):
            steps.insert(at + 1, Calibrate(formula, method="raking", stage=stage))
            return steps
    steps.insert(len(steps) - len(split(steps)[2]), Propensity(formula, stage=stage))
    return steps
