"""This module finds submixes, such as a drum bus, by their sound, and sets them aside so that nothing counts twice."""

from collections.abc import Collection, Hashable, Mapping
from typing import TypeVar

import numpy as np

from bench.arrays import Array, Audio, Stems, correlation, decibels, energy, error_energy, thinned
from bench.errors import Warn
from bench.pairing import overlap
from bench.pairing.gram import Gram
from bench.stems import tree
from bench.stems.words import MAIN
from bench.system._wording import notice
from bench.track import add

K = TypeVar("K", bound=Hashable)

_SAME = 0.03  # the share of a submix's energy that its stems may leave over, as a lossy codec does
_MOSTLY = 0.5  # the share that they may leave over of a live mix, which has the room and other microphones in it
_EXACT_DB = 30  # the match from which two signals are the same
_CODEC_DB = 15  # the match that stems and a mixture keep through a lossy codec
_LEVEL_SLACK = 0.1
_LEFT_IN = 0.1  # the correlation from which a difference still has some of what was subtracted
_LEVEL_DB = 0.2  # and the least difference in level that is worth telling


def cover(stems: Stems, mixture: Audio | None, note: Warn, *, stated: bool = False) -> tuple[Stems, Stems]:
    """Split the stems into two dicts: those to keep, and the submixes and copies that would count twice.

    A missing stem may be added, as the mixture minus the others. `stated` means that the user listed the stems.
    Then a stem that only roughly resembles a mix of others is kept, since it may just have bleed.
    """
    stems, samples = dict(stems), {name: thinned(audio) for name, audio in stems.items()}
    adds_up = mixture is not None and bool(samples) and match(thinned(mixture), add(list(samples.values()))) > _EXACT_DB
    for name in [name for name in stems if tree.left_out(name) or name in ("backing", "other")]:
        _resolve_accompaniment(name, stems, samples, note, adds_up=adds_up)
    # With no mixture, nothing else would show that a stem with no telling name is the mix.
    unnamed = [name for name in samples if mixture is None and not (tree.meaning(name).place or tree.is_rest(name))]
    mixes = {name: ", ".join(used) for name, used in _mixes(samples, unnamed).items()}
    why = {} if stated else {name: f"it sounds like a mix of {used}" for name, used in mixes.items()}
    if len(parts := {name: audio for name, audio in samples.items() if name not in why}) > 1:
        whole = None if mixture is None else thinned(mixture)
        why |= overlap.spare(parts, whole, _SAME, apart=unnamed if stated else ())
    for name in (name for name in mixes if name not in why):
        note(notice("mix in a stem", file=name, parts=mixes[name]))
    for name, reason in why.items():
        note(notice("spare stem", stem=name, reason=reason))
    redundant = {name: stems.pop(name) for name in why}
    for given, derived in (("accompaniment", "vocals"), ("vocals", "accompaniment")):
        if mixture is not None and list(stems) == [given]:
            stems[derived] = mixture - stems[given]
            _check_level(given, derived, stems, note)
    if mixture is not None and not adds_up and _lacks_the_rest(stems, mixture):
        name = "other" if all(tree.covers(stems, (stem,)) for stem in MAIN) else "remainder"
        stems[name] = mixture - add(list(stems.values()))
        note(notice("remainder", whole="mixture", name=name))
    return stems, redundant


def _lacks_the_rest(stems: Stems, mixture: Audio) -> bool:
    """Tell whether an `other` stem is missing: the mixture contains the stems at unit gain, and much else too.

    The answer is False unless some stem is vocals, drums or bass, since what is left over in speech is only noise.
    """
    if any(map(tree.is_rest, stems)) or not any(tree.under((stem,), stems) for stem in MAIN):
        return False
    whole, known = thinned(mixture), add([thinned(audio) for audio in stems.values()])
    return match(whole, known) < _CODEC_DB and abs(_weight(known, whole) - 1) < _LEVEL_SLACK


def submixes(signals: Mapping[K, Array]) -> dict[K, list[K]]:
    """Find the signals that are nearly the plain sum of two or more others. Map each one's key to its parts' keys."""
    keys, matrix = list(signals), np.array(list(signals.values()))
    gram, sums = matrix @ matrix.T, {}
    for index in np.argsort(-gram.diagonal(), kind="stable"):
        free = [other for other, key in enumerate(keys) if other != index and key not in sums]
        taken, left = _subtract_greedily(gram, index, free)
        if len(taken) > 1 and left[-1] < _SAME * left[0] and left[1] > 2 * left[-1]:
            sums[keys[index]] = [keys[other] for other in sorted(taken)]
    return sums


def _mixes(signals: Mapping[K, Array], suspects: Collection[K]) -> dict[K, list[K]]:
    """Find the `suspects` that are mostly a weighted sum of two or more other signals. Map each to its parts' keys."""
    if not suspects or len(signals) < 3:
        return {}
    gram, mixes = Gram(signals), dict[K, list[K]]()
    for key in sorted((key for key in signals if key in suspects), key=lambda key: -gram.energy([key])):
        used, unexplained = gram.as_sum(key, [other for other in signals if other != key and other not in mixes])
        is_of_one = any(gram.fit([key], [[other]]).unexplained < unexplained + _SAME for other in used)
        if unexplained < _MOSTLY and not is_of_one:
            mixes[key] = used
    return mixes


def match(whole: Audio, parts: Audio) -> float:
    error = error_energy(parts, whole)
    return float(decibels(energy(whole), error)) if error else np.inf


def _resolve_accompaniment(name: str, stems: Stems, samples: dict[str, Array], note: Warn, *, adds_up: bool) -> None:
    """Remove the stem `name` from `stems` and `samples` if it is a submix of other stems, which would count twice.

    Any audio that only this stem has is kept as `remainder`. `adds_up` says that the stems already sum to the mixture,
    so none counts twice. An `accompaniment` that lacks the other instruments is renamed `other` or `remainder`.
    """
    others = {part: audio for part, audio in samples.items() if part != name and not tree.left_out(part)}
    doubled = overlap.spare(others, None, _SAME) if len(others) > 1 else {}
    parts = [part for part in others if part not in doubled and not tree.same(part, tree.left_out(name) or "vocals")]
    if not parts:
        return
    weights = Gram(samples).fit([name], [[part] for part in parts]).weights
    inside = [part for part, weight in zip(parts, weights, strict=True) if 0.5 < weight < 1.5]
    outside = [part for part in parts if part not in inside and samples[part].any()]
    is_copied = (
        len(inside) == 1
        and not (tree.meaning(inside[0]).place or tree.is_rest(inside[0]))
        and match(samples[name], samples[inside[0]]) > _EXACT_DB
    )
    if tree.left_out(name):
        is_a_submix = (bool(inside) or not outside) and not is_copied
    else:
        is_a_submix = bool({"drums", "bass"} & set(inside))
    if is_a_submix and not (adds_up and inside and samples[name].any()):
        if inside:
            note(notice("stem left out", stem=name, parts=", ".join(inside)))
        whole, known = stems.pop(name), add([stems[part] for part in parts if part not in outside])
        del samples[name]
        if match(whole, known) < _EXACT_DB:
            note(notice("remainder", whole=name, name="remainder"))
            stems["remainder"] = stems.get("remainder", 0) + whole - known
            samples["remainder"] = thinned(stems["remainder"])
    elif name == "accompaniment" and len(tree.under(("vocals",), outside)) < len(outside):
        stems[renamed := "remainder" if "other" in stems else "other"] = stems.pop(name)
        samples[renamed] = samples.pop(name)
        note(notice("stem renamed", stem=name, lacking=", ".join(outside), name=renamed))


def _check_level(given: str, derived: str, stems: Stems, warn: Warn) -> None:
    """Warn if stem `given` is louder or quieter than in the mixture. Stem `derived` is the mixture minus `given`."""
    known, difference = thinned(stems[given]), thinned(stems[derived])
    if abs(correlation(known, difference)) > _LEFT_IN:
        level = -float(decibels((1 + _weight(known, difference)) ** 2, 1.0))
        if abs(level) > _LEVEL_DB:
            warn(notice("other level", derived=derived, given=given, decibels=level))


def _weight(part: Array, whole: Array) -> float:
    return Gram({"part": part, "whole": whole}).share(["part"], ["whole"])


def _subtract_greedily(gram: Array, whole: int, free: list[int]) -> tuple[list[int], list[float]]:
    """Subtract the signals `free` from the signal `whole`, best first, for as long as that lowers its energy.

    Signals are indices into `gram`, their inner products. Return those taken, and the energy after 0, 1, ... steps.
    """
    overlap, taken, left = gram[whole].copy(), list[int](), [float(gram[whole, whole])]
    while gains := {index: 2 * overlap[index] - gram[index, index] for index in free if index not in taken}:
        best = max(gains, key=gains.__getitem__)
        if gains[best] <= 0:
            break
        overlap -= gram[best]
        taken.append(best)
        left.append(left[-1] - gains[best])
    return taken, left
