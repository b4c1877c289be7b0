"""The traced bias: the part of each outcome's bias that the auxiliary variables account for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import BLOCK, Floats, ratio
from nrbias.bias.decision.verdicts import verdicts
from nrbias.bias.outcomes.auxiliary import CASES_PER_COLUMN
from nrbias.bias.outcomes.bias_of_prediction import PredictionTest
from nrbias.bias.outcomes.prediction import Prediction, Predictor
from nrbias.bias.study import Study
from nrbias.bias.tolerance import mean_tolerance
from nrbias.notes import Note, Variables
from nrbias.tables import as_frame
from nrbias.variance.inference import adjust
from nrbias.variance.quantity import Domains, Quantity
from nrbias.weighting.engine.chain import Weighting

_KEYS = ["variable", "level", "by", "domain"]
_OF_RESIDUALS = ["residual_sd", "share_unobserved", "chance_sd", "estimated_error"]
_COLUMNS = [
    *("stage", "weight_set", *_KEYS, "bias", "se", "ci_lower", "ci_upper", "t", "df", "p_value", "p_score"),
    *("p_adjusted", "tolerance", "verdict", "sd", *_OF_RESIDUALS, "n_respondents", "n_nonrespondents"),
]


@dataclass(frozen=True, eq=False)
class LinearizedOutcome:
    """An estimate whose bias is that of the mean of `values`, in the estimate's own units.

    For a mean, the values are the outcome less its mean. For a ratio R = Y/X they are (y − R x)/x̄. They are NaN for
    the cases that have none. If it applies to only some cases, `asked` predicts who those are.
    """

    variable: str
    level: str
    values: Floats
    asked: Prediction | None = None


def traced_bias(study: Study) -> pd.DataFrame:
    """The table of `BiasTest.traced_bias`."""
    table, predictor = study.outcomes_by_domain, study.predictor
    described = {name: getattr(table, name) for name in _KEYS} | {
        "tolerance": mean_tolerance(study.settings, table, table.mean),
        "sd": table.sd,
        "n_respondents": table.cases(predictor.weights != 0),
    }
    outcomes = (outcome for item in study.outcomes.items for outcome in _linearized(study, predictor, item))
    return trace(study, outcomes, pd.DataFrame(described))


def trace(study: Study, outcomes: Iterable[LinearizedOutcome], described: pd.DataFrame) -> pd.DataFrame:
    """Test the prediction of each outcome under each set: overall, by domain and at each stage.

    `described` has the rows that are wanted, by variable, level, by and domain, each with its `tolerance`, standard
    deviation `sd` and `n_respondents`.
    """
    predictor = study.predictor
    studies = [(study, predictor.position())]
    studies += [(stage, predictor.position(at)) for at, stage in enumerate(study.stages.values())]
    entered = np.any([stage.eligible for stage in (study.sample, *study.sample.stages.values())], axis=0)
    groupings = [Domains.of(study.sample, by, entered) for by in (None, *study.settings.by)]
    blocks, crowded = [], list[str]()
    for batch in _with_same_cases(outcomes, max(1, 4 * BLOCK // len(entered))):
        prediction, asked = predictor.predict(np.array([outcome.values for outcome in batch])), batch[0].asked
        if not all(fit.is_complete for fit in prediction.fits):
            crowded += [outcome.variable for outcome in batch]
        for compared, position in studies:
            test = PredictionTest(compared, prediction, position, asked)
            for domains in (each for each in groupings if each.by in ("", *compared.settings.by)):
                for name, columns in test.of(domains):
                    block = {"stage": compared.stage, "weight_set": name, **_labels(batch, domains), **columns}
                    block |= dict.fromkeys(_OF_RESIDUALS, np.nan)
                    if compared is study and not domains.by:
                        block |= _untraced(study, study.chains[name], predictor, prediction, asked, columns["bias"])
                    blocks.append(block)
    found = described.merge(as_frame(blocks), on=_KEYS)
    order = [found["weight_set"].map(list(study.chains).index), found["stage"].map([*study.stages, ""].index)]
    table = _judged(study, found.iloc[np.lexsort(order)].reset_index(drop=True))
    template = (
        "The prediction of {names} has room for only some of the auxiliary variables: one column for every {cases} "
        "answers, with the numbers and the commonest levels first. Bias in the others is not traced."
    )
    names = Variables(list(dict.fromkeys(crowded)))
    table.attrs["notes"] = (
        [Note("crowded_prediction", template, names=names, cases=CASES_PER_COLUMN)] if crowded else []
    )
    return table


def _linearized(study: Study, predictor: Predictor, item: Quantity) -> Iterator[LinearizedOutcome]:
    """A number, or each level of a category. Only a respondent can show that an item did not apply."""
    responded = predictor.weights != 0
    answered = responded if item.missing is None else responded & ~item.missing
    skipped, weights = responded & study.sample.skipped.get(item.variable, np.False_), predictor.weights * answered
    asked = predictor.predict(~skipped[None] * 1.0) if skipped.any() else None
    for at, level in enumerate(item.level):
        values = np.where(answered, item.numerator.codes == at if item.column is None else item.column, 0.0)
        values -= weights @ values / weights.sum()
        yield LinearizedOutcome(item.variable, level, np.where(answered, values, np.nan), asked)


def _with_same_cases(outcomes: Iterable[LinearizedOutcome], most: int) -> Iterator[list[LinearizedOutcome]]:
    """Runs of outcomes that have values for the same cases, and so are predicted together."""
    batch: list[LinearizedOutcome] = []
    for outcome in outcomes:
        first = batch[0] if batch else outcome
        is_alike = outcome.asked is first.asked and np.array_equal(np.isnan(outcome.values), np.isnan(first.values))
        if len(batch) == most or not is_alike:
            yield batch
            batch = []
        batch.append(outcome)
    yield batch


def _labels(batch: Sequence[LinearizedOutcome], domains: Domains) -> dict[str, Any]:
    rows = [(outcome.variable, outcome.level, domains.by, label) for outcome in batch for label in domains.labels]
    return dict(zip(_KEYS, np.array(rows, dtype=object).T, strict=True))


def _response_rate(study: Study) -> float:
    """The respondents' share of the full sample. A substitute does not make its original a respondent."""
    sample = study.sample
    if sample.stages:
        return sample.response_rate
    return min(1.0, float(sample.weights @ sample.respondent / study.common_reference.weights.sum()))


def _untraced(
    study: Study, chain: Weighting, predictor: Predictor, prediction: Prediction, asked: Prediction | None, bias: Floats
) -> dict[str, Floats | float]:
    """What the residuals e say of the error that the prediction cannot show, under a set with weights a.

    Chance response adds the variance Σ a (a − w) e²/(Σw)², and the estimated error is √(b² + s² Σa²/(Σa)²).
    """
    fit, counted, share_asked = prediction.fits[-1], chain.sample.respondent, 1.0
    if asked is not None:
        share_asked = np.average(
            asked.values[predictor.position()][0].clip(0, 1), weights=study.common_reference.weights
        )
    # The answers' shares of the full sample. The respondents whom a set cuts off are among the unobserved.
    base = fit.weights * counted / (predictor.weights @ (counted | study.sample.respondent))
    base *= min(_response_rate(study) / share_asked, 1 / base.sum()) if base.any() else 0
    adjusted = chain.weights * (fit.weights != 0)
    adjusted = ratio(adjusted, adjusted.sum(), np.nan)
    variance = prediction.squared_errors @ fit.shares
    return {
        "residual_sd": np.sqrt(variance),
        "share_unobserved": abs(round(1 - base.sum(), 12)),
        "chance_sd": np.sqrt(np.maximum(prediction.squared_errors @ (adjusted * (adjusted - base).round(15)), 0)),
        "estimated_error": np.sqrt(bias**2 + variance * (adjusted @ adjusted)),
    }


def _judged(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """A set's overall rows are adjusted among themselves, and those of its stages and domains among all its rows."""
    settings, by_score = study.settings, study.settings.verdict_test == "score"
    p_values, is_overall = table["p_score" if by_score else "p_value"], (table["stage"] == "") & (table["by"] == "")
    among_all, among_overall = (
        p.groupby(table["weight_set"]).transform(lambda family: adjust(family.to_numpy(), settings.adjust))
        for p in (p_values, p_values.where(is_overall))
    )
    table["p_adjusted"] = among_overall.where(is_overall, among_all)
    bias, se, df, p_adjusted, tolerance = table[["bias", "se", "df", "p_adjusted", "tolerance"]].to_numpy().T
    widened = se * table["widening"].to_numpy() if by_score else se
    return table.assign(verdict=verdicts(bias, widened, df, p_adjusted, tolerance, settings.alpha))[_COLUMNS]
