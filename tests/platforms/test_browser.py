"""report.html in headless Chromium: on a desktop, on a phone and on paper."""

import base64
import itertools
import re

import pytest

import dem_spark as dem
from tests.conftest import FORMAT_1, needs, needs_program
from tests.report.studies import STUDIES

pytestmark = [pytest.mark.platform, pytest.mark.browser]

# The text of an A4 page is 174 mm wide.
VIEWS = [("screen", 1280), ("screen", 375), ("print", 657)]
OVERFLOWING = """[document.documentElement, ...document.querySelectorAll('.scroll, td, th, p')]
    .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText.slice(0, 40))"""
# A line's box is taller than its letters.
TEXTS = """[...document.querySelectorAll('svg, svg text')].map(text => {
    const box = text.getBoundingClientRect(), spare = text.tagName == 'svg' ? 0 : 2
    return [text.textContent, box.left, box.top + spare, box.right, box.bottom - spare]})"""


@pytest.fixture(scope="module")
def browser():
    chromium = needs_program("chromium", "Chromium is not installed (Debian: chromium)")
    with needs("playwright.sync_api").sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        own = playwright.chromium.launch(executable_path=chromium, args=offline)
        yield own
        own.close()


def test_the_report_shows_its_figures_and_fetches_nothing(browser, tmp_path):
    result, report = dem.load(FORMAT_1), tmp_path / "report.html"
    report.write_text(result.report(), encoding="utf-8")
    requests, complaints, page = [], [], browser.new_page()
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.goto(report.as_uri())
    row = result.summary.iloc[0]
    for figure in (f"{row.pairs} pairs", f"{row.expected_treated:.2f}", f"{row.mean_control:.1%}"):
        assert figure in page.inner_text("body")
    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert len(drawn) >= 3 and all(drawn)
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


@pytest.mark.parametrize("study", STUDIES)
def test_the_finding_comes_first_and_nothing_overlaps_or_is_cut_off(spark, browser, study):
    report, page = study(spark).report(), browser.new_page()
    page.set_content(report)
    for media, width in VIEWS:
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOWING) == []
        assert page.locator("h1 + .finding").bounding_box()["y"] < 250
    assert all(page.evaluate("[...document.images].map(image => /\\d/.test(image.alt))"))
    for image in re.findall(r"base64,([^\"]+)", report):
        page = browser.new_page()
        page.set_content(base64.b64decode(image).decode())
        (_, left, top, right, bottom), *texts = page.evaluate(TEXTS)
        outside = [
            t[0] for t in texts if t[1] < left or t[2] < top or t[3] > right or t[4] > bottom
        ]
        overlapping = [
            (a[0], b[0])
            for a, b in itertools.combinations(texts, 2)
            if a[1] < b[3] and b[1] < a[3] and a[2] < b[4] and b[2] < a[4]
        ]
        assert (bottom - top) / (right - left) < 1.75  # or a page would shrink it
        assert (outside, overlapping) == ([], [])
        assert not any("…" in text for text, *_ in texts)
