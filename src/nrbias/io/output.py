"""Writing files: all of a run's outputs or none, never over an input, and no text that a spreadsheet would run."""

import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from nrbias.errors import NrbiasError, NrbiasWarning, listing
from nrbias.io.csv_output import write_csv
from nrbias.io.failures import FULL, explain
from nrbias.io.interrupts import cleanup_on_termination, note_written, uninterrupted
from nrbias.io.locks import EARLIER, SET_ASIDE, exclusive, scratch_folder

__all__ = ["destinations", "staged", "write_csv"]


@contextmanager
def staged(
    directory: Path,
    inputs: Iterable[Path] = (),
    outdated: Iterable[str] = (),
    last_check: Callable[[], None] = lambda: None,
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `directory` only if the block succeeds.

    `outdated` holds patterns such as 'report.docx' or 'replicate_weights_*.csv'. Files that match and were not written
    again belong to an earlier run. They move to the subfolder `earlier-run` in the same step, and a warning says so.
    `last_check` may still refuse by raising an error, at a moment when no other run can change the folder.
    """
    if directory.exists() and not directory.is_dir():
        raise NrbiasError(f"{directory} is a file, not a folder. Choose another place for the output.")
    with cleanup_on_termination(), ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            scratch = stack.enter_context(scratch_folder(directory))
        except OSError as error:
            raise NrbiasError(explain(error, directory)) from error
        try:
            yield scratch
        except OSError as error:
            path = Path(str(error.filename)) if error.filename else None
            is_ours = path.parent.resolve() == scratch.resolve() if path else error.errno in FULL
            if not is_ours:
                raise
            cause = explain(error, directory / path.name if path else directory)
            raise NrbiasError(f"{cause} Earlier results are untouched.") from error
        with exclusive(scratch), uninterrupted():
            last_check()
            _put_in_place(scratch, list(inputs), outdated)


def destinations(scratch: Path) -> list[Path]:
    """The paths that the files in a scratch folder will have."""
    return [scratch.parent / path.name for path in sorted(scratch.iterdir())]


def _put_in_place(scratch: Path, inputs: list[Path], outdated: Iterable[str]) -> None:
    directory, targets = scratch.parent, destinations(scratch)
    for target in targets:
        if target.is_dir():
            raise NrbiasError(f"{target} is a folder, so it cannot be written. Move it, or write elsewhere.")
        if _is_among(target, inputs):
            raise NrbiasError(f"Writing {target} would overwrite an input. Choose another place for the output.")
    matches = {path for pattern in outdated for path in directory.glob(pattern) if path.is_file()}
    stale = sorted(path for path in matches if not _is_among(path, [*targets, *inputs]))
    moves = [(path, directory / EARLIER / path.name) for path in stale]
    _move_all([*moves, *((scratch / target.name, target) for target in targets)], scratch)
    note_written(targets)
    if stale:
        names = listing(path.name for path in stale)
        message = f"Moved to {directory / EARLIER}, as left by an earlier run and not written by this one: {names}."
        warnings.warn(message, NrbiasWarning, stacklevel=4)


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _move_all(moves: list[tuple[Path, Path]], scratch: Path) -> None:
    """Move every file or none. All that stands in the way is set aside first, so old and new are never side by side.

    On Windows, a file that is open in another program fails at that first step.
    """
    done: list[tuple[Path, Path]] = []
    directory = current = scratch.parent
    aside = directory / SET_ASIDE
    try:
        aside.mkdir(exist_ok=True)
        clearing = [(target, aside / target.name) for _, target in moves if target.exists()]
        for source, target in [*clearing, *moves]:
            current = target if source.parent == scratch else source
            target.parent.mkdir(exist_ok=True)
            done.append((source, target))
            source.replace(target)
    except BaseException as error:
        cause = explain(error, current) if isinstance(error, OSError) else "Writing was interrupted."
        if not _undo(done):
            raise NrbiasError(f"{cause} Some earlier results could not be put back, and are in {aside}.") from error
        for folder in (aside, directory / EARLIER):
            with suppress(OSError):
                folder.rmdir()
        if isinstance(error, OSError):
            raise NrbiasError(f"{cause} Earlier results are untouched.") from error
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _undo(moves: list[tuple[Path, Path]]) -> bool:
    """Move files back, latest first, and say whether all went. The last move may not have happened."""
    if moves and moves[-1][0].exists():
        moves = moves[:-1]
    all_restored = True
    for source, target in reversed(moves):
        try:
            target.replace(source)
        except OSError:
            all_restored = False
    return all_restored
