"""Writing files: all of a run's outputs or none, never over an input, and no text that a spreadsheet would run."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from nrbias.errors import NrbiasError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def staged(directory: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `directory` only if the block succeeds."""
    if directory.exists() and not directory.is_dir():
        raise NrbiasError(f"{directory} is a file, not a folder. Choose another place for the output.")
    directory.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".nrbias-", dir=directory))
    try:
        yield scratch
        written, sources = sorted(scratch.iterdir()), [source for source in inputs if source.exists()]
        for target in (directory / path.name for path in written):
            if target.is_dir():
                raise NrbiasError(f"{target} is a folder, so it cannot be written. Move it, or write elsewhere.")
            if target.exists() and any(target.samefile(source) for source in sources):
                raise NrbiasError(f"Writing {target} would overwrite an input. Choose another place for the output.")
        _swap_in(written, directory, Path(tempfile.mkdtemp(dir=scratch)))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap_in(written: list[Path], directory: Path, backups: Path) -> None:
    """Replace files one by one. If one fails, as a workbook open in Excel does, put the earlier ones back."""
    replaced = []
    try:
        for path in written:
            target = directory / path.name
            if target.exists():
                try:
                    (backups / path.name).hardlink_to(target)
                except OSError:
                    shutil.copy2(target, backups / path.name)
            path.replace(target)
            replaced.append(target)
    except BaseException:
        for target in replaced:
            if (backups / target.name).exists():
                (backups / target.name).replace(target)
            else:
                target.unlink()
        raise


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """UTF-8 CSV at full precision, without the index."""
    safe = frame.copy(deep=False)
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biufM":
            safe[name] = frame[name].astype(object).map(inert)
    safe.rename(columns=inert).to_csv(path, index=False, lineterminator="\n")
