"""The one judge of which scores are comparable, for tables and for `bench check`; and a run's pairs.

`difference` judges two scores of one track. `groups` judges whole systems for a table, and finds their common tracks.
`why_incomparable` judges a score against its baseline for the gate. Only the gate objects if just one of two scores
used --align or --permute: a table ranks such systems together, and its caption names them.
"""

import functools
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bench.core import tree
from bench.store.model import COST, Key, Row, Run, once_per_run

# The kinds of notice which say that audio was read otherwise than by its files' names, as runs of any age call them.
_REREAD = {
    *("file left out", "submix", "mix among stems", "spare stem"),
    *("level matched", "remainder", "source lost", "priming removed"),
}

AUDIO, VARIANT, STEMS, REFERENCES, MACHINE = "audio", "metric variant", "stems", "references", "machine"
_ON_ANY_MACHINE = ("parameters", "lookahead")  # the other costs depend on it

TRAINING, WHOLE_MIXTURE = "training", "whole mixture"
# By suite: the metrics that set an estimate against its own stem alone, whichever other references were given.
_OWN_STEM_ALONE = {
    **dict.fromkeys(("bss", "bss4"), ("SDR", "ISR", "gSDR")),
    **dict.fromkeys(("bss-sources", "peass", "peass-ratios"), ("SDR", "gSDR", "GNSDR")),
    "si-bss": ("SI-SDR",),
    "errors": ("SDR", "gSDR"),
}
ENOUGH = 0.8  # the share of a group's tracks that must be left when a system joins it
_WHOLE_SONG = 60  # seconds, from which two lengths may be one apart: a codec's padding can complete a last frame


class _Pair(NamedTuple):
    stems: frozenset[str]
    outputs: frozenset[str]
    equal: bool  # whether the outputs are equal signals. A run that was not checked scored only one of them.


class Pairs:
    """Which outputs a run scored against which stems."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def of(self, key: Key) -> _Pair | None:
        """Return the stems and outputs behind a score, or None if the run does not record them, as after an import."""
        regrouped = self._regrouped.get((key.track, key.algorithm), {})
        if guess := regrouped.get(key.target):
            return guess
        if not (stems := self.run.track(key.track).stems):
            return None
        lacking = tree.left_out(key.target)
        held = [key.target]
        if not self.run.pairing and (rest := regrouped.get(f"no_{key.target}")):  # all that no_X did not hold
            held = [stem for stem in stems if stem not in rest.stems]
        elif lacking and key.target not in stems:
            omitted = [name] if (name := tree.find(lacking, stems)) else tree.under(tree.meaning(lacking).place, stems)
            held = [stem for stem in stems if stem not in omitted]
        return _Pair(frozenset(held), frozenset([key.target]), False)

    def references(self, key: Key) -> str:
        """Return the names of a score's references, with summed stems in brackets: `(bass+drums)+other+vocals`."""
        stored = self.run.by_key[key].references
        names = set(stored.split("+"))
        for target, pair in self._regrouped.get((key.track, key.algorithm), {}).items():
            row = self.run.by_key.get(key._replace(target=target))
            if len(pair.stems) > 1 and pair.stems <= names and row and row.references == stored:
                names = names - pair.stems | {f"({_joined(pair.stems)})"}
        return _joined(frozenset(names))

    def difference(self, baseline: "Pairs", key: Key) -> str:
        """Return a message if a baseline's older rules read or summed other audio for a score, or else ""."""
        now, before = self.of(key), baseline.of(key)
        if self.run.pairing <= baseline.run.pairing or now is None or before is None or now.stems != before.stems:
            return ""  # other stems are `comparability`'s to find
        if now != before and len(now.outputs | before.outputs) > 1:
            summed = f"only one of {_joined(now.outputs)}" if now.outputs == before.outputs else _joined(before.outputs)
            return f"the baseline scored {summed}, where this run scores {_joined(now.outputs)}"
        has_moved = not math.isclose(self.run.by_key[key].value, baseline.run.by_key[key].value, abs_tol=1e-4)
        is_reread = has_moved and self._reread(key) != baseline._reread(key)
        return "the baseline's release read this track's files otherwise" if is_reread else ""

    def rejects(self, baseline: "Pairs", key: Key) -> bool:
        """Tell whether a score is gone because this run pairs outputs with stems differently from an old baseline."""
        place = key.track, key.algorithm
        is_regrouped = self._regrouped.get(place, {}) != baseline._regrouped.get(place, {}) and place in self._scored
        is_reread = self._reread(key) != baseline._reread(key)
        return self.run.pairing > baseline.run.pairing and (place in self._doubted or is_regrouped or is_reread)

    def _reread(self, key: Key) -> int:
        return self._rereadings[key.track, ""] + self._rereadings[key.track, key.algorithm]

    @functools.cached_property
    def _rereadings(self) -> Counter[tuple[str, str]]:
        told = (*self.run.warnings, *self.run.guesses)
        return Counter((each["track"], each["algorithm"]) for each in told if each.get("kind") in _REREAD)

    @functools.cached_property
    def _regrouped(self) -> dict[tuple[str, str], dict[str, _Pair]]:
        pairs: dict[tuple[str, str], dict[str, _Pair]] = {}
        for guess in self.run.guesses:
            if "stems" in guess:
                pair = _Pair(frozenset(guess["stems"]), frozenset(guess["outputs"]), "equal" in guess)
                pairs.setdefault((guess["track"], guess["algorithm"]), {})[guess["target"]] = pair
        return pairs

    @functools.cached_property
    def _scored(self) -> set[tuple[str, str]]:
        return {(row.track, row.algorithm) for row in self.run.rows if row.exists}

    @functools.cached_property
    def _doubted(self) -> set[tuple[str, str]]:
        return {(item["track"], item["algorithm"]) for item in self.run.doubtful}


def _joined(names: frozenset[str]) -> str:
    return "+".join(sorted(names))


class Basis(NamedTuple):
    """What a score was measured on. A field is None or empty where the run does not say."""

    checksum: str | None
    seconds: int | None  # whole ones, or frames of one second
    vocal_gain: float  # in dB, if the track was remixed
    is_imported: bool
    variant: str | None
    stems: frozenset[str] | None  # those that its reference sums
    references: str
    dropped_frames: int
    needs_others: bool  # the metric depends on the other references
    machine: str  # of a cost
    device: str  # its GPU, if it used one


class Difference(NamedTuple):
    kind: str
    first: str = ""
    second: str = ""
    moves_score: bool = True  # if not, a table still ranks the two. The gate reports it all the same.
    drops_other_frames: bool = False  # and that alone is why other references move the score


@dataclass
class Group:
    """Comparable systems and their common tracks. `unlike` says why a table ranks the group apart."""

    systems: list[str]
    tracks: list[str]
    unlike: Difference | None = None


NO_COMMON_TRACK = Difference("tracks")
FEW_TRACKS = Difference("few tracks")

_Bases = dict[str, dict[Basis, None]]  # by track: the distinct bases of a group's scores


def basis(run: Run, row: Row) -> Basis:
    if (key := row.key) not in (known := _known_bases(run)):
        known[key] = _basis(*run.origin(key), row)
    return known[key]


@once_per_run
def _known_bases(run: Run) -> dict[Key, Basis]:
    return {}


def _basis(run: Run, key: Key, row: Row) -> Basis:
    pairs = _pairs(run)
    track, pair = run.track(key.track), pairs.of(key) if row.exists else None
    is_of_a_machine = key.suite == COST and key.metric not in _ON_ANY_MACHINE
    return Basis(
        checksum=track.checksum,
        seconds=_frames(run, key, row) or (None if track.seconds is None else int(track.seconds)),
        vocal_gain=track.vocal_gain or 0.0,
        is_imported=run.system(key.algorithm).imported,
        variant=run.suite(key.suite).variant,
        stems=pair.stems if pair else None,
        references=pairs.references(key) if row.exists else "",
        dropped_frames=row.dropped_frames or 0,
        needs_others=key.metric not in _OWN_STEM_ALONE.get(key.suite, ()),
        machine=machine_of(run) if is_of_a_machine else "",
        device=run.system(key.algorithm).device if is_of_a_machine else "",
    )


def machine_of(run: Run) -> str:
    """Say on what a run's costs were measured."""
    about, threads = run.machine, run.options.get("threads", 1)
    return f"{threads} of the {about.get('cores')} threads of {about.get('cpu')}, {about.get('system')}"


_pairs = once_per_run(Pairs)


def _frames(run: Run, key: Key, row: Row) -> int | None:
    """Return how many frames a score covers, or None if unknown. One frame of SDR 0 only marks a silent estimate."""
    sdr = run.by_key.get(key._replace(metric="SDR"))
    return None if row.frames == 1 and sdr and sdr.value == 0 else row.frames


def difference(first: Basis, second: Basis) -> Difference | None:
    """Return how two scores of one track, target and metric were measured differently, or None if they were not.

    If there are several differences, one that affects the score's value is returned first.
    """
    differences = [_audio(first, second)]
    if first.variant != second.variant:
        differences.append(
            Difference(VARIANT, str(first.variant), str(second.variant), bool(first.variant and second.variant))
        )
    if first.machine != second.machine:
        differences.append(Difference(MACHINE, first.machine, second.machine))
    if first.device and second.device and first.device != second.device:
        differences.append(Difference(MACHINE, first.device, second.device))
    if first.stems and second.stems and first.stems != second.stems:
        differences.append(Difference(STEMS, "+".join(sorted(first.stems)), "+".join(sorted(second.stems))))
    if first.references and second.references and first.references != second.references:
        # A frame is dropped when any reference is silent in it, so other references can mean other frames.
        by_frames = not first.needs_others and first.dropped_frames != second.dropped_frames
        moves = first.needs_others or by_frames
        differences.append(Difference(REFERENCES, first.references, second.references, moves, by_frames))
    return max(filter(None, differences), key=lambda change: change.moves_score, default=None)


def _audio(first: Basis, second: Basis) -> Difference | None:
    """Return how the audio behind two scores differs, if it does. Imported scores have no checksum, only a length."""
    if first.checksum and first.checksum == second.checksum:
        return None
    if first.seconds is not None and second.seconds is not None and not same_length(first.seconds, second.seconds):
        return Difference(AUDIO, f"{first.seconds} s", f"{second.seconds} s")
    if first.vocal_gain != second.vocal_gain:
        return Difference(AUDIO, f"vocals at {first.vocal_gain:+g} dB", f"vocals at {second.vocal_gain:+g} dB")
    if first.checksum and second.checksum:
        return Difference(AUDIO)
    if (first.checksum or second.checksum) and not (first.is_imported or second.is_imported):
        return Difference(AUDIO, moves_score=False)  # it may differ, but one run has no checksum
    return None


def same_length(first: int, second: int) -> bool:
    return abs(first - second) <= (1 if min(first, second) >= _WHOLE_SONG else 0)


def why_incomparable(run: Run, baseline: Run, key: Key) -> str:
    """Return why `bench check` must not compare a score with the baseline's, or "" if it may.

    That command follows one system over time, so it is stricter than a table: any change of method counts.
    """
    before, now = baseline.by_key.get(key), run.by_key.get(key)
    if not (before and before.exists):
        return ""
    if not (now and now.exists):
        is_rejected = _pairs(run).rejects(_pairs(baseline), key)
        return "the baseline read or paired its files in a way that is no longer accepted" if is_rejected else ""
    system_before, system_now = (side.system(key.algorithm) for side in (baseline, run))
    if system_before.permuted != system_now.permuted:
        return "only one side was scored with --permute"
    if why := _pairs(run).difference(_pairs(baseline), key):
        return why
    if change := difference(basis(baseline, before), basis(run, now)):
        if change.kind == AUDIO and not change.moves_score:
            return "only one side records its audio's checksum"
        return f"other {change.kind}: {change.first}, now {change.second}" if change.first else f"other {change.kind}"
    if system_before.aligned != system_now.aligned:
        return "only one side was scored with --align"
    return f"now unstable: {now.reason}" if now.status == "unstable" and before.status != "unstable" else ""


def groups(
    run: Run, rows: Mapping[str, Mapping[str, Row]], lead: str = "", faulty: Collection[str] = ()
) -> list[Group]:
    """Split systems into groups whose scores can be compared. `rows[system][track]` is a score of one metric.

    The first group is the one with the system `lead`, or else the one with the most systems that are not oracles. It is
    never one that has few of another's tracks. A system counts as having a track even if it failed on that track.
    The systems in `faulty` are set apart anyway, so they take no track from the others.
    """
    bases = {name: {track: basis(run, row) for track, row in rows[name].items()} for name in rows}
    scored = [name for name in rows if any(row.exists for row in rows[name].values())]
    if not scored:
        return [Group(list(rows), list(dict.fromkeys(track for name in rows for track in rows[name])))]
    rivals = {name for name in scored if not (run.system(name).oracle or run.system(name).unseparated)}
    rivals -= set(faulty)
    growing: list[tuple[Group, _Bases]] = []
    for name in sorted(scored, key=lambda name: (name not in rivals, -len(rows[name]), name != lead)):
        unlike = None
        for group, group_bases in growing:
            if not (tracks := _shared(group.tracks, group_bases, bases[name])[0]):
                continue
            needed = len(group.tracks) if name in faulty else ENOUGH * len(group_bases)
            if sum(track in rows[name] for track in group.tracks) < needed:
                unlike = FEW_TRACKS
                continue
            group.systems.append(name)
            group.tracks = tracks
            for track in tracks:
                group_bases[track][bases[name][track]] = None
            break
        else:
            founded = Group([name], list(rows[name]), unlike)
            growing.append((founded, {track: {x: None} for track, x in bases[name].items()}))
    for group, _ in growing:
        group.systems.sort(key=scored.index)

    def place(group: Group) -> tuple[bool, bool, int, int]:
        is_few, size = group.unlike is FEW_TRACKS, len(rivals.intersection(group.systems))
        return is_few, lead not in group.systems, -size, scored.index(group.systems[0])

    growing.sort(key=lambda pair: place(pair[0]))
    (main, main_bases), *others = growing
    for group, _ in others:
        reasons = (_shared(main.tracks, main_bases, bases[name])[1] for name in group.systems)
        group.unlike = next(filter(None, reasons), FEW_TRACKS)
    main.systems += [name for name in rows if name not in scored]
    return [group for group, _ in growing]


def unfit_for_averages(run: Run, rows: Mapping[str, Mapping[str, Row]]) -> dict[str, str]:
    """Return the tracks to leave out of one metric's averages, each with `TRAINING` or `WHOLE_MIXTURE` as the reason.

    `rows[system][track]` is a score. No track is left out for a reason that would leave none.
    """
    by_track = {track: row for scores in rows.values() for track, row in scores.items() if row.exists}
    subsets = {track: run.track(track).subset for scores in rows.values() for track in scores}
    unfit = {track: TRAINING for track in subsets if subsets[track] in ("train", "valid")}
    unfit = unfit if "test" in subsets.values() else {}
    whole = {track: WHOLE_MIXTURE for track, row in by_track.items() if _is_the_whole_mixture(run, row)}
    return whole | unfit if by_track.keys() - whole.keys() - unfit.keys() else unfit


def _is_the_whole_mixture(run: Run, row: Row) -> bool:
    """Tell whether nothing sounds beside a score's target, as on an instrumental. Doing nothing is then perfect."""
    stored, key = run.origin(row.key)
    about, held = stored.track(key.track), basis(run, row).stems or {row.target}

    def is_silent(stem: str) -> bool:
        score = stored.by_key.get(key._replace(target=stem))
        return stem in about.silent or bool(score and score.status == "absent")

    return bool(about.stems) and all(stem in held or is_silent(stem) for stem in about.stems)


def _shared(
    of_group: list[str], group_bases: _Bases, bases: Mapping[str, Basis]
) -> tuple[list[str], Difference | None]:
    """Return the tracks on which a system is comparable with a group of systems, or else no tracks and the reason.

    A track is left out if its audio differs. All are left out if half or more differ, or if the scoring method differs.
    """
    tracks, other_audio = [track for track in of_group if track in bases], {}
    for track in tracks:
        for theirs in group_bases[track]:
            if (change := difference(theirs, bases[track])) and change.moves_score:
                if change.kind != AUDIO:
                    return [], change
                other_audio[track] = change
    if 2 * len(other_audio) >= len(tracks):
        return [], next(iter(other_audio.values()), NO_COMMON_TRACK)
    return [track for track in tracks if track not in other_audio], None
