"""Choose the places that add most to the share of time that the sources are covered."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plume.analysis.design.reach import Air, best_existing, sensitivities
from plume.case import Floats, Indices, Sensor, Source
from plume.dispersion.atmosphere import rotate_wind

MOST_ENTRIES = 8_000_000  # intervals × candidates × sources
SAMPLE = (200, 4000)  # intervals: the fewest and the most
MOST_REPEATS = 20
# `python -m validation.varying DATA` scores designs with each of the next four lowered and raised.
# The weather to come is not the record, so each wind is turned by about this much.
TURN = np.radians(8.0)
# A weather system lasts about this long [s], and a record of a few may miss whole quarters of the compass. It
# is mixed with that much wind from all round, up to the most share.
WEATHER_SYSTEM = 4 * 86400.0
MOST_RANDOM_SHARE = 0.6
# Detection is softened to s⁴ / (1 + s⁴), for s the signal over the threshold, so that near misses count.
STEEPNESS = 4
MOST_SWEEPS = 10
SEED = 0


def training_scores(
    air: Air,
    sources: Sequence[Source],
    existing: tuple[Indices, Floats],
    candidates: tuple[Sequence[Sensor], Floats],
    intervals: Indices,
    rate: float,
) -> tuple[Floats, Floats]:
    """Soft detections in weather like these `intervals`: by the existing sensors, and [candidate, trial].

    `existing` and `candidates` each come with their thresholds.
    """
    random, (places, least) = np.random.default_rng(SEED), candidates
    size = int(np.clip(MOST_ENTRIES // (len(places) * len(sources)), *SAMPLE))
    share = min(1.0 / (1.0 + len(intervals) * air.case.weather.interval / WEATHER_SYSTEM), MOST_RANDOM_SHARE)
    count, bases, scores = len(air.gain), [], []
    for _ in range(int(np.clip(size // len(intervals), 1, MOST_REPEATS))):
        anywhere = random.random(count) < share
        angles = np.where(anywhere, random.uniform(-np.pi, np.pi, count), random.normal(0.0, TURN, count))
        shaken = replace(air, transport=rotate_wind(air.transport, angles))
        sample = np.sort(random.permutation(intervals)[:size])
        bases.append(_soften(rate * best_existing(shaken, sources, *existing, sample)).ravel())
        own = _soften(rate * sensitivities(shaken, sources, places, least, sample))
        scores.append(own.transpose(1, 0, 2).reshape(len(places), -1))
    return np.concatenate(bases), np.hstack(scores)


def _soften(ratio: Floats) -> Floats:
    power = np.minimum(ratio, 1e3).astype(np.float32) ** STEEPNESS
    return power / (1.0 + power)


def choose_places(
    base: Floats, scores: Floats, count: int, starts: Sequence[Sequence[int]] = ()
) -> list[int]:
    """The `count` rows of `scores` whose maximum with `base` has the highest sum, most useful first.

    The greedy choice is within 1 − 1/e of the best (Nemhauser et al. 1978, Math. Program. 14, 265). It and
    each of the `starts` are then improved by moving one place at a time.
    """
    tried = [_improve(base, scores, list(start)) for start in (_greedy(base, scores, count), *starts)]
    best = max(tried, key=lambda chosen: _together(base, scores, chosen).sum(dtype=float))
    return [best[index] for index in _greedy(base, scores[best], count)]


def _together(base: Floats, scores: Floats, chosen: list[int]) -> Floats:
    return np.maximum(base, scores[chosen].max(axis=0, initial=0.0))


def _gains(base: Floats, scores: Floats, chosen: list[int]) -> Floats:
    """What each row would add to those `chosen`, which cannot be chosen again."""
    excess = scores - _together(base, scores, chosen)
    gains = np.maximum(excess, 0.0, out=excess).sum(axis=1)
    gains[chosen] = -1.0
    return gains


def _greedy(base: Floats, scores: Floats, count: int) -> list[int]:
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(_gains(base, scores, chosen).argmax()))
    return chosen


def _improve(base: Floats, scores: Floats, chosen: list[int]) -> list[int]:
    for _ in range(MOST_SWEEPS):
        before = chosen.copy()
        for slot, place in enumerate(before):
            gains = _gains(base, scores, chosen[:slot] + chosen[slot + 1 :])
            if gains.max() > gains[place] * 1.0001:
                chosen[slot] = int(gains.argmax())
        if chosen == before:
            break
    return chosen
