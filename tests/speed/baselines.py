"""REPET-SIM and 2DFT against nussl 1.1.9 (`pip install --no-deps`, with torch), and MMF against librosa."""

import harness  # isort: split

import sys
from importlib.machinery import ModuleSpec
from unittest.mock import MagicMock

import numpy as np
import scipy.signal

import bench
import plain
from support import plain_sdr


class Absent:
    """Stands in for the packages that nussl imports and that these two methods do not use."""

    NAMES = "ffmpy gpytorch ignite importlib_resources jams musdb museval norbert pyloudnorm sox soxbindings termtables"

    def find_spec(self, name, *_):
        unused = name.partition(".")[0] in [*self.NAMES.split(), "zarr", "numcodecs", "ffmpeg"] or name.startswith(
            "nussl.ml"
        )
        return ModuleSpec(name, self, is_package=True) if unused else None

    def create_module(self, spec):
        return MagicMock(__path__=[])

    def exec_module(self, module):
        pass


sys.meta_path.insert(0, Absent())
for window in ("hamming", "hann", "blackman"):  # where SciPy used to have them
    setattr(scipy.signal, window, getattr(scipy.signal.windows, window))
import nussl  # noqa: E402


def with_nussl(method, mixture, rate, **options):
    signal = nussl.AudioSignal(audio_data_array=mixture.T, sample_rate=rate, stft_params=nussl.STFTParams(2048, 1024))
    return getattr(nussl.separation.primitive, method)(signal, **options)()[1].audio_data.T


PEERS = {
    "REPET-SIM": lambda *given: with_nussl("RepetSim", *given),
    "2DFT": lambda *given: with_nussl("FT2D", *given, filter_approach="original"),
    "MMF": plain.mmf_with_librosa,
}
songs = harness.excerpts()
for name, peer in PEERS.items():
    times = np.zeros(2)
    for song in songs.values():
        ours, found = harness.timed(bench.separate, song.mixture, song.rate, name, repeats=4)
        theirs, wanted = harness.timed(peer, song.mixture, song.rate, repeats=2)
        times += ours, theirs
        scores = (f"{plain_sdr(song.stems['vocals'], vocals):.3f}" for vocals in (found["vocals"], wanted))
        print(f"  {song.name}: vocal SDR, ours and the peer's: {', '.join(scores)}; {theirs / ours:.1f} times as fast")
    harness.ratio(name, *times, "its peer")
