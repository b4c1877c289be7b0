"""Test whether survey weighting removed nonresponse bias.

Names load on first use, so that importing the package does not import the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nrbias.errors import NrbiasError as NrbiasError
from nrbias.errors import NrbiasWarning as NrbiasWarning
from nrbias.progress import show_progress as show_progress

__version__ = "0.1.0"

if TYPE_CHECKING:
    from nrbias.sample.sample import Sample as Sample

_MODULES = {
    "Sample": "sample.sample",
}

__all__ = ["NrbiasError", "NrbiasWarning", "show_progress"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'nrbias' has no attribute {name!r}")
    return getattr(import_module(f"nrbias.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
