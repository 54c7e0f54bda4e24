"""This module supplies the credits and licence terms that must accompany a recording's audio or spectrograms."""

from collections.abc import Sequence

from bench.errors import Warn
from bench.store.model import Run
from bench.system.names import first_few

FILE = "CREDITS.txt"

_UNCONFIRMED = "Its terms are unconfirmed: check them before you share its audio."
_SISEC = {
    "tamy-que_pena_tanto_faz": "Que Pena Tanto Faz, by Tamy. CC BY-NC 3.0.",
    "bearlin-roads": "Roads. For research only. Bearlin (Ignasi Calvo and Jordi Rabascall); "
    "produced by Sergi Vila and Bearlin; www.bearlin.net.",
    "ultimate_nz_tour": "Ultimate NZ Tour, remixed by Michel Desnoues. CC BY-NC-SA 3.0.",
    "another_dreamer-the_ones_we_love": f"The Ones We Love, by Another Dreamer. {_UNCONFIRMED}",
    "fort_minor-remember_the_name": f"Remember the Name, by Fort Minor. {_UNCONFIRMED}",
}
_OTHERS = {"the easton ellises - falcon 69": "Falcon 69, by The Easton Ellises. CC BY-NC-SA 3.0."}
_SYNTHETIC = "The tracks marked synthetic were made by a program, and are no one's recordings."
_MUSDB = (
    "The tracks lie as MUSDB18's do. That dataset (Rafii, Liutkus, Stöter, Mimilakis and Bittner, 2017; "
    "doi:10.5281/zenodo.1117372) may be used only for academic purposes, and each of its songs has its own licence."
)


def credits(run: Run) -> list[str]:
    """Return the credits that `bench share` stored in the run. Without those, credit the run's known SiSEC songs."""
    if "credits" in run.record:
        return list(run.record["credits"])
    return _sisec(run, run.tracks)


def to_pass_on(run: Run, tracks: Sequence[str], given: Sequence[str], warn: Warn) -> list[str]:
    """Return the credits to send with these tracks' audio. Warn of unknown licences unless --credit was `given`."""
    synthetic = [track for track in tracks if run.about("tracks", track).get("synthetic")]
    origins = {run.origin(row.key)[0] for row in run.rows if row.track in tracks}
    is_musdb = any(origin.record.get("dataset", {}).get("layout", "").startswith("musdb18") for origin in origins)
    lines = [*given, *_sisec(run, tracks), *_terms_of(run, tracks, _OTHERS)]
    if is_musdb:
        lines.append(_MUSDB)
    unknown = [t for t in tracks if t not in synthetic and not _terms_of(run, [t], _SISEC | _OTHERS)]
    if unknown and not given:
        warn(f"the terms of {first_few(unknown)} are not known. Check that you may send the audio, and add --credit.")
        lines.append(f"No credit or terms were given for {', '.join(unknown)}. Ask the sender before you pass it on.")
    return [*lines, _SYNTHETIC] if synthetic else lines


def _sisec(run: Run, tracks: Sequence[str]) -> list[str]:
    owed = _terms_of(run, tracks, _SISEC)
    return [*owed, "These excerpts were prepared by the organisers of SiSEC."] if owed else []


def _terms_of(run: Run, tracks: Sequence[str], terms: dict[str, str]) -> list[str]:
    """Return the licence text in `terms` for each song whose name occurs in these tracks' names or file names."""
    names = " ".join(name for track in tracks for name in (track, *run.about("tracks", track).get("files", ())))
    return [text for song, text in terms.items() if song in names.lower()]
