"""`reconstruct`: the choice of method, the two that fit no release, the defaults and the diagnostics."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata

from inversion.data import Progress, real_numbers
from inversion.errors import ProblemError, shortlist
from inversion.reconstruction.bayes import CONVERGED_BELOW, sample_posterior
from inversion.reconstruction.cost import fit_profiles
from inversion.reconstruction.observations import SECOND, Observations, to_time
from inversion.reconstruction.result import EXCLUDED_ABOVE, Reconstruction, Source, find_best, share_by_cell
from inversion.reconstruction.sensitivities import Sensitivities

# Two quick maps of where a source may be, which fit no release.


VALUES_PER_BLOCK = 2_000_000


def correlate(
    observations: Observations, fields: Sensitivities, statistic: str, progress: Progress
) -> Reconstruction:
    """The possible source region: each cell's best correlation, over time, of sensitivities with samples.

    Rows are first divided by their detection limits, so that their units do not matter.

    Parameters
    ----------
    observations, fields
        The samples, and a field for each.
    statistic
        "spearman" or "pearson".
    progress
        Called with (cells done, their number).

    Returns
    -------
    Reconstruction
        Its map runs from −1 to 1. The source has the times of the best bin, and no total.

    Raises
    ------
    ProblemError
        If the samples do not differ.
    """
    limits, grid = observations.detection_limits, fields.grid
    observed = _standardised((observations.values / limits)[None], statistic)[0]
    if not observed.any():
        raise ProblemError("A correlation needs samples that differ. Use more samples, or another method.")
    highest, periods = np.empty(grid.size), np.empty(grid.size, int)
    stride = max(VALUES_PER_BLOCK // fields.matrix.shape[1], 1)
    for first in range(0, grid.size, stride):
        cells = slice(first, min(first + stride, grid.size))
        block = fields.matrix[cells].toarray().reshape(-1, fields.bins, len(fields))
        correlations, seen = np.zeros(block.shape[:2]), block.any(axis=2)
        correlations[seen] = _standardised(block[seen] / limits, statistic) @ observed
        # Rounded, so that equal ranks tie exactly.
        correlations = correlations.round(12)
        highest[cells], periods[cells] = correlations.max(axis=1), correlations.argmax(axis=1)
        progress(cells.stop, grid.size)
    cell = find_best(highest.reshape(grid.shape))
    period = periods.reshape(grid.shape)[cell]
    source = Source(*grid.centre(*cell), fields.edges[period], fields.edges[period + 1])
    return Reconstruction("correlation", grid, highest.reshape(grid.shape), cell, source, fields.edges)


def overlap(observations: Observations, fields: Sensitivities) -> Reconstruction:
    """The field of regard: the share of the detections whose retro-plumes reach each cell.

    Parameters
    ----------
    observations, fields
        The samples, with at least one detection, and a field for each.

    Returns
    -------
    Reconstruction
        Its map runs from 0 to 1. The source has no times and no total.
    """
    grid = fields.grid
    reached = fields.rebinned(fields.edges[[0, -1]]).matrix[:, observations.detected] > 0
    shares = reached.sum(axis=1).reshape(grid.shape) / observations.detected.sum()
    cell = find_best(shares)
    return Reconstruction("overlap", grid, shares, cell, Source(*grid.centre(*cell)), fields.edges)


def _standardised(rows: np.ndarray, statistic: str) -> np.ndarray:
    """Rows whose dot products are correlations. A level row becomes zeros."""
    rows = rankdata(rows, axis=1) if statistic == "spearman" else rows / rows.max(axis=1, keepdims=True)
    rows = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.divide(rows, lengths, out=np.zeros_like(rows), where=lengths > 0)


# The period, time bins and range of the total, where the user gives none.


HOUR = 3600
DAY = 24 * HOUR
# The total may be this many times beyond what typical sensitivities imply, on either side.
TOTAL_MARGIN = 1e4
FEWEST_BINS = 4
# The work on a cell grows with the square of its bins.
MOST_DEFAULT_BINS = 40
MOST_BINS = 500


def _period_edges(edges: np.ndarray, start: Any, end: Any) -> np.ndarray:
    """The edges of the bins between `start` and `end`, cut to fit."""
    first = edges[0] if start is None else max(to_time("start", start), edges[0])
    last = edges[-1] if end is None else min(to_time("end", end), edges[-1])
    if first >= last:
        raise ProblemError(
            f"No time is left between the start ({start or edges[0]}) and the end ({end or edges[-1]}): "
            f"the fields cover {edges[0]} to {edges[-1]} UTC."
        )
    return np.r_[first, edges[(edges > first) & (edges < last)], last]


def _profile_edges(edges: np.ndarray, samples: int, step: float | None) -> np.ndarray:
    """The bins of a release profile: `step` seconds long, counted from midnight UTC.

    By default it is the shortest of 1, 3, 6 and 12 hours that leaves two samples for each bin, or else days.
    A release shorter than its bin fits badly even from the true cell, but too many bins fit from anywhere.
    """
    period, finest = (edges[-1] - edges[0]) / SECOND, np.diff(edges).max() / SECOND
    if step is None:
        allowed = np.clip(samples / 2, FEWEST_BINS, MOST_DEFAULT_BINS)
        days = DAY * np.ceil(period / DAY / MOST_DEFAULT_BINS)
        step = min(
            (hours * HOUR for hours in (12, 6, 3, 1) if period <= allowed * hours * HOUR), default=days
        )
        if step <= finest:
            return edges
    if not (1 <= step < np.inf and period / step <= MOST_BINS):
        raise ProblemError(f"A step of {step:g} s is not usable: the period may have 1 to {MOST_BINS} bins.")
    midnight = edges[0].astype("datetime64[D]")
    offsets = np.arange(0, (edges[-1] - midnight) / SECOND, step).round().astype(np.int64)
    inner = midnight + offsets * SECOND
    return np.r_[edges[0], inner[inner > edges[0]], edges[-1]]


def _total_range(
    observations: Observations, typical: np.ndarray, least: float | None, most: float | None
) -> tuple[float, float]:
    """From far below what any sample could notice to far above what any detection needs."""
    seen = typical > 0
    if least is None:
        least = np.min(observations.detection_limits[seen] / typical[seen]) / TOTAL_MARGIN
        least = least if most is None else min(least, most / TOTAL_MARGIN)
    if most is None:
        needed = np.maximum(observations.values, observations.detection_limits)[seen] / typical[seen]
        most = max(needed[observations.detected[seen]].max(), least) * TOTAL_MARGIN
    if not 0 < least <= most < np.inf:
        raise ProblemError(f"The total may be {least:g} to {most:g}: give positive bounds, the lower first.")
    return float(least), float(most)


def _typical_sensitivities(fields: Sensitivities) -> np.ndarray:
    """Each field's geometric mean, weighted by itself so that its fringes do not count. 0 if it is empty."""
    rows, values = fields.matrix.indices % len(fields), fields.matrix.data
    sums = np.bincount(rows, values, len(fields))
    logarithms = np.bincount(rows, values * np.log(values), len(fields))
    return np.exp(np.divide(logarithms, sums, out=np.full(len(fields), -np.inf), where=sums > 0))


# What stops a reconstruction, and what a reader of its result has to be told.


# A steady release has this many unknowns.
UNKNOWNS = 5
# A total within this factor of a bound is held by it.
NEAR_BOUND = 2.0
# A cell whose cost is within this of the best fits as well, for any practical purpose.
EQUAL_COST = 0.01


def _check_pairing(observations: Observations, fields: Sensitivities) -> list[str]:
    """Refuse fields that are too few, too many or out of order. Warn of those that name other samples."""
    if len(observations) != len(fields):
        source = f"{fields.files[0]} gives" if fields.files else "there are"
        raise ProblemError(
            f"There are {len(observations)} observations, but {source} {len(fields)} sensitivity fields. "
            "Give one field for each observation, in the same order."
        )
    if not fields.samples or np.isnat(observations.ends).any() or not all(observations.stations):
        return []
    rows = [(name.lower(), end) for name, end in zip(observations.stations, observations.ends, strict=True)]
    files = [(name.lower() or row[0], end) for (name, end), row in zip(fields.samples, rows, strict=True)]
    odd = [at for at in range(len(rows)) if rows[at] != files[at]]
    if not odd:
        return []
    misplaced = [at for at in odd if rows[at] in {files[other] for other in odd}]
    at = (misplaced or odd)[0]
    example = (
        f"observation {at + 1} is {observations.stations[at]} at {observations.ends[at]}, "
        f"but its SRS file is for {fields.samples[at][0]} at {fields.samples[at][1]}"
    )
    if misplaced:
        raise ProblemError(f"{fields.files[0]}: {example}. List the files in the observations' order.")
    return [f"{len(odd)} of the SRS files name another station or time, and are used as listed: {example}."]


def _check_detections(observations: Observations, seen: np.ndarray) -> list[str]:
    """`seen` marks the observations with any sensitivity in the domain and period."""
    detected = observations.detected
    if not detected.any():
        raise ProblemError("Every value is 0, a non-detection. A source needs at least one detection.")
    if not (detected & seen).any():
        raise ProblemError(
            "No detection is sensitive to any cell in the domain and period. Widen them, or check the fields."
        )
    warnings = []
    if (blind := np.flatnonzero(detected & ~seen) + 1).size:
        warnings.append(
            "No release in the domain and period can explain the detections in observation "
            f"{shortlist(blind.tolist())}: their fields are empty there."
        )
    if (count := np.count_nonzero(detected & seen)) < UNKNOWNS:
        warnings.append(
            f"Too few detections ({count}) to fix a position, a total and two times. "
            "Many sources fit: go by the map, not the best cell."
        )
    return warnings


def _about_result(found: Reconstruction, observations: Observations) -> Iterator[str]:
    if found.method == "bayes":
        yield from _about_posterior(found)
    elif found.method == "cost":
        yield from _about_profile(found)
    elif (tied := np.count_nonzero(found.map == found.map[found.best_cell])) > 1:
        yield f"{tied:,} cells share the best score. The source given is only the middle one."
    if found.modelled is not None:
        yield from _about_fit(observations, found.modelled)
    cells = [found.best_cell]
    if found.posterior:  # the shared errors blur a fit that presses against the edge
        cells.append(find_best(share_by_cell(found.posterior.apparent, found.grid)))
    if any(
        size > 2 and {0, size - 1} & {cell[axis] for cell in cells}
        for axis, size in enumerate(found.grid.shape)
    ):
        yield "The best fit is on the edge of the domain, so the source may lie outside it."


def _about_posterior(found: Reconstruction) -> Iterator[str]:
    assert found.posterior and found.total_range
    posterior, (least, most) = found.posterior, found.total_range
    if not posterior.converged:
        name, worst = max(posterior.r_hat.items(), key=lambda item: item[1])
        yield (
            f"The sampler has not converged after {posterior.iterations:,} iterations: R-hat is {worst:.2f} "
            f"for the {name.replace('_', ' ')}, and should be under {CONVERGED_BELOW}. Run more iterations."
        )
    lower, upper = np.quantile(posterior.draws["total"], [0.05, 0.95])
    if least < most and (lower < least * NEAR_BOUND or upper > most / NEAR_BOUND):
        yield f"The total is held in by its allowed range, {least:.3g} to {most:.3g}."


def _about_profile(found: Reconstruction) -> Iterator[str]:
    assert found.profiles is not None and found.total_range
    cost, profile = found.map[found.best_cell], found.profiles[found.best_cell]
    least, most = found.total_range
    if cost > EXCLUDED_ABOVE:
        yield (
            f"No cell fits: the least cost is {cost:.3g}, and {EXCLUDED_ABOVE:g} excludes a cell. "
            "The release may be shorter than the step, the fields poor, or the sources several."
        )
    elif (rivals := found.map <= cost + EQUAL_COST).sum() > 1:
        totals = np.nansum(found.profiles[rivals], axis=1)
        yield (
            f"{rivals.sum():,} cells fit as well as the best (within {EQUAL_COST} in cost), "
            f"with totals from {totals.min():.3g} to {totals.max():.3g}."
        )
    if unseen := np.isnan(profile).sum():
        yield (
            f"No sample is sensitive to the best cell in {unseen} of the {profile.size} time bins. "
            "The total leaves out whatever was released then."
        )
    if np.any(profile > most / NEAR_BOUND) and least < most:
        yield f"The release in one bin is held down by the greatest allowed, {most:.3g}."


def _about_fit(observations: Observations, modelled: np.ndarray) -> Iterator[str]:
    """The likelihood's heavy tails let a source win while it ignores some samples."""
    pairs = np.maximum([observations.values, modelled], observations.detection_limits)
    if missed := np.count_nonzero(pairs.max(axis=0) > 10 * pairs.min(axis=0)):
        yield f"The best-fitting release misses {missed} of the {len(observations)} samples over tenfold."


# The one entry to the four methods.


METHODS = ("bayes", "cost", "correlation", "overlap")
FEWEST_ITERATIONS = 100


def reconstruct(
    observations: Observations,
    sensitivities: Sensitivities,
    method: str = "bayes",
    *,
    domain: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    min_total: float | None = None,
    max_total: float | None = None,
    likelihood: str = "log",
    iterations: int | None = None,
    seed: int = 0,
    step: float | None = None,
    correlation: str = "spearman",
    progress: Progress | None = None,
) -> Reconstruction:
    """Find where, when and how much was released, from samples and their sensitivity fields.

    Parameters
    ----------
    observations, sensitivities
        The samples, and a field for each in the same order.
    method
        "bayes", "cost", "correlation" or "overlap".
    domain
        South, north, west, east [degrees]. By default all of the fields.
    start, end
        The period in which the release lies, in UTC. By default all of the fields.
    min_total, max_total
        Bounds on the total ("bayes") or on each bin's amount ("cost"), in the observations' unit of amount.
    likelihood
        "log" or "linear" ("bayes").
    iterations, seed
        Of the sampler. By default 20,000 iterations, doubled up to three times until it converges.
    step
        The length [s] of the profile's bins ("cost").
    correlation
        "spearman" or "pearson".
    progress
        Called with (done, total).

    Returns
    -------
    Reconstruction
        A map of where the source may be, and the best source.

    Raises
    ------
    ProblemError
        If a setting is bad, the fields do not match the samples, or no detection is sensitive to the domain
        and period.
    """
    _check_choice("method", method, METHODS)
    _check_choice("likelihood", likelihood, ("log", "linear"))
    _check_choice("correlation", correlation, ("spearman", "pearson"))
    _check_count("seed", seed, 0)
    if iterations is not None:
        _check_count("iterations", iterations, FEWEST_ITERATIONS)
    warnings = _check_pairing(observations, sensitivities)
    if method == "bayes":
        sensitivities = sensitivities.with_positions()  # before the domain cuts the stations off
    fields = _narrowed(sensitivities, domain, start, end)
    typical = _typical_sensitivities(fields)
    warnings += _check_detections(observations, typical > 0)
    report = progress or (lambda done, total: None)
    if method == "overlap":
        found = overlap(observations, fields)
    elif method == "correlation":
        found = correlate(observations, fields, correlation, report)
    else:
        total_range = _total_range(observations, typical, min_total, max_total)
        if method == "cost":
            fields = fields.rebinned(_profile_edges(fields.edges, len(observations), step))
            found = fit_profiles(observations, fields, total_range, report)
        else:
            found = sample_posterior(
                observations,
                fields,
                total_range,
                form=likelihood,
                iterations=iterations,
                seed=seed,
                progress=report,
            )
    return replace(
        found,
        assumed=(*observations.assumed, *fields.assumed, *found.assumed),
        warnings=(*observations.warnings, *fields.warnings, *warnings, *_about_result(found, observations)),
    )


def _narrowed(fields: Sensitivities, domain: Sequence[float] | None, start: Any, end: Any) -> Sensitivities:
    if domain is not None:
        box = real_numbers("domain", domain)
        if box.shape != (4,) or not np.isfinite(box).all():
            raise ProblemError(f"domain is {domain}: give four numbers, south, north, west and east.")
        fields = fields.within(*box)
    return fields.rebinned(_period_edges(fields.edges, start, end))


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ProblemError(f"{name} is {value!r}: use one of {', '.join(choices)}.")


def _check_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise ProblemError(f"{name} is {value!r}: give a whole number, {least} or more.")
