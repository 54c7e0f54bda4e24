"""Scores in a training loop: beside busy processes, on two threads, and in a class. It needs torchmetrics."""

import numpy as np  # isort: split

import scipy.linalg  # noqa: F401  Both BLAS libraries load before the harness, so they have their default threads.

import harness  # isort: split

import multiprocessing
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from functools import partial
from unittest import mock

import threadpoolctl
import torch
from scipy import signal
from torchmetrics.audio import ScaleInvariantSignalDistortionRatio
from torchmetrics.functional.audio import scale_invariant_signal_distortion_ratio

import bench
from bench import functional
from bench.compat import museval
from bench.torchmetrics import SISDR

torch.set_num_threads(1)
warnings.filterwarnings("ignore", "estimates on clip")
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
    unlimited = mock.patch("bench.dsp.threads._libraries", lambda: ([], []))(score)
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


def on_two_threads(what, score, true, found, rounds=11):
    """The control gives each half of the batch to a process, which shows what the two cores can do in this run."""
    np.testing.assert_equal(score(true, found, threads=2), score(true, found))

    def in_two_processes():
        for connection in connections:
            connection.send(True)
        for connection in connections:
            connection.recv()

    def serve(half, connection):
        while connection.recv():
            score(true[half], found[half])
            connection.send(None)

    connections, middle = [], len(true) // 2
    for half in (slice(middle), slice(middle, None)):
        ours, theirs = multiprocessing.Pipe()
        multiprocessing.get_context("fork").Process(target=serve, args=(half, theirs)).start()
        connections.append(ours)
    sides = partial(score, true, found), partial(score, true, found, threads=2), in_two_processes
    one, two, control = np.median([[harness.timed(side)[0] for side in sides] for _ in range(rounds)], axis=0)
    for connection in connections:
        connection.send(False)
    harness.ratio(f"{what} on {len(true)} clips with threads=2", two, one, "one thread")
    print(f"  two processes are {one / control:.3g} times as fast")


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

    for name in ("bss4", "mvsep", "two_f"):
        on_two_threads(name, partial(getattr(functional, name), rate=song.rate), true, found)
    for name in ("bss_images", "si_sdr"):
        on_two_threads(name, partial(getattr(functional, name), images=True), true, found)

    speech_sized = [each[:, :2, 0, ::6] for each in batch(song, 16, 4)]
    for target, preds in (map(torch.tensor, map(np.ascontiguousarray, each)) for each in (speech_sized, (true, found))):
        ours, theirs = SISDR(), ScaleInvariantSignalDistortionRatio()
        updates = (partial(metric.update, preds, target) for metric in (ours, theirs))
        harness.in_turns(
            f"SISDR().update on {tuple(preds.shape)}", *updates, "torchmetrics", 10**9 // preds.numel() // 5
        )
        exact = scale_invariant_signal_distortion_ratio(1e3 * preds.double(), 1e3 * target.double()).mean()
        print(
            f"  from torchmetrics in float64, too loud for its epsilon to count: {abs(ours.compute() - exact):.1g} dB"
        )


main()
