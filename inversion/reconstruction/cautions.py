"""What stops a reconstruction, and what a reader of its result has to be told."""

from collections.abc import Iterator

import numpy as np

from inversion.errors import ProblemError, shortlist
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.result import EXCLUDED_ABOVE, Reconstruction, find_best, share_by_cell
from inversion.reconstruction.sampler import CONVERGED_BELOW
from inversion.reconstruction.sensitivities import Sensitivities

# A steady release has this many unknowns.
UNKNOWNS = 5
# A total within this factor of a bound is held by it.
NEAR_BOUND = 2.0
# A cell whose cost is within this of the best fits as well, for any practical purpose.
EQUAL_COST = 0.01


def check_pairing(observations: Observations, fields: Sensitivities) -> list[str]:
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


def check_detections(observations: Observations, seen: np.ndarray) -> list[str]:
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


def about_result(found: Reconstruction, observations: Observations) -> Iterator[str]:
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
