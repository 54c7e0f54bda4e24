"""The MVSEP scores, and the transforms under them, against their equations in plain NumPy."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from bench.dsp import frames_fft
from bench.metrics.mvsep import NAMES, _a_weighting, _hearing, _mel_filters, mixture_levels, pair_scores

RATE = 44100


def audio(samples, channels=2):
    """Return a reference, an estimate of it and the mixture."""
    reference, other, noise = np.random.default_rng(samples).normal(0, 0.1, (3, samples, channels)).astype("f4")
    return reference, 0.8 * reference + 0.1 * other + 0.01 * noise, reference + other


def all_six(reference, estimate, mixture):
    return pair_scores(reference, estimate, RATE, levels=mixture_levels(mixture, RATE))


def spectrogram(x, size, hop, window="hann", padding="reflect"):
    """Return `[channel, frame, bin]`."""
    padded = np.pad(x.T.astype(float), ((0, 0), (size // 2, size // 2)), padding)
    return abs(np.fft.rfft(sliding_window_view(padded, size, axis=1)[:, ::hop] * signal.get_window(window, size)))


def in_bands(magnitudes, bands):
    return np.array([channel @ _mel_filters(RATE, 2 * magnitudes.shape[2] - 2, bands).T for channel in magnitudes])


def filtered(x, taps):
    return signal.fftconvolve(x.astype(float), taps[:, None], "same", axes=0)


def by_the_equations(reference, estimate, mixture):
    def decibels(x):
        levels = 20 * np.log10(np.maximum(in_bands(spectrogram(x, 4096, 1024, padding="constant"), 512), 1e-10))
        return np.maximum(levels, levels.max() - 80)

    def aura(pair, size, bands=None):
        true, found = (np.maximum(spectrogram(x, size, size // 4), 1e-4) for x in pair)
        if bands:
            true, found = in_bands(true, bands), in_bands(found, bands)
        return np.linalg.norm(true - found) / np.linalg.norm(found) + abs(np.log(true / found)).mean()

    excess = decibels(estimate) - decibels(reference)
    weighted = [filtered(x, _a_weighting()) for x in (reference, estimate)]
    errors = filtered(estimate - reference, _hearing()) ** 2 / np.mean(filtered(mixture, _hearing()) ** 2, axis=0)
    l1 = abs(spectrogram(reference, 2048, 1024, "boxcar") - spectrogram(estimate, 2048, 1024, "boxcar")).mean()
    return {
        "bleedless": 100 / (1 + excess[excess > 0].sum() / max(np.sum(excess > 0), 1)),
        "fullness": 100 / (1 - excess[excess < 0].sum() / max(np.sum(excess < 0), 1)),
        "l1_freq": 100 / (1 + 10 * l1),
        "aura_stft": 100 / (1 + 10 * aura((reference, estimate), 1024)),
        "aura_mrstft": 100 / (1 + 10 * np.mean([aura(weighted, size, 128) for size in (1024, 2048, 4096)])),
        "log_wmse": np.mean(-4 * np.log(np.where(errors < 10**-6.8, 0, errors).mean(axis=0) + 1e-8)),
    }


def assert_as_the_equations(*signals):
    """Rounding can change the sign of a near tie, which moves the counts of `bleedless` and `fullness` by one."""
    found, wanted = all_six(*signals), by_the_equations(*signals)
    for name in NAMES:
        assert found[name] == pytest.approx(wanted[name], abs=0.01 if name in NAMES[:2] else 2e-4), name


@pytest.mark.parametrize(("samples", "channels"), [(1, 1), (2, 2), (700, 3), (15 * 1024, 2), (263_000, 1)])
def test_the_scores_follow_their_equations(samples, channels):
    assert_as_the_equations(*audio(samples, channels))


def test_equal_and_silent_stretches_count_as_neither_bleed_nor_lack():
    reference, estimate, mixture = audio(40_000)
    reference[:10_000] = 0
    reference[12_000:16_000] *= 4  # the peak, which sets the floor, is then the same in both
    estimate[:25_000] = reference[:25_000]
    assert_as_the_equations(reference, estimate, mixture)


@pytest.mark.parametrize("gain", [0, 1])
def test_a_perfect_estimate_has_the_highest_scores(gain):
    reference = gain * audio(5000)[0]
    assert all_six(reference, reference, reference) == dict.fromkeys(NAMES, 100) | {"log_wmse": -4 * np.log(1e-8)}


def test_a_subset_has_the_same_values_and_needs_no_mixture():
    reference, estimate, mixture = audio(5000)
    wanted = all_six(reference, estimate, mixture)
    for name in NAMES[:-1]:
        assert pair_scores(reference, estimate, RATE, [name]) == {name: wanted[name]}
    with pytest.raises(ValueError, match="levels"):
        pair_scores(reference, estimate, RATE, ["log_wmse"])


def test_layout_precision_and_threads_change_nothing():
    signals = audio(20_000)
    transposed = [np.asfortranarray(x, float) for x in signals]
    for x in transposed:
        x.flags.writeable = False
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda each: all_six(*each), [signals, transposed] * 2):
            assert found == pytest.approx(all_six(*signals), abs=1e-6)


@pytest.mark.parametrize(("samples", "taps", "size"), [(1, 101, 1024), (270_000, 101, 1024), (140_000, 3999, 8192)])
def test_a_filter_is_a_centred_convolution(samples, taps, size):
    random = np.random.default_rng(0)
    x, response = random.normal(size=samples), random.normal(size=taps) / taps**0.5
    assert abs(frames_fft.Filter(response, size)(x) - signal.fftconvolve(x, response, "same")).max() < 1e-5


def test_importing_the_suite_loads_neither_numba_nor_scipy():
    code = "import sys, bench.metrics.mvsep; sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
