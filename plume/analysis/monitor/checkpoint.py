"""What one run of monitor leaves for the next, and how much of it still holds.

The file stands alone and is checked against the case, so no other file in its folder can mislead an update.
"""

import hashlib
import io
import json
import zipfile
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plume.analysis.answers import Fitted
from plume.analysis.monitor.history import History, Release
from plume.analysis.selection import Selection, in_window
from plume.analysis.unlisted import Unlisted
from plume.case import Case, Notes
from plume.io.quality import stuck_rows
from plume.met.surface_layer import epoch_seconds

CHECKPOINT = "checkpoint.npz"
FORMAT = 1  # Raise it when what is saved changes its meaning.
WEATHER = -1
ROW = np.dtype([("time", "f8"), ("sensor", "i4"), ("checksum", "u8")])


class CannotExtend(Exception):
    """The message says why the whole record must be fitted."""


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """Checksums of what a fit depends on: each of the `rows` of readings and weather, and the `case`."""

    case: str
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A run's `history` and `alerts`, with the `fingerprint` of its inputs."""

    fingerprint: Fingerprint
    history: History
    alerts: pd.DataFrame


def fingerprint(case: Case, selection: Selection, confidence: float, version: str) -> Fingerprint:
    """It leaves out the window's end and all that follows it, so that a later end only adds rows."""
    named = (case.terrain, case.settings.get("inversion", {}).get("calibration"))
    names = {Path(each).name for each in named if each}
    files = sorted(digest for path, digest in case.inputs.items() if path.name in names)
    weather, readings = case.weather, case.observations
    parts = (case.sources, case.sensors, case.site, case.gas, case.model, case.settings, weather.interval)
    text = repr((version, *parts, files, selection.start, selection.sensors, confidence))

    before = Selection(end=selection.end)
    windy = in_window(weather.middle, before) & np.isfinite(weather["wind_speed"] + weather["wind_direction"])
    rows = [_checksums({"time": weather.start, "sensor": WEATHER, **weather.measured})[windy]]
    if readings is not None:
        columns = {name: getattr(readings, name) for name in ("time", "sensor", "value", "uncertainty")}
        columns |= {"stuck": stuck_rows(case), **(vars(readings.track) if readings.track else {})}
        rows.append(_checksums(columns)[in_window(readings.time, before)])
    return Fingerprint(hashlib.sha256(text.encode()).hexdigest(), np.concatenate(rows))


def _checksums(columns: dict[str, Any]) -> np.ndarray:
    table = pd.DataFrame({name: each for name, each in columns.items() if each is not None})
    rows = np.empty(len(table), ROW)
    rows["time"], rows["sensor"] = epoch_seconds(columns["time"]), columns["sensor"]
    rows["checksum"] = pd.util.hash_pandas_object(table, index=False)
    return rows


def first_change(earlier: Fingerprint, now: Fingerprint) -> float:
    """The time [s] of the first row that has come since, however late. It is infinite if none has.

    Raises
    ------
    CannotExtend
        If the case has changed, or an old row has changed or gone. Each sensor's last row and the weather's
        may change, as it may have been the mean of an unfinished interval.
    """
    if earlier.case != now.case:
        raise CannotExtend("the case, the options or plume's version changed")
    gone, added = (
        ours.rows[~pd.Index(ours.rows["checksum"]).isin(theirs.rows["checksum"])]
        for ours, theirs in ((earlier, now), (now, earlier))
    )
    last = pd.Series(earlier.rows["time"]).groupby(earlier.rows["sensor"]).max()
    if (gone["time"] < last[gone["sensor"]].to_numpy()).any():
        raise CannotExtend("old readings or weather changed")
    return float(np.append(gone["time"], added["time"]).min(initial=np.inf))


def checkpoint_bytes(checkpoint: Checkpoint) -> bytes:
    """NumPy's archive of the arrays, with the rest as JSON. Unlike a pickle, it can hold no code."""
    history = checkpoint.history
    arrays = {name: each for name, each in vars(history).items() if isinstance(each, np.ndarray)}
    arrays |= {f"fit.{name}": each for name, each in vars(history.fit).items() if each is not None}
    rest = {
        "format": FORMAT,
        "case": checkpoint.fingerprint.case,
        "alerts": checkpoint.alerts.to_dict("list"),
        "releases": [vars(each) | {"alike": list(each.alike.items())} for each in history.releases],
        "unlisted": [asdict(each) for each in history.unlisted],
        "assumed": history.notes.assumed,
        "warnings": history.notes.warnings,
        "plain": {name: getattr(history, name) for name in ("interval", "confidence", "bias", "diagnostics")},
    }
    text = json.dumps(rest, default=lambda number: number.item())
    arrays |= {"rows": checkpoint.fingerprint.rows, "rest": np.frombuffer(text.encode(), np.uint8)}
    stream = io.BytesIO()
    np.savez(stream, **arrays)  # type: ignore[arg-type]
    return stream.getvalue()


def read_checkpoint(folder: Path) -> Checkpoint:
    """Raises CannotExtend if the folder has none that can be read."""
    try:
        with (folder / CHECKPOINT).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return _restored(dict(archive))
    except FileNotFoundError:
        if (folder / "summary.json").exists():
            raise CannotExtend("the earlier results are from an older version or another command") from None
        raise CannotExtend("there are no earlier results") from None
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile):
        raise CannotExtend(f"{CHECKPOINT} is damaged, or from another version") from None


def _restored(arrays: dict[str, Any]) -> Checkpoint:
    rest, rows = json.loads(arrays.pop("rest").tobytes()), arrays.pop("rows")
    if rest["format"] != FORMAT:
        raise ValueError(rest["format"])
    fit = Fitted(**{each.name: arrays.pop(f"fit.{each.name}", None) for each in fields(Fitted)})
    history = History(
        **arrays,
        **rest["plain"],
        releases=[Release(**each | {"alike": dict(each["alike"])}) for each in rest["releases"]],
        unlisted=[Unlisted(**each) for each in rest["unlisted"]],
        fit=fit,
        notes=Notes(assumed=tuple(rest["assumed"]), warnings=tuple(rest["warnings"])),
    )
    return Checkpoint(Fingerprint(rest["case"], rows), history, pd.DataFrame(rest["alerts"]))
