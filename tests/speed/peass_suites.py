"""Four estimates of one excerpt against python-peass, and the memory for ten stems. About four minutes."""

import harness  # isort: split

import numpy as np
import peass

import bench
from bench.metrics.peass.suites import PEASS, PEASS_RATIOS


def main():
    songs = harness.excerpts()
    song = songs["tamy-que_pena_tanto_faz"]
    estimates = [{"vocals": bench.separate(song.mixture, song.rate, name)["vocals"]} for name in harness.FOUR]
    sources = [song.stems[name].astype(float) for name in ("vocals", "guitar")]
    short = [source[:44100] for source in sources]
    peass.predict_perceptual_evaluation_scores(short, short[0] + short[1], None, song.rate)  # it compiles too

    def peer(function):
        return [function(sources, stems["vocals"].astype(float), None, song.rate) for stems in estimates]

    ours, _ = harness.timed(PEASS_RATIOS.score, song, estimates, repeats=2)
    theirs, _ = harness.timed(peer, peass.decompose_distortion_components)
    harness.ratio("peass-ratios", ours, theirs, "python-peass")
    ours, scores = harness.timed(PEASS.score, song, estimates)
    theirs, wanted = harness.timed(peer, peass.predict_perceptual_evaluation_scores)
    harness.ratio("peass", ours, theirs, "python-peass")
    overall = [score.value for own in scores for score in own if score.metric == "OPS"]
    print("OPS differs by", np.round(np.subtract(overall, [each.overall_perceptual_score for each in wanted]), 1))
    with harness.scratch():
        job = ("--algos", ",".join(harness.FOUR), "--dataset", harness.DATA, "--tracks", "bearlin*")
        _, peak = harness.command("run", *job, "--metrics", "peass-ratios", watch=True)
        print(f"peass-ratios on Bearlin's ten stems, the whole command: {peak:.2f} GB")


if __name__ == "__main__":
    main()
