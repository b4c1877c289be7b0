"""Suggesting what to add to a weight set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.advice.halves import Half, first_half
from nrbias.advice.result import Suggestion as Suggestion
from nrbias.advice.search import MOST_INTERACTIONS, Search
from nrbias.advice.terms import Term, maximal, with_terms
from nrbias.bias.study import UNADJUSTED, WeightSets, as_weight_sets, naming_set
from nrbias.errors import NrbiasError, choose, listing
from nrbias.progress import phase
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.variance.quantity import Sums
from nrbias.variance.score import ScoreTest
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.stages import StagedSet, is_staged
from nrbias.weighting.engine.step import Step, has_known_totals
from nrbias.weighting.totals.reference import is_reference

_FEWEST_PSUS = 8
_SPLITS = 5  # this many random splits are tried, until the set can be fitted on both halves
_FASTER = "It is faster with fewer candidates, or without interactions."


def suggest(
    sample: Sample,
    weights: WeightSets,
    variables: Names,
    *,
    outcomes: Names = (),
    weight_set: str | None = None,
    stage: str | None = None,
    interactions: bool = True,
    max_terms: int = 5,
    alpha: float = 0.01,
    seed: int = 0,
) -> Suggestion:
    """Try each variable, square and two-way interaction in a weight set, and add those that help.

    The PSUs are split in two at random. On one half, a term qualifies if the set leaves a significant bias in it and,
    where there are outcomes, it predicts one (Little and Vartivarian 2005). The one that most improves the score by
    which weight sets are ranked is added, and the search goes on. The gain is measured on the other half.

    Parameters
    ----------
    sample, weights, outcomes
        As in `bias_test`. With `weights` None, the search starts from the base weights.
    variables
        The candidates, known for respondents and nonrespondents.
    weight_set
        The set to improve; by default the last.
    stage
        The stage of response to improve, for a set that adjusts in stages. Earlier stages' weights are held fixed.
    interactions, max_terms
        Whether to try squares and interactions, and the most terms to add.
    alpha
        The most that the chance may be of a suggestion where no candidate goes with response.
    seed
        For the split.

    Returns
    -------
    Suggestion
        The terms to add, which may be none, the set with them, and tables of the evidence.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.suggest(sample, nb.Poststratify("tenure"), ["home_value", "rooms"], outcomes="income").terms
    ['home_value']
    """
    if not isinstance(sample, Sample):
        raise NrbiasError(f"The first argument is a Sample, not a {type(sample).__name__}: Sample(frame, status=...).")
    if not (isinstance(max_terms, int) and max_terms >= 1 and 0 < alpha < 1 and isinstance(seed, int) and seed >= 0):
        raise NrbiasError("max_terms is a whole number from 1, seed one from 0, and alpha lies between 0 and 1.")
    sets: dict[str, list[Step]] = as_weight_sets(weights) | {UNADJUSTED: []}
    name = list(sets)[-1] if weight_set is None else weight_set
    choose("weight_set", name, sets)
    with naming_set(name):
        cases, notes = _at_stage(sample, sets[name], stage)
        listed = [_with_listed_totals(step, sample) for step in sets[name]]
        steps = [step for step in listed if step.stage == stage]
        candidates = _usable_candidates(cases, as_list(variables), notes)
        outcomes = _usable_outcomes(sample, stage, as_list(outcomes), notes)
        with phase(f"Searching {len(candidates):,} candidates", advice=_FASTER):
            choosing, measuring = _split_in_half(cases, steps, candidates, outcomes, seed)
            if not choosing.candidates.columns:
                raise NrbiasError(f"None of {listing(candidates)} varies, so there is nothing to try.")
            search = Search(choosing, steps, stage, alpha, interactions)
            table = search.run(max_terms)
            improved = with_terms(steps, search.chosen, stage)
            evidence = _measure(measuring, improved, search.chosen)
    if search.n_interactions > MOST_INTERACTIONS:
        notes.append(
            f"Of {search.n_interactions:,} interactions, the {MOST_INTERACTIONS} that looked most biased were tested. "
            "The p-values allow for all of them."
        )
    if skewed := {variable for term in search.chosen for variable in term.variables if _is_skewed(cases, variable)}:
        notes.append(
            f"Logarithms were not tried. For an amount as skewed as {listing(sorted(skewed))}, log() in the formula "
            "often fits better and gives less extreme weights."
        )
    order = [*sample.stages, None]
    other_stages = [step for step in listed if step.stage != stage]
    all_steps = sorted(other_stages + improved, key=lambda step: order.index(step.stage))
    return Suggestion(name, [term.text for term in maximal(search.chosen)], all_steps, table, *evidence, notes)


def _measure(half: Half, improved: list[Step], chosen: list[Term]) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Measure a suggestion's `gain`, `shifts` and `p_value` on the half that took no part in the choice."""
    try:
        chains = {"now": half.start, "improved": half.fit(improved)}
    except NrbiasError as error:
        raise NrbiasError(
            f"The terms {listing(term.text for term in chosen)} were chosen, but their gain cannot be measured on "
            f"the other half of the PSUs: {error} Or try another seed."
        ) from None
    gain = pd.DataFrame([{"weights": name, **half.describe(chain), **half.counts} for name, chain in chains.items()])
    shifts = pd.DataFrame(columns=["outcome", "before", "after", "shift", "se", "n_respondents"])
    if half.outcomes:
        before, after = (Sums(half.estimator, chain, half.outcomes) for chain in chains.values())
        shift, marks = after.mean_minus(before), half.sample.respondent * 1.0
        cases = np.concatenate([item.numerator.add_up(marks) for item in half.outcomes]).astype(int)
        columns = half.outcome_names, before.mean.value, after.mean.value, shift.value, shift.se, cases
        shifts = pd.DataFrame(dict(zip(shifts.columns, columns, strict=True)))
    test = ScoreTest(half.start, half.reference)
    p_values = [half.remaining_bias(test, half.candidates.columns_of(term))[0] for term in chosen]
    return gain, shifts, min(1.0, min(p_values) * len(p_values)) if chosen else np.nan


def _is_skewed(sample: Sample, name: str) -> bool:
    """Whether a number is always positive, with a skewness over one."""
    if sample.data.is_categorical(name):
        return False
    values = pd.Series(sample.data.numbers(name)[sample.eligible])
    return bool(values.min() > 0 and values.nunique() > 12 and values.skew() > 1)


def _with_listed_totals(step: Any, sample: Sample) -> Step:
    """Replace a step's population table or reference survey by its totals, which can be halved and written out."""
    is_from_table = has_known_totals(step) and is_reference(step.totals)
    return replace(step, totals=step.controls(sample)) if is_from_table else step


def _at_stage(sample: Sample, steps: Sequence[Step], stage: str | None) -> tuple[Sample, list[str]]:
    """The sample that a stage's steps adjust, under the weights with which its cases enter, and any notes."""
    if not sample.stages:
        if stage is not None or any(step.stage for step in steps):
            raise NrbiasError("The sample has no stages, so leave `stage` out.")
        return sample.with_substitutes or sample, []
    if stage is None:
        final = StagedSet(sample, steps, substitutes=True, by_stage=False).final() if steps else None
        if not isinstance(final, Chain):
            raise NrbiasError(
                f"Response is in stages. Choose the `stage` (--stage) to improve: {listing(sample.stages)}."
            )
        return sample.with_substitutes or sample, []
    choose("stage", stage, sample.stages)
    if steps and not is_staged(sample, steps):
        raise NrbiasError("It has no step with a `stage`. Give its steps one, or start from the set 'unadjusted'.")
    cases = sample.stages[stage].with_substitutes or sample.stages[stage]
    if sample.only_replicates:
        return cases, [f"This is stage {stage!r} alone, on its base weights, without the other stages' steps."]
    staged = StagedSet(sample, steps, substitutes=True, by_stage=True)
    entering = staged.entering(list(sample.stages).index(stage), []).weights
    note = f"This is stage {stage!r} alone, with earlier stages' weights held fixed and later steps left out."
    return cases.with_weights(np.where(entering > 0, entering, cases.weights)), [note]


def _usable_outcomes(sample: Sample, stage: str | None, outcomes: list[str], notes: list[str]) -> list[str]:
    """The outcomes, or none if they belong to a later stage's unit, as students' scores do at the school stage."""
    later = list(sample.stages.values())[list(sample.stages).index(stage) + 1 :] if stage else []
    if outcomes and any(entry.stage_cases and entry.stage_cases.new_unit for entry in later):
        notes.append("The outcomes belong to a later stage's units, so terms are chosen on response alone.")
        return []
    return outcomes


def _usable_candidates(sample: Sample, names: list[str], notes: list[str]) -> list[str]:
    others = sample.nonrespondent
    if not others.any():
        raise NrbiasError("There are no nonrespondents, so there is nothing to adjust for.")
    names = [sample.data.find(name, "candidate") for name in names]
    unknown = [
        name for name in names if name in sample.response.not_yet_known or sample.frame[name][others].isna().all()
    ]
    if len(unknown) == len(names):
        raise NrbiasError("There are no candidates. Give `variables` that are known for nonrespondents too.")
    if unknown:
        notes.append(f"Not tried, since nonrespondents have no value: {listing(unknown)}.")
    return [name for name in names if name not in unknown]


def _split_in_half(
    sample: Sample, steps: list[Step], variables: list[str], outcomes: list[str], seed: int
) -> tuple[Half, Half]:
    psus = np.unique(sample.design.levels(True)[0].units.psu[sample.eligible]).size
    if psus < _FEWEST_PSUS:
        raise NrbiasError(f"Half of the PSUs choose and half measure, which takes {_FEWEST_PSUS}; there are {psus}.")
    Chain(sample, steps)  # so that a set's own fault is not put down to the split
    for attempt in range(_SPLITS):
        rows = first_half(sample, seed * _SPLITS + attempt)
        try:
            return Half(sample, rows, steps, variables, outcomes), Half(sample, ~rows, steps, variables, outcomes)
        except NrbiasError as error:
            reason = error
    raise NrbiasError(f"It cannot be fitted on half of the PSUs: {reason}")
