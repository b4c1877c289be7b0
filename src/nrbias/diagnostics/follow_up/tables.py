"""The follow-up's tables of tests, with a row for each outcome, level and domain."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, ratio
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import Study
from nrbias.diagnostics.follow_up.two_phase import TwoPhase
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.two_means import judged
from nrbias.tables import with_last

_LAST = ["by", "domain", "statistic", "se_score", "p_score", "verdict_test"]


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
    table = judged(table, "difference", table["by"] == "", study.settings)
    return with_last(table.drop(columns=["tolerance", "verdict"]), _LAST)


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
            **_left_open(observed, both.value, estimate.value),
        }
        frames.append(_rows(study, two_phase, columns, chain.caveats(two_phase.phases.estimator.name)))
    table = pd.concat(frames, ignore_index=True)
    table.insert(0, "weight_set", weight_set)
    # An open range can only take away an all-clear. Where it is not known, none is given.
    margin = np.maximum(table["open_lower"].abs(), table["open_upper"].abs()) - table["bias"].abs()
    table = judged(table, "bias", table["by"] == "", settings, margin)
    table = table.assign(verdict=table["verdict"].replace(Verdict.FIXED.value, Verdict.INCONCLUSIVE.value))
    return with_last(table, [*_LAST, "two_phase_lower", "two_phase_upper"])


def _rows(study: Study, two_phase: TwoPhase, columns: dict[str, Any], caveats: Any) -> pd.DataFrame:
    outcome, domain, counts, least = two_phase.outcome, two_phase.domain, two_phase.counts(), study.settings.min_cases
    is_new_level = (counts["n_respondents"] == 0) & (not domain.by)
    flags = {
        f"fewer than {least} answers in the follow-up": two_phase.second_answers[0].shape[1] < least,
        "no first respondent has this level: check that the codes agree": is_new_level,
    }
    return pd.DataFrame({"variable": outcome.name, "level": outcome.levels, **columns, **counts}).assign(
        note=row_notes(flags | dict.fromkeys(caveats, True), len(outcome.levels)),
        by=domain.by,
        domain=domain.label,
        statistic=two_phase.statistic,
    )


def _tolerance(study: Study, two_phase: TwoPhase) -> Floats:
    """In the whole sample's standard deviations. It is NaN for a level that only the follow-up has."""
    (rows,) = study.table([two_phase.outcome.name], (), outcomes=True).means_and_named()
    estimates = pd.Series(two_phase.both.value, two_phase.outcome.levels)
    known = rows.statistic.tolerance(rows, estimates.reindex(rows.level).to_numpy(), rows.sd, study.settings)
    return pd.Series(known, rows.level).reindex(estimates.index).to_numpy()


def _left_open(observed: TwoPhase, both: Floats, estimate: Floats) -> dict[str, Any]:
    """The estimate and the bias under other answers from those whom no answer stands for."""
    low, high = observed.open_range(both - observed.both.value)
    least, most = (np.where(np.isfinite(bound), bound, np.nan) for bound in observed.bounds())
    return {
        "share_unobserved": observed.unobserved,
        "open_lower": estimate - high,
        "open_upper": estimate - low,
        "worst_lower": estimate - most,
        "worst_upper": estimate - least,
        "two_phase_lower": least,
        "two_phase_upper": most,
    }
