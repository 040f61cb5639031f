"""The accuracy that the documentation claims, on real releases."""

import pytest

import plume
from validation import drone, releases


@pytest.mark.parametrize(
    ("site", "count", "error", "within_two"),
    [("Chilbolton", 6, 0.10, 6), ("Ginninderra", 5, 0.10, 5), ("METEC", 9, 0.30, 7)],
)
def test_totals_are_near_the_truth(shared, site, count, error, within_two):
    table = releases.outcomes(shared).query("site == @site")
    found = releases.scores(table)
    assert len(table) == count
    assert found["error"] <= error
    assert found["within_two"] >= within_two


def test_intervals_hold_the_truth_and_are_of_use(shared):
    found = releases.scores(releases.outcomes(shared))
    assert found["held"] >= 16
    assert found["width"] <= 3.0


def test_nothing_is_detected_with_the_gas_off(shared):
    total = releases.no_release(shared)
    assert total["status"] == "not_detected"
    assert total["rate"] < 0.015


def test_the_drone_interval_holds_the_mass_balance(shared):
    folder = shared / "field" / "drone"
    total = plume.invert(folder).summary["total"]
    assert total["lower"] < drone.mass_balance(folder)[0] < total["upper"]
