"""Weight sets against each other, each step against the one before, and the outcomes under each set."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from nrbias.bias import statistics
from nrbias.bias.settings import check_applicable
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED, Study, Table, naming
from nrbias.bias.table import Columns
from nrbias.errors import NrbiasError
from nrbias.tables import as_frame
from nrbias.variance.inference import adjust
from nrbias.weighting.engine.chain import split
from nrbias.weighting.steps.poststratify import Poststratify


def _labels(table: Table, found: statistics.Found, statistic: str, variance: str) -> Columns:
    return found.labels(table) | {"statistic": statistic, "variance": variance}


def compare(
    study: Study, first: str | None, second: str | None, variables: Sequence[str] | None, variance: str | None
) -> pd.DataFrame:
    """first − second; or one set against every other; or all pairs."""
    settings, scheme = study.settings, study.scheme(variance)
    if len(study.chains) < 2 or (first is not None and first == second):
        raise NrbiasError("A comparison needs two different weight sets.")
    if first is None and second is None:
        pairs = [(later, earlier) for earlier, later in combinations(study.chains, 2)]
    else:
        pairs = [(first or other, second or other) for other in study.chains if other not in (first, second)]
        pairs = [(first, second)] if first and second else pairs
    if variables is None:
        tables = [study.tested] + ([study.outcomes_by_domain] if study.outcomes_by_domain else [])
    else:
        names = [study.sample.data.find(name, "variable") for name in variables]
        check_applicable(study.sample, names, settings.statistic)
        known = [name for name in names if name in settings.variables]
        groups = ((known, False), ([name for name in names if name not in known], True))
        tables = [
            study.table(group, study.outcome_domains if outcomes else settings.by, outcomes)
            for group, outcomes in groups
            if group
        ]
    blocks = []
    for one, other in pairs:
        chains = study.chain(one), study.chain(other)
        for table in tables:
            cases = np.minimum(*(table.cases(chain.sample.respondent) for chain in chains))
            each = statistics.differences(study, scheme.name, *chains, table, settings.statistic)
            for statistic, (rows, found) in each.items():
                caveats = dict.fromkeys(chains[0].caveats(scheme.name) + chains[1].caveats(scheme.name))
                blocks.append(
                    {
                        "weight_set": one,
                        "baseline": other,
                        **_labels(table, rows, statistic, scheme.name),
                        "estimate": found.first,
                        "estimate_baseline": found.second,
                        "difference": found.value,
                        **rows.test(settings, found.value, found.se, table.df(scheme)),
                        "p_adjusted": np.nan,
                        "n_respondents": rows.cases("respondents", cases),
                        "note": "; ".join(caveats),
                    }
                )
    frame = as_frame(blocks)
    families = frame.groupby(["weight_set", "baseline", "statistic"], sort=False)["p_value"]
    frame["p_adjusted"] = families.transform(lambda p: adjust(p.to_numpy(), settings.adjust))
    return frame


def by_step(study: Study, weight_sets: Sequence[str], variance: str | None) -> pd.DataFrame:
    """The bias after each step, and the change in the adjusted estimate that the step made."""
    settings, scheme, table, blocks = study.settings, study.scheme(variance), study.tested, []
    for name in weight_sets:
        whole, trial = study.chain(name), study.scratch()
        before = study.chains.get(SUBSTITUTED) or study.chains[UNADJUSTED]
        for count in range(len(whole.steps) + 1):
            steps = whole.steps[:count]
            with naming(name):
                # Until a step adjusts for nonresponse, the respondents are scaled up as in `unadjusted`.
                is_scaled = any(step.stage for step in steps) or split(steps)[2]
                if count == len(whole.steps):
                    chain = whole
                elif not count:
                    chain = before
                else:
                    chain = trial.refit(steps, whole) if is_scaled else trial.refit([*steps, Poststratify([])])
                biases, changes = (
                    statistics.differences(trial, scheme.name, chain, other, table, settings.statistic)
                    for other in (trial.reference(chain.steps), before)
                )
            for statistic, (rows, bias) in biases.items():
                changed, change = changes[statistic]
                test = changed.test(settings, change.value, change.se, table.df(scheme))
                blocks.append(
                    {
                        "weight_set": name,
                        "step": count,
                        "description": steps[-1].describe() if steps else "base weights",
                        **_labels(table, rows, statistic, scheme.name),
                        "estimate_sample": bias.second,
                        "estimate_adjusted": bias.first,
                        "bias": bias.value,
                        **rows.test(settings, bias.value, bias.se, table.df(scheme)),
                        "change": change.value if count else np.nan,
                        "change_se": change.se if count else np.nan,
                        "change_p_value": test["p_value"],
                        "note": "; ".join(chain.caveats(scheme.name)),
                    }
                )
            before = chain
    return as_frame(blocks)


def estimates(study: Study, table: Table, names: Sequence[str], variance: str | None) -> pd.DataFrame:
    """Each set's own estimates of some statistics, with standard errors that allow for its weighting."""
    scheme, blocks = study.scheme(variance), []
    for name, chain in study.chains.items():
        with naming(name):
            each = list(statistics.estimates(study, scheme.name, chain, table, names))
        cases = table.cases(chain.sample.respondent)
        for statistic, rows, figures in each:
            blocks.append(
                {
                    "weight_set": name,
                    **_labels(table, rows, statistic, scheme.name),
                    **figures,
                    "n_respondents": rows.cases("respondents", cases),
                    "note": "; ".join(chain.caveats(scheme.name)),
                }
            )
    return as_frame(blocks)
