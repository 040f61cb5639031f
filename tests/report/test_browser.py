"""The page as Chromium lays it out and prints it, from a file."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1280,800"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# The page allows no scripts, so it is measured from a frame around it.
PROBE = """<iframe src="report.html" width="1200" height="700" onload="measure(this.contentWindow)"></iframe>
<script>
function measure(view) {
  const page = view.document, box = (each) => each.getBoundingClientRect();
  const clipped = [...page.querySelectorAll("svg text")].filter((text) => {
    const inner = box(text), outer = box(text.ownerSVGElement);
    return inner.left < outer.left - 1 || inner.right > outer.right + 1 || inner.bottom > outer.bottom + 1;
  });
  document.title = JSON.stringify({
    answerBottom: box(page.querySelector("h1")).bottom,
    overflow: page.documentElement.scrollWidth - view.innerWidth,
    plotWidths: [...page.querySelectorAll("svg")].map((each) => box(each).width),
    clipped: clipped.map((each) => each.textContent),
    injected: page.querySelectorAll("script, img, b").length,
    fetched: view.performance.getEntriesByType("resource").length,
  });
}
</script>"""

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")


def browse(path, *options):
    line = [CHROMIUM, *FLAGS, f"--user-data-dir={path.parent / 'profile'}", *options, path.as_uri()]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, check=True).stdout


def test_the_page_fits_a_laptop_and_fetches_nothing(timeline, tmp_path):
    timeline.save(tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    dom = browse(tmp_path / "probe.html", "--allow-file-access-from-files", "--dump-dom")
    found = json.loads(unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert found["answerBottom"] < 200 and found["overflow"] <= 0
    assert len(found["plotWidths"]) >= 8 and min(found["plotWidths"]) > 800
    assert (found["clipped"], found["injected"], found["fetched"]) == ([], 0, 0)


def test_the_page_prints_on_a_few_sheets(estimate, tmp_path):
    estimate.save(tmp_path)
    browse(tmp_path / "report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 6
