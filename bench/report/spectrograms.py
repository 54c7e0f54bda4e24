"""Spectrograms of a run's saved audio, for a report's figures and for its audio player."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.core.arrays import Array, Audio
from bench.core.audio import Source
from bench.core.files import replacing
from bench.core.names import slug
from bench.core.track import PAIR
from bench.report.document import Figure
from bench.report.style import is_narrow, label, resize
from bench.store.audio import saved
from bench.store.model import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


FIGURE = "spectrograms-"  # how the names of these figures begin
TOP_HZ = 8000
RANGE_DB = (-90, -20)  # re a full-scale sine, the same in every picture so that levels compare
_COLUMNS, _ROWS = 720, 256
_FIGURES, _ALGORITHMS = 3, 5  # the page has every track and algorithm


@dataclass(frozen=True)
class Clip:
    target: str  # empty for the mixture
    label: str
    path: Path
    algorithm: bool = False


def clips(run: Run) -> dict[str, list[Clip]]:
    """Return each track's saved audio: the mixture, then each target's references and estimates.

    A system scored against a sum of stems, such as bass + other, has its own reference, labelled with those stems.
    """
    by_track: dict[str, dict[tuple[str, str, bool], Clip]] = {}
    for track, estimates in saved(run).items():
        for audio in estimates:
            reference = Clip(audio.key.target, audio.reference_label, audio.reference)
            estimate = Clip(audio.key.target, audio.key.algorithm, audio.estimate, True)
            for clip in (Clip("", "mixture", audio.mixture), reference, estimate):
                by_track.setdefault(track, {})[clip.target, clip.label, clip.algorithm] = clip
    return {track: list(unique.values()) for track, unique in by_track.items()}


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


def save_picture(audio: Audio, rate: int, path: Path) -> None:
    """Save a spectrogram without axes for the player, as JPEG."""
    from matplotlib import colormaps
    from PIL import Image

    low, high = RANGE_DB
    colours = colormaps["magma"]((levels(audio, rate)[::-1] - low) / (high - low), bytes=True)
    with replacing(path) as partial_path:
        Image.fromarray(colours[..., :3]).save(partial_path, "JPEG")


def figures(run: Run) -> Iterator[Figure]:
    for track, of_track in list(clips(run).items())[:_FIGURES]:
        targets = [target for target in dict.fromkeys([*PAIR, *(clip.target for clip in of_track)]) if target]
        targets = [target for target in targets if any(clip.target == target for clip in of_track)][:2]
        names = list(dict.fromkeys(clip.label for clip in of_track if clip.algorithm))
        caption = f"Spectrograms of {run.title(track)}: the mixture, the references and the estimates."
        if len(names) > _ALGORITHMS:
            caption += f" The first {_ALGORITHMS} algorithms are shown; report.html has them all."
        if targets:
            yield Figure(FIGURE + slug(track), caption, partial(_draw, of_track, targets, names[:_ALGORITHMS]))


def _draw(of_track: list[Clip], targets: list[str], algorithms: list[str], canvas: "Canvas") -> None:
    targets = targets[:1] if is_narrow(canvas) else targets
    references = list(dict.fromkeys(clip.label for clip in of_track if clip.target in targets and not clip.algorithm))
    rows = [*((False, name) for name in references[:_ALGORITHMS]), *((True, name) for name in algorithms)]
    resize(canvas, 0.4 + (1.0 if is_narrow(canvas) else 1.25) * (len(rows) + 1))
    panels = canvas.subplots(len(rows) + 1, len(targets), sharex=True, sharey=True, squeeze=False)
    for axes in panels.flat:
        axes.set_visible(False)
    for clip in of_track:
        if clip.target and (clip.target not in targets or (clip.algorithm, clip.label) not in rows):
            continue
        place = (1 + rows.index((clip.algorithm, clip.label)), targets.index(clip.target)) if clip.target else (0, 0)
        axes = panels[place]
        audio, rate = Source(clip.path).read(), Source(clip.path).header().rate
        shown, seconds = levels(audio, rate), len(audio) / rate
        image = axes.imshow(shown, origin="lower", aspect="auto", cmap="magma", extent=(0, seconds, 0, TOP_HZ / 1000))
        image.set_clim(*RANGE_DB)
        axes.set(visible=True, title=label(f"{clip.label}: {clip.target}" if clip.target else clip.label, 44))
    canvas.supxlabel("time (s)", fontsize="medium")
    canvas.supylabel("frequency (kHz)", fontsize="medium")
    canvas.colorbar(image, ax=panels, label="level (dBFS)", shrink=0.5, aspect=30)
