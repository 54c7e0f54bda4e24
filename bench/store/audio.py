"""Where the audio is that `--save-audio` kept, for a run or for runs set side by side."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from bench.audio.io import Source
from bench.errors import BenchError
from bench.estimates import fingerprint
from bench.store.folder import AUDIO_MARK, audio_folder, regrouped_folder
from bench.store.model import Key, Run
from bench.system.names import _case_twins, _unlike_its_twins, file_name

REFERENCE = "reference"


@dataclass(frozen=True)
class Saved:
    """One system's estimate of one target of one track, with the files that it was scored against."""

    key: Key  # of one of its scores
    run: Path  # the folder of the run that saved it
    estimate: Path
    reference: Path
    reference_label: str  # `reference`, or `reference (guitar + piano)` if stems were regrouped for this system
    mixture: Path
    checksum: str | None  # of the track, in the run that made it
    offset: float  # the second of the song at which the audio begins, if that run scored an excerpt


def saved(run: Run) -> dict[str, list[Saved]]:
    """By track, in the run's order. An estimate is left out if one of its files is gone, or is `overwritten`."""
    return _sorted_out(run)[0]


def overwritten(run: Run) -> list[Saved]:
    """The files that are not those which were scored, since a later run of this name stopped before its end."""
    return _sorted_out(run)[1]


def _sorted_out(run: Run) -> tuple[dict[str, list[Saved]], list[Saved]]:
    if saved not in run.memo:
        sums = {
            (guess["track"], guess["algorithm"], guess["target"]): " + ".join(guess["stems"])
            for guess in run.record.get("guesses", [])
            if "stems" in guess
        }
        # One estimate may have been scored by several runs, of which only one saved it.
        scored = (row.key for row in run.rows if row.was_scored)
        keys = {key[:3]: key for key in scored if _has_audio(run.origin(key)[0])}
        by_track, others = dict[str, list[Saved]](), list[Saved]()
        for each in filter(None, (_find(run, key, sums.get(place)) for place, key in keys.items())):
            (by_track.setdefault(each.key.track, []) if _is_as_scored(run, each) else others).append(each)
        run.memo[saved] = by_track, others
    found: tuple[dict[str, list[Saved]], list[Saved]] = run.memo[saved]
    return found


def missing(run: Run, otherwise: str = "") -> BenchError:
    """The error for a run that has no audio, with the command that would save it."""
    command = run.record.get("command", "")
    if _has_audio(run):
        how = "Its files are gone, or were overwritten. The same command saves them again."
    elif command.startswith(("bench run", "bench score", "bench reproduce")):
        how = f"Save it with:\n  {command.replace(' --no-save-audio', '')} --save-audio"
    else:
        how = "Run or score its systems with --save-audio."
    return BenchError(f"{run.folder or run.record['name']} has no saved audio. {how}{otherwise}")


def _find(run: Run, key: Key, summed: str | None) -> Saved | None:
    stored, (track, algorithm, target, *_) = run.origin(key)
    assert stored.folder
    about = stored.about("tracks", track)
    track, algorithm = _folder_names(stored, track, algorithm)
    shared, name = audio_folder(stored.folder, track, None), f"{file_name(target)}.wav"
    reference, label = shared / name, REFERENCE
    if (regrouped := regrouped_folder(stored.folder, track, algorithm) / name).is_file():
        reference, label = regrouped, f"{REFERENCE} ({summed})" if summed else f"{REFERENCE} for {key.algorithm}"
    estimate, mixture = audio_folder(stored.folder, track, algorithm) / name, shared / "mixture.wav"
    if not all(path.is_file() for path in (estimate, reference, mixture)):
        return None
    offset = (about.get("excerpt") or [0])[0]
    return Saved(key, stored.folder, estimate, reference, label, mixture, about.get("checksum"), offset)


def _folder_names(stored: Run, track: str, algorithm: str) -> tuple[str, str]:
    """Return the names under which the audio was saved. Older runs have no suffix on names that differ in case."""
    assert stored.folder
    if _case_twins not in stored.memo:
        stored.memo[_case_twins] = _case_twins(stored.record.get("tracks", ()), stored.record.get("algorithms", ()))
    names = _unlike_its_twins(track, stored.memo[_case_twins]), _unlike_its_twins(algorithm, stored.memo[_case_twins])
    return names if audio_folder(stored.folder, *names).is_dir() else (track, algorithm)


def _has_audio(run: Run) -> bool:
    return bool(run.folder and run.record.get("options", {}).get("save_audio"))


def _is_as_scored(run: Run, each: Saved) -> bool:
    """A run that an earlier release stored has no sketches, and is believed."""
    if not (recorded := run.estimate(each.key).get("sketch")):
        return True
    mark, ended = each.mixture.with_name(AUDIO_MARK), run.origin(each.key)[0].record.get("created", "")
    if each.checksum and mark.is_file() and mark.read_text(encoding="utf-8") != each.checksum:
        return False
    is_older = datetime.fromtimestamp(each.estimate.stat().st_mtime, UTC).isoformat(timespec="seconds") < ended
    return is_older or fingerprint.briefs_agree(recorded, fingerprint.brief(Source(each.estimate).read()))
