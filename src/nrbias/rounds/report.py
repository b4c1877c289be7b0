"""The report on several rounds and its summary for the screen. They see only the figures of `Changes`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from nrbias import display, text
from nrbias.bias.decision.against_benchmarks import CANNOT_SHOW
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import statistic_of
from nrbias.errors import counted, listing
from nrbias.labels import Labels
from nrbias.report import cells
from nrbias.report.document import Block, Bullets, Cell, Document, Heading, Paragraph, Ref, Row, Table, amount
from nrbias.report.pictures import picture
from nrbias.report.settings import Report
from nrbias.report.tables import Column, Layout, RowLabels, lines_of, tabulate
from nrbias.report.wording import Wording
from nrbias.report.writers.screen import for_screen
from nrbias.rounds.changes import Changes, grew_most, pair_name
from nrbias.rounds.findings import ALPHA, assumption, by_weight_set, overall_findings
from nrbias.rounds.rules import RULES
from nrbias.tables import rows_of

_MOST_PANELS, _MOST_CHANGES, _MOST_ON_SCREEN = 6, 10, 5
_EACH_WITH_ITSELF = "Sets may be averaged over different variables, so compare each only with itself."
_ALONE = "They are of respondents alone: there is no response rate, and bias is against benchmarks."
_LINE = ["variable", "level", "statistic"]
_ABSENT = Cell("–", note="– Not in that round, or nothing to compare.")

Blocks = Iterator[Block | None]


@dataclass(frozen=True)
class RoundsReport:
    """The report on several rounds. In `checks`, the column `hidden` marks the figures to suppress."""

    changes: Changes
    checks: pd.DataFrame
    notes: Sequence[str]
    labels: Labels

    def build(self, settings: Report) -> Document:
        document = Document(settings.title, settings.survey, author=settings.author, date=str(settings.date))
        document.add(*self._findings(), *self._rates(), *self._bias(), *self._rules(), *self._methods())
        document.add(Heading("Appendix", appendix=True), *self._appendix())
        return document

    def summary(self) -> Iterator[display.Block]:
        """The main tables, and the findings on every pair of rounds."""
        changes, names, rates = self.changes, self.changes.names, self.changes.whole_sample_rates
        yield display.Paragraph(f"{counted(len(names), 'round')}, in the order given: {listing(names, 100)}.")
        if rates.empty:
            yield display.Paragraph(_ALONE)
        else:
            labels = RowLabels.plain("", lambda row: _stage(row.stage))
            yield from for_screen([self._rates_across(rates, ["stage"], "Weighted response rate", "Rates", labels)])
        yield from for_screen([self._average_bias()])
        for pair in changes.pairs:
            yield display.Heading(f"{pair.later.name} against {pair.earlier.name}")
            yield display.Paragraph(overall_findings(changes, pair), "  ")
            yield from (display.Paragraph(line, "  - ") for line in by_weight_set(changes, pair, self.labels))
        grown = pd.concat([grew_most(pair.rows(changes.bias), _MOST_ON_SCREEN) for pair in changes.pairs])
        yield from for_screen([self._growth(grown)] if len(grown) else [])
        yield display.Paragraph(assumption(changes.pairs), spaced=True)
        yield from (display.Paragraph(note, "Note: ") for note in self.notes)

    def _findings(self) -> Blocks:
        names, last = self.changes.names, self.changes.pairs[-1]
        yield Heading("Findings")
        yield Paragraph(f"This report compares {text.spelled(len(names), 'round')}: {text.series(names, 100)}.")
        answer = overall_findings(self.changes, last) or "Each weight set's change follows."
        yield Paragraph(answer, f"{last.later.name} against {last.earlier.name}.", kind="answer")
        lines = list(by_weight_set(self.changes, last, self.labels))
        yield Bullets(lines) if lines else None
        if len(self.checks):
            failed = self.checks.loc[~self.checks["passed"], "rule"].unique()
            outcome = f" These failed: {listing(f'“{RULES[rule]}”' for rule in failed)}." if len(failed) else ""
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
            overview = picture(caption, alt, "rounds.overview", names, rates, summary, self.labels)
            yield replace(overview, notes=[_EACH_WITH_ITSELF])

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
        words = f"gives each round's weighted response rate, and its change from {self._baseline}."
        yield from (Heading("Response rates"), *_presented(table, words))

    @property
    def _baseline(self) -> str:
        earlier = {pair.earlier.name for pair in self.changes.pairs}
        return f"“{earlier.pop()}”" if len(earlier) == 1 else "the round before"

    def _bias(self) -> Blocks:
        words = (
            "gives each weight set's average bias in each round. Sampling error alone puts such an average above "
            "zero, and more so in a small round, so it has no test."
        )
        yield from (Heading("Bias"), *_presented(self._average_bias(), words))
        bias = self.changes.bias
        if len(grown := grew_most(bias, _MOST_CHANGES)):
            words = f"gives the biases that grew most from {self._baseline}. The appendix has all."
            yield from _presented(self._growth(grown), words)
        else:
            yield Paragraph("No bias that can be shown grew.")
        overall = bias[(bias["stage"] == "") & bias["standardized_bias"].notna()]
        overall = overall[overall.groupby(_LINE)["round"].transform("nunique") > 1]
        sizes = overall["standardized_bias"].abs().groupby([overall[key] for key in _LINE], sort=False)
        largest_plus_range = 2 * sizes.max() - sizes.min()
        chosen = largest_plus_range.nlargest(_MOST_PANELS).index.to_frame(index=False)
        if len(plotted := chosen.merge(overall)):
            titles = listing(dict.fromkeys(map(self.labels.title, rows_of(plotted))), separator="; ")
            alt = f"Line plots of bias by round and weight set, with intervals, for {titles}."
            caption = "The largest biases by round, with 95% intervals"
            yield picture(caption, alt, "rounds.biases", self.changes.names, plotted, self.labels)

    def _by_round(self, frame: pd.DataFrame, source: str, printed: cells.Format, **options: Any) -> list[Column]:
        return [
            Column(name, source, printed, rows=frame[frame["round"] == name], unmatched=_ABSENT, **options)
            for name in self.changes.names
        ]

    def _average_bias(self) -> Table:
        def stage_and_set(row: Any) -> tuple[str, str]:
            return _stage(row.stage), f"{self.labels.weight_set(row.weight_set)} ({counted(row.most, 'variable')})"

        summary, keys = self.changes.summary, ["stage", "weight_set"]
        lines = lines_of(summary.assign(hidden=False, most=summary.groupby(keys)["n_variables"].transform("max")), keys)
        note = (
            "Mean absolute bias in standard deviations, over the estimates that are shown for every round with that "
            "set. Each variable counts once. Those that the set was fitted on are left out, unless no other is left. "
            "A round has none if all its figures are suppressed, or are of another statistic than most rounds'. "
            + _EACH_WITH_ITSELF
        )
        labels = RowLabels(("Stage", "Weight set"), stage_and_set)
        columns = self._by_round(summary, "mean_abs_standardized_bias", cells.decimals(3), empty=_ABSENT)
        return tabulate(Layout(lines, "Average bias by round", "Average bias", labels, columns, [note], keys=keys))

    def _growth(self, grown: pd.DataFrame) -> Table:
        grown = grown.sort_values("round", key=lambda names: names.map(self.changes.names.index), kind="stable")
        columns = [
            Column("Weight set", self._set, cells.words),
            Column("Earlier bias", lambda row: row.bias - row.change, cells.difference),
            Column("Later bias", "bias", cells.difference),
            Column("SE of change", "change_se", cells.margin),
            Column("p", "change_p_adjusted", cells.p_value),
            Column("Growth", "growth", cells.decimals(3)),
        ]
        labels = RowLabels(("Rounds", "Estimate"), lambda row: (pair_name(row), self.labels.title(row)))
        notes = ["Growth is that of the absolute bias, in standard deviations."]
        return tabulate(Layout(grown, "The biases that grew most", "Largest growth", labels, columns, notes))

    def _set(self, row: Any) -> str:
        title = self.labels.weight_set(row.weight_set)
        return f"{title}, stage “{row.stage}”" if row.stage else title

    def _rules(self) -> Blocks:
        def figure(row: Any, value: float, _: float) -> Cell:
            return amount(100 * value, 1) if row.rule == "max_rate_drop" else amount(value, 3)

        def rounds_and_rule(row: Any) -> tuple[str, str]:
            return pair_name(row), f"{RULES[row.rule]} ({self._set(row) if row.weight_set else _stage(row.stage)})"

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
        strictest = max(self.changes.rounds, key=lambda round_: round_.min_cell)
        if strictest.min_cell:
            yield Paragraph(
                "Each round's small cells are suppressed as in its own report, and no change or average rests on them. "
                "A rule's result does count them. This does not replace a disclosure review.",
                "Suppression.",
            )
        yield Heading("Differences between the rounds")
        worded = list(filter(None, map(Wording(self.labels, strictest.tables).word, self.notes)))
        yield Bullets(worded) if worded else Paragraph("They have the same variables, levels, weight sets and stages.")

    def _appendix(self) -> Blocks:
        def subgroup(row: Any) -> tuple[str, str]:
            return self.labels.name(row.by), self.labels.level(row.by, row.domain)

        rates, labels = self.changes.rates, RowLabels(("Variable", "Subgroup"), subgroup)
        for stage, rows in rates[rates["by"] != ""].groupby("stage", sort=False):
            caption = "Weighted response rate by subgroup" + (f", stage “{stage}”" if stage else "")
            yield Heading(caption, 2)
            yield self._rates_across(rows, ["by", "domain"], caption, f"Subgroups {stage}", labels)
        for _, rows in self.changes.bias.groupby(["stage", "weight_set"], sort=False):
            yield from self._biases(rows)
        yield from self._origins()

    def _rates_across(self, rates: pd.DataFrame, keys: list[str], caption: str, sheet: str, labels: RowLabels) -> Table:
        columns = self._by_round(rates, "estimate", cells.percent)
        return tabulate(Layout(lines_of(rates, keys), caption, sheet, labels, columns, ["AAPOR's RR4."], keys=keys))

    def _biases(self, bias: pd.DataFrame) -> Blocks:
        def variable_and_level(row: Any) -> tuple[str, str]:
            ending = " (total)" if statistic_of(row).is_total else ""
            return self.labels.name(row.variable) + ending, self.labels.level(row.variable, row.level)

        def if_biased(row: Any) -> str:
            return "Bias remains, by that round's own test." if row.verdict == Verdict.BIAS_REMAINS else ""

        first = rows_of(bias.head(1))[0]
        caption, sheet = f"Bias by round: {self._set(first)}", f"Bias {first.weight_set} {first.stage}"
        lines = lines_of(bias.assign(se=bias.groupby(_LINE)["se"].transform("max")), _LINE)
        labels = RowLabels(("Variable", "Category"), variable_and_level)
        columns = self._by_round(bias, "bias", cells.difference, star=if_biased)
        yield Heading(self._set(first), 2)
        yield tabulate(Layout(lines, caption, sheet, labels, columns, keys=_LINE))

    def _origins(self) -> Blocks:
        rows = []
        for round_ in self.changes.rounds:
            origin = round_.record.origin
            release = Cell(origin.versions.get("nrbias", ""))
            rows.append(Row(round_.name, "", [release, amount(origin.format_version, 0), amount(round_.min_cell, 0)]))
        yield Heading("The rounds", 2)
        yield Table("What was compared", "Rounds", ("Round", ""), ["nrbias", "Format", "Smallest cell shown"], rows)


def _presented(table: Table, words: str) -> tuple[Paragraph, Table]:
    return Paragraph([Ref(table), f" {words}"]), table


def _stage(name: str) -> str:
    return f"Stage “{name}”" if name else "Overall"
