"""Warnings and notes: the words of each kind, and the grouping by which like ones are said once.

Each is stored as data: a kind, the target that it concerns, and its figures. `notice` makes its words from those, and
nothing reads the words again. So rewording one here cannot change a table.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bench.core.errors import brief
from bench.core.names import count, first_few

FREE_TEXT = "text"  # the kind of a notice whose words are not ours, such as the warning of a user's suite
RESYNTHESISED = "resynthesised"  # the kind of notice that marks some metrics only

Stored = Mapping[str, Any]  # as in run.json: a track, an algorithm and a text, with a kind, a target and figures

_NAMED_TRACKS = 3
_NAMED_SYSTEMS = 6


@dataclass(frozen=True)
class Notice:
    """A warning or note, as data and in words. Its fields are those of run.json."""

    message: str
    kind: str = FREE_TEXT
    target: str = ""  # empty if it concerns every target
    figures: dict[str, Any] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return self.message


Said = str | Notice  # a user's code says what it likes
Warn = Callable[[Said], None]


class Kind(NamedTuple):
    words: str | Callable[..., str]  # a format string or a function, of the figures and `target`
    told_apart_by: tuple[str, ...] = ()  # notices that differ in one of these figures are not said in one line
    is_a_fault: bool = False  # `words` are what follows "the vocals estimate"
    is_a_note: bool = False  # a track's audio showed it, but nothing is amiss; so it is stored among the guesses


def length_difference(what: str, extra: int) -> str:
    """Return text such as "vocals.wav is 3 samples longer than the mixture". `extra` is negative for a shorter one."""
    return f"{what} is {abs(extra)} samples {'longer' if extra > 0 else 'shorter'} than the mixture"


def _offset(lag: int, rate: int) -> str:
    when = "late" if lag > 0 else "early"
    return f"{abs(lag)} samples ({1000 * abs(lag) / rate:.1f} ms) {when}" if lag else "on time"


def _delayed(lag: int, rate: int, aligned: bool, **_: Any) -> str:
    remedy = "but --align did not find that clear" if aligned else "as from a delay that --align would remove"
    return f"looks {_offset(lag, rate)}, {'which is beyond --align' if abs(lag) > max(rate / 2, 8192) else remedy}"


def _drifting(lags: list[int], starts: list[int], rate: int, **_: Any) -> str:
    first, last = (f"{_offset(lag, rate)} at {start / rate:.1f} s" for lag, start in zip(lags, starts, strict=True))
    return f"drifts: it is {first} and {last}, as when chunks are joined badly. No constant shift mends that"


def _spectrum_delayed(seconds: float, **_: Any) -> str:
    offset = f"about {1000 * abs(seconds):.0f} ms {'late' if seconds > 0 else 'early'}"
    return f"is also {offset}. 2f and zimtohrli remove that delay; for other metrics, shift the files yourself"


def _swapped(stem: str, **_: Any) -> str:
    remedy = " (--permute matches numbered sources by their sound)" if stem[-1:].isdigit() else ""
    return f"looks like the {stem} stem, as if two were swapped{remedy}"


def _other_length(what: str, extra: int, **_: Any) -> str:
    return f"{length_difference(what, extra)}; it was {'cut' if extra > 0 else 'padded'} at the end"


KINDS = {
    # An estimate's audio
    "delayed": Kind(_delayed, is_a_fault=True),
    "drifting": Kind(_drifting, is_a_fault=True),
    RESYNTHESISED: Kind(
        "the {target} estimate does not keep the waveform: it has the right spectrum and other phases, as from a "
        "vocoder. SDR and its relatives understate it, so score it with --metrics 2f"
    ),
    "spectrum delayed": Kind(_spectrum_delayed, is_a_fault=True),
    "swapped stems": Kind(_swapped, ("stem",), is_a_fault=True),
    "swapped channels": Kind("looks to have its left and right channels swapped", is_a_fault=True),
    "inverted": Kind("looks inverted in polarity", is_a_fault=True),
    "rescaled": Kind("looks rescaled: it holds the target at {gain:.3g} times its level", is_a_fault=True),
    "rescaled sum": Kind("the estimates look rescaled: they add up to {gain:.2f} times the mixture"),
    "peak limited": Kind("audio-separator scales a stem down to a peak of 0.9, unless it is given --normalization 1"),
    "silent": Kind("the {target} estimate is silent: its SDR is 0 dB and its other scores are undefined"),
    "muted frames": Kind(
        "{dropped} of {frames} frames were dropped only because the {estimates} estimate is silent there. "
        "museval does the same, and it can flatter the median; compare with --metrics uSDR"
    ),
    # An estimate's shape, and its file
    "other length": Kind(_other_length),
    "other rate": Kind("{file} is at {rate} Hz; it was resampled to the track's {track_rate} Hz"),
    "mono": Kind("{what} is mono; it was copied to every channel"),
    "stereo": Kind("{what} is stereo and the track is mono; its channels were averaged"),
    "lost end": Kind("{what} is late and no longer than the track, so its last {lost} samples are scored as silence"),
    "delay removed": Kind("--align removed a delay of {lag:+d} samples from the {target}"),
    "priming removed": Kind("{what} lost {samples} samples of priming, which are the encoder's", is_a_note=True),
    "files found": Kind("{outputs} found as {pattern}", ("outputs", "pattern")),
    "file not scored": Kind("it wrote {file}, which is not scored: it {reason}", ("file", "reason")),
    "file missing": Kind("no {target} file, though other tracks have one"),
    "audio not saved": Kind("its audio was not saved: {reason}", ("reason",)),
    # Pairing. Its steps word their own reasons, and the options that would settle them.
    "regrouped": Kind("{pair}", ("pair",)),
    "unpaired": Kind("{reason}", ("reason",)),
    "contradicted": Kind("{reason}. It is scored as given", ("reason",)),
    "unrelated": Kind("{reason}. It is scored as given", ("reason",)),
    # A track
    "short excerpt": Kind("the track ends {seconds:.2f} s into the excerpt"),
    "stems do not add up": Kind(
        "the stems add up to the mixture to only {decibels:.1f} dB: is one missing, doubled or misaligned?"
    ),
    "stem of other length": Kind("{file} differs from the track by {extra:+d} samples; fitted"),
    "stems padded": Kind("padded with silence, as shorter than the track: {files}", ("files",)),
    "file left out": Kind("{file} is no stem, and is left out: {reason}", ("file",)),
    "spare stem": Kind("{stem} is left out of the sum of the stems: {reason}", ("stem", "reason")),
    "stem left out": Kind("{stem} is left out of the sum of the stems: it holds {parts}", ("stem",), is_a_note=True),
    "stem renamed": Kind("{stem} does not hold {lacking}, so it is read as {name}", ("stem",), is_a_note=True),
    "remainder": Kind("what the named stems leave of the {whole} is one more stem, called {name}", is_a_note=True),
    "source lost": Kind("the mixture holds a source that no file does. Is a file missing?"),
    "kept as stated": Kind("{file} is kept as stated, though {reason}", ("file",)),
    "stems cut": Kind("cut, as longer than the mixture: {files}", ("files",)),
    "files summed": Kind("by their names, summed: {sums}"),
    "files joined": Kind("joined as left and right: {pairs}. A manifest would keep them apart"),
    "of no track": Kind("audio that is not read as a stem or a mixture: {files} ({amount} in all)"),
    "estimates among stems": Kind("these are estimates, so they are not read as true stems: {files}"),
    "pattern read": Kind("the pattern gives {tracks}"),
    "other subsets": Kind("{file} has subsets that are not train, valid or test: {subsets}"),
    "columns unread": Kind("these columns of {file} name no audio, and are not read: {columns}"),
    "level matched": Kind("the mixture holds the {given} file at {decibels:+.1f} dB, and is read so", ("given",)),
    "stems guessed": Kind(
        "stems guessed from their files' names ({counts}); 'bench inspect --manifest FILE' lists them, to correct",
        ("counts",),
    ),
    "not a stem": Kind("left out, as no stem: {files}", ("files",)),
    "voices in accompaniment": Kind(
        "{stems} counts as accompaniment; --pair or [stems] can add it to the vocals", ("stems",)
    ),
    "may be a batch": Kind(
        "a mixture of shape {shape} is scored as one track of {channels} channels. If it is a batch of mono mixtures, "
        "those scores are wrong: use bench.functional, or make a Track of each."
    ),
}


def notice(kind: str, target: str = "", **figures: Any) -> Notice:
    """Return a warning or note, by filling the template `KINDS[kind]` with `figures`, which must be JSON values."""
    words = KINDS[kind].words
    text = words.format(target=target, **figures) if isinstance(words, str) else words(target=target, **figures)
    if KINDS[kind].is_a_fault and target:
        text = f"the {target} estimate {text}; it is scored as given"
    return Notice(text, kind, target, figures)


def about(target: str, message: Said) -> Said:
    """Return the warning with its target set to `target`, such as vocals. A plain string is returned unchanged."""
    return notice(message.kind, target, **message.figures) if isinstance(message, Notice) else message


def fields(message: Said) -> dict[str, Any]:
    """Return a warning or note as the dict that run.json and the cache store."""
    return dict(vars(message if isinstance(message, Notice) else Notice(brief(message))))


def kind(notice: Stored, text: str) -> tuple[str, str]:
    """Return the key for grouping similar warnings or failures: their system, then their type and target."""
    return notice.get("algorithm", ""), f"{_gist(notice, text)}\n{notice.get('target', '')}"


def _gist(notice: Stored, text: str) -> str:
    """Return text that is the same for all warnings about one problem: their type, and any details that define it.

    For free text, such as a model's exception, this is the message without the track's name or numbers.
    """
    if not (known := KINDS.get(notice.get("kind", ""))):
        return _masked(notice.get(text, ""), notice.get("track", ""))
    figures = (str(notice.get("figures", {}).get(name)) for name in known.told_apart_by)
    return "\n".join([notice["kind"], *(_masked(figure, notice.get("track", "")) for figure in figures)])


def _masked(text: str, track: str) -> str:
    nameless = re.sub(rf"(?<![^\W_]){re.escape(track)}(?![^\W_])", "#", text) if track else text
    return re.sub(r"[-+]?\d[\d.]*", "#", nameless)


def alike(notices: Iterable[Stored], text: str) -> list[list[Stored]]:
    """Group warnings or failures by system, type and target. `text` is the key under which each has its message."""
    same: dict[tuple[str, str], list[Stored]] = defaultdict(list)
    for notice in notices:
        same[notice.get("algorithm", ""), notice.get(text, "")].append(notice)
    by_kind: dict[tuple[str, str], list[Stored]] = defaultdict(list)
    for equal in same.values():  # words that several tracks share do not name any of them
        by_kind[kind(equal[0] if len(equal) == 1 else {**equal[0], "track": ""}, text)] += equal
    return list(by_kind.values())


def line(group: list[Stored], text: str, verb: str = "", tracks: int = 0) -> str:
    """Sum up similar warnings in one line, as in `NNM on a, b, c and 10 more tracks: <the first one's message>`.

    `text` is the key of each warning's message. `tracks` is the run's track count, for saying `on all 13 tracks`.
    """
    systems = first_few(_distinct(group, "algorithm"), _NAMED_SYSTEMS)
    where = " on ".join(filter(None, [f"{systems} {verb}".strip(), places_of(group, tracks)]))
    if tracks > 1 and not (systems or verb) and len(_distinct(group, "track")) == tracks:
        where = f"on {where}"
    return ": ".join(filter(None, [where, brief(group[0].get(text, "")) + _others(group, text)]))


def lines(notices: Iterable[Stored], tracks: int = 0) -> list[str]:
    return [line(group, "message", tracks=tracks) for group in groups(notices)]


def gist(group: list[Stored]) -> str:
    """Return what a group of warnings is about, without its tracks or numbers."""
    return "\n".join([_gist(group[0], "message"), *_distinct(group, "target")])


def groups(notices: Iterable[Stored]) -> list[list[Stored]]:
    """Group the warnings or notes that are said in one line.

    Targets share a line if they have the same problem on the same tracks. Systems share one if their messages match.
    """
    over_targets: dict[object, list[Stored]] = defaultdict(list)
    for group in alike(notices, "message"):
        places = frozenset(_distinct(group, "track"))
        over_targets[group[0].get("algorithm"), _gist(group[0], "message"), places] += group
    over_systems: dict[object, list[Stored]] = defaultdict(list)
    for group in over_targets.values():
        said = frozenset((notice.get("track"), notice.get("message")) for notice in group)
        over_systems[bool(group[0].get("algorithm")), said] += group
    return list(over_systems.values())


def _distinct(group: Iterable[Stored], name: str) -> list[str]:
    return list(dict.fromkeys(notice[name] for notice in group if notice.get(name)))


def places_of(group: list[Stored], tracks: int) -> str:
    names = _distinct(group, "track")
    if len(names) == tracks > 1:
        return "both tracks" if tracks == 2 else f"all {tracks} tracks"
    more = len(names) - _NAMED_TRACKS
    return ", ".join(names[:_NAMED_TRACKS]) + (f" and {count(more, 'more track')}" if more > 0 else "")


def _others(group: list[Stored], text: str) -> str:
    """Return a suffix such as ` (likewise for bass)` if a group's warnings are not all worded alike, or else ""."""
    wordings, other_targets = len(_distinct(group, text)), _distinct(group, "target")[1:]
    if wordings < 2:
        return ""
    if wordings == 1 + len(other_targets) and len(set(map(_numbers, group))) == 1:
        return f" (likewise for {', '.join(other_targets)})"
    targets = f", also for {', '.join(other_targets)}" if other_targets else ""
    return f" (and {wordings - 1} more like it{targets}; run.json has each)"


def _numbers(notice: Stored) -> str:
    """Return the numbers that a warning reports, as one string for comparing it with other warnings."""
    return repr([figure for figure in notice.get("figures", {}).values() if not isinstance(figure, str)])
