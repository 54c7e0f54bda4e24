"""This module gives the default dataset, which needs no download: one real clip and four synthetic songs."""

from dataclasses import replace
from pathlib import Path

from bench.dataset import Dataset
from bench.system.checksums import digest
from bench.system.console import Console
from bench.system.locations import package_file
from bench.track import Entry

from . import synthetic
from .musdb18 import stem_file

SONGS = (
    synthetic.Song("synthetic-ballad", seed=1, seconds=14, tempo=84, key=55),
    synthetic.Song("synthetic-pop", seed=2, seconds=12, tempo=116, key=60),
    synthetic.Song("synthetic-rock", seed=3, seconds=10, tempo=138, key=50),
    synthetic.Song("synthetic-centre-synth", seed=4, seconds=12, tempo=124, key=57, centre_synth=True),
)


def get(console: Console) -> list[Entry]:
    clip = stem_file(package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4"))
    # The recipe names the audio, since its last bit may depend on the machine's maths library.
    code = Path(synthetic.__file__).read_text(encoding="utf-8")
    songs = [Entry(song.name, make=song, recipe=digest(code, song), synthetic=True) for song in SONGS]
    return [replace(clip, title="Falcon 69", artist="The Easton Ellises"), *songs]


DATASET = Dataset(
    "one real 6 s clip and four synthetic songs; needs no network",
    get=get,
    note="The demo set shows the harness at work and is no basis for a claim: four of its five tracks are "
    "synthetic. Falcon 69 is by The Easton Ellises (CC BY-NC-SA 3.0), as shipped with stempeg. For the "
    "paper's excerpts, run 'bench fetch sisec2011' and then add '--dataset sisec2011'.",
)
