"""Each weight set refitted without one of its variables, and tested on that variable."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nrbias.bias.conclusion import INCONCLUSIVE, NOT_REFITTED
from nrbias.bias.recoding import Recodings
from nrbias.bias.study import UNADJUSTED, Study
from nrbias.bias.table import set_blocks, stage_of
from nrbias.bias.tolerance import Tolerance
from nrbias.bias.verdict import Columns, add_note, judge
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note, Private, Variables
from nrbias.progress import progress
from nrbias.tables import as_frame, stacked
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.reduce import without
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.poststratify import Poststratify

MEASURES = Note(
    "leave_one_out",
    "Each row is of a weight set refitted without the variable tested. It measures how well the other variables stand "
    "in for one that is not there, and not the bias of the full set in that variable.",
)
_FULL_SAMPLE = ["estimate_sample", "se_sample", "tolerance", "known_respondents", "known_nonrespondents"]


def leave_one_out(
    study: Study, fitted: Mapping[str, Sequence[str]], empty: pd.DataFrame, against_common: bool = False
) -> pd.DataFrame:
    """Tests of each set's `fitted` variables, as rows like those of the table that `empty` is the head of.

    With `against_common`, they are of the whole sample only, and against the one full sample that sets are ranked on.
    """
    recodings, notes = Recodings(study.sample), [MEASURES]
    jobs = {
        name: _by_codings(recodings, study.chains[name].steps, fitted[name]) for name in fitted if name != UNADJUSTED
    }
    judged = []
    with progress("Leaving variables out", sum(map(len, jobs.values()))) as advance:
        for name, groups in jobs.items():
            families: dict[tuple[str, str], list[Columns]] = {}
            for codings, variables in groups.items():
                for block in _blocks(study, name, codings, variables, against_common, notes):
                    families.setdefault((block["variance"], block["statistic"]), []).append(block)
                advance(1)
            judged += [_judged(stacked(blocks), study) for blocks in families.values()]
    frame = as_frame(judged).assign(stage=stage_of(study)) if judged else empty.copy()
    frame.attrs["notes"] = notes
    return frame


def _by_codings(
    recodings: Recodings, steps: Sequence[Step], variables: Sequence[str]
) -> dict[tuple[str, ...], list[str]]:
    """The variables by the columns that must go to test them, so that age and age group share one refit."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for variable in variables:
        if codings := recodings.codings(variable, steps):
            groups.setdefault(tuple(codings), []).append(variable)
    return groups


def _reduced(steps: Sequence[Step], names: Sequence[str]) -> list[Step]:
    kept = [reduced for step in steps if (reduced := without(step, names)) is not None]
    return kept or [Poststratify([])]


def _blocks(
    study: Study, name: str, codings: Sequence[str], variables: Sequence[str], against_common: bool, notes: list[Note]
) -> list[Columns]:
    """One refit's rows. If it fails they are blank, and `notes` gains the reason."""
    whole, scratch = study.chains[name], study.scratch()
    table = study.table(variables, () if against_common else study.settings.by, outcomes=False)
    tolerance, names = Tolerance(study.settings, study.sample, table), Variables(list(codings))
    try:
        chain = scratch.refit(_reduced(whole.steps, codings))
        reference = study.common_reference if against_common else scratch.reference(chain.steps)
        blocks = set_blocks(scratch, name, chain, reference, tolerance)
    except NrbiasError as error:
        cause = Private(str(error), "Its steps cannot be fitted that way.")
        template = "{name}: It cannot be refitted without {names}. {cause}"
        notes.append(Note("not_refitted", template, name=name, names=names, cause=cause))
        blocks = set_blocks(scratch, name, whole, study.reference(whole.steps), tolerance)
        return [_blank(block, f"no test: the set cannot be refitted without {listing(codings)}") for block in blocks]
    template = "{name} without {names}: {note}"
    notes += [Note("in_refit", template, name=name, names=names, note=note) for note in _new_notes(chain, whole)]
    for block in blocks:
        add_note(block["note"], np.ones(len(block["level"]), dtype=bool), f"refitted without {listing(codings)}")
        block["refitted"] = True
    return blocks


def _new_notes(chain: Weighting, whole: Weighting) -> list[Note | Private]:
    return [note if isinstance(note, Note) else Private(note) for note in chain.notes if note not in whole.notes]


def _blank(block: Columns, note: str) -> Columns:
    """The same rows with only what describes the full sample."""
    figures = (name for name, values in block.items() if np.asarray(values).dtype.kind == "f")
    return block | {name: np.nan for name in figures if name not in _FULL_SAMPLE} | {"note": note, "refitted": False}


def _judged(family: Columns, study: Study) -> Columns:
    failed = ~family.pop("refitted")
    rows = judge(family, study.settings)
    rows["verdict"][failed], rows["reason"][failed] = INCONCLUSIVE, NOT_REFITTED
    return rows
