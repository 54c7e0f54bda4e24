"""This module chooses the references that each estimate is scored against. SIR and SAR depend on that choice."""

from collections.abc import Iterator
from dataclasses import dataclass

from bench.arrays import Audio, Stems
from bench.metrics.projection import Projector
from bench.track import PAIR, Track


@dataclass(frozen=True)
class Pass:
    """A Pass holds the references and estimates of one BSS Eval call. Only the targets in `reported` get scores."""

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
    """Yield up to two BSS Eval calls for the estimates: one among all the stems, and one of vocals and accompaniment.

    This follows museval's `eval_mus_track`, but each call has all of its references, even those with no estimate.
    """
    stems = [target for target in estimates if target not in PAIR]
    paired = "accompaniment" in estimates or not stems
    if stems:
        present = {target: audio for target, audio in estimates.items() if target != "accompaniment"}
        yield Pass(track, track.references(pair=False), present, stems if paired else list(present))
    if paired and estimates:
        present = {target: audio for target, audio in estimates.items() if target in PAIR}
        yield Pass(track, track.references(pair=True), present, list(present))
