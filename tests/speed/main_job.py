"""The main job against librosa, museval, and a plain script of both halves. About five minutes."""

import sys

import harness  # isort: split

import numpy as np

import bench
import plain
from bench.core.track import PAIR
from bench.metrics import bss
from bench.metrics.bss import museval_metrics


def nnm_with_librosa(mixture, rate):
    """The same job. nn_filter gets our neighbours' graph, which is quicker than letting it search."""
    import librosa
    from scipy import sparse

    spectra = librosa.stft(np.ascontiguousarray(mixture.T), n_fft=4096, hop_length=1024)
    for R in spectra:
        X = abs(R)
        chosen = plain.nearest(X, 100)
        graph = sparse.csc_matrix((np.ones(chosen.size), chosen.ravel(), np.arange(0, chosen.size + 1, 100)))
        R *= 1 - plain.soft_mask(X, librosa.decompose.nn_filter(X, rec=graph, aggregate=np.median), 1)
    spectra[:, librosa.fft_frequencies(sr=rate, n_fft=4096) < 130] = 0
    return librosa.istft(spectra, hop_length=1024, length=len(mixture)).T


def with_museval(song, estimates):
    references = np.array([song.targets[target] for target in PAIR], float)
    evaluate = museval_metrics().bss_eval
    return [np.array(evaluate(references, np.array(pair, float), np.inf, np.inf)[:4])[..., 0].T for pair in estimates]


def with_ours(song, estimates):
    """As a run does it: one algorithm at a time, starting with nothing known of the references."""
    song.memo.clear()
    scores = [next(bss.whole_images(song, [dict(zip(PAIR, pair, strict=True))])) for pair in estimates]
    return [np.reshape([score.value for score in own], (2, 4)) for own in scores]


def plain_script():
    """Plain NumPy and museval. Adress gets the closed form, or building its plane would dominate."""

    def closed_form(L, R, position, width, beta):
        return (L * R.conj()).real >= (1 - width / 2) * np.maximum(abs(L), abs(R)) ** 2

    plain.adress_mask = closed_form
    for song in harness.excerpts().values():
        vocals = [plain.vocals(name, song.mixture, song.rate) for name in harness.FOUR]
        with_museval(song, [(each, song.mixture - each) for each in vocals])


def main():
    songs = harness.excerpts()
    totals = np.zeros((2, 2))
    nnm_with_librosa(next(iter(songs.values())).mixture[:110000], 44100)  # librosa compiles too
    for song in songs.values():
        ours, separated = harness.timed(bench.separate, song.mixture, song.rate, "NNM", repeats=4)
        peer, theirs = harness.timed(nnm_with_librosa, song.mixture, song.rate)
        assert np.sum((theirs - separated["vocals"]) ** 2) < 1e-5 * np.sum(theirs**2)
        totals[0] += ours, peer
        estimates = [list(bench.separate(song.mixture, song.rate, name).values()) for name in harness.FOUR]
        ours, scores = harness.timed(with_ours, song, estimates, repeats=3)
        peer, theirs = harness.timed(with_museval, song, estimates)
        print(f"{song.name}: worst difference from museval {np.abs(np.subtract(scores, theirs)).max():.1e} dB")
        totals[1] += ours, peer
    harness.ratio("NNM", *totals[0], "librosa")
    harness.ratio("Scoring four algorithms", *totals[1], "museval")
    with harness.scratch():
        job = ("run", "--algos", ",".join(harness.FOUR), "--dataset", harness.DATA, "--jobs", 1, "--force")
        harness.command(*job)
        ours = np.median([harness.command(*job, "--name", name, one_core=True)[0] for name in "abcde"])
        peer, _ = harness.command(__file__, "plain", program=[sys.executable], one_core=True)
        harness.ratio("The whole command, with its report", ours, peer, "a plain script")
        print(f"bench --help: {min(harness.command('--help')[0] for _ in range(5)):.3f} s")


if __name__ == "__main__":
    plain_script() if sys.argv[1:] == ["plain"] else main()
