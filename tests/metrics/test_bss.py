import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.core.track import PAIR
from bench.metrics import bss
from bench.metrics.projection import TAPS, Projector
from support import SISEC, estimates_for, needs_sisec, stems, track


def scored(song, estimates, engine=None):
    (scores,) = (bss.BSS.engines[engine] if engine else bss.whole_images)(song, [estimates])
    return {(score.target, score.metric): score.value for score in scores}


@pytest.mark.parametrize("engine", ["museval", "mir_eval"])
def test_equals_the_reference_tools(engine):
    song = track(seconds=10)  # long enough for several blocks
    estimates = estimates_for(song, PAIR)
    assert scored(song, estimates) == pytest.approx(scored(song, estimates, engine), abs=0.001)


def test_three_mono_stems_equal_museval():
    song = track(made={name: audio[:, :1] for name, audio in stems(names=("vocals", "drums", "bass")).items()})
    estimates = estimates_for(song, song.stems)
    assert scored(song, estimates) == pytest.approx(scored(song, estimates, "museval"), abs=0.001)


@needs_sisec
@pytest.mark.slow
def test_equals_museval_on_a_recording():
    ours, theirs = (bench.run("dNNAd", SISEC, tracks="tamy*", engine=engine) for engine in ("bench", "museval"))
    np.testing.assert_allclose(ours.value, theirs.value, rtol=0, atol=0.001)
    assert theirs.attrs["run"]["suites"]["bss"]["engine"] == "museval"


def by_least_squares(signals, image, estimate):
    """The definition itself, on the mono signals behind panned stems. The first is the target's."""
    image, estimate = (np.pad(audio, ((0, TAPS - 1), (0, 0))) for audio in (image, estimate))
    delayed = np.array([np.pad(signal, (lag, TAPS - 1 - lag)) for signal in signals for lag in range(TAPS)]).T
    own, every = (
        basis @ np.linalg.solve(basis.T @ basis, basis.T @ estimate) for basis in (delayed[:, :TAPS], delayed)
    )
    pairs = [(image, estimate - image), (image, own - image), (own, every - own), (every, estimate - every)]
    return [10 * np.log10(np.sum(signal**2) / np.sum(noise**2)) for signal, noise in pairs]


@pytest.mark.parametrize("pans", [([1, 1], [1, 0]), ([1, 1], [1, 1]), ([0, 1], [1, 0]), ([0.3, 0.7], [1, -1])])
def test_mono_stems_at_any_pan(pans):
    """Their Gram matrix is singular, which museval and mir_eval cannot always survive."""
    signals = [audio[:, 0] for audio in stems(seconds=0.6, names=PAIR).values()]
    song = track(made={name: np.outer(*pair) for name, *pair in zip(PAIR, signals, pans, strict=True)})
    estimates = estimates_for(song, ["vocals"])
    wanted = by_least_squares(signals, song.stems["vocals"], estimates["vocals"])
    assert list(scored(song, estimates).values()) == pytest.approx(wanted, abs=0.001)


def test_a_peer_that_cannot_cope_says_so():
    made = stems(seconds=0.5, names=PAIR)
    song = track(made={**made, "vocals": made["vocals"] * [1, 0]})
    with pytest.raises(bench.BenchError, match=r"mir_eval cannot score.*default engine can"):
        scored(song, estimates_for(song, PAIR), "mir_eval")


def test_stems_that_depend_on_each_other():
    made = stems(names=("vocals", "drums"))
    estimate = estimates_for(track(made=made), ["vocals"])["vocals"]
    references = list(made.values())
    (once,), (twice,) = (Projector(each).whole([(0, estimate)]) for each in (references, [*references, references[1]]))
    np.testing.assert_allclose(twice, once, atol=0.001)


def test_the_mixture_has_no_artefacts_and_a_perfect_estimate_no_error():
    song = track()
    scores = scored(song, {"vocals": song.mixture, "accompaniment": song.targets["accompaniment"]})
    assert scores["vocals", "SAR"] > 200
    assert [value for (target, _), value in scores.items() if target == "accompaniment"] == [np.inf] * 4


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([1e-6, 0.3, 1e4]))
def test_scores_depend_on_neither_level_nor_channel_order(seed, level):
    song = track(seed, names=PAIR)
    estimates = estimates_for(song, PAIR, seed)
    changed = track(made={name: level * audio[:, ::-1] for name, audio in song.stems.items()})
    also = {name: level * audio[:, ::-1] for name, audio in estimates.items()}
    assert scored(changed, also) == pytest.approx(scored(song, estimates), abs=1e-6)
