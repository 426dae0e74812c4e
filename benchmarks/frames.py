"""How many frames a second the app draws in a real browser."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from pestabm import Scenario

_COUNT_DRAWN_FRAMES = """() => new Promise((resolve) => {
  const canvas = document.querySelector(".pa-map canvas"), stamps = [];
  let last = canvas.dataset.time;
  const look = (now) => {
    if (canvas.dataset.time !== last) stamps.push(now);
    last = canvas.dataset.time;
    if (+last >= END) resolve([stamps.length - 1, (stamps.at(-1) - stamps[0]) / 1000]);
    else requestAnimationFrame(look);
  };
  requestAnimationFrame(look);
})"""


def frames_a_second(scenario: Scenario) -> float:
    """Over a whole run, counting only the frames that the browser came to paint. The ODE is drawn first."""
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = scenario.save(Path(folder, "field.toml"))
        command = [sys.executable, "-m", "pestabm", "app", str(path), "--no-browser", "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                address = re.findall(r"http://\S+\d", server.stdout.readline())[0]
                browser = playwright.chromium.launch(
                    executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
                )
                page = browser.new_page(viewport={"width": 1280, "height": 720})
                page.set_default_timeout(180_000)
                page.goto(address)
                page.get_by_role("button", name="Step").click()
                page.wait_for_selector('.pa-map canvas:not([data-time="0"])')
                page.get_by_text("Working out the forecast").wait_for(state="detached")
                page.get_by_role("button", name="Play").click()
                frames, seconds = page.evaluate(_COUNT_DRAWN_FRAMES.replace("END", str(scenario.duration)))
                return float(frames / seconds)
            finally:
                server.terminate()
