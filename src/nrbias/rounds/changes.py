"""The figures of all rounds, each with its change from the round that it is compared with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import ratio
from nrbias.bias.statistics import names_with
from nrbias.record.cases import SIDES
from nrbias.report.suppression.small_cells import is_few
from nrbias.rounds.round import BIAS_KEYS, RATE_KEYS, Round
from nrbias.variance.inference import adjust, t_test

FEWEST = 30  # with fewer respondents or nonrespondents, a standard error is too uncertain to test a change
_SET = ["stage", "weight_set"]


@dataclass(frozen=True)
class RoundPair:
    """A round, and the earlier or baseline round that it is compared with."""

    later: Round
    earlier: Round
    said_independent: bool

    @property
    def independent(self) -> bool:
        return self.said_independent and not self.later.shares_cases_with(self.earlier)

    @property
    def stages(self) -> list[str]:
        """The stages that both have. The empty name stands for the overall comparison."""
        return [stage for stage in self.later.by_stage if stage in self.earlier.by_stage]

    def share_set(self, stage: str, weight_set: str) -> bool:
        return all(weight_set in round_.by_stage[stage].weight_sets for round_ in (self.earlier, self.later))

    def newly_unknown(self, stage: str, weight_set: str) -> list[str]:
        """The variables that the earlier round tested and the later mostly lacks, which hides their bias."""
        if not self.share_set(stage, weight_set):
            return []
        tested = self.earlier.by_stage[stage].conclusion[weight_set].tested
        return [name for name in self.later.mostly_unknown(stage, weight_set) if name in tested]

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the later round's rows of a table, which hold this pair's changes."""
        return table[table["round"] == self.later.name]


class Changes:
    """Every round's response rates and biases, with their changes. None rests on a figure that a round withholds."""

    def __init__(self, rounds: Sequence[Round], pairs: Sequence[RoundPair]) -> None:
        self.rounds, self.pairs, self.names = rounds, pairs, [round_.name for round_ in rounds]
        rates = pd.concat([round_.rates(stage) for round_ in rounds for stage in round_.by_stage], ignore_index=True)
        bias = pd.concat([round_.bias(stage) for round_ in rounds for stage in round_.by_stage], ignore_index=True)
        self.rates = _with_changes(rates, RATE_KEYS, "estimate", pairs, ["stage", "is_subgroup"])
        self.whole_sample_rates = self.rates[self.rates["by"] == ""]
        self.bias = _with_changes(bias, BIAS_KEYS, "bias", pairs, _SET)
        before = _earlier(self.bias, BIAS_KEYS, ["standardized_bias"])["standardized_bias"]
        self.bias["growth"] = _size(self.bias) - before.abs()
        self.bias["fitted"] = self.bias.pop("fitted")  # which is the last column
        self.summary = _summary(self.bias)


def pair_name(row: Any) -> str:
    return f"{row.round} against {row.against}"


def grew_most(bias: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return up to `count` rows whose bias grew by more than round-off, the largest growth first."""
    return bias[bias["growth"] > 1e-9].nlargest(count, "growth")


def _size(bias: pd.DataFrame) -> pd.Series:
    """The absolute standardized bias, which is zero too for a variable with one value."""
    return bias["standardized_bias"].abs().mask(bias["bias"] == 0, 0.0)


def _earlier(frame: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """Return, for each row, the `columns` of the matching row in the round that it is compared with."""
    others = frame[["round", *keys, *columns]].rename(columns={"round": "against"})
    return frame[["against", *keys]].merge(others, how="left", on=["against", *keys])[columns].set_axis(frame.index)


def _with_changes(
    frame: pd.DataFrame, keys: list[str], value: str, pairs: Sequence[RoundPair], family: list[str]
) -> pd.DataFrame:
    """Add each change and its Welch t test, with Holm's adjustment within a round and family."""
    against = {pair.later.name: pair.earlier.name for pair in pairs}
    frame = frame.astype({value: float, "se": float, "df": float, "hidden": bool})
    frame["against"] = pd.Series([against.get(name, "") for name in frame["round"]], dtype=frame["round"].dtype)
    before = _earlier(frame, keys, [value, "se", "df", *SIDES])
    is_tested = frame["round"].isin([pair.later.name for pair in pairs if pair.independent])
    change = (frame[value] - before[value]).to_numpy()
    se = np.hypot(frame["se"], before["se"]).where(is_tested).to_numpy()
    now, then = ((side["se"] ** 4 / side["df"]).fillna(0).to_numpy() for side in (frame, before))
    test = t_test(change, se, ratio(se**4, now + then, np.inf))
    is_small = is_few(FEWEST, np.hstack([frame[SIDES], before[SIDES]]).astype(float)).any(axis=1)
    frame = frame.assign(change=change, change_se=se, change_p_value=np.where(is_small, np.nan, test["p_value"]))
    groups = frame.assign(is_subgroup=frame.get("by", "") != "").groupby(["round", *family], sort=False)
    return frame.assign(change_p_adjusted=groups["change_p_value"].transform(lambda p: adjust(p.to_numpy(), "holm")))


def _comparable(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rounds and rows with figures of the commonest statistic. A tie goes to the later round's."""
    with_figures = rows.dropna(subset="size").drop_duplicates("round")[::-1]
    if with_figures.empty:
        return rows
    counts, named = with_figures.groupby("statistic", sort=False).size(), names_with("is_named")
    statistic = counts.mask(counts.index.isin(named), 0).idxmax()
    return rows[rows["round"].isin(with_figures["round"]) & rows["statistic"].isin([statistic, *named])]


def _summary(bias: pd.DataFrame) -> pd.DataFrame:
    """Each set's mean absolute standardized bias over the estimates that every round with that set has.

    A variable counts once. Those that the set was fitted on in any round are left out, unless no other is left. A round
    with no figure of the statistic that most rounds have gets no average, and takes nothing from the others'.
    """
    rows = []
    for (stage, weight_set), tests in bias.groupby(_SET, sort=False):
        names = list(tests["round"].unique())
        tests = _comparable(tests.assign(size=_size(tests)))
        tests = tests[tests.groupby(BIAS_KEYS)["size"].transform("count") == tests["round"].nunique()]
        is_free = ~tests.groupby("variable")["fitted"].transform("any").astype(bool)
        varies = tests.groupby("variable")["size"].transform("max") > 0
        tests = tests[is_free if is_free.any() else varies]
        for name in names:
            sizes = tests[tests["round"] == name].groupby("variable", sort=False)["size"].mean()
            rows.append((name, stage, weight_set, sizes.mean(), len(sizes), ", ".join(sizes.index)))
    columns = ["round", *_SET, "mean_abs_standardized_bias", "n_variables", "scored_on"]
    summary = pd.DataFrame(rows, columns=columns).astype({"mean_abs_standardized_bias": float})
    summary["against"] = summary["round"].map(dict(zip(bias["round"], bias["against"], strict=True)))
    before = _earlier(summary, _SET, ["mean_abs_standardized_bias"])
    return summary.assign(growth=summary["mean_abs_standardized_bias"] - before["mean_abs_standardized_bias"])
