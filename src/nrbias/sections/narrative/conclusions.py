"""The conclusions: every finding that the first page had no room for, and what the tests cannot show."""

from collections.abc import Sequence

from nrbias.bias.decision.terms import Verdict
from nrbias.errors import counted
from nrbias.report.document import Paragraph
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Section
from nrbias.sections.narrative import answer


def conclusions(view: View, sections: Sequence[Section]) -> Blocks:
    yield Paragraph("The findings behind that answer follow.", answer.verdict(view, sections))
    for section in sections:
        if section.summary:
            yield from section.summary(view)
    yield Paragraph(_cannot_show(view), "What the tests cannot show.")
    if view.origin.format_version == 1:
        yield Paragraph(_earlier_format(view), "From an earlier release.")


def _cannot_show(view: View) -> str:
    sentences = [
        "They cover only variables known for the whole sample. An outcome that only respondents reported can still be "
        "biased, and a weight set matches the variables it was fitted on almost by construction. A test that is not "
        "significant does not show that there is no bias: only a negligible verdict does, and only to within the "
        "tolerance."
    ]
    verdicts = view.verdicts()
    if Verdict.INCONCLUSIVE in verdicts:
        undecided = counted(verdicts[Verdict.INCONCLUSIVE].sum(), "test")
        sentences.append(f"{undecided} of {verdicts.to_numpy().sum():,} could not decide either way.")
    if view.notes:
        sentences.append("The appendix's warnings and notes qualify these results.")
    return " ".join(sentences)


def _earlier_format(view: View) -> str:
    sentence = (
        "These results were stored in format version 1. Their standard errors and verdicts are those of the release "
        "that computed them, some of which have since been corrected."
    )
    if not view.min_cell:
        return sentence
    return (
        f"{sentence} That format does not count the cases behind numeric variables, model coefficients, extreme "
        "factors or notes, so all of those are suppressed here. Run the analysis again to have them, or set min_cell "
        "to 0 for a report that suppresses nothing."
    )
