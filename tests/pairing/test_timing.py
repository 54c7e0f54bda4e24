"""A delay, a drift and a filter's phase are told apart, and --align removes only the first."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import bench as api
from bench.core.console import Console
from bench.dsp.alignment import delays
from bench.inputs.dataset import find
from bench.inputs.loading import load
from support import SISEC, needs_sisec, plain_sdr, separated, stems, track, warnings_of, write

FILTERS = {
    "gentle": signal.butter(2, 0.02, output="sos"),
    "steep": signal.cheby1(8, 1, 0.1, output="sos"),
    "high": signal.butter(4, 0.5, output="sos"),
}


def late(audio, lag):
    return np.pad(audio, ((lag, 0), (0, 0)))


@pytest.fixture(params=["noise", pytest.param("music", marks=needs_sisec)])
def song(request):
    if request.param == "noise":
        return track(seconds=3)
    (entry,) = (each for each in find(SISEC, Console()).entries if each.name == "bearlin-roads")
    return load(entry, print)


def test_a_low_pass_is_not_a_delay(song):
    for name, sos in FILTERS.items():
        estimate = signal.sosfilt(sos, separated(song.stems)["vocals"], axis=0)
        plain, aligned = (api.score({"vocals": estimate}, song, metrics="sdr", align=on) for on in (False, True))
        assert aligned.value.item() == plain.value.item() and "--align" not in warnings_of(plain), name


def test_a_low_passed_stem_has_the_delay_of_its_fellows(song):
    out = separated({name: song.targets[name] for name in ("vocals", "accompaniment")})
    out["vocals"] = signal.sosfilt(FILTERS["steep"], out["vocals"], axis=0)
    aligned = api.score({name: late(x, 1105) for name, x in out.items()}, song, metrics="sdr", align=True)
    assert list(aligned.value) == pytest.approx([plain_sdr(song.targets[name], x) for name, x in out.items()])


@pytest.mark.parametrize(("gap", "align"), [(2, False), (64, False), (64, True)])
def test_drift_is_named_and_align_is_not_advised(song, gap, align):
    chunks = np.array_split(separated(song.stems)["vocals"], 6)
    joined = np.concatenate([np.pad(chunk, ((0, gap), (0, 0))) for chunk in chunks])[: len(song.mixture)]
    said = warnings_of(api.score({"vocals": joined}, song, metrics="sdr", align=align))
    assert "vocals estimate drifts" in said and "--align" not in said


@pytest.mark.parametrize(("lag", "kept", "excerpt"), [(300, 2.5, (2, 1)), (-600, 3.9, None), (300, 3.5, None)])
def test_align_does_not_excuse_a_file_that_is_cut_off(lag, kept, excerpt):
    write(Path("songs/a"), made := stems(seconds=4))
    moved = late(separated(made)["vocals"], max(lag, 0))[max(-lag, 0) :]
    write(Path("est/a"), {"vocals": moved[: round(8000 * kept) + min(lag, 0)]})
    (row,) = api.score("est", "songs", metrics="sdr", align=True, excerpt=excerpt).itertuples()
    assert row.status == "failed" and "shorter" in row.reason


def test_what_a_long_delay_pushed_out_of_the_file_is_told():
    estimate = late((song := track(seconds=2)).stems["vocals"], 1105)[:16000]
    assert "last 1105 samples" in warnings_of(api.score({"vocals": estimate}, song, metrics="sdr", align=True))


@pytest.mark.parametrize(("filtering", "lag"), [(signal.sosfilt, 40), (signal.sosfiltfilt, 8)])
def test_a_real_delay_is_removed_from_a_low_passed_estimate_too(song, filtering, lag):
    estimate = filtering(signal.butter(4, 0.36, output="sos"), separated(song.stems)["vocals"], axis=0)
    filters_own = signal.group_delay(signal.butter(4, 0.36), w=[0.36], fs=2)[1].item() * (filtering is signal.sosfilt)
    assert lag <= delays({"vocals": late(estimate, lag)}, song)["vocals"] <= lag + filters_own
