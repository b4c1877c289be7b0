"""What became of the cases, as a table that adds up and as a flow chart."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.diagnostics.response.dispositions import dispositions
from nrbias.report.document import SUPPRESSED, Heading, Paragraph, Picture, Ref, Row, Table, count
from nrbias.report.suppression.door import Basis, Door
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

# A total, and then what is taken from it or added to it to give the next.
_LINES = {
    "n_listed": "Listed",
    "n_outside": "less: outside the analysis (where)",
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
# The counts that go with a small one, since subtraction would give it.
_PARTNERS = {name: ["n_listed"] for name in _SET_ASIDE} | {
    "n_ineligible": ["n_listed", "n_entered"],
    "n_unknown": ["n_nonrespondents"],
    "n_nonrespondents": ["n_unknown"],
    "n_partial": [],
    "n_substitutes": ["n_listed", "n_listed_substitutes"],
}


def compute(run: Run) -> None:
    run.keep("dispositions", dispositions(run.sample))


def _is_small(frame: pd.DataFrame, door: Door) -> Bools:
    others = frame["n_nonrespondents"] + frame["n_unknown"]
    partners = frame["stage"].isin([name for name, stage in door.stages.items() if stage.cover.rates]).to_numpy()
    return door.cells.is_small(frame["n_respondents"].to_numpy(), others.to_numpy()) | partners


def _without_small_counts(frame: pd.DataFrame, door: Door) -> pd.DataFrame:
    """Where a stage lists just those who came through the one before, that total is known, so a loss goes too."""
    frame, earlier = frame.drop(columns=frame.filter(like="weight_").columns), None
    for row in each(frame):
        few = [name for name in _PARTNERS if door.cells.is_few(getattr(row, name))]
        names = {*few, *(partner for name in few for partner in _PARTNERS[name])}
        if row.stage in door.stages and door.stages[row.stage].cover.losses:
            names |= {"n_listed", "n_entered", "n_nonrespondents", "n_unknown"}
        if earlier is not None and row.continues and "n_listed" in names:
            names |= {"n_entered", "n_nonrespondents", "n_unknown"}
        withheld = [name for name in names if getattr(row, name) != 0]
        if "n_unknown" in few and "n_nonrespondents" not in withheld:
            withheld += ["n_listed", "n_entered"]
        frame.loc[row.Index, withheld] = np.nan
        earlier = row
    return frame


def body(view: View) -> Blocks:
    frame = view.get("dispositions")
    table = _table(view, frame)
    subject = "the cases at each stage, whose respondents go on to the next" if view.stages else "the sampled cases"
    yield Paragraph([Ref(table), f" counts what became of {subject}."])
    yield table
    if view.stages:
        yield _chart(view)


def appendix(view: View) -> Blocks:
    """With one stage, the chart says no more than the body's table."""
    if not view.stages and (chart := _chart(view)):
        yield Heading("The flow of cases", 2)
        yield from (Paragraph([Ref(chart), " draws the counts of ", view.ref("Dispositions"), "."]), chart)


def _chart(view: View) -> Picture | None:
    frame = view.get("dispositions")
    if frame["hidden"].all():
        return None
    alt = "Flow chart from the sample to its respondents. " + " ".join(map(_in_words, each(frame)))
    return view.picture("From the sample to its respondents", alt, "flow.flow_chart", frame)


def _table(view: View, frame: pd.DataFrame) -> Table:
    """A line that is zero at every stage is left out."""
    visible = frame[~frame["hidden"]]
    used = {name for name in _LINES if (visible[name] != 0).any()} | {"n_entered", "n_nonrespondents", "n_respondents"}
    if used.isdisjoint(_SET_ASIDE):
        used.discard("n_listed")
    rows = [
        Row(title, "", [SUPPRESSED if np.isnan(value) else count(value) for value in frame[name]])
        for name, title in _LINES.items()
        if name in used
    ]
    notes = ["Unweighted counts."]
    if not frame["continues"][1:].all():
        notes.append("Where the unit changes, a stage lists the cases within those that took part in the one before.")
    if "n_not_selected" in used:
        notes.append("Cases that were not selected, by a subsample or a weight of zero, are in no response rate.")
    return view.table("Dispositions", "Dispositions", ("Disposition", ""), list(map(_header, each(frame))), rows, notes)


def _header(row: Any) -> str:
    if not row.stage:
        return "Number"
    return f"{row.stage} ({row.unit})" if row.unit not in ("", row.stage) else row.stage


def _in_words(row: Any) -> str:
    if np.isnan(row.n_entered + row.n_respondents):
        return ""
    return f"{f'Stage {row.stage}: ' if row.stage else ''}{row.n_respondents:,.0f} of {row.n_entered:,.0f} responded."


SECTION = Section(
    "dispositions",
    "Response rates",
    compute,
    tables={
        "dispositions": Basis(
            rule=_is_small, public=("unit", "continues"), every_stage=True, revise=_without_small_counts
        )
    },
    body=body,
    appendix=appendix,
)
