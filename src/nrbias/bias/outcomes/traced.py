"""The traced bias: the part of each outcome's bias that the auxiliary variables account for."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import BLOCK, Bools, Floats
from nrbias.bias.decision.multiplicity import adjust_among
from nrbias.bias.decision.verdicts import verdicts
from nrbias.bias.distribution.bands import count_comparisons
from nrbias.bias.outcomes.bias_of_prediction import PredictionTest
from nrbias.bias.outcomes.least_squares import CASES_PER_COLUMN
from nrbias.bias.outcomes.untraced import untraced, untraced_columns
from nrbias.bias.statistics.base import Statistic
from nrbias.bias.study import Study
from nrbias.notes import Note, Variables
from nrbias.tables import as_frame
from nrbias.variance.quantity import Domains, Quantity

_MOSTLY_MISSING = (
    "Most respondents or most nonrespondents lack {names}, so the outcomes' prediction does not use what the others "
    "have, and bias from there is not traced."
)
_KEYS = ["variable", "level", "by", "domain"]
_OF_RESIDUALS = ["residual_sd", "residual_mean", "share_unobserved", "chance_sd", "estimated_error"]
_PARTS = ["from_blanks", "from_known_totals"]
_COLUMNS = [
    *("stage", "weight_set", *_KEYS, "bias", "se", "ci_lower", "ci_upper", "t", "df", "p_value", "p_score"),
    *("p_adjusted", "tolerance", "verdict", "sd", *_OF_RESIDUALS, "n_respondents", "n_nonrespondents", "statistic"),
    *_PARTS,
]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """An estimate whose bias is that of the mean of `values`, which are NaN for the cases that have none.

    If it applies to only some cases, `asked` has each one's chance of that. A ratio's values depend on the domains, so
    they hold only for the column `by` ("" for the whole sample). With `arms`, the bias is one arm's less the other's.
    """

    variable: str
    level: str
    values: Floats
    asked: Floats | None = None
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
                    block |= dict.fromkeys(_OF_RESIDUALS + _PARTS, np.nan)
                    if compared is study and not domains.by:
                        by_arm = [untraced(study, name, *arm, asked) for arm in zip(predictions, groups, strict=True)]
                        block |= untraced_columns(by_arm, columns["bias"], columns["se"], study.settings.alpha)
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
    if predictor.mostly_missing:
        traced.attrs["notes"].append(Note("not_traced", _MOSTLY_MISSING, names=Variables(predictor.mostly_missing)))
    return traced


def _centred(study: Study, values: Floats, missing: Bools | None) -> Floats:
    """The respondents' values less their mean, and NaN for everyone else."""
    answered = (study.predictor.weights != 0) & (True if missing is None else ~missing)
    rows, centred = np.flatnonzero(answered), np.full(len(values), np.nan)
    values, weights = values[rows], study.predictor.weights[rows]
    centred[rows] = values - weights @ values / weights.sum()
    return centred


def _of_column(study: Study, item: Quantity) -> Iterator[_Outcome]:
    """Yield the outcome for a number, or one for each level of a category."""
    asked = study.predictor.asked(study.sample.columns.skipped.get(item.variable, np.False_))
    for code, level in enumerate(item.level):
        values = np.asarray(item.numerator.codes == code, dtype=float) if item.column is None else item.column
        yield _Outcome(item.variable, level, _centred(study, values, item.missing), asked)


def _of_named(study: Study, rows: Statistic) -> Iterator[_Outcome]:
    """Yield a ratio's or contrast's outcomes. If nonrespondents have an arm, each arm gets its own regression.

    One regression of the linearized variable would cancel the arms against each other, and trace no bias.
    """
    estimate, weights = study.settings.named[rows.table.variable[0]], study.predictor.weights
    asked, by_arm = study.predictor.asked(estimate.skipped(study.sample)), estimate.arm in study.settings.known_columns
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
        is_alike = outcome.asked is first.asked and (outcome.by, outcome.arms) == (first.by, first.arms)
        if len(batch) == most or not (is_alike and np.array_equal(np.isnan(outcome.values), np.isnan(first.values))):
            yield batch
            batch = []
        batch.append(outcome)
    yield batch


def _labels(batch: Sequence[_Outcome], domains: Domains) -> dict[str, Any]:
    rows = [(outcome.variable, outcome.level, domains.by, label) for outcome in batch for label in domains.labels]
    return dict(zip(_KEYS, np.array(rows, dtype=object).T, strict=True))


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
