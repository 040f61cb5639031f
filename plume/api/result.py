"""What every public function returns: tables, a summary, and a way to save and read them."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

import plume
from plume.case import Case, Notes
from plume.errors import InputError
from plume.io import maps
from plume.io.output import json_ready, write_results
from plume.io.site import outline
from plume.report import GENERATOR
from plume.report.reported import find_table, source_rates, values
from plume.report.sentences import ends, inventory_sentences, titled_notes
from plume.report.text import plain

FORMAT_VERSION = 1
FAINTEST = 0.01
"""A map of probability leaves out cells under this share of the likeliest, as the site plan does."""


@dataclass(frozen=True)
class Total:
    """The site's mean rate over the window, in `unit`. It is NaN if `status` is unseen or unreliable.

    `lower` and `upper` hold the true rate with the probability `confidence`. It leaves out the sources
    that no sensor saw, which are named in `left_out`.
    """

    rate: float
    lower: float
    upper: float
    status: str
    unit: str | None
    confidence: float
    left_out: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Each table is an attribute, and is saved as a CSV file of that name. `summary` is summary.json.

    A result that has a report keeps the `case` that it came from, to draw the site and its wind.
    """

    summary: Mapping[str, Any]
    case: Case | None = None

    @property
    def total(self) -> Total | None:
        """The site's rate, or None from a command that estimates none. From monitor it is the mean rate."""
        summary, options = self.summary, self.summary["options"]
        if not isinstance(entry := summary.get("total"), Mapping):
            return None
        if "mass" in entry:
            rates = source_rates(self)
            rate, lower, upper = (float(values(rates, end)[-1]) for end in ("rate", "lower", "upper"))
        else:
            rate, lower, upper = ends(entry, "rate")
        confidence = summary.get("confidence") or options["confidence"]
        left_out = tuple(summary.get("left_out") or summary.get("total_leaves_out") or ())
        return Total(rate, lower, upper, entry["status"], options.get("rate_unit"), confidence, left_out)

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Write the result's files, all or none. A run's own inputs are never replaced.

        Files that the same command wrote there last time, and does not write now, are removed.

        Parameters
        ----------
        folder
            It is made if need be.
        report
            Whether to draw report.html, for a result that has one.

        Returns
        -------
        list[Path]
            The files that were written.

        Examples
        --------
        >>> sorted(path.name for path in plume.check(plume.example()).save("checked"))
        ['coverage.csv', 'summary.json']
        """
        files = self._files() | _map_files(self)
        if report and self.case is not None:
            files |= self._report()
        summary = {**self.summary, "files": [*files, SUMMARY]}
        outdated = _outdated_files(Path(folder), summary)
        paths = write_results(folder, files | {SUMMARY: summary}, map(Path, summary["inputs"]))
        for path in outdated:
            path.unlink(missing_ok=True)
        return paths

    def _report(self) -> dict[str, str]:
        """A fault in the page must not cost the tables, which may have taken long."""
        try:
            from plume.report.page import page

            return {REPORT: page(self)}
        except Exception as error:
            message = f"{REPORT} could not be made: {type(error).__name__}: {error}"
            warnings.warn(plain(message), RuntimeWarning, stacklevel=3)
            return {}

    def _files(self) -> dict[str, Any]:
        """What to save beside the summary, by file name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {f"{name}.csv": value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def _describe(self) -> list[str]:
        """The answer, as lines of text."""
        return []

    def __str__(self) -> str:
        lines = [*self._describe(), *_note_lines(self.summary)]
        return "\n".join(plain(line) for line in lines).strip("\n")

    __repr__ = __str__

    def _repr_html_(self) -> str | None:
        """A notebook shows the top of the report, or else the printed summary."""
        if self.case is None:
            return None
        from plume.report.page import notebook_cell

        return notebook_cell(self)


def summarize(
    command: str,
    notes: Notes,
    *,
    inputs: Mapping[Path, str],
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
    **findings: Any,
) -> dict[str, Any]:
    """The contents of summary.json.

    Parameters
    ----------
    command
        Its name on the command line.
    notes
        What the run assumed, ignored, dropped and warned of. Each becomes a key.
    inputs
        The SHA-256 of each file that was read.
    settings, options
        Those of the settings file, and those of the call, by which the run can be repeated.
    **findings
        The command's own entries.

    Returns
    -------
    dict
        Values that JSON can hold, headed by `format_version`, `version` and `command`.
    """
    head = {"format_version": FORMAT_VERSION, "version": plume.__version__, "command": command}
    record = {"settings": settings, "options": options, "inputs": inputs}
    return json_ready(head | findings | asdict(notes) | record)


def _note_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for title, sentences in ({"Inventory": inventory_sentences(summary)} | titled_notes(summary)).items():
        if sentences:
            yield from ("", f"{title}:", *(f"  - {sentence}" for sentence in sentences))


def _map_files(result: Result) -> dict[str, str]:
    """The sources with their rates, and locate's map, as GeoJSON and KML, if the site is on the globe."""
    case = result.case
    if case is None or case.site.latitude is None or find_table(result, "rates") is None:
        return {}
    shapes, rows = _source_features(result, case)
    files = {
        "source_rates.geojson": maps.geojson(case.site, shapes, rows),
        "source_rates.kml": maps.kml(case.site, shapes, rows),
    }
    if (cells := find_table(result, "probability")) is not None and len(cells):
        relative = cells["probability"] / cells.groupby("source")["probability"].transform("max")
        cells = cells.assign(relative_probability=relative)[relative >= FAINTEST]
        x, y, half = values(cells, "x"), values(cells, "y"), values(cells, "cell") / 2
        boxes = shapely.box(x - half, y - half, x + half, y + half)
        files["probability.geojson"] = maps.geojson(case.site, boxes, cells)
        files["probability.kml"] = maps.kml(case.site, boxes, cells, shade="relative_probability")
    return files


def _source_features(result: Result, case: Case) -> tuple[list[Any], pd.DataFrame]:
    """Listed sources as points or outlines. Those that were found are points, and then their circles."""
    rates = source_rates(result).iloc[:-1].drop(columns=["start", "end"], errors="ignore")
    rates = rates.rename(columns={"source": "name"})
    places = {each.name: outline(each) for each in case.sources}
    rows, shapes = [rates[rates["name"].isin(places)]], []
    for table in (find_table(result, "located"), find_table(result, "hot_spots")):
        if table is not None and len(table):
            found = table.rename(columns={"source": "name"})
            if "status" not in found:
                found = found.merge(rates[["name", "status"]], "left", "name")
            rows[0] = rows[0][~rows[0]["name"].isin(found["name"])]
            points = shapely.points(values(found, "x"), values(found, "y"))
            bounded = np.isfinite(radius := values(found, "radius"))
            rows += [found.assign(feature="found"), found[bounded].assign(feature="radius")]
            shapes += [*points, *shapely.buffer(points[bounded], radius[bounded])]
    rows[0] = rows[0].assign(feature="listed")
    table = pd.concat([each for each in rows if len(each)] or rows, ignore_index=True)
    window = {key: result.summary[key] for key in ("start", "end")}
    return [*map(places.get, rows[0]["name"]), *shapes], table.assign(**window)


# Files that an earlier run left in a folder, and that would pass for part of a new run's results.


SUMMARY = "summary.json"
REPORT = "report.html"


def _outdated_files(folder: Path, summary: Mapping[str, Any]) -> list[Path]:
    """What the run with this `summary` outdates and does not replace. Its inputs are never among them."""
    names = _written_by_same_command(folder, summary)
    # A report also goes when another command replaces the rates that it shows.
    if "rates.csv" in summary["files"] and _is_our_report(folder / REPORT):
        names.add(REPORT)
    inputs = {Path(path).resolve() for path in summary["inputs"]}
    paths = (folder / name for name in sorted(names - set(summary["files"])))
    return [path for path in paths if path.is_file() and path.resolve() not in inputs]


def _written_by_same_command(folder: Path, summary: Mapping[str, Any]) -> set[str]:
    try:
        earlier = json.loads((folder / SUMMARY).read_bytes())
        if _command(earlier) != _command(summary):
            return set()
        return {name for name in earlier["files"] if name == Path(name).name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):  # It is not a summary of ours.
        return set()


def _command(summary: Mapping[str, Any]) -> tuple[str, str | None]:
    """The command, and the one that it ran if it is a batch."""
    return summary["command"], summary["options"].get("command")


def _is_our_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return GENERATOR.encode() in file.read(1000)
    except OSError:
        return False


# Checks of the options that several public functions share.


def check_confidence(confidence: float) -> None:
    """Raise `InputError` unless the probability is strictly between 0 and 1."""
    if not 0 < confidence < 1:
        raise InputError(f"--confidence is {confidence:g}. Give a probability between 0 and 1, such as 0.95.")
