"""The package's error and warning, and the phrases its messages share."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class NrbiasError(ValueError):
    """Bad input, or a model that cannot be fitted. The message names the cause and the fix.

    Examples
    --------
    >>> import nrbias as nb
    >>> try:
    ...     nb.Sample(nb.demo_survey(), status="replied")
    ... except nb.NrbiasError as error:
    ...     print("replied" in str(error))
    True
    """


class NrbiasWarning(UserWarning):
    """A result that was computed but needs the analyst's attention.

    Examples
    --------
    To stop a program at the first one:

    >>> import nrbias as nb, warnings
    >>> warnings.simplefilter("error", nb.NrbiasWarning)
    """


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say what the errors of a block are about, by putting a prefix such as 'Stage 2: ' before their messages."""
    try:
        yield
    except NrbiasError as error:
        raise NrbiasError(f"{prefix}{error}") from error.__cause__


def listing(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """Join the first few items and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + rest


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A count with its noun in the right number, as in '1 row' or '1,200 rows'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def did_you_mean(name: object, options: Iterable[object]) -> str:
    """A sentence that suggests the closest option, or lists them if none is close."""
    folded = {str(option).casefold(): option for option in options}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {listing(folded.values(), 20)}."


def unanswered(name: str) -> NrbiasError:
    return NrbiasError(f"No respondent has a value of {name!r}, so nothing can be estimated for it.")


def choose(argument: str, value: object, options: Collection[object]) -> None:
    """Refuse a value that is not among an argument's options."""
    if value not in list(options):
        raise NrbiasError(f"{argument} cannot be {value!r}. {did_you_mean(value, options)}")
