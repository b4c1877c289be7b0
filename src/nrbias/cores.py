"""Using a second core for array work, which lets go of the interpreter."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from nrbias.progress import show_progress

T = TypeVar("T")
R = TypeVar("R")
MANY_ROWS = 50_000
_FILTERS = threading.RLock()


@dataclass
class _SideJob:
    is_running: bool = False
    is_cancelled: bool = False


_SIDE_JOB: ContextVar[_SideJob | None] = ContextVar("side_job", default=None)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def halves(rows: int) -> list[slice]:
    """Many rows in two parts. The split depends on their number alone, so sums do not depend on the machine."""
    return [slice(0, rows)] if rows < MANY_ROWS else [slice(0, rows // 2), slice(rows // 2, rows)]


def on_two_cores(function: Callable[[T], R], items: Iterable[T], rows: int, alone: int = 1) -> Iterator[R]:
    """`map`, two items at a time if they work on many `rows`. The first `alone` fill the caches for the rest."""
    items, side_job = iter(items), _SIDE_JOB.get() or _SideJob()
    if side_job.is_cancelled:
        raise CancelledError
    yield from map(function, islice(items, alone))
    pair = list(islice(items, 2))
    if len(pair) < 2 or rows < MANY_ROWS or core_count() < 2 or side_job.is_running:
        yield from map(function, pair)
        yield from map(function, items)
        return
    with ThreadPoolExecutor(1) as other, _blas().limit(limits=1):
        while pair:
            later = [other.submit(copy_context().run, function, item) for item in pair[1:]]
            yield function(pair[0])
            yield from (future.result() for future in later)
            pair = list(islice(items, 2))


@contextmanager
def in_background(job: Callable[[], R], rows: int) -> Iterator[Callable[[], R]]:
    """Do a job on many `rows` while the block runs, and any other at once. Yields a function that gives its result.

    While both are at work, `on_two_cores` keeps to one core. If the block ends first, as on Ctrl-C, the job is stopped
    at its next call of `on_two_cores`. It never outlives the block.
    """
    if rows < MANY_ROWS or core_count() < 2:
        found = job()
        yield lambda: found
        return
    side_job = _SideJob(is_running=True)

    def work() -> R:
        try:
            with show_progress(False):
                return job()
        finally:
            side_job.is_running = False

    def result() -> R:
        side_job.is_running = False  # this thread only waits, so the job may have both cores
        return future.result()

    with _blas().limit(limits=1), ThreadPoolExecutor(1) as other:
        token = _SIDE_JOB.set(side_job)
        try:
            future = other.submit(copy_context().run, work)
            yield result
        finally:
            side_job.is_cancelled = True
            _SIDE_JOB.reset(token)


@contextmanager
def without_warnings() -> Iterator[None]:
    """All threads share the warning filters, so they take turns, or one could put back the other's for good."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield
