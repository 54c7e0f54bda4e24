"""The development set on which Fusion's settings were chosen. It holds nothing of the SiSEC excerpts."""

import harness  # isort: split

import numpy as np

from bench.core.audio import resample
from support import tracks_of

RATE = 44100


def development():
    """By name, each clip's vocals and accompaniment: the demo, excerpts of the two songs, and remixes of them all."""
    demo = {name: (song.targets["vocals"], song.targets["accompaniment"]) for name, song in tracks_of("demo").items()}
    excerpts = dict(each for song in tracks_of(harness.SONGS).values() for each in _sung(song))
    band = next(pair for name, pair in demo.items() if "Falcon" in name)
    bands = [
        [resample(x, RATE, RATE * speed)[:, ::way] for x in band] for speed, way in ((1, 1), (0.88, -1), (1.15, 1))
    ]
    voices, backings = ([pair[side] for pair in excerpts.values()] for side in (0, 1))
    made = [pair[1] for name, pair in demo.items() if "synthetic" in name]
    groups = {
        "band": [(bands[n][0], bands[m][1]) for n, m in ((0, 1), (1, 2), (2, 0), (1, 0))],
        "over the band": [(voice, bands[n % 3][1]) for n, voice in enumerate(voices)],
        "band's voice": [(bands[n % 3][0], backing) for n, backing in enumerate(backings[::2])],
        "swapped": list(zip(voices[::2], backings[::-2], strict=True)),
        "over synthetic": list(zip(voices[1::3], made, strict=False)),
    }
    clips = {f"demo {name}": pair for name, pair in demo.items()} | {f"song {n}": pair for n, pair in excerpts.items()}
    for group, pairs in groups.items():
        for n, pair in enumerate(pairs):
            clips[f"{group} {n}"] = _remixed(*pair, level=(-7, -4, -1, -5)[n % 4], pan=(0, 0, 0.25, 0, -0.15)[n % 5])
    for n, voice in enumerate([*voices[::2], *(pair[0] for pair in bands)]):
        # Two backings apart in the stereo field, and the voice at levels up to above theirs.
        sides = [[bands[n % 3][1], made[n % 4]][n % 2], backings[(3 * n + 1) % len(backings)]]
        length = min(map(len, sides))
        apart = sum(x[:length] / x.std() * gains for x, gains in zip(sides, ([1, 0.4], [0.25, 0.6]), strict=True))
        clips[f"spread {n}"] = _remixed(voice, 0.05 * apart, level=(3, -3, 0, -6)[n % 4], pan=(0, 0, -0.2)[n % 3])
    return {name: tuple(audio.astype(np.float32) for audio in pair) for name, pair in clips.items()}


def _sung(song):
    """Five excerpts of 5 to 15 s, spread over the parts where both the voice and the backing are heard."""
    vocals, backing = song.targets["vocals"], song.targets["accompaniment"]

    def level(second):
        at = slice(second * song.rate, (second + 5) * song.rate)
        return 20 * np.log10((vocals[at].std() + 1e-9) / (backing[at].std() + 1e-3))

    starts = [second for second in range(0, len(vocals) // song.rate - 15, 7) if -9 < level(second) < 3]
    for index, seconds in zip(np.linspace(0, len(starts) - 1, 5).astype(int), (7, 15, 7, 5, 7), strict=True):
        at = slice(starts[index] * song.rate, (starts[index] + seconds) * song.rate)
        yield f"{song.name} {starts[index]}", [resample(x[at], song.rate, RATE) for x in (vocals, backing)]


def _remixed(vocals, backing, level, pan):
    length = min(len(vocals), len(backing), 10 * RATE)
    vocals, backing = vocals[:length] * [1 - pan, 1 + pan], backing[:length]
    return vocals * backing.std() / vocals.std() * 10 ** (level / 20), backing
