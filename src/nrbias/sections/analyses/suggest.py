"""What to add to a weight set, if [suggest] asks for the search."""

from collections.abc import Iterator

import pandas as pd

from nrbias import settings, text
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import NrbiasError
from nrbias.report.document import Span
from nrbias.report.prose import series
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View
from nrbias.sections.base import Advice, Section
from nrbias.sections.run import Run
from nrbias.tables import each


class Settings(settings.Section):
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
    defaults = {"variables": run.test.variables, "weight_set": run.featured if sets else UNADJUSTED}
    arguments = defaults | section.arguments("enabled")
    try:
        found = suggest(run.sample, sets or None, outcomes=run.test.outcomes, **arguments)
    except NrbiasError as error:
        raise NrbiasError(f"[suggest] {error}") from None
    terms = pd.Series([found.terms] * len(found.gain), dtype=object)
    run.keep("suggestion", found.gain.assign(weight_set=found.weight_set, terms=terms, p_value=found.p_value))
    run.arguments["suggest"] = arguments
    run.notes += found.notes


def advice(view: View) -> Iterator[Advice]:
    now, improved = each(view.get("suggestion"))
    title, terms = view.labels.weight_set(now.weight_set), series(map(view.labels.name, now.terms))
    if not terms:
        yield (
            "Look beyond the variables that were searched.",
            f"The search found no term to add to “{title}”. It uses half of the sample, so this does not show that no "
            "bias remains.",
        )
        return
    reason = "A search on half of the primary sampling units chose this."
    if not now.hidden:
        bias, effect = (
            " to ".join(text.number(getattr(row, name), places) for row in (now, improved))
            for name, places in (("bias", 3), ("design_effect", 2))
        )
        reason += (
            f" On the other half, which {'confirms' if now.p_value < 0.05 else 'does not confirm'} the bias in these "
            f"terms, it takes the bias from {bias} standard deviations and the design effect from {effect}."
        )
    command = Span("nrbias suggest", code=True)
    yield f"Try adding {terms} to “{title}”.", reason, " The command ", command, " prints the steps."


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
    settings=(Settings | None, None),
    advice=advice,
    method=method,
)
