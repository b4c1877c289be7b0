"""Quality rules that limit how much worse a round may be than the round that it is compared with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from nrbias.bias.decision.sentences import row_note
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import NrbiasError, choose
from nrbias.notes import Note, Variables
from nrbias.rounds.changes import Changes, RoundPair, pair_name
from nrbias.rounds.round import BIAS_KEYS

RULES = {
    "max_rate_drop": "Fall in the response rate",
    "max_bias_growth": "Largest growth of a bias",
    "max_mean_bias_growth": "Growth of the average bias",
}
_ROUND_OFF = 1e-12
_NOTHING = Note("nothing_to_compare", "nothing could be compared")


@dataclass(frozen=True)
class Rules:
    """The limits on how much worse a round may be. `compare_rounds` documents each."""

    max_rate_drop: float | None
    max_bias_growth: float | None
    max_mean_bias_growth: float | None
    weight_sets: Sequence[str]
    last_only: bool

    def __post_init__(self) -> None:
        for name in RULES:
            limit = getattr(self, name)
            if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) < 1):
                example = "0.03 for three percentage points" if name == "max_rate_drop" else "0.05 standard deviations"
                raise NrbiasError(f"{name} is at least 0 and under 1, such as {example}, not {limit!r}.")
        if self.weight_sets and self.max_bias_growth is None and self.max_mean_bias_growth is None:
            raise NrbiasError("The weight sets are those that a rule on bias covers. Set max_bias_growth too.")


def check(changes: Changes, rules: Rules) -> pd.DataFrame:
    """Apply the rules, in a row for each rule, round, stage and weight set. With nothing to compare, one fails."""
    for name in rules.weight_sets:
        choose("weight_sets", name, changes.bias["weight_set"].unique())
    if rules.max_rate_drop is not None and changes.rates.empty:
        raise NrbiasError("Respondents alone have no response rate. Leave out max_rate_drop.")
    rows = []
    for pair in changes.pairs[-1:] if rules.last_only else changes.pairs:
        for rule, stage, weight_set, value, detail in _figures(changes, pair, rules):
            if (limit := getattr(rules, rule)) is not None:
                passed = value <= limit + _ROUND_OFF
                detail = detail or (_NOTHING if np.isnan(value) else "")
                rows.append((pair.later.name, pair.earlier.name, rule, stage, weight_set, value, limit, passed, detail))
    columns = ["round", "against", "rule", "stage", "weight_set", "value", "limit", "passed", "detail"]
    return pd.DataFrame(rows, columns=columns, dtype=object).astype({"value": float, "limit": float, "passed": bool})


def _figures(changes: Changes, pair: RoundPair, rules: Rules) -> Iterator[tuple[str, str, str, float, str]]:
    """Yield (rule, stage, weight set, value, detail) for each figure that a rule could apply to."""
    rates = pair.rows(changes.whole_sample_rates)
    for row in rates[rates["stage"].isin(pair.stages)].itertuples():
        yield "max_rate_drop", row.stage, "", 0.0 - row.change, ""
    mean_growth = pair.rows(changes.summary).set_index(["stage", "weight_set"])["growth"]
    for name, stage in product(rules.weight_sets or _covered(pair), pair.stages):
        if lost := pair.newly_unknown(stage, name):
            why = Note("now_unknown", "most of one side now has no value of {names}", names=Variables(lost))
            yield "max_bias_growth", stage, name, np.nan, why
            yield "max_mean_bias_growth", stage, name, np.nan, why
        elif not stage or pair.share_set(stage, name):
            yield "max_bias_growth", stage, name, *_largest_growth(changes.bias, pair, stage, name)
            yield "max_mean_bias_growth", stage, name, mean_growth.get((stage, name), np.nan), ""


def _covered(pair: RoundPair) -> list[str]:
    """Return the sets that the rules cover: the adjusted ones that both rounds have, or failing that the later's."""
    adjusted = [name for name in pair.later.record.weight_sets if name not in (UNADJUSTED, SUBSTITUTED)]
    return [name for name in adjusted if name in pair.earlier.record.weight_sets] or adjusted or [UNADJUSTED]


def _largest_growth(bias: pd.DataFrame, pair: RoundPair, stage: str, weight_set: str) -> tuple[float, str]:
    bias = bias[(bias["stage"] == stage) & (bias["weight_set"] == weight_set)]
    later, earlier = (bias[bias["round"] == round_.name] for round_ in (pair.later, pair.earlier))
    if later.empty or earlier.empty:
        lacking = pair.later if later.empty else pair.earlier
        return np.nan, Note("no_set", "“{name}” has no such weight set", name=lacking.name)
    rows = later.merge(earlier.loc[earlier["bias"].notna(), BIAS_KEYS])
    growth = rows["growth"].mask(rows["bias"].isna() & ~rows["hidden"], np.inf)  # it lost all its respondents
    growth = growth[(rows["bias"] != 0) | (rows["se"] != 0)].dropna()  # leave out estimates fixed by weighting
    if growth.empty:
        return np.nan, ""
    worst = rows.loc[growth.idxmax()]
    return growth.max(), row_note(worst["variable"], worst["level"], "", "")


def as_checks(checks: pd.DataFrame) -> pd.DataFrame:
    """The rules' results in the form of `nrbias.check`, with the rounds named beside the weight set."""
    subjects = [", ".join(filter(None, (pair_name(row), row.weight_set))) for row in checks.itertuples()]
    return checks.assign(weight_set=subjects)
