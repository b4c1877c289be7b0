"""What every command shares: one clear message for bad input, and a clean stop on Ctrl-C."""

import functools
import warnings
from collections.abc import Callable
from typing import ParamSpec

import typer

from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.text import printable

P = ParamSpec("P")


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Wrap a command so that errors and warnings print as plain lines on standard error."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", NrbiasWarning)
                warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {printable(message)}", err=True)
                function(*args, **kwargs)
        except NrbiasError as error:
            raise _stop(f"Error: {error}", 2) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _stop(f"Error: {error.strerror or error}: {error.filename}. Check the path.", 2) from None
        except MemoryError:
            raise _stop("Error: out of memory. Use fewer model columns or variables, or a larger machine.", 2) from None
        except KeyboardInterrupt:
            raise _stop("Interrupted. Earlier results are untouched.", 130) from None

    return guarded


def _stop(message: str, status: int) -> typer.Exit:
    typer.echo(printable(message), err=True)  # it may quote the data
    return typer.Exit(status)
