"""MMF, REPET-SIM and 2DFT against librosa or their equations, and what Fusion must do."""

import numpy as np
import pytest
from scipy import ndimage

import bench
import plain
from bench.dsp.median import sliding_median
from bench.dsp.repetition import repeating, similar_frames
from bench.dsp.stft import periodic_part
from support import plain_sdr, stems, tracks_of


@pytest.mark.parametrize("length", [3, 9, 17, 31, 33])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_sliding_median_is_scipys(length, axis):
    values = np.random.default_rng(length).integers(0, 50, (40, 300)).astype(np.float32)
    assert np.array_equal(sliding_median(values, length, axis), ndimage.median_filter(values, length, axes=axis))


@pytest.mark.slow
def test_mmf_is_two_passes_of_librosa():
    mixture = sum(stems(seconds=1, rate=44100).values())[:, :1]
    assert plain_sdr(plain.mmf_with_librosa(mixture, 44100), bench.separate(mixture, 44100, "MMF")["vocals"]) > 60


@pytest.mark.parametrize(("count", "distance"), [(100, 7), (4, 0), (10, 200)])
def test_repet_sims_background(count, distance):
    V = np.random.default_rng(0).random((90, 33), np.float32)
    unit, wanted = V / np.linalg.norm(V, axis=1, keepdims=True), V.copy()
    for frame, similarity in enumerate(unit @ unit.T):
        peaks = []
        for other in np.argsort(-similarity):
            peaks += [other] * all(not -distance - 1 <= other - peak <= distance for peak in peaks)
        if peaks[1:count]:
            wanted[frame] = np.minimum(np.median(V[peaks[1:count]], axis=0), V[frame])
    np.testing.assert_allclose(repeating(V, similar_frames(V, count, distance)), wanted, atol=1e-6)


@pytest.mark.parametrize("shape", [(61, 33), (80, 32)])
def test_2dfts_background(shape):
    random = np.random.default_rng(0)
    V = (np.resize(random.random((8, shape[1])), shape) + 0.3 * random.random(shape)).astype(np.float32)
    sizes = abs(transform := np.fft.fft2(V.astype(float)))
    high, low = (each(sizes, (25, 1), mode="wrap") for each in (ndimage.maximum_filter, ndimage.minimum_filter))
    peaks = (sizes >= high * (1 - 1e-9)) & (high - low > sizes.std())
    peaks |= np.roll(peaks[::-1], 1, axis=0)
    np.testing.assert_allclose(periodic_part(V, 25), abs(np.fft.ifft2(transform * peaks)), atol=1e-5)


@pytest.mark.slow
def test_fusion_beats_its_parts_whatever_the_level_rate_and_channels():
    from bench.core.audio import resample

    song = next(song for name, song in tracks_of("demo").items() if "Falcon" in name)

    def score(name, change=lambda audio: audio, rate=44100):
        return plain_sdr(change(song.stems["vocals"]), bench.separate(change(song.mixture), rate, name)["vocals"])

    whole = score("Fusion")
    assert whole == score("Fusion") > 1 + max(map(score, ("NNM", "MMF", "REPET-SIM", "2DFT")))
    assert score("Fusion", lambda audio: audio * 1e-4) == pytest.approx(whole, abs=0.05)
    assert score("Fusion", lambda audio: audio.mean(axis=1, keepdims=True)) > whole - 1
    for rate in (16000, 96000):
        assert score("Fusion", lambda audio, to=rate: resample(audio, 44100, to), rate) == pytest.approx(whole, abs=0.5)
