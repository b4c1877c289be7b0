"""A main-effects response model, for where weights are needed that the analyst did not specify."""

from collections.abc import Iterable

import numpy as np

from nrbias.sample.sample import Sample
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.propensity import Propensity

_MOST_COLUMNS, _FEWEST = 60, 5


def predictors_of(steps: Iterable[Step]) -> list[str]:
    """The variables that some steps adjust by. A cut-off's column records the fieldwork, and predicts nothing."""
    return [name for step in steps if not isinstance(step, Cutoff) for name in step.variables]


def plain_model(sample: Sample, names: Iterable[str], stage: str) -> Propensity | None:
    """A model in as many of `names`, in order, as are known for nonrespondents and can be fitted in any replicate."""
    others, terms, width = sample.nonrespondent, [], 0
    if others.sum() < _FEWEST:
        return None
    for name in dict.fromkeys(sample.data.find(name, "variable") for name in names):
        if name in sample.not_yet_known or "`" in name or sample.frame[name].isna().to_numpy()[others].mean() > 0.5:
            continue
        columns = 1
        if sample.data.is_categorical(name):
            codes = sample.data.codes(name)
            cases, responding = (np.bincount(codes.codes, rows, codes.count) for rows in (others, sample.respondent))
            columns = int((cases + responding > 0).sum()) - 1
            if ((cases > 0) & (responding < _FEWEST)).any():
                continue
        if 0 < columns <= _MOST_COLUMNS - width:
            terms.append(f"`{name}`")
            width += columns
    return Propensity(" + ".join(terms), stage=stage) if terms else None
