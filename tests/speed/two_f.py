"""`2f` against seabass-2f 0.1.0 on the rated clips, and its memory on the song. BENCH_RATED is the clips' folder."""

import harness  # isort: split

import os
import tracemalloc
from pathlib import Path

import soundfile
import soxr
from seabass.core.models import mms

from bench.metrics.two_f import rating

RATED = Path(os.environ.get("BENCH_RATED", harness.SHARED / "data" / "rated"))


def ours(estimate, reference):
    (estimated, rate), (true, _) = (soundfile.read(path, always_2d=True) for path in (estimate, reference))
    return rating(true, estimated, rate)


clips = [(path, path.with_name("ref_vocals.flac")) for path in sorted(RATED.glob("*/*/[A-Z]*_vocals.flac"))]
mms.estimated_mean_mushra_score_file(*clips[0])  # it compiles for minutes
results = [[harness.timed(side, *clip) for side in (ours, mms.estimated_mean_mushra_score_file)] for clip in clips]
prompt = [each for clip, each in zip(clips, results, strict=True) if clip[0].name[:4] not in ("MELO", "REP2")]
print(f"Worst difference on {len(prompt)} clips on time: {max(abs(a - b) for (_, a), (_, b) in prompt):.3f} points")
harness.ratio(
    "Those clips, from their files", *(sum(each[side][0] for each in results) for side in (0, 1)), "seabass-2f"
)

estimate, reference = (soxr.resample(*soundfile.read(path), 48000) for path in clips[-1])
harness.in_turns(
    "One clip of 7 s, as arrays at 48 kHz",
    lambda: rating(reference, estimate, 48000),
    lambda: mms.estimated_mean_mushra_score(estimate.T.copy(), reference.T.copy()),  # it scales them in place
    "seabass-2f",
    rounds=9,
)

song = harness.song(240)
for seconds in (24, 240):
    tracemalloc.start()
    time, _ = harness.timed(
        rating, *(x[: seconds * song.rate] for x in (song.stems["vocals"], song.mixture)), song.rate
    )
    print(f"{seconds} s of the song: {time:.2f} s, and {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB more")
    tracemalloc.stop()
