"""The inputs of the run in tests/release/55e5fd7: noise for songs, three systems' files, and scripted ratings."""

from pathlib import Path

import numpy as np

from support import separated, stems, write

SCORE = ["score", "good", "two-stem", "late", "--dataset", "songs", "--metrics", "bss4,sdr", "--name", "55e5fd7"]


def make():
    """PCM, since a float WAV holds a date, which would change its checksum."""
    ratings = ["session_test_id,session_uuid,trial_id,rating_stimulus,rating_score,rating_comment"]
    for seed, name in enumerate(("one", "two")):
        made = stems(seed, 2)
        good = separated(made)
        systems = {
            "songs": made,
            "good": {stem: good[stem] for stem in made},
            "two-stem": {"vocals": good["vocals"], "other": sum(good.values()) - good["vocals"]},
            "late": {"vocals": np.roll(good["vocals"], 400, axis=0)},
        }
        for folder, signals in systems.items():
            write(Path(folder, name), signals, subtype="PCM_24")
        for listener, bias in (("s1", 0), ("s2", 5)):
            given = {"reference": 100, "good": 80 - bias, "two-stem": 70 + bias, "late": 60}
            ratings += [f"t,{listener},{name},{what},{score},a scripted comment" for what, score in given.items()]
    Path("scripted.csv").write_text("\n".join(ratings) + "\n", encoding="utf-8")
