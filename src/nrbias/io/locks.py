"""Sharing an output folder between runs, and clearing up after one that was killed.

The system frees a lock when its process dies. Each scratch folder has a lock for as long as its run lives, so one
whose lock is free was abandoned. The output folder has a lock too, held only while its contents are changed.
"""

import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from portalocker import AlreadyLocked, LockException, TemporaryFileLock

from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.io.interrupts import uninterrupted

EARLIER = "earlier-run"
SET_ASIDE = ".nrbias.replaced"  # holds the files being replaced, and exists only under the output folder's lock
_SCRATCH = ".nrbias-" + "[a-z0-9_]" * 8
_TEMPORARY = "nrbias-reading-"
_WAIT_SECONDS = 10.0


@contextmanager
def scratch_folder(directory: Path) -> Iterator[Path]:
    """A hidden folder within `directory`, which other runs leave alone and which is gone after the block."""
    scratch, cleanup = directory / f".nrbias-{secrets.token_hex(4)}", ExitStack()
    try:
        with exclusive(scratch), uninterrupted():
            cleanup.enter_context(_locked(scratch.with_suffix(".lock"), 0))
            scratch.mkdir(mode=0o700)
            cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        yield scratch
    finally:
        with uninterrupted():
            cleanup.close()


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private folder for copies of a data file. Any copies that this user's killed runs left are removed first."""
    with TemporaryDirectory(prefix=_TEMPORARY, ignore_cleanup_errors=True) as name, _locked(Path(name, "lock"), 0):
        folder = Path(name)
        for other in list(folder.parent.glob(f"{_TEMPORARY}*")):
            with suppress(AlreadyLocked, OSError):  # a living run may remove its folder at any moment
                has_copies = any(path.name != "lock" for path in other.iterdir())
                if has_copies and other.lstat().st_uid == folder.stat().st_uid:
                    with _locked(other / "lock", 0) as is_locked:
                        if is_locked:
                            shutil.rmtree(other, ignore_errors=True)
        yield folder


@contextmanager
def exclusive(scratch: Path) -> Iterator[None]:
    """Keep other runs from changing the folder that holds our scratch folder, and clear away what killed runs left."""
    directory = scratch.parent
    try:
        with _locked(directory / ".nrbias.lock", _WAIT_SECONDS) as is_locked:
            if is_locked:
                _rescue_set_aside(directory)
            existing = {path.with_suffix("") for ending in ("", ".lock") for path in directory.glob(_SCRATCH + ending)}
            for other in existing - {scratch}:
                _remove_if_abandoned(other)
            yield
    except AlreadyLocked:
        raise NrbiasError(
            f"Another run is writing to {directory}, so this one wrote nothing there. Wait for it, or write elsewhere."
        ) from None


@contextmanager
def _locked(path: Path, seconds: float) -> Iterator[bool]:
    """Yield whether the lock is real. Some network disks have no locks, and results must still be written there."""
    lock = TemporaryFileLock(path, seconds, check_interval=0.02, fail_when_locked=False)
    try:
        lock.acquire()
    except AlreadyLocked:
        raise
    except LockException:
        path.unlink(missing_ok=True)
    try:
        yield lock.fh is not None
    finally:
        lock.release()


def _remove_if_abandoned(scratch: Path) -> None:
    try:
        with _locked(scratch.with_suffix(".lock"), 0) as is_locked:
            if is_locked:
                shutil.rmtree(scratch, ignore_errors=True)
    except AlreadyLocked:
        return
    except OSError:
        pass  # it may belong to another user
    if scratch.exists():
        message = f"Another run left {scratch}, which may hold unsuppressed results. Delete it once that run has ended."
        warnings.warn(message, NrbiasWarning, stacklevel=1)


def _rescue_set_aside(directory: Path) -> None:
    """Move the results that a killed run had hidden to `earlier-run`, since they may be the only copy."""
    aside = directory / SET_ASIDE
    if aside.is_symlink() or not aside.is_dir():
        return
    (directory / EARLIER).mkdir(exist_ok=True)
    for path in aside.iterdir():
        path.replace(directory / EARLIER / path.name)
    aside.rmdir()
    warnings.warn(
        f"An earlier run stopped while it was replacing the files in {directory}, so it may have written only some of "
        f"its own. Those that it had set aside are in {directory / EARLIER}.",
        NrbiasWarning,
        stacklevel=1,
    )
