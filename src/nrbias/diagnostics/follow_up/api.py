"""A follow-up of nonrespondents: the only direct evidence on the outcomes' own bias."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.settings import Variance
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.bias.study import Study, naming_set
from nrbias.diagnostics.base import require_known, uncorrected_estimator
from nrbias.diagnostics.follow_up.answers import Answers, complete_answers, read_outcome
from nrbias.diagnostics.follow_up.phases import Domain, Phases
from nrbias.diagnostics.follow_up.subsample import Subsample, read_subsample
from nrbias.diagnostics.follow_up.two_phase import Estimand, PlainMeans, TwoPhase, predict_answers
from nrbias.diagnostics.notes import with_flags
from nrbias.diagnostics.outcomes.population import Population
from nrbias.diagnostics.two_means import verdicts_on, with_adjusted_p
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.notes import Levels, Note, Variables
from nrbias.sample.codes import MISSING
from nrbias.sample.columns import Columns, Names, as_list, closest_columns
from nrbias.sample.sample import Sample
from nrbias.tables import with_first, with_last
from nrbias.weighting.engine.graph import Node

_LAST = ["by", "domain", "statistic", "se_score", "p_score", "verdict_test"]
_EXPLAINED = "those who answered the follow-up differ enough from all nonrespondents to explain the gap"
_TOO_FEW = "The follow-up has no estimate of {name} in {domain}, where one of the phases has too few answers."


@dataclass(frozen=True, eq=False)
class FollowUp:
    """What `follow_up` returns.

    Attributes
    ----------
    rates
        The response rates of the first phase, the follow-up and both.
    differences
        The follow-up's respondents against the first respondents.
    bias
        Each weight set's estimates against the two-phase estimates.
    notes
        Who and what was left out, and why.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"age": range(8), "responded": [1] * 4 + [0] * 4, "y": [1, 2, 3, 2, 5, 7, None, None]})
    >>> followed = nb.follow_up(nb.bias_test(nb.Sample(frame, status="responded"), None, "age", outcomes="y"))
    >>> followed.differences["difference"].round(6).tolist()
    [4.0]
    """

    rates: pd.DataFrame
    differences: pd.DataFrame
    bias: pd.DataFrame
    notes: list[Note]


def follow_up(
    result: WeightingResult,
    outcomes: Names | None = None,
    *,
    data: Any = None,
    key: Names | None = None,
    status: str | None = None,
    respondent: Any = None,
    nonrespondent: Any = None,
    ineligible: Any = None,
    weight: str | None = None,
    columns: Mapping[str, str] | None = None,
    selected: int | None = None,
    by: Names | None = None,
    variance: Variance | None = None,
) -> FollowUp:
    """Each outcome's bias under each weight set, against the two-phase estimate (Hansen and Hurwitz 1946).

    With W the nonrespondents' share of the base weight, that estimate is (1 − W) ȳ₁ + W ȳ₂, where ȳ₁ is the first
    respondents' base-weighted mean and ȳ₂ the follow-up respondents', weighted by base weight × `weight`. `bias` is a
    set's estimate less that. Its variance is that of the difference: it allows for the shared first respondents, every
    weighting step and the second phase's selection and response. No fpc is applied. Verdicts rest on the score test.

    Those who responded in neither phase, or left the item blank, make up `share_unobserved` of the population.
    `open_lower` and `open_upper` are the bias if their mean lay half a standard deviation from ȳ₂, or ȳ₂ − ȳ₁ if
    that is more. A bias is `negligible` only if its interval stays within the tolerance over that whole range. With
    all of them at one of the outcome's limits, the mean is `two_phase_lower` or `two_phase_upper`, and the bias
    `worst_upper` or `worst_lower`.

    Parameters
    ----------
    result
        What `bias_test` returned.
    outcomes
        By default those of the test's key outcomes that the follow-up has, ratios and contrasts included.
    data, key
        The follow-up as a table of its own, and the columns that find its cases in the sample. Without `data`, its
        columns are in the sample's frame. Without `key`, it is taken as an independent sample of the nonrespondents.
    status, respondent, nonrespondent, ineligible
        The follow-up's result and its codes, as in `Sample`. It is missing for those not selected. Without it, a case
        responded if it has any outcome.
    weight
        One over the chance of selection for follow-up; zero or missing for those not selected. Without `key`, the base
        weights cannot be looked up, so there it is the case's whole weight.
    columns
        {outcome: column}, where the follow-up's answers are in columns of other names.
    selected
        How many the follow-up tried to reach, if it lists only those who answered.
    by
        Columns, known for the whole sample, whose levels each get rows of their own.
    variance
        By default the test's first variance method.

    Returns
    -------
    FollowUp
        The tables `rates`, `differences` and `bias`, and the `notes`.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"age": range(8), "responded": [1] * 4 + [0] * 4, "y": [1, 2, 3, 2, 5, 7, None, None]})
    >>> result = nb.bias_test(nb.Sample(frame, status="responded"), None, "age", outcomes="y")
    >>> nb.follow_up(result).bias[["estimate", "estimate_two_phase", "bias"]].round(6).values.tolist()
    [[2.0, 4.0, -2.0]]
    """
    if not isinstance(result, WeightingResult):
        raise NrbiasError(f"The first argument is the result of bias_test, not a {type(result).__name__}.")
    study = result.study
    population = Population.of(result.sample, study.predictors, uncorrected_estimator(study, variance))
    sample = population.fielded
    if not sample.nonrespondent.any():
        raise NrbiasError("The sample has no nonrespondents, so there is nobody whom a follow-up could stand for.")
    table = sample.data if data is None else Columns(data)
    settings = study.settings
    names = study.find(outcomes) or settings.key_outcomes
    named = [settings.named[name] for name in names if name in settings.named]
    measured = as_list([column for estimate in named for column in estimate.measured])
    # A named estimate's column that the sampling frame has for everyone need not have been asked again.
    of_frame = [name for name in measured if name in settings.known_columns and (data is None or key)]
    asked = [name for name in as_list([*names, *measured]) if name not in settings.named]
    asked = [name for name in asked if name in names or name not in of_frame]
    sources, notes = _outcome_columns(sample, table, asked, columns or {}, bool(outcomes))
    codes = {"respondent": respondent, "nonrespondent": nonrespondent, "ineligible": ineligible}
    subsample = read_subsample(
        sample, table, list(sources.values()), key=key, status=status, codes=codes, weight=weight, selected=selected
    )
    read = {name: read_outcome(sample, subsample, name, column) for name, column in sources.items()}
    for name in of_frame:
        assert subsample.rows is not None
        read[name] = read_outcome(sample, replace(subsample, data=sample.data, data_rows=subsample.rows), name, name)
    everyone = Domain("", "", np.ones(len(sample.weights), dtype=bool), np.ones(len(subsample.weights), dtype=bool))
    domains = [everyone, *(domain for name in as_list(by) for domain in _checked_domains(sample, subsample, name))]
    estimands = [
        Estimand(PlainMeans(), read[name], domain, [domain]) for domain in domains for name in names if name in sources
    ]
    for estimate in named:
        if read.keys() >= set(estimate.measured):
            estimands += _named_estimands(study, subsample, estimate, read, domains, notes)
    estimands = [estimand for estimand in estimands if _has_answers(estimand, notes)]
    if not estimands:
        raise NrbiasError(" ".join(notes))

    predict = cache(partial(predict_answers, study, sample))

    def estimates(base: Node | None) -> list[TwoPhase]:
        phases = cache(lambda domain: Phases(population, subsample, domain, base))
        return [TwoPhase(study, estimand, list(map(phases, estimand.groups)), predict) for estimand in estimands]

    as_observed, biases = estimates(None), []
    for weight_set, chain in study.chains.items():
        with naming_set(weight_set):
            carried = as_observed
            if subsample.not_followed.rows.any():
                carried = estimates(subsample.not_followed.carried(chain.steps, study.predictors))
            frames = [two_phase.bias(chain, observed) for two_phase, observed in zip(carried, as_observed, strict=True)]
        bias = pd.concat(frames, ignore_index=True).assign(weight_set=weight_set)
        biases.append(with_adjusted_p(bias, bias["by"] == "", settings))
    bias = with_first(pd.concat(biases, ignore_index=True), ["weight_set"])
    # The open range can only turn 'negligible' into 'inconclusive'. Where that range is unknown, nothing is negligible.
    margin = np.maximum(bias["open_lower"].abs(), bias["open_upper"].abs()) - bias["bias"].abs()
    verdict = verdicts_on(bias, "bias", settings, margin)
    is_explained = (verdict == Verdict.BIAS_REMAINS) & _is_explained(bias, settings.alpha)
    bias["verdict"] = np.where((verdict == Verdict.FIXED) | is_explained, Verdict.INCONCLUSIVE.value, verdict)
    bias["note"] = with_flags(bias["note"], {_EXPLAINED: is_explained.to_numpy()})
    differences = pd.concat([two_phase.difference() for two_phase in as_observed], ignore_index=True)
    return FollowUp(
        Phases(population, subsample, everyone).rates(result.sample),
        with_last(with_adjusted_p(differences, differences["by"] == "", settings), _LAST),
        with_last(bias, [*_LAST, "two_phase_lower", "two_phase_upper", "two_phase_bias"]),
        [*notes, *subsample.notes, *subsample.not_followed.notes, *population.notes],
    )


def _is_explained(bias: pd.DataFrame, alpha: float) -> pd.Series:
    """Whether a significant gap would not be so without the two-phase estimate's own bias.

    The margin is the t test's, or where the score test is the more decisive, the share of the gap that it needs.
    """
    needed = ndtri(alpha / 2) / ndtri(bias["p_adjusted"].clip(1e-300, alpha) / 2) * bias["bias"].abs()
    left = np.sign(bias["bias"]) * (bias["bias"] + bias["two_phase_bias"])
    return left < np.minimum(needed, (bias["ci_upper"] - bias["ci_lower"]) / 2)


def _named_estimands(
    study: Study,
    subsample: Subsample,
    estimate: NamedEstimate,
    read: Mapping[str, Answers],
    domains: list[Domain],
    notes: list[Note],
) -> list[Estimand]:
    """The estimands of a ratio, in every domain, or of a contrast, in the whole sample only."""
    outcomes = list(complete_answers(estimate.variable, [read[name] for name in estimate.measured]))
    if not estimate.arm:
        return [Estimand(estimate, outcome, domain, [domain]) for domain in domains for outcome in outcomes]
    is_in_follow_up = subsample.rows is not None or closest_columns(estimate.arm, subsample.data.frame)
    if estimate.arm in study.settings.known_columns and is_in_follow_up:
        classes = {domain.label: domain for domain in _levels_as_domains(study.sample, subsample, estimate.arm)}
        arms = [classes[label] for label in estimate.arms]
        return [Estimand(estimate, outcome, domains[0], arms) for outcome in outcomes]
    template = (
        "The follow-up has no estimate of {name}, since the arm is not known for all nonrespondents and its cases."
    )
    notes.append(Note("follow_up_arm", template, name=Variables([estimate.variable])))
    return []


def _checked_domains(sample: Sample, subsample: Subsample, by: str) -> Iterator[Domain]:
    by = sample.data.find(by, "domain variable")
    require_known(sample, [by])
    codes = sample.data.levels(by, "domain variable")
    if unknown := int((sample.nonrespondent & (codes.codes == len(codes.values))).sum()):
        raise NrbiasError(
            f"The domain variable {by!r} is missing for {counted(unknown, 'nonrespondent')}, so the follow-up cannot "
            "stand for each domain's. Use one that is known for the whole sample, or give the missing values a code."
        )
    return _levels_as_domains(sample, subsample, by)


def _levels_as_domains(sample: Sample, subsample: Subsample, by: str) -> Iterator[Domain]:
    """Yield each level of `by` as a domain. Linked cases take their level from the sample; others need `by`."""
    codes = sample.data.codes(by)
    if subsample.rows is not None:
        case_labels = np.array(codes.labels, dtype=object)[codes.codes[subsample.rows]]
    else:
        labels, case_codes = subsample.levels(sample.data, by, by)
        case_labels = np.array([*labels, MISSING], dtype=object)[case_codes]
        if stray := sorted(set(case_labels) - set(codes.labels[: len(codes.values)])):
            raise NrbiasError(f"The follow-up has {by} = {listing(stray)}, which is no domain. Correct its codes.")
    for code in np.unique(codes.codes[sample.eligible]):
        yield Domain(by, codes.labels[code], codes.codes == code, case_labels == codes.labels[code])


def _has_answers(estimand: Estimand, notes: list[Note]) -> bool:
    """Whether both phases have enough answers for an estimand: two in a domain. If not, a note is added."""
    first, second = estimand.outcome.first, estimand.outcome.second
    for domain in estimand.groups:
        fewer = min((first.asked & first.answered & domain.rows).sum(), (second.answered & domain.cases).sum())
        if fewer < (2 if domain.by else 1):
            where = Levels([{domain.by: domain.label} if domain.by else {}])
            notes.append(Note("follow_up_domain", _TOO_FEW, name=Variables([estimand.outcome.name]), domain=where))
            return False
    return True


def _outcome_columns(
    sample: Sample, table: Columns, outcomes: list[str], columns: Mapping[str, str], required: bool
) -> tuple[dict[str, str], list[Note]]:
    """Find each outcome's column in the follow-up. One that has none is an error if `required`, and else noted."""
    names = [sample.data.find(name, "outcome") for name in outcomes]
    renamed = {sample.data.find(name, "outcome"): column for name, column in columns.items()}
    for name in renamed:
        choose("A key of the follow-up's columns", name, names)
    sources, missed = {}, sample.nonrespondent
    for name in names:
        try:
            column = table.find(renamed.get(name, name), "follow-up outcome")
            if not table.frame[column][missed if table is sample.data else slice(None)].notna().any():
                raise NrbiasError(f"Nobody in the follow-up has a value of {column!r}. Leave it out of `outcomes`.")
        except NrbiasError:
            if required or name in renamed:
                raise
            continue
        shows_skips = table is sample.data and column in sample.columns.skipped
        if sample.columns.skipped.get(name, np.False_).any() and not shows_skips:
            raise NrbiasError(
                f"{name!r} has valid skips, and nothing shows who skipped it in the follow-up. Join the follow-up to "
                "the sample and list its column in `valid_skips`, or leave it out of the follow-up's `outcomes`."
            )
        sources[name] = column
    if not sources:
        raise NrbiasError(
            f"The follow-up has answers to none of the outcomes ({listing(names) or 'none is named'}). Name them in "
            "`outcomes`, and their columns in `columns` if those differ."
        )
    left_out = [name for name in names if name not in sources]
    note = Note("follow_up_left_out", "The follow-up has no answers to {names}.", names=Variables(left_out))
    return sources, [note] if left_out else []
