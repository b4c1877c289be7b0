"""From a family of tests to each row's adjusted p-value, verdict and reason."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.bias.decision.multiplicity import adjust_family
from nrbias.bias.decision.row_notes import RowNotes, on_missing_values
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.tables import stacked
from nrbias.variance.inference import t_quantile

Columns = dict[str, Any]
_TOO_NARROW = "the interval is within the tolerance, but not with the standard error of the score test"


class Criteria(Protocol):
    """The options of the test that decide a verdict."""

    @property
    def alpha(self) -> float: ...
    @property
    def adjust(self) -> str: ...
    @property
    def alternative(self) -> str: ...


@dataclass(frozen=True)
class Family:
    """Tests whose p-values are adjusted together, with all that their verdicts rest on. Each array has a value a row.

    Attributes
    ----------
    columns
        The columns of the table. `judge` reads `by`, `bias`, `se`, `t`, `df`, the `verdict_p_values`, `tolerance`,
        `known_respondents` and `known_nonrespondents`, and fills in `p_adjusted`, `verdict`, `note` and `reason`.
    notes
        The notes on the rows so far.
    no_respondents
        Whether the row's domain has no respondents.
    missing_allowance
        The most that the bias is taken to move if the missing values were known.
    widening
        What the interval is stretched by before it is held against the tolerance: the score test's standard error over
        the t test's, or one if that is less.
    interval_reach
        How far from zero the two-sided interval goes, for a statistic that is tested through another, as a quantile is
        through a share. It is None where the interval is the bias ± t standard errors.
    """

    columns: Columns
    notes: RowNotes
    no_respondents: Bools
    missing_allowance: Floats
    widening: Floats
    interval_reach: Floats | None = None

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """One family from several blocks of tests of one statistic."""
        reaches = [part.interval_reach for part in parts if part.interval_reach is not None]
        return cls(
            stacked([part.columns for part in parts]),
            RowNotes.stack([part.notes for part in parts]),
            np.concatenate([part.no_respondents for part in parts]),
            np.concatenate([part.missing_allowance for part in parts]),
            np.concatenate([part.widening for part in parts]),
            np.concatenate(reaches) if reaches else None,
        )


def verdict_p_values(rows: Any) -> Floats:
    """The unadjusted p-value that each row's verdict rests on, from a table or its columns.

    A table without `p_score`, such as one in older stored results, has only the t test's.
    """
    if "p_score" not in rows:
        return np.asarray(rows["p_value"], dtype=float)
    return np.where(rows["verdict_test"] == "score", rows["p_score"], rows["p_value"]).astype(float)


def verdicts(bias: Floats, se: Floats, df: Floats, p_adjusted: Floats, tolerance: Floats, alpha: float) -> np.ndarray:
    """The verdict on each difference, whether its other side is the full sample, a benchmark or a follow-up.

    It is negligible if its whole two-sided interval is within the tolerance. Otherwise bias remains if it is
    significant, and it is inconclusive if it is not. A difference of zero with no variance is fixed by weighting.
    """
    is_within = (se > 0) & (_reach(bias, se, df, alpha) <= tolerance)
    return _verdict(fixed=(bias == 0) & (se == 0), negligible=is_within, biased=p_adjusted < alpha)


def judge(family: Family, criteria: Criteria, multiplier: int = 1) -> Columns:
    """The family's columns with `p_adjusted`, `verdict`, `note` and `reason` filled in.

    `multiplier` is the family's `p_multiplier`.
    """
    rows, alpha = family.columns, criteria.alpha
    bias, se, t, df, tolerance = (rows[name] for name in ("bias", "se", "t", "df", "tolerance"))
    adjusted = partial(adjust_family, whole_sample=rows["by"] == "", method=criteria.adjust, multiplier=multiplier)
    p_adjusted = adjusted(verdict_p_values(rows))
    significant = p_adjusted < alpha

    widened = se * family.widening
    verdict, reach = verdicts(bias, widened, df, p_adjusted, tolerance, alpha), _reach(bias, widened, df, alpha)
    if family.interval_reach is not None:
        # Among tied values, an interval of no width is still a test, and a biased share need not move the quantile.
        reach, has_test = np.abs(bias) + (family.interval_reach - np.abs(bias)) * family.widening, ~np.isnan(t)
        is_fixed = ~has_test & (verdict == Verdict.FIXED)
        verdict = _verdict(is_fixed, has_test & (reach <= tolerance), significant & (bias * t > 0))

    cleared = (verdict == Verdict.NEGLIGIBLE) | (verdict == Verdict.FIXED)
    room = np.select([cleared, significant], [tolerance - reach, 2 * np.abs(bias) - reach], tolerance)
    open_to_missing = (family.missing_allowance > 0) & (family.missing_allowance > np.minimum(room, tolerance))
    withdrawn = cleared & (open_to_missing | family.no_respondents)
    verdict[withdrawn] = Verdict.INCONCLUSIVE.value
    verdict[withdrawn & significant & (bias != 0)] = Verdict.BIAS_REMAINS.value

    reason = first_reason(
        {
            Reason.NO_RESPONDENTS: family.no_respondents,
            Reason.NO_STANDARD_ERROR: np.isnan(se),
            Reason.NO_VARIANCE: (se == 0) & (bias != 0) & np.isnan(t),
            Reason.OTHER_SIDE: (verdict == Verdict.INCONCLUSIVE) & _is_biased_on_other_side(rows, criteria, adjusted),
            Reason.MISSING_VALUES: open_to_missing,
            Reason.FIXED: verdict == Verdict.FIXED,
        }
    )
    notes = _explained(family, reason, open_to_missing & ~family.no_respondents)
    usual_reach = _reach(bias, se, df, alpha) if family.interval_reach is None else family.interval_reach
    notes.add((usual_reach <= tolerance) & (reach > tolerance), _TOO_NARROW)
    return rows | {"p_adjusted": p_adjusted, "verdict": verdict, "note": notes.column(), "reason": reason}


def first_reason(applies: Mapping[Reason, Any]) -> np.ndarray:
    """For each row, the reason of highest precedence among those that apply to it, or an empty string."""
    in_order = [reason for reason in Reason if reason in applies]
    return _select([applies[reason] for reason in in_order], in_order, "")


def _verdict(fixed: Bools, negligible: Bools, biased: Bools) -> np.ndarray:
    choices = [Verdict.FIXED, Verdict.NEGLIGIBLE, Verdict.BIAS_REMAINS]
    return _select([fixed, negligible, biased], choices, Verdict.INCONCLUSIVE)


def _select(conditions: Sequence[Any], choices: Sequence[str], default: str) -> np.ndarray:
    """As `numpy.select`, giving plain Python strings."""
    words = np.array([str(word) for word in (*choices, default)], dtype=object)
    return words[np.select(conditions, range(len(choices)), len(choices))]


def _reach(bias: Floats, se: Floats, df: Floats, alpha: float) -> Floats:
    """How far from zero the two-sided interval goes."""
    return np.abs(bias) + np.where(se == 0, 0, se * t_quantile(1 - alpha / 2, df))


def _is_biased_on_other_side(rows: Columns, criteria: Criteria, adjusted: Callable[[Floats], Floats]) -> Bools:
    """The rows in which a two-sided test finds a bias that the one-sided test does not look for."""
    bias = rows["bias"]
    if criteria.alternative == "two-sided":
        return np.zeros(len(bias), dtype=bool)
    one_sided = verdict_p_values(rows)
    two_sided = adjusted(2 * np.minimum(one_sided, 1 - one_sided))
    return (bias > 0 if criteria.alternative == "less" else bias < 0) & (two_sided < criteria.alpha)


def _explained(family: Family, reason: np.ndarray, open_to_missing: Bools) -> RowNotes:
    """The rows' notes, with what kept a test from settling its verdict."""
    notes = family.notes.copy()
    notes.add(reason == Reason.OTHER_SIDE, Reason.OTHER_SIDE.meaning.row_note)
    if open_to_missing.any():
        shares = (family.columns[name][open_to_missing] for name in ("known_respondents", "known_nonrespondents"))
        notes.add(open_to_missing, on_missing_values(*shares))
    return notes
