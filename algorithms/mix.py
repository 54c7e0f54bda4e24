"""Mix, the SiSEC 2018 campaign's baseline that any separator should beat."""

from bench.core.arrays import Audio, Stems
from bench.core.declare import adapter
from bench.core.track import FOUR_STEMS, PAIR


@adapter(cite=("stoter2018",), targets=PAIR)
def separate(mixture: Audio, rate: int) -> Stems:
    """No separation: the mixture as the estimate of every target.

    The SiSEC 2018 campaign defines this baseline. Its script also divided the mixture by the number of stems, which
    changes SDR and ISR. To match that script's vocal scores on MUSDB, use Mix[gain=0.25].
    """
    return dict.fromkeys((*PAIR, *FOUR_STEMS), mixture)
