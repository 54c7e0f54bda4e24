"""Real Chromium, with a recorder on whatever a page sends to the loudspeakers."""

import base64
import functools
import http.server
import itertools
import shutil
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from scipy import signal

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
PHONE = {"viewport": {"width": 390, "height": 600}, "has_touch": True, "is_mobile": True}

# A context's `destination` becomes a node that feeds both the real one and a worklet, which posts the left channel.
RECORDER = """
window.recorded = [];
const worklet = `registerProcessor("tap", class extends AudioWorkletProcessor {
  process([input]) { this.port.postMessage(input[0] ?? new Float32Array(128)); return true; }
});`;
window.AudioContext = class extends AudioContext {
  constructor(options) {
    super(options);
    this.tap = new GainNode(this);
    this.tap.connect(super.destination);
    this.audioWorklet.addModule("data:text/javascript," + encodeURIComponent(worklet)).then(() => {
      const node = new AudioWorkletNode(this, "tap");
      node.port.onmessage = (event) => recorded.push(event.data);
      this.tap.connect(node).connect(super.destination);
    });
  }
  get destination() { return this.tap; }
};
"""
_TAKE = """() => new Promise((resolve) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
  reader.readAsDataURL(new Blob(recorded.splice(0)));
})"""


@contextmanager
def opened(*, lacks_files=False, **options):
    """A page. It fails the test on any console error, dialog or request that leaves this machine."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_hosts = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        chromium = playwright.chromium.launch(executable_path=CHROMIUM, args=[no_hosts, "--no-proxy-server"])
        page, faults = chromium.new_page(**options), []
        local = ("file:", "data:", "blob:", "http://127.0.0.1:")
        page.add_init_script(RECORDER)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
        yield page
        chromium.close()
    assert [fault for fault in faults if not (lacks_files and "Failed to load resource" in str(fault))] == []


@contextmanager
def served(folder, held=None):
    """The folder's address on loopback. `held` gives, by part of a path, an event for which such a file waits."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            for part, release in (held or {}).items():
                if part in self.path:
                    release.wait()
            with suppress(ConnectionError):
                super().do_GET()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            for release in (held or {}).values():
                release.set()
            server.shutdown()


def expect(locator):
    from playwright import sync_api

    return sync_api.expect(locator)


def point(locator, share=0.5):
    """At that share of an element's width, and half its height."""
    box = locator.bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def swipe(page, *corners, end="touchEnd"):
    """Move one finger through the points, with real touch events. It rests before it lifts, so nothing is flung."""
    session, now = page.context.new_cdp_session(page), time.time()
    path = np.concatenate([np.linspace(a, b, 9) for a, b in itertools.pairwise(corners)]).tolist()
    for step, (x, y) in enumerate(path):
        touch = {"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        session.send("Input.dispatchTouchEvent", touch | {"timestamp": now + step / 1000})
    session.send("Input.dispatchTouchEvent", {"type": end, "touchPoints": [], "timestamp": now + 0.3})
    page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")


def wait_for_silence(page):
    page.wait_for_function("recorded.length > 50 && recorded.slice(-50).every((block) => !block.some(Boolean))")


def wait_for_sound(page, seconds, rate):
    """Until that much has sounded since the last `take`."""
    enough = "blocks => recorded.filter((block) => block.some(Boolean)).length >= blocks"
    page.wait_for_function(enough, arg=seconds * rate / 128)


def take(page):
    """What has sounded since the last call, from its first sample that is not silent."""
    return np.trim_zeros(np.frombuffer(base64.b64decode(page.evaluate(_TAKE)), np.float32), "f").astype(float)


def locate(heard, audio):
    """The sample of `audio` at which `heard` begins, the gain between them, and how well they match, in dB."""
    energies = signal.correlate(audio**2, np.ones(len(heard)), "valid")
    start = int((signal.correlate(audio, heard, "valid") / np.sqrt(energies + 1e-9 * energies.max())).argmax())
    there = audio[start : start + len(heard)]
    gain = heard @ there / (there @ there)
    return start, gain, 10 * np.log10(np.sum(heard**2) / np.sum((heard - gain * there) ** 2))
