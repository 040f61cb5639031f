"""P for lists of sensors and for observations, in all of a test's intervals or rows unless it names some."""

import numpy as np

from plume.dispersion import matrix, receptors


def transfer(transport, sources, sensors, intervals=None):
    intervals = np.arange(len(transport.layer.valid)) if intervals is None else intervals
    return matrix.transfer(transport, sources, receptors.at_sensors(sensors, intervals))


def transfer_rows(transport, sources, sensors, observations, rows=None):
    rows = np.arange(len(observations)) if rows is None else rows
    return matrix.transfer(transport, sources, receptors.at_readings(sensors, observations, rows))
