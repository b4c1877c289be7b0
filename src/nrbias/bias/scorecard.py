"""One row for each weight set: the bias it leaves against the precision it costs."""

import numpy as np
import pandas as pd

from nrbias.arrays import Ints
from nrbias.bias.compare import estimates
from nrbias.bias.study import Study
from nrbias.bias.table import FIXED
from nrbias.sample.codes import cross, encode

_PROBE = 20_000  # rows enough to see whether one variable is a recoding of another


def primary_rows(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Each set's tests under the first variance method, of means if there are any: what summaries show."""
    statistics = study.settings.statistic
    statistic = next((name for name in statistics if name != "total"), "total")
    first = table.groupby("weight_set", sort=False)["variance"].transform("first")
    return table[(table["statistic"] == statistic) & (table["variance"] == first)]


def fitted_variables(study: Study, table: pd.DataFrame) -> dict[str, list[str]]:
    """For each set, the tested variables that it was fitted on, fixes, or used in a coarser or finer coding."""
    sample, tested = study.sample, study.settings.variables
    rows = np.flatnonzero(sample.eligible)
    rows = rows[:: max(1, len(rows) // _PROBE)]
    inputs = {
        name: [sample.data.find(column) for step in chain.steps for column in step.variables]
        for name, chain in study.chains.items()
    }
    codes = {name: encode(sample.frame[name].iloc[rows]).codes for name in set(tested).union(*inputs.values())}
    primary = primary_rows(study, table[table["by"] == ""])
    fixed = (primary["verdict"] == FIXED).groupby([primary["weight_set"], primary["variable"]]).all()
    return {
        name: [
            variable
            for variable in tested
            if fixed[name, variable]
            or any(variable == other or _recodes(codes[variable], codes[other]) for other in used)
        ]
        for name, used in inputs.items()
    }


def _recodes(one: Ints, other: Ints) -> bool:
    """Whether either variable is a function of the other, as age group is of age."""
    coarse, fine = sorted((one, other), key=np.max)
    _, rows = cross([fine, coarse])
    if coarse.max() == 0 or len(rows) > fine.max() + 1:
        return False
    # Anything is a function of a variable whose values hardly repeat, so there the classes must be intervals of it.
    return len(rows) < len(fine) / 10 or np.count_nonzero(np.diff(coarse[rows])) == coarse.max()


def scorecard(study: Study, table: pd.DataFrame, fitted: dict[str, list[str]]) -> pd.DataFrame:
    """Bias is summarized over the variables that no set was fitted on, so all sets sit the same examination.

    If there are none, each set is summarized over the variables that it was not fitted on, and none is ranked.
    """
    sample, primary, rows = study.sample, primary_rows(study, table[table["by"] == ""]), []
    used = {variable for variables in fitted.values() for variable in variables}
    common = len(used) < len(study.settings.variables)
    for name, chain in study.chains.items():
        own = primary[(primary["weight_set"] == name) & ~primary["variable"].isin(used if common else fitted[name])]
        relative, standardized = own["relative_bias"].abs().dropna(), own["standardized_bias"].abs().dropna()
        weights = chain.weights[chain.sample.respondent]
        factors = weights / sample.weights[chain.sample.respondent]
        effective = weights.sum() ** 2 / (weights @ weights)
        rows.append(
            {
                "weight_set": name,
                "rank": np.nan,
                "n_tests": int(own["p_value"].count()),
                "share_significant": (own["p_value"].dropna() < study.settings.alpha).mean(),
                "mean_abs_relative_bias": relative.mean(),
                "median_abs_relative_bias": relative.median(),
                "mean_abs_standardized_bias": standardized.groupby(own["variable"]).mean().mean(),
                "max_abs_standardized_bias": standardized.max(),
                "design_effect": len(weights) / effective,
                "effective_sample_size": effective,
                "min_factor": factors.min(),
                "max_factor": factors.max(),
                "scored_on": ", ".join(own["variable"].unique()),
            }
        )
    card = pd.DataFrame(rows)
    if common:
        card["rank"] = card["mean_abs_standardized_bias"].round(12).rank(method="min")
    if study.outcomes is None:
        return card
    outcomes = estimates(study, study.outcomes, ["mean"], None)
    columns: dict[str, np.ndarray] = {}
    for (variable, level), own in outcomes.groupby(["variable", "level"], sort=False):
        name = f"{variable}={level}" if level else variable
        columns |= {f"estimate[{name}]": own["estimate"].to_numpy(), f"se[{name}]": own["se"].to_numpy()}
    return pd.concat([card, pd.DataFrame(columns)], axis=1)
