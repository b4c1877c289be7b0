"""Which variables go into a model that the analyst did not specify, and the main-effects response model on them."""

from collections.abc import Iterable

import numpy as np

from nrbias.arrays import Bools
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.propensity import FormulaStep, Propensity

_MIN_CASES = 5  # the fewest respondents at a level for a response model to be fitted in any replicate


def predictors_of(steps: Iterable[Step]) -> list[str]:
    """The variables that some steps adjust by. A cut-off's column records the fieldwork, and predicts nothing."""
    return [name for step in steps if not isinstance(step, Cutoff) for name in step.variables]


def further_terms(steps: Iterable[Step]) -> list[str]:
    """The interactions and transforms in the formulas of some steps, in an order that does not depend on theirs."""
    formulas = (step.formula for step in steps if isinstance(step, FormulaStep))
    return sorted({term for text in formulas for term in Formula(text).beyond_main_effects()})


def model_variables(
    sample: Sample, names: Iterable[str], *groups: Bools, most_columns: float = 60, fewest: int = 0
) -> list[str]:
    """Those of `names` that a main-effects model can use, in order, while its columns stay within `most_columns`.

    A variable must be known at the sample's stage, for at least half of the cases in each of the `groups`, which are by
    default the respondents and the nonrespondents. Each level that another group has needs `fewest` cases in the
    first. The missing values are exempt where the first group has none, since a formula then merges them with a level.
    """
    groups = groups or (sample.respondent, sample.nonrespondent)
    chosen, width = [], 0
    for name in dict.fromkeys(sample.data.find(name, "variable") for name in names):
        if name in sample.response.not_yet_known or "`" in name:
            continue
        missing, columns = sample.frame[name].isna().to_numpy(), 1
        if missing.any() and any(2 * np.count_nonzero(missing & rows) > np.count_nonzero(rows) for rows in groups):
            continue
        if sample.data.is_categorical(name):
            codes = sample.data.codes(name)
            cases = np.array([np.bincount(codes.codes, rows, codes.count) for rows in groups])
            is_thin = cases[1:].any(axis=0) & (cases[0] < fewest)
            is_thin[len(codes.values) :] &= cases[0, len(codes.values) :] > 0
            columns = 0 if is_thin.any() else int(cases.any(axis=0).sum()) - 1
        if 0 < columns <= most_columns - width:
            chosen.append(name)
            width += columns
    return chosen


def main_effects(names: Iterable[str]) -> str:
    """The formula with a term for each variable, which is empty if there are none."""
    return " + ".join(name if name.isidentifier() else f"`{name}`" for name in names)


def default_response_model(sample: Sample, names: Iterable[str], stage: str) -> Propensity | None:
    """A response model in as many of `names` as it can use, or None if there is nothing to fit."""
    terms = model_variables(sample, names, fewest=_MIN_CASES) if sample.nonrespondent.sum() >= _MIN_CASES else []
    return Propensity(" + ".join(f"`{name}`" for name in terms), stage=stage) if terms else None
