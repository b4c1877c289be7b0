"""A model's variables as classes, alone and crossed, for the partial R-indicators."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from nrbias.arrays import Floats, Ints
from nrbias.sample.codes import MISSING, compact, cross
from nrbias.sample.sample import Sample
from nrbias.variance.ordered import weighted_quantiles
from nrbias.weighting.solvers.linear import chunks

_QUINTILES = 5
_MOST_CROSSED = 250  # classes, whose totals then stay in the processor's cache


def classes_of(sample: Sample, name: str, rows: Ints) -> tuple[Ints, list[str]]:
    """Each row's class and the labels: a variable's levels or few values, or else quintiles. Missing is a class."""
    data = sample.data
    if data.is_categorical(name) or _has_few_values(sample, name, rows):
        codes, labels = data.codes(name).codes[rows], data.codes(name).labels
    else:
        values = data.numbers(name)[rows]
        missing = np.isnan(values)
        known = np.compress(~missing, values) if missing.any() else values
        # A value is above an interpolated quantile just when it is above the lower of the two that it lies between.
        lower = (len(known) - 1) * np.arange(1, _QUINTILES) // _QUINTILES
        limits = weighted_quantiles(known, None, (lower + 0.5) / len(known))
        codes = (values > limits[:, None]).sum(axis=0, dtype=np.int8)
        codes[missing] = _QUINTILES
        labels = [f"quintile {number + 1}" for number in range(_QUINTILES)] + [MISSING]
    index, used = compact(codes, len(labels))
    return index.astype(np.min_scalar_type(len(used))), [labels[code] for code in used]


def _has_few_values(sample: Sample, name: str, rows: Ints) -> bool:
    """Whether a number has at most five values. A look at the first rows spares most columns a sort."""
    first = sample.data.numbers(name)[rows[:1000]]
    return len(np.unique(first)) <= _QUINTILES + 1 and len(sample.data.codes(name).values) <= _QUINTILES


def class_totals(classes: Sequence[Ints], x: Floats, scale: Floats) -> list[Floats]:
    """For each variable, Σ scale·x by class as (classes, columns), in one pass over `x` (columns, cases).

    Variables with few classes are crossed for that pass, and their totals are the margins of the crossing.
    """
    if not classes:
        return []
    shapes, crossings = list[list[int]](), list[Ints]()
    for codes in classes:
        count = int(codes.max()) + 1
        if shapes and math.prod(shapes[-1]) * count <= _MOST_CROSSED:
            shapes[-1].append(count)
            crossings[-1] = crossings[-1].astype(np.uint16) * count + codes
        else:
            shapes.append([count])
            crossings.append(codes)
    starts = np.cumsum([0, *map(math.prod, shapes)])
    totals = np.zeros((starts[-1], len(x)))
    for chunk in chunks(len(scale), max(1, len(x) // 4)):
        members = np.column_stack([codes[chunk] for codes in crossings]) + starts[:-1]
        entries = np.repeat(scale[chunk], len(shapes)), members.ravel(), np.arange(len(members) + 1) * len(shapes)
        totals += sparse.csc_array(entries, shape=(starts[-1], len(members))) @ x[:, chunk].T
    return [
        table.reshape(*shape, -1).sum(axis=tuple(other for other in range(len(shape)) if other != axis))
        for table, shape in zip(np.split(totals, starts[1:-1]), shapes, strict=True)
        for axis in range(len(shape))
    ]


def cells_of_the_others(classes: Sequence[Ints], rows: Ints, cells: Ints) -> Iterator[tuple[Ints, Ints]]:
    """For each variable in turn, the cases that share a cell of all the other variables, and their cells.

    `classes` are the codes of `rows`, which `cells` already divides. Each half of the variables is crossed once for the
    whole of the other half, and a case that is alone in a cell stays alone, so it is dropped.
    """
    if len(classes) <= 1:
        yield from [(rows, cells)] * len(classes)
        return
    middle = len(classes) // 2
    for half, others in ((classes[:middle], classes[middle:]), (classes[middle:], classes[:middle])):
        finer = cross([cells, *others], ordered=False)[0] if len(rows) else cells
        shared = np.flatnonzero(np.bincount(finer)[finer] > 1)
        yield from cells_of_the_others([codes[shared] for codes in half], rows[shared], finer[shared])
