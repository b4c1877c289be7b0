"""The nonrespondents that a follow-up left out altogether, such as those lost at a screener.

The follow-up's respondents cannot stand for them: they were lost for other reasons. Their weight goes to those who came
through the same stage, as in a weighting, and all of them count as unobserved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Ints, ratio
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


@dataclass(frozen=True)
class _LeftOutGroup:
    stage: str
    dispositions: tuple[int, ...]
    is_whole: bool  # whether they are all that the stage lost

    @property
    def note(self) -> Note:
        if self.is_whole:
            template = "The follow-up has none of those lost at stage {stage}." + _CARRIED
            return Note("follow_up_stage", template, stage=self.stage)
        who = "of unknown eligibility" if UNKNOWN in self.dispositions else "known to be eligible"
        template = f"The follow-up has none of the nonrespondents {who}{' at stage {stage}' if self.stage else ''}."
        return Note("follow_up_eligibility", template + _CARRIED, stage=self.stage)


class NotFollowed:
    """`selected` are the follow-up's rows of the sample. One that is not linked is taken to reach all."""

    def __init__(self, sample: Sample, selected: Ints | None) -> None:
        self.sample, self.rows = sample, np.zeros(len(sample.weights), dtype=bool)
        self._gaps: list[_LeftOutGroup] = []
        for stage, result in stage_results(sample).items() if selected is not None else ():
            lost = {
                kind: rows
                for kind in (UNKNOWN, NONRESPONDENT)
                if (rows := sample.nonrespondent & (result == kind)).any()
            }
            if missed := tuple(kind for kind, rows in lost.items() if not rows[selected].any()):
                self._gaps.append(_LeftOutGroup(stage, missed, len(missed) == len(lost)))
                self.rows |= np.any([lost[kind] for kind in missed], axis=0)

    @property
    def notes(self) -> list[Note]:
        return [gap.note for gap in self._gaps]

    def carried(self, steps: Sequence[Step], predictors: Sequence[str]) -> Node:
        """Base weights with the gaps closed: by a set's own steps at a stage, or else by a model in `predictors`."""
        sample = self.sample
        last: Node = Constant(ratio(sample.weights * ~self.rows, sample.sampling_weights))
        for gap in self._gaps:
            stage = sample.stages.get(gap.stage, sample)
            case_row = stage.stage_cases.case_row if stage.stage_cases else np.arange(len(stage.weights))
            for split, fitted in _adjustments(gap, stage, steps, predictors):
                chain = Chain(split.with_weights(split.weights), fitted)
                node = ChainNode(Constant(ratio(split.weights, sample.sampling_weights)), chain, case_row)
                last = last * (
                    node - Constant(-1.0 * ~split.respondent[case_row])
                )  # one for the rows that it does not raise
        return last


def _adjustments(
    gap: _LeftOutGroup, stage: Sample, steps: Sequence[Step], predictors: Sequence[str]
) -> Iterator[tuple[Sample, list[Step]]]:
    """Samples whose respondents take over their nonrespondents' weight, with the steps by which they do."""
    at_stage = [step for step in steps if step.stage == gap.stage]
    does_more = stage.with_substitutes or any(has_known_totals(s) or isinstance(s, Cutoff | Supplied) for s in at_stage)
    if gap.is_whole and any(step.variables for step in at_stage) and not does_more:
        yield stage, at_stage
        return
    for kind in gap.dispositions:
        lost = stage.status == kind
        through: Bools = (stage.status <= INELIGIBLE) & ~lost if kind == UNKNOWN else stage.status == RESPONDENT
        split = split_sample(stage, through, through | lost)
        yield split, [default_response_model(split, predictors, gap.stage) or Poststratify([])]
