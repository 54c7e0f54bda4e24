"""The conditions of `--stress`, each against its definition."""

from dataclasses import replace

import numpy as np
import pyloudnorm
import pytest
from scipy import signal

from bench import Skip, Track
from bench.inputs import conditions
from support import plain_sdr, track

SONG = track(seconds=2, rate=44100)


@pytest.mark.parametrize("name", ["quiet", "mono", "swap", "rate", "shift", "limiter", "vocals"])
def test_the_stems_still_add_up_to_the_mixture(name):
    changed = getattr(conditions, name)(SONG)
    assert plain_sdr(changed.mixture, sum(changed.stems.values()) + 1e-12) > 100
    assert changed.mixture.shape != SONG.mixture.shape or plain_sdr(SONG.mixture, changed.mixture) < 30


def test_levels_channels_and_time():
    assert plain_sdr(SONG.mixture, SONG.mixture + conditions.quiet(SONG).mixture) == pytest.approx(30)
    assert np.allclose(conditions.mono(SONG).mixture, SONG.mixture.mean(axis=1, keepdims=True))
    assert np.array_equal(conditions.swap(SONG).stems["bass"], SONG.stems["bass"][:, ::-1])
    assert np.array_equal(conditions.shift(SONG, 0.5).mixture[22050:], SONG.mixture)
    remixed = conditions.vocals(SONG)
    assert np.allclose(SONG.mixture - remixed.mixture, 0.4988 * SONG.stems["vocals"], atol=1e-5)
    low = conditions.rate(SONG)
    assert low.rate == 16000 and plain_sdr(signal.resample_poly(SONG.mixture, 160, 441), low.mixture) > 15


@pytest.mark.parametrize("seed", range(4))
def test_the_limiter_reaches_its_loudness_under_full_scale(seed):
    random = np.random.default_rng(seed)
    song, lufs = track(seed, 3, 16000), random.uniform(-14, -7)
    level = 10 ** random.uniform(-2, 1)
    loud = conditions.limiter(song.map(lambda audio: level * audio), lufs)
    assert pyloudnorm.Meter(16000).integrated_loudness(loud.mixture) == pytest.approx(lufs, abs=0.2)
    assert np.abs(loud.mixture).max() < 1


@pytest.mark.parametrize(("rate", "channels"), [(44100, 2), (48000, 1), (8000, 2), (96000, 2)])
def test_mp3_is_in_time_and_worse_with_fewer_bits(rate, channels):
    time = np.arange(rate + 7)[:, None] / rate
    mixture = 0.3 * np.sin(2 * np.pi * 1500 * time**2 * [1, 0.7][:channels])
    song = Track("sweep", rate, mixture, {"vocals": mixture})
    coarse, fine = (conditions.mp3(song, kbps) for kbps in (32, 320))
    assert fine.stems["vocals"] is mixture
    assert plain_sdr(mixture, fine.mixture) > max(35, plain_sdr(mixture, coarse.mixture))


def test_a_condition_that_does_not_apply_says_so():
    silent = Track("x", 16000, np.zeros((32000, 1)), {"drums": np.zeros((32000, 1))})
    for name in ("mono", "swap", "rate", "limiter", "vocals"):
        with pytest.raises(Skip):
            getattr(conditions, name)(silent)


def test_another_level_of_the_voice_keeps_the_mastering():
    mastered = replace(SONG, mixture=np.tanh(3 * SONG.mixture))
    assert np.array_equal(conditions.vocals(mastered, 0).mixture, mastered.mixture)
