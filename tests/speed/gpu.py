"""Scores on a GPU beside their peers there. It needs lightning, torchmetrics, fast_bss_eval, auraloss and msst.

The audio is coloured noise, so no dataset is needed. Each time is a median, and includes waiting for the GPU.
"""

import harness  # isort: split

import logging
import warnings
from functools import partial

import auraloss
import fast_bss_eval
import lightning
import numpy as np
import torch
from scipy import signal
from torchmetrics.audio import ScaleInvariantSignalDistortionRatio

import oracles
from bench import functional
from bench.metrics.mvsep import NAMES
from bench.torchmetrics import MVSEP, SDR, SISDR, Museval

RATE = 44100
CLIPS = 8, 4, 2, 6 * RATE


def batch(*shape):
    """Return float32 references and estimates on the GPU. The estimates leak, and have noise."""
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    true = torch.tensor(signal.lfilter([0.03], [1, -0.9], noise), dtype=torch.float32, device="cuda")
    return true, true + 0.2 * true.sum(1, keepdim=True) + 0.01 * torch.randn_like(true)


def race(what, ours, peer, peer_name, rounds):
    sides = (lambda side=side: (side(), torch.cuda.synchronize()) for side in (ours, peer))
    harness.in_turns(what, *sides, peer_name, rounds)


def gap(ours, wanted):
    ours, wanted = ([np.asarray(torch.as_tensor(each).cpu()) for each in side] for side in (ours, wanted))
    return f"{np.abs(np.array(ours) - wanted).max():.1g}"


def classes():
    true, found = batch(*CLIPS)
    updates = [partial(kind().cuda().update, found, true) for kind in (SISDR, ScaleInvariantSignalDistortionRatio)]
    race(f"SISDR().update on {CLIPS}", *updates, "torchmetrics", 300)


def sources():
    for count in (2, 4):
        true, found = batch(16, count, 4 * 8000)
        found = found.flip(1)
        ours = partial(functional.bss_sources, true, found, permute=True)
        peer = partial(fast_bss_eval.bss_eval_sources, true, found)
        race(f"bss_sources, 16 x {count} sources", ours, peer, "fast_bss_eval", 21)
        wanted = functional.bss_sources(true.cpu(), found.cpu(), permute=True)
        print(f"  dB from the CPU: ours {gap(ours(), wanted)}, theirs {gap(peer(), wanted)}")


def song():
    true, found = batch(1, 4, 2, 240 * RATE)
    ours, on_cpu = (
        partial(functional.bss4, *pair, framewise=True) for pair in ((true, found), (true.cpu(), found.cpu()))
    )
    race("bss4 on 240 s of four stems", ours, on_cpu, "one CPU thread", 5)
    print(f"  dB from the CPU: {gap(ours()[:4], on_cpu()[:4])}")
    calls = {
        name: partial(getattr(functional, name), true, found, images=True)
        for name in ("sdr", "si_sdr", "si_bss", "bss_images", "bss4", "mvsep")
    }
    calls["bss_sources"] = partial(functional.bss_sources, true[:, :, 0], found[:, :, 0])
    for name, call in calls.items():
        for options in ({}, {"permute": True, "lengths": [239 * RATE]}):
            torch.cuda.reset_peak_memory_stats()
            seconds, _ = harness.timed(call, repeats=2, **options)
            extra = (torch.cuda.max_memory_allocated() - true.nbytes - found.nbytes) / 1e9
            print(
                f"  {name}{', padded and permuted' * bool(options)}: {seconds:.3g} s, {extra:.2f} GB beyond its inputs"
            )


def spectra():
    """auraloss gets the whole batch on the GPU. msst takes one pair of NumPy arrays at a time, and a device."""
    true, found = batch(*CLIPS)
    sizes = {"fft_sizes": [1024, 2048, 4096], "hop_sizes": [256, 512, 1024], "win_lengths": [1024, 2048, 4096]}
    mel = {"scale": "mel", "n_bins": 128, "sample_rate": RATE, "perceptual_weighting": True, "device": "cuda"}
    losses = auraloss.freq.STFTLoss(device="cuda"), auraloss.freq.MultiResolutionSTFTLoss(**sizes, **mel)
    for name, loss in zip(("aura_stft", "aura_mrstft"), losses, strict=True):
        ours = partial(functional.mvsep, true, found, metrics=name)
        race(f"{name} on {CLIPS}", ours, partial(loss, true.flatten(0, 1), found.flatten(0, 1)), "auraloss", 21)
    msst, names = oracles.functions("msst", "utils/metrics.py")["get_metrics"], list(NAMES[:5])
    for true, found in (batch(*CLIPS), batch(1, 1, 2, 240 * RATE)):
        pairs = list(zip(*(each.flatten(0, 1).cpu().numpy() for each in (true, found)), strict=True))
        ours = partial(functional.mvsep, true, found, metrics=names)

        def peer(pairs=pairs):
            return [msst(names, *pair, pair[0], device="cuda") for pair in pairs]

        race(f"The five spectral scores on {tuple(true.shape)}", ours, peer, "msst", 3)
        wanted = functional.mvsep(true.cpu(), found.cpu(), metrics=names)
        print(f"  points from the CPU: {gap(ours().values(), wanted.values())}")


class Validated(lightning.LightningModule):
    """A model that costs next to nothing, so that the time is the metric's and Lightning's."""

    def __init__(self, metric, by_the_host=False):
        super().__init__()
        self.metric, self.by_the_host, self.network = metric, by_the_host, torch.nn.Conv1d(2, 8, 1)

    def validation_step(self, true):
        found = self.network(true.sum(1)).unflatten(1, (4, 2))
        self.metric.update(*((found.cpu(), true.cpu()) if self.by_the_host else (found, true)))

    def on_validation_epoch_end(self):
        self.result = self.metric.compute()
        self.metric.reset()


def validation():
    quiet = {"logger": False, "enable_progress_bar": False, "enable_checkpointing": False}
    trainer, clips = lightning.Trainer(accelerator="cuda", devices=1, **quiet), batch(*CLIPS)[0]

    def epoch(model, true, steps):
        return partial(trainer.validate, model, torch.utils.data.DataLoader([true] * steps, None), verbose=False)

    sides = (epoch(Validated(kind()), clips, 200) for kind in (SISDR, ScaleInvariantSignalDistortionRatio))
    race("Lightning, 200 batches of clips with SISDR", *sides, "torchmetrics", 5)
    for kind, true, steps in ((SDR, clips, 20), (MVSEP, clips, 2), (Museval, batch(1, 4, 2, 240 * RATE)[0], 2)):
        ours, by_the_host = Validated(kind()), Validated(kind(), by_the_host=True)
        by_the_host.network = ours.network
        sides = (epoch(model, true, steps) for model in (ours, by_the_host))
        race(f"Lightning, {steps} batches of {tuple(true.shape)} with {kind.__name__}", *sides, "one CPU thread", 1)
        torch.testing.assert_close(ours.result, by_the_host.result, rtol=0, atol=1e-3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)
    torch.set_num_threads(1)
    print(f"{torch.cuda.get_device_name()}, torch {torch.__version__}")
    for part in (classes, sources, song, spectra, validation):
        part()
