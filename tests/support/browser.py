"""Chromium with no network, and Firefox."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import pytest

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}


def _program(variable, name):
    program = shutil.which(os.environ.get(variable, name))
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not on PATH")
    return program


@contextmanager
def opened(path, **options):
    """It fails if the page has an error, or asks for anything but local files."""
    from playwright.sync_api import sync_playwright

    program = _program("CHROMIUM", "chromium")
    requests, errors = [], []
    with sync_playwright() as driver, driver.chromium.launch(executable_path=program) as browser:
        page = browser.new_page(offline=True, **options)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        yield page
    assert not errors and all(url.startswith(("file:", "data:", "blob:")) for url in requests)


class Firefox:
    """One tab, by the W3C's WebDriver BiDi. Playwright can drive only its own build of Firefox."""

    def __init__(self, socket):
        self._socket, self._sent, self.errors = socket, 0, []
        self._call("session.new", capabilities={})
        self._call("session.subscribe", events=["log.entryAdded"])
        self._tab = self._call("browsingContext.getTree")["contexts"][0]["context"]

    def _call(self, method, **params):
        self._sent += 1
        self._socket.send(json.dumps({"id": self._sent, "method": method, "params": params}))
        while (reply := json.loads(self._socket.recv(timeout=120))).get("id") != self._sent:
            if reply["params"].get("type") == "javascript":
                self.errors.append(reply["params"]["text"])
        assert reply["type"] == "success", reply
        return reply["result"]

    def do(self, command, **params):
        return self._call(command, context=self._tab, **params)

    def evaluate(self, expression):
        code = f"Promise.resolve({expression}).then((value) => JSON.stringify(value ?? null))"
        target = {"context": self._tab}
        reply = self._call("script.evaluate", expression=code, target=target, awaitPromise=True)
        assert reply["type"] == "success", reply
        return json.loads(reply["result"]["value"])

    def click(self, selector):
        element = f"document.querySelector({json.dumps(selector)})"
        self.evaluate(f"{element}.scrollIntoView({{block: 'center'}})")
        box = self.evaluate(f"{element}.getBoundingClientRect()")
        middle = {"x": int(box["x"] + box["width"] / 2), "y": int(box["y"] + box["height"] / 2)}
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", [{"type": "pointerMove", **middle}, *presses])

    def type(self, text):
        self._act(
            "key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")]
        )

    def _act(self, device, actions):
        self.do(
            "input.performActions", actions=[{"type": device, "id": device, "actions": actions}]
        )


@contextmanager
def opened_in_firefox(path):
    from websockets.sync.client import connect

    command = [_program("FIREFOX", "firefox-esr"), "--headless", "--remote-debugging-port", "0"]
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = {"stderr": subprocess.PIPE, "text": True, "env": os.environ | {"HOME": profile}}
        with subprocess.Popen([*command, "--profile", profile], **options) as process:
            try:
                addresses = (re.search(r"ws://127\.0\.0\.1:\d+", line) for line in process.stderr)
                address = next(filter(None, addresses))[0]
                with connect(f"{address}/session", proxy=None, max_size=None) as socket:
                    page = Firefox(socket)
                    page.do("browsingContext.navigate", url=path.as_uri(), wait="complete")
                    yield page
            finally:
                process.terminate()
    assert not page.errors
