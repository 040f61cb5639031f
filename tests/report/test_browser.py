"""The page as Chromium lays it out, runs it and prints it, from a file."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
MEASURE = """() => {
  const box = (each) => each.getBoundingClientRect();
  const clipped = [...document.querySelectorAll("svg text")].filter((text) => {
    const inner = box(text), outer = box(text.ownerSVGElement);
    return inner.left < outer.left - 1 || inner.right > outer.right + 1 || inner.bottom > outer.bottom + 1;
  });
  return {
    answerBottom: box(document.querySelector("h1")).bottom,
    width: document.documentElement.scrollWidth,
    plots: [...document.querySelectorAll("svg")].filter((each) => box(each).width > 150).length,
    clipped: clipped.map((each) => each.textContent),
  };
}"""

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def browse(browser, tmp_path):
    """Open a result's report, which must then raise no error or dialog, and fetch nothing."""
    faults = []

    def open_page(result, width=1200, **options):
        result.save(tmp_path)
        address = (tmp_path / "report.html").as_uri()
        size = {"width": width, "height": 800}
        page = browser.new_page(viewport=size, offline=True, timezone_id="Asia/Tokyo", **options)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message))
        page.on("request", lambda sent: sent.url != address and faults.append(sent))
        page.goto(address)
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert faults == []


@pytest.mark.parametrize("width", [360, 1200])
def test_without_scripts_the_page_fits_and_has_every_plot(browse, timeline, width):
    found = browse(timeline, width, java_script_enabled=False).evaluate(MEASURE)
    assert found.pop("answerBottom") < 250
    assert found == {"width": width, "plots": 12, "clipped": []}


def test_a_series_is_drawn_gives_its_values_and_zooms(browse, estimate):
    page, name = browse(estimate), estimate.case.sensors[0].name
    figure = page.locator("figure:has(script)").first
    figure.scroll_into_view_if_needed()
    expect(figure.locator(".fixed")).to_be_hidden()
    expect(figure.locator("h3")).to_have_text(f"{name} [ppm]")
    pixels = np.array(Image.open(io.BytesIO(figure.screenshot())).convert("RGB"), int)
    assert (np.abs(pixels - [0xD5, 0x5E, 0]).sum(axis=2) < 120).sum() > 50  # the model's orange
    box, rows = figure.bounding_box(), estimate.fit[estimate.fit["sensor"] == name].set_index("time")

    def time_at(x):
        before = figure.locator("output").inner_text()
        page.mouse.move(box["x"] + x, box["y"] + 120, steps=2)
        expect(figure.locator("output")).not_to_have_text(before)
        clock, observed = re.match("(.*): observed (.*?),", figure.locator("output").inner_text()).groups()
        time = pd.Timestamp(clock, tz="America/Denver")
        assert float(observed) == pytest.approx(rows.loc[time, "observed [ppm]"], rel=6e-4)
        return time

    whole = time_at(400) - time_at(200)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 120, steps=4)
    page.mouse.up()
    assert time_at(200) + whole / 2 > time_at(400)


def test_on_a_phone_a_tap_gives_the_values(browse, timeline):
    page = browse(timeline, 360, has_touch=True, is_mobile=True)
    figure = page.locator("figure:has(script)").first
    figure.scroll_into_view_if_needed()
    expect(figure.locator(".fixed")).to_be_hidden()
    figure.tap()
    expect(figure.locator("output")).to_have_text(re.compile(r"2024-06-01 .*: rate [\d.]+, lower"))
    assert page.evaluate(MEASURE)["width"] == 360


def test_the_page_prints_its_fixed_plots_on_a_few_sheets(browse, estimate):
    page = browse(estimate)
    figure = page.locator("figure:has(script)").first
    figure.scroll_into_view_if_needed()
    expect(figure.locator(".fixed")).to_be_hidden()
    page.emulate_media(media="print")
    assert page.evaluate(MEASURE)["plots"] == 11 and figure.locator(".live").is_hidden()
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 7
