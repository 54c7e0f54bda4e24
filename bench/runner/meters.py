"""What runs in a system's own process while its cost is measured. `cost` starts that process, and calls these."""

import gc
import math
import os
import sys
from collections.abc import Mapping
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from bench.core.arrays import Array, Stems, untensored
from bench.core.notices import Said
from bench.core.track import Track
from bench.pairing.conform import conform
from bench.runner import watch
from bench.runner.adapters.algorithm import Algorithm, Function, as_outputs

Reading = tuple[float, str]  # a value, or NaN and why there is none

PROBE_SECONDS = 24  # an output that depends on input more than half of this ahead is offline
_CHANGED = 1e-4  # of the outputs' peak. Less is rounding, which an FFT spreads over the whole signal.
_NO_TORCH = "it does not use torch in its own process"

_held: dict[str, Any] = {}


def hold(sent: watch.TrackFiles) -> int:
    """Read the track for the next `call`, and return this process's id."""
    _held.clear()
    _held["track"] = sent.open()
    return os.getpid()


def prepare(algorithm: Algorithm) -> float:
    """Import the system, and return the seconds that it took."""
    start = perf_counter()
    watch.import_model(algorithm.adapter)
    return perf_counter() - start


def call(algorithm: Algorithm) -> float:
    """Separate the held track, and return the seconds of the system's own work. Its outputs stay in memory."""
    with chdir(Path.cwd()), algorithm.adapter.call(_held["track"], algorithm.arguments) as separate:
        start = perf_counter()
        outputs = separate()
        if isinstance(outputs, Mapping):  # reading them waits for a GPU, or for JAX
            outputs = {name: untensored(audio) for name, audio in outputs.items()}
        _held["outputs"] = outputs
        return perf_counter() - start


def check(algorithm: Algorithm) -> None:
    """Raise if a function's last call gave no usable estimates. To fail is cheap, and must not win."""
    if isinstance(algorithm.adapter, Function):
        conform(as_outputs(_held["outputs"]), _held["track"], list[Said]().append)


def gpu() -> tuple[Reading, str]:
    """Return the most MB that torch's tensors have held on GPUs, and the name of a GPU that was used."""
    if not (torch := sys.modules.get("torch")):
        return (math.nan, _NO_TORCH), ""
    devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    if not (peaks := {at: peak for at in devices if (peak := torch.cuda.max_memory_allocated(at))}):
        return (math.nan, "torch used no CUDA memory"), ""
    return (sum(peaks.values()) / 1e6, ""), torch.cuda.get_device_name(min(peaks))


def parameters(algorithm: Algorithm) -> Reading:
    """Count the parameters of the torch modules that a system runs, and of those that contain them."""
    if not (torch := sys.modules.get("torch")):
        return math.nan, _NO_TORCH
    ran: dict[int, Any] = {}
    with torch.nn.modules.module.register_module_forward_pre_hook(lambda module, _: ran.update({id(module): module})):
        _estimates(algorithm, _probe(_held["track"]))
    gc.collect()
    held = [each for each in gc.get_objects() if issubclass(type(each), torch.nn.Module)]
    modules = [module for module in held if any(id(part) in ran for part in module.modules())]
    if not any([*module.parameters()] for module in modules):  # as when it calls a module's own methods
        modules = held
    if any(".quantized" in type(module).__module__ for module in modules):
        return math.nan, "torch does not list the parameters of quantized modules"
    sizes = {(x.device, x.data_ptr()): x.numel() for module in modules for x in module.parameters()}
    return (float(sum(sizes.values())), "") if sizes else (math.nan, "it holds no torch module with parameters")


def lookahead(algorithm: Algorithm) -> Reading:
    """Return how far ahead, in ms, the output depends on the input. Infinity stands for an offline system.

    The input turns into loud noise from some point, and the output changes from somewhat earlier. That reach grows as
    the point moves through one of the system's blocks, and then falls back. So the point is moved to a block's end.
    """
    probe = _probe(_held["track"])
    rate, mixture, plain = probe.rate, probe.mixture, _estimates(algorithm, probe)
    noise = np.random.default_rng(1).uniform(-2, 2, mixture.shape) * np.abs(mixture).max()
    limit = _CHANGED * max(np.abs(audio).max() for audio in plain.values())

    def reach(point: int) -> float:
        changed = np.concatenate([mixture[:point], noise[point:]], dtype=mixture.dtype)
        outputs = _estimates(algorithm, replace(probe, mixture=changed))
        differs = np.any([(np.abs(outputs[x] - plain[x]) > limit).any(axis=1) for x in plain], axis=0)
        return float(point - differs.argmax()) if differs.any() else -math.inf

    if reach(len(mixture)) > 0:
        return math.nan, "it is random: the same input gave two outputs"
    if not any(audio.any() for target, audio in plain.items() if target != "accompaniment" or len(plain) == 1):
        return math.nan, "its output is silent"
    point, is_growing = round(0.5137 * len(mixture)), True
    best = reach(point)
    step = round(max(best / 2, rate / 25))
    while best < len(mixture) / 2 and step > max(best / 30, rate / 500):
        if point + step < len(mixture) and (found := reach(point + step)) > max(best + step / 2, 0):
            point, best, step = point + step, found, step * 2 if is_growing else step // 2
        else:
            step, is_growing = step // 2, False
    if best >= len(mixture) / 2:
        return math.inf, f"offline: its output depends on the input {PROBE_SECONDS // 2} s later, or more"
    return max(1000 * best / rate, 0), ""


def _probe(track: Track) -> Track:
    """Return the middle of a track, repeated if it is short, with faint noise so that every part of it sounds."""
    length = PROBE_SECONDS * track.rate
    places = (np.arange(length) + max(len(track.mixture) - length, 0) // 2) % len(track.mixture)
    probe = track.map(lambda audio: audio[places])
    hiss: Array = np.random.default_rng(0).normal(size=probe.mixture.shape) * (probe.mixture.std() / 100 or 0.01)
    return replace(probe, mixture=(probe.mixture + hiss).astype(probe.mixture.dtype))


def _estimates(algorithm: Algorithm, track: Track) -> Stems:
    with chdir(Path.cwd()):
        estimates = algorithm.estimates(track, list[Said]().append)
    return {target: audio.copy() for target, audio in estimates.items()}  # a model may reuse its buffers
