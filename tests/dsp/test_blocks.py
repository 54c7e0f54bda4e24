from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.dsp import compiled, neighbours, shared, threads
from bench.dsp import neighbours as neighbour_pruning
from bench.dsp.median import neighbour_median
from bench.dsp.neighbours import nearest
from bench.dsp.stereo import positions
from bench.dsp.stft import Stft
from support import stems

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 300), st.integers(1, 260), st.integers(1, 120), st.sampled_from([1, 7]))
def test_median_is_numpys_to_the_bit(seed, frames, bins, count, decimals):
    random = np.random.default_rng(seed)
    X = random.random((frames, bins)).round(decimals).astype(np.float32)
    neighbours = np.array([random.permutation(frames)[:count] for _ in range(frames)], np.int32)
    np.testing.assert_array_equal(neighbour_median(X, neighbours), np.median(X[neighbours], axis=1))


@given(seeds, st.integers(1, 70), st.integers(1, 40), st.floats(0, 1))
def test_median_of_the_non_zero_neighbours(seed, frames, count, holes):
    random = np.random.default_rng(seed)
    X = (random.random((frames, 9)) * (random.random((frames, 9)) > holes)).astype(np.float32)
    neighbours = np.array([random.permutation(frames)[:count] for _ in range(frames)], np.int32)
    wanted = np.ma.median(np.ma.masked_equal(X[neighbours], 0), axis=1).filled(0)
    np.testing.assert_allclose(neighbour_median(X, neighbours, ignore_zeros=True), wanted, rtol=1e-6)


@pytest.mark.parametrize("frames", [256, 2**15 - 1, 2**15 + 5])
def test_median_where_ranks_fill_or_outgrow_their_type(frames):
    random = np.random.default_rng(0)
    X = random.random((frames, 6), np.float32)
    neighbours = ((np.arange(frames)[:, None] + [0, 3, 7, 20]) % frames).astype(np.int32)
    np.testing.assert_array_equal(neighbour_median(X, neighbours), np.median(X[neighbours], axis=1))


@given(seeds, st.integers(1, 90), st.integers(1, 100), st.sampled_from([0, 1e4]), st.sampled_from([1e-20, 1, 1e15]))
def test_neighbours_are_exact_even_where_float32_cancels(seed, frames, count, offset, scale):
    random = np.random.default_rng(seed)
    X = ((offset + random.random((frames, 33))) * scale).astype(np.float32)
    X[random.random(frames) < 0.2] = 0
    distances = ((X[:, None].astype(float) - X) ** 2).sum(axis=2)
    np.fill_diagonal(distances, -1)
    wanted = np.argsort(distances, axis=1, kind="stable")[:, :count]
    np.testing.assert_array_equal(np.sort(nearest(X, count)), np.sort(wanted))


@given(seeds, st.integers(1, 60), st.sampled_from([0, 1e3]), st.sampled_from([1e-20, 1, 1e6]), st.floats(0, 3))
def test_the_pruned_search_is_exact_too(seed, count, offset, scale, tilt):
    random = np.random.default_rng(seed)
    X = random.normal(size=(20, 300))[random.integers(0, 20, 120)] + random.normal(size=(120, 300)) * (
        random.random((120, 1)) < 0.5
    )
    X = ((offset + X / np.arange(1, 301) ** tilt) * scale).astype(np.float32)
    X[random.random(120) < 0.1] = 0
    wanted = np.sort(nearest(X, count))
    with mock.patch.object(neighbours, "_PRUNED", 0), mock.patch.object(neighbour_pruning, "_DEARER", 0):
        np.testing.assert_array_equal(np.sort(nearest(X, count)), wanted)


def test_more_cores_and_shared_work_change_nothing_and_are_charged_for():
    mixture = sum(stems(seconds=4, rate=44100).values())
    alone, memory, times = bench.separate(mixture, 44100, "NNAd")["vocals"], {}, []
    with threads.using(3), shared.remembering(memory):
        bench.separate(mixture, 44100, "NNM")
        for kept in memory.values():
            kept.seconds = 100.0
        times.append(threads.clock())
        assert np.array_equal(bench.separate(mixture, 44100, "NNAd")["vocals"], alone)
    assert len(memory) == 2 and threads.clock() - times[0] > 200


def test_neighbours_across_blocks_of_rows(monkeypatch):
    monkeypatch.setattr(neighbours, "_HELD", 1)
    X = np.random.default_rng(0).random((1100, 4), np.float32)
    wanted = np.argsort(((X[:, None].astype(float) - X) ** 2).sum(axis=2), axis=1)[:, :9]
    np.testing.assert_array_equal(np.sort(nearest(X, 9)), np.sort(wanted))


@given(seeds, st.integers(1, 3000), st.integers(16, 300), st.floats(0.05, 0.5), st.sampled_from(["hann", "sine"]))
def test_stft_inverts(seed, samples, window, overlap, shape):
    audio = np.random.default_rng(seed).uniform(-1, 1, (samples, 2))
    stft = Stft(window, max(int(window * overlap), 1), window + seed % 3, shape)
    np.testing.assert_allclose(stft.inverse(stft.forward(audio), samples), audio, atol=2e-5)


@pytest.mark.parametrize(("left", "right", "position"), [(1, 0, -1), (1, 0.25, -0.75), (1, 1, 0), (0.5, 1, 0.5)])
def test_left_is_negative(left, right, position):
    spectra = np.array([left, right], np.complex64).reshape(2, 1, 1) * np.complex64(0.6 + 0.8j)
    assert positions(spectra).item() == pytest.approx(position, abs=1e-6)


def test_compiling_a_kernel_is_off_the_clock(monkeypatch):
    now, load = [0.0], compiled._load_or_compile
    monkeypatch.setattr(threads, "time", SimpleNamespace(perf_counter=lambda: sum(now)))
    monkeypatch.setattr(compiled, "_load_or_compile", lambda *given: now.append(9) or load(*given))
    norms = compiled.kernel(neighbours._squared_norms.__wrapped__)
    assert threads.timed(norms, np.ones((2, 2), np.float32))[1] == pytest.approx(0) and sum(now) == 9
