"""Draws the conclusion of a comparison with benchmarks. Its sentences quote no figure, so none is suppressed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.bias.decision.choice import with_choice
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.findings import Rows, conclude_set
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import Reason, State, Verdict
from nrbias.bias.decision.verdicts import first_reason
from nrbias.notes import Note, Variables

CANNOT_SHOW = (
    "There are no nonrespondents in the file, so there is no response rate, and nonresponse bias cannot be measured "
    "apart from other errors. A difference from a benchmark also holds differences in coverage, question wording, mode "
    "and timing, and the benchmark's own error; these can hide nonresponse bias as well as add to it. Agreement on a "
    "variable that the weights were fitted on proves nothing, and a file's final weight was often fitted on variables "
    "that are not declared here. Agreement on one variable does not clear another."
)
_AS_BIAS = {
    "benchmark": "estimate_sample",
    "estimate": "estimate_adjusted",
    "difference": "bias",
    "relative_difference": "relative_bias",
    "standardized_difference": "standardized_bias",
}


def as_bias_tests(comparison: pd.DataFrame) -> pd.DataFrame:
    """The table of `compare_benchmarks` under a bias test's column names, the benchmark standing for the sample."""
    unknown = {"known_respondents": np.nan, "known_nonrespondents": np.nan}
    return comparison.rename(columns=_AS_BIAS).assign(by="", domain="", statistic="mean", n_nonrespondents=0, **unknown)


def conclude(tests: pd.DataFrame, ranking: Ranking, tolerance: Note, alpha: float) -> Conclusion:
    """The conclusion on every weight set in `tests`, a table from `as_bias_tests`, and the choice between them."""
    sets = tuple(_conclude_set(str(name), rows) for name, rows in tests.groupby("weight_set", sort=False))
    compared = tests[tests["variable"].isin(ranking.ranked_on)]
    return with_choice(sets, replace(ranking, tests=compared), tolerance, alpha)


def _conclude_set(name: str, table: pd.DataFrame) -> SetConclusion:
    """A variable that the set was fitted on counts against it if it differs, and never for it."""
    fitted_on = tuple(table.loc[table["fitted"], "variable"].unique())
    held_out, has_test = ~table["variable"].isin(fitted_on).to_numpy(), table["p_value"].notna().to_numpy()
    untested, differs = held_out & ~has_test, (table["verdict"] == Verdict.BIAS_REMAINS).to_numpy()
    reason = first_reason({Reason.NO_STANDARD_ERROR: untested & table["se"].isna(), Reason.NO_VARIANCE: untested})
    rows = Rows.of(table.assign(reason=reason, found=first_reason({Reason.BIAS_REMAINS: differs})))
    differing, not_cleared = rows.variables(differs), rows.variables(held_out & (rows["verdict"] != Verdict.NEGLIGIBLE))
    concluded = conclude_set(
        name,
        rows,
        tested=rows.variables(held_out & has_test),
        undecided=tuple(variable for variable in not_cleared if variable not in differing),
        worth_naming=lambda found: found.take(np.argsort(-np.abs(found["standardized_bias"]), kind="stable")),
        fitted_on=fitted_on,
        fixed=rows.variables(rows["verdict"] == Verdict.FIXED),
    )
    return replace(concluded, sentences=tuple(_sentences(concluded)))


def _sentences(concluded: SetConclusion) -> Iterator[Note]:
    differing, undecided = concluded.variables_with(Reason.BIAS_REMAINS), concluded.undecided
    agreeing = [name for name in concluded.tested if name not in (*differing, *undecided)]
    fitted = [name for name in concluded.fitted_on if name not in differing]
    subject = "They" if differing else "The estimates"
    if concluded.state == State.NOT_TESTED:
        yield Note("not_tested", "Nothing could be tested.")
    for kind, template, names in (
        ("differs", "The estimates differ from the benchmarks on {names}.", differing),
        ("agrees", subject + " are within the tolerance of the benchmarks on {names}.", agreeing),
        ("undecided", "The comparison is inconclusive on {names}, which is not evidence of agreement.", undecided),
        ("fitted", "The weights were fitted on {names}, so agreement there proves nothing.", fitted),
    ):
        if names:
            yield Note(kind, template, names=Variables(list(names)))
