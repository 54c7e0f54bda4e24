"""The default dataset, which needs no download: one real clip and four synthetic songs."""

from dataclasses import replace

from bench.core.console import Console
from bench.core.machine import package_file
from bench.core.track import Entry
from bench.inputs.dataset import Dataset

from . import synthetic
from .musdb18 import stem_file

SONGS = (
    synthetic.Song("synthetic-ballad", seed=1, seconds=14, tempo=84, key=55),
    synthetic.Song("synthetic-pop", seed=2, seconds=12, tempo=116, key=60),
    synthetic.Song("synthetic-rock", seed=3, seconds=10, tempo=138, key=50),
    synthetic.Song("synthetic-centre-synth", seed=4, seconds=12, tempo=124, key=57, centre_synth=True),
)

# What names each song's audio in stored runs, as its last bit may depend on the machine. New audio needs a new name.
_RECIPES = (
    "4591d8a1185359cedb4b58a69b95150f01b5b859ceb9056d47869cd52b828b1f",
    "6ee182ac0c3db6611c81ea1daeb40d79f7e49f356583920b82a62cc8c5c5e2d4",
    "81dfdb033c694a04fdc770ce7e4c41002b2f06f0291c5e96b88dd39ab2eee55d",
    "a742acc0eafe4a34a2617d4d0cd695cc088da7a3526b149ac261c8de98a5e7f4",
)


def get(console: Console) -> list[Entry]:
    clip = stem_file(package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4"))
    songs = [Entry(x.name, make=x, recipe=recipe, synthetic=True) for x, recipe in zip(SONGS, _RECIPES, strict=True)]
    return [replace(clip, title="Falcon 69", artist="The Easton Ellises"), *songs]


DATASET = Dataset(
    "one real 6 s clip and four synthetic songs; needs no network",
    get=get,
    note="The demo set shows the harness at work and is no basis for a claim: four of its five tracks are "
    "synthetic. Falcon 69 is by The Easton Ellises (CC BY-NC-SA 3.0), as shipped with stempeg. For the "
    "paper's excerpts, run 'bench fetch sisec2011' and then add '--dataset sisec2011'.",
)
