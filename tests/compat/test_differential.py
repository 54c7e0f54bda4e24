"""Every function and option against the originals, on seeded input."""

import inspect
import warnings
from importlib import metadata

import numpy as np
import pytest
from scipy import signal

from bench.compat import museval
from bench.compat.mir_eval import bss_eval_images, separation

SAMPLES = 9000


@pytest.fixture
def original(ffmpeg):
    import museval

    return {"museval": museval, "metrics": museval.metrics, "mir_eval": separation}


OURS = {"museval": museval, "metrics": museval.metrics, "mir_eval": separation}


def signals(seed, sources, channels, silence=False, shuffle=False):
    random = np.random.default_rng(seed)
    true = signal.lfilter([1], [1, -0.7], random.normal(size=(sources, SAMPLES, channels or 1)), axis=1)
    found = (
        signal.lfilter([0.8, 0.2], [1], true, axis=1) + 0.2 * true.sum(axis=0) + 0.1 * random.normal(size=true.shape)
    )
    if silence:
        (true if seed % 2 else found)[-1, 2900:6100] = 0
    found = found[random.permutation(sources)] if shuffle else found
    kind = np.float32 if seed % 3 else np.float64
    return (true.astype(kind), found.astype(kind)) if channels else (true[..., 0], found[..., 0])


def outcome(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        try:
            return function(*arguments, **options)
        except Exception as error:
            return type(error)


def agree(original, module, name, *arguments, unset=None, **options):
    ours, theirs = (outcome(getattr(each[module], name), *arguments, **options) for each in (OURS, original))
    if isinstance(theirs, type):
        assert ours is theirs
        return ours
    assert type(ours) is type(theirs) and len(ours) == len(theirs)
    if isinstance(ours, dict):
        assert list(ours) == list(theirs)
        ours, theirs = ([np.array(value) for value in each.values()] for each in (ours, theirs))
    for index, (a, b) in enumerate(zip(ours, theirs, strict=True)):
        assert a.shape == b.shape and a.dtype == b.dtype
        np.testing.assert_allclose(a, np.where(np.isnan(a), np.nan, b) if index == unset else b, atol=1e-3, rtol=0)
    return ours


def test_signatures(original):
    for module, ours in OURS.items():
        for name in ours.__all__:
            found = (inspect.signature(getattr(each, name)).parameters.values() for each in (ours, original[module]))
            assert len({tuple((p.name, p.default, p.kind) for p in each) for each in found}) == 1, name


@pytest.mark.parametrize("seed", range(48))
def test_bss_eval(original, seed):
    random = np.random.default_rng(seed)
    window, hop = [(3000, 3000), (2500.5, 1700.25), (np.inf, np.inf), (2000, 4000), (20000, 5)][seed % 5]
    options = dict(
        zip(
            ("compute_permutation", "framewise_filters", "bsseval_sources_version"), random.random(3) < 0.5, strict=True
        )
    )
    given = signals(seed, 1 + seed % 4, seed // 4 % 3, silence=random.random() < 0.3, shuffle=True)
    taps = int(random.choice([1, 7, 32, 100]))
    assert len(agree(original, "metrics", "bss_eval", *given, window, hop, filters_len=taps, **options)) == 5


@pytest.mark.parametrize("module", ["metrics", "mir_eval"])
@pytest.mark.parametrize("name", ["sources", "images", "sources_framewise", "images_framewise"])
@pytest.mark.parametrize(("sources", "channels"), [(1, 2), (2, 0)])
def test_wrappers(original, module, name, sources, channels):
    given = signals(sources, sources, channels, silence=sources == 2, shuffle=True)
    options = {"window": 3000, "hop": 3000, "compute_permutation": sources == 2} if "frame" in name else {}
    unset = 1 if (module, name) == ("mir_eval", "images_framewise") else None  # it leaves a silent frame's ISR unset
    agree(original, module, f"bss_eval_{name}", *given, unset=unset, **options)


@pytest.mark.parametrize(("module", "name"), [("metrics", "images"), ("mir_eval", "sources")])
def test_wrappers_with_three_sources(original, module, name):
    """Only from three sources on does a permutation differ from its inverse."""
    agree(original, module, f"bss_eval_{name}", *signals(3, 3, 0, shuffle=True))


@pytest.mark.parametrize("options", [{}, {"window": 4000, "hop": 4000, "compute_permutation": False, "other": 1}])
def test_mir_evals_evaluate(original, options):
    if options and metadata.version("mir_eval").startswith("0.7"):
        pytest.skip("mir_eval 0.7 heeded the options that 0.8 ignores")
    assert len(agree(original, "mir_eval", "evaluate", *signals(0, 2, 0, shuffle=True), **options)) == 18


@pytest.mark.parametrize(("extra", "options"), [(0, {"mode": "v3"}), (300, {}), (-300, {}), (1, {"padding": False})])
@pytest.mark.parametrize("channels", [0, 1])
def test_evaluate_with_unequal_lengths(original, extra, options, channels):
    true, found = signals(1, 2, channels, silence=True)
    true, found = (true[:, :-extra], found) if extra > 0 else (true, found[:, : SAMPLES + extra])
    agree(original, "museval", "evaluate", list(true), list(found), win=3000, hop=2000, **options)


@pytest.mark.slow
def test_four_stereo_sources_with_the_default_filters(original):
    agree(original, "museval", "evaluate", *signals(0, 4, 2), win=4000, hop=4000)


def bad_inputs():
    true, found = (each[:, :1500] for each in signals(0, 2, 0))
    broken = found.copy()
    broken[0, 5] = np.nan
    yield from [(true, found[:1]), (true, found * [[1], [0]]), (true * 0, found), (true.T, found.T), (true, broken)]
    yield from [(true[0], found[0]), (true[None, None], found[None, None]), (true[:, :0], found[:, :0])]
    yield from [(true.tolist(), found.tolist()), ((true * 99).astype("i2"), (found * 99).astype("i2"))]
    yield np.stack([true, -true], axis=2), np.stack([found, found], axis=2)


@pytest.mark.parametrize("given", list(bad_inputs()))
def test_odd_and_bad_input(original, given):
    agree(original, "museval", "evaluate", *given, win=500, hop=500)
    for module in ("metrics", "mir_eval"):
        for name in ("bss_eval_sources", "bss_eval_images_framewise"):
            agree(original, module, name, *given)


def test_a_singular_matrix_has_the_value_of_the_signal_without_its_empty_channel():
    true, found = signals(0, 2, 1)
    panned = (np.concatenate([each, 0 * each], axis=2) for each in (true, found))
    np.testing.assert_allclose(bss_eval_images(*panned), bss_eval_images(true, found), atol=1e-6)
