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
    """Refit each set without each of its `fitted` variables, and test that variable. `empty` gives the columns.

    With `against_common`, there are no domains, and every set is tested against the same full sample.
    """
    recodings, notes = Recodings(study.sample, study.settings.named), [MEASURES]
    refits = {
        name: _by_codings(recodings, study.chains[name].steps, fitted[name]) for name in fitted if name != UNADJUSTED
    }
    judged: list[Columns] = []
    with progress("Leaving variables out", sum(map(len, refits.values()))) as advance:
        for name, groups in refits.items():
            families: dict[tuple[str, str], list[Family]] = {}
            for codings, variables in groups.items():
                for tests in _refit_tests(study, name, codings, variables, against_common, notes):
                    families.setdefault((tests.columns["variance"], tests.columns["statistic"]), []).append(tests)
                advance(1)
            judged += _with_verdicts([family for of_kind in families.values() for family in of_kind], study)
    frame = as_frame(judged) if judged else empty.copy()
    frame.attrs["notes"] = notes
    return frame


def fitted_on_some(study: Study, variables: Sequence[str]) -> dict[str, list[str]]:
    """For each set, those of `variables` that it was fitted on. It is an error if no set was fitted on one of them."""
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
    """Group the variables by the columns that must be left out to test them. Age and age group share a refit."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for variable in variables:
        if codings := recodings.codings(variable, steps):
            groups.setdefault(tuple(codings), []).append(variable)
    return groups


def _refit_tests(
    study: Study, name: str, codings: Sequence[str], variables: Sequence[str], against_common: bool, notes: list[Note]
) -> list[Family]:
    """Refit a set without the `codings` and test the `variables`. If that fails, return blank rows and add a note."""
    original, scratch = study.chains[name], study.scratch()
    table = study.table(variables, () if against_common else study.settings.by, outcomes=False)
    names = Variables(list(codings))
    try:
        reduced = (without(step, codings) for step in original.steps)
        chain = scratch.refit([step for step in reduced if step is not None] or [Poststratify([])])
        reference = study.common_reference if against_common else scratch.reference(chain.steps)
        families = SetTests(scratch, name, chain, reference).families(table)
    except NrbiasError as error:
        cause = Private(str(error), "Its steps cannot be fitted that way.")
        template = "{name}: It cannot be refitted without {names}. {cause}"
        notes.append(Note("not_refitted", template, name=name, names=names, cause=cause))
        families = SetTests(scratch, name, original, study.reference(original.steps)).families(table)
        return [_blank_rows(family, codings) for family in families]
    template = "{name} without {names}: {note}"
    added = [note if isinstance(note, Note) else Private(note) for note in chain.notes if note not in original.notes]
    notes += [Note("in_refit", template, name=name, names=names, note=note) for note in added]
    for family in families:
        family.notes[f"refitted without {listing(codings)}"] = True
    return families


def _blank_rows(family: Family, codings: Sequence[str]) -> Family:
    """The rows of a refit that failed: the full sample's figures are kept, and the verdict is inconclusive."""
    figures = (name for name, values in family.columns.items() if np.asarray(values).dtype.kind == "f")
    columns = family.columns | {name: np.nan for name in figures if name not in _FULL_SAMPLE}
    columns |= {"verdict": Verdict.INCONCLUSIVE.value, "reason": Reason.NOT_REFITTED.value, "verdict_test": ""}
    columns["note"] = f"no test: the set cannot be refitted without {listing(codings)}"
    return replace(family, columns=columns)


def _with_verdicts(families: Sequence[Family], study: Study) -> list[Columns]:
    """Give one set's rows their verdicts. The blank rows of a failed refit keep the one that they have."""
    tested = [family for family in families if not family.columns["verdict"]]
    judged = iter(judge(tested, study.settings) if tested else ())
    return [family.columns if family.columns["verdict"] else next(judged) for family in families]
