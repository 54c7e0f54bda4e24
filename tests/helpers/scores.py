"""Stored runs made of chosen numbers, for tests of tables, reports and the gate."""

from pathlib import Path

import numpy as np

from bench.core.track import FOUR_STEMS
from bench.metrics import bss
from bench.store import folder
from bench.store.model import Row, Run

SONGS = {f"Band {n} - It's No. {n}": 200 + n for n in range(8)}


def stored(name, systems, songs=SONGS, targets=FOUR_STEMS, audio="", seed=0, imported=False, **record):
    """A bss4 run. `systems` gives each one's level in dB, and `songs` each one's seconds."""
    random, references = np.random.default_rng(seed), "+".join(sorted(targets))
    rows = [
        Row(song, system, target, "bss4", metric, level + random.normal(0, 0.5), "ok", "", references, seconds, 0)
        for song, seconds in songs.items()
        for system, level in systems.items()
        for target in targets
        for metric in bss.BSS4.metrics
    ]
    about = {song: {"seconds": s + 0.5, "checksum": f"{audio}{s}", "stems": FOUR_STEMS} for song, s in songs.items()}
    record = {
        "name": name,
        "suites": {"bss4": bss.BSS4.record("bench")},
        "algorithms": {system: {"imported": True} if imported else {} for system in systems},
        "tracks": {song: {} for song in songs} if imported else about,
        **record,
    }
    folder.save(Run(rows, record), Path("results", name))
    return name
