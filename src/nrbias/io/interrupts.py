"""Stopping a run without leaving files behind, and knowing which files it had written by then.

Python lets only the main thread handle signals, so on any other thread nothing is changed. Every handler is put back.
"""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_WRITTEN: ContextVar[list[Path]] = ContextVar("files_written")


class Terminated(KeyboardInterrupt):
    """A scheduler or a closed terminal asked the process to end. It unwinds the run as Ctrl-C does."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number


@contextmanager
def cleanup_on_termination() -> Iterator[None]:
    """Let `finally` blocks run before a signal ends the process. A signal that the program handles is left to it."""

    def unwind(number: int, _: Any) -> None:
        raise Terminated(number)

    fatal = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    try:
        with _handling(fatal, unwind):
            yield
    except Terminated as stop:
        if stop.signal_number in fatal:
            signal.raise_signal(stop.signal_number)
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and the terminating signals back until a short block is done."""
    pending: list[int] = []
    numbers = [number for number in (signal.SIGINT, *_TERMINATING) if callable(signal.getsignal(number))]
    try:
        with _handling(numbers, lambda number, _: pending.append(number)):
            yield
    finally:
        for number in pending:
            signal.raise_signal(number)


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                restore.callback(signal.signal, number, signal.getsignal(number))
                signal.signal(number, handler)
        yield


@contextmanager
def tracking_files() -> Iterator[list[Path]]:
    """Yield a list that gains each file as it is put in place within the block."""
    token = _WRITTEN.set([])
    try:
        yield _WRITTEN.get()
    finally:
        _WRITTEN.reset(token)


def note_written(paths: Iterable[Path]) -> None:
    """Add to the list of `tracking_files`, if one is being kept."""
    _WRITTEN.get([]).extend(paths)
