"""Joint tests of all levels of a variable, and of all variables."""

from collections.abc import Iterator

import pandas as pd

from nrbias.bias.joint import ALL, is_quick
from nrbias.notes import Note
from nrbias.report.cells import in_groups
from nrbias.report.document import BLANK, SUPPRESSED, Heading, Paragraph, Row, Table, p_value
from nrbias.report.prose import series
from nrbias.report.suppression.door import Basis
from nrbias.report.view import MOST_ROWS, Rows, View, shown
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


def body(view: View) -> Blocks:
    frame = shown(view.get("joint_tests"))
    frame = frame[frame["variable"] == ALL].dropna(subset="p_value").drop_duplicates("weight_set")
    if len(frame):
        biased = frame.loc[frame["p_value"] < view.test["alpha"], "weight_set"]
        finding = f"is significant {series(map(view.under, biased))}" if len(biased) else "is not significant"
        if len(biased) == len(view.sets) > 1:
            finding = "is significant under every weight set"
        yield Paragraph([f"A joint test of all the variables {finding} (", view.ref("Joint tests"), ")."])


def appendix(view: View) -> Blocks:
    yield Heading("Joint tests", 2)
    yield Paragraph([view.ref("Joint tests"), " tests each category's levels together, and then all the variables."])
    yield from _tables(view, view.get("joint_tests"))


def _tables(view: View, frame: pd.DataFrame) -> Iterator[Table]:
    cells = {
        (row.variable, row.weight_set): SUPPRESSED if row.hidden else p_value(row.p_value) for row in frame.itertuples()
    }
    variables = list(frame["variable"].unique())
    notes = [
        "Adjusted Wald F tests that all of a variable's levels, or all variables, are free of bias. Blank: no test, "
        "as when fixed by weighting."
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
    tables={"joint_tests": Basis(whole_sample=True)},
    body=body,
    appendix=appendix,
    by_stage=True,
)
