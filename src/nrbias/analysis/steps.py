"""Weighting steps from the analysis file: `step` names the class, and the other keys are its arguments."""

import dataclasses
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from nrbias.errors import NrbiasError, choose, did_you_mean, listing
from nrbias.settings import explain
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.propensity_classes import PropensityClasses
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.steps.supplied import Supplied
from nrbias.weighting.steps.tree import Tree
from nrbias.weighting.steps.trim import Trim

STEPS: dict[str, Any] = {
    "poststratify": Poststratify,
    "propensity": Propensity,
    "propensity_classes": PropensityClasses,
    "tree": Tree,
    "kmr": KMR,
    "rake": Rake,
    "calibrate": Calibrate,
    "trim": Trim,
    "eligibility": Eligibility,
    "cutoff": Cutoff,
    "supplied": Supplied,
}


def build_step(table: dict[str, Any]) -> Step:
    """A file that `totals` names is not read here."""
    if "step" not in table:
        raise NrbiasError(f"Each step needs the key `step`, one of: {listing(STEPS, 20)}.")
    choose("step", table["step"], STEPS)
    kind, arguments = STEPS[table["step"]], {key: value for key, value in table.items() if key != "step"}
    fields, types = {field.name: field for field in dataclasses.fields(kind) if field.init}, get_type_hints(kind)
    for key, value in arguments.items():
        if key not in fields:
            raise NrbiasError(f"{key!r} is not a key of the step {table['step']!r}. {did_you_mean(key, fields)}")
        try:
            arguments[key] = TypeAdapter(types[key]).validate_python(value)
        except ValidationError as error:
            raise NrbiasError(f"{key} {explain(error)}") from None
    if lacking := [
        name for name, field in fields.items() if field.default is dataclasses.MISSING and name not in table
    ]:
        raise NrbiasError(f"The step {table['step']!r} needs {listing(map(repr, lacking))}.")
    return kind(**arguments)
