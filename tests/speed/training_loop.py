"""Scores in a training loop: beside busy processes, on two threads, and in a class. It needs torchmetrics."""

import numpy as np  # isort: split

import scipy.linalg  # noqa: F401  Both BLAS libraries load before the harness, so they have their default threads.

import harness  # isort: split

import os
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from unittest import mock

import threadpoolctl
import torch
from scipy import signal
from torchmetrics.audio import ScaleInvariantSignalDistortionRatio

import bench
from bench import functional
from bench.compat import museval
from bench.torchmetrics import SISDR

torch.set_num_threads(1)
CORES = len(os.sched_getaffinity(0))


def batch(song, items, seconds):
    """`(items, 4, 2, samples)` of the song's stems, and estimates that leak and have noise."""
    stems = np.array([audio.T for audio in song.stems.values()])
    true = np.array([stems[..., (20 + 12 * item) * song.rate :][..., : seconds * song.rate] for item in range(items)])
    noise = 0.1 * true.std() * np.random.default_rng(0).normal(size=true.shape)
    return true, (true + 0.2 * true.sum(axis=1, keepdims=True) + noise).astype(np.float32)


@contextmanager
def busy_cores():
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(CORES)]
    try:
        yield
    finally:
        for each in spinners:
            each.kill()


def beside_busy_processes(what, score, rounds=7):
    """The control has our limit switched off, which shows that the fight over the cores is real on this machine."""
    one_thread = threadpoolctl.threadpool_limits.wrap(1)(score)
    unlimited = mock.patch("bench.dsp._blas._libraries", lambda: ([], []))(score)
    score()
    with busy_cores():
        times = [[harness.timed(side)[0] for side in (score, one_thread)] for _ in range(rounds)]
        control = np.median([harness.timed(unlimited)[0] for _ in range(3)])
    default, one = np.median(times, axis=0)
    print(
        f"{what} beside {CORES} busy processes: default threads {default:.3g} s, one thread {one:.3g} s, "
        f"{default / one:.3g} times as long ({control / one:.3g} without our limit)",
        flush=True,
    )


def main():
    song = harness.song(240)
    true, found = batch(song, 8, 6)
    dull = signal.sosfilt(signal.cheby1(12, 0.1, 16000, fs=song.rate, output="sos"), true[:2])
    clip = bench.Track("clip", song.rate, true[0].sum(axis=0).T, dict(zip(song.stems, true[0].mT, strict=True)))
    for what, score in {
        "bss4": partial(functional.bss4, true[:4], found[:4], song.rate),
        "bss4 on low-passed references": partial(functional.bss4, dull, found[:2], song.rate),
        "compat.museval on those": partial(museval.evaluate, dull[0].mT, found[0].mT),
        "bench.score": partial(bench.score, dict(zip(song.stems, found[0].mT, strict=True)), clip, metrics="bss4"),
    }.items():
        beside_busy_processes(what, score)

    for what, score in {
        "bss4": partial(functional.bss4, true, found, song.rate),
        "bss_images": partial(functional.bss_images, true, found),
        "mvsep": partial(functional.mvsep, true, found, song.rate),
        "two_f": partial(functional.two_f, true, found, song.rate),
        "si_sdr": partial(functional.si_sdr, true, found, images=True),
    }.items():
        np.testing.assert_equal(score(threads=2), score())
        harness.in_turns(f"{what} on 8 clips with threads=2", partial(score, threads=2), score, "one thread", 7)

    speech_sized = [each[:, :2, 0, ::6] for each in batch(song, 16, 4)]
    for target, preds in (map(torch.tensor, map(np.ascontiguousarray, each)) for each in (speech_sized, (true, found))):
        ours, theirs = SISDR(), ScaleInvariantSignalDistortionRatio()
        updates = (partial(metric.update, preds, target) for metric in (ours, theirs))
        harness.in_turns(
            f"SISDR().update on {tuple(preds.shape)}", *updates, "torchmetrics", 10**9 // preds.numel() // 3
        )
        print(f"  they differ by {abs(ours.compute() - theirs.compute()):.1g} dB")


main()
