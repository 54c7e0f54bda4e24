"""What each condition of `--stress` adds to the main job on 120 s, against the clean pass. About four minutes."""

import harness  # isort: split

from pathlib import Path

from bench.core import plugins
from support import write

song = harness.song(120)
with harness.scratch():
    write(Path("set/song"), {**song.stems, "mixture": song.mixture}, song.rate)
    job = ("run", "--algos", ",".join(harness.FOUR), "--dataset", "set")
    clean = min(harness.command(*job, "--force", "--name", name, one_core=True)[0] for name in "abc")
    for condition in plugins.installed("conditions"):  # the clean scores come from the cache
        added = harness.command(*job, "--stress", condition.name, one_core=True)[0]
        print(f"{condition.name}: {added:.1f} s, {added / clean:.2f} of the clean pass's {clean:.1f} s", flush=True)
