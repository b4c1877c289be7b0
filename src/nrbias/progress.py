"""Telling the user, on the error stream, that a job is a long one.

A thread watches each job, so the job is named in its first seconds even if it spends them all in one step.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from nrbias.text import printable

_SHOW: ContextVar[bool] = ContextVar("show_progress", default=True)
_SECONDS_BEFORE_SCREEN, _SECONDS_BEFORE_LOG, _SECONDS_BETWEEN_LINES = 1.0, 3.0, 30.0
_SLOW_SECONDS = 60.0


@contextmanager
def show_progress(show: bool = True) -> Iterator[None]:
    """Turn the progress bars and messages of long jobs off, or on again, inside a `with` block.

    They are on by default. A terminal or notebook gets bars, and a log gets plain lines on the error stream.

    Parameters
    ----------
    show
        False for silence.

    Returns
    -------
    context manager
        The setting lasts until the block ends.

    Examples
    --------
    >>> import nrbias as nb
    >>> with nb.show_progress(False):
    ...     survey = nb.demo_survey()
    """
    token = _SHOW.set(show)
    try:
        yield
    finally:
        _SHOW.reset(token)


@contextmanager
def progress(
    description: str, total: int = 0, advice: str = "", is_short: bool = False
) -> Iterator[Callable[[int], None]]:
    """Name a job if it turns out to be long, and yield a function to call with each amount of work done.

    A job with a `total` shows its count, and the jobs inside it stay silent. Without one it is named once, and the
    jobs inside it speak for themselves. `advice` is a sentence on how to make the job faster. A counted job gives it,
    with the time that is left, only if that is over a minute. Watching a job that `is_short` would take longer than
    the job.
    """
    job = _Job(printable(description), total, advice)
    if is_short or not _SHOW.get() or sys.stderr is None or _is_worker_process():
        yield job.advance
        return
    watcher = threading.Thread(target=job.watch, daemon=True)
    watcher.start()
    try:
        with show_progress(not total):
            yield job.advance
    finally:
        job.ended.set()
        watcher.join()


phase = progress  # reads better for a part of a run that has nothing to count


class _Job:
    def __init__(self, description: str, total: int, advice: str) -> None:
        self.description, self.total, self.advice = description, total, advice
        self.done, self.ended, self.started = 0, threading.Event(), time.monotonic()

    def advance(self, amount: int) -> None:
        self.done += amount

    def watch(self) -> None:
        with suppress(OSError, ValueError):  # a closed stream is no reason to disturb the job
            on_screen = "ipykernel" in sys.modules or sys.stderr.isatty()
            if self.ended.wait(_SECONDS_BEFORE_SCREEN if on_screen else _SECONDS_BEFORE_LOG):
                return
            if on_screen and self.total:
                self._draw_bar()
                return
            self._print_line()
            while self.total and not self.ended.wait(_SECONDS_BETWEEN_LINES):
                self._print_line()

    def _time_left(self) -> str:
        """A phrase for the time left at the pace so far. It is empty if that is under a minute or unknown."""
        seconds = (time.monotonic() - self.started) * (self.total - self.done) / self.done if self.done else 0
        if seconds <= _SLOW_SECONDS:
            return ""
        return f", about {seconds / 3600:.1f} hours left" if seconds > 5400 else f", about {seconds / 60:.0f} min left"

    def _line(self) -> str:
        """A line with the job's description and count. The advice is added only once."""
        time_left, advice = self._time_left(), ""
        if time_left or not self.total:
            advice, self.advice = self.advice, ""
        count = f": {self.done:,} of {self.total:,}{time_left}" if self.total else ""
        return f"{self.description}{count} ... {advice}".rstrip()

    def _print_line(self) -> None:
        sys.stderr.write(self._line() + "\n")
        sys.stderr.flush()

    def _draw_bar(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

        title = TextColumn("{task.description}", markup=False)
        columns = title, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
            task = bar.add_task(self.description, total=self.total, completed=self.done)
            while not self.ended.wait(0.2):
                if self.advice and self._time_left():
                    bar.console.out(self._line(), highlight=False)
                bar.update(task, completed=self.done, refresh=True)


def _is_worker_process() -> bool:
    """Whether this is a worker process. Only the parent, which shares out the job, reports progress."""
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and multiprocessing.parent_process() is not None
