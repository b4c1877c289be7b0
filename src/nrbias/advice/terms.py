"""Candidate terms, their columns, and a weight set with some of them added."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special

from nrbias.arrays import Floats, ratio
from nrbias.bias.outcomes.auxiliary import AuxiliaryColumns
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.chain import split_steps
from nrbias.weighting.engine.default_model import main_effects
from nrbias.weighting.engine.step import Step
from nrbias.weighting.solvers.linear import gram, invert
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.propensity_classes import PropensityClasses
from nrbias.weighting.steps.supplied import Supplied

_MOST_COLUMNS = 24  # an interaction with more columns than this is not tried
_FEWEST_CASES = 10  # a column that rests on fewer cases than this is dropped


@dataclass(frozen=True)
class Term:
    """A variable, the interaction of two, or a number's square."""

    variables: tuple[str, ...]

    @property
    def text(self) -> str:
        """The term as a formula writes it, with its main effects."""
        first, *rest = (main_effects([name]) for name in self.variables)
        if not rest:
            return first
        return f"{first} + I({first}**2)" if rest == [first] else f"{first} * {rest[0]}"

    def covers(self, other: "Term") -> bool:
        return other == self or (len(other.variables) == 1 and other.variables[0] in self.variables)


class Candidates:
    """The candidate variables that vary in a sample, each as model columns in an array (columns, rows)."""

    def __init__(self, sample: Sample, names: Sequence[str]) -> None:
        eligible, self.columns = sample.eligible, dict[str, Floats]()
        self.shares = sample.weights * eligible / (sample.weights @ eligible)
        for name in names:
            model = AuxiliaryColumns(sample, {name: eligible})
            columns = np.where(eligible, model.combine(np.eye(len(model.variable))), 0)
            is_used = (model.cases(eligible) >= _FEWEST_CASES) & (np.ptp(columns[:, eligible], axis=1) > 0)
            if is_used.any():
                self.columns[name] = columns[is_used]
        numbers = (name for name in self.columns if not sample.data.is_categorical(name))
        self.squares = [Term((name, name)) for name in numbers if len(np.unique(self.columns[name][0][eligible])) > 3]

    def columns_of(self, term: Term) -> Floats:
        """A term's standardized columns. An interaction's are the products' residuals from its main effects."""
        if not all(name in self.columns for name in term.variables):  # it varies only in the other half
            return np.zeros((0, len(self.shares)))
        first, *rest = (residuals(self.columns[name], [], self.shares) for name in term.variables)
        if not rest:
            return first
        left, right = (self.columns[name] for name in term.variables)
        products = first[:1] ** 2 if left is right else (left[:, None] * right).reshape(-1, len(self.shares))
        return residuals(products[np.count_nonzero(products, axis=1) >= _FEWEST_CASES], [first, *rest], self.shares)

    def interactions(self, gaps: Floats) -> list[Term]:
        """Every two-way interaction that is not too wide, from the most to the least likely to be biased.

        A column's bias is Σ gaps × column. Two matrix products give that and a rough variance for all products of two
        columns at once. The variance ignores the design, so it only decides which interactions are worth a test.
        """
        names = [name for name, columns in self.columns.items() if len(columns) <= _MOST_COLUMNS]
        if len(names) < 2:
            return []
        rows, widths = np.flatnonzero(self.shares), np.array([len(self.columns[name]) for name in names])
        x, gaps = np.vstack([self.columns[name][:, rows] for name in names]), gaps[None, rows]
        x -= x @ self.shares[rows, None]
        squares = ratio(gram(x, gaps)[0] ** 2, gram(x**2, gaps**2)[0])
        starts, df = np.cumsum(widths) - widths, np.outer(widths, widths)
        p_values = special.chdtrc(df, np.add.reduceat(np.add.reduceat(squares, starts, axis=0), starts, axis=1))
        pairs = [pair for pair in combinations(range(len(names)), 2) if df[pair] <= _MOST_COLUMNS]
        return [Term((names[first], names[second])) for first, second in sorted(pairs, key=p_values.__getitem__)]


def projection(columns: Floats, x: Floats, weights: Floats) -> Floats:
    """Each column's weighted least-squares prediction from the columns `x`."""
    return (columns * weights) @ x.T @ invert((x * weights) @ x.T, 1e-10) @ x


def residuals(columns: Floats, others: Sequence[Floats], weights: Floats) -> Floats:
    """Each column's standardized residuals from a constant and `others`. Fully explained columns are dropped."""
    errors = columns - projection(columns, np.vstack([np.ones(len(weights)), *others]), weights)
    variances = errors**2 @ weights
    varies = variances > 1e-12 * (columns**2 @ weights)
    return errors[varies] / np.sqrt(variances[varies] / weights.sum())[:, None]


def maximal(terms: Sequence[Term]) -> list[Term]:
    """The terms without any single variable that an interaction or a square among them already includes."""
    return [term for term in terms if not any(other != term and other.covers(term) for other in terms)]


def with_terms(steps: Sequence[Step], terms: Sequence[Term], stage: str | None) -> list[Step]:
    """Add terms to the response model among one stage's steps. If there is no such model, one is put first.

    KMR and a supplied weight have already adjusted for nonresponse, so they are followed by a calibration.
    """
    formula, steps = " + ".join(term.text for term in maximal(terms)), list(steps)
    if not terms:
        return steps
    for index, step in enumerate(steps):
        if isinstance(step, Propensity | PropensityClasses):
            steps[index] = replace(step, formula=f"{step.formula} + {formula}")
            return steps
        if isinstance(step, KMR | Supplied):
            steps.insert(index + 1, Calibrate(formula, method="raking", stage=stage))
            return steps
    steps.insert(len(steps) - len(split_steps(steps)[2]), Propensity(formula, stage=stage))
    return steps
