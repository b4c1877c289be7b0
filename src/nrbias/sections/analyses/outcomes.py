"""The survey's outcomes under each weight set."""

from typing import Any

from nrbias.bias.statistics import names_with, statistic_named, statistic_of
from nrbias.bias.study import UNADJUSTED
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import BLANK, SUPPRESSED, Cell, Heading, Paragraph, Table, p_value
from nrbias.report.suppression.rests_on import ROW_KEYS, RestsOn
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

HEADING = "The key outcomes"


def compute(run: Run) -> None:
    if run.test.outcomes:
        run.attempt("estimates", run.result.estimates)


def summary(view: View) -> Blocks:
    frame = shown(view.get("estimates"))
    frame = frame[(frame["by"] == "") & (frame["statistic"] == view.statistic)]
    if frame["weight_set"].nunique() < 2:
        return
    shared = {name: (name, "first") for name in ("se", "statistic", "rounded_places") if name in frame}
    lines = frame.groupby(["variable", "level"], sort=False)
    spreads = lines.agg(low=("estimate", "min"), high=("estimate", "max"), **shared)
    spreads = spreads.assign(size=((spreads["high"] - spreads["low"]) / spreads["se"]).fillna(0)).reset_index()
    row = next(spreads.nlargest(1, "size").itertuples())
    low, high = (estimate(row, value, row.se).text for value in (row.low, row.high))
    subject = f"the total of {view.labels.title(row)}" if statistic_of(row).is_total else view.labels.title(row)
    sentence = f"It matters most for {subject}, which ranges from {low} to {high} over the sets."
    if len(spreads) == 1:
        sentence = f"Over the sets, {subject} ranges from {low} to {high}."
    if low != high:
        yield Paragraph(sentence, "Choice of weights.")


def body(view: View) -> Blocks:
    """Where the evidence is brought together, that takes this table's place."""
    if not view.has("evidence"):
        yield from (_opening(view), *_tables(view, by_domain=False))


def appendix(view: View) -> Blocks:
    if view.has("evidence"):
        yield from (Heading("Outcomes under each weight set", 2), _opening(view), *_tables(view, by_domain=False))
    if view.test["by"]:
        yield Heading("Outcomes by domain", 2)
        yield Paragraph("These are the outcomes under each weight set within each domain.")
        yield from _tables(view, by_domain=True)


def _opening(view: View) -> Paragraph:
    words = " gives each outcome under each weight set. A change shows what the weights did, not what bias is left."
    return Paragraph([view.ref("Outcomes"), words])


def _tables(view: View, by_domain: bool) -> Blocks:
    estimated = set(view.get("estimates")["statistic"])
    for statistic in dict.fromkeys([view.statistic, *names_with("is_of_numbers")]):
        if statistic in estimated:
            yield _table(view, statistic, by_domain)


def _table(view: View, statistic: str, by_domain: bool) -> Table:
    frame = view.get("estimates")
    frame = frame[(frame["statistic"] == statistic) & ((frame["by"] != "") == by_domain)]
    has_changes = view.has("comparisons")
    if has_changes:
        changes, keys = view.get("comparisons"), ["weight_set", "statistic", *ROW_KEYS]
        changes = changes.loc[changes["baseline"] == UNADJUSTED, [*keys, "difference", "se", "p_value", "hidden"]]
        frame = frame.merge(changes.drop_duplicates(keys), how="left", on=keys, suffixes=("", "_of_change"))

    def cells(row: Any) -> list[Cell]:
        own = [estimate(row, row.estimate, row.se), margin(row, row.se, row.se)]
        if not has_changes:
            return own
        if row.weight_set == UNADJUSTED or row.folded:
            return own + [BLANK] * 3
        if row.hidden_of_change:
            return own + [SUPPRESSED] * 3
        se = row.se_of_change
        return [*own, difference(row, row.difference, row.se), margin(row, se, se), p_value(row.p_value)]

    headers = ["Estimate", "SE", "Change from base weights", "SE", "p"] if has_changes else ["Estimate", "SE"]
    rows = view.rows_by_estimate(frame, lambda row: view.labels.weight_set(row.weight_set), cells)
    caption = f"Outcome {statistic_named(statistic).plural} under each weight set{', by domain' if by_domain else ''}"
    return view.table(caption, "Outcomes", ("Outcome", "Weight set"), headers, rows, [POINTS])


SECTION = Section(
    "estimates",
    HEADING,
    compute,
    tables={"estimates": RestsOn("respondents", sums=("estimate",), means={"estimate": "weight_adjusted"})},
    summary=summary,
    body=body,
    appendix=appendix,
)
