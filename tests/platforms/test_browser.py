"""report.html in headless Chromium."""

import pytest

import dem_spark as dem
from tests.conftest import FORMAT_1, needs, needs_program

pytestmark = pytest.mark.platform


@pytest.mark.parametrize("width", [1280, 375], ids=["desktop", "phone"])
def test_the_report_shows_its_figures_and_fetches_nothing(width, tmp_path):
    chromium = needs_program("chromium", "Chromium is not installed (Debian: chromium)")
    result = dem.load(FORMAT_1)
    report = tmp_path / "report.html"
    report.write_text(result.report(), encoding="utf-8")
    requests, complaints = [], []
    with needs("playwright.sync_api").sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(report.as_uri())
        text = page.inner_text("body")
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        overflow = page.evaluate("document.documentElement.scrollWidth - innerWidth")
        browser.close()
    row = result.summary.iloc[0]
    for figure in (f"{row.pairs} pairs", f"{row.expected_treated:.2f}", f"{row.mean_control:.1%}"):
        assert figure in text
    assert len(drawn) >= 4 and all(drawn)
    assert overflow <= 0
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
