"""Finds Chromium. Run as a script, it installs one if there is none."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

SHELL = "chromium-headless-shell"
FLAGS = [
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find(playwright):
    """The browser that CHROMIUM names, one on the PATH, or Playwright's own.

    The headless shell comes first: it draws the same pages, without a browser's own interface.
    """
    names = [os.environ.get("CHROMIUM", SHELL), "chromium", "chromium-browser", "google-chrome"]
    found = [*map(shutil.which, names), playwright.chromium.executable_path]
    return next((path for path in found if path and Path(path).exists()), None)


def main():
    with sync_playwright() as playwright:
        if find(playwright):
            return
    if shutil.which("apt-get") and os.geteuid() == 0:
        subprocess.run(["apt-get", "update", "-q"], check=False)
        quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        for package in (SHELL, "chromium"):
            if subprocess.run(["apt-get", "install", "-qy", package], env=quiet).returncode == 0:
                return
    if subprocess.run([sys.executable, "-m", "playwright", "install", "chromium"]).returncode:
        sys.exit("Could not install Chromium. Install it, and put it on the PATH or in CHROMIUM.")


if __name__ == "__main__":
    main()
