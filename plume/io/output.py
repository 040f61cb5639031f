"""Write results: all or nothing, and never over an input."""

import datetime as dt
import json
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TextIO, TypeAlias

import numpy as np
import pandas as pd

from plume.errors import InputError
from plume.io.cells import make_inert

Content: TypeAlias = (
    pd.DataFrame | Iterable[pd.DataFrame] | Mapping[str, Any] | str | bytes | Callable[[BinaryIO], None]
)
BLOCK_CELLS = 500_000
_NUMBER_FORMATS = {4: "%.7g", 8: "%.10g"}


def write_results(
    folder: str | os.PathLike[str], files: Mapping[str, Content], inputs: Iterable[Path] = ()
) -> list[Path]:
    """Write all of the files, or none: a failure leaves earlier results whole.

    Parameters
    ----------
    folder
        It is made if need be.
    files
        By name. A table, or an iterator of its blocks, becomes CSV, and a mapping JSON. Text and bytes are
        written as they are, and a function is given the open file. Times without a zone are UTC.
    inputs
        Files that must not be written over.

    Returns
    -------
    list[Path]
        The paths written.

    Raises
    ------
    InputError
        If a result would replace an input, or the folder cannot be written to.
    """
    folder = Path(folder)
    targets = [folder / name for name in files]
    try:
        _check_targets(targets, list(inputs))
        folder.mkdir(parents=True, exist_ok=True)
        with _staging(folder) as staging:
            for index, content in enumerate(files.values()):
                _write(staging / str(index), content)
            _move_in(staging, targets)
    except OSError as error:
        raise InputError(
            f"Results cannot be written to {folder}: {error.strerror}. Choose another folder."
        ) from None
    return targets


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A place to write in. Writers take turns, where the system can lock a folder."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            for abandoned in folder.glob(".writing-*"):  # by a run that was killed
                shutil.rmtree(abandoned, ignore_errors=True)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        stack.callback(shutil.rmtree, staging, ignore_errors=True)
        yield staging


def _check_targets(targets: list[Path], inputs: list[Path]) -> None:
    for target in targets:
        if target.is_dir():
            raise InputError(
                f"{target} is a folder, so the result cannot be written there. Choose another folder."
            )
        if target.exists() and any(Path(path).exists() and target.samefile(path) for path in inputs):
            raise InputError(f"{target} is an input, and a result would replace it. Choose another folder.")


def _move_in(staging: Path, targets: list[Path]) -> None:
    """If one move fails, those before it are undone."""
    begun = []
    try:
        for index, target in enumerate(targets):
            target.parent.mkdir(parents=True, exist_ok=True)
            earlier = staging / f"earlier-{index}"
            if target.exists():
                try:
                    earlier.hardlink_to(target)
                except OSError:  # some file systems have no links
                    shutil.copy2(target, earlier)
            (staging / str(index)).replace(target)
            begun.append((target, earlier))
    except BaseException:
        for target, earlier in begun:
            if earlier.exists():
                earlier.replace(target)
            else:
                target.unlink()
        raise


def _write(path: Path, content: Content) -> None:
    if isinstance(content, bytes):
        path.write_bytes(content)
        return
    if callable(content):
        with path.open("wb") as file:
            content(file)
        return
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        if isinstance(content, str):
            stream.write(content)
        elif isinstance(content, Mapping):
            stream.write(
                json.dumps(json_ready(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
            )
        else:
            _write_table(stream, [content] if isinstance(content, pd.DataFrame) else content)


def json_ready(value: Any) -> Any:
    """A value in the types that strict JSON has.

    Parameters
    ----------
    value
        Mappings, lists, tuples and arrays are converted throughout. Keys become text.

    Returns
    -------
    Any
        What is missing or not finite becomes None, a time ISO 8601 text with its offset, and any other object
        its `str`.
    """
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [json_ready(item) for item in value]
    if isinstance(value, np.datetime64 | dt.datetime):
        return None if pd.isna(value) else _time_texts(pd.DatetimeIndex([value]))[0]
    if isinstance(value, np.generic | np.ndarray):
        return json_ready(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, str | int) else str(value)


def _write_table(stream: TextIO, blocks: Iterable[pd.DataFrame]) -> None:
    for number, block in enumerate(blocks):
        if number == 0:
            stream.write(",".join(_text(header) for header in block.columns) + "\n")
        step = max(1, BLOCK_CELLS // max(1, block.shape[1]))
        for start in range(0, len(block), step):
            columns = [_texts(cells) for _, cells in block.iloc[start : start + step].items()]
            stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _texts(cells: pd.Series) -> list[str]:
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "f":
        layout = _NUMBER_FORMATS.get(cells.dtype.itemsize, "%.10g") + "\n"
        # One formatting call for the whole column is several times faster than pandas' writer.
        return (
            (layout * len(cells) % tuple((cells.to_numpy() + 0.0).tolist()))
            .replace("nan", "")
            .split("\n")[:-1]
        )
    codes, distinct = pd.factorize(cells)
    texts = _time_texts(distinct) if isinstance(distinct, pd.DatetimeIndex) else map(_text, distinct.tolist())
    return np.array([*texts, ""], object)[codes].tolist()


def _text(cell: object) -> str:
    if isinstance(cell, np.datetime64 | dt.datetime):
        return json_ready(cell)
    if isinstance(cell, int | float | np.number):
        return str(cell)
    text = make_inert(str(cell))
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\n\r\t') else text


def _time_texts(times: pd.DatetimeIndex) -> list[str]:
    """ISO 8601 with the offset, and with fractions of a second only if some time has one."""
    wall = times.tz_localize(None).to_numpy()
    utc = wall if times.tz is None else times.tz_convert(None).to_numpy()
    unit: Any = next((u for u in ("s", "ms", "us") if (wall.astype(f"datetime64[{u}]") == wall).all()), "ns")
    minutes = ((wall - utc) // np.timedelta64(1, "m")).tolist()
    offsets = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02d}:{abs(m) % 60:02d}" for m in set(minutes)}
    return [
        text + offsets[m] for text, m in zip(np.datetime_as_string(wall, unit).tolist(), minutes, strict=True)
    ]
