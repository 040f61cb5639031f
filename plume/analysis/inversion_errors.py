"""What the `inversion` package refuses, as plume's own error."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from inversion.errors import ProblemError, RateError
from plume.errors import InputError


@contextmanager
def input_errors(source_names: Sequence[str] = (), where: str = "") -> Iterator[None]:
    """Raise InputError in place of ProblemError, with sources by name and `where` in front."""
    try:
        yield
    except ProblemError as error:
        message = str(error)
        if isinstance(error, RateError) and error.column < len(source_names):
            message = f"Source {source_names[error.column]!r} {error.complaint}"
        raise InputError(f"{where}: {message}" if where else message) from None
