"""Weighting steps written out as text to paste into an analysis file."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from nrbias.errors import NrbiasError
from nrbias.sample.columns import as_list
from nrbias.settings import toml_key, toml_value
from nrbias.weighting.engine.step import BuiltIn, Step
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.totals.controls import is_blank, level_label, read_cells, read_margins


def as_toml(name: str, tables: Sequence[Mapping[str, Any]]) -> str:
    """Write a weight set as TOML, to go under [weights]. `tables` are its steps, from `as_table`."""
    return "\n".join([f"{toml_key(name)} = [", *(f"  {toml_value(table)}," for table in tables), "]"])


def as_table(step: Step) -> dict[str, Any]:
    """A step as a TOML table of the arguments that differ from their defaults. Known totals are written out."""
    if not isinstance(step, BuiltIn) or not type(step).__module__.startswith("nrbias."):
        raise NrbiasError(f"An analysis file cannot hold the custom step {type(step).__name__}. Use `steps`.")
    table: dict[str, Any] = {"step": re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(step).__name__).lower()}
    for field in sorted(dataclasses.fields(step), key=lambda field: bool(field.kw_only)):
        value = getattr(step, field.name)
        if field.name == "totals" and value is not None:
            table["totals"] = _totals(step, value)
        elif field.init and value is not None and value != field.default:
            table[field.name] = value
    return table


def _totals(step: Step, totals: Any) -> Any:
    if isinstance(step, Poststratify):
        cells = read_cells(totals, as_list(step.by))
        names = [":".join(map(level_label, cell)) for cell in zip(*cells.keys.values(), strict=True)]
        return dict(zip(names, cells.values, strict=True)) if names else cells.values[0]
    controls, margins = read_margins(totals), dict[str, Any]()
    for variable, level, total in zip(*controls.keys.values(), controls.values, strict=True):
        if is_blank(level):
            margins[variable] = total
        else:
            cell = level if isinstance(level, tuple) else (level,)
            margins.setdefault(variable, {})[":".join(map(level_label, cell))] = total
    return margins
