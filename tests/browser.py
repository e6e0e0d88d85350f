import os
import shutil
from contextlib import contextmanager


@contextmanager
def chromium():
    """Start the system's Chromium, or the one that the variable CHROMIUM names."""
    from playwright.sync_api import sync_playwright

    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=path) as browser:
        yield browser
