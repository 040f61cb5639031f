"""Rates on a grid of many more cells than the data can tell apart.

The prior is Laplace's on the amounts of a dictionary of basis functions: single cells, and smooth ones of
every width. A map that uses few of them can hold a sharp leak and a wide seep together, which one smoothing
length cannot. The lasso gives its shape, at a strength chosen on held-out time, and the model its total.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.spatial import KDTree

from inversion.data import Data
from inversion.inference import MatrixOperator, SiteFit
from inversion.least_squares.intervals import Sum
from inversion.least_squares.options import Options
from inversion.likelihood import Likelihood
from inversion.model import Model
from inversion.posterior import Posterior
from inversion.priors.constant import Constant

REACH = 2.5  # standard deviations, beyond which a basis function is cut off
# A basis function pays for the signal it explains, and for its rate at a multiple of the usual price. That
# holds down cells that the sensors barely see, which would otherwise soak up the model's errors. It also
# favours sources near the sensors, which the data often cannot confirm, so the map mixes a light penalty
# weight and a firm one, and their difference goes into its intervals.
PENALTY_WEIGHTS = (0.3, 2.0)
# Each replicate scales each penalty by a random factor with this spread, so that collinear basis functions
# take turns (the randomised lasso of Meinshausen and Bühlmann 2010, J. R. Stat. Soc. B 72, 417).
JITTER = 0.2
FAINT = 0.2  # One that does under this share of what the leading one does pays most when refitted.
PILOT_STRENGTH = 0.03  # about what held-out data most often chooses
COLUMNS_AT_ONCE = 256
BLOCKS = 20  # of time. Errors come in runs, so rows are held out and resampled by the block.
FOLDS = 4
STRENGTHS = 0.5 ** np.arange(1.0, 10.0)  # as shares of the strength that would leave the map empty
PATIENCE = 3  # weaker strengths that must all do worse before the search stops
PILOTS = 3
REPLICATES = 20  # for each penalty weight
SEED = 0
# A map always fits some noise. It counts as a detection if it also predicts held-out data by this many
# standard errors, or fits by more than the best of all the cells would by chance, once in this many records.
LEAST_CERTAINTY = 2.5
RECORDS_PER_ALARM = 100.0
CLEAR_SHARE = 0.01  # Or if this share of the readings are clear of the noise, which no chance explains.


def basis_functions(places: np.ndarray, areas: np.ndarray) -> sparse.csc_array:
    """The dictionary: each cell alone, an even flux, and Gaussians of widths 1, 2, 4, … cells.

    Parameters
    ----------
    places
        The cells' rows and columns, as [cell, 2].
    areas
        Theirs, in any one unit.

    Returns
    -------
    sparse.csc_array
        Each cell's share of each function's emission, as [cell, function]. Every column sums to one.
    """
    tree, count = KDTree(places), len(places)
    blocks = [sparse.eye_array(count, format="coo"), sparse.coo_array(areas[:, None])]
    width = 1
    while width <= np.ptp(places, axis=0).max() / 3:
        spacing = max(width * 3 // 2, 2)
        centres = (np.unique(places // spacing, axis=0) + 0.5) * spacing - 0.5
        near = tree.sparse_distance_matrix(KDTree(centres), REACH * width, output_type="ndarray")
        values = areas[near["i"]] * np.exp(-0.5 * (near["v"] / width) ** 2)
        blocks.append(sparse.coo_array((values, (near["i"], near["j"])), (count, len(centres))))
        width *= 2
    functions = sparse.hstack(blocks, format="csc")
    return sparse.csc_array(functions.multiply(1.0 / functions.sum(axis=0)))


@dataclass(frozen=True, eq=False)
class System:
    """The window's rows, less the background. `columns` is [function, row], and a strength of 1 fits nothing.

    `peak` is how many standard errors the best basis function fits by.
    """

    columns: np.ndarray
    target: np.ndarray
    weights: np.ndarray
    penalty: np.ndarray
    peak: float

    def solve(self, strength: float, start: np.ndarray, emphasis: np.ndarray | float = 1.0) -> np.ndarray:
        """The `lasso` at one strength.

        Parameters
        ----------
        strength
            From 0 up to 1, at which every amount is zero.
        start
            Amounts to begin from.
        emphasis
            Factors on the rows' weights, which hold rows out or resample them.

        Returns
        -------
        np.ndarray
            Each basis function's amount, in the rates' unit.
        """
        penalty = strength * np.mean(emphasis) * self.penalty
        return lasso(self.columns, self.target, self.weights * emphasis, penalty, start)

    def signal(self, amounts: np.ndarray) -> np.ndarray:
        return amounts[amounts > 0] @ self.columns[amounts > 0]

    def restore(self, amounts: np.ndarray, emphasis: np.ndarray | float = 1.0) -> np.ndarray:
        """Undo the penalty's shrinkage, by the one factor that fits best.

            amounts·max(Σ w·signal·target/Σ w·signal², 0)

        Parameters
        ----------
        amounts, emphasis
            From `solve`, and as given to it.
        """
        signal = self.signal(amounts)
        weighted = self.weights * emphasis * signal
        return amounts * max(weighted @ self.target / max(weighted @ signal, 1e-300), 0.0)


@dataclass(frozen=True, eq=False)
class Pilot:
    """A pilot map: `amounts` by basis function and `rates` by cell.

    It was fitted with the background of `site`, and with the `weights` that the `likelihood` gave the
    window's rows at the `modelled` enhancement of the map before. `systems` have the light and the firm
    penalty.
    """

    amounts: np.ndarray
    rates: np.ndarray
    site: SiteFit
    likelihood: Likelihood
    modelled: np.ndarray
    weights: np.ndarray
    systems: list[System]


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The `data`, the rows `inside` the window, and P as a `matrix` with a column for each cell.

    The cells have these `areas`, and `functions` [cell, function] is the dictionary. The `model` gives the
    background and the errors: its operator's own P is not used.
    """

    data: Data
    inside: np.ndarray
    matrix: np.ndarray
    functions: sparse.csc_array
    areas: np.ndarray
    model: Model

    @cached_property
    def columns(self) -> np.ndarray:
        """The matrix as [function, row]."""
        return (self.functions.T @ self.matrix.T).astype(np.float32) * self.inside

    def model_of(self, *maps: np.ndarray, error: float = 0.0) -> Model:
        """The model with each of these maps as one source of unit rate, and a further common `error`."""
        operator = self.model.operator
        matrix = self.matrix @ np.column_stack([each / each.sum() for each in maps])
        fixed = MatrixOperator(
            matrix, operator.ambient_factor, float(np.hypot(operator.relative_error, error))
        )
        return replace(self.model, operator=fixed, prior=Constant(Options(lower=0.0)))

    def pilot(self, previous: Pilot | None = None) -> Pilot:
        """Fit the background around the `previous` map, or an even one, and then fit the map again."""
        start = np.zeros(len(self.columns)) if previous is None else previous.amounts
        site = self.model_of(self.functions @ start if start.any() else self.areas).learn(self.data)
        likelihood = site.likelihood(self.inside, self.model.hyperparameters)
        # Before there is a map the rows weigh alike, and none is taken for a spike.
        modelled = site.pilot[self.inside] if start.any() else likelihood.typical
        likelihood = likelihood.relearned(modelled) if start.any() else likelihood
        weights = likelihood.linearised(modelled)[0]
        systems = _systems(site, self.inside, self.columns, weights)
        amounts = systems[0].restore(systems[0].solve(PILOT_STRENGTH, start))
        return Pilot(amounts, self.functions @ amounts, site, likelihood, modelled, weights, systems)


def _systems(site: SiteFit, inside: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> list[System]:
    """Take the background's share out of readings and basis functions alike."""
    enhancement = np.where(site.data.censored, np.minimum(site.enhancement, site.pilot), site.enhancement)
    target = (enhancement - site.smoother(site.pilot * inside))[inside]
    distinct = np.empty((len(columns), inside.sum()), np.float32)
    for start in range(0, len(columns), COLUMNS_AT_ONCE):
        part = columns[start : start + COLUMNS_AT_ONCE].T
        distinct[start : start + COLUMNS_AT_ONCE] = (part - site.smoother(part))[inside].T
    sizes = np.sqrt(np.einsum("pr,pr,r->p", distinct, distinct, weights.astype(np.float32)), dtype=float)
    penalties = [np.maximum(sizes + weight * np.median(sizes), 1e-100) for weight in PENALTY_WEIGHTS]
    gradient = distinct @ (weights * target).astype(np.float32)
    peak = float(np.max(gradient / np.maximum(sizes, 1e-100)))
    return [
        System(distinct, target, weights, each * max(np.max(gradient / each), 1.0), peak)
        for each in penalties
    ]


@dataclass(frozen=True, eq=False)
class Shape:
    """`replicates` [replicate, cell] are maps from resampled data.

    `skill` is the share of the held-out variance that the map explains, and `certainty` how many standard
    errors that is above nothing. `peak` is how many the best basis function fits by.
    """

    replicates: np.ndarray
    strength: float
    skill: float
    certainty: float
    peak: float


def find_shape(dictionary: Dictionary, progress: Callable[[int, int], None]) -> Shape:
    """The map's shape: pilot fits, a strength chosen on held-out time, and then bootstrap replicates.

    Parameters
    ----------
    dictionary
        The data and the basis functions.
    progress
        Called with (steps done, their number).

    Returns
    -------
    Shape
        With 20 replicates for the light penalty weight, and 20 for the firm one.

    References
    ----------
    .. [1] Meinshausen and Bühlmann (2010), J. R. Stat. Soc. B 72, 417, for the randomised penalties.
    """
    pilot = dictionary.pilot()
    steps = PILOTS + len(pilot.systems)
    for done in range(1, PILOTS):
        progress(done, steps)
        pilot = dictionary.pilot(pilot)

    blocks, random = _blocks(dictionary.data.seconds[dictionary.inside]), np.random.default_rng(SEED)
    replicates, scores = [], []
    for system in pilot.systems:
        scores.append(_cross_validate(system, blocks))
        replicates += _resample(system, scores[-1][0], pilot.amounts, blocks, random)
        progress(PILOTS + len(scores), steps)
    strength, skill, certainty = np.median(scores, axis=0).tolist()
    return Shape(
        np.array(replicates) @ dictionary.functions.T, strength, skill, certainty, pilot.systems[0].peak
    )


def _blocks(seconds: np.ndarray) -> np.ndarray:
    """The window's rows, numbered by blocks of time, or of rows if the times are too few."""
    times, index = np.unique(seconds, return_inverse=True)
    if times.size < FOLDS:
        return np.arange(index.size) * BLOCKS // index.size
    return index * BLOCKS // times.size


def _cross_validate(system: System, blocks: np.ndarray) -> tuple[float, float, float]:
    """The greatest strength that predicts held-out blocks within a standard error of the best.

    That is the rule of Breiman et al. 1984, Classification and Regression Trees, §3.4.3. It is returned with
    the best one's skill and certainty.
    """
    amounts = np.zeros((FOLDS, len(system.columns)))
    empty = np.bincount(blocks, system.weights * system.target**2)
    losses: list[np.ndarray] = []
    for strength in STRENGTHS:
        predicted = np.zeros(blocks.size)
        for fold in range(FOLDS):
            kept = blocks % FOLDS != fold
            amounts[fold] = system.solve(strength, amounts[fold], kept)
            predicted[~kept] = system.signal(system.restore(amounts[fold], kept))[~kept]
        losses.append(np.bincount(blocks, system.weights * (system.target - predicted) ** 2))
        best = int(np.argmin(np.sum(losses, axis=1)))
        if len(losses) > best + PATIENCE:
            break
    gains = (empty - losses[best])[empty > 0]
    as_good = [_standard_errors((loss - losses[best])[empty > 0]) <= 1.0 for loss in losses]
    skill = float(gains.sum() / max(empty.sum(), 1e-300))
    return float(STRENGTHS[as_good.index(True)]), skill, _standard_errors(gains)


def _standard_errors(values: np.ndarray) -> float:
    """How many of them the mean is above zero."""
    return float(values.mean() * np.sqrt(values.size - 1) / max(values.std(), 1e-300)) if values.size else 0.0


def _resample(
    system: System, strength: float, start: np.ndarray, blocks: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    """Rubin's (1981) Bayesian bootstrap, which never leaves out the only pass through a plume."""
    start, replicates = system.solve(strength, start), []
    for _ in range(REPLICATES):
        emphasis = random.exponential(size=BLOCKS)[blocks]
        penalty = system.penalty * random.lognormal(0.0, JITTER, start.size)
        amounts = _solve_twice(replace(system, penalty=penalty), strength, start, emphasis)
        replicates.append(system.restore(amounts, emphasis))
    return replicates


def _solve_twice(system: System, strength: float, start: np.ndarray, emphasis: np.ndarray) -> np.ndarray:
    """The second time, those that did little pay more (the adaptive lasso of Zou 2006, JASA 101, 1418).

    A rate cannot be negative, so faint functions that fit the model's errors only ever add to the total.
    """
    amounts = system.solve(strength, start, emphasis)
    if not amounts.any():
        return amounts
    paid = amounts * system.penalty
    surcharge = 1.0 / (paid / paid.max() + FAINT)
    penalty = system.penalty * surcharge / np.average(surcharge, weights=paid)
    return replace(system, penalty=penalty).solve(strength, amounts, emphasis)


@dataclass(frozen=True, eq=False)
class Map:
    """`rates` by cell add up to the `total`. `replicates` [replicate, cell] show how they could differ.

    `whole` is the posterior for the map as one source.
    """

    rates: np.ndarray
    replicates: np.ndarray
    total: Sum
    whole: Posterior
    shape: Shape
    confidence: float

    def sums(self, replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rates of parts of the map, with intervals for both their shares and the total.

        Parameters
        ----------
        replicates
            Each part's rate in each of the map's replicates, as [replicate, part].

        Returns
        -------
        rate, lower, upper : np.ndarray
            As [part]. No upper end is above the total's.
        """
        rate, total = replicates.mean(axis=0), self.total
        low, high = np.quantile(replicates, [0.5 - self.confidence / 2, 0.5 + self.confidence / 2], axis=0)
        if not total.rate:
            return rate, rate, np.full_like(rate, total.upper)
        # Doubt about a share and doubt about the total are independent, so they add in quadrature.
        with np.errstate(divide="ignore", invalid="ignore"):
            down = np.hypot(np.log(rate / np.minimum(low, rate)), np.log(np.divide(total.rate, total.lower)))
        up = np.hypot(np.maximum(high - rate, 0.0), rate * (total.upper / total.rate - 1.0))
        return rate, rate * np.exp(-np.nan_to_num(down)), np.minimum(rate + up, total.upper)


def estimate_map(
    dictionary: Dictionary, confidence: float, progress: Callable[[int, int], None] = lambda done, total: None
) -> Map:
    """Fit a map: its shape by the lasso, and its total by the model, with the map as one source.

    Parameters
    ----------
    dictionary
        The data and the basis functions.
    confidence
        The intervals' probability, between 0 and 1.
    progress
        Called with (steps done, their number).

    Returns
    -------
    Map
        Its total is detected only if the map predicts held-out data, or fits better than chance could.
    """
    shape, areas = find_shape(dictionary, progress), dictionary.areas
    # Each replicate is scaled to explain as much gas, so that their totals differ by their shapes alone.
    summed = shape.replicates @ dictionary.matrix[dictionary.inside].sum(axis=0)
    replicates = shape.replicates[summed > 0] / summed[summed > 0, None] if summed.any() else areas[None]
    mean, error = replicates.mean(axis=0), float(np.log(replicates.sum(axis=1)).std())

    whole = dictionary.model_of(mean, error=error).fit(dictionary.data, dictionary.inside)
    total = whole.mean(np.ones(1, bool), confidence)
    # The upper end also allows for a seep over the whole area, too faint for the lasso to keep.
    both = dictionary.model_of(mean, areas, error=error).fit(dictionary.data, dictionary.inside)
    total = replace(total, upper=max(total.upper, both.mean(np.ones(2, bool), confidence).upper))
    by_chance = -special.ndtri(1.0 / (RECORDS_PER_ALARM * len(areas)))
    if (
        shape.certainty < LEAST_CERTAINTY
        and shape.peak < by_chance
        and not whole.mode.likelihood.clear.mean() > CLEAR_SHARE
    ):
        total = replace(total, lower=0.0, status="not_detected")
    replicates = replicates * total.rate / mean.sum()
    return Map(replicates.mean(axis=0), replicates, total, whole, shape, confidence)


# The non-negative lasso, for wide matrices whose solutions use few columns.


NEWCOMERS = 60  # columns that join the working set in a round
MOST_ROUNDS = 12
TOLERANCE = 0.02  # of a column's penalty: a smaller gradient would barely change the fit
RIDGE = 1e-5  # of the diagonal, to keep collinear columns solvable in single precision


def lasso(
    columns: np.ndarray, target: np.ndarray, weights: np.ndarray, penalty: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The non-negative lasso, by an active set. Only the columns with a large gradient are factorised.

        minimise ½·Σ weights·(target − x @ columns)² + penalty·x,   x ≥ 0

    Parameters
    ----------
    columns
        As [column, row].
    target, weights
        As [row].
    penalty
        Above zero, as [column].
    start
        An x near the answer, or zeros.

    Returns
    -------
    np.ndarray
        x, at which no unused column's gradient passes its penalty by 2%, unless MOST_ROUNDS ran out.
    """
    found, working = start.copy(), np.flatnonzero(start)
    roots = np.sqrt(weights)
    for done in range(MOST_ROUNDS):
        residual = target
        if working.size:
            part = columns[working] * roots
            solved = _solve(part, target * roots, penalty[working])
            found[working] = solved
            working = working[solved > 0]
            residual = target - found[working] @ columns[working]
        gradient = columns @ (weights * residual).astype(columns.dtype) / penalty - 1.0
        gradient[working] = 0.0
        wanted = np.flatnonzero(gradient > TOLERANCE)
        if not wanted.size or done == MOST_ROUNDS - 1:
            break
        # The largest gradients come from neighbours that all say the same, so smaller ones are taken too.
        ranks = np.unique(np.geomspace(1, wanted.size, NEWCOMERS).astype(int)) - 1
        working = np.append(working, wanted[np.argsort(-gradient[wanted], kind="stable")[ranks]])
    return found


def _solve(part: np.ndarray, target: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    square = part @ part.T
    size = np.sqrt(np.maximum(square.diagonal(), 1e-200))
    square = square / np.outer(size, size) + RIDGE * np.eye(size.size)
    factor = linalg.cholesky(square, check_finite=False)
    right = np.maximum((part @ target - penalty) / size, -1e3 * np.linalg.norm(target))
    right = linalg.solve_triangular(factor, right, trans="T", check_finite=False)
    return optimize.nnls(factor, right, maxiter=50 * size.size)[0] / size
