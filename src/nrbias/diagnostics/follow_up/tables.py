"""The follow-up's tables of tests, with a row for each outcome, level and domain."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, ratio
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import Study
from nrbias.bias.tolerance import mean_tolerance
from nrbias.diagnostics.follow_up.two_phase import TwoPhase
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD, Limits
from nrbias.diagnostics.two_means import judged


def differences(study: Study, estimates: list[TwoPhase]) -> pd.DataFrame:
    """The follow-up's respondents against the first respondents."""
    frames = []
    for two_phase in estimates:
        difference = two_phase.second - two_phase.first
        columns = {
            "estimate_respondents": two_phase.first.value,
            "se_respondents": two_phase.first.se,
            "estimate_follow_up": two_phase.second.value,
            "se_follow_up": two_phase.error(two_phase.second, 1.0)[0],
            "difference": difference.value,
            **two_phase.test(difference, 1.0, study.settings),
            "p_adjusted": np.nan,
        }
        frames.append(_rows(study, two_phase, columns, []))
    table = pd.concat(frames, ignore_index=True).assign(tolerance=np.nan)
    return judged(table, "difference", table["by"] == "", study.settings).drop(columns=["tolerance", "verdict"])


def bias(study: Study, weight_set: str, estimates: list[TwoPhase], as_observed: list[TwoPhase]) -> pd.DataFrame:
    """One set against the two-phase `estimates`. `as_observed` are the same with no group's weight handed on."""
    settings, chain, frames = study.settings, study.chain(weight_set), []
    for two_phase, observed in zip(estimates, as_observed, strict=True):
        estimate, both = two_phase.under(chain), two_phase.both
        gap = estimate - both
        columns = {
            "estimate": estimate.value,
            "estimate_two_phase": both.value,
            "se_two_phase": two_phase.both_se,
            "bias": gap.value,
            "relative_bias": ratio(gap.value, (both if settings.relative_to == "sample" else estimate).value, np.nan),
            **two_phase.test(gap, -two_phase.share, settings),
            "p_adjusted": np.nan,
            "tolerance": _tolerance(study, two_phase),
            "verdict": "",
            **_left_open(study, observed, both.value, estimate.value),
        }
        frames.append(_rows(study, two_phase, columns, chain.caveats(two_phase.phases.estimator.name)))
    table = pd.concat(frames, ignore_index=True)
    table.insert(0, "weight_set", weight_set)
    # An open range can only take away an all-clear. Where it is not known, none is given.
    margin = np.maximum(table["open_lower"].abs(), table["open_upper"].abs()) - table["bias"].abs()
    table = judged(table, "bias", table["by"] == "", settings, margin)
    return table.assign(verdict=table["verdict"].replace(Verdict.FIXED.value, Verdict.INCONCLUSIVE.value))


def _rows(study: Study, two_phase: TwoPhase, columns: dict[str, Any], caveats: Any) -> pd.DataFrame:
    """The follow-up's respondents are the only nonrespondents that a figure rests on."""
    outcome, domain, least = two_phase.outcome, two_phase.phases.domain, study.settings.min_cases
    first, second = two_phase.first_answers[0], two_phase.second_answers[0]
    n_first, n_second = (
        (values if outcome.is_categorical else np.ones_like(values)).sum(axis=1).astype(int)
        for values in (first, second)
    )
    flags = {
        f"fewer than {least} answers in the follow-up": second.shape[1] < least,
        "no first respondent has this level: check that the codes agree": (n_first == 0) & (not domain.by),
    }
    counts = {"n_respondents": n_first, "n_nonrespondents": n_second, "n_follow_up": n_second}
    return pd.DataFrame(
        {"variable": outcome.name, "level": outcome.levels, **columns, **counts},
    ).assign(
        n_follow_up_unusual=0 if outcome.is_categorical else _unusual(second[0]),
        note=row_notes(flags | dict.fromkeys(caveats, True), len(n_first)),
        by=domain.by,
        domain=domain.label,
    )


def _unusual(values: Floats) -> int:
    """How many differ from a value that half or more share. Zero if there is none."""
    most = int(np.unique(values, return_counts=True)[1].max())
    return len(values) - most if 2 * most >= len(values) else 0


def _tolerance(study: Study, two_phase: TwoPhase) -> Floats:
    """In the whole sample's standard deviations. It is NaN for a level that only the follow-up has."""
    table = study.table([two_phase.outcome.name], (), outcomes=True)
    known = mean_tolerance(study.settings, table, two_phase.both.value[: len(table)])
    return np.append(known, np.full(len(two_phase.outcome.levels) - len(known), np.nan))


def _left_open(study: Study, observed: TwoPhase, both: Floats, estimate: Floats) -> dict[str, Any]:
    """The mean and the bias under other means for those whom no answer stands for."""
    outcome, unobserved, known = observed.outcome, observed.unobserved, observed.observed_part
    limits = Limits.of(study.sample, outcome.name, outcome.observed, outcome.is_categorical)
    distance = np.maximum(PLAUSIBLE_SD * observed.sd, np.abs(observed.second.value - observed.first.value))
    # The range is centred on the follow-up's mean, moved as far as handing on a group's weight moves the estimate.
    assumed = observed.second.value + ratio(both - observed.both.value, np.full(1, unobserved))

    def mean_at(theirs: Floats | float) -> Floats:
        return known + unobserved * np.where(np.isfinite(theirs), theirs, np.nan)

    return {
        "share_unobserved": unobserved,
        "open_lower": estimate - mean_at(limits.clip(assumed + distance)),
        "open_upper": estimate - mean_at(limits.clip(assumed - distance)),
        "worst_lower": estimate - mean_at(limits.most),
        "worst_upper": estimate - mean_at(limits.least),
        "two_phase_lower": mean_at(limits.least),
        "two_phase_upper": mean_at(limits.most),
    }
