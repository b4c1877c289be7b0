"""Joint tests of all levels of a variable, and of all variables."""

from collections.abc import Iterator

import pandas as pd

from nrbias.bias.joint import ALL, is_quick
from nrbias.notes import Note
from nrbias.report.cells import in_groups
from nrbias.report.document import BLANK, SUPPRESSED, Heading, Paragraph, Row, Table, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import MOST_ROWS, Rows, View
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
    yield Heading("Joint tests", 2)
    yield Paragraph([view.ref("Joint tests"), " tests each category's levels together, and then all the variables."])
    yield from _tables(view, view.get("joint_tests"))


def _tables(view: View, frame: pd.DataFrame) -> Iterator[Table]:
    column = "p_score" if "p_score" in frame else "p_value"  # stored results may lack the first
    cells = {
        (row.variable, row.weight_set): SUPPRESSED if row.hidden else p_value(getattr(row, column))
        for row in frame.itertuples()
    }
    variables = list(frame["variable"].unique())
    notes = [
        "Adjusted Wald F tests that all of a variable's levels, or all variables, are free of bias. Blank: no test, "
        "as when fixed by weighting. They are not adjusted for one another, or for missing values."
    ]
    if (frame["method"] == "satterthwaite").any():
        notes.append("A Satterthwaite test stands in where degrees of freedom are few.")
    for names in in_groups(view.sets):
        rows = Rows(left_out=len(variables[MOST_ROWS:]))
        for variable in variables[:MOST_ROWS]:
            title = "All variables" if variable == ALL else view.labels.name(variable)
            rows.rows.append(Row(title, "", [cells.get((variable, name), BLANK) for name in names]))
        headers = list(map(view.labels.weight_set, names))
        yield view.table("Joint tests: p-values", "Joint tests", ("Variable", ""), headers, rows, notes)


SECTION = Section(
    "joint_tests",
    bias_tests.HEADING,
    compute,
    tables={"joint_tests": RestsOn()},
    appendix=appendix,
    by_stage=True,
)
