"""A song's stems in a folder, with a stranger among them or one lost. Every score must be right or withheld.

The truth is kept as sums of the song's sources, and owes nothing to the code under test. For thousands of folders, and
real stems in place of noises:

    BENCH_FOLDERS=5000 BENCH_REAL=1 pytest tests/inputs/test_random_folders.py
"""

import functools
import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal

import bench as api
from support import SHARED, SISEC, encode, plain_sdr

FOUR = ("vocals", "drums", "bass", "other")
EXPORTED = {
    "vocals": ["LeadVox", "BackingVox", "Vox Adlibs", "Choir", "BGV"],
    "drums": ["Kick", "Snare", "HiHat", "Toms", "Perc", "Claps"],
    "bass": ["BassDI"],
    "other": ["Pad", "ElecGtr", "Keys", "Strings", "Arp", "FX Riser"],
}
STYLES = {"four": "Song/{}", "two": "Song/{}", "flat": "Song_{}", "by stem": "{}/Song", "export": "Song/{}"}
STRANGERS = ("estimate", "clip", "submix", "master", "copy", "pieces")
SOUND = ("nothing", "microphone", "double")


@functools.cache
def recordings():
    """Each real song's sources by file name, and its rate."""
    folders = [*(SHARED / "data" / "everything-is-free").iterdir(), *SISEC.glob("*/*_tracks")]
    songs = [[api.Source(path) for path in sorted(folder.iterdir())] for folder in sorted(folders)]
    return [({file.path.stem: file.read()[: 150 * 48000] for file in song}, song[0].header().rate) for song in songs]


def real_sources(chance):
    files, rate = chance.choice(recordings())
    start = chance.randrange(min(map(len, files.values())) - 4 * rate)
    words = {
        "vocals": "VOX|vocals",
        "drums": "(?i)beat|drum|hat|kick|snare|clap|crash|cymbal|perc|break",
        "bass": "bass",
    }
    cut = {name.split("__")[-1]: audio[start : start + 4 * rate].astype(float) for name, audio in files.items()}
    level = np.sum(sum(cut.values()) ** 2)
    kinds = {name: next((kind for kind in words if re.search(words[kind], name)), "other") for name in cut}
    return [(kinds[name], audio) for name, audio in cut.items() if np.sum(audio**2) > 1e-3 * level], rate


def made_sources(chance, noise):
    """Noises in bands of their own, which rest now and then."""
    kinds, sources = [*FOUR, *chance.choices(["vocals", "drums", "other"], k=chance.randrange(4))], []
    for kind in kinds:
        low = chance.uniform(0.03, 0.4)
        band = signal.sosfilt(signal.butter(1, [low, 2 * low], "band", output="sos"), noise.normal(size=(2, 24000))).T
        sounding = np.repeat(noise.permutation([0, 0, 0.5, 1, 1, 1, 1, 1]), 3000)[:, None]
        sources.append((kind, 0.05 * 10 ** chance.uniform(-0.3, 0.2) * sounding * band / band.std()))
    return sources, 8000


def estimate_of(stem, mixture, chance, noise):
    """A ratio mask's output, or the stem with bleed and noise."""
    if chance.random() < 0.5:
        return chance.uniform(0.85, 1) * stem + 0.04 * mixture + 0.15 * stem.std() * noise.normal(size=stem.shape)
    ours, others, whole = (signal.stft(x.T, nperseg=1024)[2] for x in (stem, mixture - stem, mixture))
    return signal.istft(whole * abs(ours) ** 2 / (abs(ours) ** 2 + abs(others) ** 2 + 1e-20))[1].T[: len(stem)]


def mastered(audio, chance):
    peak, shelf = np.abs(audio).max(), chance.uniform(0.5, 0.7)
    return chance.uniform(0.3, 1) * np.tanh(
        chance.uniform(0.5, 2) * signal.lfilter([1, -shelf], [1, -0.6], audio, axis=0) / peak
    )


def named(sources, style):
    """The folder's files, each with the kind of stem that it belongs to."""
    if style == "export":
        names = {
            kind: iter([*words, *(f"{words[-1]} {n}" for n in "BCDEFGHIJKLM")]) for kind, words in EXPORTED.items()
        }
        return {f"{at:02}_{next(names[kind])}": (kind, audio) for at, (kind, audio) in enumerate(sources, 1)}
    files = {}
    for kind, audio in sources:
        name = "accompaniment" if style == "two" and kind != "vocals" else kind
        files[name] = name, files.get(name, ("", 0))[1] + audio
    return files


def with_a_stranger(files, change, mixture, chance, noise):
    name = chance.choice(sorted(files))
    kind, stem = files[name]
    if change == "estimate":
        kind = chance.choice([kind, "vocals"])
        whole = sum(audio for each, audio in files.values() if each == kind)
        return {
            chance.choice([f"{kind}_demucs", f"umx {kind}", f"{kind}_est"]): estimate_of(whole, mixture, chance, noise)
        }
    if change == "clip":
        start = chance.randrange(len(stem) // 2)
        return {chance.choice(["preview", "teaser"]): mixture[start : start + len(stem) // chance.choice([3, 5])]}
    if change == "submix":
        parts = chance.sample(sorted(files), chance.randint(2, len(files)))
        return {chance.choice(["bus", "group A", "print"]): sum(files[part][1] for part in parts)}
    if change == "master":
        return {chance.choice(["master", "loud version", "radio edit"]): mastered(mixture, chance)}
    if change == "copy":
        return {f"{name}{chance.choice([' (1)', ' copy', '_old'])}": stem}
    low = signal.sosfiltfilt(signal.butter(8, 0.25, output="sos"), stem, axis=0)
    cut = np.arange(len(stem))[:, None] % 4000 < 2000
    return dict(
        zip(
            (f"{name}_part_a", f"{name}_part_b"),
            chance.choice([(low, stem - low), (stem * cut, stem * ~cut)]),
            strict=True,
        )
    )


def faults(seed, real=False):
    chance, noise = random.Random(seed), np.random.default_rng(seed)
    sources, rate = real_sources(chance) if real else made_sources(chance, noise)
    style, change = chance.choice([*STYLES, "export"]), chance.choice([*STRANGERS, *SOUND, "lost", "lost"])
    if "vocals" not in dict(sources) or len(dict(sources)) < 2:
        return faults(seed + 1_000_003, real)
    files = named(sources, style)
    if change in ("microphone", "double") and style == "export":
        kind, audio = files[name := chance.choice(sorted(files))]
        nearby = signal.lfilter([0.6], [1, -0.3], np.roll(audio, chance.randint(2, 60), axis=0), axis=0)
        nearby += 0.1 * audio.std() * noise.normal(size=audio.shape)
        files[f"{name} {change}"] = kind, nearby if change == "microphone" else np.roll(audio, rate // 30, axis=0)
    whole = sum(audio for _, audio in files.values())
    truth = {kind: sum(audio for each, audio in files.values() if each == kind) for kind, _ in files.values()}
    truth["accompaniment"] = whole - truth["vocals"]
    mixture = (
        "exact" if change == "lost" else chance.choice(["none", "none", "exact", "exact", "lossy", "mastered", "live"])
    )
    signals = {name: audio for name, (_, audio) in files.items()}
    if change == "lost":
        del signals[chance.choice(sorted(files))]
    elif change in STRANGERS:
        signals |= with_a_stranger(files, change, whole, chance, noise)
    if mixture == "live":
        heard = (chance.uniform(0.3, 1) * np.roll(audio, chance.randrange(300), axis=0) for _, audio in files.values())
        signals["mixture"] = sum(heard) + 0.1 * whole.std() * noise.normal(size=whole.shape)
    elif mixture != "none":
        signals["mixture"] = mastered(whole, chance) if mixture == "mastered" else whole

    shutil.rmtree("data", ignore_errors=True)
    for name, audio in signals.items():
        (path := Path("data", STYLES[style].format(name) + ".wav")).parent.mkdir(parents=True, exist_ok=True)
        if (name, mixture) == ("mixture", "lossy"):
            encode(path.with_suffix(".mp3"), audio, rate, chance.choice([2, 3, 6]) * rate // 1000 * 1000)
        else:
            soundfile.write(path, audio, rate, "FLOAT")
    wanted = [name for name in truth if style != "two" or name in ("vocals", "accompaniment")]
    outputs = {name: 0.9 * truth[name] + 0.05 * whole for name in wanted}
    label, is_sound = f"{seed} ({style}, {change}, mixture {mixture})", change in SOUND
    shutil.rmtree("est", ignore_errors=True)
    Path("est/Song").mkdir(parents=True)
    for name, audio in outputs.items():
        soundfile.write(f"est/Song/{name}.wav", audio, rate, "FLOAT")
    try:
        scores = api.score("est", "data", metrics="sdr", targets=wanted, scheduler="inline").dropna(subset="value")
    except api.BenchError as error:
        return [f"{label}: refused: {error}"] * is_sound
    found = [f"{label}: {name} is withheld" for name in wanted if is_sound and name not in set(scores.target)]
    for row in scores.itertuples():
        if abs(row.value - (right := plain_sdr(truth[row.target], outputs[row.target]))) > 0.05:
            found.append(f"{label}: {row.target} is {row.value:.2f}, not {right:.2f}")
    return found


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("half", [0, 1])
def test_every_score_is_right_or_withheld_and_no_sound_folder_is(half, effort):
    seeds = range(half, int(os.environ.get("BENCH_FOLDERS", 80 * effort)), 2)
    assert [fault for seed in seeds for fault in faults(seed, "BENCH_REAL" in os.environ)] == []
