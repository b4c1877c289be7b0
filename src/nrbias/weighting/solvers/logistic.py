"""Weighted logistic regression of response on covariates, for the full sample and for blocks of replicates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, WeightedGroups, ratio
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Count, Levels, Note, Private, Variables
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.covariates import MissingLevels, eligible_matrix
from nrbias.weighting.engine.step import Block, in_replicate
from nrbias.weighting.solvers.linear import chunks, gram, in_basis, invert, scaled_combinations, solve
from nrbias.weighting.solvers.nearby import TaylorSeries, WeightChanges

_TOLERANCE = 1e-11  # on the root mean square change in the linear predictor that is still to come
_MANY_CELLS = 200_000
_MOST_FOR_CURVATURE, _MOST_FOR_SERIES = 40, 20  # model columns, past which the higher derivatives do not pay


class SeparationError(NrbiasError):
    """Nobody responded in some pattern of the covariates."""


def expit(eta: Floats) -> Floats:
    """The logistic function 1/(1 + exp(−η)), in a quarter of the time that SciPy's takes."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


class Logistic:
    """Solves Σ w (r − p) x = 0 over the eligible cells, of which the first `cells.n_respondent` responded.

    A covariate pattern in which everybody responded gets p = 1 and a note. One in which nobody did is an error, as
    no respondent can carry its weight.
    """

    def __init__(
        self, sample: Sample, cells: Cells, formula: Formula, base: Floats, terms: Sequence[str] | None = None
    ) -> None:
        self.sample, self.cells, self.formula, self.base = sample, cells, formula, base
        model = eligible_matrix(sample, cells, formula, "Leave it out of the model.").only(terms)
        self.missing = MissingLevels(model, cells.n_respondent)
        self.notes: list[Note] = list(model.notes)
        names, self.basis = model.names, orthonormal_basis(model.values)
        self.x = in_basis(self.basis, model.values)
        del model
        self.split = cells.n_respondent  # the cells before this position responded
        self._refits: dict[object, dict[int, Floats]] = {}
        if self.basis.redundant:
            self.notes.append(_redundant_note([names[at] for at in self.basis.redundant]))
        self.coefficients, self.separated = self._solve(base, self._starting_values(), "")
        if self.separated.any():
            template = (
                "Separation in the response model: everybody responded among {cases}. Their propensity is 1, so their "
                "weights are not raised."
            )
            self.notes.append(Note("separation", template, cases=self._name(self.separated)))
        self.p = expit(self.coefficients @ self.x)
        self.inverse = invert(gram(self.x, base[None], self.p * (1 - self.p))[0])

    def residuals(self, p: Floats) -> Floats:
        """The residuals r − p of the eligible cells."""
        residuals = -p
        residuals[: self.split] += 1
        return residuals

    def pullback(self, by_coefficient: Floats) -> Floats:
        """Convert ∂θ/∂β (estimates, columns) to ∂θ/∂base, through ∂β/∂w = H⁻¹ (r − p) x."""
        return scaled_combinations(self.x, by_coefficient @ self.inverse, self._residuals)

    def scores(self, groups: WeightedGroups) -> Floats:
        """The score Σ w (r − p) x within each group, under the groups' weights, with shape (columns, groups)."""
        count = len(self.p)
        return WeightedGroups(groups.codes, groups.weights[:count] * self._residuals, groups.count).sum(self.x)

    def refit(self, base: Floats, block: Block) -> Floats:
        """The coefficients (replicates, columns) for a block. They are cached, so no replicate is solved twice."""
        if block.source is None:
            return self._refit(base, block)
        cached, numbers = self._refits.setdefault(block.source, {}), block.numbers.tolist()
        if not all(number in cached for number in numbers):
            cached.update(zip(numbers, self._refit(base, block), strict=True))
        return np.array([cached[number] for number in numbers])

    def _refit(self, base: Floats, block: Block) -> Floats:
        """Solve all of a block's replicates together, starting from the full-sample solution.

        The first step is Newton's, with a correction for curvature (Chebyshev's method), and later steps reuse its
        Hessian. A replicate that is too far away to converge quickly like that is solved on its own.
        """
        base = self.missing.supported(base)
        changes = None if self.separated.any() else WeightChanges.of(self.x, self.base, base)
        responding, expected, hessians, information = self._at_solution(base, changes)
        score = responding - expected
        inverses = invert(hessians, 1e-11)
        step = solve(inverses, score)
        previous = np.sqrt(np.abs(np.einsum("fi,fi->f", step, score)) / information)
        done, stalled = previous <= _TOLERANCE, previous > 0.5
        step[stalled] = 0
        if len(self.x) <= _MOST_FOR_CURVATURE and not self.separated.any():
            bend = np.tensordot(step, self._series.second, 1)
            step = step - solve(inverses, solve(bend, step)) / 2
            inverses = invert(hessians + bend, 1e-11)
        coefficients = self.coefficients + step
        if changes and (len(self.x) > _MOST_FOR_SERIES or self._series.error(step).max() > 10 * _TOLERANCE):
            changes = None
        for _ in range(12):
            if (done | stalled).all():
                break
            score = responding - self._expected(base, coefficients, changes)
            step = solve(inverses, score)
            size = np.sqrt(np.abs(np.einsum("fi,fi->f", step, score)) / information)
            rate = ratio(size, previous)
            stalled |= ~done & (size > _TOLERANCE) & ~(rate < 0.25)
            coefficients += np.where((done | stalled)[:, None], 0, step)
            done |= ~stalled & (size * np.minimum(4 * rate, 1) <= _TOLERANCE)
            previous = size
        for position in np.flatnonzero(~done).tolist():
            coefficients[position] = self._solve(base[position], self.coefficients, in_replicate(block, position))[0]
        return coefficients

    @cached_property
    def _residuals(self) -> Floats:
        return self.residuals(self.p)

    @cached_property
    def _series(self) -> TaylorSeries:
        return TaylorSeries(self.x, self.base, self.p)

    @cached_property
    def _responding(self) -> Floats:
        return self.x[:, : self.split] @ self.base[: self.split]

    def _at_solution(self, base: Floats, changes: WeightChanges | None) -> tuple[Floats, Floats, Floats, Floats]:
        """Each replicate's Σ w r x, Σ w p x, Hessian and Σ w p (1 − p), at the full sample's coefficients."""
        if changes is None:
            slope, expected = self.p * (1 - self.p), np.zeros((len(base), len(self.x)))
            for chunk in chunks(self.x.shape[1], len(self.x)):
                expected += base[:, chunk] @ (self.x[:, chunk] * self.p[chunk]).T
            responding = base[:, : self.split] @ self.x[:, : self.split].T
            return responding, expected, gram(self.x, base, slope), np.maximum(base @ slope, 1e-300)
        full, scale, p = self._series, changes.scale, self.p[changes.cells]
        information = scale[:, 0] * full.slope.sum() + (changes.amounts * p * (1 - p)).sum(axis=1)
        return (
            scale * self._responding + changes.total((changes.cells < self.split) * 1.0),
            scale * full.value + changes.total(p),
            scale[:, :, None] * full.hessian + changes.gram(p * (1 - p)),
            np.maximum(information, 1e-300),
        )

    def _expected(self, base: Floats, coefficients: Floats, changes: WeightChanges | None) -> Floats:
        """Σ w p x for each replicate."""
        if changes:
            full = self._series.at(coefficients - self.coefficients)
            return changes.scale * full + changes.total(changes.propensities(coefficients))
        total, negated = np.zeros_like(coefficients), -coefficients
        with np.errstate(over="ignore"):
            for chunk in chunks(self.x.shape[1], len(base)):
                work = negated @ self.x[:, chunk]
                np.exp(work, out=work)
                work += 1
                np.divide(base[:, chunk], work, out=work)
                total += work @ self.x[:, chunk].T
        return total

    def _starting_values(self) -> Floats:
        """Zeros, or for very many cells a few of Newton's steps on every 16th, which spare two steps on them all."""
        start = np.zeros(len(self.x))
        if self.x.shape[1] < _MANY_CELLS:
            return start
        x, base = self.x[:, ::16].copy(), self.base[::16]
        responded = np.arange(0, self.x.shape[1], 16) < self.split
        for _ in range(5):
            p = expit(start @ x)
            start = start + (step := invert(gram(x, base[None], p * (1 - p))[0]) @ (x @ (base * (responded - p))))
            if np.abs(step).max() < 0.01:  # a pattern that is separated among these few cells never gets here
                return start if np.abs(start @ self.x).max() < 12 else np.zeros(len(self.x))
        return np.zeros(len(self.x))

    def _solve(self, base: Floats, start: Floats, where: str) -> tuple[Floats, Bools]:
        """Newton's method with step halving. Also returns the cells whose propensity runs off to 1."""
        base = base / base.sum()
        coefficients, eta, step = start, start @ self.x, np.ones(len(start))
        for _ in range(200):
            p = expit(eta)
            score = self.x @ (base * self.residuals(p))
            if np.abs(step).max() > 1e-5:  # or else the last Hessian is as good
                values, vectors = np.linalg.eigh(gram(self.x, base[None], p * (1 - p))[0])
            step = vectors @ np.divide(score @ vectors, values, out=np.zeros_like(values), where=values > 1e-14)
            gain = step @ score
            if gain > 1e-4:  # far from the solution, a full step may overshoot
                loss, change = self._loss(base, eta), step @ self.x
                while self._loss(base, eta + change) > loss and np.abs(step).max() > 1e-10:
                    step, change = step / 2, change / 2
            coefficients = coefficients + step
            eta = coefficients @ self.x
            if gain < 1e-15 and (gain < 1e-18 or np.abs(step).max() < 1e-6):
                break
        else:
            raise NrbiasError(f"The response model {self.formula.text!r} did not converge{where}. Simplify it.")
        flat = vectors[:, values < 1e-11]
        separated = (np.abs(flat.T @ self.x).max(axis=0, initial=0) > 1e-4) & (base > 0) & (np.abs(eta) > 12)
        if separated[self.split :].any():
            separated[: self.split] = False
            raise SeparationError(
                f"Separation in the response model {self.formula.text!r}{where}: nobody responded among "
                f"{self._name(separated)}, so their propensity is 0 and no respondent can carry their weight. Merge "
                "that category with another, or drop the term that tells them apart."
            )
        return coefficients, separated

    def _loss(self, base: Floats, eta: Floats) -> float:
        softplus = np.log1p(np.exp(-np.abs(eta))) + np.maximum(eta, 0)
        return float(base @ softplus - base[: self.split] @ eta[: self.split])

    def _name(self, which: Bools) -> Note:
        """Describe some cells for a message, by the covariate values that only they have."""
        data, rows = self.sample.data, self.cells.eligible_rows
        cases = Count(self.cells.cases(which))
        levels: list[dict[str, str]] = []
        for name in self.formula.variables:
            codes = data.codes(name)
            inside = np.unique(codes.codes[rows[which]])
            only = np.setdiff1d(inside, codes.codes[rows[~which]])
            if len(only) and (len(only) == len(inside) or data.is_categorical(name)) and codes.count < len(rows):
                levels += [{name: codes.labels[code]} for code in only]
        if which.all() or not levels:
            variables = Variables(self.formula.variables) if self.formula.variables else "the constant"
            return Note("set_apart", "{cases} that {variables} set apart", cases=cases, variables=variables)
        return Note("cases_with", "{cases} with {levels}", cases=cases, levels=Levels(levels))


def _redundant_note(names: list[str]) -> Note:
    template = (
        "Redundant model columns, each a combination of earlier ones, were left out; the fitted propensities are "
        "unaffected: {columns}."
    )
    return Note("redundant_columns", template, columns=Private(listing(names), counted(len(names), "column")))
