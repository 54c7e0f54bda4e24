"""This module gives rated audio an identity: a short text by which a later run can tell if its audio is the same."""

from bench.audio.io import Source
from bench.estimates import fingerprint
from bench.store.audio import Saved, saved
from bench.store.model import Row, Run
from bench.store.pairs import Pairs
from bench.system.checksums import digest


def of_score(run: Run, row: Row) -> str:
    """Return a text that identifies the audio behind a score: a hash of the track, and the estimate's fingerprint.

    Either part is empty if it is not known.
    """
    if brief := run.estimate(row.key).get("sketch"):
        return _identity(run, row, brief)
    files = [estimate for estimate in saved(run).get(row.track, ()) if estimate.key[:3] == row[:3]]
    return of_saved(run, files[0]) if files else _identity(run, row, "")


def of_saved(run: Run, estimate: Saved) -> str:
    """Return a text that identifies a saved estimate's audio. The audio is read from the file that listeners hear."""
    return _identity(run, run.by_key[estimate.key], fingerprint.brief(Source(estimate.estimate).read()))


def is_same(first: str, second: str) -> bool | None:
    """Return whether two `TRACK_HASH:FINGERPRINT` texts identify the same audio, or None if that cannot be told."""
    (track, brief), (other_track, other_brief) = (text.partition(":")[::2] for text in (first, second))
    if track and other_track and track != other_track:
        return False
    return fingerprint.briefs_agree(brief, other_brief) if brief and other_brief else None


def _identity(run: Run, row: Row, brief: str) -> str:
    """Return `HASH:brief`. HASH covers the track's audio and the stems scored against; `brief` is a fingerprint."""
    stored, key = run.origin(row.key)
    checksum, pair = stored.about("tracks", key.track).get("checksum"), Pairs(stored).of(key)
    return f"{'x' + digest(checksum, sorted(pair.stems) if pair else None)[:12] if checksum else ''}:{brief}"
