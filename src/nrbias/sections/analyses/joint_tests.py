"""Joint tests of all levels of a variable, and of all variables."""

from nrbias.bias.joint import ALL, is_quick
from nrbias.notes import Note
from nrbias.report import cells
from nrbias.report.document import BLANK
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout, RowLabels, lines_of
from nrbias.report.view import View
from nrbias.sections.analyses import bias_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    estimates = int((run.result.study.tested.by == "").sum())
    if is_quick(run.result.study):
        run.attempt("joint_tests", run.result.joint_tests)
        return
    template = (
        "The table of joint tests was left out: with {estimates:,} estimates they have little power and take long. In "
        "Python, `joint_tests()` computes them."
    )
    run.notes.append(Note("table_left_out", template, estimates=estimates))


def appendix(view: View) -> Blocks:
    frame = view.get("joint_tests")
    source = "p_score" if "p_score" in frame else "p_value"  # stored results may lack the first
    columns = [
        Column(
            view.labels.weight_set(name),
            source,
            cells.p_value,
            rows=frame[frame["weight_set"] == name],
            unmatched=BLANK,
        )
        for name in view.sets
    ]
    note = (
        "Adjusted Wald F tests that all of a variable's levels, or all variables, are free of bias. Blank: no test, "
        "as when fixed by weighting. They are not adjusted for one another, or for missing values."
    )
    if (frame["method"] == "satterthwaite").any():
        note += " A Satterthwaite test stands in where degrees of freedom are few."
    labels = RowLabels.plain(
        "Variable", lambda row: "All variables" if row.variable == ALL else view.labels.name(row.variable)
    )
    yield view.tabulate(
        Layout(lines_of(frame, ["variable"]), "Joint tests: p-values", "Joint tests", labels, columns, [note])
    )


SECTION = Section(
    "joint_tests",
    bias_tests.HEADING,
    compute,
    tables={"joint_tests": RestsOn()},
    appendix=appendix,
    by_stage=True,
)
