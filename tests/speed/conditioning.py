"""How far bss4 is from museval on awkward audio, beside how far museval is from itself."""

import harness  # isort: split

import numpy as np

from bench.algorithms import irm
from bench.core.audio import Source
from bench.core.machine import package_file
from bench.core.track import FOUR_STEMS, PAIR
from bench.metrics import bss
from support import track

CLIP = package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4")


def cases():
    def decoded(as_16_bit):
        streams = enumerate(("drums", "bass", "other", "vocals"), 1)
        return {name: Source(CLIP, stream, as_16_bit).read().astype(float) for stream, name in streams}

    rounded = decoded(True)
    yield "AAC at 16 bits, as we and musdb read it", rounded
    yield "the same, dual-mono", {name: audio[:, [0, 0]] for name, audio in rounded.items()}
    yield "AAC decoded to float", decoded(False)
    panned = {name: (audio[:, :1] * [0.6, 0.3]).astype(np.float32).astype(float) for name, audio in rounded.items()}
    yield "mono stems panned in float32", panned
    if harness.DATA.is_dir():
        stems = dict(harness.excerpts()["ultimate_nz_tour"].stems)
        stems["other"] = stems.pop("guitar") + stems.pop("synth")
        yield "lossless (Ultimate NZ Tour)", {name: audio.astype(float) for name, audio in stems.items()}


def frames(scorer, stems, estimates, scale=1.0):
    song = track(made={name: scale * audio for name, audio in stems.items()}, rate=44100)
    (scores,) = scorer(song, [{name: scale * audio for name, audio in estimates.items()}])
    return np.array([score.frames for score in scores])


def main():
    museval = bss.BSS4.engines["museval"]
    for name, stems in cases():
        separated = irm.separate(sum(stems.values()), 44100, stems)
        for targets in (PAIR, FOUR_STEMS):
            estimates = {target: separated[target].astype(float) for target in targets}
            theirs = frames(museval, stems, estimates)
            ours, scaled = frames(bss.framewise, stems, estimates), frames(museval, stems, estimates, 1.001)
            assert np.array_equal(np.isnan(ours), np.isnan(theirs))
            gaps = [np.nanmax(np.abs(other - theirs)) for other in (ours, scaled)]
            print(f"{name}, {len(targets)} targets: ours {gaps[0]:.2g} dB, museval scaled {gaps[1]:.2g} dB", flush=True)


if __name__ == "__main__":
    main()
