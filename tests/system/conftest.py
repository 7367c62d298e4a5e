"""A real browser, for the tests that need one."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.browser import PLAIN_HOST, new_tab
from support.cluster import PATIENCE

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture
def page():
    """It fails its test if the console shows an error or a script opens a dialog."""
    with sync_playwright() as playwright:
        names = f"MAP {PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        offline = ["--disable-background-networking", f"--host-resolver-rules={names}"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = new_tab(browser.new_context(viewport={"width": 1200, "height": 900}), [])
        yield page
        browser.close()
        assert page.errors == []
