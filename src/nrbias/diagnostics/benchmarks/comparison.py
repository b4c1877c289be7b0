"""Weighted estimates against external benchmarks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, effective_size, ratio
from nrbias.bias.decision.ranking import ranks
from nrbias.bias.decision.row_notes import with_phrase
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.missing import hidden_among_respondents
from nrbias.bias.recoding import Recodings
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.settings import Variance
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.study import Study, naming_set
from nrbias.bias.variables import VariableTable
from nrbias.diagnostics.benchmarks.figures import PublishedFigures
from nrbias.diagnostics.benchmarks.sources import Benchmark, ReferenceBenchmarks
from nrbias.diagnostics.notes import row_notes, with_notes
from nrbias.diagnostics.two_means import Side, are_shares, score_test, verdicts_on, with_adjusted_p
from nrbias.notes import Note, Variables
from nrbias.sample.columns import Names, as_list
from nrbias.tables import with_last
from nrbias.variance.estimate import Estimate
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import NO_TEST, FTest, satterthwaite, t_test
from nrbias.variance.quantity import Quantity, Sums, quantities
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.supplied import Supplied
from nrbias.weighting.totals.reference import is_reference

_EXACT = 1e-6  # standard deviations: agreement this close is calibration, not chance
_BLANKS = Reason.MISSING_VALUES.meaning.row_note


def compare_benchmarks(
    result: WeightingResult, benchmarks: Any, *, variables: Names | None = None, variance: Variance | None = None
) -> pd.DataFrame:
    """Test each weight set's means and proportions against an independent source.

    The variance is the sum of the survey's and the benchmark's. `p_value` is the t test's. The verdicts rest on
    `p_score`, which takes the variance and skewness that the estimate would have at the benchmark's value. A variable
    with a benchmark for every level also gets Pearson's goodness-of-fit test with Rao and Scott's second-order
    correction. A difference can come from coverage, wording, mode or timing as well as from nonresponse. It is
    negligible only if it would stay so with the respondents' missing values up to two standard deviations out.

    Parameters
    ----------
    result
        What `bias_test` returned.
    benchmarks
        A table of `variable`, `level` (empty for a number), `estimate` and optionally `se`, in which percentages, and
        counts in a column `total`, are turned into proportions. Or a population table, with a column for each variable
        and a row and `total` for each cell. Or a reference survey, as a `Sample` with its final weight and its design.
    variables
        By default all those of the table, or the tested variables and outcomes that the reference survey has.
    variance
        By default the test's first variance method.

    Returns
    -------
    DataFrame
        A row for each variable, weight set and level. `tolerance` and `verdict` are as in the bias test. `fitted` marks
        the variables that a set was fitted on, whose agreement is no evidence for it. `attrs['notes']` says how the
        benchmarks were read, and where they and the sample differ in labels or levels.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> sample = nb.Sample(pd.DataFrame({"age": range(20, 60), "responded": [0, 1] * 20}), status="responded")
    >>> census = pd.DataFrame({"variable": ["age"], "estimate": [50.0]})
    >>> nb.compare_benchmarks(nb.bias_test(sample, None, "age"), census)["difference"].round(6).tolist()
    [-10.0]
    """
    study, sample, asked = result.study, result.sample, as_list(variables)
    if is_reference(benchmarks):
        source: ReferenceBenchmarks | PublishedFigures = ReferenceBenchmarks(benchmarks, study, asked)
    else:
        source = PublishedFigures(benchmarks, sample, asked)
    names, estimator = asked or source.variables, study.estimator(variance)
    frames, notes = [], list(source.notes)
    items = quantities(sample, names, sample.respondent, missing_level=False)
    fitted = _fitted_variables(study, [item.variable for item in items])
    for name, item in zip(names, items, strict=True):
        target = source.benchmark_for(name, item)
        table = VariableTable(sample, [target.item], outcomes=True)
        if target.item.count > item.count:  # a level without respondents has no spread of its own
            table.sd = np.where(table.sd > 0, table.sd, np.sqrt(target.value * (1 - target.value)))
        notes += [*target.notes, *_scale_notes(table, target)]
        for weight_set, used in fitted.items():
            with naming_set(weight_set):
                rows = _test_rows(study, estimator, weight_set, table, target, item.variable in used)
            frames.append(rows[~np.isnan(target.value)])
    tests = _with_verdicts(study, pd.concat(frames, ignore_index=True))
    return with_notes(with_last(tests, ["se_score", "p_score", "verdict_test"]), notes)


def _scale_notes(table: VariableTable, target: Benchmark) -> Iterator[Note]:
    """Yield a note on any sign that the sample or its benchmark is in percent and the other in proportions."""
    (item,), factor = table.items, ratio(target.value, table.mean)
    is_hundredfold = ((factor > 30) & (factor < 300)) | ((factor > 1 / 300) & (factor < 1 / 30))
    if is_hundredfold[~np.isnan(target.value)].all():
        template = "{name} and its benchmark differ about a hundredfold. Check whether one of them is in percent."
        yield Note("benchmark_scale", template, name=Variables([item.variable]))
    is_published_share = (item.is_categorical or table.is_flag.all()) and np.isinf(target.size)
    if is_published_share and (100 * target.se**2 > target.value * (1 - target.value)).any():
        template = "The benchmark of {name} is as imprecise as a sample of under 100. Check that `se` is on its scale."
        yield Note("benchmark_imprecise", template, name=Variables([item.variable]))


def _fitted_variables(study: Study, variables: list[str]) -> dict[str, list[str]]:
    """For each set, the variables that it was fitted on, including any declared for the weight it starts from."""
    sample, recodings = study.sample, Recodings(study.sample)
    fitted = {
        name: [variable for variable in variables if any(_balances(step, variable, recodings) for step in chain.steps)]
        for name, chain in study.chains.items()
    }
    first = {name: chain.steps[0] for name, chain in study.chains.items()}
    supplied = {name: step for name, step in first.items() if isinstance(step, Supplied)}
    weight = sample.design.weight_column and sample.data.find(sample.design.weight_column)
    redeclared = [step for step in supplied.values() if sample.data.find(step.column) == weight]
    inherited = [variable for variable in variables if recodings.codings(variable, redeclared)]
    from_other_weights = [name for name, step in supplied.items() if step not in redeclared]
    return {name: used if name in from_other_weights else used + inherited for name, used in fitted.items()}


def _balances(step: Step, variable: str, recodings: Recodings) -> bool:
    """Whether a step was fitted on a variable. For KMR only the groups count: it sees no total of its formula."""
    codings = recodings.codings(variable, [step])
    if isinstance(step, KMR):
        return any(recodings.sample.data.find(name) in codings for name in as_list(step.groups))
    return bool(codings)


def _test_rows(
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
    has_benchmark = ~np.isnan(target.value)
    matched = bool((np.abs(difference) <= _EXACT * table.sd)[has_benchmark].all() and (table.sd > 0).any())
    matched &= bool(np.ptp(chain.weights[chain.sample.respondent]) > 0)  # equal weights were fitted on nothing
    respondents, test = table.cases(chain.sample.respondent), t_test(difference, se, df)
    varies = (respondents > 0) & (table.sd > 0) & (not item.is_categorical or np.count_nonzero(respondents) > 1)
    fixed: Bools = (survey_se == 0) & varies
    flags = {
        "the estimate has no variance, as when weighting fixes it": (survey_se == 0) & (respondents > 0),
        "no respondent has this level": respondents == 0,
        "it equals the benchmark, so the weights were presumably fitted on it": matched & (survey_se > 0),
        "the reference survey has no such case: check that the codes agree": np.equal(target.cases, 0),
        **dict.fromkeys(chain.caveats(estimator.name), survey_se > 0),
    }
    columns = {
        "weight_set": weight_set,
        "variable": item.variable,
        "level": item.level,
        "estimate": mean.value,
        "se_estimate": survey_se,
        "benchmark": target.value,
        "se_benchmark": target.se,
        "difference": np.where(np.abs(difference) < noise, 0, difference),
        **test,
        **_score_test(chain, item, mean.value, survey_se**2, target, test),
        **_goodness_of_fit(mean, target, se, float(df.min())).columns("fit"),
        "n_respondents": respondents,
        "note": row_notes(flags, item.count),
        "n_benchmark": target.cases,
        "relative_difference": ratio(difference, target.value, np.nan),
        "standardized_difference": ratio(difference, table.sd, np.nan),
        "fitted": fixed | fitted | matched,
        "verdict": np.where(fixed | matched, Verdict.FIXED.value, ""),
        "tolerance": Mean(table).tolerance(target.value, table.sd, study.settings),
        "missing_allowance": hidden_among_respondents(table, chain),
    }
    return pd.DataFrame(columns)


def _score_test(
    chain: Weighting, item: Quantity, mean: Floats, variance: Floats, target: Benchmark, t: dict[str, Floats]
) -> dict[str, Floats]:
    answered = (chain.weights != 0) & (True if item.missing is None else ~item.missing)
    weights = chain.weights[answered]
    size, amounts = effective_size(weights), [] if item.column is None else [(item.column[answered], weights)]
    amounts += target.answers
    if are_shares(*(values for values, _ in amounts)):
        sides = _share_side(mean, variance, size), _share_side(target.value, target.se**2, target.size)
        return score_test(*sides, [], t["df"], t["p_value"])
    unit_variance = item.spread(chain.weights)[0] ** 2
    survey = Side(mean, variance, unit_variance, np.inf if variance[0] == 0 else size)
    for values, weights in target.answers:
        unit_variance = np.atleast_1d(np.average((values - target.value) ** 2, weights=weights))
    benchmark = Side(target.value, target.se**2, unit_variance, target.size)
    return score_test(survey, benchmark, amounts, t["df"], t["p_value"])


def _share_side(shares: Floats, variance: Floats, kish_size: float) -> Side:
    """Describe some shares for the score test. Their usual effective size is pooled over levels, and at most Kish's."""
    unit_variance = (shares * (1 - shares)).clip(0)
    together = unit_variance.sum() / variance.sum() if variance.sum() > 0 and unit_variance.sum() > 0 else np.inf
    is_exact = np.isinf(kish_size) | ((variance == 0) & (unit_variance > 0))
    return Side(shares, variance, unit_variance, np.where(is_exact, np.inf, min(kish_size, together)))


def _with_verdicts(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Add adjusted p-values and verdicts. An estimate that weighting fixes at the wrong value shows bias."""
    table = with_adjusted_p(table, [table["weight_set"], table["fitted"]], study.settings)
    is_fixed, verdict = table["verdict"] == Verdict.FIXED, verdicts_on(table, "difference", study.settings)
    with_blanks = verdicts_on(table, "difference", study.settings, table.pop("missing_allowance"))
    is_open = ~is_fixed & (verdict == Verdict.NEGLIGIBLE) & (with_blanks != Verdict.NEGLIGIBLE)
    table.loc[is_open, "note"] = [with_phrase(note, _BLANKS) for note in table.loc[is_open, "note"]]
    is_shown = (table["se"] == 0) | (verdict == Verdict.BIAS_REMAINS)
    is_wrong = is_fixed & is_shown & (table["difference"].abs() > table["tolerance"])
    instead = [Verdict.BIAS_REMAINS.value, Verdict.FIXED.value, Verdict.INCONCLUSIVE.value]
    return table.assign(verdict=np.select([is_wrong, is_fixed, is_open], instead, verdict))


def _goodness_of_fit(mean: Estimate, target: Benchmark, se: Floats, df: float) -> FTest:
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
                "n_tests": int(scored["p_adjusted"].count()),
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
