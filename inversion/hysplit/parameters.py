"""lbfgsb's parameter file, and its parameters as options of the general solver."""

import io
import math
import re
import warnings
from contextlib import redirect_stdout
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import f90nml
import numpy as np

from inversion.errors import ProblemError
from inversion.hysplit.formats import Table, read_rows
from inversion.least_squares.options import Options
from inversion.text import numbers_on, read_text

# lbfgsb's parameter file: Fortran namelists, read into checked values.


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
    """Read lbfgsb's parameter file.

    Parameters
    ----------
    path
        Fortran namelists. A key may be in any group and any case. Arrays are listed whole, with no
        subscripts.

    Returns
    -------
    dict
        The values that the file gives, under the menu's spelling of their keys.
    list of str
        A warning for each key that is not known.

    Raises
    ------
    ProblemError
        If the syntax is bad, a value is of the wrong type, or no key is known.
    """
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


# lbfgsb's parameters, as options of the general solver.


# Options that are a parameter under another name.
_RENAMED = {
    "log_rates": "LN_X",
    "log_concentrations": "LN_Y",
    "concentration_floor": "Floor_y",
    "observation_fraction": "Unc_o_f",
    "observation_error": "Unc_o_a",
    "first_guess_fraction": "Unc_b_f",
    "first_guess_error": "Unc_b_a",
    "rate_scale": "X_Scaling",
    "stored_corrections": "lbfgs_m",
    "max_evaluations": "Max_iterations",
    "gradient_tolerance": "lbfgs_pgtol",
    "stop_fraction": "f_factor_stop",
}
_DERIVED = {
    "smoothing": "c_smooth",
    "smoothing_x": "x_smooth",
    "smoothing_y": "y_smooth",
    "rate_floor": "Floor_x",
    "cost_tolerance": "lbfgs_factor × machine epsilon",
    "zero_below": "-z",
    "drop_weakest": "-p",
}


def in_hysplit_terms(message: str) -> str:
    """A message about options, reworded to name the parameters and flags that set them."""
    names = _RENAMED | _DERIVED
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), message)


def check_sizes(path: Path, given: dict[str, Any], table: Table, table_path: Path) -> None:
    """Check the sizes that a parameter file states against the matrix. A size left out is the matrix's.

    Parameters
    ----------
    path, given
        The parameter file, and its values from `read_namelists`.
    table, table_path
        The matrix and its file.

    Raises
    ------
    ProblemError
        If N_ctrl, N_obs, Nx_ctrl × Ny_ctrl or the length of a list of bounds does not match.
    """
    rows, columns = table.matrix.shape
    for key, size, what in (("N_ctrl", columns, "release columns"), ("N_obs", rows, "rows of samples")):
        if given.get(key, size) != size:
            raise ProblemError(
                f"{path}: {key} is {given[key]}, but {table_path} has {size} {what}. Set {key} = {size}."
            )
    across = given.get("Ny_ctrl", 1)
    along = given.get("Nx_ctrl", columns // max(across, 1))
    if across < 1 or along * across != columns:
        raise ProblemError(
            f"{path}: Nx_ctrl × Ny_ctrl is {along} × {across}, but {table_path} has {columns} release "
            "columns. Make their product N_ctrl."
        )
    for key in ("lbfgs_nbd", "Floor_x", "Ceiling_x"):
        if isinstance(given.get(key), list) and len(given[key]) != columns:
            raise ProblemError(
                f"{path}: {key} has {len(given[key])} values, but {table_path} has {columns} release "
                "columns. Give one value, or one per column."
            )


def read_first_guess(path: Path, count: int) -> np.ndarray:
    """Read the APRIORI file.

    Parameters
    ----------
    path
        One value per line, or the last of each line's columns, so that a SOURCE_OUT file will do.
    count
        The number of releases.

    Returns
    -------
    np.ndarray
        The first guess of each rate.

    Raises
    ------
    ProblemError
        If there are not `count` values, or one is not a number.
    """
    guess = np.array([numbers_on(path, number, fields[-1:])[0] for number, fields in read_rows(path)])
    if guess.size != count:
        raise ProblemError(
            f"{path}: has {guess.size} first guesses, but N_ctrl is {count}. Give one line per release."
        )
    return guess


def to_options(values: dict[str, Any], guess: np.ndarray) -> Options:
    """Translate lbfgsb's parameters into options of the general solver.

    Bounds, first guesses and their errors are in physical units: X_Scaling scales only the smoothing.

    Parameters
    ----------
    values
        Every key of `MENU`. A bounds code is 0 for none, 1 for lower, 2 for both or 3 for upper.
    guess
        The first guess of each rate. Under LN_X, one that is not positive is raised to Floor_x.

    Returns
    -------
    Options
        For the solver "lbfgsb".

    Raises
    ------
    ProblemError
        If UNC_Model is set, the observations have no error, or a bounds code or an option is out of range.
    """
    if values["UNC_Model"]:
        raise ProblemError("UNC_Model is an unfinished feature of HYSPLIT. Set UNC_Model = .false.")
    if not (values["Unc_o_f"] or values["Unc_o_a"]):
        raise ProblemError("Unc_o_f and Unc_o_a are both zero. Give the observations an error.")
    codes = np.broadcast_to(values["lbfgs_nbd"], guess.shape)
    if not np.isin(codes, (0, 1, 2, 3)).all():
        raise ProblemError(
            f"The bounds code (lbfgs_nbd_c or lbfgs_nbd) is {np.setdiff1d(codes, (0, 1, 2, 3))[0]}. "
            "Use 0 for none, 1 for lower, 2 for both or 3 for upper."
        )
    if values["LN_X"]:
        guess = np.where(guess > 0, guess, values["Floor_x"])
    settings: dict[str, Any] = {option: values[key] for option, key in _RENAMED.items()}
    return Options(
        solver="lbfgsb",
        lower=np.where((codes == 1) | (codes == 2), values["Floor_x"], -np.inf),
        upper=np.where(codes >= 2, values["Ceiling_x"], np.inf),
        first_guess=guess,
        smoothing=values["c_smooth"] * values["Smoother"],
        grid=(guess.size // values["Ny_ctrl"], values["Ny_ctrl"]),
        smoothing_x=values["x_smooth"] * values["Smooth2D"],
        smoothing_y=values["y_smooth"] * values["Smooth2D"],
        cost_tolerance=values["lbfgs_factor"] * float(np.finfo(float).eps),
        **settings,
    )


def setting_warnings(options: Options, guess: np.ndarray, observed: np.ndarray) -> list[str]:
    """Warn of settings that are legal and easily a mistake.

    Parameters
    ----------
    options
        From `to_options`.
    guess
        The first guess of each rate, before any was raised to Floor_x.
    observed
        The measurements, in the unit of Floor_y.

    Returns
    -------
    list[str]
        Sentences on rates pinned by equal bounds, a Floor_y that hides measurements, an X_Scaling other than
        1, and first guesses that were raised.
    """
    lower, upper = options.bounds(guess.size)
    floor, warnings = options.concentration_floor, []
    if pinned := int((lower == upper).sum()):
        warnings.append(
            f"Bounds code 2 with Floor_x equal to Ceiling_x pins {pinned} of the {guess.size} rates at "
            f"{lower[lower == upper][0]:g}. Set those two to real bounds."
        )
    hidden = int((observed < floor).sum())
    if options.log_concentrations and (floor == 1 or ((observed > 0) & (observed < floor)).any()):
        warnings.append(
            f"Under LN_Y, Floor_y = {floor:g} hides all differences below it, and {hidden} of the "
            f"{observed.size} measurements are. It should be near the detection limit."
        )
    if options.rate_scale != 1:
        warnings.append(
            f"X_Scaling is {options.rate_scale:g}, and scales only the smoothing. bckg_const, APRIORI, "
            "Unc_b_a, Floor_x, Ceiling_x and the results are in physical units."
        )
    if options.log_rates and (raised := int((guess <= 0).sum())):
        warnings.append(f"Under LN_X, {raised} first guesses that are not positive were raised to Floor_x.")
    return warnings
