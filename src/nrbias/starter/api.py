"""From a data file to a draft of its analysis, one key after another."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from nrbias.io.options import ReadOptions
from nrbias.io.reader import read_table
from nrbias.progress import phase
from nrbias.starter.cohorts import join_cohorts
from nrbias.starter.design import settle_design
from nrbias.starter.draft import Ask, Draft
from nrbias.starter.replicates import find_series, settle_replicates
from nrbias.starter.response import settle_response
from nrbias.starter.table import FileProfile
from nrbias.starter.trial import add_weight_sets
from nrbias.starter.variables import pick_id, sort_variables
from nrbias.starter.weights import settle_weight


def draft_analysis(path: Path, options: ReadOptions, flags: Mapping[str, Sequence[str]], ask: Ask | None) -> Draft:
    """Draft an analysis of a file. `flags` has the columns that the analyst named, and `ask` puts questions."""
    codes = [name for key in ("status", "strata", "psu") for name in flags.get(key, ())]
    with phase(f"Reading {path.name}"):
        status = next(iter(flags.get("status", ())), None)
        table = FileProfile(read_table(path, options=options, codes=codes, status=status))
    draft = Draft(table, flags, ask, respondent=table.all_rows, eligible=table.all_rows)
    series = find_series(table)
    draft.reserved.update(*series.values())
    join_cohorts(draft)
    settle_response(draft, options)
    weight = settle_weight(draft)
    settle_replicates(draft, series, weight)
    if "groups" not in draft.keys or flags.get("psu") or flags.get("strata"):  # the groups are otherwise the strata
        settle_design(draft, weight)
    pick_id(draft)
    with phase("Sorting the variables and trying the starter weights"):
        sort_variables(draft)
        add_weight_sets(draft)
    return draft
