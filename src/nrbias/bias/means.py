"""Means of variables that are made for one comparison, such as indicators and linearized variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.study import Difference, Study, change_of
from nrbias.variance import second_order
from nrbias.variance.measure import in_batches
from nrbias.variance.quantity import Quantity, Sums
from nrbias.weighting.engine.chain import Weighting

NOISE = 1e-9  # round-off, in a variable whose size is about one

Items = Callable[[Weighting], Sequence[Quantity]]


@dataclass(frozen=True)
class Means:
    """One variance method of a study. Nothing is kept, since no later question has the same variables."""

    study: Study
    variance: str | None

    def under(self, chain: Weighting, items: Sequence[Quantity]) -> tuple[Floats, Floats]:
        """Estimates and their standard errors."""
        scheme = self.study.scheme(self.variance)
        parts = [Sums(scheme, chain, batch).summary("mean") for batch in in_batches(items, scheme.width)]
        value, se = map(np.concatenate, zip(*parts, strict=True))
        return value, np.where(se <= NOISE, 0.0, se)

    def difference(self, first: Weighting, second: Weighting, items: Items) -> Difference:
        """first − second, where each side may have its own variables."""
        scheme = self.study.scheme(self.variance)
        full = self.study.full_response(scheme, first, second)
        own = {chain: items(chain) for chain in dict.fromkeys([first, second, full or second])}
        parts = []
        for batches in zip(*(in_batches(listed, scheme.width) for listed in own.values()), strict=True):
            sums = {chain: Sums(scheme, chain, batch) for chain, batch in zip(own, batches, strict=True)}
            change = change_of(sums[first], sums[second], sums[full] if full else None, "mean")
            parts.append((*sums[first].summary("mean"), *sums[second].summary("mean"), change.value, change.se))
        one, one_se, other, other_se, value, se = map(np.concatenate, zip(*parts, strict=True))
        se = np.where(se <= NOISE, 0.0, se)
        if self.variance in second_order.METHODS:
            terms = (second_order.second_order_variance(first, item) for item in own[first])
            se = with_second_order(se, np.concatenate([term / size**2 for term, size in terms]), self.variance)
        return Difference(one, one_se, other, other_se, np.where((se == 0) & (np.abs(value) <= NOISE), 0.0, value), se)


def with_second_order(se: Floats, term: Floats, variance: str) -> Floats:
    """The standard error under one of the second-order methods, from the first-order one and Theorem 3's term."""
    chosen = term if variance == "second-order" else np.maximum(se**2 - term, term)
    return np.where(se == 0, 0, np.sqrt(np.where(chosen > 0, chosen, np.nan)))
