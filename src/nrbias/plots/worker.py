"""Draws plots by name. Run as a program, it does so for another process, which can then get on with other work."""

import gc
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any


def draw(plot: str, arguments: tuple[Any, ...]) -> bytes:
    """Call the function of this package that `plot` names, such as 'bias.forest', and return its figure as PNG."""
    from nrbias.plots.figure import to_png

    module, function = plot.split(".")
    return to_png(getattr(import_module(f"nrbias.plots.{module}"), function)(*arguments))


def serve() -> None:
    """Answer each request on the standard input with a picture, until the parent process closes it."""
    gc.disable()  # the process draws a few figures and is stopped
    from nrbias.plots.figure import new_figure, to_png

    # The slow parts, done before the first request comes: the imports, and loading the fonts.
    import_module("nrbias.plots.bias")
    figure = new_figure(2, 2)
    figure.subplots().set_title("Bias")
    to_png(figure)
    with suppress(EOFError):
        while True:
            pickle.dump(draw(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
