"""Weighted response rates in one node of a tree, and the design-based test that they are equal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from nrbias.arrays import Classes, Floats, Ints, ratio, sum_by
from nrbias.sample.codes import compact
from nrbias.sample.sample import Sample


@dataclass(frozen=True)
class Tally:
    """The sums Σw, Σw·r and Σw² for some groups, stacked on the first axis. r is the response indicator."""

    sums: Floats

    @property
    def rate(self) -> Floats:
        return ratio(self.sums[1], self.sums[0])

    @property
    def effective(self) -> Floats:
        """Kish's effective number of cases."""
        return ratio(self.sums[0] ** 2, self.sums[2])

    def deviance(self) -> Floats:
        """G² for equal rates along the first axis of the groups, with each counted at its effective size."""
        size, rate = self.effective, np.clip(self.rate, 0, 1)
        pooled = np.clip(ratio((size * rate).sum(axis=0), size.sum(axis=0)), 1e-15, 1 - 1e-15)
        return 2 * (size * (special.rel_entr(rate, pooled) + special.rel_entr(1 - rate, 1 - pooled))).sum(axis=0)


class NodeCases:
    """The eligible rows of a node."""

    def __init__(self, sample: Sample, rows: Ints) -> None:
        self.sample, self.rows, self.responded = sample, rows, sample.respondent[rows]
        self.weights = sample.weights[rows] / sample.weights[rows].mean()
        self.rate = float(self.weights @ self.responded / len(rows))
        self.amounts = self.weights, self.weights * self.responded, self.weights**2
        self.units = sample.design.levels(True)[0].units

    def tally(self, codes: Ints, count: int) -> Tally:
        return Tally(np.array([sum_by(codes, amount, count) for amount in self.amounts]))

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Floats]:
        """Each row's PSU and each PSU's stratum, numbered within the node, and the design's PSUs in those strata."""
        psu, psus = compact(self.units.psu[self.rows], self.units.n_psu)
        stratum, strata = compact(self.units.stratum[psus], self.units.n_strata)
        return psu, stratum, self.units.sizes[strata] * 1.0

    @cached_property
    def _replicate_changes(self) -> Floats:
        """Each replicate's factor less one, with the mean of the replicates standing for the weight."""
        assert self.sample.replicates is not None
        weights = self.sample.replicates.block(np.arange(len(self.sample.replicates.scales)), self.rows)
        return ratio(weights, weights.mean(axis=0), otherwise=1.0) - 1

    @property
    def df(self) -> float:
        _, stratum, sizes = self._layout
        in_node = len(stratum) - int(np.count_nonzero(sizes > 1))
        if self.sample.replicates is not None and self.sample.only_replicates:
            in_node = min(in_node, self.sample.replicates.df)
        return max(1.0, min(in_node, self.sample.design.stated_df or np.inf))

    def covariance(self, codes: Ints, count: int) -> Floats:
        """The covariance of the levels' Σ w (r − node's rate), with no fpc: response is random even in a census."""
        residuals, replicates = self.weights * (self.responded - self.rate), self.sample.replicates
        if replicates is not None and self.sample.only_replicates:
            changes = np.array([sum_by(codes, residuals * change, count) for change in self._replicate_changes])
            return (changes.T * replicates.scales) @ changes
        psu, stratum, sizes = self._layout
        expansion = ratio(sizes, sizes - 1, otherwise=1.0)  # a lonely PSU is compared with zero
        residuals = residuals * np.sqrt(expansion)[stratum][psu]
        if len(stratum) * count < 4 * len(psu) + 10_000:
            totals = sum_by(psu * count + codes, residuals, len(stratum) * count).reshape(-1, count)
            squares = totals.T @ totals
        else:
            scattered = sparse.csr_array((residuals, (psu, codes)), shape=(len(stratum), count))
            squares = (scattered.T @ scattered).toarray()
        by_stratum = sum_by(stratum[psu] * count + codes, residuals, len(sizes) * count).reshape(-1, count)
        return squares - (by_stratum.T * ((sizes > 1) / sizes)) @ by_stratum


class RateTest:
    """Tests that groups of some levels have one response rate.

    G² on effective sizes is divided by the mean design effect of clustering and referred to F, with Satterthwaite's
    degrees of freedom (Rao and Scott 1984). The design effect is that under the hypothesis, and is at least one.
    """

    def __init__(self, cases: NodeCases, codes: Ints, count: int) -> None:
        self.cases, self.tally, self.covariance = cases, cases.tally(codes, count), cases.covariance(codes, count)

    def effects(self, groups: Ints) -> tuple[Tally, float, float]:
        """The groups' tally, their mean design effect and the numerator's degrees of freedom."""
        classes = Classes(groups, int(groups.max()) + 1)
        members = classes.matrix if classes.count > 50 else np.eye(classes.count)[:, groups]
        tally = Tally((members @ self.tally.sums.T).T)
        root = np.sqrt(tally.effective)
        scale = root / tally.sums[0]
        matrix = members @ (members @ self.covariance).T * np.outer(scale, scale)
        along = root / np.linalg.norm(root)  # the common rate, which is estimated
        matrix -= np.outer(along, along @ matrix)
        matrix -= np.outer(matrix @ along, along)
        independent, trace = (classes.count - 1) * self.cases.rate * (1 - self.cases.rate), np.trace(matrix)
        if trace <= independent:
            return tally, 1.0, classes.count - 1.0
        return tally, float(trace / independent), float(trace**2 / (matrix**2).sum())

    def p_value(self, groups: Ints) -> float:
        tally, effect, numerator = self.effects(groups)
        f = float(tally.deviance()) / effect / groups.max()
        return float(special.fdtrc(numerator, numerator * self.cases.df, max(f, 0.0)))
