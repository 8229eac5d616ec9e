"""The built manual works from a plain folder: it fetches nothing, typesets its equations and can be searched."""

import subprocess
import sys
from pathlib import Path

import pytest
from browsing import CHROMIUM, chromium

ROOT = Path(__file__).parents[1]


def test_the_manual_works_with_no_server_and_no_network(tmp_path):
    for name in ("material", "latex2mathml", "playwright"):
        pytest.importorskip(name)
    if not CHROMIUM:
        pytest.skip("needs chromium")
    build = [sys.executable, "-m", "mkdocs", "build", "--no-strict", "--quiet", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900}, offline=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error.stack))

        page.goto((tmp_path / "motors.html").as_uri())
        assert page.locator("math mfrac").first.bounding_box()["height"] > 20  # a fraction is two lines high
        page.locator(".md-search__input").click()
        page.keyboard.type("Kahan")
        page.wait_for_selector(".md-search-result__link[href*='c-export.html']", timeout=60_000)

        page.goto((tmp_path / "reference.html").as_uri())
        assert "`" not in page.locator("article").inner_text()
        assert page.locator("td:first-child > code:text-is('encoder_until')").count() == 1
    assert not errors
    assert not [url for url in requests if not url.startswith(("file:", "blob:", "data:"))]
