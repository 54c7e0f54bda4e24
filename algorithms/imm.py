"""The source/filter systems of Durrieu, Ozerov, Févotte, Richard and David 2009, section 3.4."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np

from bench.core.arrays import Array, Audio
from bench.core.declare import Range, Seed, Separation, adapter
from bench.core.errors import BenchError, Skip
from bench.dsp import melody
from bench.dsp.imm import Model, fit, powers
from bench.dsp.melody import glottal_combs, pitches, smooth_atoms
from bench.dsp.stft import FftSize, Hop, Stft, Window, check_stft


def _separate(
    mixture: Audio,
    rate: int,
    *,
    unvoiced: Annotated[bool, Range(help="a third round, with a flat source for consonants")],
    joint: Annotated[bool, Range(help="one model for both channels, not one for each")],
    smooth: Annotated[bool, Range(help="build the filters from smooth atoms (eq. 7)")] = True,
    iterations: Annotated[int, Range(1, 100000, "in each round; the paper uses 500")] = 30,
    f0_min: Annotated[float, Range(20, 4000, "lowest pitch in Hz")] = 60.0,
    f0_max: Annotated[float, Range(20, 4000, "highest pitch in Hz")] = 1000.0,
    per_octave: Annotated[int, Range(12, 384, "pitches in an octave")] = 96,
    atoms: Annotated[int, Range(4, 1000, "P, smooth atoms")] = 30,
    filters: Annotated[int, Range(1, 200, "K, filter shapes")] = 9,
    components: Annotated[int, Range(1, 1000, "J, spectra of the accompaniment")] = 50,
    scope: Annotated[float, Range(0, 12, "semitones kept on each side of the melody")] = 0.5,
    leap_cost: Annotated[float, Range(0, 1000, "of the melody moving a semitone, in nats")] = 3.0,
    open_quotient: Annotated[float, Range(0.05, 1, "of the glottal source")] = 0.5,
    window: Window = 2048,
    hop: Hop = 256,
    n_fft: FftSize = None,
    seed: Seed = 0,
) -> Separation:
    stft = Stft(window, hop, n_fft, shape="sine")
    X, f0s, random = stft.forward(mixture), pitches(f0_min, f0_max, per_octave), np.random.RandomState(seed)
    if joint and len(X) > 2:
        raise Skip(f"it models one or two channels, and the mixture has {len(X)}")
    WF0 = glottal_combs(stft, rate, tuple(f0s), open_quotient)
    WGamma = smooth_atoms(atoms, X.shape[2]) if smooth else None
    melodies: list[tuple[Array, Array]] = []
    for group in [X] if joint else X[:, None]:
        D = powers(group)
        first, second = (Model.random(D, WF0, WGamma, filters, components, random) for _ in range(2))
        fit(first, D, iterations)  # step 1
        path = melody.track(first.HF0, leap_cost * 12 / per_octave)  # step 2
        model = second.along(path, int(scope * per_octave / 12), first.HF0)
        fit(model, D, iterations)  # step 3
        if unvoiced:
            model = model.with_unvoiced()
            fit(model, D, iterations, fixed_filters=True)  # step 4
        group *= np.divide(*model.variances())  # the Wiener filter
        melodies.append((f0s[path], np.sum(abs(group) ** 2, axis=(0, 2))))
    result = Separation(stft.split(mixture, X))
    result.melody = melody.contour(*max(melodies, key=lambda line: line[1].sum()), hop / rate)
    return result


def _check(parameters: Mapping[str, Any]) -> None:
    check_stft(parameters)
    if parameters["f0_min"] >= parameters["f0_max"]:
        raise BenchError(f"f0_min must be below f0_max={parameters['f0_max']:g}")


def _system(summary: str, **settings: Any) -> "partial[Separation]":
    system = partial(_separate, **settings)
    system.__doc__ = f"""{summary}

    We depart from the paper in three ways. It runs 500 iterations a round; docs/algorithms.md shows
    why the default is lower. Eq. 16 has the gains squared, as eqs. 13 and 14 do. The squared panning
    gains start at the centre and move by the root of the ratios in eqs. 18 and 19, which overshoot.

    It leaves these open, and we chose: an open quotient of 0.5; a melody that maximises the log
    activations, less a cost linear in its leaps; no silence model, so a melody is tracked in every
    frame; and an unvoiced source that starts at a hundredth of each frame's level.
    """
    return adapter(cite=("durrieu2009",), check=_check, memory=160, melody=True)(system)


voiced = _system("The stereo source/filter model of a voiced solo over NMF.", unvoiced=False, joint=True)
with_unvoiced = _system("V-IMM, and a third round for the solo's unvoiced parts.", unvoiced=True, joint=True)
mono = _system("The paper's baseline: the model on each channel alone.", unvoiced=False, joint=False, smooth=False)
