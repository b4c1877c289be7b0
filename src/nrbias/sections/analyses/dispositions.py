"""What became of the cases, as a table that adds up and as a flow chart."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.diagnostics.response.dispositions import dispositions
from nrbias.report import cells
from nrbias.report.document import SUPPRESSED
from nrbias.report.pictures import picture
from nrbias.report.suppression.elimination import Equation, held_back
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.tables import rows_of

# The table's lines. Each total is followed by what is subtracted or added to give the next total.
_LINES = {
    "n_listed": "Listed",
    "n_outside": "less: outside the analysis",
    "n_listed_substitutes": "less: substitutes",
    "n_not_selected": "less: not selected",
    "n_entered": "Sampled",
    "n_ineligible": "less: ineligible",
    "n_unknown": "less: eligibility unknown",
    "n_nonrespondents": "less: eligible, did not respond",
    "n_respondents": "Responded",
    "n_partial": "of whom: partial interviews",
    "n_substitutes": "plus: substitutes that responded",
}
_SET_ASIDE = ["n_outside", "n_listed_substitutes", "n_not_selected"]
_SUMS = {
    "n_listed": [*_SET_ASIDE, "n_entered"],
    "n_entered": ["n_ineligible", "n_lost", "n_respondents"],
    "n_lost": ["n_unknown", "n_nonrespondents"],
}


def _without_small_counts(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Blank the small counts and any that reveal one, given that other tables show respondents and losses."""
    frame = frame.drop(columns=frame.filter(like="weight_").columns)
    counts = frame.assign(n_lost=frame["n_unknown"] + frame["n_nonrespondents"])[[*_LINES, "n_lost"]].T.to_dict()
    cells = {(at, name): count for at, of_stage in counts.items() for name, count in of_stage.items() if count != 0}
    known = {cell for cell, count in cells.items() if cell[1] in ("n_respondents", "n_lost") and count > 0}
    sums = [((at, total), [(at, name) for name in parts]) for at in counts for total, parts in _SUMS.items()]
    for at in frame.index[frame["continues"]]:
        sums.append(((at, "n_listed"), [(at - 1, "n_respondents"), (at - 1, "n_substitutes")]))
    equations: list[Equation] = [
        {cell: -1 if cell == total else 1 for cell in (total, *parts) if cell in cells and cell not in known}
        for total, parts in sums
    ]
    small = {cell: int(count) for cell, count in cells.items() if tables.is_few(count)}
    offered = [cell for cell, count in cells.items() if count >= tables.min_cell and cell not in known]
    offered.sort(key=lambda cell: (cell[1] == "n_listed", cell[1] == "n_entered", -cells[cell]))  # give up totals first
    for at, name in cells.keys() & {*small, *held_back(equations, offered, dict(small.items()), tables.min_cell)}:
        frame.loc[at, name] = np.nan
    return frame


class Dispositions(ReportSection):
    heading = "Response rates"
    tables = {
        "dispositions": RestsOn("rates", public=("unit", "continues"), every_stage=True, revise=_without_small_counts)
    }

    def compute(self, run: Run) -> None:
        run.keep(self.name, dispositions(run.sample))

    def body(self, view: View) -> Blocks:
        """Present the table of dispositions, without the lines that are zero at every stage."""
        frame = view.get(self.name)
        used = {name for name in _LINES if (shown(frame)[name] != 0).any()}
        used |= {"n_entered", "n_nonrespondents", "n_respondents"}
        if used.isdisjoint(_SET_ASIDE):
            used.discard("n_listed")
        labels = RowLabels.plain("Disposition", _header)
        table = view.table(frame, "Dispositions", "Dispositions", labels, transposed=True)
        table.add({title: name for name, title in _LINES.items() if name in used}, cells.count, empty=SUPPRESSED)
        table.note("Unweighted counts.")
        if not frame["continues"][1:].all():
            table.note("Where the unit changes, a stage lists the cases within those that took part in the one before.")
        if "n_not_selected" in used:
            table.note("Cases that were not selected, by a subsample or a weight of zero, are in no response rate.")
        subject = "the cases at each stage, whose respondents go on to the next" if view.stages else "the sampled cases"
        return view.present(table, f"counts what became of {subject}.")

    def appendix(self, view: View) -> Blocks:
        frame = view.get(self.name)
        if not frame["hidden"].all():
            alt = "Flow chart from the sample to its respondents. " + " ".join(map(_in_words, rows_of(frame)))
            yield picture("From the sample to its respondents", alt, "flow.flow_chart", frame)


def _header(row: Any) -> str:
    if not row.stage:
        return "Number"
    return f"{row.stage} ({row.unit})" if row.unit not in ("", row.stage) else row.stage


def _in_words(row: Any) -> str:
    if np.isnan(row.n_entered + row.n_respondents):
        return ""
    return f"{f'Stage {row.stage}: ' if row.stage else ''}{row.n_respondents:,.0f} of {row.n_entered:,.0f} responded."
