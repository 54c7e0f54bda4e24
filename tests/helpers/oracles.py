"""Writes oracles.json: the reference packages' values on the seeded inputs of `cases`.

Run it with a Python that has msst 0.1.0, auraloss, torchaudio, log-wmse-audio-quality 0.2.0, nussl 1.1.9 and zimtohrli.
"""

import ast
import functools
import importlib.metadata
import json
import warnings
from pathlib import Path

import numpy as np
from scipy import signal


def cases():
    """By name: a rate, the stems, and an estimate of the first."""
    for seed, (rate, channels, gap) in enumerate([(44100, 2, 0), (48000, 2, 20000), (16000, 1, 0)]):
        random = np.random.default_rng(seed)
        stems = np.array(
            [signal.lfilter([0.03], [1, -a], random.normal(size=(70001, channels)), axis=0) for a in (0.9, 0.98, 0)]
        )
        stems[0, :gap] = 0
        estimate = signal.lfilter([0.6, 0.3], [1], stems[0], axis=0) + 0.1 * stems[1] + 0.3 * stems[2] ** 2
        yield f"{rate} Hz, {channels} channels", rate, stems.astype("f4"), estimate.astype("f4")


@functools.cache
def functions(package, file):
    """A module's own functions, without the many packages that its neighbours import."""
    tree = ast.parse(
        importlib.metadata.distribution(package).locate_file(f"{package}/{file}").read_text(encoding="utf-8")
    )
    outside = [
        node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0)
    ]
    names = {}
    for node in outside + [node for node in tree.body if isinstance(node, ast.FunctionDef)]:
        if "museval" not in ast.unparse(node) or isinstance(node, ast.FunctionDef):
            exec(ast.unparse(node), names)
    return names


def msst(names, reference, estimate, mixture):
    """Return msst's values of those metrics, for audio that is `(channels, samples)`."""
    with warnings.catch_warnings(action="ignore"):
        return functions("msst", "utils/metrics.py")["get_metrics"](list(names), reference, estimate, mixture)


def mvsep(reference, estimate, mixture, rate):
    from log_wmse_audio_quality import calculate_log_wmse

    reference, estimate, mixture = (np.ascontiguousarray(audio.T) for audio in (reference, estimate, mixture))
    found = msst(["bleedless", "fullness", "l1_freq", "aura_stft", "aura_mrstft"], reference, estimate, mixture)
    return found | {"log_wmse": float(calculate_log_wmse(mixture, estimate, reference, rate))}


def si_bss(references, estimate):
    flat = np.array([audio.ravel() for audio in references], float).T
    found = functions("nussl", "evaluation/bss_eval.py")["scale_bss_eval"](
        flat, estimate.ravel().astype(float), flat.sum(axis=1), 0
    )
    return dict(zip(("SI-SDR", "SI-SIR", "SI-SAR"), found[:3], strict=True))


if __name__ == "__main__":
    import zimtohrli

    stored = {}
    for name, rate, stems, estimate in cases():
        stored[name] = mvsep(stems[0], estimate, stems.sum(axis=0), rate) | si_bss(
            [stems[0], stems[1] + stems[2]], estimate
        )
        if rate == 48000:
            stored[name]["MOS"] = zimtohrli.mos_from_signals(stems[0].mean(axis=1), estimate.mean(axis=1))
    Path(__file__).with_suffix(".json").write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
