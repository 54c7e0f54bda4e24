"""The 2f-model, against seabass-2f's stored values."""

import json
from pathlib import Path

import numpy as np
import pytest
import two_f_oracle

import bench
from bench.metrics import two_f
from support import stems, track

STORED = json.loads(Path(two_f_oracle.__file__).with_suffix(".json").read_text(encoding="utf-8"))


def scored(reference, estimate, rate):
    song = track(made={"vocals": reference, "other": np.full_like(reference, 0.01)}, rate=rate)
    (row,) = bench.score({"vocals": estimate}, song, metrics="2f").itertuples()
    return row


@pytest.mark.parametrize(("name", "rate", "reference", "estimate"), list(two_f_oracle.cases()), ids=list(STORED))
def test_equal_to_the_oracle_in_blocks_of_any_length(name, rate, reference, estimate, monkeypatch):
    whole = scored(reference, estimate, rate).value
    assert 0 < whole < 100 and whole == pytest.approx(STORED[name], abs=0.1)
    monkeypatch.setattr(two_f, "_BLOCK_SECONDS", 1)
    assert two_f.rating(reference, estimate, rate) == pytest.approx(whole, abs=1e-3)


def test_it_falls_from_100_as_more_leaks_in_even_for_a_hard_panned_stem():
    voice, band = stems(names=("vocals", "other")).values()
    for pan in ([1, 1], [1, 0]):
        ratings = [two_f.rating(voice * pan, (voice + leak * band) * pan, 8000) for leak in (0, 0.15, 0.4, 1)]
        assert ratings[0] == 100 and ratings == sorted(set(ratings), reverse=True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: (x[:4000], x[:4000]), "too short"),
        (lambda x: (x[:20], x[:20]), "too short"),
        (lambda x: (x / 1000, x), "too quiet"),
        (lambda x: (x, 0 * x), "silent"),
        (lambda x: (0 * x, x), "silent"),
        (lambda x: (32768 * x, x), "full scale"),
        (lambda x: (np.hstack([x, x]),) * 2, "mono or stereo"),
    ],
)
def test_a_reason_in_place_of_a_number(change, reason):
    row = scored(*change(stems()["vocals"]), 8000)
    assert np.isnan(row.value) and row.status != "failed" and reason in row.reason
