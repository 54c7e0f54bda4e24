"""This module has the words of every warning and note that a run stores.

Each is stored as data: a kind, the target that it concerns, and its figures. `notice` makes its words from those, and
nothing reads the words again. So rewording one here cannot change a table.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bench.errors import brief

FREE_TEXT = "text"  # the kind of a notice whose words are not ours, such as the warning of a user's suite
RESYNTHESISED = "resynthesised"  # the kind of notice that marks some metrics only


class Message(str):
    """A Message is the text of a warning or note, as a str that also carries its kind, target and figures."""

    kind: str
    target: str  # empty if it concerns every target
    figures: dict[str, Any]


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
    "files joined": Kind("joined as left and right: {pairs}. A pattern would keep them apart"),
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


def notice(kind: str, target: str = "", **figures: Any) -> Message:
    """Return a warning or note, by filling the template `KINDS[kind]` with `figures`, which must be JSON values."""
    words = KINDS[kind].words
    text = words.format(target=target, **figures) if isinstance(words, str) else words(target=target, **figures)
    if KINDS[kind].is_a_fault and target:
        text = f"the {target} estimate {text}; it is scored as given"
    return from_fields({"message": text, "kind": kind, "target": target, "figures": figures})


def about(target: str, message: str) -> str:
    """Return the warning with its target set to `target`, such as vocals. A plain string is returned unchanged."""
    return notice(message.kind, target, **message.figures) if isinstance(message, Message) else message


def fields(message: str) -> dict[str, Any]:
    """Return a warning or note as the dict that run.json and the cache store."""
    if isinstance(message, Message):
        return {"message": str(message), "kind": message.kind, "target": message.target, "figures": message.figures}
    return {"message": brief(message), "kind": FREE_TEXT, "target": "", "figures": {}}


def from_fields(stored: Mapping[str, Any]) -> Message:
    message = Message(stored["message"])
    message.kind, message.target, message.figures = stored["kind"], stored["target"], stored["figures"]
    return message
