"""What settings files share: unknown keys are refused, problems are named by place, and values are written in TOML."""

import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import or_
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, create_model, model_validator

from nrbias.errors import NrbiasError, did_you_mean, listing

Names = str | list[str]
Code = bool | int | float | str
Codes = Code | list[Code]


class Section(BaseModel):
    """A table of a settings file. Keys that are not set are left to the defaults of the function that it feeds."""

    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"{key!r} is not a known key. {did_you_mean(key, cls.model_fields)}")
        return table

    def arguments(self, *without: str) -> dict[str, Any]:
        set_keys = (name for name in type(self).model_fields if name in self.model_fields_set and name not in without)
        return {name: getattr(self, name) for name in set_keys}


def section_of(
    function: Callable[..., Any], without: Sequence[str] = (), only: Sequence[str] = (), optional: bool = False
) -> Any:
    """A section whose keys are a function's arguments. The function keeps their defaults, and checks their choices.

    An `optional` section has the key `enabled`, and requires no key, since its caller has defaults for them all.
    """
    parameters = inspect.signature(function, eval_str=True).parameters
    keys: dict[str, Any] = {"enabled": (bool, True)} if optional else {}
    for parameter in (parameters[name] for name in only or parameters if name not in without):
        key_type = _as_written(parameter.annotation)
        is_required = parameter.default is parameter.empty and not optional
        keys[parameter.name] = (key_type, ...) if is_required else (key_type | None, None)
    return create_model(function.__name__, __base__=Section, **keys)


def _as_written(annotation: Any) -> Any:
    """The type that a settings file uses for an argument: list for Sequence, dict for Mapping, str for Literal."""
    origin, arguments = get_origin(annotation), tuple(map(_as_written, get_args(annotation)))
    if origin in (Union, UnionType):
        return reduce(or_, arguments)
    if origin in (Sequence, Mapping):
        return (list if origin is Sequence else dict).__class_getitem__(arguments)
    return str if origin is Literal else annotation


S = TypeVar("S", bound=Section)


def validate(section: type[S], table: Any, where: str) -> S:
    """Build a section, or raise one message that says where each problem is."""
    try:
        return section.model_validate(table)
    except ValidationError as error:
        raise NrbiasError(f"{where}: {explain(error)}") from None


def explain(error: ValidationError) -> str:
    problems: dict[str, str] = {}
    for problem in error.errors():
        path = [part for part in problem["loc"] if isinstance(part, str) and not _is_type(part)]
        if problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] == "missing":
            text = f"{path.pop()!r} is required. Add it."
        else:
            text = f"{problem['msg'].replace('Input should', 'should')}, not {problem['input']!r}."
        problems.setdefault(".".join(path), text)
    return listing((f"in {path}, {text}" if path else text for path, text in problems.items()), 4, " ")


def _is_type(part: str) -> bool:
    """Whether a part of an error's path is the name of a type, which pydantic adds for each member of a union."""
    return "[" in part or part in ("str", "int", "float", "bool")


def toml_key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else toml_value(str(key))


def toml_value(value: Any, spell: Callable[[Any], str] = str) -> str:
    """A value on one line of TOML, whose strings and booleans are JSON's. `spell` writes a number or a date."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(item, spell)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(toml_value(item, spell) for item in value) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return spell(value)
