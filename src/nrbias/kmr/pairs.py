"""The second-order part of the debiased KMR score: its variance, and how often each variance method counts it.

With a case's count a, e = a (r/P − 1) and g = ∂e/∂β, the score is Σ_j (1/m_j) Σ_{k≠l} e_k g_l. Centre e and g within
groups, and what is left is a sum over pairs of cases, each term a product of two cases' noise. Its variance is

    Q = Σ_j [Σe² · Var(Σg) + (Σeg)(Σeg)′ − 2 Σe² g g′] / m_j².

Cases respond independently given x, so sums of e run over cases. Covariates cluster, so Var(Σg) is the design's.

Scaling each case's weight by t scales a pair's term by t_k t_l/t̄, with t̄ the group's mean of t. Replication therefore
counts the term's variance Σ_r c_r (t_k t_l/t̄ − 1)² times, where once would be right. In large groups that is about 2
for linearization and the jackknife, 2 + (1 − ρ)² for Fay's method, and 3 for BRR and the bootstrap. It is 1 for a group
that lies within one PSU.

Only the excess of pairs in different PSUs is taken off. A pair in one PSU shares covariates with that PSU's first-order
terms. Their covariance is counted too often as well, and it can cancel the excess.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Classes, Floats, Ints, ratio, sum_by
from nrbias.sample.codes import cross
from nrbias.sample.design.units import Units

Replicates = Iterable[tuple[float, Floats]]  # each replicate's multiplier c_r, and its factor t for each case
_ROUNDING = 1e-4  # the tolerance for a file's rounding, on marks whose variance is about one


@dataclass(frozen=True)
class TermCounts:
    """How often a variance method counts each group's terms."""

    singles: Floats  # how often it counts a term of one case: one, less any finite population correction
    pairs: Floats  # how often it counts a term of two, on average
    apart: Floats  # the share of pairs that lie in different PSUs
    spread: Floats  # Var(Σg): (groups, K, K)


class _Nesting:
    """Each group's cases by PSU, and those parts of PSUs by stratum."""

    def __init__(self, groups: Classes, psu: Ints, units: Units) -> None:
        index, cases = cross([groups.codes, psu])
        self.psus = Classes(index, len(cases))
        self.psu_groups = Classes(groups.codes[cases], groups.count)
        self.psu_stratum = units.stratum[psu[cases]]
        index, parts = cross([self.psu_groups.codes, self.psu_stratum])
        self.strata = Classes(index, len(parts))
        self.stratum_groups = Classes(self.psu_groups.codes[parts], groups.count)
        self.stratum = self.psu_stratum[parts]
        self.sizes = units.sizes[self.stratum]

    def covariance(self, u: Floats, v: Floats, scale: Floats) -> Floats:
        """For each group, Σ_h scale_h Σ_i (u_hi − ū_h)(v_hi − v̄_h), with u and v its PSU totals of two values."""
        u, v = self.psus.sum(u), self.psus.sum(v)
        means = np.where(self.sizes > 1, self.strata.sum(u) / self.sizes, 0)  # a lonely PSU is compared with zero
        return self.stratum_groups.sum(scale * (self.strata.sum(u * v) - means * self.strata.sum(v)))


class Pairs:
    """The pairs of cases that share a group. `residuals` are r/P − 1, and `slopes` (K, cases) their derivatives."""

    def __init__(self, groups: Classes, counts: Floats, residuals: Floats, slopes: Floats) -> None:
        self.groups, self.counts, self.sampled = groups, counts, groups.sum(counts)
        self.shares = ratio(counts, self.sampled[groups.codes])
        self.e, self.g = self._centred(residuals), self._centred(slopes)
        # A pair's term has a variance in proportion to b_k b_l, and the average over pairs is weighted by that.
        self.b = self.shares**2
        self._totals = groups.sum(self._powers())

    def _centred(self, values: Floats) -> Floats:
        return self.counts * (values - self.groups.sum(self.shares * values)[..., self.groups.codes])

    def _powers(self, t: Floats | float = 1.0) -> Floats:
        """The five values for each case whose group sums determine a replicate's effect on the group's pairs."""
        once, twice = self.b * t, self.b * t * t
        return np.array([self.shares * t, once, twice, once**2, twice**2])

    @property
    def _pair_weight(self) -> Floats:
        return self._totals[1] ** 2 - self._totals[3]

    def _moved(self, sums: Floats, group: Ints | slice = slice(None)) -> Floats:
        """From a replicate's sums of `_powers`, the means of (t_k − 1)² and of (t_k t_l/t̄ − 1)²: (2, groups)."""
        mean, once, twice, same_case_once, same_case_twice = sums
        inverse = np.divide(1, mean, out=np.zeros(len(mean)), where=mean > 1e-9)  # a dropped group has no terms
        cases, pairs = self._totals[1, group], self._pair_weight[group]
        squares = (twice**2 - same_case_twice) * inverse**2 - 2 * (once**2 - same_case_once) * inverse + pairs
        return np.array([ratio(twice - 2 * once + cases, cases), ratio(squares, pairs)])

    def _apart(self, psu: Ints) -> Floats:
        index, cases = cross([self.groups.codes, psu])
        together = sum_by(self.groups.codes[cases], sum_by(index, self.b, len(cases)) ** 2, self.groups.count)
        return ratio(self._totals[1] ** 2 - together, self._pair_weight)

    def _spread(self, nesting: _Nesting, units: Units) -> Floats:
        """Var(Σg) from PSU totals. Centring in the group costs a degree of freedom, unless its strata already have."""
        within_group = _bessel(nesting.psu_groups.sum(nesting.psus.sum(self.shares) ** 2))[nesting.stratum_groups.codes]
        expansion = units.expansion[nesting.stratum]
        holds_stratum = nesting.strata.sum(np.ones(nesting.psus.count)) == nesting.sizes
        scale = np.where(holds_stratum, expansion, np.maximum(expansion, within_group))
        return np.array([nesting.covariance(row, self.g, scale) for row in self.g]).transpose(2, 0, 1)

    def by_linearization(self, psu: Ints, units: Units) -> TermCounts:
        """The counts under linearization, where PSU i moves a pair's term by δ_ik + δ_il − its share of the group."""
        nesting, b, shares = _Nesting(self.groups, psu, units), self.b, self.shares
        scale, share = (units.share * units.expansion)[nesting.stratum], units.share[units.stratum[psu]]
        partners = b * (self._totals[1, self.groups.codes] - b)
        squares = (
            2 * self.groups.sum(share * (partners - b**2))
            + 2 * nesting.covariance(b, b, scale)
            - 4 * nesting.covariance(partners, shares, scale)
            + self._pair_weight * nesting.covariance(shares, shares, scale)
        )
        singles = ratio(self.groups.sum(share * b), self._totals[1])
        return TermCounts(singles, ratio(squares, self._pair_weight), self._apart(psu), self._spread(nesting, units))

    def by_jackknife(self, psu: Ints, units: Units) -> TermCounts:
        """The counts under the jackknife. Replicates that drop no PSU of a group are alike, and are taken together."""
        nesting = _Nesting(self.groups, psu, units)
        scale, group = (units.share / units.expansion)[nesting.stratum], nesting.stratum_groups.codes
        raised = nesting.psus.sum(self._powers(units.expansion[units.stratum[psu]]))
        kept = self._totals[:, group] + nesting.strata.sum(raised - nesting.psus.sum(self._powers()))
        part = nesting.strata.codes
        dropping = nesting.strata.sum(self._moved(kept[:, part] - raised, group[part]))
        sparing = (nesting.sizes - np.bincount(part)) * self._moved(kept, group)
        singles, pairs = nesting.stratum_groups.sum(scale * (dropping + sparing))
        return TermCounts(singles, pairs, self._apart(psu), self._spread(nesting, units))

    def by_replicates(self, replicates: Replicates) -> TermCounts:
        """The counts under any replicates. PSUs are inferred from them, since a file may not name its clusters."""
        moved, spread = np.zeros((2, self.groups.count)), np.zeros((self.groups.count, len(self.g), len(self.g)))
        marks, random = np.zeros(len(self.e)), np.random.default_rng(0)
        for scale, t in replicates:
            moved += scale * self._moved(self.groups.sum(self._powers(t)))
            change = self.groups.sum((t - 1) * self.g).T
            spread += scale * change[:, :, None] * change[:, None]
            marks += np.sqrt(scale) * random.normal() * (t - 1)
        psu = _implied_psus(self.groups.codes, marks)
        return TermCounts(moved[0], moved[1], self._apart(psu), ratio(spread, moved[0, :, None, None]))

    def overcount(self, counted: TermCounts) -> tuple[Floats, float]:
        """The pairs' variance Q (K, K), shrunk as the method shrinks any variance, and how often to subtract it."""
        sums, bessel = self.groups.sum, _bessel(self._totals[1])[:, None, None]
        products = self.e * self.g
        joint = sums(products).T
        diagonal = np.array([sums(row * products) for row in products]).transpose(2, 0, 1)
        squares = bessel * sums(self.e**2)[:, None, None] * counted.spread
        crossed = bessel**2 * (joint[:, :, None] * joint[:, None] - 2 * diagonal)
        by_group = ratio(squares + crossed, self.sampled[:, None, None] ** 2)
        sizes = np.maximum(np.trace(by_group, axis1=1, axis2=2), 0)
        if sizes @ counted.singles <= 0:
            return np.zeros(by_group.shape[1:]), 0.0
        variances, axes = np.linalg.eigh(np.tensordot(counted.singles, by_group, 1))
        excess = float(sizes @ (counted.apart * (counted.pairs - counted.singles)) / (sizes @ counted.singles))
        return axes * np.maximum(variances, 0) @ axes.T, excess


def _implied_psus(group: Ints, marks: Floats) -> Ints:
    """Codes for cases whose marks agree but for a file's rounding. Every replicate treats those as one PSU."""
    order, codes = np.lexsort((marks, group)), np.empty(len(marks), dtype=np.intp)
    codes[order] = np.cumsum(np.abs(np.diff(marks[order], prepend=0)) > _ROUNDING)
    return codes


def _bessel(squared_shares: Floats) -> Floats:
    """Bessel's correction n/(n − 1) for units of unequal size. It is zero for a single unit."""
    return np.divide(1, 1 - squared_shares, out=np.zeros(len(squared_shares)), where=squared_shares < 1 - 1e-9)
