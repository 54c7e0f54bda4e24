"""These helpers read what a page would play without a browser, and store small runs quickly."""

import base64
import html
import io
import json
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import soundfile

import bench
from support import write


def decoded(script):
    content = json.loads(Path(script).read_text(encoding="utf-8").partition("=")[2].partition(";\n")[0])
    audio, rate = soundfile.read(io.BytesIO(base64.b64decode(content["bytes"])), always_2d=True)
    return content["scale"] * audio, rate


def playlists(page):
    text = Path(page).read_text(encoding="utf-8")
    return {
        html.unescape(name): json.loads(data)
        for data, name in re.findall(r"data-playlist='(.*?)'.*?<summary>(.*?)<", text)
    }


def sound(page, source, span=0):
    return sum(gain * decoded(Path(page).parent / f"{unquote(prefix)}{span}.js")[0] for prefix, gain in source["parts"])


def blind_test(folder):
    return json.loads(re.search(r"const TEST = (.*);", Path(folder, "index.html").read_text(encoding="utf-8"))[1])


def score_files(estimates, songs, **options):
    """Store a run of estimates, given by system and track. Files are quicker than functions, which start processes."""
    shutil.rmtree("estimates", ignore_errors=True)
    for system, by_track in estimates.items():
        for song in songs:
            write(Path("estimates", system, song.name), by_track[song.name], song.rate)
    options = {"metrics": "sdr", "name": "x", **options}
    return bench.score("estimates/{system}/{track}/{stem}.wav", songs, **options)
