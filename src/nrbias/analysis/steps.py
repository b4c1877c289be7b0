"""Weighting steps from the analysis file: `step` names the class, and the other keys are its arguments."""

from typing import Any

import nrbias as nb
from nrbias.errors import NrbiasError, choose, listing
from nrbias.settings import section_of, validate

STEPS: dict[str, Any] = {
    "poststratify": nb.Poststratify,
    "propensity": nb.Propensity,
    "propensity_classes": nb.PropensityClasses,
    "tree": nb.Tree,
    "kmr": nb.KMR,
    "rake": nb.Rake,
    "calibrate": nb.Calibrate,
    "trim": nb.Trim,
    "eligibility": nb.Eligibility,
    "cutoff": nb.Cutoff,
    "supplied": nb.Supplied,
}


def build_step(table: dict[str, Any]) -> nb.Step:
    """Build a step from its table in the analysis file. A file that `totals` names is not read here."""
    if "step" not in table:
        raise NrbiasError(f"Each step needs the key `step`, one of: {listing(STEPS, 20)}.")
    choose("step", table["step"], STEPS)
    kind = STEPS[table["step"]]
    keys = {key: value for key, value in table.items() if key != "step"}
    return kind(**validate(section_of(kind), keys, f"The step {table['step']!r}").arguments())
