"""The suite `errors`: its parts add up to the error, and a planted fault lands in its own part."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import bench
from bench.core.energies import EDGES, LEVELS, from_stored
from bench.core.track import Track
from bench.dsp import threads
from bench.metrics.errors import split
from support import SISEC, plain_sdr, stems, track, tracks_of


def fraction(energies, cause=None, level=slice(None), octave=slice(None)):
    chosen = energies.values() if cause is None else [energies[cause]]
    return sum(table[level, octave].sum() for table in chosen) / sum(table.sum() for table in energies.values())


@given(
    st.integers(0, 10**6),
    st.integers(1, 30000),
    st.sampled_from([8000, 44100, 96000]),
    st.sampled_from([1, 2, 3]),
    st.lists(
        st.sampled_from(["noise", "silent", "copy", "near copy", "mono", "gappy", "faint"]), min_size=1, max_size=4
    ),
)
def test_the_parts_add_up_to_the_errors_energy(seed, samples, rate, channels, kinds):
    random = np.random.default_rng(seed)
    made = {"vocals": random.normal(0, 0.1, (samples, channels))}
    for index, kind in enumerate(kinds):
        noise = random.normal(0, 0.1, (samples, channels))
        made[f"stem{index}"] = {
            "silent": 0 * noise,
            "copy": made["vocals"],
            "near copy": made["vocals"] + 1e-5 * noise,
            "mono": noise[:, :1].repeat(channels, 1),
            "gappy": noise * (np.arange(samples) > samples // 2)[:, None],
            "faint": 1e-7 * noise,
        }.get(kind, noise)
    song = Track("song", rate, sum(made.values()), made)
    estimates = {
        target: sum(random.uniform(0, 1) * x for x in made.values())
        + random.choice([0, 0.1]) * random.normal(size=x.shape)
        for target, x in song.targets.items()
        if target not in song.silent
    }
    for target, energies in split(song, estimates).items():
        true = song.targets[target]
        assert min(table.min() for table in energies.values()) >= 0
        wanted = np.sum((estimates[target] - true) ** 2) / np.sum(true**2)
        assert sum(table.sum() for table in energies.values()) == pytest.approx(wanted, rel=1e-6)


def test_neither_the_order_of_the_stems_nor_the_cores_matter():
    song = track(seconds=20)
    estimate = {"vocals": 0.7 * song.stems["vocals"] + 0.2 * song.mixture}
    with threads.using(3):
        turned = split(track(made=dict(reversed(song.stems.items()))), estimate)["vocals"]
    for cause, table in split(song, estimate)["vocals"].items():
        np.testing.assert_allclose(turned[cause], table, rtol=1e-9, atol=1e-15)


def made_songs():
    return [track(seconds=4, rate=44100)]


def real_songs():
    if not SISEC.is_dir():
        pytest.skip("the SiSEC excerpts are not here")
    return tracks_of(SISEC).values()


@pytest.mark.parametrize("songs", [made_songs, real_songs])
def test_a_planted_fault_lands_in_its_own_part_and_octave(songs):
    for song in songs():
        vocals, other = song.stems["vocals"], next(name for name in song.stems if name != "vocals")

        def band(audio, low, high, song=song):
            hertz = np.fft.rfftfreq(len(audio), 1 / song.rate)[:, None]
            return np.fft.irfft(np.fft.rfft(audio, axis=0) * ((low < hertz) & (hertz < high)), len(audio), axis=0)

        def parts(estimate, song=song):
            return split(song, {"vocals": estimate})["vocals"]

        noise = np.random.default_rng(0).normal(0, 0.01, vocals.shape)
        leaked, hertz = parts(vocals + 0.1 * song.stems[other]), np.fft.rfftfreq(len(vocals), 1 / song.rate)
        true = np.bincount(EDGES.searchsorted(hertz), np.sum(abs(np.fft.rfft(song.stems[other], axis=0)) ** 2, axis=1))
        found = [fraction(leaked, f"{other} bleed", octave=octave) for octave in range(len(true))]
        assert np.minimum(found, true / true.sum()).sum() > 0.95
        assert fraction(parts(vocals + band(noise, 1000, 2000)), "artefacts", octave=list(EDGES).index(2000)) > 0.95
        assert fraction(parts(band(vocals, -1, 4000)), "lost", octave=slice(list(EDGES).index(4000) + 1, None)) > 0.95


@pytest.mark.parametrize(("gain", "level"), [(1, "loud"), (0.05, "quiet"), (0.002, "silent"), (0, "silent")])
@pytest.mark.parametrize("sung", [0.04, 0.5])
def test_the_targets_level_is_judged_however_little_it_sounds(gain, level, sung):
    made = stems(seconds=50, names=("vocals", "drums"))
    made["vocals"] = np.random.default_rng(0).normal(0, 0.02, made["vocals"].shape)
    made["vocals"][round(sung * 400_000) :] *= gain
    estimate = made["vocals"] + made["drums"] * (np.arange(400_000) > 300_000)[:, None]
    assert fraction(split(track(made=made), {"vocals": estimate})["vocals"], level=LEVELS.index(level)) > 0.99


def test_a_codecs_pause_is_silent_in_a_soft_stem():
    made, random = stems(seconds=8, names=("vocals", "drums")), np.random.default_rng(0)
    made["vocals"] = np.concatenate([random.normal(0, 10 ** (dbfs / 20), (32000, 2)) for dbfs in (-55, -87)])
    estimate = made["vocals"] + made["drums"] * (np.arange(64000) > 40000)[:, None]
    assert fraction(split(track(made=made), {"vocals": estimate})["vocals"], level=LEVELS.index("silent")) > 0.99


def test_the_scores_and_the_stored_energies_agree_with_plain_sdr():
    song = track(seconds=2)
    estimates = {"vocals": signal.lfilter([0.8, 0.1], [1], song.stems["vocals"], axis=0), "drums": 0 * song.mixture}
    scores = bench.score(estimates, song, metrics="errors")
    values = scores.set_index(["target", "metric"]).value
    assert values["vocals", "SDR"] == pytest.approx(plain_sdr(song.stems["vocals"], estimates["vocals"]), abs=1e-5)
    assert values["drums", "SDR"] == pytest.approx(0, abs=1e-5) and values["drums", "lost"] > -0.2
    parts = sum(10 ** (values["vocals", part] / 10) for part in ("lost", "bleed", "artefacts"))
    stored = from_stored(scores.attrs["run"]["estimates"][0]["errors"])
    assert [parts, np.sum([*stored.values()])] == pytest.approx([10 ** (-values["vocals", "SDR"] / 10)] * 2, rel=1e-6)


def test_bleed_in_a_short_pause_is_all_in_silence():
    made, pause = stems(seconds=4, rate=44100, names=("vocals", "drums")), slice(2048 * 43, 2048 * 60)
    made["vocals"][pause] = 0
    estimate = made["vocals"].copy()
    estimate[pause] = made["drums"][pause]
    assert fraction(split(track(made=made), {"vocals": estimate})["vocals"], level=LEVELS.index("silent")) > 0.99
