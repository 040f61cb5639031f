"""The public functions and their results."""

from plume.errors import InputError

# Which failures are the user's to fix, and how to say them.


def explain(error: BaseException) -> str | None:
    """One message for bad input, a file-system fault or a lack of memory. None for a fault of ours.

    Parameters
    ----------
    error
        Whatever a run raised.

    Returns
    -------
    str or None
        The message for an `InputError`, a `ProblemError`, an `OSError` or a `MemoryError`. With None, the
        error is not the user's to fix.
    """
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        reason = error.strerror or str(error)
        return f"{error.filename}: {reason}." if error.filename else f"{reason}."
    if isinstance(error, MemoryError):
        return "There is not enough memory for this run. Shorten it with --start and --end, or coarsen it."
    from inversion.errors import ProblemError

    return str(error) if isinstance(error, ProblemError) else None
