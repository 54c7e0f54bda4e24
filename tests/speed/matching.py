"""How the time to match a folder of estimates grows with the number of tracks."""

from bench.inputs.matching import Listed, TrackIndex
from bench.runner.adapters.finished import Folder
from harness import scratch, timed


def seconds(tracks, form):
    names = [f"Artist {n % 37} - Song {n}" for n in range(tracks)]
    with scratch() as root:
        for number, name in enumerate(names):
            for stem in ("Vocals", "Drums", "Bass", "Other"):
                path = root / form.format(number, name, stem)
                path.parent.mkdir(exist_ok=True)
                path.touch()
        time, folder = timed(
            lambda: Folder.at(root).systems(TrackIndex([Listed(x, "", x) for x in names]), (), (), ())[0], repeats=5
        )
    assert sum(map(len, folder.matching.files.values())) == 4 * tracks
    return time


for form in ("{0}_{1}_({2})_Kim_Vocal_2.wav", "{1}_umxl/{2}.wav"):
    few, many = seconds(100, form), seconds(1000, form)
    print(f"{form}: 100 tracks {few:.3f} s, 1,000 tracks {many:.2f} s, {many / few:.1f} times as long")
