"""The app in a real Chromium. Every tab is watched for script errors and for requests to other hosts."""

import io
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image, ImageColor

PATIENCE = 120
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# The server reports any attempt to reach a host other than this one.
SERVER = """
import sys
def watch(event, arguments):
    host = arguments[1][0] if event == "socket.connect" else arguments[0] if event == "socket.getaddrinfo" else None
    if host not in (None, "/", "127.0.0.1", "localhost"):
        print("Outside request:", host, file=sys.stderr, flush=True)
        raise OSError("the test allows no outside request")
sys.addaudithook(watch)
from pestabm.cli import main
main()
"""
DROP = """(files) => {
  const dataTransfer = new DataTransfer();
  for (const [name, bytes] of Object.entries(files)) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.querySelector("h1").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def find_chromium():
    names = [os.environ.get("PESTABM_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    reason = "no Chromium is on PATH or named by PESTABM_CHROMIUM, so the app cannot be tested in a browser"
    return pytest.fail(reason) if os.environ.get("PESTABM_NEEDS_BROWSER") else pytest.skip(reason)


class Server:
    def __init__(self, folder, *arguments):
        self._log, self._read = folder / "server.log", 0
        with self._log.open("w") as log:
            command = [sys.executable, "-c", SERVER, "app", *arguments, "--no-browser", "--port", "0"]
            self.process = psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True)
        found = re.search(r"http://\S+\d", self.process.stdout.readline())
        assert found, self._log.read_text()
        self.address, self.folder = found[0], folder

    def new_complaints(self):
        text = self._log.read_text()
        new, self._read = text[self._read :], len(text)
        return new

    def stop(self):
        self.process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
        try:
            self.process.communicate(timeout=15)
        except subprocess.TimeoutExpired:
            self.process.kill()
            raise


class Tab:
    def __init__(self, context, server):
        self.page, self.troubles = context.new_page(), []
        page, troubles = self.page, self.troubles
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: troubles.append(f"script error: {error}"))
        page.on(
            "console", lambda line: line.type == "error" and troubles.append(f"console: {line.text} {line.location}")
        )
        own = (server.address, "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(own) or troubles.append(f"outside: {request.url}"))
        page.goto(server.address)
        page.wait_for_selector(".pa-header")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def visit(self, name):
        if name in ("Ensemble", "Analysis", "Fit", "Settings") and not self.page.locator(".pa-views").count():
            self.visit("Modeller")
        link = self.page.locator(".pa-tab", has_text=name)
        link.click()
        link.and_(self.page.locator(".chosen")).wait_for()

    def drop(self, files):
        """On the page at large. `files` maps names to bytes."""
        self.page.evaluate(DROP, {name: list(data) for name, data in files.items()})

    def click_map(self, east, north):
        """At these shares of its width and height."""
        canvas = self.page.locator(".pa-map canvas")
        box = canvas.bounding_box()
        canvas.click(position={"x": east * box["width"], "y": (1 - north) * box["height"]})
        self.page.mouse.move(0, 0)

    def open(self, files, title):
        """A scenario."""
        self.upload("Add files", files)
        self.page.locator(".pa-title", has_text=title).wait_for(state="attached")

    def type(self, label, text):
        entry = self.page.get_by_label(label, exact=True).first
        entry.fill(str(text))
        entry.press("Enter")

    def choose(self, label, option):
        self.page.locator(".v-select", has=self.page.get_by_text(label, exact=True)).first.click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def upload(self, label, files):
        """`files` maps names to text or bytes."""
        parts = [
            {
                "name": name,
                "mimeType": "application/octet-stream",
                "buffer": data if isinstance(data, bytes) else data.encode(),
            }
            for name, data in files.items()
        ]
        self.page.get_by_label(label).set_input_files(parts)

    def download(self, button):
        with self.page.expect_download() as coming:
            self.press(button)
        coming.value.save_as(path := Path(coming.value.suggested_filename).absolute())
        return path

    def sees(self, text):
        self.page.get_by_text(text).first.wait_for()

    def pixels(self, selector):
        """What is drawn there, as (row, column, [red, green, blue])."""
        from playwright.sync_api import Error

        while True:
            try:
                return np.asarray(
                    Image.open(io.BytesIO(self.page.locator(selector).first.screenshot())).convert("RGB"), int
                )
            except Error as error:
                # A redraw may replace the element at that moment, which Playwright words in two ways.
                if not any(words in error.message for words in ("not attached", "Node is either not visible")):
                    raise

    def painted(self, selector, colour):
        """Where that colour is drawn."""
        return np.abs(self.pixels(selector) - ImageColor.getrgb(colour)).max(axis=2) < 12

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline and not self.troubles, self.troubles or "the page never got there"
            self.page.wait_for_timeout(100)
