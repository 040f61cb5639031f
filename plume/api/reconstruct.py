"""Source reconstruction from samples and another model's sensitivity fields."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inversion import reconstruction
from inversion.grid import wrap
from inversion.reconstruction import (
    Observations,
    Reconstruction,
    Sensitivities,
    distance,
    fit_scores,
    fraction_excluded,
)
from plume.analysis.selection import Time
from plume.analysis.settings import input_errors
from plume.api.result import Result, check_confidence, summarize
from plume.case import Notes
from plume.errors import InputError
from plume.io.delimited import record_checksum
from plume.io.times import parse_duration
from plume.progress import progress
from plume.report.text import counted, number, table

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Run:
    """The inputs as they were read, their files' checksums, and what was found."""

    observations: Observations
    fields: Sensitivities
    inputs: dict[Path, str]
    found: Reconstruction


@input_errors()
def _read_and_reconstruct(
    observations: Observations | FilePath,
    fields: Sensitivities | FilePath,
    half_life: float | None,
    **options: Any,
) -> Run:
    """Read whichever inputs are paths, and run a method. `options` go to `inversion.reconstruction`."""
    paths = []
    if not isinstance(observations, Observations):
        paths.append(Path(observations))
        observations = reconstruction.read_observations(observations)
    if not isinstance(fields, Sensitivities):
        with progress("Reading the sensitivity fields") as report:
            fields = reconstruction.read_sensitivities(fields, half_life=half_life, progress=report)
        paths.extend(fields.files)
    elif half_life is not None:
        raise InputError("A half-life applies as SRS files are read. Give it to read_sensitivities.")
    with progress("Searching for the source") as report:
        found = reconstruction.reconstruct(observations, fields, progress=report, **options)
    inputs: dict[Path, str] = {}
    for path in paths:
        record_checksum(path, inputs)
    return Run(observations, fields, inputs, found)


QUANTITIES = {"bayes": "probability", "cost": "cost", "correlation": "correlation", "overlap": "overlap"}
QUANTILES = (0.025, 0.5, 0.975)
# The printed scores, by their usual abbreviations.
SCORES = {
    "count": "count",
    "FB": "fractional_bias",
    "R": "correlation",
    "FAC2": "fac2",
    "FAC5": "fac5",
    "FAC10": "fac10",
}

Duration = str | float | timedelta


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SourceEstimate(Result):
    """`source` is one row, and `map` has a row for each cell. A table that the method lacks is None.

    `posterior` holds quantiles of the `draws`, `profile` the cost method's release from its best cell, and
    `fit` what the best-fitting release gives each sample.
    """

    source: pd.DataFrame
    map: pd.DataFrame
    fit: pd.DataFrame | None = None
    profile: pd.DataFrame | None = None
    posterior: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None
    _run: Run

    def _files(self) -> dict[str, Any]:
        from plume.report.reconstruction import pictures

        run = self._run
        return super()._files() | pictures(run.found, run.observations, run.fields.positions)

    def _describe(self) -> list[str]:
        found, samples = self._run.found, self._run.observations
        grid = found.grid
        lines = [
            f"Method {found.method}: {counted(len(samples), 'sample')}, {samples.detected.sum()} detected.",
            f"Searched {counted(grid.size, 'cell')}: latitude {grid.south:g} to {grid.north:g}, longitude "
            f"{grid.west:g} to {grid.east:g}, from {_time(found.edges[0])} to {_time(found.edges[-1])} UTC.",
            "",
            *self._answer(),
        ]
        if found.modelled is not None:
            fits = fit_scores(samples, found.modelled)
            rows = [[kind, *(getattr(each, name) for name in SCORES.values())] for kind, each in fits.items()]
            lines += ["", *table(["fit", *SCORES], rows)]
        return lines

    def _answer(self) -> list[str]:
        found, source, summary = self._run.found, self.source.iloc[0], self.summary
        best = f"{QUANTITIES[found.method]} {number(summary['best_value'])}"
        lines = [f"Best cell: latitude {source.latitude:g}, longitude {source.longitude:g} ({best})."]
        if not np.isnat(found.source.start):
            lines.append(f"Released from {_time(found.source.start)} to {_time(found.source.end)} UTC.")
        if found.total_range is None:
            return [*lines, "This method does not estimate the total. Use bayes or cost for that."]
        lines.append(f"Total: {number(source.total)} {source.unit or 'in the observations’ unit of amount'}.")
        if found.posterior:
            error = summary["model_error"]
            lines += [
                f"With {100 * summary['options']['confidence']:g}% probability the total is "
                f"{number(source.lower)} to {number(source.upper)}, and the source is within "
                f"{number(source['radius [m]'] / 1000)} km of the best cell's centre.",
                f"The fields' relative error is inferred to be {number(error['median'])} "
                f"({number(error['lower'])} to {number(error['upper'])}).",
                f"R-hat is at most {max(found.posterior.r_hat.values()):.2f} "
                f"after {found.posterior.iterations:,} iterations.",
            ]
        return [*lines, f"Excluded {100 * summary['scores']['fraction_excluded']:.2f}% of the cells (FDE)."]


def reconstruct(
    observations: Observations | FilePath,
    srs_list: Sensitivities | FilePath,
    *,
    method: str = "bayes",
    domain: str | Sequence[float] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    min_total: float | None = None,
    max_total: float | None = None,
    half_life: Duration | None = None,
    likelihood: str = "log",
    iterations: int | None = None,
    seed: int = 0,
    step: Duration | None = None,
    correlation: str = "spearman",
    confidence: float = 0.9,
) -> SourceEstimate:
    """Where, when and how much was released, from samples and their source-receptor sensitivities.

    The methods are in docs/reconstruction.md.

    Parameters
    ----------
    observations
        An observation file in FREAR's format, or `inversion.reconstruction.Observations`.
    srs_list
        A file that lists SRS files in the samples' order, a NetCDF file, or
        `inversion.reconstruction.Sensitivities`.
    method
        "bayes", "cost", "correlation" or "overlap". The last two estimate no total.
    domain
        South, north, west and east [degrees]. By default all of the fields.
    start, end
        The period in which the release lies, by default all of the fields'. Times with no offset are UTC.
    min_total, max_total
        Bounds on the total ("bayes") or on each bin's amount ("cost"), in the samples' unit of amount.
    half_life
        Add decay to SRS files that lack it: a time such as "8.02d", or a number of seconds.
    likelihood
        For "bayes": "log" or "linear".
    iterations, seed
        For "bayes". By default the sampler takes 20,000, doubled up to three times until it converges.
    step
        For "cost": the length of the profile's bins, such as "12h".
    correlation
        For "correlation": "spearman" or "pearson".
    confidence
        For "bayes": the probability that the total's interval, and the radius, hold the truth.

    Returns
    -------
    SourceEstimate
        `source` is the best release, in one row, and `map` has a row for each cell. `fit`, `profile`,
        `posterior` and `draws` are None where the method gives none.

    Examples
    --------
    Eight samples of a release from the middle of nine cells:

    >>> import numpy as np
    >>> from inversion.reconstruction import Observations, Sensitivities
    >>> srs = np.random.default_rng(0).uniform(0, 1e-12, (8, 1, 3, 3))  # m⁻³
    >>> fields = Sensitivities.from_arrays(srs, [50, 51, 52], [10, 11, 12], ["2024-06-01", "2024-06-02"])
    >>> samples = Observations.from_arrays(1e12 * srs[:, 0, 1, 1], 1e-3)
    >>> result = plume.reconstruct(samples, fields, method="correlation")
    >>> result.source[["latitude", "longitude"]].to_numpy().tolist()
    [[51.0, 11.0]]
    """
    check_confidence(confidence)
    options: dict[str, Any] = {
        "method": method,
        "domain": _box(domain) if isinstance(domain, str) else domain,
        "start": start,
        "end": end,
        "min_total": min_total,
        "max_total": max_total,
        "half_life": None if half_life is None else parse_duration(half_life),
        "likelihood": likelihood,
        "iterations": iterations,
        "seed": seed,
        "step": None if step is None else parse_duration(step),
        "correlation": correlation,
    }
    run = _read_and_reconstruct(observations, srs_list, **options)
    source = _source_table(run, confidence)
    summary = _summary(run, options | {"confidence": confidence}, source)
    return SourceEstimate(source=source, summary=summary, _run=run, **_tables(run))


def _box(text: str) -> list[float]:
    try:
        south, north, west, east = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--domain is {text!r}. Give south,north,west,east, such as 45,70,40,80.") from None
    return [south, north, west, east]


def _summary(run: Run, options: dict[str, Any], source: pd.DataFrame) -> dict[str, Any]:
    found, scores = run.found, {}
    if found.modelled is not None:
        fits = {kind: asdict(each) for kind, each in fit_scores(run.observations, found.modelled).items()}
        scores = {"fraction_excluded": fraction_excluded(found.map, found.method), "fit": fits}
    posterior = found.posterior
    return summarize(
        "reconstruct",
        Notes(assumed=found.assumed, warnings=found.warnings),
        inputs=run.inputs,
        settings={
            "grid": asdict(found.grid),
            "period": found.edges[[0, -1]],
            "total_range": found.total_range,
        },
        options=options,
        source={name: None if pd.isna(value) else value for name, value in source.iloc[0].items()},
        best_value=found.map[found.best_cell],
        scores=scores,
        model_error=posterior and _interval(posterior.draws["model_error"], options["confidence"]),
        sampler=posterior
        and {name: getattr(posterior, name) for name in ("converged", "r_hat", "iterations")},
    )


def _interval(draws: np.ndarray, confidence: float) -> dict[str, float]:
    lower, median, upper = np.quantile(draws, [(1 - confidence) / 2, 0.5, (1 + confidence) / 2])
    return {"median": median, "lower": lower, "upper": upper}


def _source_table(run: Run, confidence: float) -> pd.DataFrame:
    source, lower, upper, radius = run.found.source, np.nan, np.nan, np.nan
    if run.found.posterior:
        draws = run.found.posterior.draws
        _, lower, upper = _interval(draws["total"], confidence).values()
        places = np.column_stack([draws["latitude"], draws["longitude"]])
        radius = np.quantile(distance((source.latitude, source.longitude), places), confidence)
    interval = {"lower": lower, "upper": upper, "unit": run.observations.unit, "radius [m]": radius}
    return _table({name: np.array([value]) for name, value in (asdict(source) | interval).items()})


def _tables(run: Run) -> dict[str, pd.DataFrame]:
    found = run.found
    tables = {"map": _map_table(found)}
    if found.modelled is not None:
        tables["fit"] = _fit_table(run.observations, found.modelled)
    if (amounts := found.profile) is not None:
        tables["profile"] = _table({"start": found.edges[:-1], "end": found.edges[1:], "amount": amounts})
    if found.posterior:
        draws = found.posterior.draws
        quantiles = {name: np.quantile(values, QUANTILES, method="nearest") for name, values in draws.items()}
        tables |= {"posterior": _table({"quantile": QUANTILES, **quantiles}), "draws": _table(draws)}
    return tables


def _map_table(found: Reconstruction) -> pd.DataFrame:
    latitudes, longitudes = np.meshgrid(found.grid.latitudes, found.grid.longitudes, indexing="ij")
    columns = {"latitude": latitudes, "longitude": longitudes, QUANTITIES[found.method]: found.map}
    if found.profiles is not None:
        columns["total"] = np.where(
            np.isnan(found.profiles).all(axis=2), np.nan, np.nansum(found.profiles, 2)
        )
    return _table({name: values.ravel() for name, values in columns.items()})


def _fit_table(samples: Observations, modelled: np.ndarray) -> pd.DataFrame:
    units = [f"{samples.unit}/m{3 if kind == 'air' else 2}" if samples.unit else "" for kind in samples.kinds]
    return _table(
        {
            "station": samples.stations,
            "end": samples.ends,
            "type": samples.kinds,
            "observed": samples.values,
            "modelled": modelled,
            "detection_limit": samples.detection_limits,
            "unit": units,
        }
    )


def _table(columns: dict[str, Any]) -> pd.DataFrame:
    """Times are marked as UTC, and longitudes run from −180 to 180."""
    frame = pd.DataFrame(columns)
    for name in {"start", "end"} & set(columns):
        frame[name] = frame[name].dt.tz_localize("UTC")
    return frame.assign(longitude=wrap(frame["longitude"])) if "longitude" in frame else frame


def _time(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "m")).replace("T", " ")
