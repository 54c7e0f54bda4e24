"""The suite `errors`: an estimate's error, split into parts whose energies add up to it.

The stems and the error are cut into tiles of an octave by half a second, in an STFT that keeps energy. In each tile the
error is fitted as a weighted sum of the stems. Those weighted stems are then orthogonalised symmetrically (Löwdin), so
that their order does not matter, and a stem that the fit does not use gets nothing for resembling one that it does.
What lies on the target is *lost*, what lies on another stem is its *bleed*, and the rest is *artefacts*.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bench.core.arrays import Array, Audio, Stems, decibels, energy, forget
from bench.core.declare import Score, Suite
from bench.core.energies import ARTEFACTS, BLEED, EDGES, LEVELS, LOST, Energies, as_stored
from bench.core.track import Track
from bench.dsp.threads import each

_PARTS = (LOST, "bleed", ARTEFACTS)
_WINDOW, _HOP = 2048, 1024
_TAPER = np.sin(np.pi * np.arange(_WINDOW) / _WINDOW).astype(np.float32)  # the square root of Hann's
_TILE_SECONDS, _STRETCH = 0.5, 16  # and the tiles for one thread
_DEPENDENT = 1e-10  # of the largest eigenvalue: less than this is rounding, as between two copies of a stem
_QUIET, _SILENT = 10**-1.5, 1e-4  # 15 and 40 dB below the target's typical level
_HISS, _BELOW_THE_SONG = 1e-8, 1e-3  # -80 dBFS is silent too, if it is 30 dB below the mixture


def score(track: Track, batch: Sequence[Stems]) -> Iterator[list[Score]]:
    for stems in batch:
        yield [row for target, energies in split(track, stems).items() for row in _rows(target, energies)]


def _rows(target: str, energies: Energies) -> list[Score]:
    sums = {cause: float(table.sum()) for cause, table in energies.items()}
    parts = sums[LOST], sum(sums[cause] for cause in sums if cause.endswith(BLEED)), sums[ARTEFACTS]
    references = "+".join(sorted([target, *(cause.removesuffix(BLEED) for cause in sums if cause.endswith(BLEED))]))
    ratios = decibels(np.ones(4), np.array([sum(parts), *parts])).tolist()
    rows = [Score(target, part, -x, references=references) for part, x in zip(_PARTS, ratios[1:], strict=True)]
    return [Score(target, "SDR", ratios[0], energies=as_stored(energies)), *rows]


def split(track: Track, estimates: Stems) -> dict[str, Energies]:
    """Return the energies of each estimate's error. No target may be silent throughout."""
    stems = {name: audio for name, audio in track.stems.items() if name not in track.silent}
    errors = [(estimates[target], track.targets[target]) for target in estimates]
    hops = max(round(_TILE_SECONDS * track.rate / _HOP), 1)
    tiles = range(-_HOP, len(track.mixture), hops * _HOP)  # from a hop early, so that every sample is in two frames
    bases = {target: _basis(target, list(stems)) for target in estimates}
    sums = np.array([basis[0] for _, basis in bases.values()], np.float32)

    def tile(start: int) -> tuple[Array, Array]:
        """Return its Gram matrices, and each hop's energy as `[estimate, target or error, hop]`."""
        audio = _cut(stems, errors, start, (hops + 1) * _HOP)
        both = np.array([np.tensordot(sums, audio[: len(stems)], 1), audio[len(stems) :]])
        both = both.reshape(*both.shape[:3], -1, _HOP)
        return _gram(audio, track.rate), np.einsum("kecht,kecht->ekh", both, both)

    def stretch(first: int) -> list[tuple[Array, Array]]:
        grams, heard = map(np.array, zip(*map(tile, tiles[first : first + _STRETCH]), strict=True))
        for audio in (*stems.values(), *(audio for pair in errors for audio in pair)):
            forget(audio)
        return [(_project(grams, basis, len(stems) + at), heard[:, at]) for at, (_, basis) in enumerate(bases.values())]

    stretches = each(stretch, range(0, len(tiles), _STRETCH))
    song, samples = energy(track.mixture) / track.mixture.size, _HOP * track.mixture.shape[1]
    results: dict[str, Energies] = {}
    for (target, (others, _)), of_target in zip(bases.items(), zip(*stretches, strict=True), strict=True):
        parts, heard = map(np.concatenate, zip(*of_target, strict=True))
        at_level = _by_level(heard[:, 0] / samples, heard[:, 1], song)
        tables = np.einsum("lt,tbp->plb", at_level, parts) / energy(track.targets[target])
        results[target] = dict(zip([LOST, *(name + BLEED for name in others), ARTEFACTS], tables, strict=True))
    return results


def _basis(target: str, stems: list[str]) -> tuple[list[str], Array]:
    """Return what may bleed into a target, and the matrix that makes the target and those from the stems."""
    others = [name for name in stems if (name != target if target in stems else name == "vocals")]
    rows = [[name not in others for name in stems], *([name == other for name in stems] for other in others)]
    return others, np.array(rows, float)


def _cut(stems: Stems, errors: Sequence[tuple[Audio, Audio]], start: int, samples: int) -> Array:
    """Return a piece of the stems and then of the errors, as `[signal, channel, sample]`, padded with zeros."""
    audio = np.zeros((len(stems) + len(errors), errors[0][0].shape[1], samples), np.float32)
    at = slice(max(start, 0), start + samples)
    pieces = [*(stem[at] for stem in stems.values()), *(estimate[at] - true[at] for estimate, true in errors)]
    for row, piece in zip(audio, pieces, strict=True):
        row[:, at.start - start :][:, : len(piece)] = piece.T
    return audio


def _gram(audio: Array, rate: int) -> Array:
    """Return the signals' inner products over all their whole frames, as `[octave, signal, signal]`."""
    spectra = fft.rfft(sliding_window_view(audio, _WINDOW, axis=2)[:, :, ::_HOP] * _TAPER, overwrite_x=True)
    spectra[..., [0, -1]] *= 0.5**0.5  # every other bin stands for its mirror image too
    bands = np.split(spectra, np.searchsorted(np.fft.rfftfreq(_WINDOW, 1 / rate), EDGES), axis=3)
    rows = (band.astype(complex).reshape(len(audio), -1).view(float) for band in bands)
    return np.array([row @ row.T for row in rows]) * (2 / _WINDOW)


def _project(grams: Array, basis: Array, error: int) -> Array:
    """Return the error's energy on each source and on none, as `[tile, octave, part]`."""
    stems = basis.shape[1]
    gram, crosses = basis @ grams[..., :stems, :stems] @ basis.T, grams[..., :stems, error] @ basis.T
    energies = np.maximum(gram.diagonal(axis1=-2, axis2=-1), 0)
    scales = np.where(energies > 0, energies, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(gram * scales[..., None] * scales[..., None, :])
    roots = np.sqrt(np.where(values > _DEPENDENT * values[..., -1:], values, 0))
    inverse = 1 / np.where(roots, roots, np.inf)
    fitted = inverse * np.einsum("tbik,tbi->tbk", vectors, crosses * scales)  # the fit, in an orthonormal basis
    gains = np.einsum("tbik,tbk->tbi", vectors, inverse * fitted)
    left, _, right = np.linalg.svd(roots[..., None] * vectors.swapaxes(-1, -2) * abs(gains)[..., None, :])
    along = np.einsum("tbki,tbk->tbi", left @ right, fitted) ** 2
    rest = np.maximum(grams[..., error, error] - along.sum(axis=-1), 0)
    return np.concatenate([along, rest[..., None]], axis=-1)


def _by_level(target: Array, error: Array, song: float) -> Array:
    """Return the share of each tile's error at each of LEVELS, from the target's mean square in each `[tile, hop]`.

    The typical level is that above which half of the energy lies. Pauses do not move it, however long they are.
    """
    ordered = np.sort(target, axis=None).astype(float)
    typical = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    silent = max(_SILENT * typical, min(_HISS, _BELOW_THE_SONG * song))
    levels = np.where(target <= silent, 2, target < _QUIET * typical)
    weights = error * np.array([0.5, *[1] * (error.shape[1] - 2), 0.5]) + 1e-300  # an outer hop is in two tiles
    return np.array([np.sum(weights, 1, where=levels == level) / weights.sum(1) for level in range(len(LEVELS))])


SUITE = Suite(
    score,
    metrics=dict.fromkeys(("SDR", *_PARTS), "dB"),
    variant="plain SDR, with its error split by cause, whole track",
    together=False,
    needs_others=True,
    lower=_PARTS,
    silent=("estimates",),
    memory=0,
)
