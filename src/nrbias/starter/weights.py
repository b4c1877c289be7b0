"""The base weight, which may be one over a selection probability, and the file's final weights."""

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.errors import counted
from nrbias.sample.codes import cross
from nrbias.starter import vocabulary
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.table import Column, in_expression


def is_named_weight(column: Column) -> bool:
    """Whether the name or the label is that of a survey weight, and not of a body's or a cargo's."""
    if not (column.is_number and column.says(vocabulary.WEIGHT)) or column.says(vocabulary.UNIT_OF_MASS):
        return False
    is_measured = column.says(vocabulary.MEASURED) and not column.says(vocabulary.OF_A_SAMPLE)
    return not is_measured and not (column.is_whole and column.is_labelled)


def settle_weight(draft: Draft) -> Column | None:
    """Choose the base weight. Every other weight and probability is kept out of the tests."""
    numbers = [column for column in draft.free() if column.is_number and column.values[-1] > 0]
    probabilities = [column for column in numbers if _is_probability(column)]
    named = [column for column in numbers if is_named_weight(column) and column not in probabilities]
    weights = [column for column in named if not _may_be_measured(column, draft)]
    eligible, lost = draft.eligible, draft.lost
    offered = {column.name: column for column in named} | {f"1 / {in_expression(p.name)}": p for p in probabilities}
    candidates = {text: _remark(column, eligible, lost) for text, column in offered.items()}
    candidates |= dict.fromkeys(_formulas(weights, probabilities), "")
    final = [column for column in weights if lost.any() and not (column.numbers[lost] > 0).any()]
    rivals = {text: offer for text, offer in offered.items() if offer in weights + probabilities and offer not in final}
    if not candidates:
        scaled = [column for column in numbers if _is_scaled(column, eligible)]
        candidates = {column.name: "averages one, as a scaled weight does" for column in scaled}
    pick = _clear_choice(rivals, eligible, bool(lost.any()))
    doubt = "No column is clearly the base weight, which every sampled case has." if candidates else ""
    reason = "by its name or label; it must be the weight before any adjustment for this nonresponse"
    weight = draft.settle("weight", Evidence(candidates, reason if pick else doubt, pick))

    draft.reserve(weights + probabilities)
    if weight and weight.is_number:
        draft.reserve(column for column in numbers if not column.is_whole and _restates(column, weight, eligible))
    finished = weights if weight and draft.respondents_alone else final
    covering = (column for column in finished if (column.numbers[draft.respondent] > 0).mean() > 0.9)
    draft.final_weights = [column.name for column in covering if column is not weight][:3]
    return weight


def _clear_choice(rivals: dict[str, Column], rows: Bools, has_nonrespondents: bool) -> str | None:
    """Return the only candidate, or the only one named as the base or full-sample weight, if all cases have it."""
    distinct: dict[str, Column] = {}
    for text, column in sorted(rivals.items(), key=lambda item: not _is_named_base(item[1])):
        if not any(_restates(column, other, rows) for other in distinct.values()):
            distinct[text] = column
    choices = [text for text, column in distinct.items() if _is_named_base(column)] or list(distinct)
    choices = [text for text in choices if distinct[text].says(vocabulary.FULL_SAMPLE)] or choices
    if len(choices) != 1 or not _covers(distinct[choices[0]].numbers[rows]):
        return None
    column = distinct[choices[0]]
    is_partial = column.says(vocabulary.ONE_STAGE) or (has_nonrespondents and column.says(vocabulary.ADJUSTED))
    is_fraction = column.values[-1] <= 1 and not column.is_whole
    is_of_selection = _is_probability(column) and column.says(vocabulary.SELECTION)
    return None if is_partial or (is_fraction and not is_of_selection) else choices[0]


def _is_named_base(column: Column) -> bool:
    is_base = column.says(vocabulary.SELECTION if _is_probability(column) else vocabulary.BASE)
    return is_base and not column.says(vocabulary.ADJUSTED) and not column.says(vocabulary.ONE_STAGE)


def _formulas(weights: list[Column], probabilities: list[Column]) -> list[str]:
    """Return formulas for a base weight: the product over stages of selection, or one over a weight under one."""
    formulas = [f"1 / {in_expression(column.name)}" for column in weights if column.values[-1] < 1]
    for columns, form in ((weights, "{}"), (probabilities, "1 / ({})")):
        stages = [in_expression(column.name) for column in columns if column.says(vocabulary.ONE_STAGE)]
        if len(stages) > 1:
            formulas.append(form.format(" * ".join(stages)))
    return formulas


def _remark(column: Column, eligible: Bools, lost: Bools) -> str:
    has_weight = column.numbers > 0
    if lost.any() and not has_weight[lost].any():
        return "only respondents have it, as with a final weight"
    without = int((eligible & ~has_weight).sum())
    return f"zero or missing in {counted(without, 'row')}" if without else ""


def _covers(weights: Floats) -> bool:
    """Whether every case has a weight, with at most a few of zero."""
    return bool(len(weights) and np.isfinite(weights).all() and weights.min() >= 0 and (weights > 0).mean() >= 0.98)


def _is_scaled(column: Column, rows: Bools) -> bool:
    if column.is_whole or not _covers(numbers := column.numbers[rows]):
        return False
    return bool(abs(numbers.mean() - 1) < 0.05 and numbers.std() > 0.1)


def _is_probability(column: Column) -> bool:
    in_range = not column.is_whole and column.values[0] >= 0 and column.values[-1] <= 1
    return bool(in_range) and column.says(vocabulary.PROBABILITY) and not column.says(vocabulary.PREDICTION)


def _restates(column: Column, weight: Column, rows: Bools) -> bool:
    """Whether a column equals the weight or its reciprocal."""
    values, weights = column.numbers[rows], weight.numbers[rows]
    with np.errstate(all="ignore"):
        return any(np.allclose(ratio, 1, rtol=0.005) for ratio in (values / weights, values * weights))


def _may_be_measured(column: Column, draft: Draft) -> bool:
    """Whether a column called a weight, with no word of surveys in its name, could be a body weight.

    The signs are rounding to a tenth, an adult's range in kilograms or pounds, and a height in the file. Without named
    strata or PSUs one sign is enough for doubt, and with them it takes two.
    """
    if column.says(vocabulary.SURVEY_WEIGHT) or len(column.distinct_answers) < 15:
        return False
    others, tenths = draft.table.columns.values(), column.distinct_answers * 10
    design = [other for other in others if other.says(vocabulary.STRATA) or other.says(vocabulary.PSU)]
    if design and column.is_constant_within(cross([other.index for other in design])[0], column.answered):
        return False
    low, middle, high = np.quantile(column.numbers[column.answered], [0.02, 0.5, 0.98])
    signs = (
        np.allclose(tenths, tenths.round(), rtol=0, atol=0.01),
        45 <= middle <= 220 and low >= 0.4 * middle and high <= 2.2 * middle,
        2 <= middle <= 250 and any(other.says(vocabulary.HEIGHT) for other in others),
    )
    return sum(map(bool, signs)) >= (2 if design else 1)
