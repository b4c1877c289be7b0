"""The plan tried on the data, so that only what works is switched on."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from nrbias.bias.api import bias_test
from nrbias.errors import NrbiasError, listing
from nrbias.progress import progress
from nrbias.sample.columns import as_list
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.sample import Sample
from nrbias.starter import replicates
from nrbias.starter.column import in_expression
from nrbias.starter.plan import Plan
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.supplied import Supplied

_STEPS: dict[str, Callable[..., Step]] = {"poststratify": Poststratify, "propensity": Propensity, "supplied": Supplied}
_COLUMN_KEYS = ("status", "id", "weight", "strata", "psu", "fpc", "groups", "interview", "nonresponse")


def try_plan(plan: Plan) -> None:
    """Build the sample and fit each starter set once. Keys that are in doubt are left out of the trial."""
    if plan.status and plan.status.unclear:
        _propose(plan, lambda name, table: plan.weights.update({name: table}))
        return
    if "status" in plan.design.doubts or "variables" in plan.design.doubts:
        return
    with warnings.catch_warnings(), progress("Trying the starter weights", 3) as advance:
        warnings.simplefilter("ignore")
        sample = _try_design(plan, _frame(plan))
        advance(1)
        if sample is None:
            return
        if plan.respondents_alone:
            _propose(plan, lambda name, table: plan.weights.update({name: table}))
            return
        variance = "replicate" if sample.replicates else "linearization"

        def attempt(name: str, table: dict[str, Any]) -> str | None:
            step = _STEPS[table["step"]](**{key: value for key, value in table.items() if key != "step"})
            try:
                bias_test(sample, {name: [step]}, variables=plan.variables.known[:1], variance=variance)
            except NrbiasError as error:
                return str(error)
            if name not in plan.weights and len(plan.weights) < 2:
                advance(1)
            plan.weights[name] = table
            return None

        _propose(plan, attempt)


def _frame(plan: Plan) -> pd.DataFrame:
    """The columns in use, as `run` will read them."""
    design, found = plan.design, plan.variables
    names = [name for key in _COLUMN_KEYS for name in as_list(design.keys.get(key))]
    names += [*found.known, *found.outcomes, *design.final_weights]
    names += Expression(design.keys["where"]).variables if "where" in design.keys else []
    for pattern in (*as_list(design.keys.get("replicate_weights")), *design.final_replicates):
        names += [name for name in plan.table.columns if re.search(pattern, name)]
    frame = plan.table.frame(names)
    for name in found.missing:
        frame[name] = frame[name].where(plan.table[name].present)
    return frame


def _try_design(plan: Plan, frame: pd.DataFrame) -> Sample | None:
    """The sample, after setting aside whichever optional guess the data contradicts."""
    keys = plan.design.keys

    def build(*without: str) -> Sample:
        given = {key: value for key, value in keys.items() if key not in without}
        given |= {"categorical": plan.variables.categorical, "value_labels": plan.table.data.value_labels}
        if "groups" in keys:
            return Sample.from_counts(frame, **given)
        return Sample(frame, **(given | plan.status.dispositions if plan.status else given))

    try:
        try:
            sample = build(*replicates.KEYS)
        except NrbiasError as error:
            if "lonely_psu" not in str(error):
                raise
            reason = "some strata have one PSU; this choice errs towards a larger variance"
            plan.design.guess("lonely_psu", "adjust", reason)
            sample = build(*replicates.KEYS)
    except NrbiasError as error:
        plan.problems.append(str(error))
        return None
    try:
        return build() if "replicate_method" in keys else sample
    except NrbiasError as error:
        pattern = keys["replicate_weights"]
        plan.set_aside.append(f"The replicate columns {pattern} are not used. {error}")
        for key in replicates.KEYS:
            keys.pop(key, None)
        if "psu" not in keys:
            plan.design.leave("replicate_weights", f"describe the columns {pattern}, which alone show the design")
        return sample


def _propose(plan: Plan, attempt: Callable[[str, dict[str, Any]], str | None]) -> None:
    """Each starter set, with those of its covariates that work. `attempt` keeps a set, or says why it fails."""

    def grow(name: str, columns: list[str], table: Callable[[list[str]], dict[str, Any]]) -> None:
        if not columns or (failure := attempt(name, table(columns))) is None:
            return
        kept: list[str] = []
        for column in columns if len(columns) > 1 else ():
            if attempt(name, table([*kept, column])) is None:
                kept.append(column)
        if not kept:
            plan.set_aside.append(f"A starter set is left out. {failure}")

    def model(terms: list[str]) -> dict[str, Any]:
        return {"step": "propensity", "formula": " + ".join(map(in_expression, terms))}

    design = plan.design
    grow("cells", plan.variables.cells, lambda by: {"step": "poststratify", "by": by, "collapse": True})
    grow("propensity", plan.variables.model, model)
    for column in design.final_weights[:3]:
        grow(f"file_{column}", [column], lambda columns: {"step": "supplied", "column": columns[0]})
    if len(design.final_weights) == len(design.final_replicates) == 1:  # with more, the pairs are unclear
        (column,), (pattern,) = design.final_weights, design.final_replicates
        if failure := attempt(f"file_{column}", {"step": "supplied", "column": column, "replicates": pattern}):
            plan.set_aside.append(f"The replicate columns {pattern} are not used. {failure}")
    elif design.final_replicates:
        patterns = listing(design.final_replicates)
        plan.set_aside.append(f"{patterns} may be replicates of final weights. Name each as its step's `replicates`.")
