"""Attrition by arm: the response rates of each contrast's two arms, and their difference."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import ratio
from nrbias.bias.result_base import WeightingResult
from nrbias.bias.settings import Variance, nonrespondents_have
from nrbias.bias.statistics.contrast import two_arm_df
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.diagnostics.base import BaseWeighted, require_nonrespondents
from nrbias.diagnostics.notes import with_notes
from nrbias.diagnostics.response.aapor import rates_base, rr4
from nrbias.errors import NrbiasError
from nrbias.notes import Note, Variables
from nrbias.sample.sample import Sample
from nrbias.tables import as_frame
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import t_test
from nrbias.variance.measure import Measure

RESPONDED, ANSWERED = "responded", "answered"


def attrition_by_arm(result: WeightingResult, *, variance: Variance | None = None) -> pd.DataFrame:
    """For each contrast, the weighted response rate of each arm, and the first less the second.

    The rates are RR4, as in `response_rates`. Equal rates do not show that the same kinds of case left each arm.

    Parameters
    ----------
    result
        What `bias_test` returned for some `contrasts`.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        A row for each contrast at each `stage` at which the arms are known, and one over all stages. Its `basis` is
        'responded'. Where some respondents lack the variable, a row whose basis is 'answered' counts them as lost too.
        `rate_both` is of the two arms together.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"arm": ["new", "old"] * 20, "stayed": [1, 1, 1, 0] * 10, "score": range(40)})
    >>> effect = {"variable": "score", "by": "arm", "levels": ["new", "old"]}
    >>> result = nb.bias_test(nb.Sample(frame, status="stayed"), None, contrasts={"effect": effect})
    >>> nb.attrition_by_arm(result)[["rate_first", "rate_second", "difference"]].values.tolist()
    [[1.0, 0.5, 0.5]]
    """
    sample, settings = result.sample, result.study.settings
    contrasts = [estimate for estimate in settings.named.values() if estimate.arm]
    require_nonrespondents(sample, "attrition")
    if not contrasts:
        raise NrbiasError("There are no arms to compare. Name a contrast in `contrasts` in bias_test.")
    base = rates_base(sample, variance)
    rows = [row for contrast in contrasts for row in _rows(base, sample, contrast, settings.alpha)]
    covered = {row["variable"] for row in rows}
    unknown = Variables([contrast.variable for contrast in contrasts if contrast.variable not in covered])
    template = "The nonrespondents' arms are not known for {names}, so it has no attrition."
    note = Note("no_attrition", template, names=unknown)
    if not rows:
        raise NrbiasError(note)
    return with_notes(as_frame(rows), [note] if unknown.names else [])


def _rows(base: BaseWeighted, sample: Sample, contrast: NamedEstimate, alpha: float) -> Iterator[dict[str, Any]]:
    arms = Measure(None, contrast.arm_codes(sample), 2)
    assert arms.codes is not None
    groups = arms, Measure(None, arms.codes // 2, 1)  # each arm, and then both
    df = two_arm_df(base.estimator, arms)

    def row(stage: str, basis: str, rates: Estimate, kept: np.ndarray, lost: np.ndarray) -> dict[str, Any]:
        difference = rates[:1] - rates[1:2]
        return {
            "variable": contrast.variable,
            "stage": stage,
            "basis": basis,
            "arm": contrast.arm,
            **dict(zip(("first", "second"), contrast.arms, strict=True)),
            "rate_first": rates.value[0],
            "se_first": rates.se[0],
            "rate_second": rates.value[1],
            "se_second": rates.se[1],
            "rate_both": rates.value[2],
            "difference": difference.value,
            **t_test(difference.value, np.where(difference.se < 1e-13, 0, difference.se), df, alpha),
            "n_respondents": int(arms.add_up(kept * 1.0).sum()),
            "n_nonrespondents": int(arms.add_up(lost * 1.0).sum()),
        }

    stages = {name: stage for name, stage in sample.each_stage.items() if nonrespondents_have(stage, contrast.arm)}
    at_stage = {name: stack([rr4(base, stage, group) for group in groups]) for name, stage in stages.items()}
    for name in filter(None, stages):
        yield row(name, RESPONDED, at_stage[name], stages[name].respondent, stages[name].nonrespondent)
    if len(stages) < len(sample.each_stage):
        return
    overall = reduce(mul, at_stage.values())
    lost = np.any([stage.nonrespondent for stage in stages.values()], axis=0)
    yield row("", RESPONDED, overall, sample.respondent, lost)
    asked = sample.respondent & ~contrast.skipped(sample)
    blank = asked & sample.frame[contrast.measured[0]].isna().to_numpy() & (arms.codes < 2)
    if blank.any():
        weights = ratio(sample.with_subsample_weights().weights, sample.sampling_weights)
        answering, all_asked = (
            base.totals(*(replace(group, values=weights * rows) for group in groups))
            for rows in (asked & ~blank, asked)
        )
        yield row("", ANSWERED, overall * (answering / all_asked), sample.respondent & ~blank, lost | blank)
