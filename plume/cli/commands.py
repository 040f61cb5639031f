"""The commands that make or take a case. Heavy imports wait until one runs."""

import inspect
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import plume
from plume.cli.terminal import (
    DEFAULT_OUT,
    CasePath,
    Confidence,
    End,
    NoReport,
    Out,
    RateUnit,
    Sensors,
    Start,
    finish,
    option,
    show,
)
from plume.errors import InputError
from plume.report.text import counted, plain


def _example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the case.")],
    kind: Annotated[
        str, typer.Option("--kind", metavar="KIND", help="well-pad, open-path or landfill.")
    ] = "well-pad",
) -> None:
    """Write a complete case to start from."""
    case = plume.example(folder, kind=kind)
    word = plain(shlex.quote(str(folder)))
    show(
        f"Wrote {', '.join(path.name for path in case.inputs)} in {plain(folder)}\n"
        "The observations are simulated. The true rates are in sources.csv.\n\n"
        f"Next:\n  plume check {word}\n  plume invert {word}"
    )


def _init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of data files.")]) -> None:
    """Draft a case.toml for the files in a folder."""
    from plume.api.new_case import write_draft

    draft = write_draft(folder)
    lines = [f"Wrote {folder / 'case.toml'}", ""]
    lines += [f"  {name}: {' and '.join(kinds) or 'not used'}" for name, kinds in draft.files.items()]
    lines += [
        "",
        "Settle these lines in it (the values are examples):",
        *(f"  {question}" for question in draft.questions),
    ]
    lines += ["", "Next:", *(f"  plume {word} {shlex.quote(str(folder))}" for word in ("check", "invert"))]
    show("\n".join(map(plain, lines)))


def _check(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Also save the findings in this folder.")
    ] = None,
) -> None:
    """Say what was read, assumed and dropped, without modelling."""
    result = plume.check(case, start=start, end=end, sensors=sensors)
    if out is None:
        show(result)
    else:
        finish(result, out)


def _met(
    case: CasePath,
    profiles: Annotated[
        bool, typer.Option("--profiles", help="Also write wind, turbulence and temperature against height.")
    ] = False,
    start: Start = None,
    end: End = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Derive the boundary layer from the weather."""
    finish(plume.boundary_layer(case, profiles=profiles, start=start, end=end), out)


def _forward(
    case: CasePath,
    by_source: Annotated[bool, typer.Option("--by-source", help="Add a column for each source.")] = False,
    unit: Annotated[
        str, typer.Option("--unit", metavar="UNIT", help="The unit of concentration, such as ppb or ug/m3.")
    ] = "ppm",
    grid: Annotated[
        str | None,
        typer.Option(
            "--grid",
            metavar="GRID",
            help="Add grid.csv: XMIN,XMAX,YMIN,YMAX,STEP in metres, or just a STEP to cover the site.",
        ),
    ] = None,
    grid_height: Annotated[
        float, typer.Option("--grid-height", metavar="METRES", help="The grid's height above the ground.")
    ] = 2.0,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Model the concentrations that known emissions cause."""
    result = plume.forward(
        case,
        by_source=by_source,
        unit=unit,
        grid=grid,
        grid_height=grid_height,
        start=start,
        end=end,
        sensors=sensors,
    )
    finish(result, out, report=not no_report)


def _invert(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    solver: Annotated[
        str | None,
        typer.Option("--solver", metavar="NAME", help="least-squares (the default), lbfgsb or svd."),
    ] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Estimate each source's rate, with an interval."""
    result = plume.invert(
        case, start=start, end=end, sensors=sensors, solver=solver, confidence=confidence, rate_unit=rate_unit
    )
    finish(result, out, report=not no_report)


EVERY = "The reporting period of rates.csv. By default 30min, or the data's interval if that is longer."
ALERT = "A rate to raise an alert at, for one of event, 1d, 7d and 90d (as in 7d=15) or for all. Repeatable."
BASELINE = "The site's normal rate. The 7d and 90d means and alert levels count from it."
UPDATE = "Extend the results in --out with the readings that have come since."
NEW_ALERT = 3
EXIT = f"Exit with status {NEW_ALERT} if an alert is new."


def _monitor(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    every: Annotated[str | None, typer.Option("--every", metavar="DURATION", help=EVERY)] = None,
    alert: Annotated[list[str] | None, typer.Option("--alert", metavar="[PERIOD=]RATE", help=ALERT)] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    baseline: Annotated[float | None, typer.Option("--baseline", metavar="RATE", help=BASELINE)] = None,
    update: Annotated[bool, typer.Option("--update", help=UPDATE)] = False,
    exit_on_alert: Annotated[bool, typer.Option("--exit-on-alert", help=EXIT)] = False,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Find leak events, and each source's rate over time."""
    _check_alert_options(exit_on_alert, alert)
    result = plume.monitor(
        case,
        start=start,
        end=end,
        sensors=sensors,
        every=every,
        alert=alert,
        confidence=confidence,
        rate_unit=rate_unit,
        baseline=baseline,
        update=out if update else False,
    )
    finish(result, out, report=not no_report)
    if exit_on_alert and result.summary["new_alerts"]:
        raise typer.Exit(NEW_ALERT)


def _check_alert_options(exit_on_alert: bool, alert: list[str] | None) -> None:
    if exit_on_alert and not alert:
        raise InputError("--exit-on-alert needs a level. Add one, such as --alert event=5.")


def _locate(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    keep_known: Annotated[
        bool,
        typer.Option("--keep-known", help="Search in addition to the case's sources, not in their place."),
    ] = False,
    area: Annotated[
        str | None,
        typer.Option(
            "--area", metavar="XMIN,XMAX,YMIN,YMAX", help="Where to search, in metres from the origin."
        ),
    ] = None,
    heights: Annotated[
        str | None,
        typer.Option("--heights", metavar="LOWEST,HIGHEST", help="The heights to search, in metres."),
    ] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Find unlisted sources: how many, where and how large."""
    result = plume.locate(
        case,
        start=start,
        end=end,
        sensors=sensors,
        keep_known=keep_known,
        area=area,
        heights=heights,
        confidence=confidence,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)


AREA = "A WKT polygon, a GeoJSON or WKT file, XMIN,XMAX,YMIN,YMAX in metres, or an area source's name."
Cell = Annotated[str | None, typer.Option("--cell", metavar="SIZE", help="A cell's width in metres.")]


def _emission_map(
    case: CasePath,
    area: Annotated[str | None, typer.Option("--area", metavar="POLYGON", help=AREA)] = None,
    cell: Cell = None,
    height: Annotated[
        float | None,
        typer.Option("--height", metavar="METRES", help="The release's height above the ground."),
    ] = None,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    no_report: NoReport = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Map the emission over an area, cell by cell."""
    result = plume.emission_map(
        case,
        area=area,
        cell=cell,
        height=height,
        start=start,
        end=end,
        sensors=sensors,
        confidence=confidence,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)


FENCE = "New sensors go along it: a WKT or GeoJSON line, or the outline of anything that --area takes."


def _design(
    case: CasePath,
    add: Annotated[int, typer.Option("--add", metavar="N", help="How many sensors to add.")] = 3,
    fence: Annotated[
        str | None,
        typer.Option(
            "--fence",
            metavar="SHAPE",
            help=FENCE,
        ),
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option("--candidates", metavar="FILE", help="A table of places for new sensors.")
    ] = None,
    height: Annotated[
        float | None, typer.Option("--height", metavar="METRES", help="The height of new sensors.")
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option("--noise", metavar="AMOUNT", help="A reading's standard deviation, such as 0.05ppm."),
    ] = None,
    rate: Annotated[
        str, typer.Option("--rate", metavar="RATE", help="The leak for coverage and time to detection.")
    ] = "1 kg/h",
    within: Annotated[
        str | None,
        typer.Option(
            "--within", metavar="TIME", help="The time allowed for the detection limit, such as 12h."
        ),
    ] = None,
    area: Annotated[
        str | None, typer.Option("--area", metavar="POLYGON", help=f"The area of the coverage map. {AREA}")
    ] = None,
    cell: Cell = None,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    rate_unit: RateUnit = "kg/h",
    no_report: NoReport = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Find what the sensors can detect, and where to put more."""
    result = plume.design(
        case,
        add=add,
        fence=fence,
        candidates=candidates,
        height=height,
        noise=noise,
        rate=rate,
        within=within,
        area=area,
        cell=cell,
        start=start,
        end=end,
        sensors=sensors,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)


def _calibrate(
    case: CasePath,
    releases: Annotated[Path, option("FILE", "The known releases: source, start, end and rate.")],
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
) -> None:
    """Learn the site's calibration from releases of a known rate."""
    finish(plume.calibrate(case, releases, start=start, end=end, sensors=sensors, rate_unit=rate_unit), out)


Cases = Annotated[list[Path], typer.Argument(metavar="CASE...", readable=False)]

# The options of the command that is being run pass through, to be parsed as that command's.
BATCH_SETTINGS = {"ignore_unknown_options": True}


def _batch(
    name: Annotated[
        str, typer.Argument(metavar="COMMAND", help="A command that takes a case, such as invert.")
    ],
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="CASE... [ITS OPTIONS]", help="Cases or a folder of them, and the command's own options."
        ),
    ],
    out: Out = DEFAULT_OUT,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler to use, in place of a local one.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default, one for each core.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also run the sites that are unchanged.")] = False,
) -> None:
    """Run a command over many cases, and combine the results.

    For example: plume batch invert sites/* --rate-unit g/s

    A site that fails is reported and the rest carry on; the exit status is then 2.
    """
    from plume.api.batch import command_name

    name = command_name(name)

    def run(cases: list[Path], no_report: bool = False, exit_on_alert: bool = False, **options: Any) -> None:
        _check_alert_options(exit_on_alert, options.get("alert"))
        options |= {"scheduler": scheduler, "workers": workers, "force": force, "report": not no_report}
        result = plume.batch(name, cases, out, **options)
        show(
            f"{result}\n\nWrote {result.summary['table']}, sites.csv, summary.json and sites/ in {plain(out)}"
        )
        # One site's failure must not hide another's leak.
        if exit_on_alert and result.sites["new_alerts"].any():
            raise typer.Exit(NEW_ALERT)
        if failed := result.summary["sites"]["failed"]:
            raise InputError(f"{counted(failed, 'site')} failed. sites.csv says why.")

    _with_options_of(COMMANDS[name], run)(args=arguments, prog_name=f"plume batch {name}")


def _with_options_of(single: Callable[..., None], run: Any) -> typer.Typer:
    """A parser for `run` that takes many cases, and otherwise the options of the `single` command."""
    own = inspect.signature(single, eval_str=True).parameters
    parameters = [
        inspect.Parameter("cases", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Cases),
        *(parameter for name, parameter in own.items() if name not in ("case", "out")),
    ]
    run.__signature__ = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command()(run)
    return app


# In the order of a user's work.
COMMANDS: dict[str, Callable[..., None]] = {
    "example": _example,
    "init": _init,
    "check": _check,
    "met": _met,
    "forward": _forward,
    "invert": _invert,
    "monitor": _monitor,
    "locate": _locate,
    "map": _emission_map,
    "design": _design,
    "calibrate": _calibrate,
    "batch": _batch,
}
