"""The report on several rounds. It sees only figures that each round's suppression has passed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.bias.decision.against_benchmarks import CANNOT_SHOW
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import statistic_of
from nrbias.errors import counted, listing
from nrbias.labels import Labels
from nrbias.report import cells
from nrbias.report.document import Block, Bullets, Cell, Document, Heading, Paragraph, Ref, amount
from nrbias.report.pictures import Pictures
from nrbias.report.settings import Report
from nrbias.report.tables import Column, Layout, RowLabels, lines_of, tabulate
from nrbias.report.wording import Wording
from nrbias.rounds.changes import Changes, grew_most
from nrbias.rounds.summary import ALPHA, EACH_WITH_ITSELF, assumption, by_weight_set, findings
from nrbias.tables import each

_MOST_PANELS, _MOST_CHANGES = 6, 10
_RULES = {
    "max_rate_drop": "Fall in the response rate",
    "max_bias_growth": "Largest growth of a bias",
    "max_mean_bias_growth": "Growth of the average bias",
}
_LINE = ["variable", "level", "statistic"]
_ABSENT = Cell("–", note="– Not in that round, or nothing to compare.")

Blocks = Iterator[Block | None]


@dataclass(frozen=True)
class RoundsReport:
    """`checks` has the column `hidden`, for a figure that the suppressed changes does not give."""

    changes: Changes
    checks: pd.DataFrame
    notes: Sequence[str]
    labels: Labels
    pictures: Pictures

    def build(self, settings: Report) -> Document:
        title, survey, author, date = map(
            text.printable, (settings.title, settings.survey, settings.author, settings.date)
        )
        document = Document(title, survey, author=author, date=date)
        document.add(*self._findings(), *self._rates(), *self._bias(), *self._rules(), *self._methods())
        document.add(Heading("Appendix", appendix=True), *self._appendix())
        return document

    def _findings(self) -> Blocks:
        names, last = self.changes.names, self.changes.pairs[-1]
        yield Heading("Findings")
        yield Paragraph(f"This report compares {text.spelled(len(names), 'round')}: {text.series(names, 100)}.")
        answer = " ".join(findings(self.changes, last)) or "Each weight set's change follows."
        yield Paragraph(answer, f"{last.later.name} against {last.earlier.name}.", kind="answer")
        lines = list(by_weight_set(self.changes, last, self.labels))
        yield Bullets(lines) if lines else None
        if len(self.checks):
            failed = self.checks.loc[~self.checks["passed"], "rule"].unique()
            outcome = f" These failed: {listing(f'“{_RULES[rule]}”' for rule in failed)}." if len(failed) else ""
            yield Paragraph(f"{self.checks['passed'].sum()} of {len(self.checks)} passed.{outcome}", "Quality rules.")
        differences = " The rounds' differences are listed after the methods." if self.notes else ""
        yield Paragraph(assumption(self.changes.pairs) + differences, "What is assumed.")
        if self.changes.rounds[0].record.respondents_only:
            yield Paragraph(f"Bias here is the difference from a benchmark. {CANNOT_SHOW}", "What this cannot show.")
        rates = self.changes.whole_sample_rates.dropna(subset="estimate")
        summary = self.changes.summary[self.changes.summary["stage"] == ""].dropna(subset="mean_abs_standardized_bias")
        if len(rates) or len(summary):
            alt = f"Line plots by round. {answer}"
            caption = "Response rate and average bias, by round" if len(rates) else "Average bias, by round"
            picture = self.pictures.add(
                caption, alt, "rounds.overview", self.changes.names, rates, summary, self.labels
            )
            picture.notes = [EACH_WITH_ITSELF]
            yield picture

    def _rates(self) -> Blocks:
        rates = self.changes.whole_sample_rates
        if rates.empty:
            return
        columns = [
            Column("Respondents", "n_respondents", cells.count),
            Column("Rate", "estimate", cells.percent),
            Column("SE", "se", cells.points),
            Column("Change", lambda row: 100 * row.change, cells.decimals(1, sign=True)),
            Column("SE of change", "change_se", cells.points),
            Column("p", "change_p_adjusted", cells.p_value),
        ]
        note = "AAPOR's RR4, without substitutes."
        if (rates["stage"] != "").any():
            note += " A stage's rate is among those who entered it."
        labels = RowLabels(("Stage", "Round"), lambda row: (_stage(row.stage), row.round))
        table = tabulate(Layout(rates, "Weighted response rate by round", "Response rates", labels, columns, [note]))
        yield Heading("Response rates")
        yield Paragraph(
            [Ref(table), f" gives each round's weighted response rate, and its change from {self._baseline}."]
        )
        yield table

    @property
    def _baseline(self) -> str:
        earlier = {pair.earlier.name for pair in self.changes.pairs}
        return f"“{earlier.pop()}”" if len(earlier) == 1 else "the round before"

    def _bias(self) -> Blocks:
        summary, bias = self.changes.summary, self.changes.bias
        keys = ["stage", "weight_set"]
        summary = summary.assign(hidden=False, most=summary.groupby(keys)["n_variables"].transform("max"))
        note = (
            "Mean absolute bias in standard deviations, over the estimates that are shown for every round with that "
            "set. Each variable counts once. Those that the set was fitted on are left out, unless no other is left. "
            "A round has none if all its figures are suppressed, or are of another statistic than most rounds'. "
            + EACH_WITH_ITSELF
        )
        labels = RowLabels(
            ("Stage", "Weight set"),
            lambda row: (
                _stage(row.stage),
                f"{self.labels.weight_set(row.weight_set)} ({counted(row.most, 'variable')})",
            ),
        )
        columns = self._by_round(summary, "mean_abs_standardized_bias", cells.decimals(3), empty=_ABSENT)
        table = tabulate(
            Layout(lines_of(summary, keys), "Average bias by round", "Average bias", labels, columns, [note], keys=keys)
        )
        words = (
            " gives each weight set's average bias in each round. Sampling error alone puts such an average above "
            "zero, and more so in a small round, so it has no test."
        )
        yield from (Heading("Bias"), Paragraph([Ref(table), words]), table)
        yield from self._largest_changes()
        overall = bias[(bias["stage"] == "") & bias["standardized_bias"].notna()]
        overall = overall[overall.groupby(_LINE)["round"].transform("nunique") > 1]
        sizes = overall["standardized_bias"].abs().groupby([overall[key] for key in _LINE], sort=False)
        largest_plus_range = 2 * sizes.max() - sizes.min()
        chosen = largest_plus_range.nlargest(_MOST_PANELS).index.to_frame(index=False)
        if len(plotted := chosen.merge(overall)):
            titles = listing(dict.fromkeys(map(self.labels.title, each(plotted))), separator="; ")
            alt = f"Line plots of bias by round and weight set, with intervals, for {titles}."
            caption = "The largest biases by round, with 95% intervals"
            yield self.pictures.add(caption, alt, "rounds.panels", self.changes.names, plotted, self.labels)

    def _by_round(self, frame: pd.DataFrame, source: str, printed: cells.Format, **options: Any) -> list[Column]:
        return [
            Column(name, source, printed, rows=frame[frame["round"] == name], unmatched=_ABSENT, **options)
            for name in self.changes.names
        ]

    def _largest_changes(self) -> Blocks:
        grown = grew_most(self.changes.bias, _MOST_CHANGES)
        if grown.empty:
            yield Paragraph("No bias that can be shown grew.")
            return
        grown = grown.sort_values("round", key=lambda names: names.map(self.changes.names.index), kind="stable")
        columns = [
            Column("Weight set", self._set, cells.words),
            Column("Earlier bias", lambda row: row.bias - row.change, cells.difference),
            Column("Later bias", "bias", cells.difference),
            Column("SE of change", "change_se", cells.margin),
            Column("p", "change_p_adjusted", cells.p_value),
            Column("Growth", "growth", cells.decimals(3)),
        ]
        labels = RowLabels(("Rounds", "Estimate"), lambda row: (_pair(row), self.labels.title(row)))
        notes = ["Growth is that of the absolute bias, in standard deviations."]
        table = tabulate(Layout(grown, "The biases that grew most", "Largest growth", labels, columns, notes))
        yield Paragraph([Ref(table), f" gives the biases that grew most from {self._baseline}. The appendix has all."])
        yield table

    def _set(self, row: Any) -> str:
        title = self.labels.weight_set(row.weight_set)
        return f"{title}, stage “{row.stage}”" if row.stage else title

    def _rules(self) -> Blocks:
        def figure(row: Any, value: float, _: float) -> Cell:
            return amount(100 * value, 1) if row.rule == "max_rate_drop" else amount(value, 3)

        def rounds_and_rule(row: Any) -> tuple[str, str]:
            return _pair(row), f"{_RULES[row.rule]} ({self._set(row) if row.weight_set else _stage(row.stage)})"

        if self.checks.empty:
            return
        columns = [
            Column("Figure", "value", figure, empty=_ABSENT),
            Column("Limit", "limit", figure, is_public=True),
            Column("Result", "passed", cells.pass_or_fail, is_public=True),
        ]
        labels = RowLabels(("Rounds", "Rule"), rounds_and_rule)
        notes = ["A drop in the rate is in percentage points, and growth of bias in standard deviations."]
        yield Heading("Quality rules")
        yield Paragraph(
            "Each rule holds a figure to its limit, whether or not the change is significant. Where there is "
            "nothing to compare, it fails. A negative figure is an improvement."
        )
        yield tabulate(Layout(self.checks, "Quality rules", "Quality rules", labels, columns, notes))

    def _methods(self) -> Blocks:
        yield Heading("Methods")
        yield Paragraph(
            "Every figure is taken from a round's stored results, under its first variance method. Estimates are "
            "matched by stage, weight set, column name and code, and each is standardized by its own round's standard "
            "deviation. Where rounds are taken to be independent, a change has the sum of their variances and a "
            f"two-sided t test at level {ALPHA:g}, on Welch's degrees of freedom. Holm's adjustment is made within "
            "each pair of rounds, stage and weight set. Bias is known only for the variables that were tested, and not "
            "for the survey's outcomes."
        )
        if any(tables.min_cell for tables in self.changes.suppressed.values()):
            yield Paragraph(
                "Each round's small cells are suppressed as in its own report, and no change or average rests on them. "
                "A rule's result does count them. This does not replace a disclosure review.",
                "Suppression.",
            )
        yield Heading("Differences between the rounds")
        wording = Wording(self.labels, max(self.changes.suppressed.values(), key=lambda tables: tables.min_cell))
        worded = list(filter(None, map(wording.word, self.notes)))
        yield Bullets(worded) if worded else Paragraph("They have the same variables, levels, weight sets and stages.")

    def _appendix(self) -> Blocks:
        rates = self.changes.rates
        for stage, rows in rates[rates["by"] != ""].groupby("stage", sort=False):
            layout = self._subgroups(str(stage), rows)
            yield from (Heading(layout.caption, 2), tabulate(layout))
        for _, rows in self.changes.bias.groupby(["stage", "weight_set"], sort=False):
            first = each(rows.head(1))[0]
            yield from (Heading(self._set(first), 2), tabulate(self._biases(first, rows)))
        yield from (Heading("The rounds", 2), tabulate(self._origins()))

    def _subgroups(self, stage: str, rates: pd.DataFrame) -> Layout:
        return Layout(
            lines_of(rates, ["by", "domain"]),
            "Weighted response rate by subgroup" + (f", stage “{stage}”" if stage else ""),
            f"Subgroups {stage}".strip(),
            RowLabels(
                ("Variable", "Subgroup"), lambda row: (self.labels.name(row.by), self.labels.level(row.by, row.domain))
            ),
            self._by_round(rates, "estimate", cells.percent),
            ["AAPOR's RR4."],
        )

    def _biases(self, first: Any, bias: pd.DataFrame) -> Layout:
        def variable_and_level(row: Any) -> tuple[str, str]:
            ending = " (total)" if statistic_of(row).is_total else ""
            return self.labels.name(row.variable) + ending, self.labels.level(row.variable, row.level)

        def if_biased(row: Any) -> str:
            return "Bias remains, by that round's own test." if row.verdict == Verdict.BIAS_REMAINS else ""

        return Layout(
            lines_of(bias.assign(se=bias.groupby(_LINE)["se"].transform("max")), _LINE),
            f"Bias by round: {self._set(first)}",
            f"Bias {first.weight_set} {first.stage}".strip(),
            RowLabels(("Variable", "Category"), variable_and_level),
            self._by_round(bias, "bias", cells.difference, star=if_biased),
            keys=_LINE,
        )

    def _origins(self) -> Layout:
        rounds = pd.DataFrame(
            {"round": self.changes.names, "origin": [one.record.origin for one in self.changes.rounds]}
        )
        columns = [
            Column("nrbias", lambda row: text.printable(row.origin.versions.get("nrbias", "")), cells.words),
            Column("Format", lambda row: row.origin.format_version, cells.count),
            Column("Smallest cell shown", lambda row: self.changes.suppressed[row.round].min_cell, cells.count),
        ]
        return Layout(rounds, "What was compared", "Rounds", RowLabels.plain("Round", lambda row: row.round), columns)


def _pair(row: Any) -> str:
    return f"{row.round} against {row.against}"


def _stage(name: str) -> str:
    return f"Stage “{name}”" if name else "Overall"
