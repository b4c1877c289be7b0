"""The first page: one answer, the arithmetic of response, a sentence from each kind of evidence, and one figure.

It is written to fit a page of the default Word layout. Lists are shortened until it does, and the conclusions have
them in full.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.report.document import Bullets, Paragraph, Picture
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, Section
from nrbias.sections.narrative import answer
from nrbias.sections.narrative.response_arithmetic import response_paragraph
from nrbias.tables import each

# The page, in lines of body text.
_PAGE, _CHARACTERS, _IN_BULLET = 51.5, 96, 90
_TITLES, _TITLE_LINE, _BETWEEN, _AFTER_BULLET, _BOX = 6.5, 1.5, 0.55, 0.4, 1.5
_FIGURE, _FIGURE_ROW = 7.0, 1.5
_DRAWN = ["weight_set", "statistic", "variable", "level", "bias", "standardized_bias", "se", "df", "tolerance"]


class _Layout(NamedTuple):
    items: int  # in one of the answer's lists
    sentences: int  # on the featured set
    rows: int  # of the figure
    has_bullets: bool = False


# From the fullest page to the leanest.
_LAYOUTS = (
    _Layout(12, 6, 6, has_bullets=True),
    _Layout(8, 4, 5, has_bullets=True),
    _Layout(8, 4, 5),
    _Layout(7, 3, 4),
    _Layout(5, 2, 3),
    _Layout(3, 2, 3),
    _Layout(2, 2, 2),
    _Layout(1, 1, 2),
)


def summary(view: View, sections: Sequence[Section]) -> Blocks:
    estimates, response, limits = _largest_by_variable(view), response_paragraph(view), _limits(view)
    briefs = [answer.before_weighting(view), *(section.brief(view) for section in sections if section.brief)]
    for layout in _LAYOUTS:
        evidence = _evidence(list(filter(None, briefs)), layout.has_bullets)
        blocks = [answer.answer(view, sections, layout.items, layout.sentences), response, *evidence, limits]
        figure = _FIGURE + _FIGURE_ROW * min(layout.rows, len(estimates)) if len(estimates) else 0
        if _BOX + sum(map(_height, blocks)) + figure <= _room(view):
            break
    yield from blocks
    if len(estimates):
        yield _figure(view, estimates.head(layout.rows), len(estimates))


def _lines(words: str) -> float:
    return math.ceil(len(words) / _CHARACTERS) + _BETWEEN


def _height(block: Paragraph | Bullets) -> float:
    if isinstance(block, Paragraph):
        return _lines(f"{block.lead} {block.text}")
    return sum(math.ceil(len(str(item)) / _IN_BULLET) + _AFTER_BULLET for item in block.items)


def _room(view: View) -> float:
    """A few lines of the analyst's own share the page. More than that run on to the next."""
    settings, own = view.settings, sum(map(_lines, filter(None, view.text.get("summary", "").split("\n\n"))))
    titles = len(settings.title) // 42 * 2 + math.ceil(len(settings.survey) / 75) + bool(settings.author)
    return _PAGE - _TITLES - _TITLE_LINE * (titles + bool(settings.date)) - (own if own < 6 else 0)


def _evidence(sentences: list[str], has_bullets: bool) -> list[Paragraph | Bullets]:
    if has_bullets and len(sentences) > 2:
        return [Paragraph("", "Other evidence."), Bullets(sentences)]
    return [Paragraph(" ".join(sentences), "Other evidence.")] if sentences else []


def _limits(view: View) -> Paragraph:
    words = (
        "The tests cover only variables known for the whole sample, so an outcome that only respondents reported can "
        f"still be biased. “Within the tolerance” means a {100 * (1 - view.test['alpha']):g}% interval within "
        f"{view.tolerance}."
    )
    if _hides_in_missing_values(view):
        words += " Even such a bias is not cleared if missing values could take it beyond."
    if view.origin.format_version == 1:
        words += " These results are an earlier release's, and some of its verdicts have since been corrected."
    return Paragraph(words, "Limits.")


def _hides_in_missing_values(view: View) -> bool:
    """Whether the figure could show a bias that is not cleared as lying inside the tolerance."""
    tests = shown(view.primary)
    tests = tests[
        (tests["weight_set"] == view.featured) & tests["verdict"].isin([Verdict.BIAS_REMAINS, Verdict.INCONCLUSIVE])
    ]
    return bool((tests[["ci_lower", "ci_upper"]].abs().max(axis=1) < tests["tolerance"]).any())


def _largest_by_variable(view: View) -> pd.DataFrame:
    """An estimate for each variable: the biased first, then those held out, and each by its bias after weighting."""
    tests = shown(view.primary)
    tests = tests[(tests["by"] == "") & tests["weight_set"].isin([UNADJUSTED, view.featured])]
    tests = tests.dropna(subset="standardized_bias")
    standing, size = view.standing(view.featured), tests["standardized_bias"].abs().round(9)
    keys = {
        "remains": tests["variable"].isin(standing.biased),
        "held_out": tests["variable"].isin(standing.held_out),
        "after": size.where(tests["weight_set"] == view.featured, 0),
        "size": size,
    }
    order = tests.assign(**keys).sort_values(list(keys), ascending=False, kind="stable")
    return order.drop_duplicates("variable")[["variable", "level"]]


def _figure(view: View, estimates: pd.DataFrame, available: int) -> Picture:
    tests, labels = shown(view.primary), view.labels
    tests = tests[(tests["by"] == "") & tests["weight_set"].isin([UNADJUSTED, view.featured])]
    plotted = estimates.merge(tests).sort_values("weight_set", key=lambda names: names != UNADJUSTED, kind="stable")
    caption = "Bias with base weights"
    if view.featured != UNADJUSTED:
        caption += f" and with “{labels.weight_set(view.featured)}”"
    if len(estimates) < available:
        caption += f": {len(estimates)} of {available} variables"
    sizes = "; ".join(
        f"{labels.title(row)} {row.standardized_bias:+.2f} under {labels.weight_set(row.weight_set)}"
        for row in each(plotted)
    )
    alt = f"Dot plot of bias in standard deviations, with intervals and a band for the tolerance. {sizes}."
    return view.picture(caption, alt, "bias.before_and_after", plotted[_DRAWN], labels, view.test["alpha"])
