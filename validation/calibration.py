"""What `plume.calibrate` is worth on releases that it did not see.

Usage: python -m validation.calibration DATA
"""

from pathlib import Path

import plume
from validation.tables import markdown, print_report

CASES = ("metec", "barn-main", "roundhill-1")


def report(data: Path) -> str:
    rows = []
    for folder in (data / "field" / name for name in CASES):
        summary = plume.calibrate(folder, folder / "truth.csv").summary
        learned, errors = summary["learned"], summary["median_error"]
        factor = f"{learned['factor']:.2f} ± {learned['factor_error']:.0%}"
        bias = f"{learned['wind_bias']:+.0f}° ± {learned['wind_bias_error']:.0f}°"
        shares = (learned["scatter"], errors["uncalibrated"], errors["calibrated"])
        rows.append((folder.name, learned["releases"], factor, bias, *(f"{each:.0%}" for each in shares)))
    headers = ["Case", "Releases", "Factor", "Vane's bias", "Scatter", "Median error, uncalibrated"]
    return f"## Calibration\n\n{markdown([*headers, 'Calibrated on the other releases'], rows)}"


if __name__ == "__main__":
    print_report(report, __doc__)
