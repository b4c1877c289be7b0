"""From a weight set's tests to each row's adjusted p-value, verdict and reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nrbias.arrays import Bools, Floats, Ints
from nrbias.bias.decision.multiplicity import adjust_together
from nrbias.bias.decision.row_notes import RowNotes, note_column, shares_known, with_phrase
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.settings import BiasSettings
from nrbias.bias.statistics import statistic_named
from nrbias.variance.inference import t_quantile

Columns = dict[str, Any]
_TOO_NARROW = "the interval is within the tolerance, but not with the standard error of the score test"
_AFTER_ALLOWANCE = "the gap is significant as it stands, and the adjusted p is of what missing values could not explain"


@dataclass(frozen=True)
class Family:
    """A block of tests of one statistic, with all that their verdicts rest on. Each array has a value for each row.

    Attributes
    ----------
    columns, notes
        The columns of the table, of which `judge` fills in `p_adjusted`, `verdict`, `note` and `reason`; and the notes
        on the rows so far.
    no_respondents
        Whether the row's domain has no respondents.
    missing_allowance, explained_by_missing
        The most bias that missing values are taken to hide, and the share of the gap that they could make.
    widening
        What the interval is stretched by before it can clear a row: the score test's standard error over the t test's,
        or one if that is less.
    interval_reach
        How far from zero the two-sided interval goes, for a statistic that is tested through another, as a quantile is
        through a share. It is None where the interval is the bias ± t standard errors.
    """

    columns: Columns
    notes: RowNotes
    no_respondents: Bools
    missing_allowance: Floats
    explained_by_missing: Floats
    widening: Floats
    interval_reach: Floats | None = None

    def __len__(self) -> int:
        return len(self.no_respondents)

    def column(self, name: str) -> np.ndarray:
        return np.broadcast_to(self.columns[name], len(self))


def verdict_p_values(rows: Any) -> Floats:
    """The unadjusted p-value that each row's verdict rests on. `rows` is a table, or a mapping of its columns.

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
    return first_verdict(fixed=(bias == 0) & (se == 0), negligible=is_within, biased=p_adjusted < alpha)


def judge(families: Sequence[Family], settings: BiasSettings) -> list[Columns]:
    """Return each family's columns with verdicts. Pass all of a weight set's families at once, as they share alpha."""
    alpha = settings.alpha
    p_value = np.concatenate([verdict_p_values(family.columns) for family in families])
    by, df = (np.concatenate([family.column(name) for family in families]) for name in ("by", "df"))
    explained = np.concatenate([family.explained_by_missing for family in families])
    adjusted = partial(adjust_together, estimate=_estimate_ids(families), whole_sample=by == "", method=settings.adjust)

    p_adjusted = adjusted(without_explained(p_value, explained, df, settings.alternative))
    significant_as_known = (adjusted(p_value) if explained.any() else p_adjusted) < alpha
    on_other_side = np.zeros(len(df), dtype=bool)
    if settings.alternative != "two-sided":
        two_sided = adjusted(without_explained(two_sided_p(p_value, settings.alternative), explained, df))
        on_other_side = (p_value > 0.5) & (two_sided < alpha)

    ends = np.cumsum([len(family) for family in families])[:-1]
    by_family = (np.split(values, ends) for values in (p_adjusted, significant_as_known, on_other_side))
    return [_with_verdicts(family, alpha, *results) for family, *results in zip(families, *by_family, strict=True)]


def _with_verdicts(
    family: Family, alpha: float, p_adjusted: Floats, significant_as_known: Bools, on_other_side: Bools
) -> Columns:
    """Fill in one family's verdicts, reasons and notes. Missing values can only turn a verdict to inconclusive."""
    rows, hidden = family.columns, family.missing_allowance
    bias, se, t, tolerance = (rows[name] for name in ("bias", "se", "t", "tolerance"))
    reach = _reach(bias, se, rows["df"], alpha) if family.interval_reach is None else family.interval_reach
    widened = np.abs(bias) + (reach - np.abs(bias)) * family.widening
    # Among tied values, an interval of no width is still a test, and a biased share need not move the quantile.
    has_test, is_moved = ~np.isnan(t), bias * t > 0
    is_fixed, is_within = (bias == 0) & (se == 0) & ~has_test, has_test & (widened <= tolerance)

    stays_within = ((hidden == 0) | (widened + hidden <= tolerance)) & ~family.no_respondents
    stays_beyond = is_moved & (reach - np.minimum(family.explained_by_missing, 1) * np.abs(bias) > tolerance)
    verdict = first_verdict(is_fixed & stays_within, is_within & stays_within, (p_adjusted < alpha) & stays_beyond)

    is_open = verdict == Verdict.INCONCLUSIVE
    settled_as_known = is_within | (significant_as_known & is_moved & (reach > tolerance))
    open_to_missing = is_open & (settled_as_known | (hidden > tolerance)) & ~family.no_respondents
    reason = first_reason(
        {
            Reason.NO_RESPONDENTS: family.no_respondents,
            Reason.NO_STANDARD_ERROR: np.isnan(se),
            Reason.NO_VARIANCE: (se == 0) & (bias != 0) & ~has_test,
            Reason.OTHER_SIDE: on_other_side & stays_beyond,
            Reason.MISSING_VALUES: open_to_missing,
            Reason.FIXED: verdict == Verdict.FIXED,
        }
    )
    notes = family.notes | {
        Reason.OTHER_SIDE.meaning.row_note: reason == Reason.OTHER_SIDE,
        _TOO_NARROW: (reach <= tolerance) & (widened > tolerance),
        _AFTER_ALLOWANCE: open_to_missing & significant_as_known & ~(p_adjusted < alpha),
    }
    note = note_column(notes, len(family))
    for row in np.flatnonzero(open_to_missing):
        shares = shares_known(rows["known_respondents"][row], rows["known_nonrespondents"][row])
        note[row] = with_phrase(note[row], f"known for {shares}, so {Reason.MISSING_VALUES.meaning.row_note}")
    return rows | {"p_adjusted": p_adjusted, "verdict": verdict, "note": note, "reason": reason}


def without_explained(p_value: Floats, explained: Floats, df: Floats, alternative: str = "two-sided") -> Floats:
    """The p-value of each gap, after taking off the share of it that missing values could explain."""
    rows, tails = explained > 0, 2 if alternative == "two-sided" else 1
    df, left = np.minimum(df[rows], 1e12), np.maximum(1 - explained[rows], 0)
    t = special.stdtrit(df, np.clip(p_value[rows] / tails, 1e-100, 0.5))
    allowed = p_value.copy()
    allowed[rows] = np.maximum(tails * special.stdtr(df, t * left), p_value[rows])
    return allowed


def two_sided_p(p_value: Floats, alternative: str) -> Floats:
    return p_value if alternative == "two-sided" else 2 * np.minimum(p_value, 1 - p_value)


def first_reason(applies: Mapping[Reason, Any]) -> np.ndarray:
    """For each row, the reason of highest precedence among those that apply to it, or an empty string."""
    in_order = [reason for reason in Reason if reason in applies]
    return _select([applies[reason] for reason in in_order], in_order, "")


def first_verdict(fixed: Bools, negligible: Bools, biased: Bools) -> np.ndarray:
    """For each row, the first of these verdicts that applies to it, or else `inconclusive`."""
    choices = [Verdict.FIXED, Verdict.NEGLIGIBLE, Verdict.BIAS_REMAINS]
    return _select([fixed, negligible, biased], choices, Verdict.INCONCLUSIVE)


def _select(conditions: Sequence[Any], choices: Sequence[str], default: str) -> np.ndarray:
    """As `numpy.select`, giving plain Python strings."""
    words = np.array([str(word) for word in (*choices, default)], dtype=object)
    return words[np.select(conditions, range(len(choices)), len(choices))]


def _reach(bias: Floats, se: Floats, df: Floats, alpha: float) -> Floats:
    """How far from zero the two-sided interval goes."""
    return np.abs(bias) + np.where(se == 0, 0, se * t_quantile(1 - alpha / 2, df))


def _estimate_ids(families: Sequence[Family]) -> Ints:
    """Number the estimate that each row tests. All the quantiles of a variable count as tests of one estimate."""
    keys: list[tuple[str, ...]] = []
    for family in families:
        variable, level, by, domain = (family.column(name).tolist() for name in ("variable", "level", "by", "domain"))
        if statistic_named(family.columns["statistic"]).is_of_numbers:
            level = [""] * len(level)
        keys += zip(variable, level, by, domain, strict=True)
    return pd.factorize(np.fromiter(keys, dtype=object, count=len(keys)))[0]
