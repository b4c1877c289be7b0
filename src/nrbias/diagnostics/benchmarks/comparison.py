"""Weighted estimates against external benchmarks."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, ratio
from nrbias.bias.decision.ranking import ranks
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.decision.verdicts import verdicts
from nrbias.bias.recoding import Recodings
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.study import Study, naming
from nrbias.bias.tolerance import mean_tolerance
from nrbias.bias.variables import VariableTable
from nrbias.diagnostics.base import labels
from nrbias.diagnostics.benchmarks.sources import Benchmark, PublishedFigures, ReferenceSurvey
from nrbias.diagnostics.notes import row_notes
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import NO_TEST, FTest, adjust, satterthwaite, t_test
from nrbias.variance.quantity import Sums, quantities
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.supplied import Supplied

_EXACT = 1e-6  # standard deviations: agreement this close is calibration, not chance


def compare_benchmarks(
    result: WeightingResult, benchmarks: Any, *, variables: Names | None = None, variance: str | None = None
) -> pd.DataFrame:
    """Test each weight set's means and proportions against an independent source.

    The t test's variance is the sum of the survey's and the benchmark's. A variable with a benchmark for every level
    also gets Pearson's goodness-of-fit test with Rao and Scott's second-order correction. A difference can come from
    coverage, wording, mode or timing as well as from nonresponse.

    Parameters
    ----------
    result
        What `bias_test` returned.
    benchmarks
        A table of `variable`, `level` (empty for a number), `estimate` and optionally `se`. Shares that add up to 100,
        and counts in a column `total`, are turned into proportions. Or a reference survey, as a `Sample` with its final
        weight and its design.
    variables
        By default all those of the table, or the tested variables and outcomes that the reference survey has.
    variance
        By default the test's first variance method.

    Returns
    -------
    DataFrame
        A row for each variable, weight set and level. `tolerance` and `verdict` are as in the bias test. `fitted` marks
        the variables that a set was fitted on, whose agreement is no evidence for it.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> sample = nb.Sample(pd.DataFrame({"age": range(20, 60), "responded": [0, 1] * 20}), status="responded")
    >>> census = pd.DataFrame({"variable": ["age"], "estimate": [50.0]})
    >>> nb.compare_benchmarks(nb.bias_test(sample, None, "age"), census)["difference"].round(6).tolist()
    [-10.0]
    """
    study, settings, sample = result.study, result.study.settings, result.sample
    wanted = as_list(variables) or list(dict.fromkeys(settings.variables + settings.outcomes))
    source = ReferenceSurvey(benchmarks, wanted) if isinstance(benchmarks, Sample) else PublishedFigures(benchmarks)
    names, estimator, frames = as_list(variables) or source.variables, study.estimator(variance), []
    items = quantities(sample, names, sample.respondent, missing_level=False)
    fitted = _fitted(study, [item.variable for item in items])
    for name, item in zip(names, items, strict=True):
        table, target = VariableTable(sample, [item], outcomes=True), source.of(sample, name, item)
        tolerance = mean_tolerance(settings, table, target.value)
        for weight_set, used in fitted.items():
            with naming(weight_set):
                rows = _rows(study, estimator, weight_set, table, target, item.variable in used)
            frames.append(rows.assign(tolerance=tolerance)[~np.isnan(target.value)])
    return _judged(study, pd.concat(frames, ignore_index=True))


def _fitted(study: Study, variables: list[str]) -> dict[str, list[str]]:
    """What the sample's weight is declared to be fitted on also holds for every set that starts from it."""
    sample, recodings = study.sample, Recodings(study.sample)
    fitted = {
        name: [variable for variable in variables if any(_balances(step, variable, recodings) for step in chain.steps)]
        for name, chain in study.chains.items()
    }
    first = {name: chain.steps[0] for name, chain in study.chains.items()}
    supplied = {name: step for name, step in first.items() if isinstance(step, Supplied)}
    weight = sample.weight_column and sample.data.find(sample.weight_column)
    redeclared = [step for step in supplied.values() if sample.data.find(step.column) == weight]
    inherited = [variable for variable in variables if recodings.codings(variable, redeclared)]
    from_other_weights = [name for name, step in supplied.items() if step not in redeclared]
    return {name: used if name in from_other_weights else used + inherited for name, used in fitted.items()}


def _balances(step: Step, variable: str, recodings: Recodings) -> bool:
    """KMR is fitted to its groups' response rates. It sees no total of its formula's variables, so those test it."""
    codings = recodings.codings(variable, [step])
    if isinstance(step, KMR):
        return any(recodings.sample.data.find(name) in codings for name in as_list(step.groups))
    return bool(codings)


def _rows(
    study: Study, estimator: VarianceEstimator, weight_set: str, table: VariableTable, target: Benchmark, fitted: bool
) -> pd.DataFrame:
    (item,), chain = table.items, study.chain(weight_set)
    mean, noise = Sums(estimator, chain, [item]).mean, 1e-8 * table.sd
    survey_se, difference = np.where(mean.se < noise, 0, mean.se), mean.value - target.value
    se = np.hypot(survey_se, target.se)
    df = np.full(item.count, float(estimator.df))
    if np.isfinite(target.df):  # Welch's
        benchmark_share = ratio(target.se**2, se**2)
        df = 1 / ((1 - benchmark_share) ** 2 / estimator.df + benchmark_share**2 / target.df)
    given = ~np.isnan(target.value)
    matched = bool((np.abs(difference) <= _EXACT * table.sd)[given].all() and (table.sd > 0).any())
    fixed: Bools = (survey_se == 0) & (table.sd > 0)
    flags = {
        "the estimate has no variance, as when weighting fixes it": survey_se == 0,
        "it equals the benchmark, so the weights were presumably fitted on it": matched & (survey_se > 0),
        "the reference survey has no such case: check that the codes agree": np.equal(target.cases, 0),
        **dict.fromkeys(chain.caveats(estimator.name), survey_se > 0),
    }
    columns = {
        "weight_set": weight_set,
        **labels(item),
        "estimate": mean.value,
        "se_estimate": survey_se,
        "benchmark": target.value,
        "se_benchmark": target.se,
        "difference": np.where(np.abs(difference) < noise, 0, difference),
        **t_test(difference, se, df),
        **_fit_test(mean, target, se, float(df.min())).columns("fit"),
        "n_respondents": item.numerator.add_up(chain.sample.respondent * 1.0).astype(int),
        "note": row_notes(flags, item.count),
        "n_benchmark": target.cases,
        "relative_difference": ratio(difference, target.value, np.nan),
        "standardized_difference": ratio(difference, table.sd, np.nan),
        "fitted": fixed | fitted | matched,
        "verdict": np.where(fixed | matched, Verdict.FIXED.value, ""),
    }
    return pd.DataFrame(columns)


def _judged(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Adjusted p-values and verdicts. An estimate that weighting fixes can still be fixed at the wrong value."""
    settings = study.settings
    families = table.groupby(["weight_set", "fitted"], sort=False)["p_value"]
    table["p_adjusted"] = families.transform(lambda p: adjust(p.to_numpy(), settings.adjust))
    difference, se, df, p_adjusted, tolerance = (
        table[["difference", "se", "df", "p_adjusted", "tolerance"]].to_numpy().T
    )
    found = verdicts(difference, se, df, p_adjusted, tolerance, settings.alpha)
    wrong = (np.abs(difference) > tolerance) & ((se == 0) | (found == Verdict.BIAS_REMAINS))
    if_fixed = np.where(wrong, Verdict.BIAS_REMAINS.value, Verdict.FIXED.value)
    return table.assign(verdict=np.where(table["verdict"] == Verdict.FIXED, if_fixed, found))


def _fit_test(mean: Estimate, target: Benchmark, se: Floats, df: float) -> FTest:
    if target.covariance is None or not (se > 0).any() or not np.isfinite(se).all():
        return NO_TEST
    effects = (mean.covariance + target.covariance) / np.sqrt(np.outer(target.value, target.value))
    pearson = float((mean.value - target.value) ** 2 @ (1 / target.value))
    return satterthwaite("rao-scott", pearson, np.linalg.eigvalsh(effects), df)


def held_out(comparison: pd.DataFrame) -> tuple[str, ...]:
    """The variables with a benchmark that no set was fitted on."""
    is_fitted = comparison["fitted"].groupby(comparison["variable"], sort=False).any()
    return tuple(is_fitted.index[~is_fitted])


def benchmark_scorecard(comparison: pd.DataFrame) -> pd.DataFrame:
    """A row for each weight set, from the table of `compare_benchmarks`.

    `rank` orders the sets by mean absolute standardized difference over the variables that none was fitted on, each
    variable counting once. If there are none, each set is summarized over those it was not fitted on, without a rank.
    """
    common = held_out(comparison)
    is_fitted = comparison.groupby(["weight_set", "variable"])["fitted"].transform("any")
    is_scored = comparison["variable"].isin(common) if common else ~is_fitted
    rows = []
    for name in comparison["weight_set"].unique():
        scored = comparison[is_scored & (comparison["weight_set"] == name)]
        standardized = scored["standardized_difference"].abs()
        rows.append(
            {
                "weight_set": name,
                "rank": np.nan,
                "n_tests": int(scored["p_value"].count()),
                "n_bias_remains": int((scored["verdict"] == Verdict.BIAS_REMAINS).sum()),
                "n_negligible": int((scored["verdict"] == Verdict.NEGLIGIBLE).sum()),
                "mean_abs_relative_difference": scored["relative_difference"].abs().mean(),
                "mean_abs_standardized_difference": standardized.groupby(scored["variable"]).mean().mean(),
                "max_abs_standardized_difference": standardized.max(),
                "scored_on": ", ".join(scored["variable"].unique()),
                "n_respondents": scored["n_respondents"].min(),  # of the smallest level that counts
            }
        )
    card = pd.DataFrame(rows)
    return card.assign(rank=ranks(card["mean_abs_standardized_difference"])) if common else card
