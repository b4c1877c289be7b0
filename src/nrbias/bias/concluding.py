"""Gathers what a bias test's conclusion and scorecard rest on. `decision` draws them from those tables alone."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from nrbias.bias import joint
from nrbias.bias.decision import scorecard
from nrbias.bias.decision.across_stages import across_stages
from nrbias.bias.decision.against_full_sample import conclude
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.leave_out import leave_one_out
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.tolerance import describe_tolerance
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.bias.result import BiasTest


def conclusion_of(result: BiasTest) -> Conclusion:
    study, settings, joint_tests = result.study, result.study.settings, None
    if joint.is_quick(study):
        with suppress(NrbiasError):  # too large for this design, and `joint_p_value` is then None
            joint_tests = result.joint_tests()
    distributions = result._distribution(None).tests
    undecided = distributions[distributions["verdict"] == Verdict.INCONCLUSIVE]
    # Only a variable that even the base weights match can have one value.
    matched = [name for name in result.fitted_on[UNADJUSTED] if name not in settings.named]
    overall = conclude(
        result._evidence,
        result._ranking,
        result.fitted_on,
        tolerance=describe_tolerance(settings.tolerance, settings.tolerance_unit),
        alpha=settings.alpha,
        min_cases=settings.min_cases,
        joint_tests=joint_tests,
        left_out=None if scorecard.held_out(settings.tested, result.fitted_on) else result._left_out,
        constant=[name for name in matched if result.sample.frame[name][result.sample.eligible].nunique() == 1],
        with_trees=[name for name, chain in study.chains.items() if any(fit.grown for fit in chain.fits)],
        open_distributions={str(name): list(names) for name, names in undecided.groupby("weight_set")["variable"]},
    )
    if not result.stages or result.sample.overall is None:
        return overall
    stages = {name: stage.conclusion for name, stage in result.stages.items()}
    table = pd.concat([part._evidence for part in (*result.stages.values(), result)], ignore_index=True)
    return across_stages(overall, stages, table, result.sample.overall.start, settings.alpha, settings.min_cases)


def scorecard_of(result: BiasTest) -> pd.DataFrame:
    study, left_out = result.study, None
    if not scorecard.held_out(study.settings.tested, result.fitted_on):
        if all(study.reference(chain.steps) is study.common_reference for chain in study.chains.values()):
            left_out = result._left_out
        else:
            left_out = leave_one_out(study, result.fitted_on, result.table.iloc[:0], against_common=True)
    return scorecard.scorecard(study, result.tests, result.fitted_on, left_out, result._ranking)
