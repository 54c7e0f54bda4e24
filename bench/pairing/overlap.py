"""This module is step 2 of pairing: it finds the redundant signals among a track's stems or a system's outputs."""

from collections.abc import Collection, Mapping, Sequence

from bench.arrays import Array
from bench.pairing.gram import Gram
from bench.stems import tree

_MIXTURE = ""  # no stem has this name
_EXACT = 1e-3  # the error within which signals simply add up to the mixture
_FITS = 0.1  # the error within which the mixture can be trusted to tell what belongs
_BETTER = 0.7  # of the error, at which signals fit the mixture clearly better without some
_INSIDE = (0.75, 1.35)  # the share of a signal that another must hold for it to lie within that one


def spare(
    signals: Mapping[str, Array], mixture: Array | None, slack: float, *, apart: Collection[str] = ()
) -> dict[str, str]:
    """Return the signals that repeat others, such as a submix or a copy, as a map from name to reason.

    A signal counts as a sum of others if they explain all but the fraction `slack` of its energy. A signal named in
    `apart` is never reported merely for being contained in another.
    """
    gram = Gram({**signals, **({} if mixture is None else {_MIXTURE: mixture})})
    parts = [name for name in signals if gram.energy([name])]
    if mixture is not None and gram.error([_MIXTURE], parts) < _EXACT:
        return {}
    reasons = {}
    # The loudest first, since a sum is louder than its parts. Of two copies, the one with the longer name goes.
    for name in sorted(parts, key=lambda name: (gram.energy([name]), len(name)), reverse=True):
        if tree.meaning(name).whole or tree.is_rest(name) or len(parts) == 1:
            continue
        others = [other for other in parts if other != name]
        well_named = [other for other in others if _is_kept_apart(other, parts)]
        fits = (gram.as_sum(name, candidates) for candidates in (well_named, others))
        used, unexplained = next((fit for fit in fits if fit[1] < slack), ([], 1.0))  # by known names, if they suffice
        if unexplained < slack:
            reasons[name] = f"it is {'the sum' if len(used) > 1 else 'a copy'} of {', '.join(used)}"
        elif mixture is not None and gram.fit([name], [[_MIXTURE]]).unexplained < _EXACT:
            reasons[name] = "it is the mixture"
        parts = [other for other in parts if other not in reasons]
    surplus = None if mixture is None else _surplus(gram, parts)
    if surplus is not None:
        return reasons | dict.fromkeys(surplus, "the others add up to the mixture without it")
    for name in sorted((name for name in parts if name not in apart), key=lambda name: gram.energy([name])):
        holders = _holders(name, [other for other in parts if other not in reasons])
        if _is_inside(gram, name, holders) and not (tree.is_main(name) and _is_kept_apart(name, parts)):
            reasons[name] = f"it lies within {' + '.join(holders) if len(holders) < 3 else 'the others'}"
    return reasons


def _is_kept_apart(name: str, names: Sequence[str]) -> bool:
    """Tell whether `name` is a recognised stem name whose parent is not in `names`. The parent of `kick` is `drums`."""
    known = tree.meaning(name).whole or tree.is_rest(name)
    return known and not any(tree.is_piece_of(name, other) for other in names)


def _holders(name: str, names: Sequence[str]) -> list[str]:
    """Return the signals among `names` that could contain the signal `name`, going by names alone."""
    others = [other for other in names if other != name]
    if wholes := [other for other in others if tree.is_piece_of(name, other)]:
        return [min(wholes, key=lambda other: len(tree.meaning(other).place))]
    if tree.is_rest(name):
        return []
    return [other for other in others if tree.is_rest(other)] if tree.meaning(name).whole else others


def _is_inside(gram: Gram[str], name: str, holders: Sequence[str]) -> bool:
    return _INSIDE[0] < gram.share([name], holders) < _INSIDE[1]


def _surplus(gram: Gram[str], parts: Sequence[str]) -> list[str] | None:
    """Return the signals to drop so that the rest add up to the mixture, at any gain. Return None if that fails."""

    def error(left_out: Sequence[str]) -> float:
        return gram.fit([_MIXTURE], [[name for name in parts if name not in left_out]]).unexplained

    inside = [name for name in parts if _is_inside(gram, name, _holders(name, parts))]
    pieces = [name for name in inside if any(tree.is_piece_of(name, other) for other in parts)]
    start = min([list[str](), pieces], key=error)  # a stem's pieces go together: one less may fit no better
    doubtful, surplus = [name for name in parts if name in inside or not _is_kept_apart(name, parts)], list(start)
    while options := {name: error([*surplus, name]) for name in doubtful if name not in surplus}:
        best = min(options, key=options.__getitem__)
        if options[best] >= error(surplus):
            break
        surplus.append(best)
    if error(surplus) > _FITS:
        return None
    return surplus if error(start) > _EXACT / 10 and error(surplus) < _BETTER * error(start) else start
