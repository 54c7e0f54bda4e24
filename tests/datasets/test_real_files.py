"""Files and estimates as users really have them, each with its right result."""

import subprocess
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import bench as api
from bench.core.audio import Source
from bench.core.track import FOUR_STEMS, PAIR
from bench.pairing.conform import diagnose
from support import (
    SISEC,
    bench,
    dataset,
    estimates_for,
    needs_sisec,
    stems,
    track,
    tracks_of,
    values,
    warnings_of,
    write,
)

SONG = track()
GOOD = estimates_for(SONG, PAIR)
HISS = np.random.default_rng(0).normal(0, 0.02, SONG.mixture.shape)
NOISY = {"vocals": SONG.targets["vocals"] + HISS, "accompaniment": SONG.targets["accompaniment"] - HISS}


def score(estimates, rate=8000, metrics="sdr", **options):
    dataset(names=["a"])
    write(Path("model/a"), estimates, rate)
    return api.score("model", "songs", metrics=metrics, **options)


def sdr(estimate, reference=SONG.stems["vocals"]):
    return pytest.approx(10 * np.log10(np.sum(reference**2) / np.sum((estimate - reference) ** 2)), abs=1e-4)


def test_a_silent_stem_is_absent_and_the_others_are_scored():
    made = stems()
    song = track(made={**made, "bass": 0 * made["bass"]})
    table = api.score(estimates_for(song, FOUR_STEMS), song, metrics="bss,bss4,sdr,si-sdr,peass-ratios")
    assert set(table[table.target == "bass"].status) == {"absent"}
    assert np.isfinite(table[table.target != "bass"].value).all()


def test_silent_and_nan_estimates_do_not_vanish_from_an_average():
    dataset(names="abc")
    for name, vocals in zip("abc", (GOOD["vocals"], 0 * GOOD["vocals"], np.nan * GOOD["vocals"]), strict=True):
        write(Path("model", name), {**GOOD, "vocals": vocals})
    done = bench("score", "--dataset", "songs", "--estimates", "model", "--metrics", "bss,bss4", status=1)
    table = api.load("results/songs").query("target == 'vocals'")
    silent = table[table.track == "b"]
    assert set(silent[silent.metric == "SDR"].value) == {0}
    assert set(silent[silent.metric != "SDR"].status) == {"undefined"}
    assert set(table[table.track == "c"].status) == {"failed"}
    assert "vocals.wav: the file has NaN" in done.stderr
    assert "on only 2 of the 3 tracks" in done.stdout and "‡" in done.stdout
    assert all(
        share in Path("reports/songs/report.md").read_text(encoding="utf-8") for share in ("(2 of 3)", "(1 of 3)")
    )


def test_vocals_alone_meet_all_the_references():
    alone = values(score({"vocals": GOOD["vocals"]}, metrics="bss"))
    both = values(score(GOOD, metrics="bss"))
    assert alone == {key: value for key, value in both.items() if key[2] == "vocals"}
    assert np.isfinite(alone["a", "model", "vocals", "SIR"])


@pytest.mark.parametrize(("extra", "message"), [(7, "7 samples longer"), (-80, "80 samples shorter")])
def test_a_few_samples_off_is_fitted(extra, message):
    table = score({"vocals": np.resize(GOOD["vocals"], (8000 + extra, 2))})
    assert message in warnings_of(table)
    assert table.value.item() == sdr(GOOD["vocals"] * (np.arange(8000) < 8000 + extra)[:, None])


def test_over_one_percent_off_is_refused():
    (row,) = score({"vocals": GOOD["vocals"][:7900]}, targets="vocals").itertuples()
    assert row.status == "failed" and "100 samples shorter" in row.reason


MISTAKES = {
    "1105 samples (138.1 ms) late": {"vocals": np.roll(GOOD["vocals"], 1105, axis=0)},
    "2 samples (0.2 ms) early": {"vocals": np.roll(GOOD["vocals"], -2, axis=0)},
    "vocals estimate looks rescaled": {"vocals": 2 * GOOD["vocals"]},
    "rescaled: it holds the target at 0.": {"vocals": 0.4 * GOOD["vocals"]},
    "add up to 0.85 times": {target: 0.85 * audio for target, audio in NOISY.items()},
    "inverted": {"vocals": -GOOD["vocals"]},
    "left and right channels swapped": {"drums": SONG.stems["drums"][:, ::-1]},
    "looks like the accompaniment": dict(zip(PAIR[::-1], GOOD.values(), strict=True)),
    "drums estimate looks like the bass": {"drums": SONG.stems["bass"], "bass": SONG.stems["drums"]},
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_likely_mistake_is_scored_as_given_and_its_cause_named(cause):
    table = score(MISTAKES[cause])
    assert cause in warnings_of(table)
    for row in table.itertuples():
        assert row.value == sdr(MISTAKES[cause][row.target], SONG.targets[row.target])


@needs_sisec
@pytest.mark.slow
def test_weak_separations_are_not_accused():
    for song in tracks_of(SISEC).values():
        for name in ("NNM", "Ad", "NNAd", "ADRess", "SEMANICS", "Mix"):
            assert list(diagnose(song, api.separate(song.mixture, song.rate, name))) == [], name


def test_another_rate_and_mono_are_converted():
    table = score({"vocals": soxr.resample(GOOD["vocals"], 8000, 12000)}, rate=12000)
    assert "12000 Hz; it was resampled" in warnings_of(table)
    assert table.value.item() > 7
    table = score({"vocals": GOOD["vocals"][:, 0]})
    assert "is mono" in warnings_of(table)
    assert table.value.item() == sdr(GOOD["vocals"][:, [0, 0]])


@pytest.mark.parametrize("names", [("Vocals.WAV", "no_vocals.wav"), ("vocal.flac", "Instrumental.aiff")])
def test_usual_names_clutter_and_an_extra_level(names):
    write(Path("songs/unzipped/a"), {**SONG.stems, "mix": SONG.mixture})
    estimates = write(Path("model/htdemucs/a"), {})
    for name, audio in zip(names, NOISY.values(), strict=True):
        soundfile.write(estimates / name, audio, 8000, "PCM_24")
    for clutter in ("songs/unzipped/a/", "songs/__MACOSX/a/", "model/htdemucs/a/"):
        for name in (".DS_Store", "._vocals.wav", "cover.jpg"):
            (write(Path(clutter), {}) / name).write_bytes(b"\0\5\26\7")
    table = api.score("model", "songs", metrics="sdr")
    assert values(table) == {("a", "model", target, "SDR"): sdr(NOISY[target], SONG.targets[target]) for target in PAIR}
    assert warnings_of(table) == ""


def test_two_candidates_are_both_named():
    reason = score({"vocals": GOOD["vocals"], "vocal": GOOD["vocals"]}).reason[0]
    assert "vocals.wav" in reason and "vocal.wav" in reason
    write(Path("songs/a"), {"mix": SONG.mixture})
    with pytest.raises(api.BenchError, match=r"mix\.wav and .*mixture\.wav"):
        api.run("Mix", "songs")


@pytest.mark.parametrize(
    ("name", "subtype", "rate", "peak", "step"),
    [
        ("x.wav", "PCM_24", 96000, 0.9, 2**-23),
        ("x.wav", "PCM_32", 48000, 0.9, 2**-31),
        ("x.wav", "FLOAT", 22050, 3, 2**-22),
        ("x.wav", "DOUBLE", 44100, 3, 0),
        ("x.flac", "PCM_24", 88200, 0.9, 2**-23),
        ("x.aiff", "PCM_24", 44100, 0.9, 2**-23),
    ],
)
def test_lossless_files_are_neither_clipped_nor_requantised(name, subtype, rate, peak, step):
    audio = np.random.default_rng(0).uniform(-peak, peak, (3000, 2))
    soundfile.write(name, audio, rate, subtype)
    assert Source(Path(name)).header().rate == rate
    assert np.abs(Source(Path(name)).read() - audio).max() <= step


@pytest.mark.parametrize("suffix", [".mp3", ".ogg", ".m4a", ".opus"])
def test_lossy_files_keep_their_timing_and_their_peaks(ffmpeg, suffix):
    time = np.arange(2 * 48000) / 48000
    audio = 1.2 * np.sin(2 * np.pi * np.outer(time**2, [150, 220])) * np.hanning(len(time))[:, None]
    soundfile.write("x.wav", audio, 48000, "FLOAT")
    codec = {".ogg": ["-c:a", "libopus"], ".m4a": ["-movflags", "faststart"]}.get(suffix, [])
    if suffix in (".mp3", ".ogg"):
        soundfile.write(f"x{suffix}", audio, 48000)
    else:
        subprocess.run(["ffmpeg", "-v", "error", "-i", "x.wav", *codec, f"x{suffix}"], check=True)
    read = Source(path := Path(f"x{suffix}")).read()
    assert 0 <= len(read) - len(audio) < 1024
    assert np.sum((read[: len(audio)] - audio) ** 2) < 0.02 * np.sum(audio**2) and read.max() > 1.1
    np.testing.assert_array_equal(Source(path).read(5000, 9000), read[5000:9000])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(api.BenchError, match=f"x{suffix}.*truncated"):
        Source(path).read()


@pytest.mark.parametrize("suffix", [".wav", ".aiff", ".flac", ".w64", ".rf64", ".caf", ".au"])
@pytest.mark.parametrize("kept", [0, 20, 9000])
def test_a_truncated_or_empty_file_is_named(suffix, kept):
    soundfile.write(path := Path(f"x{suffix}"), SONG.mixture, 8000)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(api.BenchError, match=rf"x{suffix}: .*(empty|truncated)"):
        Source(path).read()


def test_a_bad_track_fails_alone_and_an_empty_dataset_says_so():
    bad = Path(dataset(), "a/bass.wav")
    bad.write_bytes(bad.read_bytes()[:5000])
    done = bench("run", "--algos", "Mix", "--dataset", "songs", "--metrics", "sdr", status=1)
    assert "bass.wav: truncated" in done.stderr and "(1 of 2)" in done.stdout
    before = Path("results/songs/scores.csv").read_bytes()
    assert "bass.wav" in bench("run", "--algos", "Mix", "--dataset", "songs", "--tracks", "a", status=2).stderr
    assert Path("results/songs/scores.csv").read_bytes() == before
    Path("empty").mkdir()
    said = bench("run", "--algos", "Mix", "--dataset", "empty", status=2).stderr
    assert "no tracks were recognised" in said and "empty. It has no audio." in said


def test_odd_track_names_are_matched_and_kept_whole():
    names = ["Dr. No v1.2", "Beyoncé", "R&B_100% #1", "a|b <i>", "=1+1", "[live]", "...Baby"]
    dataset(names=[unicodedata.normalize("NFD", name) for name in names], seconds=0.1)
    for name in names:
        write(Path("model", name), {"vocals": GOOD["vocals"][:800]})
    done = bench("score", "--dataset", "songs", "--estimates", "model/", "--metrics", "sdr", "--full")
    table = api.load("results/songs")
    assert sorted(table.track) == sorted(names) and table.value.notna().all()
    assert all(name in done.stdout for name in names)
    assert set(api.score("model", "songs", metrics="sdr", tracks=["[live]", "BEY*"]).track) == {"[live]", "Beyoncé"}


@pytest.mark.parametrize(("channels", "reason"), [([0], "is mono"), ([0, 0], "dual-mono")])
def test_a_stereo_algorithm_skips_mono(channels, reason):
    write(Path("songs/a"), {name: audio[:, channels] for name, audio in SONG.stems.items()})
    assert reason in bench("run", "--algos", "Ad,NNM", "--dataset", "songs").stdout
    assert api.load("results/songs").groupby("algorithm").status.unique().map(list).to_dict() == {
        "Ad": ["skipped"],
        "NNM": ["ok"],
    }


def test_a_perfect_estimate_is_infinite():
    table = score(SONG.targets, metrics="bss,bss4,sdr,si-sdr", name="perfect")
    assert (table.value == np.inf).all() and (api.load("results/perfect").value == np.inf).all()
    assert "| vocals | SDR | inf |" in Path("reports/perfect/report.md").read_text(encoding="utf-8")
