"""Solve C = PQ + B for the rates Q and the background B, on a matrix from any model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from inversion.errors import ProblemError

if TYPE_CHECKING:
    from inversion.hyperparameters import Hyperparameters
    from inversion.least_squares.options import Options
    from inversion.least_squares.solution import Solution, solve
    from inversion.metrics import Scores, score

__all__ = ["Hyperparameters", "Options", "ProblemError", "Scores", "Solution", "score", "solve"]

# Names load on first use, so that importing the package does not load numpy and scipy.
_HOMES = {
    "Hyperparameters": "hyperparameters",
    "Options": "least_squares.options",
    "Scores": "metrics",
    "Solution": "least_squares.solution",
    "score": "metrics",
    "solve": "least_squares.solution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'inversion' has no attribute {name!r}")
    return getattr(import_module(f"inversion.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
