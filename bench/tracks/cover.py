"""Stems that cover the mixture exactly once. A submix is known by its audio, whatever it is called."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np

from bench.arrays import Array, Audio, Stems, decibels, energy, error_energy, shares, thinned
from bench.errors import Warn
from bench.pairing.words import MAIN, family, lacks
from bench.track import add

K = TypeVar("K", bound=Hashable)

_SAME = 0.03  # the share of a submix's energy that its stems may leave over, as a lossy codec does


def cover(stems: Stems, mixture: Audio | None, note: Warn) -> tuple[Stems, Stems]:
    """The stems that add up to the mixture, and the spare ones, which would be counted twice."""
    stems, spare = dict(stems), dict[str, Audio]()
    for name in [name for name in stems if lacks(name) or name == "backing"]:
        _take_apart(name, stems)
    if len(stems) > 2:
        for name, parts in submixes({name: thinned(audio) for name, audio in stems.items()}).items():
            aside = [part for part in parts if part in stems] if name in MAIN else [name] * (name in stems)
            spare |= {each: stems.pop(each) for each in aside}
            note(f"{name} is the sum of {', '.join(parts)}, so it is counted once")
    if mixture is not None and len(stems) > 2 and (extra := _not_in(mixture, stems)):
        spare |= {name: stems.pop(name) for name in extra}
        note(f"the other stems add up to the mixture without {', '.join(extra)}, which is left out of their sum")
    if mixture is not None and set(stems) == {"accompaniment"}:
        stems["vocals"] = mixture - stems["accompaniment"]
    if mixture is not None and set(stems) == {"vocals"}:
        stems["accompaniment"] = mixture - stems["vocals"]
    return stems, {name: audio for name, audio in spare.items() if name != "other"}


def submixes(signals: Mapping[K, Array]) -> dict[K, list[K]]:
    """Each signal that is the sum of two or more others, with those. The loudest comes first."""
    keys, matrix = list(signals), np.array(list(signals.values()))
    gram, found = matrix @ matrix.T, {}
    for index in np.argsort(-gram.diagonal(), kind="stable"):
        free = [other for other, key in enumerate(keys) if other != index and key not in found]
        taken, left = _peel(gram, index, free)
        if len(taken) > 1 and left[-1] < _SAME * left[0] and left[1] > 2 * left[-1]:
            found[keys[index]] = [keys[other] for other in sorted(taken)]
    return found


def match(whole: Audio, parts: Audio) -> float:
    """How nearly the two are the same, in dB."""
    error = error_energy(parts, whole)
    return float(decibels(energy(whole), error)) if error else np.inf


def _take_apart(name: str, stems: Stems) -> None:
    """An accompaniment beside stems that it holds gives way to them. Beside others, it is one more stem."""
    parts = [part for part in stems if part not in (name, lacks(name) or "vocals") and not lacks(part)]
    if not parts:
        return
    held = shares(thinned(stems[name]), [thinned(stems[part]) for part in parts])
    inside = [part for part, share in zip(parts, held, strict=True) if not share < 0.5]  # a silent one has NaN
    outside = [part for part in parts if part not in inside]
    if (held >= 0.5).any() or (not outside and name != "backing"):
        whole, known = stems.pop(name), add([stems[part] for part in inside])
        if match(whole, known) < 30:
            stems["remainder"] = stems.get("remainder", 0) + whole - known
    elif name == "accompaniment" and any(family(part) != "vocals" for part in outside):
        stems["remainder" if "other" in stems else "other"] = stems.pop(name)


def _not_in(mixture: Audio, stems: Stems) -> list[str]:
    """The stems without which the others match the mixture far better: a part of another one, or a click."""
    matrix = np.array([thinned(audio) for audio in (*stems.values(), mixture)])
    gram = matrix @ matrix.T
    taken, left = _peel(gram, len(stems), list(range(len(stems))))
    with_all = energy(matrix[-1] - matrix[:-1].sum(axis=0))
    if left[-1] > 0.003 * left[0] or with_all < max(10 * left[-1], 1e-4 * left[0]):
        return []
    extra = [name for index, name in enumerate(stems) if index not in taken and gram[index, index] > left[-1]]
    return [name for name in extra if name not in (*MAIN, "other") and matrix[list(stems).index(name)].any()]


def _peel(gram: Array, whole: int, free: list[int]) -> tuple[list[int], list[float]]:
    """Subtract signals from `whole`, the best first, while that helps: which, and the energy left at each step."""
    overlap, taken, left = gram[whole].copy(), list[int](), [float(gram[whole, whole])]
    while gains := {index: 2 * overlap[index] - gram[index, index] for index in free if index not in taken}:
        best = max(gains, key=gains.__getitem__)
        if gains[best] <= 0:
            break
        overlap -= gram[best]
        taken.append(best)
        left.append(left[-1] - gains[best])
    return taken, left
