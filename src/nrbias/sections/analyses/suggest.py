"""What to add to a weight set, if [suggest] asks for the search. The recommendations tell its result."""

import pandas as pd

from nrbias import settings
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import NrbiasError
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View
from nrbias.sections.base import Section
from nrbias.sections.run import Run


class SuggestOptions(settings.Section):
    enabled: bool = True
    variables: settings.Names | None = None
    weight_set: str | None = None
    stage: str | None = None
    interactions: bool | None = None
    max_terms: int | None = None
    alpha: float | None = None
    seed: int | None = None


def compute(run: Run) -> None:
    """By default it searches the tested variables, for the set that the report follows."""
    section = run.options.suggest
    if section is None or not section.enabled:
        return
    from nrbias.advice.api import suggest

    chains = run.result.study.chains
    sets = {name: list(chain.steps) for name, chain in chains.items() if name not in (UNADJUSTED, SUBSTITUTED)}
    defaults = {"variables": run.test.auxiliary, "weight_set": run.featured if sets else UNADJUSTED}
    arguments = defaults | section.arguments("enabled")
    try:
        found = suggest(run.sample, sets or None, outcomes=run.test.outcomes, **arguments)
    except NrbiasError as error:
        raise NrbiasError(f"[suggest] {error}") from None
    terms = pd.Series([found.terms] * len(found.gain), dtype=object)
    run.keep("suggestion", found.gain.assign(weight_set=found.weight_set, terms=terms, p_value=found.p_value))
    run.arguments["suggest"] = arguments
    run.notes += found.notes


def method(_: View) -> str:
    return (
        "Terms to add to the weights were chosen on a random half of the primary sampling units, from the candidate "
        "variables and their squares and interactions, and their gain was measured on the other half."
    )


SECTION = Section(
    "suggest",
    "Terms to add to the weights",
    compute,
    tables={"suggestion": RestsOn(public=("terms",))},
    settings=(SuggestOptions | None, None),
    method=method,
)
