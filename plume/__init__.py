"""How much gas a site leaks, from where and when."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plume import hysplit as hysplit
    from plume import plots as plots
    from plume.api.batch import batch as batch
    from plume.api.calibrate import calibrate as calibrate
    from plume.api.check import check as check
    from plume.api.design import design as design
    from plume.api.forward import boundary_layer as boundary_layer
    from plume.api.forward import forward as forward
    from plume.api.forward import transfer_matrix as transfer_matrix
    from plume.api.invert import invert as invert
    from plume.api.locate import locate as locate
    from plume.api.map import emission_map as emission_map
    from plume.api.monitor import monitor as monitor
    from plume.api.new_case import example as example
    from plume.api.new_case import init as init
    from plume.api.reconstruct import reconstruct as reconstruct
    from plume.api.result import Result as Result
    from plume.api.solve import solve as solve
    from plume.case import Case as Case
    from plume.errors import InputError as InputError
    from plume.io.load import load_case as load_case
    from plume.io.load import make_case as make_case

    map = emission_map

__version__ = "0.1.0"

# Each name loads on first use, so that importing the package costs nothing.
_EXPORTS = {
    "Case": "plume.case",
    "InputError": "plume.errors",
    "Result": "plume.api.result",
    "batch": "plume.api.batch",
    "boundary_layer": "plume.api.forward",
    "calibrate": "plume.api.calibrate",
    "check": "plume.api.check",
    "design": "plume.api.design",
    "emission_map": "plume.api.map",
    "example": "plume.api.new_case",
    "forward": "plume.api.forward",
    "init": "plume.api.new_case",
    "invert": "plume.api.invert",
    "plots": "plume.plots",
    "load_case": "plume.io.load",
    "locate": "plume.api.locate",
    "make_case": "plume.io.load",
    "monitor": "plume.api.monitor",
    "reconstruct": "plume.api.reconstruct",
    "transfer_matrix": "plume.api.forward",
    "hysplit": "plume.hysplit",
    "solve": "plume.api.solve",
}

__all__ = list(_EXPORTS)  # without `map`, so that `from plume import *` does not hide the builtin


def __dir__() -> list[str]:
    return [*__all__, "map", "__version__"]


if not TYPE_CHECKING:  # so that a type checker still rejects a misspelt name

    def __getattr__(name: str) -> Any:
        name = "emission_map" if name == "map" else name
        if name not in _EXPORTS:
            raise AttributeError(f"module 'plume' has no attribute {name!r}")
        module = import_module(_EXPORTS[name])
        return module if module.__name__ == f"plume.{name}" else getattr(module, name)
