"""A download from a server on loopback that misbehaves as real ones do."""

import socket
import socketserver
import struct
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bench.core.console import Console
from bench.inputs import transfer
from bench.inputs.download import Downloader, Unavailable

BODY = np.random.default_rng(0).bytes(400_000)


@pytest.fixture
def server(monkeypatch):
    """`plan` has what it does to each request in turn; after that it behaves."""
    state = SimpleNamespace(plan=[], ranges=[], pauses=[], body=BODY, tag='"1"', resumes=True)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            fault = state.plan.pop(0) if state.plan else None
            state.ranges.append(asked := self.headers.get("Range"))
            if fault == "reset":
                self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                return self.connection.close()
            if isinstance(fault, tuple):
                return self.answer(fault[0], {"Retry-After": fault[1], "Content-Length": 0})
            partial = asked and state.resumes and self.headers.get("If-Range") == state.tag
            start, size = int(asked[6:-1]) if partial else 0, len(state.body)
            span = {"Content-Range": f"bytes {start}-{size - 1}/{size}"} if partial else {}
            self.answer(206 if partial else 200, {"Content-Length": size - start, "ETag": state.tag, **span})
            self.wfile.write(state.body[start : start + 50_000 if fault == "cut" else None])

        def answer(self, status, headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()

        def log_message(self, *_): ...

    monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=state.pauses.append, time=time.time))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("BENCH_MIRROR", f"http://127.0.0.1:{running.server_port}")
        yield state
        running.shutdown()


def get(downloader=None):
    (downloader or Downloader(Console())).get("file.zip", Path("file.zip"))
    assert not list(Path("cache").rglob("*.*"))
    return Path("file.zip").read_bytes()


def test_resets_are_tried_again_with_growing_pauses(server):
    server.plan += ["reset"] * 3
    downloader = Downloader(Console())
    assert get(downloader) == get(downloader) == BODY
    assert server.pauses == [0.25, 0.5, 1]


def test_retry_after_in_seconds_or_as_a_date(server):
    server.plan += [(503, 7), (429, formatdate(time.time() + 30, usegmt=True)), (503, "soon")]
    assert get() == BODY
    assert server.pauses == [7, pytest.approx(30, abs=5), 1]


@pytest.mark.parametrize(
    ("fault", "words", "requests"), [((404, 0), "404", 1), ((503, 9999), "9999 s", 1), ((503, 0), "503", 5)]
)
def test_it_gives_up_but_asks_that_host_again(server, fault, words, requests):
    server.plan += [fault] * requests
    downloader = Downloader(Console())
    with pytest.raises(Unavailable, match=words):
        get(downloader)
    assert len(server.ranges) == requests and get(downloader) == BODY


@pytest.mark.parametrize("resumes", [True, False])
def test_a_download_that_breaks_off(server, resumes):
    server.plan, server.resumes = ["cut"] * (7 if resumes else 2), resumes
    assert get() == BODY
    starts = [int(asked[6:-1]) for asked in server.ranges[1:]]
    assert not resumes or (len(starts) == 7 and all(np.diff(starts) > 30_000))


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_run_resumes_only_the_same_version(server, changed):
    server.plan += ["cut", *["reset"] * 5]
    with pytest.raises(Unavailable):
        get()
    if changed:
        server.body, server.tag = BODY[::-1], '"2"'
    assert get() == server.body and server.ranges[-1]


@pytest.mark.parametrize(("answer", "connections"), [(b"", 5), (b"HTTP/1.1 400 no TLS here\r\n\r\n", 1)])
def test_a_handshake_is_tried_again_only_if_it_was_cut_off(monkeypatch, answer, connections):
    greeted = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            greeted.append(self.request.recv(1 << 16))
            self.request.sendall(answer)

    monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=lambda _: None, time=time.time))
    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("BENCH_MIRROR", f"https://127.0.0.1:{running.server_address[1]}")
        with pytest.raises(Unavailable, match="SSLError"):
            get()
        running.shutdown()
    assert len(greeted) == connections


def test_a_file_past_the_limit_is_not_downloaded(server, monkeypatch):
    monkeypatch.setattr(transfer, "_MOST_BYTES", len(BODY) - 1)
    with pytest.raises(Unavailable, match=r"file\.zip is larger than the limit"):
        get()
    assert len(server.ranges) == 1 and not list(Path("cache").rglob("*.*"))
