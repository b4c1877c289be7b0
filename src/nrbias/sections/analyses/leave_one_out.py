"""Each weight set refitted without one variable, where no tested variable is held out from every set."""

from dataclasses import replace

from nrbias.bias.decision.scorecard import held_out
from nrbias.bias.leave_out import MEASURES
from nrbias.report.document import Paragraph
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests, scorecard
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    if not held_out(run.test.tested, run.result.fitted_on):
        run.attempt("leave_one_out", run.result.leave_one_out)
        run.notes[:] = [note for note in run.notes if note != MEASURES]  # the appendix says it beside the rows


def appendix(view: View) -> Blocks:
    frame = view.of_primary_statistics("leave_one_out")
    frame = frame[frame["by"] == ""]
    yield Paragraph(
        "Each row below tests a variable after the set was refitted without it. This measures how well the other "
        "variables stand in for one that is not there. It is not the bias of the full set."
    )
    for name, tests in frame.drop_duplicates(["weight_set", "variable", "level"]).groupby("weight_set", sort=False):
        caption = f"{view.labels.weight_set(str(name))}: bias in each variable when it is left out"
        yield view.tabulate(replace(full_tests.in_full(view, tests, caption, f"{name} left out"), most=60))


SECTION = Section(
    "leave_one_out",
    scorecard.HEADING,
    compute,
    tables={"leave_one_out": full_tests.RESTS_ON},
    appendix=appendix,
    by_stage=True,
)
