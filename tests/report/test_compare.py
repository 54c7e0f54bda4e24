"""`bench compare`: how much, why and where."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bench as api
import scores
from bench.report import statistics
from support import SHARED, bench, compiled, plain_sdr, stems, write

RATED = SHARED / "data" / "rated" / "sisec2018"


def scored(systems, songs=7, *options, names=("vocals", "drums", "bass"), metrics="errors", rate=8000, seconds=2):
    """Each system is a function of the stems and a random generator, which returns its estimates."""
    sdrs = {}
    for seed in range(songs):
        made = stems(seed, seconds, rate, names)
        write(Path("songs", f"song{seed}"), made, rate)
        for label, separate in systems.items():
            estimates = separate(made, np.random.default_rng(seed))
            write(Path(label, f"song{seed}"), estimates, rate)
            sdrs.setdefault(label, []).append(plain_sdr(made["vocals"], estimates["vocals"]))
    bench(
        "score", *systems, "--dataset", "songs", "--metrics", metrics, "--name", "x", "--scheduler", "inline", *options
    )
    return {label: np.array(values) for label, values in sdrs.items()}


def good(made, random):
    return {name: 0.95 * x + 0.002 * random.normal(size=x.shape) for name, x in made.items()}


def leaky(made, random):
    return good(made, random) | {"vocals": good(made, random)["vocals"] + random.uniform(0.1, 0.3) * made["drums"]}


def test_the_gap_is_scipys_and_its_cause_is_named():
    sdrs = scored({"leaky": leaky, "good": good})
    found, gaps = api.compare("x", "leaky", "good"), sdrs["leaky"] - sdrs["good"]
    vocals = found.gaps.loc["vocals", "SDR"]
    assert [vocals.low, vocals.high] == pytest.approx(stats.ttest_1samp(gaps, 0).confidence_interval(), abs=1e-4)
    assert (vocals.won, vocals.lost, vocals.p) == (0, 7, pytest.approx(stats.wilcoxon(gaps).pvalue))
    shares = found.causes.groupby("target").share.sum()
    assert shares["vocals"] == pytest.approx(vocals.gap, abs=1e-6) and shares["bass"] == 0
    assert re.match(rf"leaky is {-gaps.mean():.2f} dB behind good .* is significant.* is drums bleed\.", found.answer)
    assert api.compare("x").answer == found.answer == api.compare(api.load("x"), "leaky", "good").answer
    assert np.allclose(api.compare("x", "good", "leaky").causes.share, -found.causes.share)


@pytest.mark.parametrize("seed", range(4))
def test_the_shares_add_up_to_the_gap(seed):
    def system(offset):
        def separate(made, random):
            gains = np.random.default_rng([seed, offset, random.integers(99)]).uniform(0, 0.2, 4)
            rest = sum(gain * x for gain, x in zip(gains, made.values(), strict=True))
            return {name: 0.8 * x + rest + 0.001 * random.normal(size=x.shape) for name, x in made.items()}

        return separate

    scored({"a1": system(1), "a2": system(2), "b": system(3)}, 3, names=("vocals", "drums", "bass", "other"))
    found = api.compare("x", "A", "b", group="A=a1,a2")
    shares = found.causes.groupby("target").share.sum()
    assert len(shares) == 5 and shares.to_dict() == pytest.approx(found.gaps.gap.droplevel(1).to_dict(), abs=1e-6)


def test_no_cause_is_named_that_the_songs_disagree_on():
    def erratic(made, random):
        faults = 0.2 * made["drums"], 0.2 * made["bass"], -0.3 * made["vocals"], 0.006 * random.normal(size=(16000, 2))
        return good(made, random) | {"vocals": good(made, random)["vocals"] + faults[next(turns)]}

    turns = iter(range(4))
    scored({"erratic": erratic, "good": good}, 4)
    assert api.compare("x").answer.endswith("the songs do not agree on a cause.")


def test_a_system_that_is_set_apart_gets_no_gap_and_no_cause():
    scored({"late": lambda *given: {k: np.roll(x, 300, 0) for k, x in good(*given).items()}, "good": good}, 2)
    found = api.compare("x", name="page")
    assert found.gaps.gap.isna().all() and found.causes.empty and "--align" in found.answer
    assert " late " not in Path("reports/x/report.md").read_text("utf-8").split("error lies")[1].split("##")[0]


@pytest.mark.parametrize(("mean", "skew"), [(0.3, 0), (0.5, 0), (0.2, 1)])
def test_the_number_of_songs_gives_four_chances_in_five(mean, skew):
    random = np.random.default_rng(0)
    gaps = stats.zscore(random.normal(size=14) + skew * random.exponential(size=14)) + mean
    draws = random.choice(gaps, (2000, round(statistics.songs_needed(gaps))))
    power = np.mean(stats.wilcoxon(draws, axis=1, method="approx").pvalue < 0.05)
    assert power == pytest.approx(0.8, abs=0.05)


def test_stored_scores_give_all_but_why():
    scores.stored("r", {"s1": 6, "s2": 6.2, "near": 6.08, "far": 5}, imported=True)
    found = api.compare("r", "Ours", "far", group="Ours=s?")
    assert found.causes.empty and "significant" in found.answer and "--metrics errors" in found.answer
    assert (
        found.gaps.first_sd.notna().all()
        and found.gaps.songs_needed.isna().all()
        and len(found.tracks) == 5 * len(scores.SONGS)
    )
    unsure = api.compare("r", "Ours", "near", group="Ours=s?").gaps.query("p > 0.05")
    assert len(unsure) and (unsure.songs_needed > len(scores.SONGS)).all()


@pytest.mark.parametrize(
    ("named", "cause"), [("r", "name two"), ("r a", "two of its"), ("r a a", "both sides"), ("r a ?", "one row")]
)
def test_wrong_names_are_refused(named, cause):
    scores.stored("r", {"a": 6, "b": 5, "c": 4})
    assert cause in bench("compare", *named.split(), status=2).stderr


def test_two_runs_of_one_system_each_need_no_names():
    scores.stored("monday", {"net": 5}), scores.stored("tuesday", {"net": 6}, seed=1)
    assert api.compare("tuesday", "monday").gaps.gap["mean"].item() == pytest.approx(1, abs=0.3)


def test_fifty_songs_fit_one_screen(monkeypatch):
    def other(made, random):
        return {name: x + random.uniform(0.02, 0.12) * sum(made.values()) for name, x in made.items()}

    scored({"a-long-model-name": other, "good": good}, 50, names=("vocals", "drums", "bass", "other"), rate=1000)
    monkeypatch.setenv("COLUMNS", "80"), monkeypatch.setenv("FORCE_COLOR", "1")
    done = bench("compare", "x")
    lines = re.sub(r"\x1b\[[\d;]*m", "", done.stdout + done.stderr).splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 80 and any("artefacts" in line for line in lines)


def test_the_page_plays_the_second_in_which_they_differ():
    def burst(made, random):
        return {"vocals": good(made, random)["vocals"] + (np.arange(16000) >= 8000)[:, None] * made["drums"]}

    scored({"burst": burst, "good": lambda *given: {"vocals": good(*given)["vocals"]}}, 4, "--save-audio")
    assert bench("compare", "x").stdout.count(" at 0:01") == 3
    page = Path("reports/burst-vs-good/report.html").read_text(encoding="utf-8")
    assert page.count('data-second="1" data-system="burst"') == page.count("data-playlist=") == 3


def test_a_report_says_what_mending_a_part_would_gain():
    sdrs = scored({"leaky": leaky, "good": good}, 2)
    row = re.search(r"error for vocals.*?\| leaky \|([^\n]*)", Path("reports/x/report.md").read_text("utf-8"), re.S)[1]
    gain = float(re.findall(r"([\d.]+) dB", row)[1])  # of the drums' bleed
    assert gain == pytest.approx(np.mean(sdrs["good"] - sdrs["leaky"]), abs=0.2)


@pytest.mark.slow
def test_the_latex_compiles():
    scored({"a_b%": leaky, "good": good})
    api.compare("x", name="c")
    compiled(Path("reports/c"))
    assert Path("reports/c/figures/column/gap.pdf").exists()


@pytest.mark.skipif(not RATED.is_dir(), reason="SiSEC 2018's rated clips are not here")
def test_real_systems():
    api.score(RATED, RATED, pattern="{track}/{system}_{stem}", metrics="errors", name="x")
    causes = api.compare("x", "TAK2", "MDL1").causes
    wanted = {"accompaniment bleed": 2.06, "lost": 0.88, "artefacts": 0.60}
    assert causes.groupby("cause").share.sum().to_dict() == pytest.approx(wanted, abs=0.15)
    assert causes.query("octave == '250-500'").share.sum() == pytest.approx(1.54, abs=0.15)


def test_a_cause_is_not_given_for_the_other_systems_lead():
    def burst(made, random):
        return {"vocals": 0.99 * made["vocals"] + (np.arange(len(made["drums"])) < 7000)[:, None] * 5 * made["drums"]}

    scored({"burst": burst, "good": good}, 2, metrics="bss4,errors", seconds=3)
    assert re.match(r"burst is \S+ dB ahead .* But in uSDR good is \S+ dB ahead.* drums bleed", api.compare("x").answer)
