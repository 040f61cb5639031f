"""lbfgsb's parameter file: Fortran namelists, read into checked values."""

import io
import math
import re
import warnings
from contextlib import redirect_stdout
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import f90nml

from inversion.errors import ProblemError
from inversion.text import read_text

# What HYSPLIT's menu writes. A key's type is that of its value here; 0 for a size means "as in the matrix".
MENU: dict[str, Any] = {
    "N_ctrl": 0,
    "Nx_ctrl": 0,
    "Ny_ctrl": 1,
    "CSV_IN": "c2array.csv",
    "N_obs": 0,
    "bckg_const": 1.0,
    "APRIORI": "in.dat",
    "LN_X": False,
    "LN_Y": True,
    "Smoother": True,
    "c_smooth": 1e-6,
    "Smooth2D": False,
    "x_smooth": 1.0,
    "y_smooth": 1.0,
    "UNC_Model": False,
    "T_model_unc": 1.0,
    "Floor_x": 1.0,
    "Ceiling_x": 1.0,
    "Floor_y": 1.0,
    "lbfgs_m": 7,
    "lbfgs_iprint": 1,
    "lbfgs_factor": 1.0,
    "lbfgs_pgtol": 1e-36,
    "Max_iterations": 500,
    "f_factor_stop": 1e-16,
    "lbfgs_nbd_c": 0,
    "lbfgs_nbd": 0,
    "X_Scaling": 1.0,
    "Unc_o_f": 1.0,
    "Unc_o_a": 0.1,
    "Unc_b_f": 1.0,
    "Unc_b_a": 0.1,
}
_LISTS = ("lbfgs_nbd", "Floor_x", "Ceiling_x")
_KINDS = {
    bool: "logical (.true. or .false.)",
    int: "a whole number",
    float: "a number",
    str: "a name in quotes",
}
# Repeat counts are expanded as they are parsed, so an absurd one would fill the memory.
_MOST_VALUES = 1_000_000


def read_namelists(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The values that the file gives, under the menu's spelling of their keys, and warnings."""
    spelling = {key.lower(): key for key in MENU}
    given, notes = {}, []
    for group in _parse(path).values():
        for key, value in group.items():
            if key not in spelling:
                nearest = spelling[get_close_matches(key, spelling, n=1, cutoff=0.0)[0]]
                notes.append(
                    f"{path}: the key {key!r} is not known and is ignored. The nearest is {nearest}."
                )
            elif value is not None:
                given[spelling[key]] = _checked(path, spelling[key], value)
    if not given:
        raise ProblemError(f"{path}: holds none of lbfgsb's parameters. Write groups such as &DIMENSIONS … /")
    return given, notes


def _parse(path: Path) -> Any:
    text = read_text(path)
    code = re.sub(r"'[^'\n]*'|\"[^\"\n]*\"|!.*", "", text)
    if "(" in code[code.find("&") :]:
        raise ProblemError(f"{path}: has a subscript. List each array whole, as in lbfgs_nbd = 2*0, 1")
    if sum(map(float, re.findall(r"(?<!\d)(\d+)\s*\*", code))) > _MOST_VALUES:
        raise ProblemError(f"{path}: has a repeat count far beyond the number of unknowns. Correct it.")
    try:
        # The parser prints, warns and fails in many ways on malformed text.
        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            return f90nml.reads(text + "\n")
    except Exception as error:
        detail = str(error).removeprefix("f90nml: error: ").rstrip(".") or "bad syntax"
        raise ProblemError(
            f"{path}: is not a Fortran namelist file ({detail}). Each group is &NAME, then key = value "
            "entries with names in quotes, then /."
        ) from None


def _checked(path: Path, key: str, value: Any) -> Any:
    if isinstance(value, list) and (key in _LISTS or len(value) == 1):
        values = [_checked(path, key, item) for item in value]
        return values if len(values) > 1 else values[0]
    kind = type(MENU[key])
    if type(value) in (int, float) and kind in (int, float):
        if abs(value) < 1e300 and (kind is float or value == math.floor(value)):
            return kind(value)
    elif type(value) is kind:
        return value.strip() if kind is str else value
    raise ProblemError(f"{path}: {key} is {value!r:.60}. It must be {_KINDS[kind]}.")
