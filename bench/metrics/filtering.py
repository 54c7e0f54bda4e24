"""Measuring the energies of BSS Eval's components per frame, by filtering the references.

As in museval, each frame is filtered alone, and the filters' tail counts as part of it. The method is overlap-save.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bench.core.arrays import Array
from bench.dsp import lanes, lanes_fft
from bench.dsp.compiled import kernel
from bench.dsp.lanes import FLOATS, LANES, add_energies, eight, gather, get, put, zero
from bench.dsp.threads import each
from bench.metrics.correlation import transform_size
from bench.metrics.ratios import Energies

Reader = Callable[[int, int, Array, Array], None]  # as `Projector._read`, for these estimates

# The fields of `Energies`, in the order in which `_measure` leaves them.
_MEASURED = ("image", "target", "sources", "interference", "error", "spatial", "artefacts", "distortion")
_ENERGIES = len(_MEASURED)
_PAIRS = 4  # of blocks, that are filtered at once
_STRETCH = 16  # frames for one thread
_BINS = 8  # that are multiplied at once, so that they stay in the cache


def energies(
    read: Reader, filters: Array, owners: Sequence[int], references: int, frames: Sequence[tuple[int, int]]
) -> Array:
    """Return the energy of each BSS Eval component, as `[field of Energies, estimate, frame]`.

    `owners` has the index of each estimate's reference. `filters` is `[2, estimate, channel, input signal, tap]`.
    `filters[0]` turns the references into the spatial error, and `filters[1]` turns them into the interference.
    """
    _, estimates, channels, bases, taps = filters.shape
    size, signals = transform_size(taps), estimates * channels
    step, responses = size - taps, _responses(filters.reshape(2, signals, bases, taps), size)
    image_rows = [bases + signals + owner * channels + channel for owner in owners for channel in range(channels)]
    totals = np.zeros((len(frames), lanes.packs(signals), _ENERGIES, LANES))

    def measure(first: int) -> None:
        audio, spectra, parts = lanes.empty(
            lanes_fft.rows(bases + signals + references * channels, taps + 2 * _PAIRS * step),  # basis, errors, images
            lanes_fft.shape(_PAIRS, bases, size),
            lanes_fft.shape(_PAIRS, LANES * responses.shape[1], size),
        )
        parts[:, :, -1] = 0
        images = audio[bases + signals :].reshape(references, channels, -1)
        starts = [lanes.in_packs(rows) * audio.shape[1] for rows in (image_rows, range(bases, bases + signals))]
        for frame, start, stop, history, kept in _pieces(frames[first : first + _STRETCH], 2 * _PAIRS * step, taps):
            pairs = -(-kept // (2 * step))
            window = slice(taps - history, taps + 2 * pairs * step)
            audio[:bases, : window.start] = 0
            read(start - history, stop, audio[: bases + signals, window], images[:, :, window])
            lanes_fft.forward(audio, range(bases), [size] * bases, step, spectra[:pairs])
            _multiply(responses, spectra[:pairs], parts[:pairs])
            lanes_fft.inverse(parts[:pairs])
            _measure(audio, starts[0], starts[1], parts[:pairs], taps, totals[first + frame])

    each(measure, range(0, len(frames), _STRETCH))
    in_order = totals[:, :, [_MEASURED.index(field) for field in Energies._fields]]
    by_signal = in_order.transpose(2, 1, 3, 0).reshape(_ENERGIES, -1, len(frames))
    return np.asarray(by_signal[:, :signals].reshape(_ENERGIES, estimates, channels, -1).sum(axis=2))


def _responses(filters: Array, size: int) -> Array:
    """Return the FFTs of BSS Eval's filters, at length `size`. The first axis is the filters' input signal.

    The spatial filters come before the interference filters. If all fit in one SIMD vector, each kind takes half of it.
    """
    _, signals, bases, taps = filters.shape
    second = LANES // 2 if 2 * signals <= LANES else LANES * lanes.packs(signals)
    padded = np.zeros((2 * second, bases, 2, taps))
    padded[:signals, :, 0], padded[second : second + signals, :, 0] = filters / size
    responses = lanes.zeros(*lanes_fft.shape(bases, 2 * second, size))
    lanes_fft.forward(padded.reshape(2 * second, -1), range(2 * second), [taps] * 2 * second, taps, responses)
    return responses


@kernel
def _multiply(responses: Array, spectra: Array, parts: Array) -> None:
    bases, packs, bins, _ = responses.shape
    row, numbers = bins * FLOATS, spectra.reshape(-1)
    for start in range(0, row - FLOATS, _BINS * FLOATS):
        for pair in range(len(parts)):
            for pack in range(packs):
                for at in range(start, start + _BINS * FLOATS, FLOATS):
                    sums = zero()
                    for basis in range(bases):
                        place = np.uint64((pair * spectra.shape[1] + basis // LANES) * row + at + basis % LANES)
                        number = complex(numbers[place], numbers[place + np.uint64(LANES)])
                        sums = sums + get(responses, (basis * packs + pack) * row + at) * number
                    put(parts, (pair * packs + pack) * row + at, sums)


@kernel
def _measure(audio: Array, images: Array, errors: Array, parts: Array, taps: int, totals: Array) -> None:
    """Add the energies of BSS Eval's components to `totals`. `parts` has the spatial error and the interference.

    `images` and `errors` say where each channel's reference and error start in `audio`. The first `taps` samples are
    skipped. There are two loops over time so that each loop's sums fit in ARM NEON's registers.
    """
    pairs, packs, bins, _ = parts.shape
    row, step = bins * FLOATS, bins - 1 - taps
    to_interference = LANES // 2 if packs == 1 else packs // 2 * row
    for pack in range(len(totals)):
        image_rows, error_rows = eight(images[pack]), eight(errors[pack])
        for pair in range(pairs):
            first, start = (pair * packs + pack) * row, 2 * pair * step
            image_and_target = sources_and_interference = error_and_spatial = artefacts_and_distortion = zero()
            for t in range(taps, taps + step):
                image = gather(audio, image_rows, start + t, start + step + t)
                target = image + get(parts, first + t * FLOATS)
                interference = get(parts, first + t * FLOATS + to_interference)
                image_and_target = add_energies(image_and_target, image, target)
                sources_and_interference = add_energies(sources_and_interference, target + interference, interference)
            for t in range(taps, taps + step):
                error, spatial = gather(audio, error_rows, start + t, start + step + t), get(parts, first + t * FLOATS)
                distortion = error - spatial
                artefacts = distortion - get(parts, first + t * FLOATS + to_interference)
                error_and_spatial = add_energies(error_and_spatial, error, spatial)
                artefacts_and_distortion = add_energies(artefacts_and_distortion, artefacts, distortion)
            sums = (image_and_target, sources_and_interference, error_and_spatial, artefacts_and_distortion)
            for index in range(len(sums)):
                at = pack * _ENERGIES * LANES + index * FLOATS
                put(totals, at, get(totals, at) + sums[index])


def _pieces(frames: Sequence[tuple[int, int]], length: int, taps: int) -> Iterator[tuple[int, int, int, int, int]]:
    """Cut each frame, with its filter tail of `taps` samples, into chunks of at most `length` samples.

    Yield `(frame index, start, stop, earlier samples that the filter needs, samples of output)`.
    """
    for frame, (begin, end) in enumerate(frames):
        for start in range(begin, end + taps, length):
            yield frame, start, min(start + length, end), min(start - begin, taps), min(length, end + taps - start)
