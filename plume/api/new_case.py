"""Two ways to start a case: a simulated example, or a draft for the user's own files."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plume.case import Case
from plume.errors import InputError
from plume.io.case_file import FORMAT_VERSION, TABLES
from plume.io.load import Finding, load_case, survey, try_settings
from plume.io.output import write_results
from plume.io.quality import PRESSURE_SWING
from plume.met.surface_layer import standard_pressure
from plume.progress import track


def example(folder: str | os.PathLike[str] | None = None, *, kind: str = "well-pad") -> Case:
    """A simulated case, whose sources carry the true rates.

    Its observations come from plume's own model, so they show how the tool works, and not how accurate it is.

    Parameters
    ----------
    folder
        If given, the case's files are also written here.
    kind
        "well-pad" has point sensors, "open-path" a scanning laser, and "landfill" a car on a hill.

    Returns
    -------
    Case
        The same on every call, in SI units and UTC.

    Raises
    ------
    InputError
        If the kind is unknown, or a file in the folder would be replaced by a different one.

    Examples
    --------
    >>> case = plume.example()
    >>> {source.name: round(source.rate * 3600, 1) for source in case.sources}  # kg/h
    {'Tank': 3.0, 'Separator': 0.8, 'Compressor': 1.5, 'Wellhead': 0.0}
    """
    from plume.analysis.example import simulate  # `init` has no need of the dispersion model.

    site = simulate(kind)
    if folder is None:
        return site.case()
    files = site.files()
    for name, text in files.items():
        path = Path(folder) / name
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} already exists, and the example would replace it. Choose a new folder.")
    write_results(folder, files)
    return load_case(folder)


def init(folder: str | os.PathLike[str]) -> Path:
    """Write a commented case.toml for the data files in a folder.

    What the files cannot tell, such as the anemometer's height, is left in it as lines marked TO DO.

    Parameters
    ----------
    folder
        Its files are looked at, and those one level down.

    Returns
    -------
    Path
        The case.toml that was written.

    Raises
    ------
    InputError
        If the folder already has a case.toml, or has no table that a case could use.

    Examples
    --------
    >>> from pathlib import Path
    >>> case = plume.example("site")
    >>> Path("site/case.toml").unlink()
    >>> "# wind_height = 2.0  # TO DO" in plume.init("site").read_text()
    True
    """
    write_draft(Path(folder))
    return Path(folder) / "case.toml"


def write_draft(folder: Path) -> "Draft":
    """Draft a case.toml, and write it beside the data.

    Parameters
    ----------
    folder
        As for `draft_case`.

    Returns
    -------
    Draft
        What was written, with the questions that the user must settle.

    Raises
    ------
    InputError
        If the folder already has a case.toml, or none can be drafted.
    """
    if os.path.lexists(folder / "case.toml"):
        raise InputError(f"{folder / 'case.toml'} already exists. Move it away to draft a new one.")
    draft = draft_case(folder)
    write_results(folder, {"case.toml": draft.text})
    return draft


# Draft a commented case.toml for the files in a folder.
#
# Only what the files show is set. What a user must supply is left as a comment, never guessed, so that a
# draft which is run unread stops with a question instead of giving a wrong rate.


MOST_FILES = 500
_NOT_DATA = (".toml", ".md", ".py", ".pdf", ".png", ".jpg", ".html")
_TO_DO = "TO DO: "
_ASKED_ALREADY = re.compile("There is no weather|does not say which sensor|Add a sensors table")
_QUESTIONS = {
    "wind_height": (("weather",), "wind_height = 2.0", "the anemometer's height, in metres"),
    "heading": (("weather",), "heading = 270", "the bearing from which a wind gives positive u"),
    "day_first": (
        ("weather", "observations"),
        "day_first = true",
        "is 03/07 the 3rd of July (true) or March 7th (false)?",
    ),
    "unit": (("observations",), 'unit = "ppm"', "the unit of the readings"),
    "interval": (("observations",), 'interval = "7d"', "how long each sample lasted; or add a column, end"),
    "sensor": (("observations",), 'sensor = "name"', "which sensor this is, if there are several"),
    "height": (("observations", "sources", "sensors"), "height = 2.0", "metres above the ground"),
}
"""For each thing that a file may need: the tables that it matters to, an example, and what to ask."""


@dataclass(frozen=True)
class Draft:
    """The text of a case.toml, the table that each file became, and what the user must still settle."""

    text: str
    files: dict[str, tuple[str, ...]]
    questions: tuple[str, ...]


def draft_case(folder: Path) -> Draft:
    """Work out a case.toml from what the files show, without writing it.

    Parameters
    ----------
    folder
        Its files are looked at, and those one level down, apart from hidden ones and earlier results.

    Returns
    -------
    Draft
        Whatever the files cannot tell is a comment marked TO DO.

    Raises
    ------
    InputError
        If it is not a folder, has more than `MOST_FILES` files, or has no table that a case could use.
    """
    paths = _data_files(folder)
    findings = [found for path in track(paths, "Looking at files", len(paths)) for found in survey(path)]
    if not any(finding.kinds for finding in findings):
        why = f" {findings[0].path.name}: {findings[0].reason.rstrip('.')}." if findings else ""
        raise InputError(f"{folder} has no table of weather, observations, sources or sensors.{why}")
    lines = ['# Drafted by "plume init". Settle each line marked TO DO, then run "plume invert".']
    lines += [f"format_version = {FORMAT_VERSION}", *_site(findings, folder), *_gas(findings)]
    for kind in TABLES:
        lines += _sections(kind, [finding for finding in findings if kind in finding.kinds], findings, folder)
    lines += _leftovers(findings, folder)
    lines += _remaining(lines, folder)
    questions = tuple(
        line.removeprefix("# ").replace(f"  # {_TO_DO}", ": ").removeprefix(_TO_DO)
        for line in lines
        if _TO_DO in line
    )
    files = {_label(finding, folder): finding.kinds for finding in findings}
    return Draft("\n".join(lines) + "\n", files, questions)


def _data_files(folder: Path) -> list[Path]:
    """Those in the folder and one level down, apart from hidden ones and earlier results."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Put the data files in one, and name it.")
    inner = [path for path in sorted(folder.glob("[!.]*")) if path.is_dir()]
    inner = [
        path for path in inner if not (path / "summary.json").exists() and not (path / "case.toml").exists()
    ]
    found = [path for place in (folder, *inner) for path in sorted(place.glob("[!.~]*")) if path.is_file()]
    found = [path for path in found if path.suffix.lower() not in _NOT_DATA]
    if len(found) > MOST_FILES:
        raise InputError(
            f"{folder} has {len(found):,} files, and plume init looks at up to {MOST_FILES}. "
            'Draft from a few, then name the rest with a pattern, like file = "logs/*.dat".'
        )
    return found


def _name(finding: Finding, folder: Path) -> str:
    return finding.path.relative_to(folder).as_posix()


def _label(finding: Finding, folder: Path) -> str:
    return _name(finding, folder) + (f" ({finding.sheet})" if finding.sheet else "")


def _quote(text: str) -> str:
    """A TOML string. JSON's escapes serve, and keep a file's name from starting a new line."""
    return json.dumps(re.sub("[\ud800-\udfff]", "?", text), ensure_ascii=False).replace("\x7f", "\\u007f")


def _ask(setting: str, question: str) -> str:
    return f"# {setting}  # {_TO_DO}{question}"


def _site(findings: Sequence[Finding], folder: Path) -> Iterator[str]:
    yield from ("", "[site]", f"name = {_quote(folder.resolve().name)}")
    placed = sorted((f for f in findings if f.position and f.kinds), key=lambda f: "sources" not in f.kinds)
    local = any({"sources", "sensors"} & set(f.kinds) and not f.position and not f.format for f in findings)
    if placed and placed[0].position and not local:
        yield f"# The origin of x and y: the first position in {_quote(_name(placed[0], folder))}."
        yield from (f"latitude = {placed[0].position[0]!r}", f"longitude = {placed[0].position[1]!r}")
    else:
        yield _ask("latitude = 40.0", "the origin of x and y, in degrees north")
        yield _ask("longitude = -105.0", "and in degrees east")
    if any("timezone" in finding.needs for finding in findings):
        yield _ask('timezone = "America/Denver"', "the zone of times that are written without an offset")
    if not any("terrain" in finding.kinds for finding in findings):
        yield _elevation(findings)
    yield _ask("roughness_length = 0.03", "in metres; 0.03 for grass, 0.1 for crops, 0.5 for suburbs")
    for finding in [finding for finding in findings if "terrain" in finding.kinds][:1]:
        yield f"terrain = {_quote(_name(finding, folder))}  # remove this if it is not an elevation model"


def _elevation(findings: Sequence[Finding]) -> str:
    pressure = next((f.pressure for f in findings if f.pressure and "weather" in f.kinds), None)
    # A pressure near that of the sea may have been reduced to it, and then says nothing of the site.
    if pressure is None or pressure > (1 - PRESSURE_SWING) * standard_pressure(0.0):
        return _ask("elevation = 100.0", "metres above sea level; each 1,000 m lowers the rates by about 11%")
    heights = np.arange(0.0, 9000.0, 10.0)
    elevation = min(heights.tolist(), key=lambda height: abs(standard_pressure(height) - pressure))
    return f"elevation = {elevation}  # metres above sea level, from a pressure of {pressure / 100:.0f} hPa"


def _gas(findings: Sequence[Finding]) -> Iterator[str]:
    gases = list(dict.fromkeys(gas for f in findings if "observations" in f.kinds for gas in f.gases))
    yield from ("", "[gas]")
    if len(gases) == 1:
        yield f'name = "{gases[0]}"'
    elif "CH4" in gases:
        yield f'name = "CH4"  # the files measure {", ".join(gases)}'
    else:
        yield _ask(f'name = "{gases[0] if gases else "CH4"}"', "the gas that was measured")
    if any("deposition" in finding.needs and "observations" in finding.kinds for finding in findings):
        yield _ask("deposition_velocity = 0.01", "in m/s, for dry gauges; the rates go as its inverse")
        yield _ask("scavenging_coefficient = 1e-4", "in 1/s at 1 mm/h of rain, for wet gauges")


def _sections(
    kind: str, found: Sequence[Finding], everything: Sequence[Finding], folder: Path
) -> Iterator[str]:
    """One section for each set of files with the same headers."""
    if kind == "observations":  # a flux tower's gases are rarely the readings, if there are others
        found = [finding for finding in found if finding.format != "EddyPro"] or found
    groups: dict[tuple[str | None, ...], list[Finding]] = {}
    for finding in found:
        groups.setdefault((finding.sheet, *finding.headers), []).append(finding)
    if not groups and kind == "weather":
        yield from ("", f"# {_TO_DO}no file holds the wind. Add one, and name it under [weather].")
    has_sensors = any({"sensors", "places"} & set(finding.kinds) for finding in everything)
    unplaced = any(not finding.position and "height" not in finding.needs for finding in found)
    tracks = [_quote(_name(finding, folder)) for finding in everything if "track" in finding.kinds]
    if kind == "observations" and unplaced and not (has_sensors or tracks):
        yield from ("", f"# {_TO_DO}no file places the sensors. Add sensors.csv, with name, x, y and height.")
    for group in groups.values():
        yield from ("", f"[[{kind}]]" if len(groups) > 1 else f"[{kind}]")
        yield from _section_keys(kind, group, has_sensors, folder)
        if kind == "observations" and tracks and not (has_sensors or group[0].position):
            yield f"track = [{', '.join(tracks)}]"
            yield _ask(*_QUESTIONS["height"][1:])


def _section_keys(kind: str, group: Sequence[Finding], has_sensors: bool, folder: Path) -> Iterator[str]:
    first, names = group[0], [_quote(_name(finding, folder)) for finding in group]
    if first.format:
        yield f"# Recognised as {first.format}."
    yield "file = " + (names[0] if len(names) == 1 else "[\n    " + ",\n    ".join(names) + ",\n]")
    if first.sheet:
        yield f"sheet = {_quote(first.sheet)}"
    for key, (kinds, setting, question) in _QUESTIONS.items():
        if kind in kinds and any(key in f.needs for f in group) and (key != "sensor" or has_sensors):
            yield _ask(setting, question)
    if kind in ("weather", "observations") and not first.format:
        yield '# stamp = "end"  # if each time marks the end of its interval'


def _leftovers(findings: Sequence[Finding], folder: Path) -> Iterator[str]:
    for finding in findings:
        name = _quote(_label(finding, folder))
        if "places" in finding.kinds:
            what = "file and sheet" if finding.sheet else "file"
            yield from (
                "",
                f"# {_TO_DO}{name} lists places. Name it as the {what} of [sources] or of [sensors].",
            )
        elif not finding.kinds:
            yield from ("", f"# Not used: {name}: {_quote(finding.reason)[1:-1]}")


def _remaining(lines: Sequence[str], folder: Path) -> Iterator[str]:
    """The mistakes that answering the questions would leave, found by reading with the examples."""
    asked = re.compile(rf"# (?!latitude|longitude|sensor)(\w+ = .*)  # {_TO_DO}.*")
    text = "\n".join(match[1] if (match := asked.fullmatch(line)) else line for line in lines)
    settings = tomllib.loads(text)
    settings["site"]["timezone"] = "UTC"  # in which every time exists, and only once
    log = try_settings(settings, folder)
    for message in (*log.listed(), *dict.fromkeys(log.warnings)):
        if not _ASKED_ALREADY.search(message):
            message = message.replace(f"{folder}{os.sep}", "")
            yield from ("", f"# {_TO_DO}{''.join(c if c.isprintable() else '?' for c in message)}")
