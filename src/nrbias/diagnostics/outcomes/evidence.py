"""For each outcome, a plausible range of the bias that is left, from the most direct evidence that there is."""

from __future__ import annotations

from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from nrbias.arrays import ratio
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.estimation import Estimation
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result import BiasTest
from nrbias.bias.settings import Variance
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.study import UNADJUSTED, Study, naming_set
from nrbias.diagnostics.base import outcome_values
from nrbias.diagnostics.follow_up.api import FollowUp
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD, Limits
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.tables import as_frame, with_first
from nrbias.variance.inference import t_quantile

FOLLOW_UP, BENCHMARK, ASSUMED = "follow-up", "benchmark", "assumed"
BOTH = f"{FOLLOW_UP} and {BENCHMARK}"
LEAST_DIFFERENCE = 0.25  # the smallest default δ, in residual standard deviations
_KEYS = ["weight_set", "variable", "level"]
_FIRST = [
    *(*_KEYS, "estimate", "se", "estimate_unadjusted", "change", "change_se", "n_respondents"),
    *("bias_lower", "bias_upper", "source", "n_follow_up", "follow_up_lower", "follow_up_upper"),
    *("benchmark_lower", "benchmark_upper", "pattern_mixture_lower", "pattern_mixture_upper"),
    *("assumed_lower", "assumed_upper", "note"),
]
_TRACED = {"bias": "traced_bias", "se": "traced_se", "verdict": "traced_verdict"}
_ASSUMPTION = ["tolerance", "share_unobserved", "residual_sd"]
_OF_THE_RANGE = ["chance_sd", "residual_mean", "from_blanks", "from_known_totals"]
_OF_A_TEST = ["bias", "se", "se_score", "ci_lower", "ci_upper", "open_lower", "open_upper", "n_follow_up"]

Range = tuple[pd.Series, pd.Series]  # each row's lower and upper end


def outcome_evidence(
    result: BiasTest | RespondentsOnly,
    weight_set: Names | None = None,
    *,
    bias_range: pd.DataFrame | None = None,
    pattern_mixture: pd.DataFrame | None = None,
    follow_up: FollowUp | pd.DataFrame | None = None,
    benchmarks: pd.DataFrame | None = None,
    variance: Variance | None = None,
    assumed_difference: float | None = None,
) -> pd.DataFrame:
    """Each outcome's estimate under each set, how far the weighting moved it, and a plausible range of remaining bias.

    Without outside evidence the range is b ± √((m δ s)² + (z n)²). Here b is the traced bias, and m the share of the
    full sample that gave no value. Those cases are assumed to differ from like respondents by at most δ residual
    standard deviations s, and n is the standard deviation that chance response adds. It is no confidence interval.

    Weights that use more than the auxiliary variables, as KMR and supplied weights can, also move the residuals' mean.
    Those variables cannot show whether that removes a bias or adds one. So the range is stretched on that side, by as
    much of the move as is beyond z n. It also spans the part of b that is the sampling error which known totals remove.
    An outcome in which all gave the same answer has no assumed range.

    Parameters
    ----------
    result, weight_set
        A bias test with `outcomes`, and some of its sets. By default, all.
    follow_up
        The result of `follow_up`, which takes precedence. Its range is the bias's confidence interval, widened by what
        its own nonresponse leaves open, and by the bias traced to the respondents who left the item blank.
    benchmarks
        The result of `compare_benchmarks`, which comes next. Its range is the difference's confidence interval.
        Agreement does not count if the set was fitted on the outcome. If it misses a follow-up's, the range spans both.
    bias_range, pattern_mixture
        The results of those sensitivity analyses. Their extremes get columns for comparison, and never make the range.
    variance
        The variance method of the estimates and their changes.
    assumed_difference
        δ. By default it is the largest that any auxiliary variable shows as an outcome of the others, kept between 0.25
        and 0.5. A lone auxiliary variable has no others, and δ is then 0.5.

    Returns
    -------
    DataFrame
        A row for each set, outcome and level. The range is from `bias_lower` to `bias_upper`, by the `source` named,
        and never takes the estimate past the outcome's limits. `tipping_point` is how far those who gave no value must
        differ from like respondents for the bias to pass the tolerance, and `tipping_point_sd` is that as a δ.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight")
    >>> result = nb.bias_test(sample, {"rooms": nb.Calibrate("rooms")}, "rooms", outcomes="income")
    >>> row = nb.outcome_evidence(result, "rooms").iloc[0]
    >>> row["source"], float(row["traced_bias"]), bool(row["bias_lower"] < 0 < row["bias_upper"])
    ('assumed', 0.0, True)
    """
    study = result.study
    if not study.outcomes:
        raise NrbiasError("There are no outcomes to weigh the evidence on. Name them as `outcomes` in bias_test.")
    if not (assumed_difference is None or (isinstance(assumed_difference, Real) and 0 <= assumed_difference < np.inf)):
        raise NrbiasError(
            f"assumed_difference is a number of standard deviations, such as 0.25, not {assumed_difference!r}."
        )
    rows = _with_assumption(result, _estimates(study, as_list(weight_set), variance), assumed_difference)
    if isinstance(follow_up, FollowUp):
        follow_up = follow_up.bias
    if benchmarks is not None:
        benchmarks = benchmarks[~benchmarks["fitted"] | (benchmarks["verdict"] == Verdict.BIAS_REMAINS)]
    lowest, highest = _extremes(rows, pattern_mixture, "estimate")
    of_follow_up, of_benchmarks = _intervals(rows, follow_up), _intervals(rows, benchmarks)
    ranges = {
        "follow_up": _follow_up_range(rows, of_follow_up),
        "benchmark": (of_benchmarks["ci_lower"], of_benchmarks["ci_upper"]),
        "pattern_mixture": (rows["estimate"] - highest, rows["estimate"] - lowest),
        "assumed": _assumed_range(rows, study.settings.alpha),
        "bias_range": _extremes(rows, bias_range, "bias"),  # which are relative to the estimate, and so serve all sets
    }
    least, most = rows["estimate"] - rows["most"], rows["estimate"] - rows["least"]
    table = rows.drop(columns=["sd", "least", "most", *_OF_THE_RANGE])
    for source, (lower, upper) in ranges.items():
        table[f"{source}_lower"] = lower.clip(least, most)
        table[f"{source}_upper"] = upper.clip(least, most)
    return with_first(_with_best_range(table, of_follow_up["n_follow_up"]), _FIRST)


def _estimates(study: Study, names: list[str], variance: str | None) -> pd.DataFrame:
    estimation, blocks = Estimation(study, variance, [Mean]), []
    limits = {name: _limits(study, name) for name in study.settings.key_outcomes}
    for name, rows in product(names or study.chains, estimation.rows(study.outcomes)):
        chain, variables = study.chain(name), rows.labels()["variable"]
        with naming_set(name):
            moved = rows.difference(estimation, chain, study.chain(UNADJUSTED))
        least, most = np.array([limits[variable] for variable in variables]).T
        blocks.append(
            {
                "weight_set": name,
                "variable": variables,
                "level": rows.level,
                "estimate": moved.first,
                "se": moved.first_se,
                "estimate_unadjusted": moved.second,
                "change": moved.value,
                "change_se": moved.se,
                "n_respondents": rows.cases(chain.sample.respondent),
                "statistic": rows.name,
                "sd": rows.take(rows.table.sd),
                "least": least,
                "most": most,
            }
        )
    return as_frame(blocks)


def _limits(study: Study, name: str) -> tuple[float, float]:
    """The least and the most that an outcome's mean, a level's share or a named estimate can be."""
    sample = study.sample
    if estimate := study.settings.named.get(name):
        least, most = np.array([_limits(study, column) for column in estimate.measured]).T
        return estimate.extremes([least] * 2, [most] * 2)
    if sample.data.is_categorical(name):
        return 0.0, 1.0
    outcome = next(outcome_values(sample.with_substitutes or sample, name))
    return Limits.of(sample, name, outcome.values[outcome.answered])[:2]


def _with_assumption(result: BiasTest | RespondentsOnly, rows: pd.DataFrame, assumed: float | None) -> pd.DataFrame:
    """Add the traced bias, the assumed difference δ and the tipping point. Respondents alone have no traced bias."""
    traced, observed = rows[_KEYS], np.nan
    if not result.sample.respondents_only:
        traced = result.traced_bias().query("stage == '' and by == ''")
        observed = result.study.predictor.largest_difference
    traced = traced.reindex(columns=[*_KEYS, *_TRACED, *_ASSUMPTION, *_OF_THE_RANGE]).rename(columns=_TRACED)
    rows = rows.merge(traced, how="left", on=_KEYS)
    # Where no respondent has a rare trait, a spread of zero says nothing of those who gave no value.
    is_constant = (rows["sd"] == 0) & (rows["share_unobserved"] > 0)
    rows.loc[is_constant, ["tolerance", "residual_sd"]] = np.nan
    calibrated = PLAUSIBLE_SD if np.isnan(observed) else np.clip(observed, LEAST_DIFFERENCE, PLAUSIBLE_SD)
    room = (rows["tolerance"] - rows["traced_bias"].abs()).clip(lower=0).to_numpy()
    tipping_point = np.where(room == 0, 0.0, ratio(room, rows["share_unobserved"].to_numpy(), np.inf))
    return rows.assign(
        observed_difference=observed,
        assumed_difference=calibrated if assumed is None else float(assumed),
        tipping_point=tipping_point,
        tipping_point_sd=np.where(room == 0, 0.0, ratio(tipping_point, rows["residual_sd"].to_numpy(), np.inf)),
    )


def _assumed_range(rows: pd.DataFrame, alpha: float) -> Range:
    by_chance, moved = t_quantile(1 - alpha / 2, np.inf) * rows["chance_sd"], rows["residual_mean"]
    margin = np.hypot(rows["share_unobserved"] * rows["assumed_difference"] * rows["residual_sd"], by_chance)
    below, above = ((side * moved - by_chance).clip(lower=0) for side in (-1, 1))
    below, above = below + rows["from_known_totals"].clip(lower=0), above - rows["from_known_totals"].clip(upper=0)
    return rows["traced_bias"] - margin - below, rows["traced_bias"] + margin + above


def _intervals(rows: pd.DataFrame, tests: pd.DataFrame | None) -> pd.DataFrame:
    """Each row's whole-sample test, if any. Its interval is widened to the score test's standard error if larger."""
    if tests is None:
        return pd.DataFrame(np.nan, rows.index, _OF_A_TEST)
    tests = rows[_KEYS].merge(tests[tests["by"] == ""] if "by" in tests else tests, how="left", on=_KEYS)
    tests = tests.reindex(columns=_OF_A_TEST)
    factor = (tests["se_score"] / tests["se"].where(tests["se"] > 0)).clip(lower=1).fillna(1)
    extra = (tests["ci_upper"] - tests["ci_lower"]) / 2 * (factor - 1)
    return tests.assign(ci_lower=tests["ci_lower"] - extra, ci_upper=tests["ci_upper"] + extra)


def _follow_up_range(rows: pd.DataFrame, tests: pd.DataFrame) -> Range:
    """The follow-up's interval plus its open range. With no known rate, all the unobserved count as still missed.

    A follow-up does not see the respondents who left the item blank, so the bias traced to them stretches the range.
    """
    unknown, blanks = rows["share_unobserved"] * PLAUSIBLE_SD * rows["sd"], rows["from_blanks"].fillna(0)
    lower = tests["ci_lower"] + (tests["open_lower"] - tests["bias"]).fillna(-unknown)
    upper = tests["ci_upper"] + (tests["open_upper"] - tests["bias"]).fillna(unknown)
    return lower + blanks.clip(upper=0), upper + blanks.clip(lower=0)


def _extremes(rows: pd.DataFrame, table: pd.DataFrame | None, column: str) -> Range:
    """The least and the most that a sensitivity analysis gives each outcome."""
    if table is None:
        return pd.Series(np.nan, rows.index), pd.Series(np.nan, rows.index)
    extremes = rows.join(table.groupby(_KEYS[1:])[column].agg(["min", "max"]), on=_KEYS[1:])
    return extremes["min"], extremes["max"]


def _with_best_range(table: pd.DataFrame, n_follow_up: pd.Series) -> pd.DataFrame:
    follow_up, benchmark, assumed = (
        table[[f"{name}_lower", f"{name}_upper"]].to_numpy(dtype=float).T
        for name in ("follow_up", "benchmark", "assumed")
    )
    disagree = (follow_up[0] > benchmark[1]) | (benchmark[0] > follow_up[1])
    spanning = np.array([np.minimum(follow_up[0], benchmark[0]), np.maximum(follow_up[1], benchmark[1])])
    applies = [disagree, *(~np.isnan(ends).any(axis=0) for ends in (follow_up, benchmark, assumed))]
    lower, upper = np.select(applies, [spanning, follow_up, benchmark, assumed], np.nan)
    source = np.select(applies, [BOTH, FOLLOW_UP, BENCHMARK, ASSUMED], "").astype(object)
    flags = {
        "nothing bounds this outcome's bias": source == "",
        "the range is assumed, not measured": source == ASSUMED,
        "the follow-up and the benchmark disagree": disagree,
    }
    table = table.assign(bias_lower=lower, bias_upper=upper, source=source, note=row_notes(flags, len(table)))
    return table.assign(n_follow_up=np.where(applies[1], n_follow_up, np.nan))
