"""One model, y = P(θ)q + Bβ + ε, whose equations are in docs/estimation.md."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from inversion.background import Kind
from inversion.data import Data, renumber
from inversion.hyperparameters import Hyperparameters
from inversion.inference import ForwardOperator, SiteFit, learn_site, transfer
from inversion.likelihood import GAIN_SECONDS
from inversion.posterior import Errors, Posterior, posterior_of
from inversion.search import Mode, Search

COMMON_SHARE = 0.25  # of the systematic error's variance is shared by all sensors
HOURLY_SHARE = 0.6  # of the wind-direction error lasts for an hour
SMALL_ROTATION = np.radians(5.0)  # for dP/dθ


class Prior(Protocol):
    """A prior on the rates, with the search that finds the posterior's mode."""

    def search(self, search: Search) -> Mode:
        """Find the rates of greatest posterior probability.

        Parameters
        ----------
        search
            The window's likelihood and P, in which at least one source is seen.

        Returns
        -------
        Mode
            The segments that emit, with the errors learned from their residuals and any rivals.
        """


@dataclass(frozen=True, eq=False)
class Model:
    """An operator, a prior on the rates, a background and the likelihood's constants.

    A `systematic_error` that the user has measured takes the place of the default, and of the errors that the
    operator's assumptions and the wind's direction bring.
    """

    operator: ForwardOperator
    prior: Prior
    background: Kind = "smooth"
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters)
    systematic_error: float | None = None

    def learn(self, data: Data) -> SiteFit:
        """The background, the noise and θ, from all of the record."""
        return learn_site(data, self.operator, self.background, self.hyperparameters)

    def fit(
        self,
        data: Data,
        inside: np.ndarray | None = None,
        window: tuple[float, float] | None = None,
        site: SiteFit | None = None,
    ) -> Posterior:
        """The posterior of the rates in the rows `inside` the `window` [s], by default all of them.

        `site` is what `learn` gave for these data, if that is at hand.
        """
        site = site or self.learn(data)
        rows = np.arange(len(data)) if inside is None else np.flatnonzero(inside)
        half = data.step / 2.0
        window = window or (data.seconds[rows[0]] - half, data.seconds[rows[-1]] + half)
        exposed, reached = (self.operator.exposed(each)[rows] for each in (site.matrix, site.envelope))
        constants, rotated = self.hyperparameters, None
        likelihood = site.likelihood(rows, constants)
        if angle := 2.0 * self._hourly_error(site):
            left, right = (
                replace(site.parameters, bias=site.parameters.bias + each) for each in (-angle, angle)
            )
            rotated = (
                transfer(self.operator, left, constants)[rows],
                transfer(self.operator, right, constants)[rows],
            )
        search = Search(
            likelihood, site.matrix[rows], exposed.sum(axis=0) > 0, renumber(data.seconds[rows]), rotated
        )
        mode = self.prior.search(search) if search.seen.any() else Mode({}, search)
        return posterior_of(site, rows, window, mode, exposed, reached, self._errors(site, rows))

    def _hourly_error(self, site: SiteFit) -> float:
        """The standard deviation [rad] of the part of the wind-direction error that lasts for an hour."""
        if site.data.step > GAIN_SECONDS or site.data.pooled.any():
            return 0.0
        return HOURLY_SHARE * site.parameters.spread_share * np.radians(self.hyperparameters.direction_error)

    def _errors(self, site: SiteFit, rows: np.ndarray) -> Errors:
        operator, parameters, constants = self.operator, site.parameters, self.hyperparameters
        given = self.systematic_error is not None
        error = constants.systematic_error if self.systematic_error is None else self.systematic_error
        common = np.hypot(np.sqrt(COMMON_SHARE) * error, 0.0 if given else operator.relative_error)
        spread, hours = np.radians(constants.direction_error), np.ptp(site.data.seconds[rows]) / GAIN_SECONDS
        lasting = 0.0 if given else self._hourly_error(site) / np.sqrt(max(hours, 1.0))
        slope = np.zeros((len(rows), site.matrix.shape[1]))
        if direction := float(np.hypot(parameters.bias_error, lasting)):
            left, right = (
                operator.matrix(parameters.bias + each, spread)[rows]
                for each in (-SMALL_ROTATION, SMALL_ROTATION)
            )
            slope = (right - left) / (2.0 * SMALL_ROTATION)
        return Errors(
            np.sqrt(1.0 - COMMON_SHARE) * error, float(common), direction, slope, operator.ambient_factor
        )
