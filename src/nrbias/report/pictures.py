"""A report's pictures. Matplotlib takes a third of a small run, so a command has them drawn on a second core."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from nrbias.cores import core_count
from nrbias.plots.worker import draw
from nrbias.report.document import Picture


class _Worker:
    """A subprocess that draws plots. If it fails, the main process draws the plot, so that the error is seen."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._queue = ThreadPoolExecutor(1)

    def start(self) -> None:
        if self._process or core_count() < 2 or "matplotlib.figure" in sys.modules or getattr(sys, "frozen", False):
            return
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", draw.__module__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                cwd=Path(__file__).parent,  # which has no matplotlibrc
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )

    def submit(self, request: tuple[str, tuple[Any, ...]]) -> Future[bytes] | None:
        return self._queue.submit(self._ask, pickle.dumps(request)) if self._process else None

    def _ask(self, request: bytes) -> bytes:
        assert self._process and self._process.stdin and self._process.stdout
        self._process.stdin.write(request)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._queue.shutdown(cancel_futures=True)
            with suppress(OSError), self._process:  # closes its pipes, and waits for it
                pass


_WORKER: ContextVar[_Worker | None] = ContextVar("picture_worker", default=None)


@contextmanager
def second_core() -> Iterator[None]:
    """Within this block, pictures may be drawn by another process."""
    worker = _Worker()
    token = _WORKER.set(worker)
    try:
        yield
    finally:
        _WORKER.reset(token)
        worker.stop()


def expect_pictures() -> None:
    """Start the drawing process. Call this early, so that it is ready when the first picture is needed."""
    if worker := _WORKER.get():
        worker.start()


def picture(caption: str, alt: str, plot: str, *arguments: Any) -> Picture:
    """Return a `Picture` drawn by `plot`, such as 'bias.forest': in the subprocess, or else when first needed."""
    worker = _WORKER.get()
    drawing = worker.submit((plot, arguments)) if worker else None

    def png() -> bytes:
        return drawing.result() if drawing and not drawing.exception() else draw(plot, arguments)

    return Picture(caption, alt, cache(png))
