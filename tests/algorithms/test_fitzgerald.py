import numpy as np
import pytest

import bench
import plain
from bench.core.spec import label
from bench.datasets.synthetic import Song
from support import SISEC, expected, needs_sisec, values

FOUR = ["NNM", "Ad", "NNAd", "dNNAd"]


@pytest.fixture(scope="module")
def mixture():
    return Song("song", seed=7, seconds=3, tempo=120, key=57)().mixture


def agreement(ours, theirs):
    return 10 * np.log10(np.sum(theirs**2) / np.sum((ours - theirs) ** 2))


@pytest.mark.parametrize("name", [*FOUR, "AdNN"])
@pytest.mark.parametrize("changed", [False, True])
def test_follows_the_papers_equations(mixture, name, changed):
    given = {} if name == "NNM" else {"resolution": 100}
    if changed:
        given |= {"cutoff": 300, "window": 1024, "hop": 512}
        given |= {} if name == "Ad" else {"neighbours": 31, "tolerance": 0.6}
        given |= {} if name == "NNM" else {"position": -0.3, "width": 0.4, "resolution": 20}
    ours = bench.separate(mixture, 44100, label(name, given))
    assert agreement(ours["vocals"], plain.vocals(name, mixture, 44100, **given)) > 80
    np.testing.assert_allclose(ours["vocals"] + ours["accompaniment"], mixture, atol=1e-6)


@pytest.mark.parametrize("name", ["NNAd", "dNNAd"])
def test_two_stages_are_adress_on_the_first_stages_audio(mixture, name):
    given = {"resolution": 20, "cutoff": 300, "neighbours": 31, "position": -0.1, "width": 0.5}
    theirs = plain.vocals_in_two_stages(name, mixture, 44100, **given)
    one, two = (bench.separate(mixture, 44100, label(name, given | {"stages": n})) for n in (1, 2))
    assert agreement(two["vocals"], theirs) > 80 > 30 > agreement(one["vocals"], theirs)
    np.testing.assert_allclose(two["vocals"] + two["accompaniment"], mixture, atol=1e-6)


def test_the_default_resolution_is_the_limit_of_fine_grids(mixture):
    clip = mixture[:8000]
    ours = bench.separate(clip, 44100, "Ad")["vocals"]
    coarse, fine = (agreement(ours, plain.vocals("Ad", clip, 44100, resolution=beta)) for beta in (20, 5000))
    assert fine > 40 > coarse


def test_gain_scales_the_vocals_alone(mixture):
    unit, loud = (bench.separate(mixture, 44100, name) for name in ("Ad", "ad[gain=1.5]"))
    np.testing.assert_allclose(loud["vocals"], 1.5 * unit["vocals"])
    np.testing.assert_array_equal(loud["accompaniment"], unit["accompaniment"])


@needs_sisec
def test_sisec_scores_are_the_expected_ones():
    ours = values(bench.run(FOUR, SISEC))
    assert len(ours) == 96
    for row in expected("sisec2011-bss.tsv"):
        for metric in ("SDR", "ISR", "SIR", "SAR"):
            value = ours[row["track"], row["algorithm"], row["target"], metric]
            assert value == pytest.approx(float(row[metric]), abs=0.1 if metric == "SDR" else 0.3)
