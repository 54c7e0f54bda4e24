"""The law of true stems: they add up to the mixture, each once. What the audio cannot confirm is withheld."""

import functools
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from bench.core import shell, tree
from bench.core.arrays import Audio, Stems, decibels, energy, error_energy
from bench.core.audio import Source
from bench.core.errors import BenchError
from bench.core.names import clean_name
from bench.core.notices import Said, Warn, notice
from bench.core.track import FOUR_STEMS, PAIR, Entry, Track, add
from bench.core.tree import MAIN, without
from bench.inputs import sounds
from bench.inputs.overlap import EXACT, FAINT, Gram, Repeat, repeats
from bench.inputs.sounds import Sound

_SAME = 0.03  # the share of a submix's energy that its stems may leave over, as a lossy codec does
_LOSSLESS = (".wav", ".flac", ".aif", ".aiff", ".w64", ".caf")


def repeated(heard: Mapping[str, Sound], mixture: Sound | None) -> dict[str, Repeat]:
    """Return the files or stems that are no parts of the mixture, by name."""

    def in_phase(name: str, others: Collection[str]) -> bool:
        return sounds.are_in_phase(heard[name], Sound.sum([heard[other] for other in others]))

    return repeats({name: sound.thin for name, sound in heard.items()}, mixture and mixture.thin, _SAME, in_phase)


def how_to_state(entry: Entry) -> str:
    """Return the advice that goes with whatever is withheld."""
    if not entry.dataset:
        return "Give every stem once, and a mixture that is their sum"
    command = shell.command(["bench", "inspect", entry.dataset, "--manifest", "tracks.csv"])
    return f"To state the stems, correct the file that this writes, and give it as --dataset: {command}"


def strangers(
    entry: Entry, heard: Mapping[Source, Sound], clips: Collection[Source], mixture: Sound | None, note: Warn
) -> list[Source]:
    """Return the files that are no stems, where stems are sums of files or were guessed, and name each."""
    stem_of = {source: stem for stem, sources in entry.stems.items() for source in sources}
    names = {clean_name(source.path.stem): source for source in stem_of}
    if len(names) < len(stem_of):
        names = {f"{stem_of[source]} {at} {clean_name(source.path.stem)}": source for at, source in enumerate(stem_of)}
    wholes = [source for source in heard if tree.left_out(stem_of[source]) and len(entry.stems) > 2]  # for `settled`
    parts = {name: heard[file] for name, file in names.items() if file in heard and file not in (*wholes, *clips)}
    found, reasons = repeated(parts, None if wholes else mixture), dict.fromkeys(clips, "it is a clip of the song")
    for name, repeat in found.items():
        source, holders = names[name], {stem_of[names[other]] for other in repeat.of}
        is_astray = repeat.kind == "inside" and bool(tree.meaning(name).place) and holders != {stem_of[source]}
        if entry.stated:
            note(notice("kept as stated", file=clean_name(source.path.name), reason=str(repeat)))
        elif entry.guessed and (repeat.kind == "unclear" or is_astray):
            raise BenchError(f"{source.path} may not be a stem of its own: {repeat}. {how_to_state(entry)}")
        elif entry.guessed or (
            repeat.kind in ("sum", "surplus") and repeat.of[1:] and entry.stems[stem_of[source]][1:]
        ):
            reasons[source] = str(repeat)
    for source, reason in reasons.items():
        note(notice("file left out", file=clean_name(source.path.name), reason=reason))
    return list(reasons)


def settled(
    entry: Entry, rate: int, stems: Stems, mixture: Audio | None, note: Warn, files: Collection[Sound] = ()
) -> Track:
    """Return the track with stems that count each sound once. What they leave of the mixture may be one more."""
    stems, heard = dict(stems), {name: Sound.of(audio) for name, audio in stems.items()}
    whole = None if mixture is None else Sound.of(mixture)
    is_musdbs = set(stems) == set(FOUR_STEMS) and is_of_musdb(entry)
    spare = {} if is_musdbs else _remove_repeats(entry, stems, heard, whole, note)
    mixture, known = add([*stems.values()]) if mixture is None else mixture, Sound.sum([*heard.values()])
    track = Track(entry.name, rate, mixture, stems, not whole, spare=spare, unseen=_unseen(entry, stems))
    if not whole:
        return track
    if list(stems) in (["vocals"], ["accompaniment"]):
        return _with_its_complement(track, entry, known, whole, note)
    if (error := _error(whole, [known])) < 1e-6:
        return replace(track, unseen="")

    # The stems do not add up to the mixture. The first explanation that the audio bears out is taken.
    is_trusted = is_musdbs or entry.stated
    if not (is_trusted or entry.partial) and (without_false := _without_false(track, entry, heard, whole, note)):
        return without_false
    if not is_trusted and set(stems) == set(PAIR) and (levelled := _at_own_levels(track, entry, heard, whole, note)):
        return levelled
    if entry.partial:
        return replace(track, stems=stems | {"remainder": mixture - add([*stems.values()])})
    is_complete = is_trusted and (set(FOUR_STEMS) <= set(stems) or set(stems) == set(PAIR))
    files = files if files and _error(known, files) < EXACT else heard.values()
    completed = None if is_complete else _with_the_leftover(track, entry, files, whole, note)
    if not is_trusted and (false := [name for name in heard if _is_an_estimate(name, heard, whole)]):
        why = "its file has bleed that the mixture does not account for, as an estimate would"
        doubtful = dict.fromkeys([*false, *(map(without, false) if completed else ())], why)
        return replace(completed or track, withheld=(completed or track).withheld | doubtful)
    if error > 0.1 and not completed:
        note(notice("stems do not add up", decibels=float(decibels(1, error))))
    return completed or track


def _remove_repeats(entry: Entry, stems: Stems, heard: dict[str, Sound], whole: Sound | None, note: Warn) -> Stems:
    """Remove from `stems` and `heard` what would count twice. Return the submixes and pieces among those."""
    error, spare = _error(whole, heard.values()) if whole else 1, dict[str, Audio]()
    if not error > EXACT / 100:
        return spare
    for name in [name for name in stems if tree.left_out(name) or name in ("backing", "other")]:
        _resolve_accompaniment(name, stems, heard, note, adds_up=error < EXACT)
    usual = [name for name in FOUR_STEMS if whole and name in heard and heard[name].thin.any()]
    twins = {a: Repeat("unclear", [b]) for a, b in combinations(usual, 2) if _error(heard[a], [heard[b]]) < EXACT}
    for name, repeat in (twins | repeated(heard, whole) | twins).items():
        if entry.stated and repeat.kind not in ("sum", "piece", "surplus"):
            note(notice("kept as stated", file=name, reason=str(repeat)))
        elif repeat.kind == "unclear":
            raise BenchError(f"{entry.name}: {name} may be no stem, as {repeat}. {how_to_state(entry)}")
        else:
            note(notice("spare stem", stem=name, reason=str(repeat)))
            audio, _ = stems.pop(name), heard.pop(name)
            spare |= {name: audio} if repeat.kind in ("sum", "piece", "inside") else {}
    return spare


def _unseen(entry: Entry, stems: Collection[str]) -> str:
    """Return a usual stem that has no file, if that file may be lost. Otherwise return ""."""
    lacks_one = (len(stems) == 3 or "other" in stems) and set(stems) < set(FOUR_STEMS)
    return min(set(FOUR_STEMS) - set(stems)) if lacks_one and not (entry.stated or entry.trimmed) else ""


def witnessed(track: Track, entry: Entry, masters: Iterable[Audio], note: Warn) -> Track:
    """Return a track that has no mixture, or its reading by a master that holds every stem as it is and more."""
    known = Sound.of(track.mixture)
    for master in (audio for audio in masters if audio.shape == track.mixture.shape):
        if abs(sounds.gain_in(known, whole := Sound.of(master)).value - 1) < 0.02:
            heard = [Sound.of(audio) for audio in track.stems.values()]
            if completed := _with_the_leftover(replace(track, mixture=master, summed=False), entry, heard, whole, note):
                return completed
    return track


def _without_false(track: Track, entry: Entry, heard: Mapping[str, Sound], whole: Sound, note: Warn) -> Track | None:
    """Return the track as if a stem's file were lost, if the mixture holds all the others and a source in its place."""
    notes, slack = list[Said](), 0.01 if _is_lossless(entry) else 0.1
    gram = Gram({"": whole.thin, **{name: sound.thin for name, sound in heard.items()}})
    for name in sorted(heard, key=lambda name: (gram.energy([name]), name)):
        others = [other for other in heard if other != name and gram.energy([other])]
        is_unheard = abs(gram.fit([""], [others, [name]]).weights[1]) < 0.15 and gram.error([""], others) > FAINT / 10
        known = Sound.sum([heard[other] for other in others]) if others and is_unheard else None
        if known and abs(sounds.gain_in(known, whole).value - 1) < slack:
            stems = {other: audio for other, audio in track.stems.items() if other != name}
            found = settled(
                replace(entry, absent=(*entry.absent, name)), track.rate, stems, track.mixture, notes.append
            )
            if len(found.stems) > len(stems) and (gram.energy([name]) or gram.error([""], others) > FAINT):
                why = "the mixture holds another source in place of what its file does"
                note(notice("file left out", file=name, reason=why))
                return replace(found, withheld=found.withheld | {name: why})
    return None


def _at_own_levels(track: Track, entry: Entry, heard: Mapping[str, Sound], mixture: Sound, note: Warn) -> Track | None:
    """Return the track at the mixture's levels, if an acapella or an instrumental was exported at one of its own."""
    gram = Gram({"": mixture.thin, **{name: heard[name].thin for name in PAIR}})
    gains, unexplained = gram.fit([""], [[name] for name in PAIR])
    slack = 0.02 if (is_exact := unexplained < EXACT / 10) else 0.1
    fits = is_exact or (not _is_lossless(entry) and unexplained < _SAME and np.abs(gains - 1).min() < slack)
    is_clear = fits and np.ptp(gains) > slack and np.abs(gains).min() > 0.1  # one gain for both is mastering's
    own = {name: float(gain) for name, gain in zip(PAIR, gains, strict=True) if is_clear and abs(gain - 1) > slack}
    for name, gain in own.items():
        note(notice("level matched", given=name, decibels=float(decibels(gain**2, 1))))
    return replace(track, stems={name: own.get(name, 1) * x for name, x in track.stems.items()}) if own else None


def _is_an_estimate(name: str, heard: Mapping[str, Sound], mixture: Sound) -> bool:
    """Tell whether a stem has some of the others in it, though what they leave of the mixture has none."""
    others = {other: sound.thin for other, sound in heard.items() if other != name}
    gram = Gram({**others, name: heard[name].thin, "": mixture.thin - sum(others.values())})
    bleed, true = (gram.energy([x]) * (1 - gram.fit([x], [[y] for y in others]).unexplained) for x in (name, ""))
    return bleed > max(5 * true, 0.003 * gram.energy([name])) and gram.error([""], [name]) < 0.5


def _error(whole: Sound, parts: Collection[Sound]) -> float:
    return error_energy(sum((part.thin for part in parts), 0 * whole.thin), whole.thin) / (energy(whole.thin) or 1e-300)


def is_of_musdb(entry: Entry) -> bool:
    """Tell whether a song is MUSDB18's. Those keep musdb's references even where they do not add up, as papers' did."""
    artist, dash, _ = entry.name.removeprefix(f"{entry.subset}/").partition(" - ")
    return bool(dash) and _letters(artist) in _musdb_artists()


@functools.cache
def _musdb_artists() -> set[str]:
    return set(map(_letters, tomllib.loads(Path(__file__).with_name("musdb.toml").read_text("utf-8"))["artists"]))


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _with_its_complement(track: Track, entry: Entry, sound: Sound, mixture: Sound, note: Warn) -> Track:
    """Return a track that has vocals or an accompaniment alone, with the other found by subtraction."""
    ((given, audio),) = track.stems.items()
    derived, gain = "accompaniment" if given == "vocals" else "vocals", sounds.gain_in(sound, mixture)
    slack = 0.02 if derived == "vocals" and _is_lossless(entry) else 0.1  # a voice bleeds, and MP3 is a little quieter
    plain = replace(track, stems={given: audio, derived: track.mixture - audio})
    if not sound.frames.any() or abs(gain.value - 1) < max(slack, gain.doubt):
        return plain
    stems, withheld = {given: audio, derived: track.mixture - gain.value * audio}, {}
    if gain.value < 0.1 or not gain.is_steady:
        why = f"the mixture does not hold the {given} file as it is, so their difference is not the {derived}"
        if entry.stated:
            note(notice("kept as stated", file=given, reason=why))
            return plain
        withheld = dict.fromkeys([derived, *[given] * (derived == "vocals" and abs(gain.value - 1) > 0.1)], why)
    else:
        note(notice("level matched", given=given, decibels=float(decibels(gain.value**2, 1))))
        stems[given] = audio if entry.make or (entry.partial and not entry.stated) else gain.value * audio
    return replace(track, stems=stems, withheld=withheld)


def _is_lossless(entry: Entry) -> bool:
    return all(path.suffix.lower() in _LOSSLESS for path in entry.files)


def _with_the_leftover(
    track: Track, entry: Entry, files: Collection[Sound], mixture: Sound, note: Warn
) -> Track | None:
    """Return the track with what its stems leave of the mixture as one more, if that is a source of its own."""
    stems, rests = track.stems, [name for name in track.stems if tree.is_rest(name)]
    # An export's vocals are those that it has files for, and the lost file may be more of them.
    is_export, names = entry.guessed and entry.ragged, [re.sub(r"^[\d\W_]+", "", file.stem) for file in entry.files]
    unsure = [name for name in MAIN if not (tree.find(name, names) if is_export else tree.covers(stems, (name,)))]
    lost = [name for name in unsure if not tree.under((name,), stems)]
    is_likely = not rests or bool(set(lost) & set(entry.absent)) or (len(unsure) == len(lost) == 1 and not is_export)
    known, exact = Sound.sum([*files]), _is_lossless(entry)
    gain = sounds.lacks_a_source(known, mixture, is_likely=is_likely, is_lossless=exact, is_export=is_export)
    if not gain or lost == list(MAIN):  # what is left over in speech is only noise
        return None
    if sounds.is_mixing([*stems.values()], files, track.mixture, track.rate, is_likely=is_likely):
        return None
    name = "remainder" if unsure or rests else "other"
    mains = [main for main in unsure if main not in lost and (is_export or rests)]
    doubtful = [stem for main in mains for stem in (*tree.under((main,), stems), without(main))]
    if rests or set(lost) & set(entry.absent):
        name = lost[0] if len(lost) == len(unsure) == 1 and "other" in rests and not entry.stated else name
        doubtful += [name, *({"other", *rests} - {"accompaniment"} if name == "remainder" else ())]
    if exact and abs(gain - 1) > 0.02 and not sounds.gain_in(known, mixture).is_steady:  # its distortion is left too
        doubtful += [name, "accompaniment"]
    stems = {"other" if stem == "accompaniment" and "other" not in stems else stem: stems[stem] for stem in stems}
    stems[name] = stems.get(name, 0) + track.mixture / gain - add([*track.stems.values()])
    note(notice("source lost") if doubtful else notice("remainder", whole="mixture", name=name))
    why = "the mixture holds a source that no file does, so this stem is in doubt"
    return replace(track, stems=stems, unseen="", withheld={} if entry.stated else dict.fromkeys(doubtful, why))


def _resolve_accompaniment(name: str, stems: Stems, heard: dict[str, Sound], note: Warn, *, adds_up: bool) -> None:
    """Remove the stem `name` from `stems` and `heard` if it is a submix of other stems, which would count twice.

    Any audio that only this stem has is kept as `remainder`. `adds_up` says that the stems already sum to the mixture,
    so none counts twice. An `accompaniment` that lacks the other instruments is renamed `other` or `remainder`.
    """
    others = {part: sound for part, sound in heard.items() if part != name and not tree.left_out(part)}
    doubled = repeated(others, None)
    parts = [part for part in others if part not in doubled and not tree.same(part, tree.left_out(name) or "vocals")]
    if not parts:
        return
    gram = Gram({part: sound.thin for part, sound in heard.items()})
    weights = gram.fit([name], [[part] for part in parts]).weights
    inside = [part for part, weight in zip(parts, weights, strict=True) if 0.5 < weight < 1.5]
    outside = [part for part in parts if part not in inside and heard[part].thin.any()]
    if tree.left_out(name):
        is_copied = len(inside) == 1 and not (tree.meaning(inside[0]).place or tree.is_rest(inside[0]))
        is_a_submix = (bool(inside) or not outside) and not is_copied
    else:
        is_a_submix = bool({"drums", "bass"} & set(inside))
    if is_a_submix and not (adds_up and inside and heard[name].thin.any()):
        if inside:
            note(notice("stem left out", stem=name, parts=", ".join(inside)))
        whole, known = stems.pop(name), [part for part in parts if part not in outside]
        heard.pop(name)
        # Beside a catch-all, it may be someone's estimate. That has some of the stems in its error.
        unrelated = gram.fit([name], [[part] for part in others]).unexplained / (gram.error([name], known) or 1)
        if gram.error([name], known) > EXACT and (unrelated > 0.95 or not any(map(tree.is_rest, known))):
            note(notice("remainder", whole=name, name="remainder"))
            stems["remainder"] = stems.get("remainder", 0) + whole - add([stems[part] for part in known])
            heard["remainder"] = Sound.of(stems["remainder"])
    elif name == "accompaniment" and any(
        tree.meaning(part).place[:1] not in ((), ("vocals",)) or tree.is_rest(part) for part in outside
    ):
        stems[renamed := "remainder" if "other" in stems else "other"] = stems.pop(name)
        heard[renamed] = heard.pop(name)
        note(notice("stem renamed", stem=name, lacking=", ".join(outside), name=renamed))
