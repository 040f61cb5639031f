"""Every tuned number of the inference."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hyperparameters:
    """The constants of the model in docs/estimation.md. One set serves every site.

    `python -m validation.hyperparameters DATA` scores each one lowered and raised, and scores each site with
    the values that the other sites choose.

    Attributes
    ----------
    ambient_variability
        Prior size of a sensor's noise, and of the background's change in half an hour, as a share of the
        ambient level. Methane moves by tens of ppb in 2,000.
    plume_weight
        For the background, the error of a reading in a plume is this many times its error for the rates.
        It is large because a plume's errors persist.
    direction_error
        Standard deviation [degrees] of a plume's direction about the vane's, from interval to interval.
    bias_scale
        Scale [degrees] of the Laplace prior on the wind-direction bias. Most vanes are good, and some far
        out.
    relative_error
        Prior value of κ, the relative error of one modelled enhancement.
    misplaced_share
        ε: a plume can be misplaced, so every reading's error includes κε times the typical enhancement then.
    tail
        Half-deviance beyond which a high reading's cost grows only as a logarithm.
    gain_error
        Standard deviation of the log of a sensor's gain over one hour, as a multiple of κ.
    source_penalty, change_penalty
        Minus the log prior odds of a segment in which a source emits, and of each start, end or step.
    detection_threshold
        Standard errors by which gas must exceed the background. Real backgrounds have long tails.
    light_wind
        Speed [m/s] under which the background's errors grow as 1/U, because air from nearby is not diluted.
    bearing_error
        Standard deviation [degrees] of a lasting error in the direction from which gas reaches one sensor.
    new_source_share
        The share of the remaining cost that an unlisted source must remove, beside others.
    systematic_error
        Standard deviation of the log of the model's bias at one sensor, which no length of record removes.
    turbulence_error
        The same for all sensors together, where no turbulence was measured and stability comes from the sun.
    """

    ambient_variability: float = 0.005
    plume_weight: float = 6.0
    direction_error: float = 10.0
    bias_scale: float = 7.0
    relative_error: float = 0.6
    misplaced_share: float = 0.5
    tail: float = 4.0
    gain_error: float = 0.7
    source_penalty: float = 3.0
    change_penalty: float = 6.0
    detection_threshold: float = 8.0
    light_wind: float = 2.5
    bearing_error: float = 5.0
    new_source_share: float = 0.15
    systematic_error: float = 0.25
    turbulence_error: float = 0.35
