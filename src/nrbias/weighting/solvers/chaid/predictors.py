"""Columns as the levels that a tree splits on. Nothing here looks at response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.sample.codes import MISSING, label
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.order import Ordered, orders_of, ranks

BINS = 20
_ROLE = "tree predictor"


@dataclass(frozen=True, eq=False)
class Predictor:
    """A tree's predictor. `codes` has each row's level, and `missing`, the last code, marks a missing value."""

    name: str
    codes: Ints
    missing: int
    is_ordered: bool
    labels: Sequence[str] = ()
    cuts: Floats | None = None  # level i of a binned number is (cuts[i − 1], cuts[i]]

    def describe(self, levels: Ints) -> list[str]:
        """Some levels as labels. Neighbouring bins become one range."""
        known, last = np.sort(levels[levels != self.missing]), [MISSING] if self.missing in levels else []
        if self.cuts is None or not len(known):
            return [self.labels[level] for level in known] + last
        bounds = [f"over {label(self.cuts[known[0] - 1])}"] if known[0] else []
        if known[-1] < len(self.cuts):
            bounds.append(f"up to {label(self.cuts[known[-1]])}")
        return [" and ".join(bounds) or "any value", *last]

    def coarse(self, rows: Ints, most: int) -> Ints:
        """Code some rows in at most `most` groups plus one for missing: equal parts, or else the commonest levels."""
        codes = self.codes[rows]
        counts = np.bincount(codes, minlength=self.missing + 1)[:-1]
        if self.is_ordered and np.count_nonzero(counts) > most:
            group = np.minimum(most * (np.cumsum(counts) - counts / 2) // counts.sum(), most - 1).astype(np.intp)
        else:
            group = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), most - 1)
        return np.append(group, most)[codes]


def read_predictors(sample: Sample, names: Sequence[str], ordered: Ordered) -> list[Predictor]:
    """Read columns as predictors. Numbers, ordered Categoricals and the columns in `ordered` are ordered."""
    orders, predictors = orders_of(ordered, names), []
    for written in names:
        name = sample.data.find(written, _ROLE)
        if not sample.data.is_categorical(name):
            predictors.append(_numeric_predictor(name, sample.data.numbers(name, _ROLE), sample.eligible))
            continue
        codes = sample.data.levels(name, _ROLE)
        labels, index = codes.labels[: len(codes.values)], codes.codes
        is_ordered = written in orders or bool(getattr(sample.frame[name].dtype, "ordered", False))
        if is_ordered:
            order = np.argsort(ranks(sample.data, name, labels, orders.get(written, ())))
            labels, index = [labels[at] for at in order], np.append(np.argsort(order), len(order))[index]
        predictors.append(Predictor(name, index, len(labels), is_ordered, labels))
    return predictors


def _numeric_predictor(name: str, values: Floats, eligible: np.ndarray) -> Predictor:
    """A number as a predictor. Each value is a level if there are few, or else it is cut at rounded quantiles."""
    known = np.sort(values[eligible & np.isfinite(values)])
    distinct = known[np.append(True, np.diff(known) > 0)] if len(known) else known
    if len(distinct) <= BINS:
        codes = np.minimum(np.searchsorted(distinct, values), max(len(distinct) - 1, 0))
        labels = [label(value) for value in distinct]
        return Predictor(name, np.where(np.isnan(values), len(distinct), codes), len(distinct), True, labels)
    cuts = np.unique(known[np.arange(1, BINS) * len(known) // BINS])
    gaps = np.diff(np.concatenate([[cuts[0] - np.inf], cuts, [np.inf]]))
    room = np.minimum(np.minimum(gaps[:-1], gaps[1:]), np.ptp(known))
    places = np.ceil(-np.log10(room / 4)).astype(int)
    is_heap = np.searchsorted(known, cuts, "right") - np.searchsorted(known, cuts) > len(known) / 100
    cuts = np.where(is_heap, cuts, list(map(round, cuts, places)))
    codes = np.where(np.isnan(values), len(cuts) + 1, np.searchsorted(cuts, values))
    return Predictor(name, codes, len(cuts) + 1, True, cuts=cuts)
