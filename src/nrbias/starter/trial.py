"""Starter weight sets, and a trial of the draft on the data, so that only what works is written."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nrbias.analysis.steps import build_step
from nrbias.arrays import Bools
from nrbias.bias.api import bias_test
from nrbias.errors import NrbiasError, listing
from nrbias.sample.sample import Sample
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.table import Column, in_expression
from nrbias.starter.variables import is_category

_REPLICATE_KEYS = ("replicate_weights", "replicate_method", "fay_rho", "replicate_factors")


def add_weight_sets(draft: Draft) -> None:
    """Add weighting classes, a propensity model and the file's final weights, each in the fullest form that fits."""
    with warnings.catch_warnings(action="ignore"):
        can_try = not draft.open.keys() & {"status", "respondent", "nonrespondent", "variables"}
        sample = _try_sample(draft) if can_try else None
        for name, forms in _starters(draft).items():
            _add_first_that_fits(draft, sample, name, forms)
    paired = [step.get("replicates") for step in draft.weight_sets.values()]
    if unpaired := [pattern for pattern in draft.final_replicates if pattern not in paired]:
        draft.notes.append(
            f"{listing(unpaired)} may replicate a final weight. If so, name it as that step's `replicates`."
        )


def _add_first_that_fits(draft: Draft, sample: Sample | None, name: str, forms: list[dict[str, Any]]) -> None:
    variance: Any = draft.variance if "replicate_method" in draft.keys else "linearization"
    for step in forms:
        try:
            if sample is not None and not draft.respondents_alone:
                bias_test(sample, {"starter": [build_step(step)]}, variables=draft.variables[:1], variance=variance)
            draft.weight_sets[name] = step
            return
        except NrbiasError as error:
            if step is forms[-1]:
                draft.notes.append(f"The starter set {name} is left out. {error}")


def _try_sample(draft: Draft) -> Sample | None:
    """Build the sample as a run will, without the open keys. If that fails, note the fault and return None."""
    table, codes = draft.table, draft.missing_codes()
    patterns = [*draft.final_replicates, *filter(None, [draft.keys.get("replicate_weights")])]
    names = [*draft.columns_in_use(), *(name for regex in patterns for name in table.columns if re.search(regex, name))]
    frame = pd.DataFrame({name: table[name].without_codes if name in codes else table[name].series for name in names})
    make: Callable[..., Sample] = Sample.from_counts if "groups" in draft.keys else Sample
    settings = {"lonely_psu": "adjust", "value_labels": {name: table[name].value_labels for name in names}}
    design = {key: value for key, value in draft.keys.items() if key not in _REPLICATE_KEYS}
    try:
        sample = make(frame, **settings, **design)
    except NrbiasError as error:
        draft.faults.append(str(error))
        return None
    if sample.design.lonely.any():
        draft.pick("lonely_psu", "adjust", "some strata have one PSU; this choice errs towards a larger variance")
    try:
        return make(frame, **settings, **draft.keys) if "replicate_method" in draft.keys else sample
    except NrbiasError as error:
        draft.open["replicate_method"] = Evidence(reason=f"{draft.keys.pop('replicate_method')} does not fit. {error}")
        return sample


def _starters(draft: Draft) -> dict[str, list[dict[str, Any]]]:
    """Return each starter set's step, followed by simpler ones to fall back on."""
    by, terms = _covariates(draft) if draft.lost.any() else ([], [])
    by = [draft.keys["groups"]] if "groups" in draft.keys else by
    starters: dict[str, list[dict[str, Any]]] = {
        "cells": [{"step": "poststratify", "by": names, "collapse": True} for names in _subsets(by)],
        "propensity": [{"step": "propensity", "formula": " + ".join(names)} for names in _subsets(terms)],
    }
    for column in draft.final_weights:
        step = {"step": "supplied", "column": column}
        patterns = list(draft.final_replicates) if len(draft.final_weights) == len(draft.final_replicates) == 1 else []
        starters[f"file_{column}"] = [*(step | {"replicates": pattern} for pattern in patterns), step]
    return starters


def _subsets(names: list[str]) -> list[list[str]]:
    """Return all the names and then ever fewer, dropping the best predictor first, as it may cause separation."""
    return [names[start:] for start in range(len(names))]


def _covariates(draft: Draft) -> tuple[list[str], list[str]]:
    """Choose the best predictors of response, skipping recodes: two categories to cross and four model terms."""
    respondent, eligible = draft.respondent, draft.eligible
    columns = [draft.table[name] for name in draft.variables if "`" not in name]
    usable = [column for column in columns if column.answered[eligible].mean() >= 0.9]
    chosen: list[Column] = []
    for column in sorted(usable, key=lambda column: -_association(column, respondent, eligible)):
        if not any(_is_recode(column, other, eligible) for other in chosen):
            chosen.append(column)
    by, cells = list[str](), 1
    categories = list(filter(is_category, chosen))
    for column in (category for category in categories if category.answered[eligible].all()):
        if len(by) < 2 and cells * column.levels(eligible) <= max(2, respondent.sum() / 20):
            by.append(column.name)
            cells *= column.levels(eligible)
    counts = {column: column.counts(respondent)[column.counts(eligible & column.answered) > 0] for column in categories}
    thin = [column for column, sizes in counts.items() if sizes.min() < 5]
    return by, [in_expression(column.name) for column in chosen if column not in thin][:4]


def _association(column: Column, respondent: Bools, eligible: Bools) -> float:
    """The unweighted chi-square of response against a column, less twice its degrees of freedom."""
    rows = eligible & column.answered
    rate = respondent[rows].mean()
    if rate in (0, 1):
        return 0.0
    if not is_category(column):
        return float(rows.sum() * np.corrcoef(column.numbers[rows], respondent[rows])[0, 1] ** 2 - 2)
    sizes = column.counts(rows)
    gaps = (column.counts(rows & respondent) - rate * sizes)[sizes > 0]
    return float((gaps**2 / sizes[sizes > 0]).sum() / (rate * (1 - rate)) - 2 * (len(gaps) - 1))


def _is_recode(column: Column, other: Column, rows: Bools) -> bool:
    """Whether one column groups the values of another, as age_group does those of age."""
    coarse, fine = sorted((column, other), key=lambda candidate: len(candidate.values))
    return len(fine.values) < rows.sum() / 5 and coarse.is_constant_within(fine.index, rows)
