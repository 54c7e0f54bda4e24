"""A stand-in for `museval` that needs neither ffmpeg nor musdb."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bench.compat.museval import aggregate as aggregate
from bench.compat.museval import metrics as metrics
from bench.compat.museval import version as version
from bench.compat.museval.aggregate import EvalStore, MethodStore, TrackStore, json2df
from bench.compat.signals import Place, Stack
from bench.core.arrays import Array
from bench.metrics.projection import METRICS

__all__ = [
    "EvalStore",
    "MethodStore",
    "TrackStore",
    "eval_dir",
    "eval_mus_dir",
    "eval_mus_track",
    "evaluate",
    "json2df",
]


_PAIR = ["vocals", "accompaniment"]


def evaluate(
    references: Any, estimates: Any, win: float = 44100, hop: float = 44100, mode: str = "v4", padding: bool = True
) -> tuple[Array, ...]:
    """Return SDR, ISR, SIR and SAR, each `(sources, frames)`, for signals of shape `(sources, samples, channels)`.

    `win` and `hop` are in samples, whatever the rate. With `padding`, estimates are fitted to the references' length.
    """
    references, estimates = _stacked(references), _stacked(estimates)
    if padding:
        references, estimates = pad_or_truncate(references, estimates)
    return metrics.bss_eval(references, estimates, win, hop, framewise_filters=mode == "v3")[:4]


def pad_or_truncate(audio_reference: Any, audio_estimates: Any) -> tuple[Any, Any]:
    """Return the references, and the estimates cut or padded at the end to the references' length."""
    samples, estimated = audio_reference.shape[1], audio_estimates.shape[1]
    if estimated > samples:
        return audio_reference, np.asarray(audio_estimates)[:, :samples, :]
    if estimated < samples:
        return audio_reference, np.pad(audio_estimates, ((0, 0), (0, samples - estimated), (0, 0)))
    return audio_reference, audio_estimates


def eval_mus_track(
    track: Any,
    user_estimates: Mapping[str, Any],
    output_dir: Place | None = None,
    mode: str = "v4",
    win: float = 1.0,
    hop: float = 1.0,
) -> TrackStore:
    """Score estimates of a musdb track. `win` and `hop` are in seconds. Write JSON under `output_dir`, if given.

    Targets with no estimate are ignored. If both vocals and accompaniment are given, they are scored as their own pair.
    """
    store, given = TrackStore(track.name, win, hop), [name for name in track.targets if name in user_estimates]
    paired = set(_PAIR) <= set(given)
    stems = [name for name in given if not (paired and name == "accompaniment")]
    if len(stems) < 2 and not paired:
        warnings.warn("BSS Eval needs at least two estimates, so there are no scores.", stacklevel=2)
    groups = [stems] if len(stems) > 1 else []
    for names in [*groups, _PAIR] if paired else groups:
        references, estimates = [track.targets[name].audio for name in names], [user_estimates[name] for name in names]
        scores = evaluate(references, estimates, int(win * track.rate), int(hop * track.rate), mode)
        _add(store, names, scores, skipped=_PAIR if paired and names is stems else ())
    if output_dir:
        path = Path(output_dir, track.subset, f"{track.name}.json")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            store.save(path)
        except OSError as error:  # museval goes on too, but says nothing
            warnings.warn(f"{path} could not be written: {error}", stacklevel=2)
    return store


def eval_mus_dir(
    dataset: Iterable[Any], estimates_dir: Place, output_dir: Place | None = None, ext: str = "wav"
) -> None:
    """Score each track of a musdb dataset that has `<subset>/<name>/<target>.<ext>` under `estimates_dir`."""
    for track in dataset:
        files = _files(Path(estimates_dir, track.subset, track.name), ext)
        if estimates := {path.stem: _read(path)[0] for path in files}:
            eval_mus_track(track, estimates, output_dir)


def eval_dir(
    reference_dir: Place,
    estimates_dir: Place,
    output_dir: Place | None = None,
    mode: str = "v4",
    win: float = 1.0,
    hop: float = 1.0,
) -> TrackStore:
    """Score a folder of estimated WAV files against a folder of references. As in museval, `output_dir` is unused.

    Files are paired by name if both folders hold the same names. Otherwise they are paired in listing order.
    """
    true, found = _files(Path(reference_dir), "wav"), _files(Path(estimates_dir), "wav")
    if not true:
        raise ValueError(f"{reference_dir} contains no wav files")
    names = [path.name for path in found]
    if sorted(names) == sorted(path.name for path in true):
        true = [Path(reference_dir, name) for name in names]
    audio, rates = zip(*map(_read, true + found), strict=True)
    if len(set(rates)) > 1:
        raise AssertionError(f"the files in {reference_dir} and {estimates_dir} differ in sample rate")
    store = TrackStore(os.path.basename(reference_dir), win, hop)  # noqa: PTH119
    _add(store, names, evaluate(audio[: len(true)], audio[len(true) :], int(win * rates[0]), int(hop * rates[0]), mode))
    return store


def __getattr__(name: str) -> Any:
    if name == "cli":  # it imports this module, so it cannot be imported above
        return import_module(f"{__name__}.cli")
    raise AttributeError(f"museval has no {name!r}")


def _stacked(signals: Any) -> Any:
    arrays = [np.asarray(signal) for signal in signals] if isinstance(signals, list | tuple) else []
    alike = len({array.shape for array in arrays}) == 1 and arrays[0].ndim == 2
    return Stack(arrays) if alike else np.asarray(signals)


def _add(store: TrackStore, names: Sequence[str], scores: Sequence[Array], skipped: Sequence[str] = ()) -> None:
    for index, name in enumerate(names):
        if name not in skipped:
            store.add_target(name, {metric: row[index].tolist() for metric, row in zip(METRICS, scores, strict=True)})


def _files(folder: Path, extension: str) -> list[Path]:
    return [path for path in folder.glob(f"*.{extension}") if not path.name.startswith(".")]


def _read(path: Path) -> tuple[Array, int]:
    import soundfile

    audio, rate = soundfile.read(path, always_2d=True)
    return audio, rate
