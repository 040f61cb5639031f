"""The Bayesian method: the posterior of one steady release."""

import math

import numpy as np

from inversion.progress import Progress
from inversion.reconstruction import sampler
from inversion.reconstruction.likelihood import NOMINAL_MODEL_ERROR, build_likelihood
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.release import ReleaseModel
from inversion.reconstruction.result import Posterior, Reconstruction, Source, find_best
from inversion.reconstruction.sensitivities import Sensitivities
from inversion.reconstruction.times import SECOND

PARAMETERS = ("latitude", "longitude", "total", "start", "end")
# Chains that have not converged are doubled in length up to this many iterations.
MOST_ITERATIONS = 8 * sampler.ITERATIONS
INDEPENDENT_ERRORS = (
    "One steady release, and errors that are independent between samples. An error in the wind is shared by "
    "them all, and then the map and intervals are too narrow: compare with the cost method's map."
)


def sample_posterior(
    observations: Observations,
    fields: Sensitivities,
    total_range: tuple[float, float],
    *,
    form: str,
    iterations: int | None,
    seed: int,
    progress: Progress,
) -> Reconstruction:
    """Sample position, total, start and end. The map is the share of the draws in each cell."""
    model, limits = ReleaseModel.of(fields, total_range), observations.detection_limits
    errors = np.where(fields.spread > 0, fields.spread, NOMINAL_MODEL_ERROR)
    likelihood = build_likelihood(
        observations.values / limits, observations.uncertainties / limits, errors, form
    )
    chains = _run(lambda points: likelihood(model.predict(points) / limits), iterations, seed, progress)
    releases = model.releases(chains.retained)
    grid = fields.grid
    counts = np.histogramdd(releases[:, :2], grid.shape, [(0, grid.rows), (0, grid.columns)])[0]
    cell = find_best(counts)
    medians = np.median(releases, axis=0)
    start, end = _times(fields, medians[3:])
    return Reconstruction(
        method="bayes",
        grid=grid,
        map=counts / counts.sum(),
        best_cell=cell,
        source=Source(*grid.centre(*cell), start, end, float(medians[2])),
        edges=fields.edges,
        total_range=total_range,
        modelled=model.predict(chains.best[None])[0],
        posterior=_posterior(chains, model),
        assumed=(INDEPENDENT_ERRORS,),
    )


def _run(
    log_density: sampler.LogDensity, iterations: int | None, seed: int, progress: Progress
) -> sampler.Chains:
    random = np.random.default_rng(seed)
    chains = sampler.begin(log_density, len(PARAMETERS), random)
    wanted = iterations or sampler.ITERATIONS
    while True:
        chains = sampler.advance(chains, log_density, math.ceil(wanted / sampler.CHAINS), random, progress)
        if iterations or wanted >= MOST_ITERATIONS or chains.r_hat.max() < sampler.CONVERGED_BELOW:
            return chains
        wanted *= 2


def _posterior(chains: sampler.Chains, model: ReleaseModel) -> Posterior:
    grid = model.fields.grid
    north, east, total, start, end = model.releases(chains.retained).T
    draws = (
        grid.south + north * grid.latitude_step,
        grid.west + east * grid.longitude_step,
        total,
        _times(model.fields, start),
        _times(model.fields, end),
    )
    r_hat = chains.r_hat
    return Posterior(
        draws=dict(zip(PARAMETERS, draws, strict=True)),
        r_hat=dict(zip(PARAMETERS, r_hat.tolist(), strict=True)),
        iterations=sampler.CHAINS * len(chains.states),
        converged=bool(r_hat.max() < sampler.CONVERGED_BELOW),
    )


def _times(fields: Sensitivities, shares: np.ndarray) -> np.ndarray:
    period = (fields.edges[-1] - fields.edges[0]) / SECOND
    return fields.edges[0] + np.round(shares * period).astype(np.int64) * SECOND
