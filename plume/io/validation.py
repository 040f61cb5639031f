"""Check settings against a pydantic model, with messages that a user can act on."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from plume.errors import InputError
from plume.io.log import MOST_LISTED, Log
from plume.io.times import parse_duration

Duration = Annotated[float, BeforeValidator(lambda value: parse_duration(value))]
"""Seconds, written like "5min"."""
Positive = Annotated[float, Field(gt=0, strict=True)]


class Section(BaseModel):
    """A section of case.toml: unknown keys are errors, and numbers are finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


Checked = TypeVar("Checked", bound=BaseModel)


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_key = {name.lower(): name for name in known}
    return next((by_key[near] for near in get_close_matches(word.lower()[:100], by_key, n=1)), None)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or lists them."""
    by_key = {name.lower(): name for name in known}
    if near := nearest(word, by_key.values()):
        return f"Did you mean {near!r}?"
    return f"Choose from {list_names(by_key.values(), 25)}." if by_key else ""


def list_names(names: Iterable[str], most: int = 8) -> str:
    shown = [repr(name[:60]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def validate(model: type[Checked], values: Any, where: str, log: Log | None = None) -> Checked:
    """`values` as a `model`, or an InputError that begins with `where`, such as "case.toml [inversion]".

    With a `log` that gathers, each key that cannot be used is a mistake in it, and is left out.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{where} must be a section of keys and values, not {values!r}.")
    log, values = log or Log(), dict(values)
    for _ in range(MOST_LISTED):
        try:
            return model.model_validate(values)
        except ValidationError as error:
            first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        mistake = InputError(f"{where}: {_explain(model, first)}")
        if not first["loc"] or (key := first["loc"][0]) not in values:
            break
        log.refuse(mistake, str(mistake))
        log.unsettled.add(nearest(str(key), model.model_fields) or "unknown")
        del values[key]
    raise mistake


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    path = [str(part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        return f"unknown key {'.'.join(path)!r}. {suggest(path[-1], _keys(model, path[:-1]))}"
    if problem["type"] == "missing":
        return f"{'.'.join(path)} is required."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should").rstrip(".")
    reason += "" if reason.endswith("?") else "."
    return f"{path[0]} = {repr(problem['input'])[:80]} cannot be used. {reason}" if path else reason


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        if part in model.model_fields:
            annotation = model.model_fields[part].annotation
            kinds = (annotation, *get_args(annotation))
            model = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), model)
    return [field.alias or name for name, field in model.model_fields.items()]
