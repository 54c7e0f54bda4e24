"""`mvsep` and `si-bss` against their oracles on real estimates. It needs the packages that oracles.py names."""

import harness  # isort: split

import numpy as np
import torch
import zimtohrli

import bench
import oracles
from bench.audio.io import resample
from bench.metrics import mvsep
from bench.metrics.peers import mir_eval_separation
from bench.track import PAIR

torch.set_num_threads(1)
worst, times = {}, np.zeros(2)
for song in harness.excerpts().values():
    for name in ("NNM", "Ad"):
        estimates = bench.separate(song.mixture, song.rate, name)
        table = bench.score(estimates, song, metrics="mvsep,si-bss,bss-sources,zimtohrli")
        true, found = (np.array([each[t].mean(axis=1) for t in PAIR]) for each in (song.targets, estimates))
        sources = mir_eval_separation().bss_eval_sources(true, found, False)
        for index, (target, other) in enumerate((PAIR, PAIR[::-1])):
            reference, estimate = song.targets[target], estimates[target]
            peer, wanted = harness.timed(oracles.mvsep, reference, estimate, song.mixture, song.rate, repeats=2)
            song.memo.clear()
            times += harness.timed(lambda s=song, e={target: estimate}: list(mvsep.score(s, [e])))[0], peer
            wanted |= oracles.si_bss([reference, song.targets[other]], estimate)
            wanted |= {metric: own[index] for metric, own in zip(("SDR", "SIR", "SAR"), sources, strict=False)}
            wanted["MOS"] = zimtohrli.mos_from_signals(*(resample(x[index], song.rate, 48000) for x in (true, found)))
            for row in table[table.target == target].itertuples():
                worst[row.metric] = max(worst.get(row.metric, 0), abs(row.value - wanted[row.metric]))
print("Worst differences:", ", ".join(f"{metric} {gap:.1g}" for metric, gap in worst.items()))
harness.ratio("mvsep", *times, "msst and log-wmse-audio-quality")
