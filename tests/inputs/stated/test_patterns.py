"""A path with {track} and {stem} is a dataset or a system, and a refusal suggests one that works."""

import re
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.inputs.dataset import find
from bench.runner.experiment import read_config
from support import bench, dataset, plain_sdr, stems, values, write


def touch(names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def shape(pattern):
    """The number of files in each stem of each track."""
    entries = find(pattern, Console()).entries
    return {
        f"{e.subset}/{e.name}".lstrip("/"): e.problem or {n: len(files) for n, files in e.stems.items()}
        for e in entries
    }


@pytest.mark.parametrize(
    ("pattern", "form", "tracks", "kinds"),
    [
        ("d/{track}_{stem}_*.wav", "d/{0}_{1}_{2}.wav", ["CSD_ER", "CSD_LI"], ["alto", "bass", "tenor"]),
        ("d/{track}_{stem}_*", "d/{0}_{1}_take_{2}.FLAC", ["My_Bass_Song", "Straße"], ["vocals", "drums"]),
        ("d/*_{track}_{stem}.wav", "d/{2}_{0}_{1}.wav", ["s", "s_2"], ["lead_vocals", "synth_bass", "no_drums"]),
        ("d/*/{track}_{stem}.wav", "d/{2}/{0}_{1}.wav", ["op_1", "op_10"], ["cello", "violin_1", "violin_2"]),
        ("d\\{Track}\\*\\{track} [{STEM}].*", "d/{0}/{2}/{0} [{1}].wav", ["A [live]", "B"], ["s1", "s2"]),
        ("d/*/{track}_{stem}", "d/{2}/{0}_{1}.wav", ["a", "a_2"], ["vocals", "bass", "gtr_lead", "gtr_rhythm"]),
        ("d/{track}_{stem}*", "d/{0}_{1}_{2}.wav", ["Ave"], ["alto", "tenor"]),
        ("{stem}/{track}-*.wav", "{1}/{0}-{2}.wav", ["a-b", "c"], ["left", "right"]),
    ],
)
def test_names_that_fit_in_several_ways(pattern, form, tracks, kinds):
    touch(form.format(track, kind, take) for track in tracks for kind in kinds for take in (1, 2))
    assert shape(pattern) == {track: dict.fromkeys(sorted(kinds), 2) for track in tracks}


@pytest.mark.parametrize("subset", ["{subset}", "*"])
def test_tracks_of_two_subsets_are_not_summed(subset):
    touch(f"d/{split}/0001/{stem}.wav" for split in ("tr", "val") for stem in "xy")
    assert shape(f"d/{subset}/{{track}}/{{stem}}.wav") == {
        "train/0001": {"x": 1, "y": 1},
        "valid/0001": {"x": 1, "y": 1},
    }


def test_one_stem_in_two_formats_is_not_doubled():
    touch(["d/a_x.wav", "d/a_x.flac", "d/a_y.wav"])
    assert "twice" in shape("d/{track}_{stem}")["a"]
    assert shape("d/{track}_{stem}.wav") == {"a": {"x": 1, "y": 1}}


def test_a_pattern_in_bench_toml_is_relative_to_that_file():
    touch(["work/a_x.wav", "work/a_y.wav"])
    Path("work/bench.toml").write_text('dataset = "{track}_{stem}.wav"', encoding="utf-8")
    assert list(shape(read_config(Path("work/bench.toml"))[0]["dataset"])) == ["a"]


def test_estimates_with_a_label_with_systems_and_of_one_stem():
    dataset(names=("a", "a_b"), seconds=0.25)
    for seed, title in enumerate(("a", "a_b")):
        vocals = stems(seed, seconds=0.25)["vocals"]
        write(Path("lr=1"), {f"{title}_my_net_vocals": vocals / 2, f"{title}_old_vocals": vocals * 0.9})

    def scores(pattern, **options):
        return (
            api.score(pattern, "songs", metrics="sdr", **options)
            .round(2)
            .groupby("algorithm")
            .value.agg(list)
            .to_dict()
        )

    assert scores("lr=1/{track}_{system}_{stem}.wav") == {"my_net": [6.02] * 2, "old": [20] * 2}
    assert scores("X=lr=1/{track}_old_{stem}.wav") == {"X": [20] * 2}
    assert scores("lr=1/{track}_old_*", targets="vocals") == {"lr=1": [20] * 2}
    with pytest.raises(BenchError, match=r"both .* could be the vocals"):
        scores("lr=1/{track}_*_{stem}.wav")


@pytest.mark.parametrize(
    "form",
    ["{0}_{1}_1.wav", "{0}/{1}.flac", "x/{0}/stems/{1}.wav", "{0} - {1}.wav", "{0}/{0}_{1}.wav", "{0}/{1}/mic.wav"],
)
def test_the_pattern_that_a_refusal_suggests_reads_the_folder(form):
    tracks, kinds = ["Ave_Maria", "Locus"], ["alto", "tenor"]
    touch("choir/" + form.format(track, kind) for track in tracks for kind in kinds)
    with pytest.raises(BenchError) as refusal:
        find("choir", Console())
    assert form.format("Locus", "alto") in str(refusal.value) and str(refusal.value).count("\n") < 10
    assert shape(re.search(r'--dataset "(.*)"', str(refusal.value))[1]) == {t: dict.fromkeys(kinds, 1) for t in tracks}


def test_the_pattern_that_is_suggested_for_estimates_scores_them():
    made = stems(seconds=0.25, names=("alto", "tenor"))
    write(Path("set"), {f"Ave_{name}": audio for name, audio in made.items()})
    write(Path("out"), {f"x_Ave_{name}_v2": audio / 2 for name, audio in made.items()})
    with pytest.raises(BenchError) as refusal:
        api.score("out/{track}_{stem}.flac", "set/{track}_{stem}", metrics="sdr")
    scores = api.score(re.search(r'\n  "(.*)"', str(refusal.value))[1], "set/{track}_{stem}", metrics="sdr")
    assert values(scores)["Ave", "out", "alto", "SDR"] == pytest.approx(plain_sdr(made["alto"], made["alto"] / 2))


@pytest.mark.parametrize(
    ("name", "given", "said"),
    [
        ("musdb.zip", "musdb.zip", "Unzip it"),
        ("got/musdb.tar.gz", "got", "musdb.tar.gz is an archive"),
        ("hub/data/test-0.parquet", "hub", "Hugging Face"),
        ("tracks.xlsx", "tracks.xlsx", "CSV UTF-8"),
    ],
)
def test_a_packed_dataset_or_system_says_what_to_do(name, given, said):
    touch([name])
    for arguments in (({"vocals": None}, given), (given, "demo")):
        with pytest.raises(BenchError, match=said):
            api.score(*arguments)


def test_the_commands_do_not_blame_the_demo_or_pass_a_folder_that_they_could_not_read():
    touch(["choir/Ave_alto_1.wav", "choir/Ave_tenor_1.wav"])
    refused = bench("score", "choir", "--scheduler", "inline", status=2).stderr
    assert "add --dataset" in refused and "synthetic" not in refused
    shown = bench("inspect", "choir", status=1).stdout
    assert "No problems" not in shown and '"choir/{track}_{stem}_*.wav"' in shown


def test_a_runs_tracks_are_spelt_as_a_tables_are():
    dataset(names=("I'm Alright", "b", "c"), seconds=0.25)
    assert set(api.run("Mix", "songs", metrics="sdr", tracks="i_m alright,B").track) == {"I'm Alright", "b"}


def test_a_mixture_that_does_not_fit_is_named():
    touch(["d/a/mix.wav", "d/a/stems/x.wav", "d/a/stems/y.wav"])
    assert [path.name for path in find("d/{track}/stems/{stem}", Console()).strays] == ["mix.wav"]


@pytest.mark.parametrize(
    "options", [{"estimates": "out", "pattern": "{track}_{stem}"}, {"estimates": "out/{track}_{stem}"}]
)
def test_both_kinds_of_pattern_find_a_title_whose_punctuation_a_tool_changed(options):
    write(Path("songs/I'm Alright"), made := stems())
    write(Path("out"), {"I_m Alright_vocals": 0.9 * made["vocals"]})
    assert api.score(dataset="songs", metrics="sdr", **options).value.item() == pytest.approx(20, abs=1e-3)


def test_a_pattern_that_finds_two_models_says_so_and_sides_get_no_warning():
    write(Path("songs/a"), made := stems())
    for model in ("one", "two"):
        write(Path("out", model, "a"), {f"vocals_{side}": 0.9 * made["vocals"][:, at] for at, side in enumerate("LR")})
    with pytest.raises(api.BenchError, match=r"(?s)several models.*one/\{track\}/\{stem\}"):
        api.score("out", "songs", pattern="{track}/{stem}")
    arguments = "--dataset", "songs", "--metrics", "sdr", "--pattern", "**/{track}/{stem}"
    assert "not scored" not in bench("score", "out/one", *arguments).stderr
    assert api.load("results/songs").value.item() == pytest.approx(20, abs=1e-3)


def test_an_option_that_lists_names_takes_an_array():
    dataset(names="abc")
    assert set(api.run("Mix", "songs", metrics="sdr", tracks=np.array(["a", "c"])).track) == {"a", "c"}
