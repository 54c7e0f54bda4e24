"""This module implements Mix, the SiSEC 2018 campaign's baseline that any separator should beat."""

from bench.arrays import Audio, Stems
from bench.declare import adapter
from bench.track import FOUR_STEMS, PAIR


@adapter(cite=("stoter2018",), targets=PAIR)
def separate(mixture: Audio, rate: int) -> Stems:
    """No separation: the mixture as the estimate of every target.

    That is the campaign's definition. Its script also divided by the number of stems, which changes
    SDR and ISR; for its vocals on MUSDB, use Mix[gain=0.25].
    """
    return dict.fromkeys((*PAIR, *FOUR_STEMS), mixture)
