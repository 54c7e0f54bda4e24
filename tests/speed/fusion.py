"""Mean vocal SDR on the development set and the SiSEC excerpts: the single systems, Fusion, and its ablation."""

import harness  # isort: split

import sys
from unittest import mock

import numpy as np

import bench
import remixes
from bench.algorithms import fusion
from support import plain_sdr

SINGLE = ("NNM", "NNAd", "dNNAd", "MMF", "REPET-SIM", "2DFT", "V-IMM")
PARTS = (
    "Fusion[passes=0]",
    "Fusion[passes=1]",
    "Fusion[backing=false]",
    "Fusion[activity=false]",
    "Fusion[stereo=false]",
)
SETS = {
    "development": list(remixes.development().values()),
    "SiSEC": [(song.targets["vocals"], song.mixture - song.targets["vocals"]) for song in harness.excerpts().values()],
}


def row(label, name):
    means = (
        np.mean([plain_sdr(vocals, bench.separate(vocals + rest, 44100, name)["vocals"]) for vocals, rest in clips])
        for clips in SETS.values()
    )
    print(f"{label}: " + ", ".join(f"{kind} {mean:.2f}" for kind, mean in zip(SETS, means, strict=True)), flush=True)


for name in sys.argv[1:] or ("Fusion", *PARTS, *SINGLE):
    row(name, name)
if not sys.argv[1:]:
    with mock.patch.object(fusion, "_votes", lambda audio, rate, V: (np.full_like(V, 0.5),) * 2):
        row("Fusion with no votes, and so no activity", "Fusion")
