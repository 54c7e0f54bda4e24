"""IMM against the same updates in plain float32 NumPy; with `curve`, its quality against time on `demo`."""

import sys

import harness  # isort: split

import numpy as np

import bench
import plain_imm
from bench.algorithms import imm
from bench.dsp.imm import fit


def iterations():
    """Both sides run every round of a real VU-IMM run, from the same start."""
    rounds = []

    def both(model, D, count, *, fixed_filters=False):
        data, peers = np.ascontiguousarray(D.transpose(0, 2, 1)), []
        for as_printed in (True, False):
            plain = plain_imm.from_model(model, np.float32)
            peers.append(harness.timed(plain_imm.fit, plain, data, count, fixed_filters, as_printed)[0])
            assert plain.HM.dtype == plain.HF0.dtype == np.float32
        ours, _ = harness.timed(fit, model, D, count, fixed_filters=fixed_filters)
        rounds.append(np.array([ours, *peers]) / count)

    song = harness.excerpts()["bearlin-roads"]
    imm.with_unvoiced(song.mixture[:9000], song.rate, iterations=1)
    imm.fit = both
    imm.with_unvoiced(song.mixture, song.rate)
    for name, used in {"round 1": rounds[:1], "round 2": rounds[1:2], "V-IMM": rounds[:2], "VU-IMM": rounds}.items():
        ours, printed, thrifty = np.mean(used, axis=0)
        harness.ratio(f"An iteration of {name}", ours, printed, "NumPy as printed")
        harness.ratio(f"An iteration of {name}", ours, thrifty, "NumPy reusing products")


def curve():
    with harness.scratch():
        table = bench.run("V-IMM[iterations=5|10|20|30|50|100|200|500]", metrics="sdr", targets="vocals")
    record = table.attrs["run"]
    audio = sum(track["seconds"] for track in record["tracks"].values())
    for name, own in table.groupby("algorithm", sort=False):
        seconds = sum(cell["separation_seconds"] for cell in record["cells"] if cell["algorithm"] == name)
        print(
            f"{name}: mean vocal SDR {own.value.mean():.2f} dB, {seconds / audio:.2f} s per s",
            own.value.round(2).tolist(),
        )


if __name__ == "__main__":
    curve() if sys.argv[1:] == ["curve"] else iterations()
