"""Using a second core for array work, which lets go of the interpreter."""

import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from nrbias.progress import show_progress

T = TypeVar("T")
R = TypeVar("R")
MANY_ROWS = 50_000
_FILTERS = threading.RLock()
_CANCELLED: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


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


def on_two_cores(function: Callable[[T], R], items: Iterable[T], rows: int) -> Iterator[R]:
    """`map`, two items at a time if they work on many `rows`. Only a few items and results are held at once."""
    if (cancelled := _CANCELLED.get()) and cancelled.is_set():
        raise CancelledError
    items = iter(items)
    first = list(islice(items, 2))
    items = chain(first, items)
    if len(first) < 2 or rows < MANY_ROWS or core_count() < 2:
        yield from map(function, items)
        return
    with show_progress(False):  # two bars at once would garble each other
        context, started = copy_context(), deque[Future[R]]()
    with _blas().limit(limits=1), ThreadPoolExecutor(2) as pool:
        for item in items:
            started.append(pool.submit(context.copy().run, function, item))
            if len(started) > 3:
                yield started.popleft().result()
        yield from (future.result() for future in started)


@contextmanager
def in_background(job: Callable[[], R], rows: int) -> Iterator[Callable[[], R]]:
    """Yields a function, to be called once, that gives a job's result. On many `rows` the job starts at once.

    If the block ends first, as on Ctrl-C, the job is stopped at its next call of `on_two_cores`. It never outlives the
    block.
    """
    if rows < MANY_ROWS or core_count() < 2:
        yield job
        return
    cancelled = threading.Event()

    def work() -> R:
        _CANCELLED.set(cancelled)
        with show_progress(False):
            return job()

    with _blas().limit(limits=1), ThreadPoolExecutor(1) as other:
        try:
            yield other.submit(copy_context().run, work).result
        finally:
            cancelled.set()


@contextmanager
def without_warnings() -> Iterator[None]:
    """All threads share the warning filters, so they take turns, or one could put back the other's for good."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield
