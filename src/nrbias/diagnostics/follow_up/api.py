"""A follow-up of nonrespondents: the only direct evidence on the outcomes' own bias."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, ratio
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.decision.verdicts import verdicts
from nrbias.bias.result import BiasTest
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.study import Study, naming
from nrbias.bias.tolerance import mean_tolerance
from nrbias.diagnostics.follow_up.subsample import read_subsample
from nrbias.diagnostics.follow_up.two_phase import Outcome, Phases
from nrbias.diagnostics.linearize import uncorrected_estimator
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD
from nrbias.diagnostics.outcomes.population import Population
from nrbias.diagnostics.response.aapor import official_rate
from nrbias.errors import NrbiasError, choose, listing
from nrbias.notes import Note, Variables
from nrbias.sample.columns import Columns, Names, as_list
from nrbias.sample.sample import Sample
from nrbias.variance.inference import adjust, t_test


@dataclass(frozen=True, eq=False)
class FollowUp:
    """What `follow_up` returns."""

    rates: pd.DataFrame  # the response rates of the first phase, the follow-up and both
    differences: pd.DataFrame  # follow-up respondents against first respondents
    bias: pd.DataFrame  # each weight set against the two-phase estimate
    notes: list[Note]


def follow_up(
    result: BiasTest,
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
    variance: str | None = None,
) -> FollowUp:
    """Each outcome's bias under each weight set, against the two-phase estimate (Hansen and Hurwitz 1946).

    With W the nonrespondents' share of the base weight, that estimate is (1 − W) ȳ₁ + W ȳ₂, where ȳ₁ is the first
    respondents' base-weighted mean and ȳ₂ the follow-up respondents', weighted by base weight × `weight`. `bias` is a
    set's estimate less that. Its variance is that of the difference: it allows for the shared first respondents, every
    weighting step and the second phase's selection and response. No fpc is applied.

    The follow-up's respondents stand for its nonrespondents, who make up `share_unobserved` of the population.
    `open_lower` and `open_upper` are the bias if their mean lay on either side of ȳ₂ by half a standard deviation, or
    by ȳ₂ − ȳ₁ if that is more. For a bounded outcome, `worst_lower` and `worst_upper` put them all at either limit. A
    bias is `negligible` only if its interval stays within the tolerance over the whole open range.

    A linked follow-up may have nobody from some stage, or nobody of unknown eligibility. Their weight then goes to like
    cases who came through, by the set's own steps at that stage or else a response model, and they are all unobserved.

    Parameters
    ----------
    outcomes
        By default those of the test's outcomes that the follow-up has.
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
    """
    if not isinstance(result, WeightingResult):
        raise NrbiasError(f"The first argument is the result of bias_test, not a {type(result).__name__}.")
    study = result.study
    population = Population.of(result.sample, study.predictors)
    sample = population.fielded
    if sample.respondent.sum() == sample.eligible.sum():
        raise NrbiasError("The sample has no nonrespondents, so there is nobody whom a follow-up could stand for.")
    table = sample.data if data is None else Columns(data)
    sources, notes = _sources(
        sample, table, as_list(outcomes) or study.settings.outcomes, columns or {}, bool(outcomes)
    )
    codes = {"respondent": respondent, "nonrespondent": nonrespondent, "ineligible": ineligible}
    subsample = read_subsample(
        sample, table, list(sources.values()), key=key, status=status, codes=codes, weight=weight, selected=selected
    )
    estimator = uncorrected_estimator(study, variance)
    phases = Phases(population, subsample, estimator)
    found = [Outcome(phases, name, column) for name, column in sources.items()]
    differences = pd.concat([_difference(study, outcome) for outcome in found], ignore_index=True)
    differences["p_adjusted"] = adjust(differences["p_value"].to_numpy(), study.settings.adjust)
    frames = []
    for weight_set, chain in study.chains.items():
        own = found
        if subsample.unreached.rows.any():
            with naming(weight_set):
                base = subsample.unreached.carried(chain.steps, study.predictors)
                carried = Phases(population, subsample, estimator, base)
                own = [Outcome(carried, name, column) for name, column in sources.items()]
        frames.append(_bias(study, weight_set, own, found))
    notes += [*subsample.notes, *subsample.unreached.notes, *population.notes]
    return FollowUp(
        phases.rates(official_rate(result.sample, estimator)), differences, pd.concat(frames, ignore_index=True), notes
    )


def _sources(
    sample: Sample, table: Columns, outcomes: list[str], columns: Mapping[str, str], required: bool
) -> tuple[dict[str, str], list[Note]]:
    """Each outcome's column in the follow-up. One that was not asked for by name is left out if it has none."""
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
        if sample.skipped.get(name, np.False_).any() and not (table is sample.data and column in sample.skipped):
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


def _labels(outcome: Outcome) -> dict[str, Any]:
    return {"variable": outcome.name, "level": outcome.levels}


def _counts(outcome: Outcome) -> dict[str, Any]:
    """The follow-up's respondents are the only nonrespondents that a figure rests on."""
    counts = {"n_respondents": outcome.n_first, "n_nonrespondents": outcome.n_second, "n_follow_up": outcome.n_second}
    return counts | {"n_follow_up_unusual": outcome.n_unusual}


def _flags(study: Study, outcome: Outcome) -> dict[str, Any]:
    least = study.settings.min_cases
    return {
        f"fewer than {least} answers in the follow-up": outcome.n_answers < least,
        "few answers for so skewed an outcome, so the standard error allows for a missed tail": outcome.too_skewed,
        "rare in the follow-up, so its variance is at least what the first respondents' share implies": outcome.floored,
        "no first respondent has this level: check that the codes agree": outcome.n_first == 0,
    }


def _difference(study: Study, outcome: Outcome) -> pd.DataFrame:
    difference = outcome.second - outcome.first
    se, df = outcome.error(difference, 1.0, tested=True)
    columns = {
        **_labels(outcome),
        "estimate_respondents": outcome.first.value,
        "se_respondents": outcome.first.se,
        "estimate_follow_up": outcome.second.value,
        "se_follow_up": outcome.error(outcome.second, 1.0)[0],
        "difference": difference.value,
        **t_test(difference.value, se, study.settings.df(df), study.settings.alpha),
        "p_adjusted": np.nan,
        **_counts(outcome),
        "note": row_notes(_flags(study, outcome), len(se)),
    }
    return pd.DataFrame(columns)


def _bias(study: Study, weight_set: str, outcomes: list[Outcome], as_observed: list[Outcome]) -> pd.DataFrame:
    """`as_observed` are the same outcomes under the base weights, with no group's weight handed on."""
    settings, chain, frames = study.settings, study.chain(weight_set), []
    for outcome, observed in zip(outcomes, as_observed, strict=True):
        with naming(weight_set):
            estimate = outcome.under(chain)
        bias = estimate - outcome.both
        se, df = outcome.error(bias, -outcome.share, tested=True)
        caveats = dict.fromkeys(chain.caveats(outcome.phases.estimator.name), True)
        columns = {
            "weight_set": weight_set,
            **_labels(outcome),
            "estimate": estimate.value,
            "estimate_two_phase": outcome.both.value,
            "se_two_phase": outcome.both_se,
            "bias": bias.value,
            "relative_bias": ratio(
                bias.value, (outcome.both if settings.relative_to == "sample" else estimate).value, np.nan
            ),
            **t_test(bias.value, se, settings.df(df), settings.alpha),
            "p_adjusted": np.nan,
            "tolerance": _tolerance(study, outcome),
            "verdict": "",
            **_left_open(observed, outcome.both.value, bias.value),
            **_counts(outcome),
            "note": row_notes(_flags(study, outcome) | caveats, len(se)),
        }
        frames.append(pd.DataFrame(columns))
    table = pd.concat(frames, ignore_index=True)
    table["p_adjusted"] = adjust(table["p_value"].to_numpy(), settings.adjust)
    bias, se, df, p_adjusted, tolerance = table[["bias", "se", "df", "p_adjusted", "tolerance"]].to_numpy().T
    farthest = np.maximum(table["open_lower"].abs(), table["open_upper"].abs()) + table["ci_upper"] - bias
    # An open range can only take away an all-clear. Where it is not known, none is given.
    found = verdicts(bias, se, df, p_adjusted, np.where(farthest <= tolerance, tolerance, -1.0), settings.alpha)
    return table.assign(verdict=np.where((se > 0) | (found == Verdict.NEGLIGIBLE), found, Verdict.INCONCLUSIVE.value))


def _tolerance(study: Study, outcome: Outcome) -> Floats:
    """NaN for a level that only the follow-up has."""
    table = study.table([outcome.name], (), outcomes=True)
    known = mean_tolerance(study.settings, table, outcome.both.value[: len(table)])
    return np.append(known, np.full(len(outcome.levels) - len(known), np.nan))


def _left_open(outcome: Outcome, both: Floats, bias: Floats) -> dict[str, Any]:
    """The bias under other means for those who answered in neither phase."""
    unobserved, possible = outcome.unobserved, outcome.possible
    distance = np.maximum(PLAUSIBLE_SD * outcome.sd, np.abs(outcome.second.value - outcome.first.value))
    assumed = outcome.second.value + ratio(both - outcome.both.value, np.full(1, unobserved))  # their mean, in `both`

    def bias_at(mean: Floats | float) -> Floats:
        return bias - unobserved * (np.where(np.isfinite(mean), mean, np.nan) - assumed)

    return {
        "share_unobserved": unobserved,
        "open_lower": bias_at(possible.clip(assumed + distance)),
        "open_upper": bias_at(possible.clip(assumed - distance)),
        "worst_lower": bias_at(possible.most),
        "worst_upper": bias_at(possible.least),
    }
