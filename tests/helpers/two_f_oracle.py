"""Writes two_f_oracle.json: seabass-2f's values on the seeded inputs of `cases`. Run it with seabass-2f 0.1.0."""

import json
from pathlib import Path

import numpy as np
import soxr
from scipy import signal


def cases():
    """By name: a rate, a reference that is silent outside a span of seconds, and an estimate."""
    kinds = [(48000, 2, 0, 3, 0.1), (44100, 1, 0.2, 2.3, 0.5), (16000, 2, 2.05, 3, 0.3), (96000, 1, 0.8, 2.7, 0.15)]
    for seed, (rate, channels, start, stop, leak) in enumerate(kinds):
        random, time = np.random.default_rng(seed), np.arange(3 * rate)[:, None] / rate
        noise, other = (
            signal.lfilter([0.02], [1, -a], random.normal(size=(3 * rate, channels)), axis=0) for a in (0.9, 0.5)
        )
        reference = (noise * (1.1 + np.sin(20 * time)) + 0.1 * np.sin(2000 * time)) * ((start <= time) & (time < stop))
        yield f"{rate} Hz, {channels} channels", rate, reference, (1 - leak) * reference + leak * other


def seabass(reference, estimate, rate):
    """Both sides get one resampler. At 16 kHz the edge of its pass band is heard, and resamplers differ there."""
    from seabass.core.models.mms import estimated_mean_mushra_score

    return float(estimated_mean_mushra_score(*(soxr.resample(x, rate, 48000).T.copy() for x in (estimate, reference))))


if __name__ == "__main__":
    stored = {name: seabass(reference, estimate, rate) for name, rate, reference, estimate in cases()}
    Path(__file__).with_suffix(".json").write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
