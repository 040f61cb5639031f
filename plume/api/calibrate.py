"""A site's calibration from known releases."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plume.analysis.calibrate import FEWEST_IN_PLUME, Calibrated
from plume.analysis.calibrate import calibrate as fit_calibration
from plume.analysis.problem import Rate
from plume.analysis.selection import Names, Time, select
from plume.api.cases import CaseOrPath, as_case, site_times, summarize_case
from plume.api.result import Result
from plume.case import Case
from plume.io.case_file import calibration_text
from plume.io.load import with_releases
from plume.io.units import rate_scale
from plume.report.text import table

CALIBRATION = "calibration.toml"
ESTIMATES = {"uncalibrated": "plain", "calibrated": "held_out"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SiteCalibration(Result):
    """`gains` has a row for each sensor, and `releases` tests the calibration. `text` is calibration.toml."""

    gains: pd.DataFrame
    releases: pd.DataFrame
    text: str

    def _files(self) -> dict[str, Any]:
        return {CALIBRATION: self.text} | super()._files()

    def _describe(self) -> list[str]:
        learned, errors = self.summary["learned"], self.summary["median_error"]
        lines = [
            f"Calibrated on {learned['releases']} of {len(self.releases)} known releases.",
            f"The sensors read {learned['factor']:.2f} times the model (±{learned['factor_error']:.0%}).",
            f"The vane's bias is {learned['wind_bias']:+.1f}° (±{learned['wind_bias_error']:.1f}°).",
            "",
            *table(list(self.gains.columns), self.gains.to_numpy().tolist(), len(self.gains)),
            "",
        ]
        if errors["calibrated"] is not None and errors["uncalibrated"] is not None:
            lines.append(
                "With each release left out in turn, invert's median error on it is "
                f"{errors['calibrated']:.0%}, against {errors['uncalibrated']:.0%} with no calibration."
            )
        return [*lines, f'To apply it, put calibration = "PATH/{CALIBRATION}" under [inversion].']


def calibrate(
    case: CaseOrPath,
    releases: str | os.PathLike[str] | pd.DataFrame,
    *,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
    rate_unit: str = "kg/h",
) -> SiteCalibration:
    """Learn the wind-direction bias, each sensor's gain and a factor for the site from known releases.

    The equations are in docs/calibrate.md.

    Parameters
    ----------
    case
        The readings made during the releases, as a case or its path. A calibration that it names is not
        applied.
    releases
        A file or table with `source`, `start`, `end` and `rate` with its unit. The sources are the case's.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.
    rate_unit
        The unit of the rates that are returned, such as "g/s" or "t/yr".

    Returns
    -------
    SiteCalibration
        `gains` has a row for each sensor. `releases` sets each known rate beside its estimates, without a
        calibration and with that of the other releases. `save` writes calibration.toml.

    Examples
    --------
    The example's readings come from the model itself, so the factor is near 1.

    >>> import pandas as pd
    >>> rates = {"source": ["Tank", "Separator", "Compressor"], "rate [kg/h]": [3.0, 0.8, 1.5]}
    >>> releases = pd.DataFrame(rates).assign(start="2024-06-10 00:00", end="2024-06-11 00:00")
    >>> 0.9 < plume.calibrate(plume.example(), releases).summary["learned"]["factor"] < 1.1
    True
    """
    case = with_releases(_uncalibrated(as_case(case)), releases)
    scale, selection = rate_scale(rate_unit, case.gas), select(case, start, end, sensors)
    found = fit_calibration(case, case.emissions, selection)
    calibration, tested = found.calibration, _release_table(case, found, rate_unit, scale)
    learned = {
        "releases": calibration.releases,
        "factor": calibration.factor,
        "factor_error": calibration.factor_error,
        "scatter": calibration.scatter,
        "wind_bias": np.degrees(calibration.bias),
        "wind_bias_error": np.degrees(calibration.bias_error),
    }
    errors = {name: _median_error(found, field) for name, field in ESTIMATES.items()}
    options = {"rate_unit": rate_unit}
    summary = summarize_case(
        "calibrate", case, selection, found.notes, options, learned=learned, median_error=errors
    )
    gains = pd.DataFrame(
        [
            (name, *pair, found.hits[name], "learned" if found.hits[name] >= FEWEST_IN_PLUME else "unseen")
            for name, pair in calibration.gains.items()
        ],
        columns=["sensor", "gain", "gain_error", "plume_hits", "status"],
    )
    text = calibration_text(case, calibration, found.releases[-1].end)
    return SiteCalibration(gains=gains, releases=tested, text=text, summary=summary)


def _uncalibrated(case: Case) -> Case:
    """The old calibration is no input either, so that the new one may replace it."""
    if case.calibration is None:
        return case
    inputs = {path: checksum for path, checksum in case.inputs.items() if path.name != CALIBRATION}
    return replace(case, calibration=None, inputs=inputs)


def _rate(estimate: Rate | None) -> float:
    return np.nan if estimate is None else estimate.rate


def _median_error(found: Calibrated, field: str) -> float | None:
    """Of |estimate/known − 1|. A release that got no rate counts as wholly missed."""
    pairs = [(getattr(each, field), each.rate) for each in found.releases]
    errors = [abs(np.nan_to_num(estimate.rate) / known - 1.0) for estimate, known in pairs if estimate]
    return float(np.median(errors)) if errors else None


def _release_table(case: Case, found: Calibrated, unit: str, scale: float) -> pd.DataFrame:
    releases = found.releases
    columns = {
        "source": [" + ".join(case.sources[at].name for at in each.sources) for each in releases],
        "start": site_times(case, np.array([each.start for each in releases])),
        "end": site_times(case, np.array([each.end for each in releases])),
        f"known [{unit}]": [each.rate / scale for each in releases],
    }
    for name, field in ESTIMATES.items():
        columns[f"{name} [{unit}]"] = [_rate(getattr(each, field)) / scale for each in releases]
    return pd.DataFrame(columns | {"used": [each.used for each in releases]})
