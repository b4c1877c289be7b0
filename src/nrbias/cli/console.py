"""What every command shares: its exit status, one clear message for each failure, and output that cannot crash.

Status 1 belongs to a failed QA rule, which a command reports with `typer.Exit(1)`. Python and Typer use 1 for failures
of their own, so none may reach them.
"""

import codecs
import contextlib
import ctypes
import errno
import functools
import io
import os
import platform
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ParamSpec

import typer

from nrbias.errors import NrbiasError, NrbiasWarning, listing
from nrbias.io.interrupts import Terminated, cleanup_on_termination, tracking_files
from nrbias.text import printable

P = ParamSpec("P")

BAD_INPUT, FAULT, SIGNALLED = 2, 3, 128  # as in a shell, a signal's number is added to the last
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # from malloc.h
_READER_GONE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second for a closed pipe
_SPELLED = {"≥": ">=", "≤": "<=", "−": "-", "→": "->", "≈": "~", "∞": "inf", "χ": "chi", "α": "alpha"}


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Wrap a command so that errors and warnings print as plain lines on standard error."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        _encode_anything()
        with cleanup_on_termination(), tracking_files() as written, warnings.catch_warnings():
            warnings.simplefilter("default", NrbiasWarning)
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {printable(message)}", err=True)
            try:
                function(*args, **kwargs)
            except (typer.Exit, typer.BadParameter):
                raise
            except BaseException as error:  # a library may call sys.exit, and a panic in Rust is no Exception
                raise typer.Exit(report_failure(error, written)) from None

    return guarded


def report_failure(error: BaseException, written: Sequence[Path] = ()) -> int:
    """Print what went wrong and which files had been `written` by then, and return the exit status."""
    if isinstance(error, KeyboardInterrupt | typer.Abort):
        message = "Terminated." if isinstance(error, Terminated) else "Interrupted."
        message += "" if written else " Earlier results are untouched."
        status = SIGNALLED + (error.signal_number if isinstance(error, Terminated) else signal.SIGINT)
    elif isinstance(error, NrbiasError):
        message, status = f"Error: {error}", BAD_INPUT
    elif isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        message, status = "Error: out of memory. Use fewer model columns or variables, or a larger machine.", BAD_INPUT
    elif isinstance(error, OSError):
        place = f": {error.filename}" if error.filename else ""
        fix = "Free some space." if error.errno == errno.ENOSPC else "Check the path."
        message, status = f"Error: {error.strerror or error}{place}. {fix}", BAD_INPUT
    else:
        lines = "".join(traceback.format_exception(error)).splitlines()
        typer.echo("\n".join(map(printable, lines)), err=True)
        message, status = "Error: nrbias failed unexpectedly. Please report it, with the lines above.", FAULT
    if written:
        message += f" These new files were already written, replacing any earlier ones: {listing(written, 40)}."
    with contextlib.suppress(OSError):  # after SIGHUP there is no terminal
        typer.echo(printable(message), err=True)  # it may quote the data
    return status


def print_lines(*lines: str) -> None:
    typer.echo("\n".join(lines))


def files_written(paths: list[Path]) -> str:
    return f"Wrote to {paths[0].parent}: {', '.join(path.name for path in paths)}"


@contextlib.contextmanager
def staged_file(path: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Yield a scratch file that moves to `path` if the block succeeds, unless that is one of the `inputs`."""
    from nrbias.io.output import staged

    with staged(path.parent, inputs) as scratch:
        yield scratch / path.name


def prepare_process() -> None:
    """Set up the streams, threads and memory of a process that runs one command and nothing else."""
    sys.stdout, sys.stderr = _forgiving(sys.stdout, "standard output"), _forgiving(sys.stderr, "")
    _encode_anything()
    # OpenBLAS's idle threads spin for a long time, on the core that the pictures and our own second thread need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    sys.setswitchinterval(2e-4)  # a thread at array work needs the interpreter often, and only for a moment
    _keep_freed_memory()
    # Matplotlib reads these as it is imported, and a bad value or an undecodable file stops the import.
    os.environ.update(MPLBACKEND="agg", MATPLOTLIBRC=os.devnull)
    if Path("matplotlibrc").is_file():
        with contextlib.chdir(Path(__file__).parent):
            import matplotlib  # noqa: F401


def _keep_freed_memory() -> None:
    """Stop glibc from returning large arrays to the system: getting the pages again takes a tenth of a long run."""
    if _has_glibc():
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, 2**30)
        mallopt(_MMAP_MAX, 0)
        mallopt(_ARENA_MAX, 1)  # so that one thread can reuse what another has freed


def release_freed_memory() -> None:
    """Return the analyses' freed memory to the system, since the writers allocate from pools of their own."""
    if _has_glibc():
        ctypes.CDLL(None).malloc_trim(0)


def _has_glibc() -> bool:
    return sys.platform == "linux" and platform.libc_ver()[0] == "glibc"


class _Redirected(io.FileIO):
    """A redirected stream that survives a closed pipe, as after `head`, so the command gives its own status."""

    title = ""  # its name in an error message; if this is empty, errors are ignored
    is_lost = False

    def write(self, data: Any) -> int:
        if not self.is_lost:
            try:
                return super().write(data)
            except OSError as error:
                self.is_lost = True
                if self.title and error.errno not in _READER_GONE:
                    raise OSError(error.errno, error.strerror, self.title) from None
        return len(data)


def _forgiving(stream: Any, title: str) -> Any:
    if stream not in (sys.__stdout__, sys.__stderr__) or stream is None or stream.isatty():
        return stream
    raw = _Redirected(stream.fileno(), "w", closefd=False)
    raw.title = title
    return io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, line_buffering=True)


def _encode_anything() -> None:
    """Make the streams spell out or escape any character that their encoding lacks, instead of failing."""
    codecs.register_error("nrbias-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="nrbias-spell")


def _spell(error: Any) -> tuple[str, int]:
    missing = error.object[error.start : error.end]
    return "".join(_SPELLED.get(letter) or ascii(letter)[1:-1] for letter in missing), error.end
