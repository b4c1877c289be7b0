"""`bias_test`, which fits the weight sets and tests each against the full sample."""

from collections.abc import Mapping, Sequence
from typing import Any

from nrbias.bias.respondents_only import RespondentsOnly, weigh_respondents
from nrbias.bias.result import BiasTest
from nrbias.bias.settings import (
    BiasSettings,
    CompareTo,
    ReferenceDistribution,
    RelativeTo,
    ToleranceUnit,
    Variance,
    VerdictTest,
)
from nrbias.bias.statistics import StatisticName
from nrbias.bias.study import Study, WeightSets, as_weight_sets
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.variance.inference import Adjustment, Alternative


def bias_test(
    sample: Sample,
    weights: WeightSets,
    variables: Names = (),
    *,
    statistic: StatisticName | Sequence[StatisticName] = "mean",
    variance: Variance | Sequence[Variance] | None = None,
    outcomes: Names = (),
    by: Names = (),
    compare_to: CompareTo = "sample",
    distribution: ReferenceDistribution = "t",
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjustment = "holm",
    power: float = 0.8,
    tolerance: float | Mapping[str, float] | None = None,
    tolerance_unit: ToleranceUnit = "sd",
    relative_to: RelativeTo = "sample",
    min_cases: int = 30,
    replicates: int | None = None,
    fay_rho: float = 0.5,
    seed: int = 0,
    response_variance: bool = True,
    quantiles: float | Sequence[float] | None = None,
    verdict_test: VerdictTest = "score",
    ratios: Mapping[str, Sequence[str]] | None = None,
    contrasts: Mapping[str, Mapping[str, Any]] | None = None,
) -> BiasTest | RespondentsOnly:
    """Test H₀: θ = 0 with θ̂ = Ŷ_adjusted − Ŷ_sample, for each weight set and variable.

    The adjusted estimate uses the respondents with a set's weights, and the other the whole eligible sample with its
    base weights. The variance is that of their difference and allows for the estimation of every step. Reference:
    Lohr, Riddles and Morganstein (2016), Survey Methodology 42(2).

    Parameters
    ----------
    sample
        The selected sample. Respondents alone get weights and estimates but no test: see `benchmark_test`.
    weights
        {name: [steps]}. The set `unadjusted` is always added.
    variables
        Columns known for respondents and nonrespondents. A category gets a row for each level.
    statistic
        'mean', 'total', 'quantile' or 'gini', or a list. A level's mean is its proportion, and 'proportion' is another
        name for it. Quantiles and the Gini index are of numbers only. Each number's whole distribution is tested in any
        case: see `BiasTest.distribution_tests`.
    quantiles
        The probabilities of the statistic 'quantile', which its rows have in `level`: by default 0.1, 0.25, 0.5, 0.75
        and 0.9.
    variance
        One or a list of 'linearization', 'jackknife', 'replicate' (the file's replicate weights), 'brr', 'fay',
        'bootstrap' and 'grouped-jackknife'; or, for a simple random sample poststratified to known totals,
        'second-order' and 'higher-order'. The default is 'linearization', except that it is 'replicate' for a sample
        with replicate weights and no PSU column.
    outcomes
        Columns that only respondents have. They are estimated under each set and compared between sets.
    ratios, contrasts
        {name: [numerator, denominator]}, and {name: {'variable': ..., 'by': ..., 'levels': [first, second]}} for the
        first level's mean less the second's. One whose columns the whole sample has is tested, even with no
        `variables`. Any other is a key outcome. Its rows have its name in `variable`.
    by
        Columns whose classes are each tested too, except in contrasts. The whole design is kept for the variance.
    compare_to
        'sample', or 'poststratified' for θ̂₂: the full sample calibrated to the set's known totals.
    distribution, alternative, alpha
        't' or 'normal'; 'two-sided', 'less' or 'greater' (the bias is below or above zero); the tests' level.
    verdict_test
        The test that `p_adjusted` and the verdicts rest on. 'score' (the column `p_score`) holds its size at any
        response rate. 't' (the column `p_value`) is the paper's test, which rejects too often where a few cases carry
        the variance, as for a rare level or a skewed amount under very low or very high response.
    adjust
        'holm', 'bonferroni', 'benjamini-hochberg' or 'none': how a weight set's alpha is divided among its estimates.
        An estimate's statistics, variance methods and stages share its part by Simes's rule. The whole sample's
        estimates are adjusted among themselves, and those of domains among all.
    power
        The power at which `detectable_bias` is given.
    tolerance, tolerance_unit
        The largest bias that does not matter, as one number or by variable. It is a multiple of the variable's
        standard deviation ('sd') or full-sample estimate ('relative'), or in the units of its mean ('absolute').
        The default is 0.05 standard deviations, capped at 5% of the estimate for an amount that is never negative and
        at 10% for a level. A tolerance that is given, 0.05 too, has no cap. The Gini index has 0.01, capped at 5% of
        it; an 'absolute' tolerance applies to it only if it is the one statistic.
    relative_to
        The denominator of `relative_bias`: the 'sample' or the 'adjusted' estimate.
    min_cases
        A test with fewer respondents or nonrespondents than this says so in its note.
    replicates, fay_rho, seed
        For generated replicates: how many (500 for the bootstrap, 100 groups), Fay's ρ and the random seed.
    response_variance
        Whether the variance due to response is kept whole under an fpc, as even a census has it. False lets the fpc
        shrink all variance, as R's survey package does.

    Returns
    -------
    BiasTest or RespondentsOnly
        A `BiasTest`, whose `table` has a row for each test and whose `conclusion` says what they show. Respondents
        alone get a `RespondentsOnly`, with `weights`, `estimates`, `compare` and `replicate_weights`.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), weight="weight", strata="stratum", psu="psu", status="responded")
    >>> result = nb.bias_test(sample, {"cells": [nb.Poststratify(["region", "tenure"])]}, ["age"])
    >>> list(result.table["weight_set"])
    ['unadjusted', 'cells']
    """
    return result_of(make_study(**locals()))


def make_study(sample: Sample, weights: WeightSets, **arguments: Any) -> Study:
    """Check the arguments of `bias_test`, without fitting or testing anything yet."""
    if not isinstance(sample, Sample):
        raise NrbiasError(f"The first argument is a Sample, not a {type(sample).__name__}: Sample(frame, status=...).")
    options = {"variables": (), **(bias_test.__kwdefaults__ or {}), **arguments}
    if not options["response_variance"]:
        sample = sample.with_options(response_variance=False)
    options["response_variance"] = sample.response_variance
    if sample.respondents_only:
        return weigh_respondents(sample, weights, **options)
    return Study(sample, as_weight_sets(weights), BiasSettings.of(sample, **options))


def result_of(study: Study) -> BiasTest | RespondentsOnly:
    """Fit and test a study's weight sets. Respondents alone have no full sample, so they get only their weights."""
    study.fit()
    return RespondentsOnly(study) if study.sample.respondents_only else BiasTest(study)
