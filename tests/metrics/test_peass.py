import sys
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.core.audio import Source
from bench.core.machine import package_file
from bench.metrics import peass_decomposition
from bench.metrics.peass import PEASS, PEASS_RATIOS, RATIOS, installed
from bench.metrics.peass_decomposition import decompose
from support import SISEC, dataset, estimates_for, example, expected, needs_sisec, script, track, values

needs_peass = pytest.mark.skipif(not installed(), reason='needs the peass extra: pip install -e ".[peass]"')


def scored(scorer, song, estimates):
    return [{score.metric: score for score in own} for own in scorer(song, estimates)]


@needs_peass
def test_equals_python_peass():
    song = track(seconds=2, rate=16000, names=("drums", "vocals", "bass"))
    estimates = [estimates_for(song, ["vocals"])]
    (ours,), (theirs,) = (scored(scorer, song, estimates) for scorer in (PEASS.score, PEASS.engines["python-peass"]))
    for metric, unit in PEASS.metrics.items():
        assert ours[metric].value == pytest.approx(theirs[metric].value, abs=0.2 if unit == "dB" else 1.5)
        assert not ours[metric].unstable


@needs_peass
def test_the_python_peass_engine_is_that_package_alone():
    import peass

    song = track(names=("drums", "vocals"))
    estimates = estimates_for(song, ["vocals"])
    (ours,) = scored(PEASS.engines["python-peass"], song, [estimates])
    sources = [song.stems["vocals"], song.stems["drums"]]
    theirs = peass.predict_perceptual_evaluation_scores(sources, estimates["vocals"], None, song.rate)
    wanted = {
        "OPS": theirs.overall_perceptual_score,
        "TPS": theirs.target_perceptual_score,
        "APS": theirs.artifact_perceptual_score,
        "IPS": theirs.interference_perceptual_score,
        "SDR": theirs.source_to_distortion_ratio,
        "SAR": theirs.source_to_artifacts_ratio,
        "SIR": theirs.source_to_interference_ratio,
        "ISR": theirs.source_to_spatial_distortion_ratio,
    }
    assert {metric: score.value for metric, score in ours.items()} == pytest.approx(wanted, abs=1e-6)


@needs_sisec
@pytest.mark.slow
def test_sisec_ratios_are_the_expected_ones():
    labels = {"NNM": "NNM", "Ad": "Ad[gain=1.5]", "NNAd": "NNAd", "dNNAd": "dNNAd[gain=1.5]"}
    table = bench.run(list(labels.values()), SISEC, metrics="peass-ratios")
    assert set(table.status) == {"ok"}
    for row in expected("sisec2011-peass.tsv"):
        for metric in RATIOS:
            ours = values(table)[row["track"], labels[row["algorithm"]], "vocals", metric]
            assert ours == pytest.approx(float(row[metric]), abs=0.5)


@needs_peass
def test_segments_give_the_scores_of_the_whole(monkeypatch):
    song = track(seconds=30, rate=4000, names=("vocals", "drums"))
    estimates = [estimates_for(song, ["vocals"], seed) for seed in range(2)]
    streamed = scored(PEASS.score, song, estimates)[1]
    monkeypatch.setattr(peass_decomposition, "_WHOLE", 30)
    whole = scored(PEASS.score, song, estimates)[1]
    assert streamed != whole
    for metric, unit in PEASS.metrics.items():
        assert streamed[metric].value == pytest.approx(whole[metric].value, abs=0.05 if unit == "dB" else 0.5)


def test_each_kind_of_error_lands_in_its_own_part():
    song = track(names=("vocals", "drums"))
    vocals, drums = song.stems.values()
    estimates = [(0, 1.5 * vocals), (0, vocals + 0.3 * drums), (1, drums)]
    louder, leaky, other = decompose([vocals, drums], estimates, song.rate)
    np.testing.assert_allclose(louder.distortion, 0.5 * louder.target, atol=1e-4)
    assert np.abs(louder.interference).max() < 1e-4 > np.abs(leaky.distortion).max()
    np.testing.assert_allclose(leaky.interference, 0.3 * other.target, atol=1e-4)


def test_scores_do_not_depend_on_the_company_that_an_estimate_keeps():
    song = track()
    estimates = [estimates_for(song, ["vocals", "drums"], seed) for seed in range(2)]
    alone, together = (PEASS_RATIOS.score(song, batch)[-1] for batch in (estimates[1:], estimates))
    assert [score.value for score in alone] == pytest.approx([score.value for score in together], abs=1e-9)


def test_a_split_that_cancels_is_marked_unstable():
    """Decoded to float, the AAC clip's stems are nearly empty above its cut-off."""
    clip = package_file("stempeg", "data/The Easton Ellises - Falcon 69.stem.mp4")
    mixture, *stems = (Source(clip, stream).read(0, 88200) for stream in range(5))
    song = bench.Track("aac", 44100, mixture, dict(zip(("drums", "bass", "other", "vocals"), stems, strict=True)))
    table = bench.run("NNM", song, metrics="peass-ratios", name="aac").set_index("metric")
    assert table.status.to_dict() == {"SDR": "ok", "SAR": "ok", "SIR": "unstable", "ISR": "unstable"}
    assert "cancel" in table.reason["ISR"]
    assert f"{table.value['ISR']:.2f}†" in Path("reports/aac/report.md").read_text(encoding="utf-8")


def test_without_the_extra_it_fails_at_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "peass", None)
    for options in ({"metrics": "peass"}, {"metrics": "peass-ratios", "engine": "python-peass"}):
        with pytest.raises(bench.BenchError, match=r'pip install -e "\.\[peass\]"'):
            bench.run("NNM", "no such dataset", **options)


@pytest.mark.processes
def test_the_documented_metric_hook():
    script("spectral.py", example("extending.md", "spectral.py"))
    table = bench.run(["Mix", "IRM"], dataset(), metrics="spectral.py:SUITE")
    mean = table.groupby("algorithm").value.mean()
    assert mean["IRM"] > mean["Mix"]
    assert set(table.status) == {"ok"}
