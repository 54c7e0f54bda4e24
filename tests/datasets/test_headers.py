"""A length comes from decoding when the header has none, or only an estimate."""

import io
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from bench.core.audio import Source
from support import stems, tracks_of

RATE = 48000
AUDIO = stems(0, 3, RATE)


class Pipe(io.BytesIO):
    seek = None

    def seekable(self):
        return False


def encoded(audio, container, codec, options=None, *, piped=True):
    with av.open(file := Pipe() if piped else io.BytesIO(), "w", format=container, options=options or {}) as box:
        stream = box.add_stream(codec, rate=RATE)
        frame = av.AudioFrame.from_ndarray(audio.astype("f4").reshape(1, -1), format="flt", layout="stereo")
        frame.rate = RATE
        box.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "container", "codec", "options", "slack"),
    [
        ("a.webm", "webm", "libopus", {}, 1000),
        ("a.mka", "matroska", "pcm_s16le", {}, 0),
        ("a.flac", "flac", "flac", {}, 0),
        ("a.wav", "wav", "pcm_s16le", {}, 0),
        ("a.wav", "wav", "pcm_f32le", {"rf64": "always"}, 0),
        ("a.aac", "adts", "aac", {}, 2048),
        ("a.mp3", "mp3", "libmp3lame", {}, 2304),
        ("misnamed.wav", "mp4", "aac", {"movflags": "empty_moov", "frag_duration": "500000"}, 2048),
    ],
)
def test_files_written_to_a_pipe(name, container, codec, options, slack):
    Path(name).write_bytes(encoded(AUDIO["vocals"], container, codec, options))
    audio = Source(Path(name)).read()
    assert Source(Path(name)).header().samples == len(audio) == pytest.approx(3 * RATE, abs=slack)
    assert slack or np.allclose(audio, AUDIO["vocals"], atol=1e-4)


@pytest.mark.parametrize("piped", [False, True])
def test_equal_mp3s_get_no_warning(piped):
    Path("songs/a").mkdir(parents=True)
    for name, audio in {**AUDIO, "mixture": sum(AUDIO.values())}.items():
        Path(f"songs/a/{name}.mp3").write_bytes(encoded(audio, "mp3", "libmp3lame", piped=piped))
    tracks_of("songs", warnings := [])
    assert not [warning for warning in warnings if warning.kind == "stem of other length"]


def test_a_whole_header_is_still_trusted():
    soundfile.write("a.flac", AUDIO["vocals"], RATE)
    assert Source(Path("a.flac")).header().samples == 3 * RATE
