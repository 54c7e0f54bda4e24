"""A short text that stands for the audio of a rating, so that a later run can tell whether it has the same."""

from bench.audio.io import Source
from bench.estimates import fingerprint
from bench.store.audio import Saved, saved
from bench.store.model import Row, Run
from bench.store.pairs import Pairs
from bench.system.checksums import digest


def of_score(run: Run, row: Row) -> str:
    """Of the estimate that a score is of. Its sketch is empty if the run has neither that nor the audio."""
    if brief := run.estimate(row.key).get("sketch"):
        return _joined(run, row, brief)
    found = [each for each in saved(run).get(row.track, ()) if each.key[:3] == row[:3]]
    return of_saved(run, found[0]) if found else _joined(run, row, "")


def of_saved(run: Run, estimate: Saved) -> str:
    """From the very file, which is what a blind test plays."""
    return _joined(run, run.by_key[estimate.key], fingerprint.brief(Source(estimate.estimate).read()))


def is_same(first: str, second: str) -> bool | None:
    """None if the track is the same, and one side does not say what its estimate was."""
    (track, brief), (other_track, other_brief) = (text.partition(":")[::2] for text in (first, second))
    if track and other_track and track != other_track:
        return False
    return fingerprint.briefs_agree(brief, other_brief) if brief and other_brief else None


def _joined(run: Run, row: Row, brief: str) -> str:
    """The track's audio with the stems that the reference sums, and then the estimate."""
    stored, key = run.origin(row.key)
    checksum, pair = stored.about("tracks", key.track).get("checksum"), Pairs(stored).of(key)
    return f"{'x' + digest(checksum, sorted(pair.stems) if pair else None)[:12] if checksum else ''}:{brief}"
