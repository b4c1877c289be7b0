"""What the narrative knows of the results, gathered once from the suppressed tables and the conclusion."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from nrbias.bias.answer import Answer
from nrbias.bias.decision.against_benchmarks import as_bias_tests
from nrbias.bias.decision.terms import State, Verdict
from nrbias.bias.differences import distribution_rows, summary_rows
from nrbias.bias.statistics import primary_statistics
from nrbias.diagnostics.outcomes import evidence
from nrbias.report.view import View, shown
from nrbias.text import spelled

BENCHMARK, FOLLOW_UP = "its benchmark", "the follow-up"
MEASURED = {evidence.FOLLOW_UP: "Follow-up", evidence.BENCHMARK: "Benchmark", evidence.BOTH: "Follow-up and benchmark"}


class Findings(Answer):
    """The answer under the featured weight set, with what the other analyses add to the bias tests."""

    def __init__(self, view: View) -> None:
        respondents_only = bool(view.test.get("respondents_only"))
        self.view, self.has_tests = view, view.has("bias_tests") or view.has("benchmarks")
        featured = view.featured if self.has_tests else view.sets[-1]
        super().__init__(view.conclusion, featured, _all_tests(view, respondents_only), respondents_only)
        self.has_differences = self.has_tests and self.concluded.state != State.FULL_RESPONSE
        self.alarms, self.doubts = list(self._alarms()), list(self._doubts())

    def biased_against(self, side: str) -> list[str]:
        """The variables in which one kind of outside evidence finds bias."""
        return self.largest.loc[self.largest["against"] == side, "variable"].tolist()

    def _alarms(self) -> Iterator[str]:
        if count := len(self.biased_against(FOLLOW_UP)):
            yield f"A follow-up of nonrespondents finds bias in {spelled(count, 'outcome')}."
        if count := len(self.biased_against(BENCHMARK)):
            yield f"The survey differs from its benchmarks in {spelled(count, 'variable')}."
        if count := len(self.traced_outcomes):
            sentence = f"There is evidence of bias in {spelled(count, 'key outcome')}."
            items = self.view.get("item_response") if self.view.has("item_response") else None
            if items is not None and items.loc[items["item"].isin(self.traced_outcomes), "below_threshold"].any():
                sentence += f" Many left {'it' if count == 1 else 'some of these'} blank, which no weight adjusts for."
            yield sentence

    def _doubts(self) -> Iterator[str]:
        """Yield a sentence for outside evidence that has significant differences but no verdict of bias."""
        view, alpha = self.view, self.view.test["alpha"]
        if view.has("follow_up_differences") and not self.biased_against(FOLLOW_UP):
            rows = summary_rows(view.get("follow_up_differences"))
            if count := rows.loc[(rows["by"] == "") & (rows["p_adjusted"] < alpha), "variable"].nunique():
                outcomes = spelled(count, "outcome")
                yield f"Those reached by a follow-up differ significantly from the others in {outcomes}."
        if view.has("benchmarks") and "verdict" not in (rows := view.get("benchmarks")):  # in format version 1
            differs = (rows["weight_set"] == view.featured) & (rows["p_value"] < alpha)
            if count := rows.loc[differs, "variable"].nunique():
                yield f"Outside benchmarks differ significantly in {spelled(count, 'variable')}."

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """One row for each key outcome: its level with a traced bias, or else with the widest range or SE."""
        view = self.view
        if not (view.has("evidence") or view.has("estimates")):
            return pd.DataFrame(columns=["variable", "traced_verdict", "source"])
        rows = view.get("evidence" if view.has("evidence") else "estimates")
        unknown = dict.fromkeys(["traced_bias", "bias_lower", "bias_upper"], np.nan)
        defaults = {**unknown, "traced_verdict": "", "source": "", "by": "", "domain": ""}
        rows = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
        rows = rows[(rows["weight_set"] == view.featured) & (rows["by"] == "")]
        if not view.has("evidence"):
            rows = rows[rows["statistic"].isin(primary_statistics(view.test["statistic"]))]
        keys = {
            "place": -pd.Series(rows["variable"].factorize()[0], rows.index),
            "is_shown": pd.Series(rows.index.isin(shown(rows).index), rows.index),
            "is_traced": rows["traced_verdict"] == Verdict.BIAS_REMAINS,
            "width": (rows["bias_upper"] - rows["bias_lower"]).round(9),
            "error": rows["se"].round(9),
            "last": pd.Series(range(len(rows)), rows.index),  # of two mirrored levels, the second is usually 'yes'
        }
        order = pd.DataFrame(keys).sort_values(list(keys), ascending=False).index
        return rows.assign(hidden=~keys["is_shown"]).loc[order].drop_duplicates("variable")

    @property
    def unmeasured(self) -> pd.DataFrame:
        """The outcomes whose range of bias rests on an assumption."""
        return self.outcomes[~self.outcomes["source"].isin([*MEASURED, ""])]

    @cached_property
    def traced_outcomes(self) -> list[str]:
        """The outcomes in which the auxiliary variables show a bias, at any level.

        More direct evidence overrules them: known totals that fix the estimate, or a measured range within tolerance.
        """
        if not self.view.has("traced_bias"):
            return []
        rows = self.view.get("evidence")
        is_biased = (rows["weight_set"] == self.view.featured) & (rows["traced_verdict"] == Verdict.BIAS_REMAINS)
        is_within = np.maximum(-rows["bias_lower"], rows["bias_upper"]) <= rows["tolerance"]
        is_fixed = (rows["se"] == 0) & (rows["residual_sd"] > 0)
        is_cleared = is_fixed | (is_within & (rows["source"] != evidence.ASSUMED))
        return list(rows.loc[is_biased & ~is_cleared, "variable"].unique())


def _all_tests(view: View, respondents_only: bool) -> pd.DataFrame:
    """Every test of every weight set, as `summary_rows` gives them."""
    frames = []
    for stage, of_stage in {"": view, **view.stages}.items():
        if of_stage.has("bias_tests"):
            frames.append(summary_rows(of_stage.get("bias_tests"), stage))
        if of_stage.has("distribution_tests"):
            frames.append(distribution_rows(of_stage.get("distribution_tests"), stage))
    if view.has("follow_up_bias"):
        rows = view.get("follow_up_bias").rename(columns={"estimate_two_phase": "estimate_sample"})
        frames.append(summary_rows(rows, against=FOLLOW_UP))
    if view.has("benchmarks"):
        rows = as_bias_tests(view.get("benchmarks"))
        frames.append(summary_rows(rows, against="" if respondents_only else BENCHMARK))
    return pd.concat(frames or [summary_rows(pd.DataFrame(columns=["weight_set", "variable"]))], ignore_index=True)
