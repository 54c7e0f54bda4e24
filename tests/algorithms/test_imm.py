import itertools

import mir_eval
import numpy as np
import pytest
import soundfile

import bench as api
import plain_imm
from bench.dsp import melody
from bench.dsp.imm import Model, fit, powers
from bench.dsp.melody import glottal_combs, pitches, smooth_atoms
from bench.dsp.stft import Stft
from support import bench, stems

RATE = 16000
STFT = Stft(1024, 256, shape="sine")


@pytest.fixture(scope="module")
def sung():
    """A known melody with vibrato and a rest, over pulsing noise and a drone: mixture, solo, pitch."""
    time = np.arange(3 * RATE) / RATE
    notes = np.array([57, 60, 64, 62, 0, 67, 65, 59])[(time / 3 * 8).astype(int)]
    f0 = 440 * 2 ** ((notes - 69 + 0.3 * np.sin(2 * np.pi * 5 * time)) / 12) * (notes > 0)
    voice = sum(np.sin(2 * np.pi * k * np.cumsum(f0) / RATE) / k for k in range(1, 16)) * (notes > 0)
    solo = 0.08 * np.outer(voice, [0.6, 0.4])
    band = sum(stems(seconds=3, rate=RATE, names=("a", "b")).values()) / 4
    return solo + band + 0.02 * np.outer(np.sin(2 * np.pi * 98 * time), [0.2, 0.8]), solo, f0


def start(mixture, smooth=True, round_=1):
    D, random = powers(STFT.forward(mixture[:RATE])), np.random.RandomState(0)
    WF0 = glottal_combs(STFT, RATE, tuple(pitches(100, 500, 24)), 0.5)
    model = Model.random(D, WF0, smooth_atoms(12, 513) if smooth else None, 4, 6, random)
    if round_ > 1:
        model = model.along(random.randint(len(WF0), size=D.shape[1]), 2, model.HF0)
    return (model.with_unvoiced() if round_ == 3 else model), D


@pytest.mark.parametrize(("smooth", "round_", "channels"), [(True, 1, 2), (False, 2, 2), (True, 3, 2), (False, 1, 1)])
def test_updates_are_the_papers(sung, smooth, round_, channels):
    model, D = start(sung[0][:, :channels], smooth, round_)
    plain = plain_imm.from_model(model, float)
    plain_imm.fit(plain, D.transpose(0, 2, 1).astype(float), 12, fixed_filters=round_ == 3)
    fit(model, D, 12, fixed_filters=round_ == 3)
    np.testing.assert_allclose(model.variances()[1].transpose(0, 2, 1), plain_imm.variances(plain), rtol=2e-3)


@pytest.mark.parametrize("round_", [1, 2, 3])
def test_the_likelihood_rises_at_every_iteration(sung, round_):
    model, D = start(sung[0], round_=round_)
    likelihoods = [model.log_likelihood(D)]
    for _ in range(25):
        fit(model, D, 1, fixed_filters=round_ == 3)
        likelihoods.append(model.log_likelihood(D))
    assert (np.diff(likelihoods) > 0).all()


def test_the_dictionary_is_the_spectrum_of_a_klglott88_pulse_train():
    assert len(pitches(60, 1000, 96)) == 391
    fine = 32  # built in time at a high rate, where its corner does not alias
    x = (np.arange(80 * fine) + 0.5) / (80 * fine) / 0.5
    harmonics = np.abs(np.fft.rfft(np.where(x < 1, 2 * x - 3 * x**2, 0)))[1:41]
    time = np.arange(RATE) / RATE
    train = sum(level * np.cos(2 * np.pi * 200 * k * time + k**2) for k, level in enumerate(harmonics, 1))
    measured = np.mean(np.abs(Stft(1024, 17, shape="sine").forward(train[:, None])[0, 40:-40]) ** 2, axis=0)
    (comb,) = glottal_combs(STFT, RATE, (200.0,), 0.5)
    np.testing.assert_allclose(comb[:490], (measured / measured.sum())[:490], rtol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_viterbi_finds_the_best_path(seed):
    activations = np.random.default_rng(seed).random((6, 4)) ** 3

    def worth(path):
        return np.log(activations[range(6), path]).sum() - 0.7 * np.abs(np.diff(path)).sum()

    assert worth(melody.track(activations, 0.7)) == pytest.approx(
        max(map(worth, itertools.product(range(4), repeat=6)))
    )


@pytest.mark.parametrize("name", ["V-IMM", "VU-IMM", "Mono-IMM"])
def test_tracks_and_separates_a_known_melody(sung, name):
    mixture, solo, f0 = sung
    soundfile.write("song.wav", mixture, RATE, "FLOAT")
    bench("separate", "song.wav", "--algo", f"{name}[window=1024,hop=128,components=10]", "--out", "out", "--melody")
    time, hertz = mir_eval.io.load_time_series("out/melody.txt")
    scores = mir_eval.melody.evaluate(np.arange(0, len(f0), 160) / RATE, f0[::160], time, hertz)
    assert scores["Raw Pitch Accuracy"] > 0.9
    assert scores["Overall Accuracy"] > 0.85
    assert np.sum((soundfile.read("out/vocals.wav")[0] - solo) ** 2) < np.sum((mixture - solo) ** 2) / 2


def test_the_seed_decides_the_output(sung):
    a, b, c = (api.separate(sung[0][:8000], RATE, f"VU-IMM[iterations=4,seed={seed}]")["vocals"] for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.allclose(a, c)
