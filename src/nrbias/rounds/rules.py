"""How much worse a round may be than the one that it is held against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from nrbias.bias.decision.sentences import row_note
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import NrbiasError, choose
from nrbias.notes import Note, Variables
from nrbias.rounds.changes import Changes, RoundPair
from nrbias.rounds.round import BIAS_KEYS

_ROUND_OFF = 1e-12
_NOTHING = Note("nothing_to_compare", "nothing could be compared")


class _RuleValue(NamedTuple):
    rule: str
    stage: str
    weight_set: str
    value: float
    detail: str = ""


@dataclass(frozen=True)
class Rules:
    """The limits on how much worse a round may be. `compare_rounds` documents each."""

    max_rate_drop: float | None
    max_bias_growth: float | None
    max_mean_bias_growth: float | None
    weight_sets: Sequence[str]

    def __post_init__(self) -> None:
        for name in ("max_rate_drop", "max_bias_growth", "max_mean_bias_growth"):
            limit = getattr(self, name)
            if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) < 1):
                example = "0.03 for three percentage points" if name == "max_rate_drop" else "0.05 standard deviations"
                raise NrbiasError(f"{name} is at least 0 and under 1, such as {example}, not {limit!r}.")
        if self.weight_sets and self.max_bias_growth is None and self.max_mean_bias_growth is None:
            raise NrbiasError("The weight sets are those that a rule on bias covers. Set max_bias_growth too.")


def check(changes: Changes, pairs: Sequence[RoundPair], rules: Rules) -> pd.DataFrame:
    """A row for each rule, round, stage and weight set. Where there is nothing to compare, a rule fails."""
    for name in rules.weight_sets:
        choose("weight_sets", name, changes.bias["weight_set"].unique())
    if rules.max_rate_drop is not None and changes.rates.empty:
        raise NrbiasError("Respondents alone have no response rate. Leave out max_rate_drop.")
    rows = []
    for pair in pairs:
        for found in _figures(changes, pair, rules):
            if (limit := getattr(rules, found.rule)) is not None:
                passed = bool(found.value <= limit + _ROUND_OFF)
                detail = found.detail or (_NOTHING if np.isnan(found.value) else "")
                rows.append((pair.later.name, pair.earlier.name, *found[:4], limit, passed, detail))
    columns = ["round", "against", "rule", "stage", "weight_set", "value", "limit", "passed", "detail"]
    return pd.DataFrame(rows, columns=columns, dtype=object).astype({"value": float, "limit": float, "passed": bool})


def _figures(changes: Changes, pair: RoundPair, rules: Rules) -> Iterator[_RuleValue]:
    rates = pair.rows(changes.whole_sample_rates)
    for row in rates[rates["stage"].isin(pair.stages)].itertuples():
        yield _RuleValue("max_rate_drop", row.stage, "", 0.0 - row.change)
    summary = changes.summary.set_index(["round", "stage", "weight_set"])["growth"]
    for name in rules.weight_sets or _covered(pair):
        for stage in pair.stages:
            if stage and not pair.share_set(stage, name):
                continue
            if lost := pair.newly_unknown(stage, name):
                why = Note("now_unknown", "most of one side now has no value of {names}", names=Variables(lost))
                yield from (
                    _RuleValue(rule, stage, name, np.nan, why) for rule in ("max_bias_growth", "max_mean_bias_growth")
                )
                continue
            yield _RuleValue("max_bias_growth", stage, name, *_largest_growth(changes.bias, pair, stage, name))
            yield _RuleValue("max_mean_bias_growth", stage, name, summary.get((pair.later.name, stage, name), np.nan))


def _covered(pair: RoundPair) -> list[str]:
    """The adjusted sets that both rounds have. The base weights stand in only where the later round has no other."""
    adjusted = [name for name in pair.later.record.weight_sets if name not in (UNADJUSTED, SUBSTITUTED)]
    return [name for name in adjusted if name in pair.earlier.record.weight_sets] or adjusted or [UNADJUSTED]


def _largest_growth(bias: pd.DataFrame, pair: RoundPair, stage: str, weight_set: str) -> tuple[float, str]:
    bias = bias[(bias["stage"] == stage) & (bias["weight_set"] == weight_set)]
    later, earlier = (bias[bias["round"] == one.name] for one in (pair.later, pair.earlier))
    if later.empty or earlier.empty:
        lacking = pair.later if later.empty else pair.earlier
        return np.nan, Note("no_set", "“{name}” has no such weight set", name=lacking.name)
    rows = later.merge(earlier.loc[earlier["bias"].notna(), BIAS_KEYS])
    growth = rows["growth"].mask(rows["bias"].isna() & ~rows["hidden"], np.inf)  # it lost all its respondents
    growth = growth[(rows["bias"] != 0) | (rows["se"] != 0)].dropna()  # what weighting fixes shows nothing
    if growth.empty:
        return np.nan, ""
    worst = rows.loc[growth.idxmax()]
    return growth.max(), row_note(worst["variable"], worst["level"], "", "")


def as_checks(checks: pd.DataFrame) -> pd.DataFrame:
    """The rules' results in the form of `nrbias.check`, with the rounds named beside the weight set."""
    subjects = [
        f"{row.round} against {row.against}, {row.weight_set}".removesuffix(", ") for row in checks.itertuples()
    ]
    return checks.assign(weight_set=subjects)
