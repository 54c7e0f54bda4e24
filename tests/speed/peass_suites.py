"""PEASS on an excerpt, against python-peass and the release; and its memory on a song."""

import harness  # isort: split

import sys
from pathlib import Path

import peass

import bench
from bench.metrics.peass import PEASS, PEASS_RATIOS
from support import write


def excerpt():
    song = harness.excerpts()["tamy-que_pena_tanto_faz"]
    estimates = [{"vocals": bench.separate(song.mixture, song.rate, name)["vocals"]} for name in harness.FOUR]
    sources = [song.stems[name].astype(float) for name in ("vocals", "guitar")]
    short = [source[:44100] for source in sources]
    peass.predict_perceptual_evaluation_scores(short, short[0] + short[1], None, song.rate)  # it compiles too

    def peer(function):
        return [function(sources, stems["vocals"].astype(float), None, song.rate) for stems in estimates]

    for name, suite, function in (
        ("peass-ratios", PEASS_RATIOS, peass.decompose_distortion_components),
        ("peass", PEASS, peass.predict_perceptual_evaluation_scores),
    ):
        ours = harness.timed(suite.score, song, estimates, repeats=2)[0]
        harness.ratio(name, ours, harness.timed(peer, function)[0], "python-peass")
    with harness.scratch():
        job = ("--algos", ",".join(harness.FOUR), "--dataset", harness.DATA, "--tracks", "tamy*", "--metrics", "peass")
        harness.against_release("The whole command with peass", "run", *job)


def memory():
    for suite, seconds in (("peass", 100), ("peass-ratios", 240)):
        song = harness.song(seconds)
        with harness.scratch():
            write(Path("set/song"), {**song.stems, "mixture": song.mixture}, song.rate)
            write(Path("model/song"), {"vocals": bench.separate(song.mixture, song.rate, "Ad")["vocals"]}, song.rate)
            time, peak = harness.command("score", "model", "--dataset", "set", "--metrics", suite, watch=True)
            print(f"{suite} on {seconds} s, the whole command: {time:.0f} s, {peak:.2f} GB", flush=True)
    with harness.scratch():
        job = ("--algos", "NNAd", "--dataset", harness.SONGS, "--tracks", "*Francium", "--metrics", "peass")
        time, peak = harness.command("run", *job, watch=True)
        print(f"NNAd with peass on all of Francium: {time:.0f} s, {peak:.2f} GB")


for part in sys.argv[1:] or ("excerpt", "memory"):
    globals()[part]()
