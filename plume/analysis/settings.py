"""The options that a case passes to the `inversion` package, and that package's refusals."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from pydantic import create_model

from inversion import Options
from inversion.errors import ProblemError, RateError
from inversion.hyperparameters import Hyperparameters
from plume.case import Case, Notes
from plume.errors import InputError
from plume.io.cells import parse_number
from plume.io.validation import Directory, Section, suggest, validate

# What the `inversion` package refuses, as plume's own error.


@contextmanager
def input_errors(source_names: Sequence[str] = (), where: str = "") -> Iterator[None]:
    """Raise InputError in place of a ProblemError from within the block.

    Parameters
    ----------
    source_names
        Of the matrix's columns, so that a message about one rate names its source.
    where
        Goes in front of the message.
    """
    try:
        yield
    except ProblemError as error:
        message = str(error)
        if isinstance(error, RateError) and error.column < len(source_names):
            message = f"Source {source_names[error.column]!r} {error.complaint}"
        raise InputError(f"{where}: {message}" if where else message) from None


# The [inversion] section of case.toml, as options of the solvers.


BACKGROUNDS = ("smooth", "shared", "per_sensor", "none")
# The keys that say nothing about any one source, and so apply to every command.
GENERAL_KEYS = ("background", "systematic_error", "calibration")
# The keys that may be given by source, each with the value for a source that a table leaves out.
_LEFT_OUT = {
    "lower": 0.0,
    "upper": math.inf,
    "first_guess": 0.0,
    "first_guess_fraction": 0.0,
    "first_guess_error": 0.0,
}
# Options checks its own values, so the model is only there to know the keys.
_KEYS: dict[str, Any] = dict.fromkeys(
    (*GENERAL_KEYS, *(field.name for field in fields(Options))), (Any, None)
)
_Inversion = create_model("Inversion", __base__=Section, **_KEYS)


@dataclass(frozen=True)
class InversionSettings:
    """`background` is one of BACKGROUNDS, or a fixed level in the observations' unit."""

    options: Options
    background: str | float
    systematic_error: float | None
    hyperparameters: Hyperparameters

    @property
    def bias(self) -> float:
        """The `systematic_error` that was set, or else the default."""
        return (
            self.hyperparameters.systematic_error if self.systematic_error is None else self.systematic_error
        )


def inversion_settings(
    section: Mapping[str, Any] | None,
    source_names: Sequence[str],
    solver: str | None = None,
    where: str = "case.toml [inversion]",
    hyperparameters: Hyperparameters | None = None,
) -> InversionSettings:
    """Check an [inversion] section, and turn it into options of the solvers.

    Nothing is converted: for a case, rates are in kg/h and concentrations in the observations' unit.

    Parameters
    ----------
    section
        As read from TOML. Bounds, first guesses and their errors may be tables by source name.
    source_names
        One for each column of the matrix.
    solver
        Overrides the section's own.
    where
        What a message calls the section.
    hyperparameters
        None for the defaults.

    Returns
    -------
    InversionSettings
        The background is "smooth" unless the section says otherwise.

    Raises
    ------
    InputError
        If a key or a source is unknown, or a value cannot be used.
    """
    given = validate(_Inversion, {} if section is None else section, where).model_dump(exclude_none=True)
    given.pop("calibration", None)  # It is read with the case.
    if solver is not None:
        given["solver"] = solver
    with input_errors(source_names, where):
        background = _background(given.pop("background", "smooth"))
        systematic_error = _systematic_error(given.pop("systematic_error", None))
        options = Options(**_by_column(given, source_names))
        options.check(len(source_names))
    return InversionSettings(options, background, systematic_error, hyperparameters or Hyperparameters())


def case_settings(
    case: Case, solver: str | None = None, hyperparameters: Hyperparameters | None = None
) -> InversionSettings:
    """`inversion_settings` for the case's own section and sources.

    Once the vane is calibrated, less of a wind-direction bias is to be expected. The scale of its prior falls
    to the calibration's error, but to no less than a third of what it was.

    Parameters
    ----------
    case
        With or without an [inversion] section and a calibration.
    solver, hyperparameters
        As for `inversion_settings`.

    Returns
    -------
    InversionSettings
        With a column for each of the case's sources.
    """
    constants, names = hyperparameters or Hyperparameters(), [source.name for source in case.sources]
    if case.calibration is not None:
        left = max(math.degrees(case.calibration.bias_error), constants.bias_scale / 3.0)
        constants = replace(constants, bias_scale=min(left, constants.bias_scale))
    return inversion_settings(case.settings.get("inversion"), names, solver, hyperparameters=constants)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _background(value: Any) -> str | float:
    word = re.sub(r"[-\s]", "_", str(value).strip().lower())
    if word in BACKGROUNDS:
        return word
    level = parse_number(value) if isinstance(value, str) else value
    if level is None or not _is_number(level):
        raise ProblemError(
            f"background is {value!r}, neither a number nor a kind. {suggest(word, BACKGROUNDS)}"
        )
    return float(level)


def _systematic_error(value: Any) -> float | None:
    if value is not None and not (_is_number(value) and value >= 0):
        raise ProblemError(f"systematic_error is {value!r}. It must be a number, at least 0.")
    return None if value is None else float(value)


def _by_column(given: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Turn tables by source name into lists. A source with no first guess gets no prior."""
    tables = {
        key: _by_index(key, given[key], names) for key in _LEFT_OUT if isinstance(given.get(key), Mapping)
    }
    settings = given | {
        key: [table.get(column, _LEFT_OUT[key]) for column in range(len(names))]
        for key, table in tables.items()
    }
    listed = tables.get("first_guess" if "first_guess" in given else "first_guess_error")
    if listed is not None:
        if "first_guess_error" not in given:
            settings.setdefault("first_guess_fraction", 1.0)
        errors = Options(first_guess_error=settings.get("first_guess_error", 0.0))
        has_guess = [column in listed for column in range(len(names))]
        settings["first_guess_error"] = np.where(
            has_guess, errors.each("first_guess_error", len(names)), np.inf
        )
    return settings


def _by_index(key: str, table: Mapping[str, Any], names: Sequence[str]) -> dict[int, Any]:
    directory, values = Directory(names), {}
    for name, value in table.items():
        if (column := directory.find(str(name))) is None:
            raise ProblemError(f"{key} names {name!r}, which is not a source. {suggest(str(name), names)}")
        values[column] = value
    return values


def background_kind(settings: InversionSettings) -> str | float:
    """The background as the estimator takes it: a kind of curve, or a known level."""
    return 0.0 if settings.background == "none" else settings.background


def unused_settings(case: Case, command: str) -> Notes:
    """Own up to the keys passed over by a command that takes only the GENERAL_KEYS."""
    keys = [key for key in case.settings.get("inversion") or {} if key not in GENERAL_KEYS]
    return Notes(ignored=tuple(f"[inversion] {key}, which {command} does not use" for key in keys))
