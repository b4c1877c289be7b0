"""For each outcome, what all the analyses together say about the bias that is left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.estimation import Estimation
from nrbias.bias.result import BiasTest
from nrbias.bias.statistics.mean import MEAN
from nrbias.bias.study import UNADJUSTED, Study, naming
from nrbias.diagnostics.base import outcome_values
from nrbias.diagnostics.follow_up.api import FollowUp
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.outcomes.beyond_proxy import beyond_proxy
from nrbias.diagnostics.outcomes.bias_range import WORST_CASE
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD, Limits
from nrbias.diagnostics.outcomes.pattern_mixture import WEAK_PROXY
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.variance.inference import t_quantile

FOLLOW_UP, BENCHMARK, PATTERN_MIXTURE, ASSUMED = "follow-up", "benchmark", "pattern mixture", "assumed"
_KEYS = ["variable", "level"]


@dataclass(frozen=True)
class _Range:
    lower: float
    upper: float
    cases: float = np.nan  # of a follow-up

    def meets(self, other: _Range) -> bool:
        return self.lower <= other.upper and other.lower <= self.upper

    def widened(self, shift: float) -> _Range:
        return _Range(self.lower + min(shift, 0), self.upper + max(shift, 0), self.cases)


Ranges = dict[tuple[str, str], _Range]  # by variable and level


def outcome_evidence(
    result: BiasTest,
    weight_set: Names | None = None,
    *,
    bias_range: pd.DataFrame | None = None,
    pattern_mixture: pd.DataFrame | None = None,
    follow_up: FollowUp | pd.DataFrame | None = None,
    benchmarks: pd.DataFrame | None = None,
    variance: str | None = None,
) -> pd.DataFrame:
    """Each outcome's estimate under each set, how far the weighting moved it, and a plausible range of remaining bias.

    The other arguments are the results of the functions that they are named for. `bias_lower` and `bias_upper` come
    from the most direct of them that covers the outcome, which `source` names:

    1. `follow-up`: the bias's confidence interval, widened by what the follow-up's own nonresponse leaves open.
       If its response rate is not known, all nonrespondents are taken as unobserved.
    2. `benchmark`: the difference's confidence interval. Agreement does not count if the set was fitted on the outcome.
    3. `pattern mixture`: the estimate less the model's mean, over all φ and with the shift's sampling error. What a set
       adjusts beyond the proxy, as by known totals, is taken both as right and as wrong. The model is not used where
       the proxy is weak or the data rule out a φ.
    4. `assumed`: the extremes of `bias_range`'s multiples and percentiles, which are assumptions and not evidence. A
       multiple counts up to half a standard deviation, since a quarter of a test score's mean is far more than that.
       With two values it applies to either one's share. Where the model is not used, the range is widened by the
       imbalance that the set leaves in its proxy.

    Where a follow-up and a benchmark do not overlap, the range spans both. Each source's own range has columns too.
    None of them is a confidence interval for the bias: each holds only under its source's assumptions.
    """
    study, settings = result.study, result.study.settings
    if not study.outcomes:
        raise NrbiasError("There are no outcomes to weigh the evidence on. Name them as `outcomes` in bias_test.")
    table, estimator, frames = study.outcomes, study.estimator(variance), []
    follow_up = follow_up.bias if isinstance(follow_up, FollowUp) else follow_up
    reach = float(t_quantile(1 - settings.alpha / 2, settings.df(estimator.df)))
    spreads = pd.DataFrame({"variable": table.variable, "level": table.level, "sd": table.sd})
    names = as_list(weight_set) or list(study.chains)
    modelled = None if pattern_mixture is None else _for_each_set(pattern_mixture, study, names)
    for name in names:
        chain = study.chain(name)
        with naming(name):
            ((_, moved),) = Estimation(study, variance, [MEAN]).differences(table, chain, study.chain(UNADJUSTED))
        columns = {
            "weight_set": name,
            "variable": table.variable,
            "level": table.level,
            "estimate": moved.first,
            "se": moved.first_se,
            "estimate_unadjusted": moved.second,
            "change": moved.value,
            "change_se": moved.se,
            "n_respondents": table.cases(chain.sample.respondent).astype(int),
        }
        rows = pd.DataFrame(columns)
        by_model, imbalance = ({}, {}) if modelled is None else _from_model(modelled, rows, reach)
        assumed = {} if bias_range is None else _from_assumptions(bias_range, name, spreads, study.sample)
        sources = {
            FOLLOW_UP: {} if follow_up is None else _from_follow_up(follow_up, name, spreads, study.sample),
            BENCHMARK: {} if benchmarks is None else _from_benchmarks(benchmarks, name),
            PATTERN_MIXTURE: by_model,
            ASSUMED: {key: own.widened(imbalance.get(key, 0.0)) for key, own in assumed.items()},
        }
        frames.append(rows.join(_weigh(rows, sources)))
    return pd.concat(frames, ignore_index=True)


def _ranges(table: pd.DataFrame, lower: pd.Series, upper: pd.Series) -> Ranges:
    """The widest limits among each outcome's rows. One with a row that has none is left out."""
    limits = table.assign(lower=lower, upper=upper, cases=table.get("n_follow_up", np.nan))
    return {
        key: _Range(own["lower"].min(), own["upper"].max(), own["cases"].min())
        for key, own in limits.groupby(_KEYS, sort=False)
        if own[["lower", "upper"]].notna().all(axis=None)
    }


def _from_follow_up(table: pd.DataFrame, weight_set: str, spreads: pd.DataFrame, sample: Sample) -> Ranges:
    """Where its response rate is not known, nearly all of the nonrespondents may have been missed again."""
    own = table[table["weight_set"] == weight_set].merge(spreads, on=_KEYS)
    unknown = (1 - sample.response_rate) * PLAUSIBLE_SD * own["sd"]
    below, above = (own["open_lower"] - own["bias"]).fillna(-unknown), (own["open_upper"] - own["bias"]).fillna(unknown)
    return _ranges(own, own["ci_lower"] + below, own["ci_upper"] + above)


def _from_benchmarks(table: pd.DataFrame, weight_set: str) -> Ranges:
    own = table[(table["weight_set"] == weight_set) & (~table["fitted"] | (table["verdict"] == Verdict.BIAS_REMAINS))]
    return _ranges(own, own["ci_lower"], own["ci_upper"])


def _for_each_set(table: pd.DataFrame, study: Study, names: list[str]) -> pd.DataFrame:
    """The model's rows again for each set, with what it adjusts `beyond` the proxy."""
    if "formula" not in table.attrs:
        return pd.concat([table.assign(weight_set=name, beyond=0.0) for name in names])
    sets = {name: study.chain(name).weights for name in names}
    return table.merge(beyond_proxy(study.sample, table.attrs["formula"], table["variable"].unique(), sets), on=_KEYS)


def _from_model(table: pd.DataFrame, rows: pd.DataFrame, reach: float) -> tuple[Ranges, dict[tuple[str, str], float]]:
    """Its ranges; and where it gives none, the bias that the proxy itself shows, which needs no strong proxy."""
    keys = ["weight_set", *_KEYS]
    own = table.merge(rows[[*keys, "estimate"]], on=keys, suffixes=("", "_set"))
    bias, error = own["estimate_set"] - own["estimate"], reach * own["bias_se"]
    credited = bias - own["beyond"]
    error = error.where(own["correlation"] >= WEAK_PROXY)
    ranges = _ranges(own, bias.clip(upper=credited) - error, bias.clip(lower=credited) + error)
    at_random = own.assign(shown=credited)[own["phi"] == 0].dropna(subset="shown").set_index(_KEYS)["shown"]
    return ranges, {key: shown for key, shown in at_random.items() if key not in ranges}


def _from_assumptions(table: pd.DataFrame, weight_set: str, spreads: pd.DataFrame, sample: Sample) -> Ranges:
    """The assumptions are relative to the estimate, so those made for another set serve where this one has none."""
    if (table["weight_set"] == weight_set).any():
        table = table[table["weight_set"] == weight_set]
    table = table.merge(spreads, on=_KEYS)
    own = table[table["assumption"] != WORST_CASE]
    distance = ((own["value"] - 1) * own["estimate"]).abs().where(own["assumption"] == "multiple")
    bias = own["bias"] * (PLAUSIBLE_SD * own["sd"] / distance).clip(upper=1).fillna(1)
    return _ranges(own, bias, bias) | dict(_of_two_values(table, sample))


def _of_two_values(table: pd.DataFrame, sample: Sample) -> Iterator[tuple[tuple[str, str], _Range]]:
    """A multiple applies to either value's share, or the range would depend on how the two are coded."""
    pairs = table[table.groupby("variable")["level"].transform("nunique") <= 2]
    for (name, level), own in pairs.groupby(_KEYS, sort=False):
        worst = own.loc[own["assumption"] == WORST_CASE, "bias"]
        factors = own.loc[own["assumption"] == "multiple", "value"].to_numpy()
        if len(worst) and len(factors):
            _, values, answered = next(outcome_values(sample, name))
            ends = Limits.shown_by(values[answered], bool(level))
            span = ends.most - ends.least
            share, most = (own["estimate"].iloc[0] - ends.least) / span, PLAUSIBLE_SD * own["sd"].iloc[0] / span
            theirs = np.append(factors * share, 1 - factors * (1 - share)).clip(0, 1)
            bias = (worst.max() - worst.min()) * (share - theirs).clip(-most, most)
            yield (name, level), _Range(bias.min(), bias.max())


def _weigh(rows: pd.DataFrame, sources: dict[str, Ranges]) -> pd.DataFrame:
    found, conflict, absent = [], [], _Range(np.nan, np.nan)
    for key in zip(rows["variable"], rows["level"], strict=True):
        own = {source: ranges[key] for source, ranges in sources.items() if key in ranges}
        source, chosen = next(iter(own.items()), ("", absent))
        conflict.append(source == FOLLOW_UP and BENCHMARK in own and not chosen.meets(own[BENCHMARK]))
        if conflict[-1]:
            other, source = own[BENCHMARK], f"{FOLLOW_UP} and {BENCHMARK}"
            chosen = _Range(min(chosen.lower, other.lower), max(chosen.upper, other.upper), chosen.cases)
        row = {"bias_lower": chosen.lower, "bias_upper": chosen.upper, "source": source, "n_follow_up": chosen.cases}
        for name in sources:
            prefix, limits = name.replace("-", "_").replace(" ", "_"), own.get(name, absent)
            row |= {f"{prefix}_lower": limits.lower, f"{prefix}_upper": limits.upper}
        found.append(row)
    table = pd.DataFrame(found)
    flags = {
        "nothing bounds this outcome's bias": (table["source"] == "").to_numpy(),
        "the range is assumed, not measured": (table["source"] == ASSUMED).to_numpy(),
        "the follow-up and the benchmark disagree": np.array(conflict),
    }
    return table.assign(note=row_notes(flags, len(table)))
