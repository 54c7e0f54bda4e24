"""This module encodes audio as a script that a page can load.

A page that is opened from disk may not fetch the files beside it, and so cannot give them to Web Audio. It may load a
script. So each piece of audio is a script of one line, which hands its bytes to `transport.js`.
"""

import base64
import io
import json

import numpy as np
import soundfile

from bench.arrays import Audio, downmix

MP3_KILOBITS = 128  # per second, for two channels
MP3_RATES = (44100, 48000, 32000)
FULL_SCALE = 32767  # the largest 16-bit sample


def script(encoded: bytes, scale: float = 1.0) -> str:
    """Return JavaScript that embeds an encoded audio file. The player multiplies the decoded samples by `scale`."""
    content = {"scale": scale, "bytes": base64.b64encode(encoded).decode()}
    return f"document.currentScript.audio = {json.dumps(content)};\n"


def playable(audio: Audio) -> Audio:
    return downmix(audio) if audio.shape[1] > 2 else audio


def flac(audio: Audio, rate: int) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, np.rint(audio * FULL_SCALE).astype(np.int16), rate, "PCM_16", format="FLAC")
    return file.getvalue()


def mp3(audio: Audio, rate: int) -> bytes:
    """Return the audio as an MP3 file. `rate` must be in MP3_RATES. The header lets decoders undo the MP3 delay."""
    import av

    file, channels = io.BytesIO(), audio.shape[1]
    layout = "stereo" if channels == 2 else "mono"
    with av.open(file, "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", rate=rate, layout=layout, bit_rate=500 * MP3_KILOBITS * channels)
        assert isinstance(stream, av.AudioStream)
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(audio.T, np.float32), format="fltp", layout=layout)
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()
