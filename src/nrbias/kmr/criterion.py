"""The KMR criterion and its derivatives, for a block of coefficient vectors at once.

With P = logistic(x′β), a respondent stands for u = 1/P − 1 = exp(−x′β) nonrespondents. If it counts a times, and group
j has n_j nonrespondents among m_j sampled units,

    ψ_j = Σ a u − n_j        f = Σ_j ψ_j²/m_j

(Korinek, Mistiaen and Ravallion 2005, equations 6, 7 and 10). The debiased criterion takes each unit's product with
itself out of ψ_j². For the respondents that is Σ (a u)²; the nonrespondents' part does not depend on β and is left in.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from nrbias.arrays import BLOCK, Bools, Floats, Ints

_SLAB = 2**16  # numbers worked on at a time, so that they stay in the processor's cache


class GroupedRows:
    """Respondents' covariates, cut into equal runs within groups so that sums by group are matrix products."""

    def __init__(self, x: Floats, group: Ints, n_groups: int) -> None:
        self.x, self.group, self.n_groups = x, group, n_groups
        size, self.width = x.shape
        self._pairs = np.triu_indices(self.width)
        self.n_moments = 1 + self.width + len(self._pairs[0])
        sizes = np.bincount(group, minlength=n_groups)
        self._length = min(
            (2, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64, 128, 256),
            key=lambda length: np.ceil(sizes / length).sum() * (length + 2 * self.n_moments),
        )
        runs = -(-sizes // self._length)
        self._run_group = np.repeat(np.arange(n_groups), runs)
        order = np.argsort(group, kind="stable")
        shift = (np.cumsum(runs) - runs) * self._length - (np.cumsum(sizes) - sizes)
        self._slots = np.empty(size, dtype=np.intp)
        self._slots[order] = np.arange(size) + shift[group[order]]
        self._padded = self.pad(np.vstack([np.ones(size), x.T]))  # 1 and x; all zero in the padding
        self._kept = self._products(slice(None)) if size * self.n_moments <= 8 * BLOCK else None

    @cached_property
    def constant(self) -> Floats | None:
        """The coefficients for which x′β is one in every row, if the model has a constant."""
        mean = self.x.mean(axis=0)  # the regression of 1 on orthonormal columns
        return mean if np.allclose(self.x @ mean, 1, rtol=0, atol=1e-9) else None

    def pad(self, values: Floats) -> Floats:
        """Lay values (block, respondents) out in the runs, padded with zeros, as (runs, length, block)."""
        padded = np.zeros((len(self._run_group) * self._length, len(values)))
        padded[self._slots] = values.T
        return padded.reshape(-1, self._length, len(values))

    def _products(self, runs: slice) -> Floats:
        columns = np.ascontiguousarray(self._padded[runs].transpose(0, 2, 1))
        return np.concatenate([columns, columns[:, self._pairs[0] + 1] * columns[:, self._pairs[1] + 1]], axis=1)

    def moments(self, beta: Floats, counts: Floats | None, squares: bool, purity: Floats | None = None) -> Floats:
        """Group sums of a u, and with `squares` of (a u)², times 1, x and x x′: (1 or 2, groups, moments, block)."""
        if counts is None and len(beta) > 1 and (beta == beta[0]).all():  # bootstrap draws, at their common start
            return np.repeat(self.moments(beta[:1], None, squares, purity), len(beta), axis=-1)
        sums = np.zeros((1 + squares, self.n_groups, self.n_moments, len(beta)))
        stride = max(1, _SLAB // (self._length * max(len(beta), 4)))
        minus = np.vstack([np.zeros(len(beta)), -beta.T])
        for first in range(0, len(self._run_group), stride):
            runs = slice(first, first + stride)
            products = self._products(runs) if self._kept is None else self._kept[runs]
            odds = (self._padded[runs].reshape(-1, self.width + 1) @ minus).reshape(-1, self._length, len(beta))
            np.exp(odds, out=odds)
            if counts is not None:
                odds *= counts[runs]
            self._add(sums[0], products @ odds, runs)
            if squares:
                odds *= odds if purity is None else odds * purity[runs]
                self._add(sums[1], products @ odds, runs)
        return sums

    def _add(self, sums: Floats, by_run: Floats, runs: slice) -> None:
        groups = self._run_group[runs]
        starts = np.flatnonzero(np.concatenate([[True], groups[1:] != groups[:-1]]))
        if len(starts) == len(groups):
            sums[groups] += by_run
        else:
            sums[groups[starts]] += np.add.reduceat(by_run, starts, axis=0)

    def square(self, packed: Floats) -> Floats:
        """Unpack the x x′ moments (pairs, block) into symmetric matrices (block, K, K)."""
        full = np.empty((packed.shape[1], self.width, self.width))
        full[:, self._pairs[0], self._pairs[1]] = full[:, self._pairs[1], self._pairs[0]] = packed.T
        return full


@dataclass(frozen=True)
class Points:
    """The criterion at a block of coefficient vectors. The derivatives are those of f/2."""

    beta: Floats  # (block, K)
    value: Floats  # (block,)
    gradient: Floats  # (block, K)
    hessian: Floats  # (block, K, K)
    outer: Floats  # (block, K, K): G′ diag(1/m) G, the Gauss-Newton part of the Hessian

    def update(self, positions: Ints, other: Points, chosen: Bools) -> None:
        for field in fields(self):
            getattr(self, field.name)[positions] = getattr(other, field.name)[chosen]


@dataclass(frozen=True)
class Criterion:
    """One criterion, or a block of them. A last axis of length one is shared by the whole block."""

    rows: GroupedRows
    missing: Floats  # (groups, block): n_j
    precision: Floats  # (groups, block): 1/m_j, or what replaces it
    counts: Floats | None = None  # a, padded; None for ones
    purity: Floats | None = None  # Σa²/(Σa)², padded, where a row stands for several units
    debias: bool = False

    def at(self, beta: Floats, members: Ints | None = None, level: bool = False) -> Points:
        """Evaluate some `members` of the block. With `level`, first move each constant to its best value.

        A change of the constant scales every u alike, so its best value has a closed form and costs no second pass.
        That straightens the curved valley in which Newton's method would otherwise crawl.
        """

        def of_members(values: Floats) -> Floats:
            is_shared = members is None or values.shape[-1] in (1, len(members))
            return values if is_shared else values[..., members]

        rows, missing, precision = self.rows, of_members(self.missing), of_members(self.precision)
        slopes, pairs = slice(1, rows.width + 1), slice(rows.width + 1, None)
        with np.errstate(all="ignore"):
            counts = None if self.counts is None else of_members(self.counts)
            sums = rows.moments(beta, counts, self.debias, self.purity)
            first = sums[0]
            second = (sums[1] * precision[:, None]).sum(axis=0) if self.debias else np.zeros(first.shape[1:])
            if level and rows.constant is not None:
                weighted = precision * first[:, 0]
                scale = (weighted * missing).sum(axis=0) / ((weighted * first[:, 0]).sum(axis=0) - second[0])
                scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
                first *= scale
                second *= scale**2
                beta = beta - np.log(scale)[:, None] * rows.constant
            psi = first[:, 0] - missing
            curved = np.einsum("jb,jpb->pb", psi * precision, first)
            jacobian = np.ascontiguousarray((first[:, slopes] * np.sqrt(precision)[:, None]).transpose(2, 1, 0))
            outer = jacobian @ jacobian.transpose(0, 2, 1)
            return Points(
                beta=beta.copy(),
                value=(psi**2 * precision).sum(axis=0) - second[0],
                gradient=(second[slopes] - curved[slopes]).T,
                hessian=outer + rows.square(curved[pairs] - 2 * second[pairs]),
                outer=outer,
            )

    def by_group(self, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """At one β: ψ (groups,), G = ∂ψ/∂β (groups, K) and each group's part of the gradient (groups, K)."""
        sums = self.rows.moments(beta[None], self.counts, self.debias, self.purity)[..., 0]
        slopes = slice(1, self.rows.width + 1)
        psi, jacobian = sums[0, :, 0] - self.missing[:, 0], -sums[0, :, slopes]
        scores = psi[:, None] * jacobian + (sums[1, :, slopes] if self.debias else 0)
        return psi, jacobian, scores * self.precision

    def influence(self, beta: Floats, counts: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """∂β̂/∂a for each respondent (respondents, K), and for a nonrespondent of each group (groups, K).

        The gradient F is zero at β̂, so ∂β̂/∂a = −H⁻¹ ∂F/∂a with the full Hessian H. A unit's count a enters ψ_j, G_j,
        m_j and, when debiased, its own term. `counts` are the respondents' a.
        """
        x, group = self.rows.x, self.rows.group
        psi, jacobian, scores = self.by_group(beta)
        odds = np.exp(-x @ beta)
        along_x = (2 * counts * odds if self.debias else 0) - psi[group]
        respondent = odds[:, None] * (jacobian[group] + along_x[:, None] * x) - scores[group]
        inverse = np.linalg.inv(self.at(beta[None]).hessian[0])
        return -(respondent * self.precision[group]) @ inverse, ((jacobian + scores) * self.precision) @ inverse

    def variances(self, beta: Floats) -> Floats:
        """Var(ψ_j) under independent response, Σ (1 − P)/P² over respondents who count once: (groups, block)."""
        with np.errstate(all="ignore"):
            return self.rows.moments(beta, None, squares=True)[:, :, 0].sum(axis=0)
