"""What became of the cases at each stage."""

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.diagnostics.base import require_nonrespondents
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, RESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample

_NAMES = {INELIGIBLE: "ineligible", UNKNOWN: "unknown", NONRESPONDENT: "nonrespondents", RESPONDENT: "respondents"}


def dispositions(sample: Sample) -> pd.DataFrame:
    """Count the cases that entered each stage of response, by what became of them.

    Parameters
    ----------
    sample
        The selected sample, with its nonrespondents.

    Returns
    -------
    DataFrame
        A row for each stage, or one with an empty `stage`. `n_entered` is the sum of the four dispositions, and the
        `weight_` columns total their base weights. `n_partial` is part of `n_respondents`. `n_substitutes` responded in
        place of nonrespondents, and go on to the next stage beside the respondents.

        `n_listed` is `n_entered` plus those set aside: `n_not_selected` for the stage's subsample or without a base
        weight, and at the first stage `n_outside` the condition `where` and `n_listed_substitutes`. `continues` is true
        if the listed cases are those who came through the stage before, and false if they are units within those.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.dispositions(sample)["n_entered"].tolist()
    [12000]
    """
    require_nonrespondents(sample, "what became of the cases")
    rows = []
    for name, stage in sample.each_stage.items():
        entered, substituted = entrants(stage), stage.with_substitutes
        n_substitutes = (substituted.respondent & stage.fieldwork.substitutes).sum() if substituted else 0
        not_selected = int(stage.stage_cases.not_selected.sum()) if stage.stage_cases else 0
        cases = {title: entered & (stage.disposition == code) for code, title in _NAMES.items()}
        rows.append(
            {
                "stage": name,
                "unit": "" if stage.unit == "case" else stage.unit,
                "n_entered": int(entered.sum()),
                "n_not_selected": not_selected + int((~entered & (stage.disposition <= UNKNOWN)).sum()),
                **{f"n_{title}": int(members.sum()) for title, members in cases.items()},
                "n_partial": int((stage.respondent & stage.response.partial).sum()),
                "n_substitutes": int(n_substitutes),
                **{f"weight_{title}": float(stage.weights @ members) for title, members in cases.items()},
            }
        )
    table = pd.DataFrame(rows)
    case_row = sample.stage_cases.case_row if sample.stage_cases else sample.fieldwork.first_case_row
    is_case, is_first = case_row == np.arange(len(case_row)), table.index == 0
    table["n_outside"] = np.where(is_first, sample.fieldwork.n_outside, 0)
    # Substitutes outside the condition, or not selected, are already counted there.
    others = is_case.sum() - table[["n_entered", "n_not_selected", "n_outside"]].iloc[0].sum()
    table["n_listed_substitutes"] = np.where(is_first, others, 0)
    table["n_listed"] = table[["n_entered", "n_not_selected", "n_outside", "n_listed_substitutes"]].sum(axis=1)
    return table.assign(continues=table["n_listed"] == (table["n_respondents"] + table["n_substitutes"]).shift())


def entrants(stage: Sample) -> Bools:
    """The cases that count in a stage's rates. An ineligible one needs no weight."""
    return stage.eligible | (stage.disposition == INELIGIBLE)
