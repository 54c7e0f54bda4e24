"""A blind test's audio and folder. Loudness is read by FFmpeg's EBU R128 meter, which the product does not use."""

import json
import re
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
from scipy import signal

import bench
import played
from bench.dsp import alignment
from bench.report import blind
from bench.store import audio as saved_audio
from bench.store import folder as stored
from bench.store import ratings
from support import SISEC, needs_sisec, plain_sdr, stems
from support import bench as run_bench


def loudness(audio, rate):
    layout, graph = ["mono", "stereo"][audio.shape[1] - 1], av.filter.Graph()
    source = graph.add("abuffer", f"sample_rate={rate}:sample_fmt=dblp:channel_layout={layout}:time_base=1/{rate}")
    graph.link_nodes(source, graph.add("ebur128", "metadata=1"), graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(audio.T), format="dblp", layout=layout)
    frame.sample_rate, frame.pts = rate, 0
    graph.push(frame)
    for _ in range(len(audio) // (rate // 10)):
        last = graph.pull()
    return float(last.metadata["lavfi.r128.I"])


def trials(folder, run="x"):
    """Each trial's audio by its signal's system or kind, with its rate and its key."""
    test = played.blind_test(folder)
    key = json.loads(Path("results", run, "listening", f"{test['id']}.json").read_text(encoding="utf-8"))["trials"]
    for trial in test["trials"]:
        about = key[trial["id"]]
        names = {trial["reference"]: "open", **{name: s["system"] or s["kind"] for name, s in about["signals"].items()}}
        yield (
            {names[name]: played.decoded(Path(folder, "audio", f"{name}-0.js"))[0] for name in names},
            trial["rate"],
            about,
        )


def store(made, estimates, rate, tracks=("song",)):
    songs = [bench.Track(name, rate, sum(made.values()), made) for name in tracks]
    by_system = {label: {name: {"vocals": audio} for name in tracks} for label, audio in estimates.items()}
    played.score_files(by_system, songs, save_audio=True, targets="vocals")


@pytest.mark.parametrize("rate", [44100, 48000, 96000])
@pytest.mark.parametrize("hertz", [3500, 7000])
def test_an_anchor_meets_its_filter_figures_with_no_delay(rate, hertz):
    impulse = np.zeros((rate, 1))
    impulse[rate // 2] = 1
    response = blind.anchor(impulse, rate, hertz)[:, 0]
    gain = 20 * np.log10(abs(np.fft.rfft(response)) + 1e-15)  # a bin for each hertz
    assert abs(gain[: hertz + 1]).max() < 0.1 and response.argmax() == rate // 2
    assert gain[hertz * 8 // 7 :].max() < -60  # the standard asks for 25 dB here, and 50 dB from 9/7


@pytest.mark.parametrize("rate", [44100, 16000])
def test_a_trial_is_active_lossless_equally_loud_and_blind(rate):
    made = stems(seconds=6, rate=rate, names=("vocals", "drums"))
    made["vocals"][: 3 * rate] *= 0.01
    click = np.arange(6 * rate)[:, None] == 4 * rate
    faint, spiky = 1e-5 * (made["vocals"] + made["drums"] / 4), made["vocals"] + 3 * click
    store(made, {"secret-faint": faint, "secret-spiky": spiky}, rate)
    run_bench("listen", "x", "--out", "test", "--seconds", "3")
    ((audio, played_rate, key),) = trials("test")
    assert key["excerpt"] == [3, 6] and len(audio) == 7 and max(abs(x).max() for x in audio.values()) < 0.9
    levels = [loudness(x, played_rate) for x in audio.values()]
    assert np.ptp(levels) < 0.2 and -40 < levels[0] < -23
    if rate == played_rate:
        for heard, true in ((audio["open"], made["vocals"]), (audio["secret-faint"], faint)):
            heard, true = heard[300:-300], true[3 * rate + 300 : -300]
            assert plain_sdr(heard, true * np.vdot(heard, true) / np.vdot(true, true)) > 55
    frequencies, power = signal.welch(audio["anchor35"][:, 0], played_rate, nperseg=2048)
    assert power[frequencies >= 4000].max() < 1e-5 * power[frequencies < 3500].max()

    files = [path for path in Path("test").rglob("*") if path.is_file()]
    assert not any(
        "secret" in f"{path} {path.read_text(encoding='utf-8')}" or "anchor35" in path.read_text(encoding="utf-8")
        for path in files
    )
    scripts = sorted(Path("test/audio").iterdir())
    zipped = [len(zlib.compress(path.read_bytes(), 1)) for path in scripts]
    assert max(zipped) < 1.2 * min(zipped) and len({x.tobytes() for x in audio.values()}) == 7
    assert (times := [path.stat().st_mtime_ns for path in scripts]) == sorted(times)


def test_a_silent_estimate_is_played_and_a_low_stem_screens_no_one():
    made = stems(seconds=2, rate=44100, names=("vocals", "drums"))
    made["vocals"] = signal.sosfilt(signal.butter(8, 500, fs=44100, output="sos"), made["vocals"], axis=0)
    store(made, {"mute": 0 * made["vocals"]}, 44100)
    said = run_bench("listen", "x", "--out", "test").stderr
    ((audio, _, key),) = trials("test")
    assert abs(audio["mute"]).max() < 1e-4 and "mute is silent in the excerpt" in said
    assert not next(each for each in key["signals"].values() if each["kind"] == "anchor70")["is_audible"]


def test_a_delay_is_removed_with_one_note_and_a_low_pass_is_not_moved():
    rate, lags = 44100, {"late": 2048, "early": -300}
    made = stems(seconds=1.5, rate=rate, names=("vocals", "drums"))
    made["vocals"] = signal.sosfilt(signal.butter(1, 100, fs=rate, output="sos"), 8 * made["vocals"], axis=0)
    estimates = {name: np.roll(made["vocals"], lag, axis=0) for name, lag in lags.items()}
    estimates["dull"] = signal.sosfilt(signal.butter(8, 200, fs=rate, output="sos"), made["vocals"], axis=0)
    assert alignment.measured(estimates["dull"], made["vocals"], 8192) > 100  # so it does look late
    store(made, estimates, rate, tracks=("one", "two"))
    said = run_bench("listen", "x", "--out", "test").stderr
    assert said.count("late is 2048 samples late in 2 of 2 trials") == said.count("early is 300 samples early") == 1
    assert "dull" not in said
    run = stored.load(Path("results/x"))
    identities = {ratings.of_saved(run, each) for saved in saved_audio.saved(run).values() for each in saved}
    for audio, _, key in trials("test"):
        assert all(plain_sdr(audio[name], audio["open"]) > 55 for name in lags)  # up to both ends
        assert {each["audio"] for each in key["signals"].values() if each["system"]} == identities
    assert list(ratings.load_key(run.folder, played.blind_test("test")["id"]).delays.values()) == [lags, lags]


def test_the_organisers_texts_stay_text_and_are_kept_in_the_key():
    made = stems(names=("vocals", "drums"))
    store(made, {"half": made["vocals"] / 2}, 8000)
    Path("hello.txt").write_bytes("Café <b>{{ 1 }}</b>\r\n \r\n\r\nOne\r\ntwo\r\n".encode("utf-16"))
    Path("ask.txt").write_text("How much bleed?", encoding="utf-8")
    run_bench("listen", "x", "--out", "test", "--introduction", "hello.txt", "--question", "ask.txt")
    page = Path("test/index.html").read_text(encoding="utf-8")
    paragraphs = re.findall(r'<p class="written"[^>]*>(.*?)</p>', page, re.DOTALL)
    assert paragraphs == ["Café &lt;b&gt;{{ 1 }}&lt;/b&gt;", "One\ntwo", "How much bleed?", "How much bleed?"]
    assert page.startswith("<!doctype") and "overall quality" not in page and 'id="agree"' not in page
    key = ratings.load_key(Path("results/x"), played.blind_test("test")["id"])
    assert key.texts == ("Café <b>{{ 1 }}</b>\n\nOne\ntwo", "", "How much bleed?")


def test_refusals_leave_no_folder_and_no_key():
    made = stems(names=("vocals", "drums"))
    store(made, {f"s{number}": made["vocals"] / number for number in range(1, 10)}, 8000)
    Path("blank.txt").write_text(" \n", encoding="utf-8")
    Path("form.rtf").write_text(r"{\rtf1 I agree.}", encoding="utf-8")
    refusals = {
        "--consent takes a text file": ["--out", "test", "--consent", "I agree to take part. " * 20],
        "blank.txt is empty": ["--out", "test", "--consent", "blank.txt"],
        "form.rtf is a formatted document": ["--out", "test", "--consent", "form.rtf"],
        "room for 8 systems": ["--out", "test"],
        "from 1 to 12": ["--out", "test", "--seconds", "13"],
        "would hold the test's key": ["--out", "results/x/listening"],
        "unknown target 'bass'": ["--out", "test", "--target", "bass"],
    }
    for message, options in refusals.items():
        assert message in run_bench("listen", "x", *options, status=2).stderr
    assert not Path("test").exists() and not Path("results/x/listening").exists()


@needs_sisec
@pytest.mark.slow
def test_real_trials_are_equally_loud():
    bench.run("NNM,Ad,dNNAd,IBM", SISEC, name="x", metrics="sdr", save_audio=True, targets="vocals,accompaniment")
    run_bench("listen", "x", "--out", "test", "--targets", "vocals,accompaniment")
    spreads = [np.ptp([loudness(x, rate) for x in audio.values()]) for audio, rate, _ in trials("test")]
    assert len(spreads) == 6 and max(spreads) < 0.2
