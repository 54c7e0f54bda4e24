"""This module chooses the references that each estimate is scored against. SIR and SAR depend on that choice."""

from collections.abc import Iterator
from dataclasses import dataclass

from bench.arrays import Audio, Stems
from bench.metrics.projection import Projector
from bench.track import PAIR, Track


@dataclass(frozen=True)
class Pass:
    """A Pass is one BSS Eval call: references, their estimates, and in `reported` the targets whose scores are kept."""

    track: Track
    references: Stems
    estimates: Stems
    reported: list[str]

    @property
    def label(self) -> str:
        return "+".join(sorted(self.references))

    def indexed(self) -> list[tuple[int, Audio]]:
        return [(list(self.references).index(target), self.estimates[target]) for target in self.reported]

    def projector(self) -> Projector:
        key = (Projector, *self.references)
        if key not in self.track.memo:
            self.track.memo[key] = Projector(list(self.references.values()))
        projector: Projector = self.track.memo[key]
        return projector


def passes(track: Track, estimates: Stems) -> Iterator[Pass]:
    """Yield the groups to score: the stems, and vocals with accompaniment. Skip a group that is not needed.

    This follows museval's `eval_mus_track`, but a group always has all of its references, even those with no estimate.
    """
    stems = [target for target in estimates if target not in PAIR]
    paired = "accompaniment" in estimates or not stems
    if stems:
        present = {target: audio for target, audio in estimates.items() if target != "accompaniment"}
        yield Pass(track, track.references(pair=False), present, stems if paired else list(present))
    if paired and estimates:
        present = {target: audio for target, audio in estimates.items() if target in PAIR}
        yield Pass(track, track.references(pair=True), present, list(present))
