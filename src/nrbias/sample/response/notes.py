"""Notes on how ineligible, unknown, unweighted and unselected cases are treated."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.errors import NrbiasWarning
from nrbias.notes import Count, Note, Variables
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import INELIGIBLE, UNKNOWN


def case_notes(disposition: Ints, weights: Floats) -> Iterator[Note]:
    if unknown := int((disposition == UNKNOWN).sum()):
        text = "Unknown eligibility ({cases}) counts as nonresponse, except in weight sets that redistribute it."
        yield Note("unknown_eligibility", text, cases=Count(unknown))
    if ineligible := int((disposition == INELIGIBLE).sum()):
        text = "The design keeps {cases} found ineligible, which no estimate counts."
        yield Note("ineligible", text, cases=Count(ineligible))
    if weightless := int(((weights == 0) & (disposition <= UNKNOWN)).sum()):
        text = "The design keeps {cases} with a base weight of zero, which no estimate counts."
        yield Note("weightless", text, cases=Count(weightless))
    if unknown and (unweighted := int(((weights == 0) & (disposition == INELIGIBLE)).sum())):
        text = (
            "There is no weight for {cases} found ineligible, so the weighted share of the unknown cases that is "
            "taken to be eligible is too high, and the weighted response rate too low."
        )
        yield Note("weightless_ineligible", text, cases=Count(unweighted))


def warn_of_scale(column: str, weights: Floats, notes: list[Note]) -> None:
    if weights.max() > 1 or not np.any((weights > 0) & (weights < 1)):
        return
    text = (
        "No value of the weight {column} is over one, so they look like probabilities of selection. If they are, the "
        "weight is their inverse."
    )
    notes.append(Note("weights_under_one", text, column=Variables([column])))
    warnings.warn(str(notes[-1]), NrbiasWarning, stacklevel=4)


def stage_notes(stages: Sequence[StageCases], start: int, size: str | None) -> Iterator[Note]:
    for cases in stages:
        for note in case_notes(cases.disposition, cases.weights):
            yield Note("in_stage", "Stage {stage}: {note}", stage=cases.name, note=note)
        if left_out := int(cases.not_selected.sum()):
            text = "Stage {stage}: The subsample leaves out {cases}, which are not nonrespondents."
            if not cases.new_unit:
                text += " If the stage's weight counts something else, such as adults, give the stage that `unit`."
            yield Note("not_selected", text, stage=cases.name, cases=Count(left_out))
    if any((cases.disposition == INELIGIBLE).any() for cases in stages[start + 1 :]):
        text = (
            "Some cases were found ineligible after the first stage. The overall rows take them out of the first "
            "sample with the weight of the nonrespondents that they stand for: by a set's own steps for each stage, "
            "or else by a response model in the tested and weighting variables."
        )
        yield Note("later_ineligible", text)
    changes = [cases.name for cases in stages if cases.new_unit]
    if changes and size:
        text = (
            "The unit changes at stage {stage}, so the overall rows weight the first sample by its base weight times "
            "{size}, which must count the last stage's units."
        )
        yield Note("unit_size", text, stage=changes[-1], size=Variables([size]))
    elif changes:
        text = (
            "The unit changes at stage {stage}, and no `size` says how many such units each sampled case has. So the "
            "overall rows start from those who entered that stage, weighted by a set's own earlier steps or else by a "
            "response model in the tested and weighting variables. Only the earlier stages' rows test those weights."
        )
        yield Note("unit_without_size", text, stage=stages[start].name)
