"""The accuracy that the documentation claims, on real releases."""

import pytest

import plume
from validation import drone, releases


def table(shared, *sites):
    return releases.outcomes(each for each in releases.releases(shared) if each.site in sites)


@pytest.mark.parametrize(
    ("site", "count", "error"),
    [
        ("Barn", 4, 0.12),
        ("Chilbolton", 6, 0.12),
        ("Ginninderra", 5, 0.12),
        ("METEC", 9, 0.45),
        ("OTM 33A", 10, 0.22),
        ("Round Hill", 29, 0.15),
    ],
)
def test_every_release_is_detected_and_near_the_truth(shared, site, count, error):
    found = releases.scores(rows := table(shared, site))
    assert len(rows) == count
    assert found["error"] <= error
    assert found["detected"] == 1
    assert found["too_low"] <= 0.07


def test_intervals_hold_the_truth_and_are_of_use(shared):
    found = releases.by_site(table(shared, *set(releases.SITES) - {releases.ROUGH})).mean()
    assert found["held"] >= 0.85
    assert found["interval_score"] <= 1.4


def test_a_source_that_was_on_for_hours_is_not_cleared_over_days(shared):
    tank = plume.invert(shared / "field" / "metec").rates.set_index("source").loc["Tank"]
    assert tank["status"] == "detected"
    assert tank["upper [kg/h]"] > 0.30  # the mean of its logged releases


def test_nothing_is_detected_with_the_gas_off(shared):
    total = releases.no_release(shared)
    assert total["status"] == "not_detected"
    assert total["rate"] < 0.035  # a tenth of the release


def test_the_drone_interval_holds_the_mass_balance(shared):
    folder = shared / "field" / "drone"
    total = plume.invert(folder).summary["total"]
    assert total["lower"] < drone.mass_balance(folder)[0] < total["upper"]
