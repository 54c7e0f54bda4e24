"""How the time to read a manifest grows with its rows. All the files lie in one folder, which is the hardest case."""

from bench.core.console import Console
from bench.inputs.dataset import find
from harness import scratch, timed

STEMS = ("vocals", "drums", "bass", "other")
CELLS = {
    "paths": "{stem}_{track}_1_{track}_{stem}.wav",
    "other letter case": "{stem}_{track}_1_{track}_{stem}.WAV",
    "globs by beginning": "{stem}_{track}_*",
    "globs by end": "*_{track}_{stem}.wav",
}


def seconds(tracks):
    """For each kind of cell, and for a pattern."""
    with scratch() as root:
        for track in range(tracks):
            for stem in STEMS:
                (root / CELLS["paths"].format(track=track, stem=stem)).touch()
        datasets = {"a pattern": root / "{stem}_{track}_1_*.wav"}
        for kind, cell in CELLS.items():
            rows = [[str(track), *(cell.format(track=track, stem=stem) for stem in STEMS)] for track in range(tracks)]
            datasets[kind] = root / f"{kind}.csv"
            datasets[kind].write_text("\n".join(map(",".join, [["track", *STEMS], *rows])), encoding="utf-8")
        times = {}
        for kind, path in datasets.items():
            times[kind], found = timed(lambda path=path: find(path, Console()), repeats=3)
            assert [len(entry.files) for entry in found.entries] == [len(STEMS)] * tracks
    return times


few, many = seconds(500), seconds(5000)
for kind in few:
    print(
        f"{kind}: 500 rows {few[kind]:.2f} s, 5,000 rows {many[kind]:.2f} s, {many[kind] / few[kind]:.1f} times as long"
    )
