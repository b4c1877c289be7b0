"""The traced bias: the part of each outcome's bias that the auxiliary variables account for."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrbias.arrays import BLOCK, Bools, Floats, Ints, ratio, sum_by
from nrbias.bias.decision.multiplicity import adjust_among
from nrbias.bias.decision.verdicts import verdicts
from nrbias.bias.distribution.bands import count_comparisons
from nrbias.bias.outcomes.auxiliary import CASES_PER_COLUMN
from nrbias.bias.outcomes.bias_of_prediction import PredictionTest
from nrbias.bias.outcomes.prediction import Prediction
from nrbias.bias.statistics.base import Statistic
from nrbias.bias.study import Study
from nrbias.notes import Note, Variables
from nrbias.tables import as_frame
from nrbias.variance.quantity import Domains, Quantity

_KEYS = ["variable", "level", "by", "domain"]
_OF_RESIDUALS = ["residual_sd", "residual_mean", "share_unobserved", "chance_sd", "estimated_error"]
_COLUMNS = [
    *("stage", "weight_set", *_KEYS, "bias", "se", "ci_lower", "ci_upper", "t", "df", "p_value", "p_score"),
    *("p_adjusted", "tolerance", "verdict", "sd", *_OF_RESIDUALS, "n_respondents", "n_nonrespondents", "statistic"),
]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """An estimate whose bias is that of the mean of `values`, which are NaN for the cases that have none.

    If it applies to only some cases, `asked` predicts who those are. A ratio's values depend on the domains, so they
    hold only for the column `by` ("" for the whole sample). With `arms`, the bias is one arm's less the other's.
    """

    variable: str
    level: str
    values: Floats
    asked: Prediction | None = None
    by: str | None = None
    arms: Domains | None = None


def traced_bias(study: Study) -> pd.DataFrame:
    """The table of `BiasTest.traced_bias`: each outcome's test under each set, overall, by domain and at each stage."""
    predictor, table = study.predictor, study.outcomes_by_domain
    described = []
    for rows in table.means_and_named():
        tolerance, answers = rows.tolerance(rows.mean, rows.sd, study.settings), rows.cases(predictor.weights != 0)
        described.append(rows.labels() | {"tolerance": tolerance, "sd": rows.sd, "n_respondents": answers})
    outcomes = itertools.chain(
        *(_of_column(study, item) for item in study.outcomes.items), *(_of_named(study, rows) for rows in table.named)
    )
    studies = [(study, predictor.position())]
    studies += [(stage, predictor.position(at)) for at, stage in enumerate(study.stages.values())]
    entered = np.any([stage.eligible for stage in (study.sample, *study.sample.stages.values())], axis=0)
    groupings = [Domains.of(study.sample, by, entered) for by in (None, *study.settings.by)]
    blocks, crowded = [], list[str]()
    for batch in _with_same_cases(outcomes, max(1, 4 * BLOCK // len(entered))):
        values, asked, arms = np.array([outcome.values for outcome in batch]), batch[0].asked, batch[0].arms
        groups: list[Any] = [None] if arms is None else [arms.measure.codes == arm for arm in (0, 1)]
        predictions = [predictor.predict(values if rows is None else np.where(rows, values, np.nan)) for rows in groups]
        del values  # as large as the predictions, and not needed for their tests
        if not all(fit.is_complete for prediction in predictions for fit in prediction.fits):
            crowded += [outcome.variable for outcome in batch]
        for compared, position in studies:
            tests = [PredictionTest(compared, prediction, position, asked) for prediction in predictions]
            wanted = [by for by in ("", *compared.settings.by) if batch[0].by in (None, by)]
            for domains in (grouping for grouping in groupings if grouping.by in wanted):
                for name, columns in tests[0].run(arms or domains, *tests[1:]):
                    block = {"stage": compared.stage, "weight_set": name, **_labels(batch, domains), **columns}
                    block |= dict.fromkeys(_OF_RESIDUALS, np.nan)
                    if compared is study and not domains.by:
                        by_arm = [_untraced(study, name, *arm, asked) for arm in zip(predictions, groups, strict=True)]
                        block |= _residual_columns(by_arm, columns["bias"])
                    blocks.append(block)
    merged = as_frame(described).merge(as_frame(blocks), on=_KEYS)
    order = [merged["weight_set"].map(list(study.chains).index), merged["stage"].map([*study.stages, ""].index)]
    traced = _with_verdicts(study, merged.iloc[np.lexsort(order)].reset_index(drop=True))
    template = (
        "The prediction of {names} has room for only some of the auxiliary variables: one column for every {cases} "
        "answers, with the most unbalanced first. Bias in the others is not traced."
    )
    note = Note("crowded_prediction", template, names=Variables(list(dict.fromkeys(crowded))), cases=CASES_PER_COLUMN)
    traced.attrs["notes"] = [note] if crowded else []
    return traced


def _predict_asked(study: Study, skipped: Bools | np.bool_) -> Prediction | None:
    """Predict from the respondents who would have been asked an item. It is None if no respondent skipped it."""
    shown = skipped & (study.predictor.weights != 0)
    return study.predictor.predict(~shown[None] * 1.0) if shown.any() else None


def _centred(study: Study, values: Floats, missing: Bools | None) -> Floats:
    """The respondents' values less their mean, and NaN for everyone else."""
    answered = (study.predictor.weights != 0) & (True if missing is None else ~missing)
    rows, centred = np.flatnonzero(answered), np.full(len(values), np.nan)
    values, weights = values[rows], study.predictor.weights[rows]
    centred[rows] = values - weights @ values / weights.sum()
    return centred


def _of_column(study: Study, item: Quantity) -> Iterator[_Outcome]:
    """Yield the outcome for a number, or one for each level of a category."""
    asked = _predict_asked(study, study.sample.columns.skipped.get(item.variable, np.False_))
    for code, level in enumerate(item.level):
        values = np.asarray(item.numerator.codes == code, dtype=float) if item.column is None else item.column
        yield _Outcome(item.variable, level, _centred(study, values, item.missing), asked)


def _of_named(study: Study, rows: Statistic) -> Iterator[_Outcome]:
    """Yield a ratio's or contrast's outcomes. If nonrespondents have an arm, each arm gets its own regression.

    One regression of the linearized variable would cancel the arms against each other, and trace no bias.
    """
    estimate, weights = study.settings.named[rows.table.variable[0]], study.predictor.weights
    asked, by_arm = _predict_asked(study, estimate.skipped(study.sample)), estimate.arm in study.settings.known_columns
    for item in rows.table.items if by_arm else rows.as_means(weights):
        assert item.column is not None
        values = _centred(study, item.column, np.isnan(item.column))
        arms = rows.table.classes(estimate.arm_codes(study.sample), 2) if by_arm else None
        yield _Outcome(item.variable, item.level[0], values, asked, item.domains.by, arms)


def _with_same_cases(outcomes: Iterable[_Outcome], most: int) -> Iterator[list[_Outcome]]:
    """Yield batches of consecutive outcomes that the same cases answered, which are predicted together."""
    batch: list[_Outcome] = []
    for outcome in outcomes:
        first = batch[0] if batch else outcome
        is_alike = (outcome.asked, outcome.by, outcome.arms) == (first.asked, first.by, first.arms)
        if len(batch) == most or not (is_alike and np.array_equal(np.isnan(outcome.values), np.isnan(first.values))):
            yield batch
            batch = []
        batch.append(outcome)
    yield batch


def _labels(batch: Sequence[_Outcome], domains: Domains) -> dict[str, Any]:
    rows = [(outcome.variable, outcome.level, domains.by, label) for outcome in batch for label in domains.labels]
    return dict(zip(_KEYS, np.array(rows, dtype=object).T, strict=True))


def _response_rate(study: Study) -> float:
    """The respondents' share of the full sample. A substitute does not make its original a respondent."""
    sample = study.sample
    if sample.stages:
        return sample.response_rate
    return min(1.0, float(sample.weights @ sample.respondent / study.common_reference.weights.sum()))


class _Residuals(NamedTuple):
    """What a prediction's residuals show about one mean. `size` is the share of the full sample that it covers."""

    residual_sd: Floats
    residual_mean: Floats
    unobserved: float
    size: float
    chance_variance: Floats
    sampling_variance: Floats


def _untraced(
    study: Study, name: str, prediction: Prediction, arm: Bools | None, asked: Prediction | None
) -> _Residuals:
    """Measure from the residuals e the error that a prediction cannot show, under a set with weights a.

    With a and the base weights w as shares of the full sample, chance response adds the variance Σ a (a − w) e², and
    the sampling variance is s² Σa². Where PSUs respond together, their shares A and W differ by more than that allows,
    which adds the residuals' covariance within a PSU times Σ (A − W)² − Σ a (a − w).
    """
    chain, predictor, full = study.chains[name], study.predictor, study.common_reference.weights
    fit, counted = prediction.fits[-1], chain.sample.respondent
    in_scope = full if asked is None else full * asked.values[predictor.position()][0].clip(0, 1)
    in_scope = in_scope if arm is None else in_scope * arm
    size = in_scope.sum() / full.sum()
    # The answers' shares of the full sample. The respondents whom a set cuts off are among the unobserved.
    base = fit.weights * counted / (predictor.weights @ (counted | study.sample.respondent))
    base *= min(_response_rate(study) / size, 1 / base.sum()) if base.any() else 0
    adjusted = chain.weights * (fit.weights != 0)
    adjusted = ratio(adjusted, adjusted.sum(), np.nan)
    variance = prediction.squared_errors @ fit.shares
    residuals, exposure = prediction.residuals[-1], adjusted * (adjusted - base).round(15)
    by_chance = np.maximum(prediction.squared_errors @ exposure, 0)
    if (design := study.sample.design).n_psu < len(full):
        gaps = sum_by(design.psu, adjusted - in_scope / in_scope.sum(), design.n_psu).round(12)
        by_chance += _covariance_within(design.psu, residuals, adjusted) * max(gaps @ gaps - exposure.sum(), 0)
    unobserved, sampling_variance = abs(round(1 - base.sum(), 12)), variance * (adjusted @ adjusted)
    return _Residuals(np.sqrt(variance), residuals @ adjusted, unobserved, size, by_chance, sampling_variance)


def _covariance_within(psu: Ints, residuals: Floats, weights: Floats) -> Floats:
    """For each row of residuals, the weighted mean product of two cases in one PSU, or zero if that is negative."""
    rows = itertools.chain([weights], (row * weights for row in residuals))
    pairs = np.array([np.square(np.bincount(psu, row)).sum() - row @ row for row in rows])
    return np.maximum(pairs[1:] / pairs[0], 0) if pairs[0] > 1e-12 else np.zeros(len(residuals))


def _residual_columns(arms: Sequence[_Residuals], bias: Floats) -> dict[str, Floats | float]:
    """The table's columns on the residuals, for one mean or for the two arms of a contrast.

    Those who gave no value may differ in opposite directions in two arms. So a contrast's `residual_sd` is the s for
    which m s is the sum of the two arms' m s, with m the share unobserved. That is about twice the variable's.
    """
    unobserved = float(np.average([arm.unobserved for arm in arms], weights=[arm.size for arm in arms]))
    return {
        "residual_sd": sum(arm.residual_sd * (arm.unobserved / unobserved if unobserved else 1) for arm in arms),
        "residual_mean": arms[0].residual_mean - sum(arm.residual_mean for arm in arms[1:]),
        "share_unobserved": unobserved,
        "chance_sd": np.sqrt(sum(arm.chance_variance for arm in arms)),
        "estimated_error": np.sqrt(bias**2 + sum(arm.sampling_variance for arm in arms)),
    }


def _with_verdicts(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Add adjusted p-values and verdicts. A traced bias derives from the tested variables', so it shares their alpha.

    A set's overall rows are adjusted among themselves and the set's other comparisons, as its distributions are. Those
    of its stages and domains are adjusted among all these.
    """
    settings, by_score = study.settings, study.settings.verdict_test == "score"
    p_values, is_overall = table["p_score" if by_score else "p_value"], (table["stage"] == "") & (table["by"] == "")
    n_others = count_comparisons(study)
    among_all, among_overall = (
        p.groupby(table["weight_set"]).transform(
            lambda family: adjust_among(family.to_numpy(), len(family) + n_others, settings.adjust)
        )
        for p in (p_values, p_values.where(is_overall))
    )
    table["p_adjusted"] = among_overall.where(is_overall, among_all)
    bias, se, df, p_adjusted, tolerance = table[["bias", "se", "df", "p_adjusted", "tolerance"]].to_numpy().T
    widened = se * table["widening"].to_numpy() if by_score else se
    return table.assign(verdict=verdicts(bias, widened, df, p_adjusted, tolerance, settings.alpha))[_COLUMNS]
