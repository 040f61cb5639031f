"""Weather that cannot explain what the gauges caught."""

import numpy as np

from plume.case import Case
from plume.errors import InputError
from plume.io.log import Log
from plume.io.mistakes.readings import describe_spans
from plume.io.timing.intervals import SAME_LENGTH

LONGEST_AVERAGE = 3600.0  # s: a plume is straight for about this long


def check_gauges(case: Case, log: Log) -> None:
    deposits, weather = case.deposits, case.weather
    if deposits is None:
        return
    if deposits.end.max() <= weather.start[0] or deposits.start[0] >= weather.end[-1]:
        spans = describe_spans(weather, "samples", deposits.start[0], deposits.end.max())
        raise InputError(f"The weather and the gauges' samples do not overlap: {spans}")
    if weather.interval > LONGEST_AVERAGE * SAME_LENGTH:
        if weather.record_interval is not None:
            raise InputError(
                f"The weather would be averaged over {weather.interval / 3600:.3g} hours, and gauges need "
                "it hour by hour. Shorten [model] interval, or put gas sensors that are this slow in a "
                "case of their own."
            )
        log.warnings.append(
            f"The weather has a row every {weather.interval / 3600:.3g} hours, which hides the turns of the "
            "wind that decide what a gauge catches. Use hourly weather."
        )
    wet = [case.sensors[at].name for at in deposits.units if case.sensors[at].measures == "wet_deposition"]
    if wet and np.isnan(weather["precipitation"]).all():
        raise InputError(
            f"Sensor {wet[-1]!r} measures wet_deposition, but the weather has no rain. Add a column such as "
            "'precipitation [mm/h]' to it."
        )
