"""`bench.functional` on validation batches, against fast_bss_eval and torchmetrics. It needs those two, and torch."""

import harness  # isort: split

import warnings
from functools import partial

import fast_bss_eval
import numpy as np
import torch
from torchmetrics.functional.audio import scale_invariant_signal_distortion_ratio

from bench import functional
from bench.core.audio import resample
from bench.metrics import bss

torch.set_num_threads(1)
RATE, SECONDS, ITEMS = 8000, 4, 16


def batch(song, sources):
    """Float32 tensors of the song's stems in mono. The estimates leak, have noise, and are in reverse order."""
    stems = np.array([resample(audio.mean(axis=1), song.rate, RATE) for audio in song.stems.values()])
    true = np.array([stems[:sources, (20 + 12 * item) * RATE :][:, : SECONDS * RATE] for item in range(ITEMS)])
    noise = 0.1 * true.std() * np.random.default_rng(0).normal(size=true.shape)
    found = (true + 0.2 * true.sum(axis=1, keepdims=True) + noise)[:, ::-1]
    return torch.tensor(true, dtype=torch.float32), torch.tensor(found.copy(), dtype=torch.float32)


def worst_gap(scores, wanted):
    """In SDR, SIR and SAR, over the items for which the permutation is mir_eval's too."""
    scores = np.array([np.asarray(each) for each in scores]).swapaxes(0, 1)
    same = (scores[:, 3] == wanted[:, 3]).all(axis=1)
    return f"{np.nanmax(np.abs(scores - wanted)[same, :3]):.1g} dB" + f" ({sum(~same)} other permutations)" * (
        not all(same)
    )


def main():
    song = harness.song(240)
    for sources in (2, 4):
        true, found = batch(song, sources)
        with warnings.catch_warnings(action="ignore"):
            pairs = zip(true.double().numpy(), found.double().numpy(), strict=True)
            wanted = np.array([bss.mir_eval_separation().bss_eval_sources(*pair) for pair in pairs])
        ours = partial(functional.bss_sources, true, found, permute=True)
        for name, iterations in (("fast_bss_eval", None), ("fast_bss_eval with use_cg_iter=10", 10)):
            peer = partial(fast_bss_eval.bss_eval_sources, true, found, use_cg_iter=iterations)
            harness.in_turns(
                f"bss_sources, {ITEMS} x {sources} sources", ours, peer, name, 5 if iterations is None else 15
            )
            print(f"  from mir_eval: ours {worst_gap(ours(), wanted)}, theirs {worst_gap(peer(), wanted)}")
        if sources == 2:
            peer = partial(scale_invariant_signal_distortion_ratio, found, true)
            harness.in_turns("si_sdr on that batch", partial(functional.si_sdr, true, found), peer, "torchmetrics", 300)


main()
