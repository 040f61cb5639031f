"""Signs of a wrong site plan. None is certain, so each is a warning with its fix."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from plume.case import Case, Sensor, Site, Source
from plume.io.log import Log
from plume.io.times import find_zone, standard_zone

TALLEST = 420.0  # m: the tallest chimney
LONGEST_ZONE_OFFSET = 3.5  # hours from solar time; the far west of China is at 3
NEAREST = 0.5  # m from a source
MOST_PAIRS = 1_000_000


def check_places(case: Case, log: Log) -> None:
    _check_zone(case.site, log)
    _check_heights(case, log)
    points = [sensor for sensor in case.sensors if not (sensor.moving or sensor.far_end or sensor.is_gauge)]
    for kind, places in (("sources", case.sources), ("sensors", points)):
        if _like_degrees([(place.x, place.y) for place in places], case.site):
            log.warnings.append(
                f"The {kind}' x and y look like longitude and latitude. If so, name those columns longitude "
                "and latitude."
            )
            return
    _check_distances(points, [source for source in case.sources if not source.rings], log)


def _check_zone(site: Site, log: Log) -> None:
    """Coordinates that are swapped everywhere agree with each other, but not with the site's time zone."""
    if site.latitude is None or site.longitude is None or site.timezone is None:
        return
    offset = standard_zone(find_zone(site.timezone), 2020).utcoffset(None) or dt.timedelta()
    if not offset and "/" not in site.timezone.removeprefix("Etc/"):  # loggers keep UTC anywhere
        return

    def misfit(longitude: float) -> float:
        return abs((longitude / 15 - offset.total_seconds() / 3600 + 12) % 24 - 12)

    if misfit(site.longitude) > LONGEST_ZONE_OFFSET:
        swapped = misfit(site.latitude) < 2 and abs(site.longitude) <= 90
        cause = "Latitude and longitude look swapped" if swapped else "Check both, and their signs"
        log.warnings.append(
            f"[site] longitude {site.longitude:g} is far from the time zone {site.timezone}. {cause}."
        )


def _check_heights(case: Case, log: Log) -> None:
    heights = np.array([*(s.height for s in case.sources), *(s.height for s in case.sensors)])
    if case.observations and (track := case.observations.track):
        heights = np.append(heights, np.nanmin(track.height))
    if (heights > TALLEST).any():
        log.warnings.append(
            f"A source or sensor is {np.nanmax(heights):,.0f} m high. A height is above the ground, "
            "not the sea."
        )


def _like_degrees(places: Sequence[tuple[float, float]], site: Site) -> bool:
    """All at the origin's own degrees, or else apart by under 20 cm, and yet not at the origin."""
    if not places:
        return False
    xy = np.array(places)
    if site.latitude and site.longitude and (np.abs(xy - (site.longitude, site.latitude)) < 0.1).all():
        return bool(np.abs(xy).max() > 1 and (xy % 1).any())
    return bool(
        0.0 < np.ptp(xy, axis=0).max() < 0.2 and 1 < np.abs(xy).max() <= 180 and np.ptp(xy, axis=0).all()
    )


def _check_distances(sensors: Sequence[Sensor], sources: Sequence[Source], log: Log) -> None:
    if not 0 < len(sensors) * len(sources) <= MOST_PAIRS:
        return
    here, there = (np.array([(p.x, p.y, p.height) for p in places]) for places in (sensors, sources))
    if len(near := np.argwhere(np.linalg.norm(here[:, None] - there, axis=2) < NEAREST)):
        log.warnings.append(
            f"Sensor {sensors[near[0, 0]].name!r} is within {NEAREST:g} m of source "
            f"{sources[near[0, 1]].name!r}, where no plume model holds. Check both positions, "
            "or leave the sensor out with --sensors."
        )
