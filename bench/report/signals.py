"""A run's saved audio, measured and drawn: an estimate's SDR in each second, and spectrograms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.core.arrays import Array, Audio, decibels
from bench.core.audio import Source
from bench.core.checksums import digest
from bench.core.files import replacing
from bench.core.names import slug
from bench.core.track import PAIR
from bench.report.document import Figure
from bench.report.figures import is_narrow, label, resize
from bench.store.audio import Saved, saved
from bench.store.model import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

Span = tuple[float, float]  # a start and a stop, in seconds
WORST = 3  # how many of an estimate's worst seconds are pointed out
QUIET_DB = 15  # a target is quiet in a second that is this far below its loud ones
_LOUD_PERCENTILE = 90  # a target's loud level, among the seconds in which it is not silent
_APART = 4  # the least distance between two of the worst seconds, so that they are not all one fault

SPECTROGRAMS = "spectrograms-"  # how the names of these figures begin
TOP_HZ = 8000
RANGE_DB = (-90, -20)  # re a full-scale sine, the same in every picture so that levels compare
_COLUMNS, _ROWS = 720, 256
_FIGURES, _ALGORITHMS = 3, 5  # the page has every track and algorithm


@dataclass(frozen=True)
class SavedSignal:
    """The audio of the file `path`. If `less` is set, that file's audio is subtracted from it."""

    run: Path  # the folder of the run that saved it
    path: Path
    less: Path | None = None  # for an error: the reference, which is subtracted

    @property
    def paths(self) -> list[Path]:
        return [self.path, *filter(None, [self.less])]

    @property
    def version(self) -> str:
        """Return a hash that changes whenever this signal's audio is saved again. Cached files are named after it."""
        stamps = [(str(path.resolve()), (stat := path.stat()).st_size, stat.st_mtime_ns) for path in self.paths]
        return digest(stamps)[:16]

    @property
    def rate(self) -> int:
        return Source(self.path).header().rate

    def read(self) -> Audio:
        audio = Source(self.path).read()
        return audio if self.less is None else audio - Source(self.less).read()


def cut(audio: Audio, rate: int, span: Span) -> Audio:
    return audio[round(span[0] * rate) : round(span[1] * rate)]


def peak(audio: Audio) -> float:
    return float(max(audio.max(initial=0), -audio.min(initial=0)))


@dataclass(frozen=True)
class Seconds:
    """An estimate's SDR for each whole second of its track. A track under a second has one value."""

    sdr: Array  # in dB; NaN where the reference is silent. These are BSS Eval v4's frames of SDR.
    active: Array  # whether the target is not quiet. The SDR of a quiet second is low for any system.

    @classmethod
    def of(cls, true: Array, error: Array) -> "Seconds":
        """Return the SDR of each second, from the `energies` of the reference (`true`) and of the error."""
        return cls(np.where(true > 0, decibels(true, error), np.nan), is_active(true))

    def worst(self) -> list[int]:
        """Return up to three well-spaced seconds with the lowest SDR, lowest first. Skip quiet and perfect seconds."""
        chosen: list[int] = []
        for second in np.argsort(self.sdr, kind="stable").tolist():
            is_apart = all(abs(second - other) >= _APART for other in chosen)
            if self.active[second] and self.sdr[second] < np.inf and is_apart and len(chosen) < WORST:
                chosen.append(second)
        return chosen


def energies(audio: Audio, samples: int) -> Array:
    """Return the energy of each whole frame of `samples` samples. Audio shorter than that counts as one frame."""
    samples = min(samples, len(audio))
    frames = (audio[start : start + samples].ravel() for start in range(0, len(audio) - samples + 1, samples))
    return np.array([np.einsum("i,i", x, x, dtype=np.float64) for x in frames])  # BLAS would start threads for each


def error_by_second(estimate: Saved) -> Array:
    error = SavedSignal(estimate.run, estimate.estimate, less=estimate.reference)
    return energies(error.read(), error.rate)


def is_active(energy: Array) -> Array:
    """Return whether each frame is active: no more than QUIET_DB below the loud frames (the 90th percentile)."""
    if not energy.any():
        return np.zeros(len(energy), bool)
    return np.asarray(energy >= np.percentile(energy[energy > 0], _LOUD_PERCENTILE) * 10 ** (-QUIET_DB / 10))


def levels(audio: Audio, rate: int) -> Array:
    """Return a spectrogram as `(rows, columns)` in dB, from 0 Hz up to TOP_HZ, with the channels' power averaged."""
    from scipy import fft

    window = 2 * round(rate * _ROWS / TOP_HZ / 2)  # so that a row is a bin
    centres = ((np.arange(_COLUMNS) + 0.5) * len(audio) / _COLUMNS).astype(int)
    places = centres[:, None] + np.arange(window) - window // 2
    frames = audio[places.clip(0, len(audio) - 1)].transpose(2, 0, 1) * ((places >= 0) & (places < len(audio)))
    taper = (np.hanning(window) * 4 / window).astype(np.float32)
    size = window if fft.next_fast_len(window, real=True) == window else fft.next_fast_len(2 * window, real=True)
    bins = np.rint(np.arange(_ROWS) * TOP_HZ / _ROWS * size / rate).astype(int)
    power = np.mean(np.abs(fft.rfft(frames * taper, size)[..., np.minimum(bins, size // 2)]) ** 2, axis=0)
    power[:, bins > size // 2] = 0  # above the Nyquist frequency
    return np.asarray(10 * np.log10(power.T + 1e-12))


def save_spectrogram(audio: Audio, rate: int, path: Path) -> None:
    """Save a spectrogram without axes for the player, as JPEG."""
    from matplotlib import colormaps
    from PIL import Image

    low, high = RANGE_DB
    colours = colormaps["magma"]((levels(audio, rate)[::-1] - low) / (high - low), bytes=True)
    with replacing(path) as partial_path:
        Image.fromarray(colours[..., :3]).save(partial_path, "JPEG")


def spectrogram_figures(run: Run) -> Iterator[Figure]:
    for track, estimates in list(saved(run).items())[:_FIGURES]:
        present = [each.key.target for each in estimates]
        targets = [target for target in dict.fromkeys([*PAIR, *present]) if target in present][:2]
        names = list(dict.fromkeys(each.key.algorithm for each in estimates))
        caption = f"Spectrograms of {run.title(track)}: the mixture, the references and the estimates."
        if len(names) > _ALGORITHMS:
            caption += f" The first {_ALGORITHMS} algorithms are shown; report.html has them all."
        yield Figure(SPECTROGRAMS + slug(track), caption, partial(_draw, estimates, targets, names[:_ALGORITHMS]))


def _draw(estimates: list[Saved], targets: list[str], algorithms: list[str], canvas: "Canvas") -> None:
    """Draw a column for each target. Below the mixture is a row for each reference, and then one for each algorithm."""
    targets = targets[:1] if is_narrow(canvas) else targets
    shown = [each for each in estimates if each.key.target in targets]
    references = list(dict.fromkeys(each.reference_label for each in shown))[:_ALGORITHMS]
    pictures = {(0, 0): ("mixture", estimates[-1].mixture)}  # by row and column
    for each in shown:
        target, column = each.key.target, targets.index(each.key.target)
        if (name := each.reference_label) in references:
            pictures[1 + references.index(name), column] = f"{name}: {target}", each.reference
        if (name := each.key.algorithm) in algorithms:
            pictures[1 + len(references) + algorithms.index(name), column] = f"{name}: {target}", each.estimate
    rows = 1 + len(references) + len(algorithms)
    resize(canvas, 0.4 + (1.0 if is_narrow(canvas) else 1.25) * rows)
    panels = canvas.subplots(rows, len(targets), sharex=True, sharey=True, squeeze=False)
    for axes in panels.flat:
        axes.set_visible(False)
    for place, (title, path) in pictures.items():
        audio, rate = Source(path).read(), Source(path).header().rate
        extent = 0, len(audio) / rate, 0, TOP_HZ / 1000
        image = panels[place].imshow(levels(audio, rate), origin="lower", aspect="auto", cmap="magma", extent=extent)
        image.set_clim(*RANGE_DB)
        panels[place].set(visible=True, title=label(title, 44))
    canvas.supxlabel("time (s)", fontsize="medium")
    canvas.supylabel("frequency (kHz)", fontsize="medium")
    canvas.colorbar(image, ax=panels, label="level (dBFS)", shrink=0.5, aspect=30)
