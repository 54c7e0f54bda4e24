"""`mvsep` and `si-bss` against their oracles on real estimates. It needs the packages that oracles.py names."""

import harness  # isort: split

import time

import numpy as np
import torch
import zimtohrli

import bench
import oracles
from bench.core.audio import resample
from bench.core.track import PAIR
from bench.metrics.bss import mir_eval_separation
from bench.metrics.mvsep import NAMES, mixture_levels, pair_scores


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def race(reference, estimate, mixture, rate, rounds):
    """Return the best CPU times of calls that take turns, as `[six scores or two, ours or the peer's]`.

    Both sides get the peer's layout in memory, `(channels, samples)`, and both weight the mixture in every call.
    """
    rows = [np.ascontiguousarray(audio.T) for audio in (reference, estimate, mixture)]
    reference, estimate, mixture = (audio.T for audio in rows)
    calls = (
        lambda: pair_scores(reference, estimate, rate, levels=mixture_levels(mixture, rate)),
        lambda: oracles.mvsep(reference, estimate, mixture, rate),
        lambda: pair_scores(reference, estimate, rate, NAMES[:2]),
        lambda: oracles.msst(NAMES[:2], *rows),
    )
    return np.min([[cpu_seconds(call) for call in calls] for _ in range(rounds)], axis=0).reshape(2, 2)


def report(what, times):
    harness.ratio(f"mvsep on {what}", *times[0], "msst and log-wmse-audio-quality")
    harness.ratio(f"bleedless and fullness on {what}", *times[1], "msst")


torch.set_num_threads(1)
worst, times = {}, np.zeros((2, 2))
for song in harness.excerpts().values():
    for name in ("NNM", "Ad"):
        estimates = bench.separate(song.mixture, song.rate, name)
        table = bench.score(estimates, song, metrics="mvsep,si-bss,bss-sources,zimtohrli")
        true, found = (np.array([each[t].mean(axis=1) for t in PAIR]) for each in (song.targets, estimates))
        sources = mir_eval_separation().bss_eval_sources(true, found, False)
        for index, (target, other) in enumerate((PAIR, PAIR[::-1])):
            reference, estimate = song.targets[target], estimates[target]
            wanted = oracles.mvsep(reference, estimate, song.mixture, song.rate)
            times += race(reference, estimate, song.mixture, song.rate, rounds=5)
            wanted |= oracles.si_bss([reference, song.targets[other]], estimate)
            wanted |= {metric: values[index] for metric, values in zip(("SDR", "SIR", "SAR"), sources, strict=False)}
            wanted["MOS"] = zimtohrli.mos_from_signals(*(resample(x[index], song.rate, 48000) for x in (true, found)))
            for row in table[table.target == target].itertuples():
                worst[row.metric] = max(worst.get(row.metric, 0), abs(row.value - wanted[row.metric]))
print("Worst differences:", ", ".join(f"{metric} {gap:.1g}" for metric, gap in worst.items()))
report("the excerpts", times)

# Everything is warm by now, and the peer needs minutes for each round.
song = harness.song(240)
vocals = song.stems["vocals"]
estimate = 0.9 * vocals + 0.05 * song.mixture
report("a whole song", race(vocals, estimate, song.mixture, song.rate, rounds=1))
