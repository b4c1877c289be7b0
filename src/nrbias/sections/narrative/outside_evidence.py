"""What benchmarks and a follow-up add to the bias test, for the terminal, which suppresses nothing."""

import pandas as pd

from nrbias import text
from nrbias.bias.decision.ranking import featured_set
from nrbias.bias.decision.terms import Verdict
from nrbias.errors import listing
from nrbias.record.record import Record
from nrbias.report.standing import Verdicts
from nrbias.tables import each


def in_terminal(record: Record) -> list[str]:
    """Each set's standing against the benchmarks, and a last word where either finds what the test cannot."""
    if record.respondents_only:
        return [] if "benchmarks" in record.tables else _items(record)
    benchmarks = _by_set(record.tables.get("benchmarks"))
    follow_up = _by_set(record.tables.get("follow_up_bias"))
    lines = ["Against the benchmarks:"] if benchmarks else []
    for name, found in benchmarks.items():
        kinds = {"a gap in": found.biased, "inconclusive in": found.undecided, "negligible in": found.negligible}
        said = [f"{words} {listing(map(record.labels.name, names))}" for words, names in kinds.items() if names]
        lines += text.wrap(f"{name}: {'; '.join(said) or 'no test, as it was fitted on them'}.", "  ")

    name, objections = featured_set(record.conclusion, record.tables["scorecard"]), []
    for words, verdicts in (("the follow-up finds bias in", follow_up), ("the benchmarks show a gap in", benchmarks)):
        if name in verdicts and verdicts[name].biased:
            objections.append(f"{words} {listing(map(record.labels.name, verdicts[name].biased))}")
    if objections:
        lines += text.wrap(
            f"“{name}” is not cleared: {', and '.join(objections)}. The bias test above covers only the variables "
            "that are known for nonrespondents."
        )
    return lines


def _items(record: Record) -> list[str]:
    """Each item's response rate and bias tests, which are all that respondents alone show without benchmarks."""
    lines = ["Weighted item response rates:"]
    for item in each(record.tables["item_response"]):
        flag = ", under the threshold" if item.below_threshold else ""
        lines += text.wrap(f"{record.labels.name(item.item)}: {text.percent(item.estimate)}{flag}.", "  ")
    if len(tests := record.tables.get("item_bias", pd.DataFrame())):
        rows = [
            [
                record.labels.name(row.item),
                record.labels.title(row),
                text.number(row.bias),
                text.number(row.se),
                row.verdict,
            ]
            for row in each(tests)
        ]
        lines += ["Those who answered, less all who were asked:"]
        lines += text.columns(["item", "variable", "bias", "se", "verdict"], rows, left=(0, 1, 4))
    return lines


def _by_set(rows: pd.DataFrame | None) -> dict[str, Verdicts]:
    """A variable that a set was fitted on can count against it, but never for it."""
    if rows is None:
        return {}
    names = rows["weight_set"].unique()
    if "fitted" in rows:
        rows = rows[~rows["fitted"].astype(bool) | (rows["verdict"] == Verdict.BIAS_REMAINS)]
    return {str(name): Verdicts.of(rows[rows["weight_set"] == name]) for name in names}
