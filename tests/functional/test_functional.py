"""`bench.functional` against mir_eval, museval and the definitions, item by item, on seeded batches."""

import itertools
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

import bench
from bench import functional
from bench.metrics import bss, sdr, toeplitz
from support import estimates_for, track

WINDOW = 1500
pytestmark = pytest.mark.filterwarnings("error")


def decibels(signal, noise):
    return 10 * np.log10(np.sum(signal**2) / np.sum(noise**2))


def by_definition(true, found, metric):
    """`[SDR or SI-SDR, SI-SIR, SI-SAR][reference, estimate]`, for `(sources, channels, samples)`."""
    true, found = (each.reshape(len(each), -1) for each in (true, found))
    table = np.empty((3, len(true), len(found)))
    for (j, reference), (k, estimate) in itertools.product(enumerate(true), enumerate(found)):
        target = reference * (1 if metric == "sdr" else estimate @ reference / (reference @ reference))
        interference = true.T @ np.linalg.lstsq(true.T, estimate - target, rcond=None)[0]
        parts = (estimate - target, interference, estimate - target - interference)
        table[:, j, k] = [decibels(target, part) for part in parts]
    return table


def oracle(name, true, found, permute):
    """The scores in the order of the function's results, and then the permutation."""
    true, found = true.astype(float), found.astype(float)
    with warnings.catch_warnings(action="ignore"):
        if name == "bss_sources":
            return bss.mir_eval_separation().bss_eval_sources(true[:, 0], found[:, 0], permute)
        if name == "bss_images":
            return bss.mir_eval_separation().bss_eval_images(true.swapaxes(1, 2), found.swapaxes(1, 2), permute)
        if name == "bss4":
            arrays = true.swapaxes(1, 2), found.swapaxes(1, 2)
            *frames, order = bss.museval_metrics().bss_eval(*arrays, WINDOW, WINDOW, permute, filters_len=64)
            return *np.nanmedian(frames, axis=2), order[:, 0]
        table, own = by_definition(true, found, name), range(len(true))
    order = max(itertools.permutations(own), key=lambda each: table[0, own, each].sum()) if permute else own
    return *table[: 3 if name == "si_bss" else 1, own, order], order


def ours(name, true, found, **options):
    """For `(..., sources, channels, samples)`."""
    if name == "bss_sources":
        return functional.bss_sources(true[..., 0, :], found[..., 0, :], **options)
    extra = {"bss4": {"window": WINDOW, "taps": 64}, **dict.fromkeys(("sdr", "si_sdr"), {"return_order": True})}  # noqa: RUF024
    return getattr(functional, name)(true, found, images=True, **extra.get(name, {}), **options)


def batch(seed, shape, samples=5000):
    """Coloured noises at very different levels, and estimates with every kind of error."""
    random = np.random.default_rng(seed)
    true = signal.lfilter([1], [1, -0.8], random.normal(size=(*shape, samples)))
    true *= 10 ** random.uniform(-0.5, 0.5, (*shape[:-1], 1, 1)) * 10 ** random.uniform(-3, 1)
    leak = 0.1 * true.sum(axis=-3, keepdims=True) + 0.05 * true.std() * random.normal(size=true.shape)
    return true, signal.lfilter([0.8, 0.1], [1], true) + leak


NAMES = ("sdr", "si_sdr", "si_bss", "bss_sources", "bss_images", "bss4")
every_function = pytest.mark.parametrize("name", NAMES)


@every_function
@pytest.mark.parametrize(
    ("seed", "shape", "permute"), [(0, (2, 1, 2, 1), True), (1, (2, 3, 1), True), (2, (1, 2, 2), False)]
)
def test_a_padded_batch_agrees_item_by_item(name, seed, shape, permute):
    true, found = batch(seed, shape)
    random = np.random.default_rng(seed)
    lengths = random.integers(3100, 5001, shape[:-2])
    for item in np.ndindex(*shape[:-2]):
        found[item] = np.roll(found[item], (1 + item[0]) * permute, axis=0)
        true[item][..., lengths[item] :], found[item][..., lengths[item] :] = np.nan, 1e9
    true, found = (each.astype(np.float32) for each in (true, found)) if seed else (true, found)
    scores = ours(name, true, found, permute=permute, lengths=lengths)
    for item in np.ndindex(*shape[:-2]):
        wanted = oracle(name, true[item][..., : lengths[item]], found[item][..., : lengths[item]], permute)
        np.testing.assert_allclose([each[item] for each in scores], wanted, atol=1e-8, rtol=0)


@every_function
@pytest.mark.parametrize("permute", [False, True])
def test_silence_and_nan_stay_in_their_own_item_and_source(name, permute):
    true, found = batch(3, (5, 3, 1), 3200)
    whole = np.array(ours(name, true, found))
    true[1, 0], found[2, 1], found[3, 2, 0, 9], true[4] = 0, 0, np.nan, 0
    scores = np.array(ours(name, true, found, permute=permute))
    np.testing.assert_allclose(scores[:, 0], whole[:, 0], atol=1e-9)
    np.testing.assert_allclose(scores[:-1, 1, 1:], oracle(name, true[1, 1:], found[1, 1:], False)[:-1], atol=1e-8)
    np.testing.assert_allclose(scores[:, 2, ::2], whole[:, 2, ::2], atol=1e-9)
    np.testing.assert_allclose(scores[:, 3, :2], whole[:, 3, :2], atol=1e-9)
    assert np.isnan([scores[:-1, 1, 0], scores[:-1, 3, 2], scores[:-1, 4, 1]]).all()
    assert scores[0, 2, 1] == 0 if name == "sdr" else np.isnan(scores[:-1, 2, 1]).all()


@every_function
@pytest.mark.parametrize("place", range(3))
def test_a_perfect_estimate_is_infinite_and_leaves_the_permutation_alone(name, place):
    true, found = batch(4, (3, 1), 3200)
    wanted = np.array(ours(name, true, found))
    found[place] = true[place]
    shuffle = np.array([2, 0, 1] if place else [0, 2, 1])
    scores = np.array(ours(name, true, found[shuffle], permute=True))
    assert shuffle[scores[-1].astype(int)].tolist() == [0, 1, 2] and scores[0, place] > 250
    np.testing.assert_allclose(*(np.delete(each[:-1], place, 1) for each in (scores, wanted)), atol=1e-8)


@pytest.mark.parametrize("noise_db", [-40, -80, -120])
@pytest.mark.parametrize("name", ["si_sdr", "bss_sources", "bss_images"])
def test_nearly_perfect_estimates_keep_their_digits(name, noise_db):
    true, found = batch(5, (2, 1), 3000)
    found = (0.3 if name == "si_sdr" else 1) * true + 10 ** (noise_db / 20) * np.roll(found, 777, axis=-1)
    np.testing.assert_allclose(
        ours(name, true, found[::-1], permute=True), oracle(name, true, found[::-1], True), atol=1e-5
    )


@pytest.mark.parametrize(("floor_db", "is_dense"), [(-80, False), (-100, False), (-115, True)])
def test_band_limited_audio_agrees_by_either_solver(floor_db, is_dense, monkeypatch):
    true, found = batch(6, (2, 1), 12000)
    true = signal.sosfilt(signal.ellip(14, 1, 180, 0.7, output="sos"), true) * signal.windows.tukey(12000, 0.3)
    true += 10 ** (floor_db / 20) * true.std() * np.random.default_rng(0).normal(size=true.shape)
    made, dense = [], toeplitz._Dense
    monkeypatch.setattr(toeplitz, "_Dense", lambda auto: made.append(auto) or dense(auto))
    np.testing.assert_allclose(ours("bss_sources", true, found), oracle("bss_sources", true, found, False), atol=1e-3)
    assert bool(made) == is_dense


def test_frames_are_musevals_with_silence_a_hop_and_padding():
    true, found = batch(7, (2, 2, 2), 9000)
    true[0, 1, :, 2000:5000] = 0
    scores = functional.bss4(true, found, window=2000, hop=1000, framewise=True, lengths=[9000, 4500], taps=100)
    for item, length in enumerate((9000, 4500)):
        arrays = (each[item, :, :, :length].swapaxes(1, 2) for each in (true, found))
        wanted = np.array(bss.museval_metrics().bss_eval(*arrays, 2000, 1000, filters_len=100)[:4])
        padded = np.pad(wanted, ((0, 0), (0, 0), (0, 8 - wanted.shape[2])), constant_values=np.nan)
        np.testing.assert_allclose(np.array(scores[:4])[:, item], padded, atol=1e-9)


def test_many_sources_are_permuted_without_trying_every_order():
    true, found = batch(8, (12, 1), 500)
    shuffle = np.random.default_rng(0).permutation(12)
    assert shuffle[ours("si_sdr", true, found[shuffle], permute=True).order].tolist() == list(range(12))


def test_the_suites_give_the_same_numbers():
    song = track(seconds=2)
    estimates = estimates_for(song, song.stems)
    with warnings.catch_warnings(action="ignore"):
        table = bench.score(estimates, song, metrics="sdr,si-sdr,si-bss,bss,bss4")
    table = table.set_index(["suite", "metric", "target"])
    true, found = (np.array([each[name].T for name in song.stems]) for each in (song.stems, estimates))
    results = {
        ("sdr", "SDR"): functional.sdr(true, found, images=True),
        ("si-sdr", "SI-SDR"): functional.si_sdr(true, found, images=True),
        ("si-bss", "SI-SAR"): functional.si_bss(true, found, images=True).sar,
        ("bss", "SIR"): functional.bss_images(true, found).sir,
        ("bss4", "ISR"): functional.bss4(true, found, song.rate).isr,
    }
    for key, scores in results.items():
        assert [table.value[*key, name] for name in song.stems] == pytest.approx(scores, abs=1e-11)


def test_threads_views_integers_lists_and_empty_batches():
    true, found = batch(9, (4, 2), 3000)
    wanted = functional.bss_sources(true, found).sir
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal([each.sir for each in pool.map(functional.bss_sources, true, found)], wanted)
    np.testing.assert_allclose(functional.bss_sources(np.asfortranarray(true), list(found)).sir, wanted, atol=1e-9)
    whole = np.array([[30000, -30000]], np.int16)
    assert functional.sdr(whole, -whole) == pytest.approx(-20 * np.log10(2))
    assert functional.si_sdr(true[0, 0], found[0, 0]).shape == (1,)
    for name in NAMES:
        assert ours(name, true[:0, :, None], found[:0, :, None], permute=True).sdr.shape == (0, 2)
        assert np.isnan(ours(name, true[:1, :, None], found[:1, :, None], lengths=[0]).sdr).all()


@pytest.mark.parametrize(
    ("shapes", "options", "said"),
    [
        (((2, 500), (2, 499)), {}, "not one"),
        (((2, 500, 2),) * 2, {"images": True}, "samples go last"),
        (((500, 2),) * 2, {}, "samples go last"),
        (((3, 2, 500),) * 2, {"lengths": [1.0, 0.5, 0.9]}, "whole numbers"),
        (((3, 2, 500),) * 2, {"lengths": [501, 1, 1]}, "from 0 to 500"),
        (((3, 2, 500),) * 2, {"lengths": [400, 400]}, "one length for each item"),
    ],
)
def test_wrong_shapes_are_refused(shapes, options, said):
    with pytest.raises(ValueError, match=said):
        functional.si_sdr(*map(np.ones, shapes), **options)


def test_it_loads_no_pandas():
    code = "import bench, sys; bench.functional.si_sdr([[1, 2]], [[1, 3]]); sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})


def test_the_sdr_suite_never_reads_past_a_short_estimate():
    song = track()
    with pytest.raises(ValueError, match="broadcast"):
        list(sdr.plain(song, [{"vocals": song.stems["vocals"][:100]}]))


@every_function
def test_the_one_reference_that_is_heard_gets_its_own_estimate(name):
    true, found = batch(10, (2, 1), 3200)
    true[1] = 0
    scores = ours(name, true, found[::-1], permute=True)
    assert list(scores.order) == [1, 0] and scores.sdr[0] == pytest.approx(ours(name, true, found).sdr[0])


def test_what_a_data_loader_gives_and_what_is_in_the_wrong_unit():
    true, found = batch(11, (2, 2, 2), 3000)
    true[1, 1, 1] = -true[1, 1, 0]  # silent, to museval
    scores = functional.bss4(true, found, np.array([1000, 1000]), taps=32).sdr
    assert np.isnan(scores).tolist() == [[False, False], [False, True]]
    by_channel = functional.sdr(true, found, lengths=[3000, 70])
    np.testing.assert_array_equal(by_channel[1], functional.sdr(true[1, ..., :70], found[1, ..., :70]))
    for options in ({"window": 1.0}, {"hop": 2}, {"rate": 44.1}, {"rate": [8000, 16000]}):
        with pytest.raises(ValueError, match="one whole number"):
            functional.bss4(true, found, **options)
    with pytest.raises(ValueError, match="int16 and the estimates float64"):
        functional.sdr((3000 * true).astype(np.int16), found)
