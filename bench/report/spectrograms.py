"""Spectrograms of a run's saved audio: figures like FitzGerald's 1-9, and pictures for the player."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.arrays import Array
from bench.audio.io import Source
from bench.report.document import Figure
from bench.report.style import WIDTH, label
from bench.store.folder import audio_folder, regrouped_folder
from bench.store.model import Run
from bench.system.files import replacing
from bench.system.names import file_name, slug
from bench.track import PAIR

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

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
    """By track: the mixture, then each target's references and estimates, where they were saved.

    A system whose stems were regrouped has a reference of its own, labelled with what it sums.
    """
    sums = {
        (guess["track"], guess["algorithm"], guess["target"]): " + ".join(guess["stems"])
        for guess in run.record.get("guesses", [])
        if "stems" in guess
    }
    found: dict[str, dict[tuple[str, str, bool], Clip]] = {}
    scored = (row[:3] for row in run.rows if row.status not in ("failed", "skipped"))
    for track, algorithm, target in dict.fromkeys(scored):
        saved = run.about("algorithms", algorithm).get("audio")
        if saved is None and run.folder and run.record.get("options", {}).get("save_audio"):
            saved = (run.folder, algorithm)
        if not saved:
            continue
        folder, name = Path(saved[0]), f"{file_name(target)}.wav"
        shared = audio_folder(folder, track, None)
        reference = Clip(target, "reference", shared / name)
        if (regrouped := regrouped_folder(folder, track, saved[1]) / name).is_file():
            what = sums.get((track, algorithm, target))
            reference = Clip(target, f"reference ({what})" if what else f"reference for {algorithm}", regrouped)
        estimate = Clip(target, algorithm, audio_folder(folder, track, saved[1]) / name, True)
        for clip in (Clip("", "mixture", shared / "mixture.wav"), reference, estimate):
            if clip.path.is_file():
                found.setdefault(track, {})[clip.target, clip.label, clip.algorithm] = clip
    return {track: list(own.values()) for track, own in found.items()}


def levels(path: Path) -> tuple[Array, float]:
    """`(rows, columns)` in dB from 0 Hz up to TOP_HZ, with the channels' power averaged; and the duration."""
    from scipy import fft

    source = Source(path)
    audio, rate = source.read(), source.header().rate
    window = 2 * round(rate * _ROWS / TOP_HZ / 2)  # so that a row is a bin
    centres = ((np.arange(_COLUMNS) + 0.5) * len(audio) / _COLUMNS).astype(int)
    padded = np.pad(audio.T, ((0, 0), (window // 2, window // 2)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, window, axis=1)[:, centres]
    taper = (np.hanning(window) * 4 / window).astype(np.float32)
    size = window if fft.next_fast_len(window, real=True) == window else fft.next_fast_len(2 * window, real=True)
    bins = np.rint(np.arange(_ROWS) * TOP_HZ / _ROWS * size / rate).astype(int)
    power = np.mean(np.abs(fft.rfft(frames * taper, size)[..., np.minimum(bins, size // 2)]) ** 2, axis=0) * (
        bins <= size // 2
    )
    return 10 * np.log10(power.T + 1e-12), len(audio) / rate


def picture(audio: Path, path: Path) -> None:
    """A bare picture for the player, unless one was already made from this very file."""
    if path.exists() and path.stat().st_mtime_ns >= audio.stat().st_ctime_ns:
        return
    from matplotlib import colormaps
    from PIL import Image

    low, high = RANGE_DB
    shades = np.clip((levels(audio)[0][::-1] - low) * 63.99 / (high - low), 0, 63).astype(np.uint8)
    image = Image.fromarray(shades)
    image.putpalette(colormaps["magma"](np.linspace(0, 1, 64), bytes=True)[:, :3].tobytes())
    with replacing(path) as partial_path:
        image.save(partial_path, "PNG", compress_level=1)


def figures(run: Run) -> Iterator[Figure]:
    for track, own in list(clips(run).items())[:_FIGURES]:
        targets = [target for target in dict.fromkeys([*PAIR, *(clip.target for clip in own)]) if target]
        targets = [target for target in targets if any(clip.target == target for clip in own)][:2]
        names = list(dict.fromkeys(clip.label for clip in own if clip.algorithm))
        some = f" The first {_ALGORITHMS} algorithms are shown; report.html has them all." * (len(names) > _ALGORITHMS)
        caption = f"Spectrograms of {run.title(track)}: the mixture, the references and the estimates.{some}"
        if targets:
            yield Figure(f"spectrograms-{slug(track)}", caption, partial(_draw, own, targets, names[:_ALGORITHMS]))


def _draw(own: list[Clip], targets: list[str], algorithms: list[str], canvas: "Canvas") -> None:
    references = list(dict.fromkeys(clip.label for clip in own if clip.target in targets and not clip.algorithm))
    rows = [*((False, name) for name in references[:_ALGORITHMS]), *((True, name) for name in algorithms)]
    canvas.set_size_inches(WIDTH, 0.4 + 1.25 * (len(rows) + 1))
    panels = canvas.subplots(len(rows) + 1, len(targets), sharex=True, sharey=True, squeeze=False)
    for axes in panels.flat:
        axes.set_visible(False)
    for clip in own:
        if clip.target and (clip.target not in targets or (clip.algorithm, clip.label) not in rows):
            continue
        axes = (
            panels[1 + rows.index((clip.algorithm, clip.label)), targets.index(clip.target)]
            if clip.target
            else panels[0, 0]
        )
        shown, seconds = levels(clip.path)
        image = axes.imshow(shown, origin="lower", aspect="auto", cmap="magma", extent=(0, seconds, 0, TOP_HZ / 1000))
        image.set_clim(*RANGE_DB)
        axes.set(visible=True, title=label(f"{clip.label}: {clip.target}" if clip.target else clip.label, 44))
    canvas.supxlabel("time (s)", fontsize="medium")
    canvas.supylabel("frequency (kHz)", fontsize="medium")
    canvas.colorbar(image, ax=panels, label="level (dBFS)", shrink=0.5, aspect=30)
