"""This module does the work of `bench ratings`: it adds listeners' files to a stored run, and says what it kept."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from bench import ratings
from bench.errors import BenchError
from bench.listening.answers import Reader
from bench.ratings import Rating, medians, screening
from bench.store import folder as store
from bench.store import versions
from bench.store.model import Run
from bench.system.console import Console
from bench.system.files import locked
from bench.system.names import count, first_few


def add(stored: Path, files: Sequence[Path], target: str, ignored: Collection[str], console: Console) -> Run:
    """Add the files' ratings to a stored run, and return the run. Nothing is stored unless every file can be read.

    With no files, the medians are computed again from the stored ratings.
    """
    if stored.is_file() and stored.name not in ("scores.csv", "run.json"):
        raise BenchError(
            f"{stored} is a file. Ratings are kept in a run's folder, so name that first, as results/demo."
        )
    folder = store.load(stored).folder
    assert folder
    with locked(folder, console.warn):
        run = medians.without(store.load(stored, frames=True))
        if not files and not ratings.path(folder).exists():
            raise BenchError(f"{folder} has no ratings yet. Name the CSV files that the listeners sent.")
        before, reader = ratings.load(folder), Reader(run, target, ignored)
        given = _joined(before, reader.read(files, before), console)
        if reader.guessed:
            console.note(
                f"{first_few([str(path) for path in reader.guessed])}: the text is not UTF-8, and was read as Western "
                'European. If a name or a comment looks wrong, save the file as "CSV UTF-8" and read it again.'
            )
        _tell_of_screening(given, console)
        run = medians.added(run, given, console.warn)
        # Ratings that are only added lose nothing. Those that are corrected or screened again do.
        may_lose = before and not (files and set(before) <= set(given)) and folder.parent.name != store.EARLIER
        if may_lose:
            versions.keep(folder)
        ratings.save(given, folder)
        if may_lose:
            versions.replace(run, folder, console.note)
        else:
            store.save(run, folder)
    return run


def _joined(before: Sequence[Rating], read: Sequence[Rating], console: Console) -> list[Rating]:
    """Return the stored and the new ratings together. A rating that is read again counts once, with its new score."""
    mislabelled = _under_another_target(before, read)
    every, again, corrected = {rating.question: rating for rating in before if rating not in mislabelled}, 0, 0
    for new in read:
        old = every.get(new.question)
        every[new.question] = new._replace(signal=old.signal) if old else new  # keep the audio that was rated
        again += bool(old)
        corrected += bool(old and old.score != new.score)
    if read:
        known = f" Of those, {again} were stored already, and count once." if again else ""
        listeners = count(len({rating.sitting for rating in read}), "listener")
        console.say(f"Read {count(len(read), 'rating')} by {listeners}.{known}")
    if corrected:
        console.warn(f"these files have another score for {count(corrected, 'stored rating')}. The new scores stand.")
    if targets := sorted({rating.signal.target for rating in mislabelled}):
        console.warn(f"these ratings were stored for {' and '.join(targets)}. They now count for this --target only.")
    return list(every.values())


def _under_another_target(before: Sequence[Rating], read: Sequence[Rating]) -> set[Rating]:
    """Return the stored ratings that `read` repeats for a different target, as when --target was wrong before."""

    def by_target(given: Sequence[Rating]) -> dict[tuple[screening.Sitting, str], set[tuple[str, str, float]]]:
        grouped = defaultdict(set)
        for rating in given:
            grouped[rating.sitting, rating.signal.target].add((rating.trial, rating.stimulus, rating.score))
        return grouped

    new = by_target(read)
    again = {(sitting, frozenset(scores)) for (sitting, _), scores in new.items()}
    moved = {
        key for key, scores in by_target(before).items() if key not in new and (key[0], frozenset(scores)) in again
    }
    return {rating for rating in before if (rating.sitting, rating.signal.target) in moved}


def _tell_of_screening(given: Sequence[Rating], console: Console) -> None:
    names = {each.sitting: f"{each.name} ({each.listener})" if each.name else each.listener for each in given}
    dropped = screening.dropped(given)
    for sitting, reason in dropped.items():
        console.say(f"Dropped {names[sitting]}, who {reason}. The limit is {screening.MOST_MISSED_PERCENT}% of trials.")
    console.say(f"Kept {len(names) - len(dropped)} of the run's {count(len(names), 'listener')}.")
    if len(dropped) == len(names):
        console.warn("no listener is left, so the run has no medians")
