"""The survey and its design, as far as the data tell them. The rest is the analyst's to write."""

import re

from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import counted
from nrbias.report.document import Bullets, Paragraph, Span
from nrbias.report.prose import series
from nrbias.report.view import View
from nrbias.sections.base import Blocks

_CITED = {
    "Korinek, Mistiaen and Ravallion": "Korinek, Mistiaen and Ravallion (2005), or KMR",
    "calibration to": "calibration (Deville and Särndal 1992) to",
}


def design(view: View) -> Blocks:
    yield Paragraph(_sample(view), "The sample.")
    if outcomes := view.test["outcomes"]:
        yield Paragraph(f"These are known only for respondents: {view.names(outcomes, 20)}.", "Key outcomes.")
    yield from weight_sets(view)


def weight_sets(view: View) -> Blocks:
    yield Paragraph("Each set gives the respondents a final weight.", "Weights.")
    yield Bullets([[Span(f"{view.labels.weight_set(name)}:", bold=True), _steps(view, name)] for name in view.sets])


def _steps(view: View, name: str) -> str:
    if name == UNADJUSTED and view.test.get("respondents_only"):
        return " the sample's own weight, unchanged."
    if name == SUBSTITUTED:
        return " the same, with the substitutes that responded in place of the cases that they replace."
    if name == UNADJUSTED and view.stages:
        return " at each stage, a single factor that scales the respondents to the eligible cases that entered it."
    words = "; then ".join(view.weight_sets[name])
    for plain, cited in _CITED.items():
        words = words.replace(plain, cited)
    named = meanings(view, words)
    return f" {words} ({named})." if named else f" {words}."


def meanings(view: View, words: str) -> str:
    """What the columns in a description stand for, where their labels say more than their names."""
    named = [name for name in view.labels.variables if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", words)]
    pairs = [(name, view.labels.name(name)) for name in named]
    return "; ".join(
        f"{name} is {label}" for name, label in pairs if label.casefold() != name.replace("_", " ").casefold()
    )


def _sample(view: View) -> str:
    design, first = view.design, next(iter(view.stages.values()), view)  # a later stage may count other units
    if design is None:
        return "Its design is given by the settings in the appendix."
    size = first.counts.get("sampled")
    sentence = f"It has {counted(size, 'case')}{' at its first stage' if view.stages else ''}. " if size else ""
    if design.only_replicates:
        sentence += "Its design is given by the file's replicate weights."
    else:
        strata = counted(design.n_strata, "stratum", "strata") if design.n_strata > 1 else "no strata"
        units = counted(design.n_psu, "primary sampling unit") if design.clustered else "no clusters"
        sentence += f"Its design has {strata} and {units}."
        stages = "the first stage" if design.sampling_stages == 1 else f"{design.sampling_stages} stages"
        sentence += f" Variances are for {stages} of sampling, and have" if design.clustered else " Variances have"
        sentence += f" {'a' if design.fpc else 'no'} finite population correction."
    if design.fpc and view.test.get("response_variance"):
        sentence += (
            " The correction is not applied to the variance that comes from response, which even a census has (Shao "
            "and Steel 1999)."
        )
    if view.stages:
        sentence += f" Response came in {len(view.stages)} stages: {series(f'“{name}”' for name in view.stages)}."
    if view.stages and view.has("dispositions") and not view.get("dispositions")["continues"][1:].all():
        sentence += (
            " The unit changes between them. An estimate over all stages is of the last stage's units, so it can "
            "differ from the same estimate at an earlier stage."
        )
    return f"{sentence} “The full sample” means all of its eligible cases, whether they responded or not."
