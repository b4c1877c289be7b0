"""How far the missing values of a tested variable could move its bias.

Let a be the missing respondents' share of the adjusted weight, and r and n the missing respondents' and nonrespondents'
shares of the full sample's. If those two groups' means lie δ_R and δ_N from that of the known cases, the bias of a mean
moves by (a − r) δ_R − n δ_N: missing respondents are on both sides, and partly cancel. Each δ is allowed two standard
deviations, or the distance to the farthest known value if that is less. A total, and a level beside `(missing)`, count
the missing cases as zero, so their bias also moves by (a − r − n) times the known cases' mean.
"""

from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, ratio, sum_by
from nrbias.bias.settings import BiasSettings
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE
from nrbias.bias.tolerance import mean_tolerance
from nrbias.bias.variables import VariableTable
from nrbias.sample.codes import MISSING
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Weighting

_DISTANCE = 2.0  # standard deviations


class MissingValues:
    """For each row of a table, the cases in its domain that have no value, on each side of one comparison."""

    def __init__(self, table: VariableTable, chain: Weighting, reference: Weighting, settings: BiasSettings) -> None:
        sample, adjusted, full = chain.sample, chain.weights, reference.weights
        respondent = sample.respondent
        self.nonrespondent: Bools = (full != 0) & ~respondent
        self.table, self.settings = table, settings
        amounts = [respondent * 1.0, self.nonrespondent * 1.0, adjusted, full * respondent, full * self.nonrespondent]
        each = {item.domains: item for item in table.items}
        totals = {domains: _by_domain(item, amounts, slice(None)) for domains, item in each.items()}
        absent = []
        for item in table.items:
            rows = np.empty(0, dtype=np.intp)
            if item.missing is not None:  # a valid skip has no value to find
                rows = np.flatnonzero(item.missing & ~sample.skipped.get(item.variable, np.False_))
            absent.append(_by_domain(item, amounts, rows)[:, item.domain])
        everyone = np.hstack([totals[item.domains][:, item.domain] for item in table.items])
        self._all, self._absent = everyone, np.hstack(absent)
        self._absent[:, table.level == MISSING] = 0  # whether a value is missing is known for everyone
        self.missing_weight = self._absent[2:]  # adjusted, then the full sample's respondents and nonrespondents
        self.no_respondents: Bools = everyone[0] == 0
        self.known_respondents, self.known_nonrespondents = 1 - ratio(self._absent[:2], everyone[:2], np.nan)

    @cached_property
    def allowance_of_means(self) -> Floats:
        return self.allowance(mean_tolerance(self.settings, self.table, self.table.mean), of_totals=False)

    def allowance(self, tolerance: Floats, of_totals: bool) -> Floats:
        """The most that the bias of each mean or total is taken to move if the missing values were known."""
        # Cases found ineligible at a later stage have negative weight in the full sample.
        table, (adjusted, respondents, others) = self.table, np.abs(self._absent[2:])
        full = self._all[3] + self._all[4]
        known = 1 - ratio(respondents + others, full)
        mean = np.where(table.is_categorical, np.clip(ratio(table.mean, known), 0, 1), table.mean)
        sd = np.where(table.is_categorical, np.sqrt(np.abs(mean * (1 - mean))), table.sd)
        distance = np.minimum(_DISTANCE * sd, np.maximum(table.highest - mean, mean - table.lowest))
        shares = ratio(adjusted, self._all[2]), ratio(respondents, full), ratio(others, full)
        exposed = np.abs(shares[0] - shares[1]) + shares[2]
        a, r, n = (adjusted, respondents, others) if of_totals else shares
        counted_as_zero = table.is_categorical | of_totals
        moved = (np.abs(a - r) + n) * distance + counted_as_zero * np.abs((a - r - n) * mean)
        # Known values that are all alike give no scale, so there the share alone decides, as it would for any other.
        has_scale = (sd > 1e-6 * np.abs(mean)) & (tolerance > 0)
        by_share = np.where(exposed * _DISTANCE > DEFAULT_TOLERANCE, np.inf, 0.0)
        return np.where(exposed < 1e-12, 0.0, np.where(has_scale, moved, by_share))


def _by_domain(item: Quantity, amounts: list[Floats], rows: np.ndarray | slice) -> Floats:
    """Totals (amounts, domains) over some rows."""
    codes, count = item.domains.measure.codes, len(item.domains.labels)
    if codes is None:
        return np.array([[amount[rows].sum()] for amount in amounts])
    codes = codes[rows]
    if not len(codes):
        return np.zeros((len(amounts), count))
    return np.array([sum_by(codes, amount[rows], count + 1)[:count] for amount in amounts])
