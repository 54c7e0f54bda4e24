"""This module is step 5 of pairing: it checks that each estimate holds the stems that it will be scored against.

An estimate is fitted as a weighted sum of the stems. A good separator has weights near 1 and near 0, so a missing or
extra stem stands out. A weak separator has weights in between, and is not reported.
"""

from collections.abc import Sequence
from typing import TypedDict

from bench.pairing.gram import FAINT
from bench.pairing.stem_fit import CLEAN, MIXTURE, UNRELATED, StemFit, of_outputs, of_stems
from bench.pairing.terms import Pair
from bench.stems import tree

# Shares are taken relative to the largest. On the SiSEC excerpts an ideal ratio mask has 0.74 or more of its own
# stems, 0.27 or less of the others, and leaves up to 0.11 unexplained. Classical separators leave 0.2 to 0.45.
_CLEAR = 0.3  # how near to 0 or 1 a share must be, for a stem whose place the names leave in doubt
_VERY_CLEAR = 0.2  # and for any other stem, such as the bass in the vocals


class Heard(TypedDict):
    misplaced: dict[str, bool]  # for each audible stem: whether it is clearly on the wrong side of the pair
    holds: list[str]  # the stems that the estimate seems to hold
    unrelated: bool  # the estimate has nothing of the track at all


def hear(pair: Pair, stems: Sequence[str], listener: StemFit) -> Heard | None:
    """Measure which stems a pair's outputs hold, and flag any that are extra or missing. Return None if too quiet."""
    gram, outputs = listener.gram, of_outputs(pair.outputs)
    level = gram.energy(of_stems(pair.stems))
    if not gram.energy(outputs) or level <= FAINT**2 * gram.energy(MIXTURE):
        return None
    fit = listener.as_stems(pair.outputs, stems)
    weights = dict(zip(stems, fit.weights, strict=True))
    audible = [stem for stem in stems if gram.energy(of_stems([stem])) > FAINT * level]
    top = max((weights[stem] for stem in audible), default=0)
    if fit.unexplained > UNRELATED or top <= 0 or not set(pair.stems) <= set(stems):
        return Heard(misplaced={}, holds=list(pair.stems), unrelated=fit.unexplained > UNRELATED)
    shares = {stem: weights[stem] / top for stem in audible}
    blur = max(min(abs(share), 1 - share) for share in shares.values())
    is_selective = fit.unexplained < CLEAN and min(shares.values()) < _CLEAR
    misplaced = {
        stem: bool(
            is_selective
            and (share > 0.5) != (stem in pair.stems)
            and blur < (_CLEAR if _is_in_doubt(stem, pair) else _VERY_CLEAR)
        )
        for stem, share in shares.items()
    }
    holds = [stem for stem in stems if (shares[stem] > 0.5 if stem in shares else stem in pair.stems)]
    return Heard(misplaced=misplaced, holds=holds, unrelated=False)


def _is_in_doubt(stem: str, pair: Pair) -> bool:
    """Tell whether names alone cannot say if `stem` belongs in the pair's outputs: `other` may have guitar, or not."""
    if "other" in pair.outputs and not (tree.is_main(stem) or tree.is_rest(stem)):
        return True
    place, whole = tree.meaning(stem)
    families = [tree.meaning(tree.left_out(name) or name).place[:1] for name in pair.outputs]
    return bool(place) and (len(place) > 1 or not whole) and place[:1] in families
