"""The auxiliary variables: how fully they are known, and which weight sets they are a fair test of."""

from collections.abc import Iterator

import pandas as pd

from nrbias.bias.study import UNADJUSTED
from nrbias.errors import counted
from nrbias.report.document import SUPPRESSED, Cell, Paragraph, Ref, Row, share
from nrbias.report.view import Rows, View, shown
from nrbias.sections.base import Blocks
from nrbias.tables import each

_MOST_ROWS = 25


def variables(view: View) -> Blocks:
    tests = view.primary[(view.primary["by"] == "") & (view.primary["weight_set"] == UNADJUSTED)]
    names = list(view.test["variables"])
    fitted = {name: view.standing(name).fitted_on for name in view.adjusted}
    has_known = "known_respondents" in tests
    rows = []
    for name in names[:_MOST_ROWS]:
        users = [view.labels.weight_set(own) for own, used in fitted.items() if name in used]
        known = _known(view, tests[tests["variable"] == name]) if has_known else []
        rows.append(Row(view.labels.name(name), "", [*known, Cell("; ".join(users) or "none")]))
    headers = ["Known for respondents", "Known for nonrespondents"] if has_known else []
    notes = ["Unweighted shares of cases with a value. A missing category is tested as a level of its own."]
    table = view.table(
        "The auxiliary variables",
        "Auxiliary variables",
        ("Variable", ""),
        [*headers, "Weight sets fitted on it"],
        Rows(rows, len(names) - len(rows)),
        notes if has_known else [],
    )
    which = "variable" if len(names) == 1 else counted(len(names), "variable")
    opening = f" lists the {which} on which respondents are held against the full sample."
    yield Paragraph([Ref(table), opening, _held_out(view, names, fitted), *_known_later(view)])
    yield table
    if not view.test["outcomes"]:
        yield Paragraph("No survey outcome was named, so how well these variables predict the outcomes is not known.")


def _held_out(view: View, names: list[str], fitted: dict[str, list[str]]) -> str:
    if not fitted:
        return ""
    opening = " A weight set matches the variables that it was fitted on almost by construction."
    if free := [name for name in names if not any(name in used for used in fitted.values())]:
        return f"{opening} So the real test is on what no set was fitted on: {view.names(free)}."
    return f"{opening} No variable here was left out of every set."


def _known_later(view: View) -> Iterator[str]:
    listed = set(view.test["variables"])
    for title, stage in view.stages.items():
        if names := [name for name in stage.test.get("variables", ()) if name not in listed]:
            listed.update(names)
            yield f" Stage “{title}” adds {view.names(names)}, known only for those who entered it."


def _known(view: View, tests: pd.DataFrame) -> list[Cell]:
    rows = each(shown(tests).head(1))
    return [share(rows[0].known_respondents), share(rows[0].known_nonrespondents)] if rows else [SUPPRESSED] * 2
