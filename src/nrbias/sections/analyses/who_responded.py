"""How the respondents differ from the nonrespondents, and the early ones from the late."""

import pandas as pd

from nrbias import text
from nrbias.diagnostics.response.effort import effort_waves, level_of_effort
from nrbias.diagnostics.response.r_indicator import r_indicator
from nrbias.diagnostics.response.respondents import compare_respondents
from nrbias.errors import listing
from nrbias.record.overlaps import Classification
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.document import BLANK, Paragraph, Picture, Ref, supplementary
from nrbias.report.pictures import picture
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.analyses.regressions import ResponseModel, formula_note
from nrbias.sections.base import Blocks, DiagnosticOptions, ReportSection, keys_of
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import rows_of

_MOST_PANELS = 3
_EFFORT = "(level of effort)"


class Respondents(ReportSection):
    heading = ResponseModel.heading
    tables = {"respondents": RestsOn(sums=("estimate_respondents", "estimate_nonrespondents", "difference"))}
    settings = keys_of(compare_respondents)
    by_stage = True

    def compute(self, run: Run) -> None:
        run.compute(self.name, compare_respondents, variables=run.test.auxiliary)

    def body(self, view: View) -> Blocks:
        frame, least = view.get(self.name), view.test["min_cases"]
        table = view.table(frame, "Respondents against nonrespondents", "Respondents")
        table.add({"Respondents": "estimate_respondents", "Nonrespondents": "estimate_nonrespondents"}, cells.estimate)
        table.add_usual("difference", "se", "p_value")
        table.note("Base-weighted t tests, not adjusted for multiple tests.")
        if (frame["level"] != "").any():
            table.add({"Rao-Scott p": "rao_scott_p_value"}, cells.p_value)
            table.note("The test of Rao and Scott (1984) is of the whole variable.")
        if (shown(frame).groupby("variable")[["n_respondents", "n_nonrespondents"]].sum() < least).any(axis=None):
            table.note(f"A test on under {least} respondents or nonrespondents, as here, may reject too often.")
        if not view.stages and 0 not in (view.counts.get("unknown"), view.counts.get("ineligible")):
            table.note(
                "Here and in the models of response, every case of unknown eligibility counts as a nonrespondent. If "
                "many are ineligible, a difference in eligibility shows as one in response."
            )
        table.prefer("with the most significant differences", (frame["difference"] / frame["se"]).abs())
        return view.present(table, "compares respondents with nonrespondents on what is known for both.", most=8)


class RIndicator(ReportSection):
    heading = ResponseModel.heading
    tables = {"r_indicator": RestsOn(keys=("indicator",))}
    settings = keys_of(r_indicator)
    by_stage = True

    def compute(self, run: Run) -> None:
        run.compute(self.name, r_indicator, formula=run.response_formula)

    def body(self, view: View) -> Blocks:
        frame = view.get(self.name)
        for overall in rows_of(shown(frame[frame["indicator"] == "R"])):
            words = (
                f"The R-indicator (Schouten, Cobben and Bethlehem 2009) is {overall.estimate:.3f}, with a standard "
                f"error of {text.number(overall.se, 3) or 'unknown size'}. It would be 1 if response did not depend on "
                "the model's variables. "
            )
            yield Paragraph([words, view.ref("R-indicators"), " gives each variable's part."])

    def appendix(self, view: View) -> Blocks:
        frame = view.get(self.name)
        levels, frame = frame[frame["level"] != ""], frame[frame["level"] == ""]
        if "adjusted" in frame:
            frame = frame.assign(adjusted=frame["adjusted"].mask(frame["indicator"] == "R, bias-adjusted"))
        is_conditional = frame["indicator"] == "conditional"
        labels = RowLabels.plain("Variable", lambda row: view.labels.name(row.variable) or f"Overall {row.indicator}")
        table = view.table(frame[~is_conditional], "R-indicator and partial R-indicators", "R-indicators", labels)
        for header, rows in {"Indicator": None, "Conditional": frame[is_conditional]}.items():
            figures = {header: "estimate", "SE": "se", "Adjusted": "adjusted"}
            table.add(figures, cells.decimals(3), rows=rows, unmatched=BLANK)
            table.add_usual("p_value", rows=rows, unmatched=BLANK)
        table.notes = [
            "A conditional value holds the other variables constant. Sampling error alone makes a partial indicator "
            "positive: the adjusted value takes that part out, and p tests whether the variable matters at all.",
            "The adjusted values are for a simple random sample, and the bias-adjusted R for this design, so the two "
            "can differ. CV is the coefficient of variation of the propensities.",
            formula_note(view, self.name),
        ]
        yield view.tabulate(table)

        labels = view.by_variable(part="Level")
        table = view.table(levels, "Partial R-indicators by level", "R-indicators by level", labels)
        table.add({"Indicator": "estimate", "SE": "se"}, cells.decimals(3))
        table.note("Unconditional partial indicators. A negative value marks an under-represented level.")
        yield view.tabulate(table)


class LevelOfEffortOptions(DiagnosticOptions):
    by: str
    variables: Names | None = None


def _waves(frame: pd.DataFrame, _: Record) -> list[pd.DataFrame]:
    return [frame.assign(by=_EFFORT, domain=frame["through"])]


class LevelOfEffort(ReportSection):
    heading = "Level of effort"
    tables = {"level_of_effort": RestsOn(groups=_waves, keys=("through",))}
    settings = (LevelOfEffortOptions | None, None)

    def compute(self, run: Run) -> None:
        run.compute(self.name, level_of_effort, False, variables=run.test.outcomes or run.test.auxiliary)
        if arguments := run.arguments.get(self.name):
            arguments["by"] = run.sample.data.find(arguments["by"])
            wave, labels = effort_waves(run.sample, arguments["by"])
            cumulative = {label: range(at + 1) for at, label in enumerate(labels)}
            run.formed[_EFFORT] = Classification.of_unions(wave, cumulative)

    def body(self, view: View) -> Blocks:
        frame, by = view.get(self.name), view.arguments[self.name]["by"]
        labels = view.by_estimate("Variable", "Effort", lambda row: f"up to {view.labels.level(by, row.through)}")
        table = view.table(frame, f"Cumulative estimates by {view.labels.name(by)}", "Level of effort", labels)
        table.add({"Response rate": "response_rate"}, cells.percent)
        table.add_usual("estimate", "se")
        table.add({"Difference from final": "difference"}, cells.difference)
        table.add_usual("p_value")
        table.add({"Later respondents": "estimate_later"}, cells.estimate)
        table.add({"Later less earlier": "late_less_early"}, cells.difference)
        table.add({"SE": "late_less_early_se"}, cells.margin)
        table.add({"p": "late_less_early_p_value"}, cells.p_value)
        table.note("Base-weighted.")
        table.note("Each estimate is tested against the final one, and against that of the later respondents.")
        tests, plot = view.tabulate(table), _effort_plot(view, shown(frame), by)
        words = (
            " follows the base-weighted estimates as the respondents came in. A trend suggests, but does not prove, "
            "that the nonrespondents lie further along it."
        )
        yield Paragraph([Ref(plot), words, " The tests are in ", Ref(tests), "."] if plot else [Ref(tests), words])
        yield plot
        yield from supplementary([tests])


def _effort_plot(view: View, frame: pd.DataFrame, by: str) -> Picture | None:
    """Plot the few variables whose first cumulative estimate is the most standard errors from their last."""
    first = frame.drop_duplicates(["variable", "level"]).dropna(subset="p_value")
    first = first.assign(size=(first["difference"] / first["difference_se"]).abs().round(9))
    first = first[::-1].sort_values("size", ascending=False, kind="stable")  # of two levels, the second is usually yes
    chosen = first.drop_duplicates("variable").head(_MOST_PANELS).sort_index()
    panels = [frame.merge(chosen.loc[[at], ["variable", "level"]]) for at in chosen.index]
    if not panels:
        return None
    ends = []
    for panel in panels:
        start, end = (cells.estimate(row, row.estimate, row.se).text for row in rows_of(panel.iloc[[0, -1]]))
        ends.append(f"{view.labels.title(panel.iloc[0])}: from {start} to {end}")
    alt = f"Line plots of cumulative estimates by {view.labels.name(by)}. {listing(ends, separator='; ')}."
    caption = "Cumulative estimates with 95% intervals; the dashed line is the last one"
    return picture(caption, alt, "response.effort_plot", panels, view.labels, by)
