"""The order of a variable's levels, for merging neighbours."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError, listing
from nrbias.sample.codes import MISSING, label, match_key
from nrbias.sample.columns import Columns, as_list, fold_name

Ordered = str | Sequence[str] | Mapping[str, Sequence[Any]]
_NUMBERED = re.compile(r"(\D*?)(-?\d[\d,]*\.?\d*)")
_RANGE_WORDS = {"to", "and", "or", "but", "through", "than", "plus", "up", "st", "nd", "rd", "th", "at", "least"}
_RANGE_WORDS |= {"over", "under", "above", "below", "more", "less", "fewer", "older", "younger", "higher", "greater"}
_MULTIPLES = {"k", "m", "mn", "b", "bn", "hundred", "thousand", "lakh", "million", "crore", "billion"}
_PERIODS = {"second", "minute", "min", "hour", "hr", "day", "week", "wk", "month", "mo", "year", "yr", "am", "pm"}


def stated_orders(ordered: Ordered) -> dict[str, Sequence[Any]]:
    """Each ordered variable with its levels in order. The list is empty where the data is to show the order."""
    return dict(ordered) if isinstance(ordered, Mapping) else dict.fromkeys(as_list(ordered), ())


def orders_of(ordered: Ordered, by: Sequence[str]) -> dict[str, Sequence[Any]]:
    """The stated orders under the names that the variables have in `by`, which must list them all."""
    names = {fold_name(name): name for name in by}
    if absent := [name for name in stated_orders(ordered) if fold_name(name) not in names]:
        raise NrbiasError(f"`ordered` names {listing(map(repr, absent))}, which is not in `by`. Add it there.")
    return {names[fold_name(name)]: levels for name, levels in stated_orders(ordered).items()}


def ranks(data: Columns, name: str, labels: Sequence[str], stated: Sequence[Any] = ()) -> Floats:
    """Each label's rank in the variable's order, from zero. The rank of a missing value is NaN."""
    distinct = [text for text in dict.fromkeys(labels) if text != MISSING]
    places = _stated_places(data, name, distinct, stated) if len(stated) else _inferred_places(data, name, distinct)
    rank = {text: at for at, text in enumerate(sorted(distinct, key=places.__getitem__))}
    return np.array([rank.get(text, np.nan) for text in labels], dtype=float)


def _stated_places(data: Columns, name: str, labels: list[str], stated: Sequence[Any]) -> dict[str, float]:
    in_data = data.codes(name).labels
    codes = data.match(name, stated)
    spelt = [in_data[code] if code >= 0 else label(level) for code, level in zip(codes, stated, strict=True)]
    places = {match_key(text): float(at) for at, text in enumerate(spelt)}
    if lacking := [text for text in labels if match_key(text) not in places]:
        raise NrbiasError(f"The order of {name!r} lacks {listing(map(repr, lacking))}. List every level in `ordered`.")
    return {text: places[match_key(text)] for text in labels}


def _inferred_places(data: Columns, name: str, labels: list[str]) -> dict[str, float]:
    """Infer the labels' order from an ordered Categorical, numbers, dates, or text like '18-24' or 'grade 2'."""
    column = data.frame[data.find(name)]
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return _stated_places(data, name, labels, list(column.cat.categories))
    if column.dtype.kind == "M" or len(labels) <= 2:
        return {text: float(at) for at, text in enumerate(sorted(labels))}
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
    if numbers.notna().all():
        return dict(zip(labels, numbers.tolist(), strict=True))
    matches = [match for match in map(_NUMBERED.match, labels) if match]
    places = {match.string: float(match[2].replace(",", "")) for match in matches}
    prefixes = {match[1] for match in matches}
    if len(set(places.values())) == len(labels) and len(prefixes) == 1 and _share_a_unit(matches):
        return places
    raise NrbiasError(
        f"The levels of {name!r} ({listing(labels, 5)}) do not show their order. List them from first to last, as in "
        f"ordered = {{ {name} = [...] }}."
    )


def _share_a_unit(matches: Sequence[re.Match[str]]) -> bool:
    """Whether the labels' numbers are in one unit, unlike '6 months' and '2 years', or only number the labels."""
    if all(re.match(r"\d+[.):]\s", match.string) for match in matches):
        return True
    numbers = [float(match[2].replace(",", "")) for match in matches]
    units = {_unit(match.string[match.end() :]) for match, number in zip(matches, numbers, strict=True) if number != 0}
    if len(units if units & _MULTIPLES else units - {""}) <= 1:
        return True
    return bool((np.diff(sorted(numbers)) == 1).all()) and not units & (_MULTIPLES | _PERIODS)


def _unit(rest: str) -> str:
    words = (word for word in re.findall(r"[^\W\d_]+", rest.casefold()) if word not in _RANGE_WORDS)
    return next(words, "").removesuffix("s")
