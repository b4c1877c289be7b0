"""The nonrespondents that a follow-up left out altogether, such as those lost at a screener.

The follow-up's respondents cannot stand for them: they were lost for other reasons. Their weight goes to those who came
through the same stage, as in a weighting, and all of them count as unobserved.
"""

from collections.abc import Sequence

import numpy as np

from nrbias.arrays import Ints, ratio
from nrbias.diagnostics.base import split_sample
from nrbias.diagnostics.outcomes.population import stage_results
from nrbias.notes import Note
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, RESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.default_model import default_response_model
from nrbias.weighting.engine.graph import ChainNode, Constant, Node
from nrbias.weighting.engine.step import Step, has_known_totals
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.supplied import Supplied

_CARRIED = (
    " The estimate from both phases gives their weight to like cases who came through, and counts them as unobserved."
)


class NotFollowed:
    """The groups of nonrespondents with no case in the follow-up. `selected` are its rows, or None if unlinked."""

    def __init__(self, sample: Sample, selected: Ints | None) -> None:
        self.sample, self.rows = sample, np.zeros(len(sample.weights), dtype=bool)
        self.notes: list[Note] = []
        self._groups: list[tuple[str, list[int], bool]] = []  # (stage, dispositions left out, whether that is all lost)
        for stage, result in stage_results(sample).items() if selected is not None else ():
            lost = {kind: sample.nonrespondent & (result == kind) for kind in (UNKNOWN, NONRESPONDENT)}
            missed = [kind for kind, rows in lost.items() if rows.any() and not rows[selected].any()]
            if missed:
                is_whole = not any(rows[selected].any() for rows in lost.values())
                self._groups.append((stage, missed, is_whole))
                self.notes.append(_note(stage, missed, is_whole))
                self.rows |= np.any([lost[kind] for kind in missed], axis=0)

    def carried(self, steps: Sequence[Step], predictors: Sequence[str]) -> Node:
        """The base weights once those groups' weight is handed on, by a set's `steps` or by a default model."""
        sample = self.sample
        last: Node = Constant(ratio(sample.weights * ~self.rows, sample.sampling_weights))
        for name, dispositions, is_whole in self._groups:
            stage, at_stage = sample.stages.get(name, sample), [step for step in steps if step.stage == name]
            case_row = stage.stage_cases.case_row if stage.stage_cases else np.arange(len(stage.weights))
            by_own_steps = is_whole and _only_carries_weight(stage, at_stage)
            for split in [stage] if by_own_steps else [_lost_and_through(stage, kind) for kind in dispositions]:
                if not by_own_steps:
                    at_stage = [default_response_model(split, predictors, name) or Poststratify([])]
                chain = Chain(split.with_weights(split.weights), at_stage)
                node = ChainNode(Constant(ratio(split.weights, sample.sampling_weights)), chain, case_row)
                last *= node - Constant(-1.0 * ~split.respondent[case_row])  # one for the rows that it does not raise
        return last


def _only_carries_weight(stage: Sample, steps: Sequence[Step]) -> bool:
    """Whether some steps hand the nonrespondents' weight to like respondents, and do no more than that."""
    does_more = any(has_known_totals(step) or isinstance(step, Cutoff | Supplied) for step in steps)
    return any(step.variables for step in steps) and not (does_more or stage.with_substitutes)


def _lost_and_through(stage: Sample, disposition: int) -> Sample:
    """A sample whose nonrespondents have this disposition, and whose respondents take over their weight."""
    lost = stage.status == disposition
    through = (stage.status <= INELIGIBLE) & ~lost if disposition == UNKNOWN else stage.status == RESPONDENT
    return split_sample(stage, through, through | lost)


def _note(stage: str, dispositions: list[int], is_whole: bool) -> Note:
    if is_whole:
        return Note("follow_up_stage", "The follow-up has none of those lost at stage {stage}." + _CARRIED, stage=stage)
    who = "of unknown eligibility" if UNKNOWN in dispositions else "known to be eligible"
    template = f"The follow-up has none of the nonrespondents {who}{' at stage {stage}' if stage else ''}."
    return Note("follow_up_eligibility", template + _CARRIED, stage=stage)
