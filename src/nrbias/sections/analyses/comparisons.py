"""The weight sets against each other."""

import pandas as pd

from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.study import UNADJUSTED
from nrbias.report import cells
from nrbias.report.suppression.rests_on import ROW_KEYS, RestsOn
from nrbias.report.tables import Column, Layout, lines_of
from nrbias.report.view import View
from nrbias.sections.analyses import bias_tests
from nrbias.sections.analyses.full_tests import T_TEST_ONLY
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    if len(run.result.study.chains) > 1 and (run.test.tested or run.test.key_outcomes):
        run.attempt("comparisons", run.result.compare)


def appendix(view: View) -> Blocks:
    """Each set against each earlier one. The outcomes' own table has them against the base weights."""
    frame = view.of_primary_statistics("comparisons")
    frame = frame[frame["baseline"] != UNADJUSTED]
    for name, of_set in frame.groupby("weight_set", sort=False):
        yield view.tabulate(_against_others(view, str(name), of_set))


def _against_others(view: View, name: str, frame: pd.DataFrame) -> Layout:
    columns = []
    for baseline, rows in frame.groupby("baseline", sort=False):
        header = f"Difference from “{view.labels.weight_set(str(baseline))}”"
        columns += [
            Column(header, "difference", cells.difference, rows=rows),
            Column("p", "p_adjusted", cells.p_value, rows=rows),
        ]
    lines = lines_of(frame, ROW_KEYS)
    return Layout(
        lines,
        f"How the estimates under “{view.labels.weight_set(name)}” differ from those under other sets",
        f"{name} compared",
        view.by_variable(),
        columns,
        [f"{ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p within each pair. Blank: no test. {T_TEST_ONLY}"],
        most=60,
        priority=[lines["by"] == "", lines["t"].abs()],
        chosen="with the most significant differences, first in the whole sample",
    )


SECTION = Section(
    "comparisons",
    bias_tests.HEADING,
    compute,
    tables={"comparisons": RestsOn(keys=("baseline",))},
    appendix=appendix,
)
