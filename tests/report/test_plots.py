import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import plume
from plume.report.charts import rose_shares
from plume.report.reported import averaged, thinned
from plume.report.site_plan import mean_plume

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently does not support")


def drawn(plot, result, projection=None, **options):
    axes = Figure().add_subplot(projection=projection)
    assert plot(result, ax=axes, **options) is axes
    axes.figure.savefig(io.BytesIO(), dpi=30)  # A name read as a formula would fail here.
    return axes


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label)


def test_rates_are_drawn_at_their_values(estimate):
    axes = drawn(plume.plots.rates, estimate)
    assert [label.get_text() for label in axes.get_yticklabels()] == list(estimate.rates["source"])
    detected = estimate.rates[estimate.rates["status"] == "detected"]
    assert line(axes, "detected").get_xdata() == pytest.approx(detected["rate [kg/h]"].to_numpy())
    ends = np.array(axes.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(detected[["lower [kg/h]", "upper [kg/h]"]].to_numpy())


def test_of_many_sources_the_largest_are_drawn(estimate):
    rates = estimate.rates.iloc[[0] * 100 + [-1]]
    rates = rates.assign(source=[*map(str, range(100)), "total"], **{"rate [kg/h]": np.arange(101.0)})
    axes = drawn(plume.plots.rates, replace(estimate, rates=rates))
    assert [label.get_text() for label in axes.get_yticklabels()] == [*map(str, range(70, 100)), "total"]


def test_events_span_their_times(timeline):
    bar = drawn(plume.plots.events, timeline).collections[-2].get_paths()[0].vertices[:, 0]
    assert [bar.min(), bar.max()] == pytest.approx(
        date2num(timeline.steps.loc[0, ["start", "end"]]), abs=1e-6
    )
    assert line(drawn(plume.plots.rates, timeline), "site total").get_ydata().mean() == pytest.approx(
        3, rel=0.3
    )


def test_the_plan_is_to_scale(estimate):
    axes = drawn(plume.plots.site_plan, estimate)
    east, north = axes.transData.transform([(10, 10)])[0] - axes.transData.transform([(0, 0)])[0]
    assert east == pytest.approx(north)
    assert line(axes, "sensor").get_xydata().tolist() == [[40, 30], [30, -40], [-40, 30], [-30, -40]]


def test_a_sources_mark_has_an_area_in_proportion_to_its_rate(estimate):
    rates = estimate.rates.iloc[[0, 1, 2, -1]].assign(status="detected", **{"rate [kg/h]": [4.0, 2, 1, 7]})
    axes = drawn(plume.plots.site_plan, replace(estimate, rates=rates))
    marks = next(each for each in axes.collections if each.get_gid() == "detected")
    assert marks.get_offsets().tolist() == [[0, 0], [15, 10], [-15, -12]]
    assert marks.get_sizes() / marks.get_sizes()[-1] == pytest.approx([4, 2, 1])


def test_the_plans_plume_is_the_models_mean(site):
    result = plume.forward(site, grid=(20, 80, 20, 80, 1))
    _, _, mean, label = mean_plume(result, np.array([20.0, 80.0, 20.0, 80.0]))
    assert label == "Mean plume at 2 m [ppm]"
    assert mean[:61, :61].ravel() == pytest.approx(result.grid["total [ppm]"].to_numpy(), rel=1e-3)


def test_a_series_is_its_sensors_rows(estimate):
    rows = estimate.fit[estimate.fit["sensor"] == "_$y^$"]
    axes = drawn(plume.plots.series, estimate, sensor="_$y^$")
    for name in ("observed", "modelled", "background"):
        assert line(axes, name).get_ydata() == pytest.approx(rows[f"{name} [ppm]"].to_numpy())
    assert "13:00" in [label.get_text() for label in axes.get_xticklabels()]  # the site's clock


def test_enhancement_peaks_when_the_wind_comes_from_the_source(estimate):
    # The sensor at (30, -40) has the leak at a bearing of 323°.
    degrees, means = line(drawn(plume.plots.by_direction, estimate, sensor="_$y^$"), "observed").get_data()
    assert degrees[np.nanargmax(means)] == pytest.approx(323, abs=10)


def test_the_rose_points_upwind_on_either_kind_of_axes(make_site, tmp_path):
    result = plume.forward(make_site(tmp_path, directions=(90, 90)))
    shares, calm = rose_shares(result.case, np.arange(180))
    assert (shares[1, 4], shares.sum(), calm) == pytest.approx((100, 100, 0))
    for projection in (None, "polar"):
        axes = drawn(plume.plots.wind_rose, result, projection)
        east, north = axes.transData.transform(axes.collections[-1].get_paths()[0].vertices[2])
        assert east > axes.bbox.x0 + 0.8 * axes.bbox.width
        assert north == pytest.approx(axes.bbox.intervaly.mean(), abs=1)


def test_a_plot_that_does_not_fit_says_why(estimate, site):
    with pytest.raises(plume.InputError, match="events"):
        drawn(plume.plots.events, estimate)
    with pytest.raises(plume.InputError, match="no readings of 'West'"):
        drawn(plume.plots.series, estimate, sensor="West")
    with pytest.raises(plume.InputError, match="needs the result of forward"):
        drawn(plume.plots.site_plan, plume.check(site))


@given(st.integers(0, 1000), st.integers(2, 5000))
def test_thinning_keeps_the_extremes_and_the_gaps(seed, count):
    generator = np.random.default_rng(seed)
    minutes = np.arange(2 * count) + np.repeat([0, 10 * count], count)
    time, series = (
        np.datetime64("2024", "ns") + minutes * np.timedelta64(1, "m"),
        generator.normal(size=2 * count),
    )
    kept_time, kept = thinned(time, series, 100)
    assert len(kept) <= 203 and (np.diff(kept_time) >= np.timedelta64(0)).all()
    assert (np.nanmin(kept), np.nanmax(kept), np.isnan(kept).sum()) == (series.min(), series.max(), 1)


def test_a_long_record_is_drawn_as_means():
    time = np.datetime64("2024", "ns") + np.arange(8641) * np.timedelta64(1, "h")
    series = np.where(np.arange(8641) < 48, np.nan, np.arange(8641) % 2)
    assert averaged(time, series)[1][:3] == pytest.approx([np.nan, 0.5, 0.5], nan_ok=True)


def test_the_manuals_code_draws_the_readmes_picture(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text()
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(code, {})
    assert 10_000 < (tmp_path / "result.png").stat().st_size < 150_000
