"""`calibrate` on readings simulated with our own matrix, which tests the inference and the file."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import plume
from plume.cli.main import main

START = pd.Timestamp("2024-06-01T12:00Z")
GAINS = {"n": 1.5, "e": 1.0, "s": 0.67, "w": 1.0, "far": 1.0}
FACTOR, VANE, PPM_PER_KG_H = 1.6, 9.0, 1e6 / 3600 / 0.6788
RELEASES = [("A", 30, 150, 2.0), ("B", 210, 330, 1.0), ("A", 390, 510, 3.0)]
SETTINGS = '[site]\nlatitude = 40\nlongitude = -105\nroughness_length = 0.05\n[gas]\nname = "CH4"\n'


def places(points):
    return pd.DataFrame(points, columns=["name", "x [m]", "y [m]", "height [m]"])


def schedule(releases, unit="kg/h"):
    rows = [(name, *(START + pd.Timedelta(minutes=at) for at in span), q) for name, *span, q in releases]
    return pd.DataFrame(rows, columns=["source", "start", "end", f"rate [{unit}]"])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, random, count = tmp_path_factory.mktemp("site"), np.random.default_rng(0), 540
    times, wind = pd.date_range(START, periods=count, freq="min"), 6.0 * np.arange(count)
    spots = [(0, 50, 2), (50, 0, 2), (0, -50, 2), (-50, 0, 2), (0, 20, 200)]
    tables = {
        "sources": places([("A", -10, 5, 2), ("B", 15, -10, 2)]),
        "sensors": places([(name, *spot) for name, spot in zip(GAINS, spots, strict=True)]),
        "weather": pd.DataFrame(
            {"time": times, "wind_speed [m/s]": 3.0, "wind_direction [deg]": wind % 360, "wind_height [m]": 2}
        ),
    }
    rates = np.zeros((count, 2))
    for name, start, end, rate in RELEASES:
        rates[start:end, "AB".index(name)] = rate
    matrix = plume.transfer_matrix(plume.make_case(tomllib.loads(SETTINGS), **tables))
    gas = np.einsum("tis,ts->ti", matrix, rates) * PPM_PER_KG_H * FACTOR * list(GAINS.values())
    gas = 2.0 + gas * random.lognormal(-0.005, 0.1, gas.shape) + random.normal(0, 0.01, gas.shape)
    tables["observations"] = pd.DataFrame(gas, columns=[f"{name} [ppm]" for name in GAINS]).assign(time=times)
    tables["weather"]["wind_direction [deg]"] = (wind - VANE) % 360
    for name, table in (tables | {"known": schedule(RELEASES)}).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "case.toml").write_text(SETTINGS)
    known = ["--releases", str(folder / "known.csv")]
    assert main(["calibrate", str(folder), *known, "--out", str(folder / "made")]) == 0
    return folder


def calibrated(site, tmp_path, change=lambda text: text, settings=SETTINGS):
    (tmp_path / "calibration.toml").write_text(change((site / "made" / "calibration.toml").read_text()))
    for name in ("sources", "sensors", "weather", "observations"):
        (tmp_path / f"{name}.csv").write_bytes((site / f"{name}.csv").read_bytes())
    (tmp_path / "case.toml").write_text(f'{settings}[inversion]\ncalibration = "calibration.toml"\n')
    return plume.load_case(tmp_path)


def test_the_bias_the_factor_and_the_gains_are_learned(site):
    file = tomllib.loads((site / "made" / "calibration.toml").read_text())
    assert file["wind_bias"] == pytest.approx(VANE, abs=2)
    products = {each["name"]: each["gain"] * file["factor"] / FACTOR for each in file["sensors"]}
    assert products == pytest.approx(GAINS, rel=0.15)
    errors = {each["name"]: each["gain_error"] for each in file["sensors"]}
    assert errors.pop("far") > 1.3 * max(errors.values())


def test_it_says_what_it_could_not_learn_and_what_it_is_worth(site):
    summary = json.loads((site / "made" / "summary.json").read_text())
    assert any("hardly reached" in each and "far" in each for each in summary["warnings"])
    assert summary["median_error"]["calibrated"] < 0.15 < 0.4 < summary["median_error"]["uncalibrated"]


@pytest.mark.parametrize("command", [plume.invert, plume.monitor, plume.locate])
def test_a_result_applies_it_and_says_so(site, tmp_path, command):
    result = command(calibrated(site, tmp_path), start="2024-06-01T18:30Z", end="2024-06-01T20:30Z")
    assert result.total.rate == pytest.approx(3.0, rel=0.25)
    assert result.summary["calibration"]["file"] == "calibration.toml"
    assert result.summary["calibration"]["releases"] == 3
    assert any(path.endswith("calibration.toml") for path in result.summary["inputs"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "', 'name = "other ', "has none of them"),
        ("height = 2.0", "height = 9.0", "stale: n has moved by 7.0 m"),
        ('gas = "CH4"', 'gas = "CO2"', "for the gas 'CO2'"),
        ('scheme = "field"', 'scheme = "aermod"', "for the scheme 'aermod'"),
        ("\nfactor = ", "\nfactor = -", "factor"),
        ("\nfactor = ", "\nfactor = nan #", "factor"),
        ("\nreleases = ", "\n# ", "releases"),
        ("format_version = 1", "format_version = 99", "format_version"),
        ("[[sensors]]", "[[", "TOML"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(site, tmp_path, old, new, words):
    with pytest.raises(plume.InputError, match=words) as refusal:
        calibrated(site, tmp_path, lambda text: text.replace(old, new))
    assert "calibration.toml" in str(refusal.value)


def test_a_missing_file_says_how_to_make_one(site, tmp_path):
    calibrated(site, tmp_path)
    (tmp_path / "calibration.toml").unlink()
    with pytest.raises(plume.InputError, match=r"does not exist.*plume calibrate"):
        plume.load_case(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("last_release = 2024", "last_release = 2021", "stale"), ('"far"', '"gone"', "no gain for")],
)
def test_an_old_or_partial_file_is_applied_with_a_warning(site, tmp_path, old, new, words):
    case = calibrated(site, tmp_path, lambda text: text.replace(old, new))
    assert any(words in warning for warning in case.notes.warnings)


@pytest.mark.parametrize(
    ("releases", "words"),
    [
        (schedule([("C", 30, 150, 1.0)]), "not in the sources"),
        (schedule([("A", 3000, 3100, 1.0)]), "No release has a rate above zero"),
        (schedule([("A", 30, 150, 0.0)]), "No release has a rate above zero"),
        (schedule(RELEASES, "g/h"), "no model is that far out"),
        (schedule([("B", 155, 205, 1.0)]), "no model is that far out"),
        (schedule(RELEASES).drop(columns="end"), "end"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_releases_that_cannot_be_right_are_refused(site, releases, words):
    with pytest.raises(plume.InputError, match=words):
        plume.calibrate(site, releases)


def test_one_release_is_not_tested_on_itself(site):
    result = plume.calibrate(site, schedule(RELEASES[:1]))
    assert result.summary["median_error"]["calibrated"] is None
    assert "One release cannot tell" in str(result)


def test_runs_that_are_days_apart_count_in_full(shared):
    folder = shared / "field" / "roundhill-1"
    result = plume.calibrate(folder, pd.read_csv(folder / "truth.csv")[:4])
    assert result.summary["learned"]["factor"] == pytest.approx(1.0, rel=0.3)
