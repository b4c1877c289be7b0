"""The population counts of each stage of sampling, for the finite population correction."""

import re

import numpy as np

from nrbias.arrays import Bools, Ints
from nrbias.errors import listing
from nrbias.sample.codes import cross
from nrbias.starter import vocabulary
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.table import Column


def is_count(column: Column, rows: Bools) -> bool:
    """Whether a column is complete, and named as a count of something."""
    return column.is_number and column.says(vocabulary.COUNT) and not column.counts(rows)[-1]


def counts_units(count: Column, unit: Column) -> bool:
    """Whether `count` is named as a count of `unit`s: N_SCHOOLS_IN_DISTRICT counts SCHOOL_ID, not DISTRICT."""
    counted = {word.removesuffix("s") for word in re.split(r" (?:in|per) ", count.name_words)[0].split()}
    is_of_population = count.says(vocabulary.POPULATION) or count.says(r"^n( |$)")
    return is_of_population and bool(counted & {word.removesuffix("s") for word in unit.name_words.split()} - {"id"})


def settle_fpc(
    draft: Draft, counts: list[Column], strata: Column | None, units: list[Column], weight: Column | None
) -> None:
    """Pick the population counts that agree with the design. Ask about a column named fpc that does not."""
    rows = draft.eligible
    is_settled = not draft.open.keys() & {"psu", "strata"}
    fpcs = _counts_by_stage(counts, strata, units, weight, rows) if is_settled else []
    named = [count.name for count in counts if count.says("fpc")]
    if fpcs:
        names = [count.name for count in fpcs]
        draft.pick("fpc", names if len(names) > 1 else names[0], "it fits as the population's count of units")
        if len(fpcs) == len(units) > 1:
            draft.keys["psu"] = [unit.name for unit in units]
    elif named:
        draft.settle("fpc", Evidence(dict.fromkeys(named, ""), "The strata, PSUs and weight do not bear it out."))
    if weight is None and "weight" not in {*draft.open, *draft.declined} and any(fpc.levels(rows) > 1 for fpc in fpcs):
        task = "the fpc varies, and is not made into weights: derive the weight under [columns], or delete this line"
        draft.open["weight"] = Evidence(reason=task)
    repeated = (count for count in counts if len(count.values) < len(rows) / 2 and count not in fpcs)
    spare = [count.name for count in repeated if count.says(vocabulary.POPULATION)]
    draft.reserved.update(spare, named, (count.name for count in fpcs))
    if spare := [name for name in spare if fpcs or name not in named]:
        draft.notes.append(f"If {listing(spare)} counts a stage's units in the population, add it to the list `fpc`.")


def _counts_by_stage(
    counts: list[Column], strata: Column | None, units: list[Column], weight: Column | None, rows: Bools
) -> list[Column]:
    """Find each stage's count while exactly one column fits. For a sample of cases it must imply the weight."""
    fpcs: list[Column] = []
    parents = strata.index if strata else np.zeros(len(rows), dtype=np.intp)
    stages: list[Column | None] = [*units] or [None]
    for unit in stages:
        within = cross([parents, unit.index])[0] if unit else np.arange(len(rows))
        fits = [count for count in counts if count not in fpcs and _is_possible(count, parents, within, rows)]
        if weight and not fpcs and np.bincount(within[rows]).max() == 1:
            fits = [count for count in fits if _gives_weight(count, parents, weight, rows)]
        else:
            fits = [count for count in fits if count.says("fpc") or (unit and counts_units(count, unit))]
        if len(fits) != 1:
            break
        fpcs.append(fits[0])
        parents = within
    return fpcs


def _is_possible(count: Column, parents: Ints, units: Ints, rows: Bools) -> bool:
    """Whether a column is constant in each parent, and is a fraction or at least the number of units sampled."""
    if not count.is_constant_within(parents, rows):
        return False
    first = np.flatnonzero(rows)[np.unique(units[rows], return_index=True)[1]]
    values, sampled = count.numbers[first], np.bincount(parents[first])[parents[first]]
    return bool((values >= sampled).all() or ((values > 0) & (values <= 1)).all())


def _gives_weight(count: Column, strata: Ints, weight: Column, rows: Bools) -> bool:
    """Whether the weight is this count over the stratum's number of sampled cases."""
    sampled = np.bincount(strata[rows])[strata[rows]]
    return weight.is_number and bool(np.allclose(count.numbers[rows] / sampled, weight.numbers[rows], rtol=0.01))
