"""Joining the columns of a file that stacks several samples and has a column for each, such as age_1a and age_1b."""

from collections import defaultdict
from functools import reduce

import numpy as np
import pandas as pd

from nrbias.errors import counted, listing
from nrbias.starter.draft import Draft
from nrbias.starter.table import Column, in_expression

_FEWEST_QUESTIONS = 3


def join_cohorts(draft: Draft) -> None:
    """Join the columns that differ only in their endings, if every row has values under exactly one of the endings."""
    by_ending: dict[str, dict[str, Column]] = defaultdict(dict)
    for column in draft.free():
        stem, _, ending = column.name.rpartition("_")
        if stem and not column.answered.all():
            by_ending[ending][stem] = column
    endings = _partition({ending: stems for ending, stems in by_ending.items() if len(stems) >= _FEWEST_QUESTIONS})
    joined = []
    for stem, first in by_ending[endings[0]].items() if endings else ():
        parts = [by_ending[ending][stem] for ending in endings if stem in by_ending[ending]]
        if len(parts) == len(endings) and all(_is_same_question(part, first) for part in parts):
            names = [part.name for part in parts]
            values = reduce(pd.Series.combine_first, (part.without_codes for part in parts))
            formula = f"coalesce({', '.join(map(in_expression, names))})"
            joined.append(draft.table.derive(stem, formula, names, values, first.label, first.value_labels))
            draft.reserved.update(names)
    if joined:
        draft.notes.append(
            f"Each row has values under just one of the endings {listing(f'_{ending}' for ending in endings)}, so "
            f"{counted(len(joined), 'set')} of such columns were joined, as [columns] shows."
        )


def _partition(by_ending: dict[str, dict[str, Column]]) -> list[str]:
    """Find endings that share their stems, and whose rows together cover the file without overlapping."""
    rows = {ending: np.any([part.answered for part in stems.values()], axis=0) for ending, stems in by_ending.items()}
    for first in rows:
        endings, covered = [first], rows[first]
        for other in rows:
            shared = by_ending[first].keys() & by_ending[other].keys()
            if len(shared) >= _FEWEST_QUESTIONS and other != first and not (covered & rows[other]).any():
                endings, covered = [*endings, other], covered | rows[other]
        if len(endings) > 1 and covered.all():
            return endings
    return []


def _is_same_question(first: Column, other: Column) -> bool:
    codes_agree = all(other.value_labels.get(code, text) == text for code, text in first.value_labels.items())
    return first.label == other.label and first.is_number == other.is_number and codes_agree
