import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.console.browser import DESKTOP, FLAGS, Tab


# Playwright keeps an event loop running in this thread, which must be gone before other modules' tests.
@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        give_up = pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip
        give_up("There is no chromium on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def tab(browser, sandbox):
    """Any script error or policy violation fails the test."""
    with browser.new_context(viewport=DESKTOP, locale="en-IE", timezone_id="Europe/Dublin") as context:
        opened = Tab(context, f"{sandbox.api_url}/console/")
        yield opened
        assert opened.complaints == []
