"""The one error that bad input raises."""


class ProblemError(ValueError):
    """A problem that cannot be solved as posed. The message names the value and the fix."""
