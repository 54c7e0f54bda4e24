"""Finding the audio that `--save-audio` kept, for one run or for several runs that were merged."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.names import case_twins, file_name, unlike_its_twins
from bench.dsp import fingerprint
from bench.store.folder import AUDIO_MARK, audio_folder, regrouped_folder
from bench.store.model import Key, Run, once_per_run

REFERENCE = "reference"


@dataclass(frozen=True)
class Saved:
    """The paths of three saved audio files: an estimate, its reference and the track's mixture."""

    key: Key  # the key of any one of the estimate's scores
    run: Path  # the folder of the run that saved it
    estimate: Path
    reference: Path
    reference_label: str  # `reference`, or `reference (guitar + piano)` if stems were regrouped for this system
    mixture: Path
    checksum: str | None  # of the track, in the run that made it
    offset: float  # the second of the song at which the audio begins, if that run scored an excerpt


def saved(run: Run) -> dict[str, list[Saved]]:
    """Return the run's saved estimates by track, in order, except files that were deleted or replaced since scoring."""
    return _current_and_overwritten(run)[0]


def overwritten(run: Run) -> list[Saved]:
    """Return the saved estimates whose files were replaced after scoring, by an unfinished run of the same name."""
    return _current_and_overwritten(run)[1]


@once_per_run
def _current_and_overwritten(run: Run) -> tuple[dict[str, list[Saved]], list[Saved]]:
    sums = {(g["track"], g["algorithm"], g["target"]): " + ".join(g["stems"]) for g in run.guesses if "stems" in g}
    # One estimate may have been scored by several runs, of which only one saved it.
    keys = {row.key[:3]: row.key for row in run.rows if row.was_scored and _has_audio(run.origin(row.key)[0])}
    by_track, replaced = dict[str, list[Saved]](), list[Saved]()
    for estimate in filter(None, (_find(run, key, sums.get(place)) for place, key in keys.items())):
        (by_track.setdefault(estimate.key.track, []) if _is_as_scored(run, estimate) else replaced).append(estimate)
    return by_track, replaced


def missing(run: Run, otherwise: str = "") -> BenchError:
    """Return the error for a run that has no saved audio. It says how to save some, and ends with `otherwise`."""
    if _has_audio(run):
        how = "Its files are gone, or were overwritten. The same command saves them again."
    elif run.command.startswith(("bench run", "bench score", "bench reproduce")):
        how = f"Save it with:\n  {run.command.replace(' --no-save-audio', '')} --save-audio"
    else:
        how = "Run or score its systems with --save-audio."
    return BenchError(f"{run.folder or run.name} has no saved audio. {how}{otherwise}")


def _find(run: Run, key: Key, summed: str | None) -> Saved | None:
    stored, (track, algorithm, target, *_) = run.origin(key)
    assert stored.folder
    about = stored.track(track)
    track, algorithm = _folder_names(stored, track, algorithm)
    shared, name = audio_folder(stored.folder, track, None), f"{file_name(target)}.wav"
    reference, label = shared / name, REFERENCE
    if (regrouped := regrouped_folder(stored.folder, track, algorithm) / name).is_file():
        reference, label = regrouped, f"{REFERENCE} ({summed})" if summed else f"{REFERENCE} for {key.algorithm}"
    estimate, mixture = audio_folder(stored.folder, track, algorithm) / name, shared / "mixture.wav"
    if not all(path.is_file() for path in (estimate, reference, mixture)):
        return None
    offset = (about.excerpt or [0])[0]
    return Saved(key, stored.folder, estimate, reference, label, mixture, about.checksum, offset)


def _folder_names(stored: Run, track: str, algorithm: str) -> tuple[str, str]:
    """Return the names under which a run saved the audio of a track and a system. A name may have a hash added."""
    assert stored.folder
    names = unlike_its_twins(track, _case_twins(stored)), unlike_its_twins(algorithm, _case_twins(stored))
    return names if audio_folder(stored.folder, *names).is_dir() else (track, algorithm)


@once_per_run
def _case_twins(run: Run) -> Collection[str]:
    return case_twins(run.stored_tracks, run.stored_systems)


def _has_audio(run: Run) -> bool:
    return bool(run.folder and run.options.get("save_audio"))


def _is_as_scored(run: Run, audio: Saved) -> bool:
    """Return whether a saved file is still the audio that was scored. Assume so if the run has no fingerprint."""
    if not (recorded := run.estimate(audio.key).get("sketch")):
        return True
    mark, ended = audio.mixture.with_name(AUDIO_MARK), run.origin(audio.key)[0].created
    if audio.checksum and mark.is_file() and mark.read_text(encoding="utf-8") != audio.checksum:
        return False
    is_older = datetime.fromtimestamp(audio.estimate.stat().st_mtime, UTC).isoformat(timespec="seconds") < ended
    return is_older or fingerprint.briefs_agree(recorded, fingerprint.brief(Source(audio.estimate).read()))
