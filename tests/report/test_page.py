import csv
import hashlib
import shlex
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

import plume
from plume.cli.main import main
from plume.report.page import page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

COMMANDS = {
    "forward": (["--by-source", "--grid", "-50,50,-50,50,10"], "Highest concentration: "),
    "invert": (
        ["--start", "2024-06-01T13:00", "--rate-unit", "g/s"],
        "Inspect <script>alert(1)</script>: a leak of about ",
    ),
    "monitor": (["--every", "1h", "--alert", "1"], "Inspect <script>alert(1)</script>: still leaking about "),
    "locate": (["--area", "-30,30,-30,30", "--heights", "2"], "Inspect <script>alert(1)</script>: "),
    "map": (["--area", "-20,20,-20,20", "--cell", "10"], "Search "),
    "design": (["--add", "1", "--cell", "20"], "A leak of 1 kg/h is covered "),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_writes_a_page_whose_command_repeats_it(command, site, tmp_path, read_page):
    options, answer = COMMANDS[command]
    assert main([command, str(site), *options, "--out", str(tmp_path)]) == 0
    text = (tmp_path / "report.html").read_text()
    found = read_page(text)
    assert found.texts["h1"][0].startswith(answer)
    assert {"Site plan", "Wind", "Method"} < set(found.texts["h2"]) and found.texts["h2"][
        -1
    ] == "Record of the run"
    assert ("tonnes a year" in text) == (command != "design")
    assert hashlib.sha256((site / "weather.csv").read_bytes()).hexdigest() in found.texts["td"]
    assert not {"img", "b", "link"} & {tag for tag, _ in found.tags}
    assert found.tags.count(("script", {})) == (0 if command == "design" else 3)
    links = [value for _, each in found.tags for key, value in each.items() if key.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)

    tables = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    for path in tables:
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not any(cell.startswith("=") for cell in cells)
        path.unlink()
    line = shlex.split(found.texts["pre"][0])[1:]
    assert main([*line, "--out", str(tmp_path), "--no-report"]) == 0
    assert {path: path.read_bytes() for path in tmp_path.glob("*.csv")} == tables
    assert not (tmp_path / "report.html").exists()


def test_names_stay_text_in_the_page_and_its_plots(estimate, read_page):
    found = read_page(page(estimate))
    assert found.texts["title"][0].startswith("</title><b>Pad</b>, CH4, 2024-06-01 12:00")
    for source in estimate.case.sources:
        assert source.name in found.texts["td"] and source.name in found.texts["text"]
    assert {"_$y^$", "北 {{ 7*7 }}", "The mast by the gat…r, no. 4"} < set(found.texts["text"])


def test_the_answer_and_then_the_warnings_come_first(estimate, read_page):
    rates = estimate.rates.copy()
    rates.iloc[[0, -1], 3:6] = [3.1, 2.2, 4.4]
    text = page(replace(estimate, rates=rates, summary={**estimate.summary, "warnings": ["Look out.\x1b"]}))
    found = read_page(text)
    assert found.texts["h1"] == ["Inspect <script>alert(1)</script>: a leak of about 3.1 kg/h."]
    assert (
        "The leak was detected. The rate is between 2.2 and 4.4 kg/h, with 90% probability."
        in found.texts["dd"]
    )
    assert "40.000000, -105.000000 (0 m east and 0 m north of the origin)" in found.texts["dd"]
    # A year is 8766 hours.
    assert "That is 27.2 tonnes a year (19.3 to 38.6), if it goes on." in found.texts["p"]
    assert "Total: 3.1 kg/h, 90% interval 2.2 to 4.4." in found.texts["p"]
    assert text.index("<h1>") < text.index(r"Look out.\x1b") < text.index("Total: ") < text.index("<svg")


def test_the_same_result_gives_the_same_bytes_in_any_style(estimate):
    first = page(estimate)
    with matplotlib.rc_context({"lines.marker": "x", "text.usetex": True, "font.size": 20}):
        assert page(estimate) == first
        assert matplotlib.rcParams["font.size"] == 20


def test_only_an_outdated_report_of_our_own_is_removed(estimate, site, tmp_path):
    report = tmp_path / "report.html"
    assert report in estimate.save(tmp_path)
    plume.boundary_layer(site).save(tmp_path)
    assert report.exists()
    report.write_text("<p>My own notes</p>")
    estimate.save(tmp_path, report=False)
    assert report.read_text() == "<p>My own notes</p>"


def test_a_failure_to_draw_is_told_and_costs_no_table(estimate, tmp_path, monkeypatch):
    monkeypatch.setattr("plume.report.charts.rose_shares", None)
    with pytest.warns(RuntimeWarning, match="lacks a plot .The wind rose.: TypeError"):
        estimate.save(tmp_path)
    assert "This plot could not be drawn: The wind rose" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr("plume.report.page.record", None)
    with pytest.warns(RuntimeWarning, match="report.html could not be made"):
        estimate.save(tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"fit", "rates", "source_rates", "summary"}


@pytest.mark.parametrize("weather", [{"speed": 0.1}, {"directions": (0, 1)}], ids=["calm", "upwind"])
@pytest.mark.parametrize("function", ["invert", "monitor"])
def test_a_site_that_was_not_seen_says_so(function, weather, make_site, tmp_path, read_page):
    case = plume.load_case(make_site(tmp_path, **weather))
    result = getattr(plume, function)(case, sensors=[case.sensors[0].name])
    found = read_page(page(result))
    assert "not known" in found.texts["h1"][0]
    assert not any("nan" in text.lower().split() for tag in ("td", "p", "text") for text in found.texts[tag])


def test_a_year_at_100_sensors_stays_small_and_shows_each(read_page):
    generator, time = np.random.default_rng(2), pd.date_range("2023-01-01T00:00Z", periods=8760, freq="h")
    places = {"x [m]": generator.uniform(-300, 300, 103), "y [m]": generator.uniform(-300, 300, 103)}
    places = pd.DataFrame({"name": [f"N{at}" for at in range(103)], **places, "height [m]": 2})
    weather = {"wind_speed [m/s]": 3, "wind_direction [deg]": generator.uniform(0, 360, len(time))}
    case = plume.make_case(
        {"site": {"roughness_length": 0.1}, "weather": {"wind_height": 2.0}},
        weather=pd.DataFrame({"time": time, "obukhov_length [m]": 200, **weather}),
        sensors=places[:100],
        sources=places[100:].assign(**{"rate [kg/h]": 1}),
    )
    text = page(plume.forward(case, unit="ug/m3"))
    assert len(text.encode()) < 5e6
    series = read_page(text[text.index("<h2>Modelled series") :])
    assert set(places["name"][:100]) < set(series.texts["text"])


def test_a_month_of_noisy_minutes_at_20_sensors_stays_small(estimate):
    generator, time = np.random.default_rng(3), pd.date_range("2024-06-01T18:00Z", periods=43200, freq="min")
    noise = {
        f"{name} [ppm]": generator.lognormal(size=20 * len(time))
        for name in ("observed", "modelled", "background")
    }
    rows = {"time": time.repeat(20), "sensor": np.tile([*"ABCDEFGHIJKLMNOPQRST"], len(time)), "used": True}
    summary = {**estimate.summary, "end": time[-1].isoformat()}
    text = page(replace(estimate, fit=pd.DataFrame(rows | noise), summary=summary))
    assert len(text.encode()) < 5e6 and text.count('<script type="application/json">') == 12
    assert text.count(": the least and most in ") == 12


def test_the_method_states_the_calibration_and_the_limits(estimate, site, read_page):
    calibration = {"file": "spring.toml", "made": "2024-05-01", "releases": 7}
    rates = estimate.rates.copy()
    rates.iloc[1, 3:7] = [0.0, 0.0, 0.25, "not_detected"]
    summary = {**estimate.summary, "calibration": calibration}
    items = read_page(page(replace(estimate, rates=rates, summary=summary))).texts["li"]
    assert "spring.toml was applied. It was made on 2024-05-01 from 7 known releases." in items
    assert f"{rates['source'][1]}: not detected. Up to 0.25 kg/h could be missed in this window." in items
    assert "shifted gamma" in page(estimate) and "shifted gamma" not in page(plume.invert(site, solver="svd"))


def test_a_notebook_shows_the_answer_and_its_first_plots(estimate, site, read_page):
    found = read_page(estimate._repr_html_())
    assert found.texts["h1"][0].startswith("Inspect ") and found.texts["h2"] == ["Site plan", "Rates"]
    assert not {"html", "body", "script"} & {tag for tag, _ in found.tags}
    assert plume.check(site)._repr_html_() is None


def test_a_batch_honours_no_report(site, tmp_path):
    line = ["batch", "invert", str(site), "--workers", "1", "--out", str(tmp_path)]
    for flags, count in (([], 1), (["--no-report"], 0)):
        assert main([*line, *flags]) == 0
        assert len(list(tmp_path.glob("sites/*/report.html"))) == count
    assert ",'=1+1," in (tmp_path / "rates.csv").read_text()
