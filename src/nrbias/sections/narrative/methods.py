"""The report's methods, notes and provenance, written from what was really run."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from nrbias import text
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.terms import RankedBy
from nrbias.bias.statistics import STATISTICS, named_estimates
from nrbias.errors import counted, listing
from nrbias.notes import Note
from nrbias.record.record import Record
from nrbias.report.document import Bullets, Cell, Heading, Paragraph, Ref, Row, Table
from nrbias.report.view import View
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.narrative.references import ADJUSTMENTS

_MOST_NOTES = 60
_MISSING_IN_MODELS = (
    "In the models of response and of the outcomes, a predictor's missing values have an indicator or a level of their "
    "own. If they are too few for that, they take the median or the commonest level. The workbook's text lists them."
)
_SECOND_ORDER = {
    "second-order": "the second-order term alone (Lohr, Riddles and Morganstein 2016, Theorem 3)",
    "higher-order": (
        "the larger of the second-order term and the linearization variance less that term, a combination that is "
        "nrbias's own"
    ),
}
_RANKED_BY = {
    RankedBy.OUTCOMES: (
        "their mean error in the key outcomes, each in its standard deviations. That is the bias that a follow-up or a "
        "benchmark measures, if it is precise enough or contradicts the traced bias. Otherwise it combines the traced "
        "bias with the variance that the weights add"
    ),
    RankedBy.IMBALANCE: "the Mahalanobis distance of their means of the auxiliary variables from the full sample's",
    RankedBy.HELD_OUT: "their mean absolute difference, in standard deviations, on the variables that no set uses",
    RankedBy.LEAVE_ONE_OUT: "their mean absolute bias in each variable when they are fitted again without it",
}


def methods(view: View, sections: Sequence[ReportSection]) -> Blocks:
    yield Heading("Methods", 2)
    if view.has("bias_tests") or view.has("benchmarks"):
        yield Paragraph(" ".join(_differences(view)), "Differences.")
        yield Paragraph(" ".join(_tests(view)), "Tests.")
    if named := named_estimates(view.test):
        descriptions = dict.fromkeys(estimate.method for estimate in named.values())
        yield Paragraph(" ".join(descriptions), "Ratios and contrasts.")
        yield Bullets([f"{view.labels.name(name)}: {kind.describe(view.labels)}." for name, kind in named.items()])
    if view.adjusted and (criterion := _RANKED_BY.get(view.conclusion.ranked_by)):
        yield Paragraph(f"The weight sets were ranked by {criterion}. The ranking is not itself a test.", "Ranking.")
    if sentences := [section.method(view) for section in sections]:
        yield from (Paragraph("Their standard errors allow for the design.", "Other analyses."), Bullets(sentences))
    if view.min_cell:
        yield Paragraph(" ".join(_suppression(view)), "Suppression.")
    yield Paragraph(
        "Figures are rounded last, so a printed difference can be off in its last digit. This report gives evidence "
        "for a review, and does not establish that any standard has been met."
    )


def _differences(view: View) -> Iterator[str]:
    test, design = view.test, view.design
    described = {**(design.variances if design else {}), **_SECOND_ORDER}
    if test.get("respondents_only"):
        arguments = view.arguments["benchmarks"]
        other = "that of the reference survey" if arguments["reference"] else "the benchmark's, where one was given"
        yield "Each is a weighted mean or share less its benchmark, with missing values left out."
        yield f"Its variance is the survey's, by {described.get(arguments['variance'], 'its design')}, plus {other}."
        return
    side = "the base-weighted full sample's"
    if test["compare_to"] != "sample":
        side = "that of the full sample calibrated to the same known totals"
    yield f"Each is a weighted estimate from the respondents less {side} (Lohr, Riddles and Morganstein 2016)."
    variances = "; and also by ".join(described.get(name, name) for name in test["variance"])
    yield f"The two share their data, so the variance is that of the difference. It was estimated by {variances}."
    if design and design.sampling_stages > 1:
        yield f"It covers {text.spelled(design.sampling_stages, 'stage')} of sampling."
    if design and design.fpc:
        exception = ", except for the part that comes from response (Shao and Steel 1999)"
        yield f"It has a finite population correction{exception if test.get('response_variance') else ''}."
    yield "A missing category is a level of its own, and a missing number is left out of both sides."
    yield from (kind.method for name, kind in STATISTICS.items() if kind.method and name in test["statistic"])


def _tests(view: View) -> Iterator[str]:
    """Describe the tests. Stored results without `verdict_test` used an earlier rule, and it is described."""
    test, design = view.test, view.design
    reference = "Student's t" if test["distribution"] == "t" else "the normal distribution"
    # Without clusters, the degrees of freedom tell the number of cases.
    if test["distribution"] == "t" and design and (design.clustered or design.df_given or "sampled" in view.counts):
        reference += f" on {design.df:,g} degrees of freedom"
        reference += ", or a subgroup's own" if test["by"] and not design.df_given else ""
    tail = "two-sided"
    if test["alternative"] != "two-sided" and not test.get("respondents_only"):
        tail = f"one-sided, for a bias {test['alternative']} than zero,"
    yield f"They are {tail} at level {test['alpha']:g}, against {reference}."
    if test.get("verdict_test") == "score":
        yield (
            "Each is a score test, which refers the difference to the distribution that it would have by chance if "
            "there were no bias. It equals the t test unless a few cases carry the variance, and is then worked out by "
            "a saddlepoint approximation."
        )
    adjustment = f"{ADJUSTMENT_NAMES[test['adjust']]} adjustment for multiple tests"
    adjustment += f" ({ADJUSTMENTS[test['adjust']]})" if test["adjust"] in ADJUSTMENTS else ""
    if test["adjust"] == "none":
        yield "No adjustment was made for multiple tests."
    elif test.get("respondents_only"):
        yield f"{adjustment} was made within each weight set."
    elif "verdict_test" in test:
        yield (
            f"A weight set has one error rate for all its estimates, by the {adjustment}. The tests of one estimate "
            "(its statistics, variance methods and stages) share its part by the rule of Simes."
        )
    else:
        yield f"{adjustment} was made within each weight set, statistic and variance method."
    if test.get("respondents_only"):
        return
    if "verdict_test" in test:
        yield "Missing values widen a difference's interval, and are never taken as evidence of bias."
    elif design:
        yield (
            "A significant difference in a mean or total was called bias only if it also stood when the variance was "
            "raised for a few influential cases, and when unevenly missing values were allowed for."
        )


def _suppression(view: View) -> Iterator[str]:
    yield (
        f"No figure is printed for a group with fewer than {view.min_cell} respondents, or with some nonrespondents "
        "but fewer than that. Nor is any figure from which such a group's could be worked out, across all the tables. "
        "A count of missing values is not protected, and this does not replace a disclosure review."
    )
    if not view.has_overlaps:
        yield (
            "These results were stored by an earlier release without some of the counts that this rule needs, so more "
            "is suppressed than if the analysis were run again."
        )


def notes(view: View, record: Record) -> Blocks:
    yield Heading("Warnings and notes", 2)
    pairs = list(zip(record.notes, view.notes, strict=True))
    overall_notes = set(map(_unwrapped, record.notes))
    for name, stage in view.stages.items():
        for note, words in zip(record.stages[name].notes, stage.notes, strict=True):
            if _unwrapped(note) not in overall_notes:
                pairs.append((note, words and f"Stage {name}: {words}"))
    of_models = dict.fromkeys(words for note, words in pairs if words and getattr(note, "kind", "") == "in_model")
    printed = list(dict.fromkeys(words for _, words in pairs if words and words not in of_models))
    if printed:
        yield Bullets(printed[:_MOST_NOTES])
    if rest := printed[_MOST_NOTES:]:
        yield Paragraph(f"results.json has {counted(len(rest), 'more note')}.")
    if of_models:
        yield Paragraph(_MISSING_IN_MODELS)
        yield Bullets(list(of_models)[:_MOST_NOTES], supplementary=True)
    if withheld := sum(words is None for _, words in pairs):
        yield Paragraph(
            f"This report leaves out {counted(withheld, 'note')} that may quote small cells. Read `warnings` in "
            "results.json before relying on it."
        )
    if not pairs:
        yield Paragraph("There were none.")


def _unwrapped(note: str) -> str:
    """Return the innermost note, without the wrappers that only name its stage or weight set."""
    return _unwrapped(note.parts["note"]) if isinstance(note, Note) and "note" in note.parts else note


def provenance(view: View) -> Blocks:
    origin, report = view.origin, view.settings.arguments("weight_set_titles", "text")
    if view.settings.template:
        report["template"] = PurePath(view.settings.template).name
    entries = [("Versions", name, value) for name, value in origin.versions.items()]
    entries += [("Input files (SHA-256)", source["file"], source["sha256"]) for source in origin.inputs]
    for section, values in {**origin.analysis, "test": view.test, "report": report}.items():
        for key, value in values.items() if isinstance(values, Mapping) else [("value", values)]:
            written = "a table" if key == "data" and not isinstance(value, str) else _setting(value)
            if written and "labels" not in key:
                entries.append((f"Settings: {section}", key, written))
    rows = [
        Row(text.printable(group), text.printable(name), [Cell(text.printable(value))])
        for group, name, value in entries
    ]
    table = Table("What produced this report", "Provenance", ("Kind", "Name"), ["Value"], rows, supplementary=True)
    yield Heading("Versions, inputs and settings", 2)
    yield from (Paragraph([Ref(table), " has what is needed to run this analysis again."]), table)


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + listing((f"{key} = {_setting(item)}" for key, item in value.items()), 50) + "}"
    if isinstance(value, list | tuple):
        return listing(map(_setting, value), 200)
    return "" if value is None else str(value)
