"""The bias that each stage of response brings in, and what its own steps leave of it."""

import pandas as pd

from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.result import BiasTest
from nrbias.bias.study import UNADJUSTED, naming_set
from nrbias.bias.table import retest
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility

_KEYS = ["statistic", "variable", "level", "by", "domain"]
_FIGURES = ["bias", "se", "standardized_bias", "p_adjusted", "verdict"]
_COUNTS = ["n_respondents", "n_nonrespondents"]


def stage_bias(result: BiasTest) -> pd.DataFrame:
    """Each weight set's whole-sample tests at one stage, with the same before that stage's steps (`_before`).

    Before its steps, a stage's respondents have the weights with which they entered it, scaled by one factor. Those
    weights carry the set's earlier steps, so this is not the test of the base weights. A `Cutoff` or `Eligibility`
    says who counts, and holds on both sides. For the overall result, before is the `baseline`: no step at any stage.
    """
    statistic = min(result.study.settings.statistics, key=lambda kind: kind.is_total).name
    baseline = result.baselines[-1]
    tests = primary_rows(result.tests[result.tests["by"] == ""], [statistic])
    after, frames = dict(list(tests.groupby("weight_set", sort=False))), []
    for name, of_set in after.items():
        if name == UNADJUSTED and name != baseline:
            continue
        before = after[baseline] if name == baseline else _before(result, name, statistic, of_set, after[baseline])
        both = of_set[["weight_set", *_KEYS, *_FIGURES, *_COUNTS]].merge(
            before[_KEYS + _FIGURES], how="left", on=_KEYS, suffixes=("", "_before")
        )
        frames.append(both.assign(baseline=baseline))
    return pd.concat(frames, ignore_index=True)


def _before(result: BiasTest, name: str, statistic: str, after: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    study, stage = result.study, result.study.stage
    steps = study.chains[name].steps
    kept = [step for step in steps if step.stage not in (stage, None) or isinstance(step, Cutoff | Eligibility)]
    if not stage or not kept:
        return baseline
    if len(kept) == len(steps):
        return after
    scratch = study.scratch()
    with naming_set(name):
        chain, reference = scratch.refit(kept), study.reference(steps)
    return retest(scratch, name, chain, reference, statistic)
