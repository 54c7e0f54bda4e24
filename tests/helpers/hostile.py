"""Stored runs of any size, with names that try to be markup."""

import math
from pathlib import Path

import numpy as np

from bench.store import folder
from bench.store.model import Row, Run

TRACKS = [
    r"R&B_100% #1 $x^2$ {a} ~\input{x}",
    "<script>alert(1)</script> a|b **c** [d](e)",
    "=cmd|' /C calc'!A0 Beyoncé 歌 🎤 \x1b[31m",
    "W" * 150,
    '*[bold red] -- "q" `tick` Ĳ ħ ą',
]
ALGORITHMS = ["</td><img src=x onerror=alert(1)>", r"_a_$\frac$&[x=1|2]", "dNNAd[" + "position=-0.3," * 9 + "]"]
METRICS = ("SDR", "ISR", "SIR", "SAR")


def stored(name, tracks, algorithms, targets=("vocals", "accompaniment")):
    """Seeded scores in which each algorithm is a little better than the last, and one cell failed."""
    random = np.random.default_rng(0)
    songs = [*TRACKS, *(f"Artist {n} - Song {n}" for n in range(tracks))][:tracks]
    swept = [f"NNM[neighbours={10 * (n + 1)}]" for n in range(algorithms - len(ALGORITHMS))]
    rows, cells = [], []
    for song in songs:
        ease = random.normal(4, 2)
        for rank, algorithm in enumerate([*ALGORITHMS, *swept]):
            failed = (song, rank) == (songs[1], 1)
            for target in targets:
                for metric in METRICS:
                    value = (
                        (math.nan, "failed", "it <b>broke</b> & 100%")
                        if failed
                        else (ease + 0.2 * rank + random.normal(),)
                    )
                    rows.append(Row(song, algorithm, target, "bss", metric, *value))
            cells.append({"track": song, "algorithm": algorithm, "suite": "bss", "separation_seconds": 1.2**rank})
    record = {
        "name": name,
        "command": f"bench run --algos '{ALGORITHMS[2]}' --dataset {'/long' * 40}",
        "suites": {
            "bss": {"variant": "made-up scores", "metrics": dict.fromkeys(METRICS, "dB"), "cite": ["vincent2006"]}
        },
        "algorithms": {a: {} for a in ALGORITHMS}
        | {
            a: {"name": "NNM", "given": ["neighbours"], "parameters": {"neighbours": 10 * (n + 1)}}
            for n, a in enumerate(swept)
        },
        "tracks": {song: {"seconds": 10, "checksum": "0123456789abcdef"} for song in songs},
        "cells": cells,
        "failures": [
            {
                "track": songs[1],
                "algorithm": ALGORITHMS[1],
                "reason": "it <b>broke</b>",
                "log": "```\n\\end{document}\n\n\t%" + "x" * 300,
            }
        ],
    }
    folder.save(run := Run(rows, record), Path("results", name))
    return run
