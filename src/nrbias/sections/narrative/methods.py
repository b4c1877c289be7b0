"""The report's methods, warnings and provenance, written from what was really run."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from nrbias import text
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.statistics import STATISTICS
from nrbias.errors import counted, listing
from nrbias.report.document import Bullets, Cell, Heading, Paragraph, Row
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Section
from nrbias.sections.narrative.survey import meanings

_MOST_NOTES = 60
_CITED = {"holm": " (Holm 1979)", "benjamini-hochberg": " (Benjamini and Hochberg 1995)"}
_SECOND_ORDER = {
    "second-order": "the second-order term alone (Lohr, Riddles and Morganstein 2016, Theorem 3)",
    "higher-order": (
        "the larger of the second-order term and the linearization variance less that term, a combination that is "
        "nrbias's own"
    ),
}

_WITHOUT_OVERLAPS = (
    " These results were stored without the overlaps between groups, so estimates by domain, levels of effort and "
    "trees are suppressed, as is any variable with a small level. Run the analysis again to have them."
)


def methods(view: View, sections: Sequence[Section]) -> Blocks:
    yield Heading("Methods", 2)
    yield Paragraph(_test(view), "Bias test.")
    if sentences := [section.method(view) for section in sections if section.method]:
        default = view.design.default_variance if view.design else "the test's own method"
        used = {own.get("variance") or default for name, own in view.arguments.items() if name != "benchmarks"}
        yield Paragraph(f"Their standard errors are design-based ({listing(sorted(used))}).", "Other analyses.")
        yield Bullets(sentences)
        yield from _column_names(view, " ".join(sentences))
    if view.min_cell:
        yield Paragraph(
            f"Cells with fewer than {view.min_cell} respondents, or with some nonrespondents but fewer than that, are "
            "suppressed in every table, figure and sentence. So is any other group from which one, or the few cases by "
            "which two groups differ, could be had by subtraction. A count of missing values is not protected. This "
            f"does not replace a disclosure review.{'' if view.has_overlaps else _WITHOUT_OVERLAPS}",
            "Suppression.",
        )
    yield Paragraph("Figures are rounded last, so a printed difference or total can be off in its last digit.")
    yield Paragraph("This report gives evidence for a review. It does not establish that any standard has been met.")


def _column_names(view: View, words: str) -> Blocks:
    if named := meanings(view, words):
        yield Paragraph(f"In the models above, {named}.", "Column names.")


def adjustment(view: View) -> str:
    name = view.test["adjust"]
    return f"{ADJUSTMENT_NAMES[name]} adjustment for multiple tests{_CITED.get(name, '')}"


def _test(view: View) -> str:
    test, design = view.test, view.design
    described = {**(design.variances if design else {}), **_SECOND_ORDER}
    variances = [described.get(name, name) for name in test["variance"]]
    side = "the base-weighted full sample's"
    if test["compare_to"] != "sample":
        side = "that of the full sample calibrated to the same known totals"
    reference = "Student's t" if test["distribution"] == "t" else "the normal distribution"
    if test["distribution"] == "t" and design:
        # Without clusters, the degrees of freedom tell the number of cases.
        if design.clustered or design.df_given or "sampled" in view.counts:
            reference += f" on {design.df:,g} degrees of freedom"
        if test["by"] and not design.df_given:
            reference += ", or a domain's own"
    tail = "two-sided"
    if test["alternative"] != "two-sided":
        tail = f"one-sided, for a bias {test['alternative']} than zero,"
    sentences = [
        "The test is that of Lohr, Riddles and Morganstein (2016): each weighted "
        f"estimate less {side}. The two share their data, so the variance is that of the difference. It was estimated "
        f"by {'; and also by '.join(variances)}."
    ]
    if len(variances) > 1:
        sentences.append("The tables and figures in the body use the first.")
    family = "within each weight set, statistic and variance method."  # in stored results without `verdict_test`
    if "verdict_test" in test:
        family = (
            "over all of a weight set's estimates. The tests of one estimate (its statistics, variance methods and "
            "stages) share its part by the rule of Simes. Missing values widen the interval, and are never taken as "
            "evidence of bias."
        )
    sentences.append(
        f"Tests are {tail} at level {test['alpha']:g}, against {reference}. {adjustment(view)} was made {family} "
        "A missing category is a level of its own, and a missing number is left out of both sides."
    )
    if test.get("verdict_test") == "score":
        sentences.append(
            "The p-values are of a score test, which refers each difference to the distribution that it would have if "
            "every case responded by chance at the rate that its weight implies. It equals the t test unless a few "
            "cases carry the variance, and is then worked out by a saddlepoint approximation."
        )
    elif design and "verdict_test" not in test:  # stored results, whose verdicts were reached in this way
        sentences.append(
            "A significant difference in a mean or total is called bias only if it also stands when the variance is "
            "raised for chance in the response of a few influential cases, and when values that are missing unevenly "
            "between respondents and nonrespondents are allowed for."
        )
    sentences += [one.method for one in STATISTICS.values() if one.method and one.name in test["statistic"]]
    return " ".join(sentences)


def notes(view: View) -> Blocks:
    yield Heading("Warnings and notes", 2)
    worded = list(dict.fromkeys(filter(None, view.notes)))
    for name, stage in view.stages.items():
        said = "\n".join(worded).replace(f"Stage {name}: ", "").replace(f"Stage “{name}”: ", "")
        worded += [f"Stage “{name}”: {note}" for note in stage.notes if note and note not in said]
    if worded:
        yield Bullets(worded[:_MOST_NOTES])
    if rest := worded[_MOST_NOTES:]:
        yield Paragraph(f"results.json has {counted(len(rest), 'more note')}.")
    if withheld := sum(own.notes.count(None) for own in (view, *view.stages.values())):
        yield Paragraph(
            f"This report leaves out {counted(withheld, 'note')} that may quote small cells. Read `warnings` in "
            "results.json before relying on it."
        )
    if not (worded or withheld):
        yield Paragraph("There were none.")


def provenance(view: View) -> Blocks:
    origin, report = view.origin, view.settings.arguments("weight_set_titles", "text")
    if view.settings.template:
        report["template"] = PurePath(view.settings.template).name
    entries = [("Versions", name, value) for name, value in origin.versions.items()]
    entries += [("Input files (SHA-256)", given["file"], given["sha256"]) for given in origin.inputs]
    for section, values in {**origin.analysis, "test": view.test, "report": report}.items():
        for key, value in values.items() if isinstance(values, Mapping) else [("value", values)]:
            written = "a table" if key == "data" and not isinstance(value, str) else _setting(value)
            if written and "labels" not in key:
                entries.append((f"Settings: {section}", key, written))
    rows = [
        Row(text.printable(group), text.printable(name), [Cell(text.printable(value))])
        for group, name, value in entries
    ]
    yield Heading("Versions, inputs and settings", 2)
    yield Paragraph([view.ref("Provenance"), " has what is needed to run this analysis again."])
    yield view.table("What produced this report", "Provenance", ("Kind", "Name"), ["Value"], rows)


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + listing((f"{key} = {_setting(item)}" for key, item in value.items()), 50) + "}"
    if isinstance(value, list | tuple):
        return listing(map(_setting, value), 200)
    return "" if value is None else str(value)
