"""An estimate with the right magnitudes and other phases is named as such. A late or a foreign one is not."""

from pathlib import Path

import numpy as np
import pytest
import soxr
from scipy import signal

import bench as api
from bench.core.console import Console
from bench.dsp import alignment
from bench.dsp.resynthesis import judge
from bench.report import blind, standard
from bench.report.document import Table
from bench.runner.adapters.finished import Folder
from bench.store import folder
from support import (
    SHARED,
    SISEC,
    compiled,
    needs_pdflatex,
    needs_sisec,
    plain_sdr,
    summed,
    track,
    tracks_of,
    write,
)

RATE = 16000
GENSVS = SHARED / "data" / "rated" / "gensvs"


def melody(seed, pitch):
    """Two seconds of short notes with vibrato and harmonics."""
    random, time = np.random.default_rng(seed), np.arange(2 * RATE) / RATE
    notes = pitch * 2 ** (random.integers(0, 12, 10) / 12)
    phase = 2 * np.pi * np.cumsum(notes[(5 * time).astype(int)] * (1 + 0.01 * np.sin(35 * time))) / RATE
    tone = sum(np.sin(n * phase + random.uniform(0, 6)) / n for n in range(1, 16)) + 0.1 * random.normal(size=len(time))
    return 0.05 * (tone * np.sin(5 * np.pi * time) ** 2)[:, None]


def song(seed):
    pitches = {"vocals": 220, "drums": 150, "bass": 55, "other": 110}
    return track(seed, made={name: melody([seed, pitch], pitch) for name, pitch in pitches.items()}, rate=RATE)


def griffin_lim(audio):
    sizes = {"nperseg": 512, "noverlap": 384}
    magnitudes = np.abs(signal.stft(audio[:, 0], **sizes)[2])
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, magnitudes.shape)
    for _ in range(8):
        made = signal.istft(magnitudes * np.exp(1j * phases), **sizes)[1][: len(audio)]
        phases = np.angle(signal.stft(made, **sizes)[2])
    return made[:, None]


def kinds(scores):
    return [(each["kind"], each["target"]) for each in scores.attrs["run"]["warnings"]]


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (griffin_lim, "resynthesised"),
        (lambda x: np.roll(x, 40), "delayed"),
        (lambda x: np.roll(x, 2048), "delayed"),
        (lambda x: np.concatenate([np.roll(x, 30 * n)[4000 * n :][:4000] for n in range(8)]), "drifting"),
        (lambda x: soxr.resample(x, 1000, 1003)[: len(x)], "drifting"),
        (lambda x: -x, "inverted"),
        (lambda x: song(9).stems["vocals"], "unrelated"),
        (lambda x: np.random.default_rng(0).normal(0, 0.03, x.shape), "unrelated"),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_each_fault_has_its_own_name(make, kind, seed):
    scores = api.score({"vocals": make(song(seed).stems["vocals"])}, song(seed), metrics="sdr")
    assert kinds(scores) == [(kind, "vocals")]


def test_align_leaves_it_where_it_is_and_says_that_it_is_late():
    true = song(0)
    rest = summed(true.stems, "drums+bass+other")
    outputs = {"vocals": np.roll(griffin_lim(true.stems["vocals"]), 768), "other": np.roll(rest, 768)}
    scores = api.score(outputs, true, metrics="sdr", align=True)
    assert list(scores.target) == ["vocals", "accompaniment"] and scores.value[1] > 20
    assert scores.value[0] == pytest.approx(plain_sdr(true.stems["vocals"], outputs["vocals"]))
    assert [kind for kind, target in kinds(scores) if target == "vocals"] == ["resynthesised", "spectrum delayed"]
    (late,) = (each["figures"] for each in scores.attrs["run"]["warnings"] if each["kind"] == "spectrum delayed")
    assert late["seconds"] == pytest.approx(768 / RATE, abs=0.002)  # it is found from frames that are 16 ms apart


def test_six_stems_against_four():
    true = song(0)
    parts = {
        name: melody(seed, pitch)
        for seed, (name, pitch) in enumerate({"guitar": 190, "piano": 260, "other": 330}.items())
    }
    true = track(made=true.stems | {"other": sum(parts.values())}, rate=RATE)
    scores = api.score({name: griffin_lim(audio) for name, audio in (true.stems | parts).items()}, true, metrics="sdr")
    assert kinds(scores) == [("resynthesised", name) for name in true.stems] and scores.value.notna().all()


@pytest.mark.parametrize(
    ("first", "word", "held", "target"),
    [
        ("vocals", "other", "other", "other"),
        ("vocals", "other", "drums+bass+other", "accompaniment"),
        ("drums", "instrumental", "vocals+bass+other", "no_drums"),
        ("drums", "instrumental", "drums+bass+other", "accompaniment"),
    ],
)
def test_its_magnitudes_tell_what_a_word_for_the_rest_holds(first, word, held, target):
    true = song(0)
    outputs = {first: griffin_lim(true.stems[first]), word: griffin_lim(summed(true.stems, held))}
    assert set(kinds(api.score(outputs, true, metrics="sdr"))) == {("resynthesised", first), ("resynthesised", target)}


def vocoder_run(metrics):
    for seed in range(3):
        write(Path("songs", str(seed)), (true := song(seed)).stems, RATE)
        write(Path("vocoder", str(seed)), {"vocals": griffin_lim(song(seed if seed < 2 else 9).stems["vocals"])}, RATE)
        write(Path("mask", str(seed)), {"vocals": true.stems["vocals"] + 0.5 * true.stems["other"]}, RATE)
    systems = [Folder.at(name) for name in ("vocoder", "mask")]
    return api.run(systems, "songs", metrics=metrics, name="x")


def test_the_whole_system_is_set_apart_in_the_waveform_metrics_alone():
    scores = vocoder_run("sdr,2f")
    warnings = [(w["track"], w["kind"]) for w in scores.attrs["run"]["warnings"]]
    assert warnings == [("0", "resynthesised"), ("1", "resynthesised")]  # and its odd clip is no other song
    blocks = standard.full(folder.load(Path("results/x"))).blocks
    assert "vocoder does not keep the waveform, so it is set apart. By MMS (2f), " in blocks[0].text
    tables = {block.name: block for block in blocks if isinstance(block, Table)}
    marked = {name for name, table in tables.items() if any("§" in c.text for x in table.lines for c in x.cells)}
    assert marked == {"leaderboard", "sdr-average", "sdr-0", "sdr-1", "sdr-2"}
    assert [["§" in c.text for c in line.cells] for line in tables["leaderboard"].lines] == [[False] * 2, [True, False]]
    assert "set apart" in api.table("x", metrics="SDR").note["vocoder"]
    assert api.table("x", metrics="2f").note["vocoder"] == ""


@pytest.mark.parametrize("lag", [-700, 90, 5000])
@pytest.mark.parametrize("is_vocoded", [False, True])
@pytest.mark.parametrize(("suite", "slack"), [("2f", 3), ("zimtohrli", 0.1)])
def test_a_constant_delay_does_not_change_a_perceptual_score(lag, is_vocoded, suite, slack):
    if suite == "zimtohrli":
        pytest.importorskip(suite)
    true = song(0)
    made = griffin_lim(true.stems["vocals"]) if is_vocoded else true.stems["vocals"] + 0.03 * true.stems["other"]
    kept = slice(max(-lag, 0), len(made) - max(lag, 0))  # what the shifted estimate still holds
    cut = track(made={name: stem[kept] for name, stem in true.stems.items()}, rate=RATE)
    right = api.score({"vocals": made[kept]}, cut, metrics=suite, targets="vocals").value.item()
    shifted = api.score({"vocals": np.roll(made, lag, axis=0)}, true, metrics=suite, targets="vocals")
    assert shifted.value.item() == pytest.approx(right, abs=slack) and right > 2
    assert api.table(shifted).note.item() == ""


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_loop_that_is_on_time_is_not_moved_by_its_period(seed):
    loop = np.tile(melody(seed, 220)[: RATE // 5], (10, 1))
    estimate = griffin_lim(loop) + 2 * melody(seed + 9, 150)
    assert abs(alignment.constant_delay(estimate, loop, RATE)) < 0.003 * RATE


@needs_pdflatex
def test_the_mark_compiles():
    vocoder_run("sdr")
    Path("alone.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        r"\input{reports/x/tables/sdr-leaderboard.tex}\end{document}",
        encoding="utf-8",
    )
    assert r"\S{}" in Path("reports/x/tables/sdr-leaderboard.tex").read_text(encoding="utf-8")
    compiled(Path(), "alone")


@pytest.mark.skipif(not GENSVS.is_dir(), reason="the rated clips are not in ../shared/data/rated")
@pytest.mark.slow
def test_the_vocoder_of_a_real_test_and_no_other_system():
    scores = api.score(f"{GENSVS}/{{track}}/{{system}}_{{stem}}", GENSVS, metrics="sdr", tracks="clip0*")
    said = {(each["algorithm"], each["track"], each["kind"]) for each in scores.attrs["run"]["warnings"]}
    assert said == {("BigVGAN", name, "resynthesised") for name in set(scores.track)}


@needs_sisec
def test_real_vocals_that_are_weak_or_have_one_channel_inverted_keep_the_waveform():
    for true in tracks_of(SISEC).values():
        vocals = true.stems["vocals"][: 6 * true.rate]
        for estimate in (vocals * [1, -1], np.roll(vocals + 0.5 * true.mixture[: len(vocals)], 2048, axis=0)):
            assert judge(estimate, vocals, true.rate).keeps_the_waveform


def test_a_blind_test_plays_a_late_vocoder_on_time_and_leaves_a_prompt_one():
    write(Path("songs/a"), (true := song(0)).stems, RATE)
    for name, lag in (("prompt", 0), ("late", 1500)):
        write(Path(name, "a"), {"vocals": np.roll(griffin_lim(true.stems["vocals"]), lag)}, RATE)
    api.run([Folder.at(name) for name in ("prompt", "late")], "songs", metrics="sdr", name="x", save_audio=True)
    (delays,) = blind.write(folder.load(Path("results/x")), Path("test"), 1, (), Console()).delays.values()
    assert delays == {"late": pytest.approx(1500, abs=0.002 * RATE)}
