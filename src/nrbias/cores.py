"""Running array work on a second core, which helps because NumPy releases the interpreter's lock."""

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
    """The controller of the BLAS thread pools. It is cached because finding the libraries takes milliseconds."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def halves(rows: int) -> list[slice]:
    """Split the rows in two if there are many. The split ignores the machine, so sums are the same everywhere."""
    return [slice(0, rows)] if rows < MANY_ROWS else [slice(0, rows // 2), slice(rows // 2, rows)]


def on_two_cores(function: Callable[[T], R], items: Iterable[T], rows: int) -> Iterator[R]:
    """Like `map`, but on two threads if the work covers many `rows`. Only a few results are held at once."""
    if (cancelled := _CANCELLED.get()) and cancelled.is_set():
        raise CancelledError
    items = iter(items)
    first = list(islice(items, 2))
    items = chain(first, items)
    if len(first) < 2 or rows < MANY_ROWS or core_count() < 2:
        yield from map(function, items)
        return
    with show_progress(False):  # two bars at once would garble each other
        context = copy_context()
    pending: deque[Future[R]] = deque()
    with _blas().limit(limits=1), ThreadPoolExecutor(2) as pool:
        for item in items:
            pending.append(pool.submit(context.copy().run, function, item))
            if len(pending) > 3:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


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

    with _blas().limit(limits=1), ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(copy_context().run, work).result
        finally:
            cancelled.set()


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence warnings in a block. Threads share the filters, so a lock stops one from restoring another's."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield
