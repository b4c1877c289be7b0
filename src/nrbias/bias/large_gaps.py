"""The few cases that account for a large gap, and the nonrespondents who affect a bias most."""

from numbers import Integral

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, effective_size, ratio
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.statistics import statistic_named
from nrbias.bias.study import Study
from nrbias.errors import NrbiasError
from nrbias.sample.sample import Sample
from nrbias.variance.linearization import case_effects

_LARGE_GAP = 3  # a gap is large if it is over this many times the tolerance
_ONE_IN = 10  # "few" cases carry a variance if they are under one in this many; by chance, one in three
_SHARE_OF_GAP = 0.75  # the share of a gap that the cases counted must account for
_MOST_EXAMINED = 10  # rows for each weight set, since each takes a pass over the sample


def count_influential(study: Study, tests: pd.DataFrame) -> pd.DataFrame:
    """For each row of `tests`, count the few cases that account for a large gap that is not significant.

    The count is `n_influential`, and zero in all other rows. `influential_unit` is 'PSU' if fewer PSUs than cases
    account for the gap. A gap that is spread over many cases, as any small sample has, is not counted.
    """
    counts = pd.DataFrame({"n_influential": 0, "influential_unit": "case"}, tests.index)
    size = _in_tolerances(tests)
    by_chance = (tests["reason"] == Reason.MISSING_VALUES) & (tests["p_value"] >= study.settings.alpha)
    is_open = (tests["verdict"] == Verdict.INCONCLUSIVE) & ((tests["reason"] == "") | by_chance)
    is_large = is_open & (tests["by"] == "") & tests["statistic"].isin(_movable_statistics(study)) & (size > _LARGE_GAP)
    large = tests.assign(size=size, is_level=tests["level"] != "")[is_large]
    large = large[large["n_respondents"] + large["n_nonrespondents"] >= _ONE_IN]
    large["precedence"] = [statistic_named(name).precedence for name in large["statistic"]]
    large = large.sort_values(["is_level", "precedence", "size"], ascending=[True, True, False], kind="stable")
    large = large.drop_duplicates(["weight_set", "variable", "level"])
    for index, row in large.groupby("weight_set").head(_MOST_EXAMINED).iterrows():
        effects, respondents = _effects(study, row)
        psu_effects = np.bincount(study.sample.design.psu, effects).astype(float)
        n_cases = fewest_cases(effects, row["bias"], respondents)
        n_psus = fewest_cases(psu_effects, row["bias"], min(respondents, len(psu_effects)))
        counts.loc[index] = [n_psus, "PSU"] if 0 < n_psus < (n_cases or np.inf) else [n_cases, "case"]
    return counts


def fewest_cases(effects: Floats, bias: float, n_respondents: int) -> int:
    """The fewest cases that account for most of a gap. It is zero if Kish's count says many carry its variance."""
    if not np.abs(effects).max() > 0 or effective_size(effects**2) * _ONE_IN > n_respondents:
        return 0
    is_enough = np.cumsum(np.sort(effects / bias)[::-1]) >= _SHARE_OF_GAP
    return int(is_enough.argmax()) + 1 if is_enough.any() else 0


def influential_nonrespondents(study: Study, tests: pd.DataFrame, count: int) -> pd.DataFrame:
    """For each weight set and variable in `tests`, the nonrespondents with the largest effects on its largest gap."""
    if not isinstance(count, Integral) or count < 1:
        raise NrbiasError(f"count is how many nonrespondents to list, so it is a whole number from 1, not {count!r}.")
    if not _movable_statistics(study):
        raise NrbiasError("No one case moves a quantile far. Add 'mean' or 'total' to `statistic`.")
    tests = primary_rows(tests[tests["by"] == ""], _movable_statistics(study))
    largest = tests.loc[_in_tolerances(tests).groupby([tests["weight_set"], tests["variable"]], sort=False).idxmax()]
    ids, frames = _identifiers(study.sample), []
    for _, row in largest.iterrows():
        chain, effects = study.chains[row["weight_set"]], np.nan_to_num(_effects(study, row)[0])
        cases = np.flatnonzero(chain.sample.eligible & ~chain.sample.respondent & (effects != 0) & (row["se"] != 0))
        cases = cases[np.argsort(-np.abs(effects[cases]), kind="stable")[:count]]
        frame = pd.DataFrame({name: row[name] for name in ("weight_set", "variable", "level", "statistic")}, cases)
        figures = {"effect": effects[cases], "bias": row["bias"], "share": ratio(effects[cases], row["bias"], np.nan)}
        frames.append(frame.assign(**{name: values.array[cases] for name, values in ids.items()}, **figures))
    return pd.concat(frames, ignore_index=True)


def _movable_statistics(study: Study) -> list[str]:
    """The tested statistics that single cases can move far, which are all but the quantiles."""
    statistics = [*study.settings.statistics, *(type(rows) for rows in study.tested.named)]
    return [statistic.name for statistic in statistics if not statistic.is_case_value]


def _in_tolerances(tests: pd.DataFrame) -> pd.Series:
    return (tests["bias"].abs() / tests["tolerance"]).fillna(0)


def _effects(study: Study, row: pd.Series) -> tuple[Floats, int]:
    """Each case's effect on the bias in one whole-sample row, and the number of respondents behind that row.

    The effect is w_k ∂θ̂/∂w_k through every weighting step: about what the bias would lose without a nonrespondent.
    """
    statistic, chain = statistic_named(row["statistic"]), study.chains[row["weight_set"]]
    reference, table = study.reference(chain.steps), study.table([row["variable"]], (), outcomes=False)
    (rows,) = table.named or statistic.rows(table, study.settings)
    index, respondents = int(np.argmax(rows.level == row["level"])), row["n_respondents"]
    table, share = rows.table, rows.table.mean[rows.at[index]]
    if table.is_categorical[0] or table.is_flag[0]:  # a share rests on the respondents of its rarer side
        respondents = chain.sample.respondent.sum() * min(share, 1 - share)
    adjusted, full = (case_effects(side, rows.linearized(index, side)[None])[0] for side in (chain, reference))
    return (adjusted - full)[0], int(respondents)


def _identifiers(sample: Sample) -> dict[str, pd.Series]:
    """The sample's `id`, or else the row's number from one, and the `id` of each stage that has one."""
    frame = sample.frame
    stages = [level.stage_cases.stage for level in (sample, *sample.stages.values()) if level.stage_cases]
    ids = {"id": frame[sample.columns.id] if sample.columns.id else pd.Series(range(1, len(frame) + 1))}
    return ids | {f"{stage.name}_id": frame[sample.data.find(stage.id)] for stage in stages if stage.id}
