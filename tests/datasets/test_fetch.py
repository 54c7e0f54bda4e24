"""Downloads, against a server on loopback."""

import hashlib
import io
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
import soundfile

from bench.core.console import Console
from bench.datasets import sisec2011
from bench.inputs import transfer
from support import SISEC, bench, needs_sisec, stems


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    """The pauses between tries are tested in test_transfer.py."""
    monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=lambda _: None, time=time.time))


@pytest.fixture
def server(monkeypatch):
    files, asked = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(name := unquote(self.path[1:]))
            body = files.get(name, files.get(f"cut {name}"))
            self.send_response(404 if body is None else 200)
            self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            self.wfile.write(body if name in files else (body or b"")[:100])

        def log_message(self, *_): ...

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("BENCH_MIRROR", f"http://127.0.0.1:{running.server_port}")
        yield files, asked
        running.shutdown()


@pytest.fixture
def songs(monkeypatch):
    """Five small songs in place of the real ones, with their own checksums."""
    made, text = {}, 'archives = "http://127.0.0.1:9"\n'
    for seed, name in enumerate("abcde"):
        prefix = f"dev{1 + seed // 3}__{name}__snip_0_1"
        text += f'[songs.{name}]\nprefix = "{prefix}"\nmix_mirror = "m"\nstems_mirror = "m"\n[songs.{name}.checksums]\n'
        for stem, audio in stems(seed, 0.1, names=("vocals", "mix")).items():
            soundfile.write(buffer := io.BytesIO(), audio, 8000, format="WAV")
            data = made[f"{prefix}__{stem}.wav"] = buffer.getvalue()
            blob = hashlib.sha1(b"blob %d\0" % len(data) + data)
            text += f'{stem} = "{(blob if name == "e" else hashlib.sha256(data)).hexdigest()}"\n'
    Path("sources.toml").write_text(text, encoding="utf-8")
    monkeypatch.setattr(sisec2011, "SOURCES", Path("sources.toml"))
    return made


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as box:
        for name, data in members.items():
            box.writestr(name, data)
    return buffer.getvalue()


def cached():
    return sorted(path.name for path in Path("cache").rglob("*") if path.is_file() and path.name != ".lock")


def names():
    return "".join(entry.name for entry in sisec2011.get(Console()))


def test_archives_then_mirrors(server, songs, capsys):
    files, asked = server
    files["dev1.zip"] = zipped({f"x/{name}": data for name, data in songs.items() if name.startswith("dev1")})
    files.update({name: data for name, data in songs.items() if name.startswith("dev2")})
    assert names() == "abcde"
    assert cached() == sorted(songs)
    assert asked[:2] == ["dev1.zip", "dev2.zip"] and len(asked) == 6
    assert "Downloading dev1.zip" in capsys.readouterr().err
    assert names() == "abcde" and len(asked) == 6


def test_two_songs_failing_do_not_stop_the_others(server, songs, capsys):
    files, _ = server
    files.update({**songs, "dev1.zip": b"<html>moved</html>", "dev2__e__snip_0_1__mix.wav": b"RIFF tampered"})
    files["cut dev1__b__snip_0_1__mix.wav"] = files.pop("dev1__b__snip_0_1__mix.wav")
    assert names() == "acd"
    assert cached() == sorted(name for name in songs if name[6] in "acd")
    said = capsys.readouterr().err
    assert all(cause in said for cause in ("wrong checksum", "broke off", "not a usable zip", "lacks b and e"))
    files.update(songs)
    assert names() == "abcde"


def test_no_member_is_written_outside_the_folder(server, songs, tmp_path):
    members = {f"../../../../{name}": data for name, data in songs.items()}
    server[0]["dev1.zip"] = zipped({**members, "../../../../evil.txt": b"x", f"{tmp_path}/evil.wav": b"x"})
    assert names() == "abc"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "sources.toml"]
    assert cached() == sorted(name for name in songs if name.startswith("dev1"))


def test_files_put_there_by_hand_are_used(songs):
    root = Path("cache/datasets/sisec2011")
    root.mkdir(parents=True)
    (root / "dev2.zip").write_bytes(zipped(songs))
    assert names() == "de"


@pytest.mark.parametrize("command", [["fetch", "sisec2011"], ["reproduce"], ["fetch", "musdb18-7"]])
def test_offline_it_says_what_to_put_where(command):
    said = bench(*command, status=2).stderr
    assert "cannot be reached" in said and ".zip" in said and str(Path("cache/datasets").absolute()) in said
    assert cached() == []


@needs_sisec
def test_the_real_checksums(server):
    server[0].update({path.name: path.read_bytes() for path in SISEC.rglob("*.wav")})
    done = bench("fetch", "sisec2011")
    assert len(cached()) == len(server[0])
    assert done.stderr.count("could not be fetched") == 2


def test_musdb_previews(server):
    from bench.core.machine import package_file

    clip = package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4").read_bytes()
    members = {
        "train/A.stem.mp4": clip,
        "x/../../test/B.stem.mp4": clip,
        "__MACOSX/test/._B.stem.mp4": b"",
        "../c": b"",
    }
    server[0]["MUSDB18-7-STEMS.zip"] = zipped(members)
    done = bench("run", "--algos", "Mix", "--dataset", "musdb18-7", "--subset", "test", "--metrics", "sdr")
    assert "Mean SDR (uSDR) over 1 track" in done.stdout
    assert [name for name in cached() if "mp4" in name] == ["A.stem.mp4", "B.stem.mp4"]
