"""Writing the report for `bench share`, as a folder that needs no other files."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench.core import forks, owned
from bench.core.errors import BenchError
from bench.core.files import write_text
from bench.core.names import first_few
from bench.core.notices import Warn
from bench.report import closing, playlists, publish, spectrograms, style
from bench.report.delivery import Excerpts
from bench.report.document import Figure
from bench.report.render import page
from bench.report.standings import View
from bench.store import audio, outgoing
from bench.store.model import Run


def write(
    run: Run,
    out: Path,
    excerpts: Excerpts | None,
    warn: Warn,
    *,
    given_credits: Sequence[str] = (),
    view: View,
    processes: int = 1,
    details: bool = False,
) -> list[str]:
    """Write the report of a run into the folder `out`, and name what was withheld, which with `details` is nothing.

    Without `excerpts`, it has tables and figures but no audio.
    """
    if excerpts and not 1 <= excerpts.seconds < math.inf:
        raise BenchError(f"--seconds must be 1 or more, not {excerpts.seconds:g}")
    if excerpts and not audio.saved(run):
        raise audio.missing(run, "\nTo share the tables alone, add --no-audio.")
    terms = closing.to_pass_on(run, list(audio.saved(run)) if excerpts else [], given_credits, warn)
    withheld = []
    if not details:
        shared, labels = outgoing.for_a_page(run)
        run, view, withheld = shared, view.relabelled(labels), outgoing.withheld(run, shared)
    run = replace(run, record={**run.record, "credits": terms or closing.credits(run)})
    document = publish.document(run, view)
    blocks = [b for b in document.blocks if not (isinstance(b, Figure) and b.name.startswith(spectrograms.FIGURE))]
    with owned.to_send(out, "a shared report", warn) as folder:
        players = playlists.build(run, folder, excerpts, processes) if excerpts else {}
        for measures in folder.glob("spectrograms/*.json"):
            measures.unlink()
        if excerpts:
            _check_coverage(run, players, warn)
        write_text(folder / owned.PAGE, page.html(replace(document, blocks=blocks), run, players, is_shared=True))
        if terms:
            write_text(folder / closing.FILE, "\n".join(terms) + "\n")
        publish.preload()
        draw = partial(style.save, folder=folder / "figures", as_pdf=False)
        forks.each(draw, [block for block in blocks if isinstance(block, Figure)], processes)
    return withheld


def _check_coverage(run: Run, players: dict[str, playlists.Playlist], warn: Warn) -> None:
    too_short = [track for track, player in players.items() if not player.data["targets"][0]["spans"]]
    if len(too_short) == len(players):
        raise BenchError("--excerpt lies outside every track, so there would be nothing to play")
    if too_short:
        warn(f"--excerpt lies outside {first_few(too_short)}, so nothing can be played there")
    heard = {estimate.key[:2] for estimates in audio.saved(run).values() for estimate in estimates}
    if unheard := list(dict.fromkeys(row.algorithm for row in run.rows if row.exists and row[:2] not in heard)):
        warn(
            f"the page has scores but no audio for {first_few(unheard)}, on some tracks or all: it was not saved, or "
            "was overwritten"
        )
