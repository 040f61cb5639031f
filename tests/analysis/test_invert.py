"""`invert` on readings simulated with our own matrix, which tests the estimator and not the physics."""

import numpy as np
import pandas as pd
import pytest

import plume

BACKGROUND = 1900.0
PPM = 678.8  # µg/m³ of methane, at 288 K and one atmosphere
TWO = {"west": (-15.0, 5.0), "east": (20.0, -10.0)}
RING = {f"r{at}": (60 * np.sin(at * np.pi / 3), 60 * np.cos(at * np.pi / 3)) for at in range(6)}


def places(points):
    return pd.DataFrame(
        [(name, x, y, 2.0) for name, (x, y) in points.items()],
        columns=["name", "x [m]", "y [m]", "height [m]"],
    )


class Site:
    """Weather, places and the enhancement in µg/m³ that each source's kg/h causes."""

    def __init__(self, sources=TWO, sensors=RING, count=360, step="1min", turn=400.0, facing=0.0, seed=1):
        self.random = np.random.default_rng(seed)
        self.times = pd.date_range("2024-06-01 15:00", periods=count, freq=step, tz="UTC")
        direction = facing + np.linspace(0, turn, count) + self.random.normal(0, 6, count)
        self.weather = pd.DataFrame(
            {
                "time": self.times,
                "wind_speed [m/s]": self.random.uniform(2.5, 3.5, count),
                "wind_direction [deg]": direction % 360,
            }
        )
        self.sources, self.sensors = places(sources), places(sensors)
        self.response = plume.transfer_matrix(self.case()) * 1e9 / 3600

    def case(self, observations=None, **sections):
        site = {"latitude": 40.0, "longitude": -105.0, "roughness_length": 0.05}
        settings = {"site": site, "gas": {"name": "CH4"}, "weather": {"wind_height": 2.0}, **sections}
        tables = {"weather": self.weather, "sources": self.sources, "sensors": self.sensors}
        return plume.make_case(settings, observations=observations, **tables)

    def readings(self, rates, noise=10.0):
        clean = BACKGROUND + self.response @ np.array(rates, float)
        return clean + self.random.normal(0, noise, clean.shape)

    def table(self, readings, **columns):
        return pd.DataFrame(
            {
                "time": self.times.repeat(len(self.sensors)),
                "sensor": np.tile(self.sensors["name"], len(self.times)),
                "concentration [ug/m3]": readings.ravel(),
                **{f"{name} [ug/m3]": values.ravel() for name, values in columns.items()},
            }
        )

    def invert(self, readings, sections=None, **options):
        return plume.invert(self.case(self.table(readings), **(sections or {})), **options)


def rows(result):
    return result.rates.set_index("source").rename(columns=lambda name: name.split(" ")[0])


@pytest.fixture
def site():
    return Site()


@pytest.mark.parametrize("noise", [0.0, 10.0])
@pytest.mark.parametrize("step", ["1s", "1min", "1h"])
def test_known_rates_and_background_are_recovered(step, noise):
    site = Site(step=step)
    result = site.invert(site.readings([2.0, 0.5], noise))
    found = rows(result)
    assert found["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.03, abs=noise / 200)
    assert set(found["status"]) == {"detected"}
    assert result.fit["background [ug/m3]"].to_numpy() == pytest.approx(BACKGROUND, abs=25)
    assert result.summary["diagnostics"]["wind_turned_degrees"] == 0


def test_a_wandering_background_and_drifting_offsets_are_followed(site):
    hours = np.linspace(0, 6, 360)[:, None]
    level = 150 * np.sin(hours) + site.random.normal(0, 200, 6) + hours * site.random.normal(0, 20, 6)
    result = site.invert(site.readings([2.0, 0.5]) + level)
    assert rows(result)["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.06)
    assert np.std(result.fit["background [ug/m3]"] - level.ravel()) < 15


@pytest.mark.parametrize("background", ["shared", "per_sensor", BACKGROUND])
def test_plain_backgrounds_and_both_solvers_agree(site, background):
    readings, sections = site.readings([2.0, 0.5]), {"inversion": {"background": background}}
    first, second = (
        rows(site.invert(readings, sections, solver=name)) for name in ("least-squares", "lbfgsb")
    )
    assert first["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.02)
    assert second["rate"].tolist() == pytest.approx(first["rate"].tolist(), rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"solver": "svd"}, {"observation_error": 10.0}, {"log_concentrations": True}]
)
def test_a_cost_of_the_users_own_goes_to_the_general_solver(site, options):
    result = site.invert(site.readings([2.0, 0.5]), {"inversion": options})
    assert rows(result)["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.03)
    assert any("set the cost themselves" in warning for warning in result.summary["warnings"])


def test_bounds_and_a_prior_hold(site):
    readings = site.readings([2.0, 0.0])
    bounded = rows(site.invert(readings, {"inversion": {"upper": {"west": 1.5}, "lower": {"east": 0.1}}}))
    assert bounded.loc["west", ["rate", "upper"]].tolist() == pytest.approx([1.5, 1.5])
    assert bounded.loc["east", "lower"] >= 0.1 - 1e-9
    prior = {"first_guess": {"west": 1.0}, "first_guess_error": 1e-5}
    assert rows(site.invert(readings, {"inversion": prior})).loc["west", "rate"] == pytest.approx(
        1.0, rel=0.01
    )


def test_a_source_that_is_off_is_not_detected(site):
    found = rows(site.invert(site.readings([2.0, 0.0])))
    assert found.loc["east", ["rate", "lower", "status"]].tolist() == [0, 0, "not_detected"]
    assert 0 < found.loc["east", "upper"] < 0.1


@pytest.mark.parametrize("noise", [0.0, 10.0])
def test_clean_air_is_not_a_leak(site, noise):
    found = rows(site.invert(site.readings([0.0, 0.0], noise)))
    assert set(found["status"]) == {"not_detected"}
    assert found.loc["total", "upper"] < 0.15


def test_a_source_with_no_sensor_downwind_is_unseen_and_left_out():
    site = Site({"seen": (0, 0), "beyond": (200, 0)}, {"a": (50, 5), "b": (50, -15)}, facing=240, turn=60)
    result = site.invert(site.readings([1.0, 5.0]))
    found = rows(result)
    assert found.loc["beyond", "status"] == "unseen"
    assert np.isnan(found.loc["beyond", "rate"])
    assert found.loc["total", "rate"] == pytest.approx(1.0, rel=0.05)
    assert list(result.summary["left_out"]) == ["beyond"]


def test_a_plume_that_passes_overhead_is_unseen():
    site = Site({"stack": (0, 0)}, {"a": (15, 0)}, facing=240, turn=60)
    site.sources["height [m]"] = 40.0
    assert set(rows(site.invert(site.readings([0.0])))["status"]) == {"unseen"}


@pytest.mark.parametrize("apart", [0.0, 0.05])
def test_sources_in_one_place_are_ambiguous_and_summed(apart):
    site = Site({"A": (0, 0), "B": (apart, 0), "C": (25, 20)})
    found = rows(site.invert(site.readings([1.0, 1.0, 0.7], noise=30)))
    assert found["status"].to_dict() == {
        "A": "ambiguous",
        "B": "ambiguous",
        "C": "detected",
        "A + B": "detected",
        "total": "detected",
    }
    assert found.loc[["A + B", "total"], "rate"].tolist() == pytest.approx([2.0, 2.7], rel=0.1)
    assert (found.loc[["A", "B"], "lower"] == 0).all()
    assert found.loc[["A", "B"], "upper"].between(2.0, 4.0).all()


def test_spikes_are_resisted(site):
    readings = site.readings([2.0, 0.0])
    readings.flat[site.random.choice(readings.size, 40, replace=False)] += 1e5
    assert rows(site.invert(readings))["rate"].tolist() == pytest.approx([2.0, 0.0, 2.0], abs=0.1)


def test_errors_in_the_plume_do_not_read_low(site):
    gusts = site.random.gamma(1.0, 1.0, site.response.shape[:2])
    readings = site.readings([0.0, 0.0]) + gusts * (site.response @ [2.0, 0.5])
    total = rows(site.invert(readings, {"inversion": {"systematic_error": 0.0}})).loc["total"]
    assert total["rate"] == pytest.approx(2.5, rel=0.15)
    assert total["lower"] < 2.5 < total["upper"]


def test_stated_uncertainties_are_honoured(site):
    readings = site.readings([2.0, 0.5])
    uncertainty = np.full(readings.shape, 10.0)
    readings[:, :3] = BACKGROUND + 2 * (readings[:, :3] - BACKGROUND)
    uncertainty[:, :3] = 1e5
    found = rows(plume.invert(site.case(site.table(readings, uncertainty=uncertainty))))
    assert found.loc["total", "rate"] == pytest.approx(2.5, rel=0.04)


def test_readings_that_are_all_under_the_limit_bound_the_rate(site):
    site.sensors["detection_limit [ug/m3]"] = 100.0
    total = rows(site.invert(np.zeros((360, 6)))).loc["total"]
    assert total["status"] == "not_detected"
    assert 0 < total["upper"] < 1.0


@pytest.mark.parametrize("level", [0.0, BACKGROUND])
def test_readings_under_a_detection_limit_are_not_taken_for_zero(site, level):
    readings = site.readings([2.0, 0.5]) - BACKGROUND + level
    limit = np.quantile(readings, 0.9)
    site.sensors["detection_limit [ug/m3]"] = limit
    found = rows(site.invert(np.where(readings < limit, 0.0, readings)))
    assert set(found["status"]) == {"detected"}
    # No reading shows the background, so it is guessed, and too low a guess reads high.
    assert 2.25 < found.loc["total", "rate"] < (5.0 if level else 2.75)
    assert found.loc["total", "lower"] < 2.5


def test_a_turned_vane_is_found_and_can_be_left_alone(site):
    readings = site.readings([2.0, 0.5])
    site.weather["wind_direction [deg]"] = (site.weather["wind_direction [deg]"] - 12) % 360
    result = site.invert(readings)
    assert result.summary["diagnostics"]["wind_turned_degrees"] == pytest.approx(12, abs=1)
    assert rows(result)["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.05)
    as_logged = site.invert(readings, {"model": {"align_wind": False}})
    assert as_logged.summary["diagnostics"]["wind_turned_degrees"] == 0


@pytest.mark.parametrize("outside", [0.0, 5.0])
def test_the_rate_outside_the_window_does_not_matter(outside):
    site = Site({"s": (0, 0)}, {"a": (40, 0)}, count=180, facing=265, turn=10)
    rate = np.where((np.arange(180) >= 60) & (np.arange(180) < 120), 1.0, outside)
    readings = site.readings([0.0]) + site.response[:, :, 0] * rate[:, None]
    result = site.invert(readings, start=site.times[60], end=site.times[120])
    assert rows(result).loc["total", "rate"] == pytest.approx(1.0, rel=0.1)
    assert len(result.fit) == 60
    assert any("narrow range" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("count", [2, 3, 10])
def test_one_sensor_for_minutes_gives_a_wide_interval(count):
    site = Site({"s": (0, 0)}, {"a": (40, 0)}, count=count, facing=245, turn=30)
    gusts = site.random.gamma(4.0, 0.25, (count, 1))
    total = rows(site.invert(site.readings([0.0]) + gusts * site.response[:, :, 0])).loc["total"]
    assert total["lower"] < 1.0 < total["upper"]
    assert total["upper"] > 3 * total["lower"]


def test_calms_are_counted_and_passed_over(site):
    readings = site.readings([2.0, 0.5])
    site.weather.loc[100:109, "wind_speed [m/s]"] = 0.0
    result = site.invert(readings)
    assert (~result.fit["used"]).sum() == 60
    assert result.fit.loc[~result.fit["used"], "modelled [ug/m3]"].isna().all()
    calm = site.invert(readings, start=site.times[100], end=site.times[110])
    assert set(calm.rates["status"]) == {"unseen"}


def test_intervals_hold_the_truth_under_correlated_errors():
    site, held = Site(count=240), 0
    for _ in range(20):
        slow = np.repeat(site.random.normal(1, 0.4, (24, 6)), 10, axis=0)
        readings = site.readings([0.0, 0.0]) + slow * (site.response @ [2.0, 0.5])
        sections = {"inversion": {"systematic_error": 0.0}, "model": {"align_wind": False}}
        total = rows(site.invert(readings, sections)).loc["total"]
        held += total["lower"] < 2.5 < total["upper"]
        assert total["upper"] < 2.2 * total["lower"]
    assert held >= 17


def test_confidence_and_the_systematic_error_widen_the_interval(site):
    readings = site.readings([2.0, 0.5])

    def width(error, confidence):
        total = rows(
            site.invert(readings, {"inversion": {"systematic_error": error}}, confidence=confidence)
        ).loc["total"]
        return total["upper"] / total["lower"]

    assert width(0.0, 0.9) < 1.1 < width(0.3, 0.5) < width(0.3, 0.9) < width(0.6, 0.9)


def test_a_long_record_is_averaged_without_bias():
    site = Site(count=20_000, turn=20_000)
    result = site.invert(site.readings([2.0, 0.5]))
    assert result.summary["diagnostics"]["readings_per_fitted_row"] > 1.5
    assert rows(result)["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.01)
    assert np.std(result.fit["observed [ug/m3]"] - result.fit["modelled [ug/m3]"]) < 12


def test_the_rate_is_the_mean_over_the_window_of_a_source_that_was_not_steady():
    site = Site(turn=2000)
    rates = np.column_stack([np.where((np.arange(360) // 90) == 1, 4.0, 0.0), np.repeat([0.5, 1.5], 180)])
    result = site.invert(site.readings([0.0, 0.0]) + np.einsum("tis,ts->ti", site.response, rates))
    assert rows(result)["rate"].tolist() == pytest.approx([1.0, 1.0, 2.0], rel=0.07)
    assert set(rows(result)["status"]) == {"detected"}


@pytest.mark.parametrize(
    ("logged", "words"),
    [
        (lambda wind: wind + 180, "reversed"),
        (np.radians, "radians"),
        (lambda wind: 270 - wind, "from east"),
        (lambda wind: 90 - wind, "from east"),
    ],
)
def test_a_misread_wind_gives_its_cause_and_no_number(logged, words):
    site = Site(turn=1500)
    readings = site.readings([2.0, 0.5])
    site.weather["wind_direction [deg]"] = logged(site.weather["wind_direction [deg]"]) % 360
    result = site.invert(readings)
    assert set(result.rates["status"]) == {"unreliable"}
    assert rows(result)[["rate", "lower", "upper"]].isna().all(axis=None)
    assert words in result.summary["unreliable"]
    assert words in "".join(str(result).splitlines()[:4])


def test_a_clock_that_is_hours_off_is_unreliable():
    site = Site(count=900, turn=900)
    readings = site.table(site.readings([2.0, 0.5]))
    result = plume.invert(site.case(readings.assign(time=readings["time"] + pd.Timedelta("2h"))))
    assert result.total.status == "unreliable"
    assert "2 hours earlier" in result.summary["unreliable"]


def test_a_leak_that_is_not_listed_is_not_cleared_or_laid_on_another():
    site = Site({"listed": (-20, 10), "hidden": (30, -25)}, turn=1000)
    readings = site.readings([0.0, 3.0])
    site.sources = site.sources[:1]
    result = site.invert(readings)
    assert result.total.status == "unreliable"
    assert "plume locate" in result.summary["unreliable"]


def test_a_stuck_run_is_left_out_and_coarse_readings_are_kept(site):
    readings = site.readings([2.0, 0.5])
    stuck = readings.copy()
    stuck[100:300, 0] = stuck[100:300, 0].max()
    result = site.invert(stuck)
    assert rows(result)["rate"].tolist() == pytest.approx([2.0, 0.5, 2.5], rel=0.05)
    assert 195 <= (~result.fit["used"]).sum() <= 200
    assert "stuck" in str(result.summary["dropped"])
    assert site.invert(readings.round(-2)).fit["used"].all()


def test_assumed_inputs_widen_the_interval(site):
    readings = site.readings([2.0, 0.5])

    def width(**described):
        total = site.invert(readings, {"site": {"latitude": 40.0, "longitude": -105.0, **described}}).total
        return total.upper / total.lower

    guessed, known = width(), width(roughness_length=0.05)
    site.weather["sigma_w [m/s]"] = 0.4
    assert guessed > 1.1 * known > 1.5 * width(roughness_length=0.05)


def test_a_large_leak_that_lifts_itself_is_not_read_as_a_small_one():
    site = Site({"vent": (0, 0)}, turn=800)
    site.weather["time"] = site.times = site.times + pd.Timedelta("13h")  # By day, eddies end the rise.
    site.response = plume.transfer_matrix(site.case()) * 1e9 / 3600
    site.sources["rate [kg/h]"] = 400.0
    lofted = plume.forward(site.case()).concentrations.filter(like="total").iloc[:, 0].to_numpy()
    passive = site.response[:, :, 0].ravel() * 400.0
    result = site.invert(site.readings([0.0]) + lofted.reshape(360, 6) * PPM)
    assert result.total.lower < 400.0 < result.total.upper
    assert (lofted * PPM).sum() < 0.85 * passive.sum()
    assert result.total.rate == pytest.approx(400.0, rel=0.15)


def test_the_fringe_of_a_large_leak_is_not_unlisted_gas():
    site = Site({"vent": (0, 0)}, turn=800)
    assert site.invert(site.readings([400.0])).total.status == "detected"
