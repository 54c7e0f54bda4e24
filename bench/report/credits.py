"""The credits and terms of the SiSEC recordings, which a report's spectrograms and player are made from."""

from bench.store.model import Run

_UNCONFIRMED = "Its terms are unconfirmed: check them before you share its audio."
_TERMS = {
    "tamy-que_pena_tanto_faz": "Que Pena Tanto Faz, by Tamy. CC BY-NC 3.0.",
    "bearlin-roads": "Roads. For research only. Bearlin (Ignasi Calvo and Jordi Rabascall); "
    "produced by Sergi Vila and Bearlin; www.bearlin.net.",
    "ultimate_nz_tour": "Ultimate NZ Tour, remixed by Michel Desnoues. CC BY-NC-SA 3.0.",
    "another_dreamer-the_ones_we_love": f"The Ones We Love, by Another Dreamer. {_UNCONFIRMED}",
    "fort_minor-remember_the_name": f"Remember the Name, by Fort Minor. {_UNCONFIRMED}",
}


def credits(run: Run) -> list[str]:
    """By the names of the tracks and of their files, so that a remix or a run stored earlier has them too."""
    names = " ".join(name for track in run.tracks for name in (track, *run.about("tracks", track).get("files", ())))
    owed = [terms for song, terms in _TERMS.items() if song in names.lower()]
    return [*owed, "These excerpts were prepared by the organisers of SiSEC."] if owed else []
