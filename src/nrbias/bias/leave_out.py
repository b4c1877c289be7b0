"""Each weight set refitted without one of its variables, and tested on that variable."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.bias.decision.scorecard import held_out
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.decision.verdicts import Columns, Family, judge
from nrbias.bias.recoding import Recodings, fitted_among
from nrbias.bias.study import UNADJUSTED, Study
from nrbias.bias.table import SetTests
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note, Private, Variables
from nrbias.progress import progress
from nrbias.tables import as_frame
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import Step, without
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
    recodings, notes = Recodings(study.sample, study.settings.named), [MEASURES]
    jobs = {
        name: _by_codings(recodings, study.chains[name].steps, fitted[name]) for name in fitted if name != UNADJUSTED
    }
    judged: list[Columns] = []
    with progress("Leaving variables out", sum(map(len, jobs.values()))) as advance:
        for name, groups in jobs.items():
            families: dict[tuple[str, str], list[Family]] = {}
            for codings, variables in groups.items():
                for part in _refit_tests(study, name, codings, variables, against_common, notes):
                    families.setdefault((part.columns["variance"], part.columns["statistic"]), []).append(part)
                advance(1)
            judged += _judged([family for parts in families.values() for family in parts], study)
    frame = as_frame(judged) if judged else empty.copy()
    frame.attrs["notes"] = notes
    return frame


def fitted_on_some(study: Study, variables: Sequence[str]) -> dict[str, list[str]]:
    """For each set, those of the variables that it was fitted on. Each must be so for some set."""
    fitted = fitted_among(study, variables)
    if unused := held_out(variables, fitted):
        raise NrbiasError(
            f"No weight set was fitted on {listing(unused)}, so there is nothing to leave out. Test it as one of "
            "`variables` in bias_test."
        )
    return fitted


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


def _refit_tests(
    study: Study, name: str, codings: Sequence[str], variables: Sequence[str], against_common: bool, notes: list[Note]
) -> list[Family]:
    """One refit's tests. If it fails they are blank, and `notes` gains the reason."""
    whole, scratch = study.chains[name], study.scratch()
    table = study.table(variables, () if against_common else study.settings.by, outcomes=False)
    names = Variables(list(codings))
    try:
        chain = scratch.refit(_reduced(whole.steps, codings))
        reference = study.common_reference if against_common else scratch.reference(chain.steps)
        families = SetTests(scratch, name, chain, reference).families(table)
    except NrbiasError as error:
        cause = Private(str(error), "Its steps cannot be fitted that way.")
        template = "{name}: It cannot be refitted without {names}. {cause}"
        notes.append(Note("not_refitted", template, name=name, names=names, cause=cause))
        families = SetTests(scratch, name, whole, study.reference(whole.steps)).families(table)
        return [_blank(family, codings) for family in families]
    template = "{name} without {names}: {note}"
    notes += [Note("in_refit", template, name=name, names=names, note=note) for note in _new_notes(chain, whole)]
    for family in families:
        family.notes[f"refitted without {listing(codings)}"] = True
    return families


def _new_notes(chain: Weighting, whole: Weighting) -> list[Note | Private]:
    return [note if isinstance(note, Note) else Private(note) for note in chain.notes if note not in whole.notes]


def _blank(family: Family, codings: Sequence[str]) -> Family:
    """The same rows with only what describes the full sample, and with their verdict."""
    figures = (name for name, values in family.columns.items() if np.asarray(values).dtype.kind == "f")
    columns = family.columns | {name: np.nan for name in figures if name not in _FULL_SAMPLE}
    columns |= {"verdict": Verdict.INCONCLUSIVE.value, "reason": Reason.NOT_REFITTED.value, "verdict_test": ""}
    columns["note"] = f"no test: the set cannot be refitted without {listing(codings)}"
    return replace(family, columns=columns)


def _judged(families: Sequence[Family], study: Study) -> list[Columns]:
    """One set's rows. Those that are blank already have their verdict."""
    tested = [family for family in families if not family.columns["verdict"]]
    judged = iter(judge(tested, study.settings) if tested else ())
    return [family.columns if family.columns["verdict"] else next(judged) for family in families]
