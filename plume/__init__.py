"""How much gas a site leaks, from where and when."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plume.api.hysplit import hysplit as hysplit
    from plume.api.result import Result as Result
    from plume.case import Case as Case
    from plume.errors import InputError as InputError

__version__ = "0.1.0"

# Each name loads on first use, so that importing the package costs nothing.
_EXPORTS = {
    "Case": "plume.case",
    "InputError": "plume.errors",
    "Result": "plume.api.result",
    "hysplit": "plume.api.hysplit",
}

__all__ = list(_EXPORTS)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # so that a type checker still rejects a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _EXPORTS:
            raise AttributeError(f"module 'plume' has no attribute {name!r}")
        return getattr(import_module(_EXPORTS[name]), name)
