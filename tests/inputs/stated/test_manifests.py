"""A manifest gives the scores of the tidy folder, however it was saved, and `bench inspect` writes one."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
from bench.core import shell
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.inputs.dataset import find, select
from bench.inputs.loading import load
from bench.runner import inspection
from bench.runner.adapters.finished import Folder
from support import bench, dataset, plain_sdr, separated, stems, summed, tracks_of, values, write


def text(name, content, encoding="utf-8"):
    Path(name).write_bytes(content.encode(encoding))
    return name


def inspected(*estimates, manifest, **settings):
    folders = [Folder.at(each) for each in estimates]
    return "\n".join(inspection.lines(folders, settings, [], listen=False, manifest=Path(manifest)))


def scattered(chance, audio, most):
    """A cell for the audio, which is written as several files that add up to it, under meaningless names."""
    folder, name = chance.choice(["", "x/", "x/vocals/", "../out [1]/"]), f"{chance.getrandbits(40):x}"
    pieces = chance.randint(1, most)
    ends = chance.choice([("", "_b", "_c"), ("_L", "_R", "_mix"), (" drums", " master", " click")])[:pieces]
    at = np.arange(len(audio))[:, None] % pieces
    write(Path("lists", folder), {name + end: audio * (at == index) for index, end in enumerate(ends)})
    return chance.choice([f"{folder}{name}*", " | ".join(f"{folder}{name}{end}.wav" for end in ends)])


@pytest.mark.parametrize("seed", range(8))
def test_scattered_files_score_as_the_tidy_folder_does(seed):
    chance, columns = random.Random(seed), ["mixture", "vocals", "drums", "bass", "other"]
    Path("lists").mkdir()
    chance.shuffle(columns)
    true, estimated = ([",".join(["track", *columns])] for _ in range(2))
    for number, title in enumerate(["0001", "Bass Song", "Beyoncé"]):
        made = stems(10 * seed + number, seconds=0.25)
        outputs = separated(made)
        made = {name: x for name, x in made.items() if name != "bass" or chance.random() < 0.7}
        made |= {"mixture": sum(made.values())} if chance.random() < 0.5 else {}
        for rows, tidy, signals, most in ((true, "songs", made, 3), (estimated, "mine", outputs, 1)):
            write(Path(tidy, title), signals)
            cells = {name: scattered(chance, x, 1 if name == "mixture" else most) for name, x in signals.items()}
            rows.append(",".join([title, *(cells.get(name, "") for name in columns)]))
    manifests = text("lists/mine.csv", "\n".join(estimated)), text("lists/true.csv", "\n".join(true))
    right = values(api.score("mine", "songs", metrics="sdr,si-sdr"))
    assert len(right) > 12
    assert values(api.score(*manifests, metrics="sdr,si-sdr")) == pytest.approx(right, abs=1e-5, nan_ok=True)


FOUR = ("vocals", "drums", "bass", "other")
YAML = {"S00": "Piano", "S01": "Drums", "S02": "Strings"}
LAYOUTS = {  # each file of a track, and its metadata
    "folder": ([f"{{0}}/{name}" for name in (*FOUR, "guitar")], {}),
    "musdb18-hq": ([f"{{1}}/{{0}}/{name}" for name in (*FOUR, "mixture")], {}),
    "dsd100": (["Mixtures/Test/{0}/mixture", *(f"Sources/Test/{{0}}/{name}" for name in FOUR)], {}),
    "flat": (["{0}_vocals", "{0}_mixture", "{0}_instrum"], {}),
    "numbered": ([f"{{1}}/{name}/0001" for name in ("s1", "s2", "mix")], {}),
    "ccmixter": (["{0}/mix", "{0}/source-01", "{0}/source-02"], {}),
    "sisec": ([f"dev1__{{0}}__snip_0_1__{name}" for name in ("vocals", "piano", "bass", "mix")], {}),
    "side-by-side": (["{0}/ref_vocals", "{0}/ref_accompaniment", "{0}/A_vocals", "{0}/B_vocals"], {}),
    "multitrack": (
        [f"{{0}}/{n}" for n in ("1_Kick", "2_Snare", "Drum Bus", "3_LeadVox", "4_BGVox", "Pad", "Click")],
        {},
    ),
    "medleydb": (
        [f"{{0}}/{{0}}_STEMS/{{0}}_STEM_0{number}" for number in (1, 2, 3)],
        {
            "{0}/{0}_METADATA.yaml": {
                "stems": {f"S0{n}": {"instrument": i} for n, i in enumerate(["male singer", "tabla", "piano"], 1)}
            }
        },
    ),
    "slakh": (
        ["{1}/{0}/mix", *(f"{{1}}/{{0}}/stems/{name}" for name in YAML)],
        {"{1}/{0}/metadata.yaml": {"stems": {n: {"inst_class": i, "is_drum": i == "Drums"} for n, i in YAML.items()}}},
    ),
    "moisesdb": (["p/{0}/vocals/a", "p/{0}/vocals/b", "p/{0}/bass/c"], {"p/{0}/data.json": {"song": "=1+1"}}),
}


def laid_out(layout):
    names, metadata = LAYOUTS[layout]
    for seed, place in enumerate([("Één, twee", "test"), ("007", "train")]):
        made = stems(seed, seconds=0.25, names=[name.format(*place) for name in names if "mix" not in name])
        made |= {name: sum(x for n, x in made.items() if "Kick" in n or "Snare" in n) for name in made if "Bus" in name}
        made |= {name.format(*place): sum(made.values()) for name in names if "mix" in name}
        for name, audio in made.items():
            write(Path("set", name).parent, {Path(name).name: audio})
        for name, content in metadata.items():
            Path("set", name.format(*place)).write_text(json.dumps(content), encoding="utf-8")


def outputs(song):
    """Four stems, or the track's own if it has no usual ones."""
    names = FOUR if "s1" not in song.stems else song.stems
    return separated({name: song.stems.get(name, 0.01 * song.mixture) for name in names})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_scores_the_same_through_its_manifest(layout):
    laid_out(layout)
    assert find("set", Console()).layout == layout
    Path("lists").mkdir()
    assert "Wrote 2 rows" in inspected("set", manifest="lists/set.csv")
    for entry in select(find("set", Console()).entries, (), None):
        write(Path("out", entry.name), outputs(load(entry, [].append)))
    guessed, stated = (api.score("out", each, metrics="sdr,si-sdr") for each in ("set", "lists/set.csv"))
    assert guessed.value.notna().sum() >= 4
    assert guessed.equals(stated)


@pytest.mark.parametrize(
    ("names", "extra", "gain", "accompaniment"),
    [
        ("vocals drums bass guitar", "mixture", 0.7, "drums+bass+guitar"),  # a mastered mixture
        ("vocals drums", "mixture", 1, "drums+bass+guitar"),  # some stems are not there
        ("vocals drums bass", "evening", 0.7, "drums+bass"),  # a live mix
    ],
)
def test_a_folder_and_its_manifest_agree_where_the_stems_do_not_add_up(names, extra, gain, accompaniment):
    made = stems(seconds=0.5, names=("vocals", "drums", "bass", "guitar"))
    write(Path("set/a"), {name: made[name] for name in names.split()} | {extra: gain * sum(made.values())})
    inspected("set", manifest="set.csv")
    for each in ("set", "set.csv"):
        np.testing.assert_allclose(
            tracks_of(each)["a"].targets["accompaniment"], summed(made, accompaniment), atol=1e-6
        )


@pytest.mark.parametrize("form", ["{0}/{1}", "3_{0}_({1})_model", "{1}/{0}", "htdemucs/{0}_umx/{1}"])
def test_estimates_score_the_same_through_their_manifest(form):
    for name, song in tracks_of(dataset(seconds=0.25)).items():
        for stem, audio in separated(song.stems).items():
            write((path := Path("out", form.format(name, stem))).parent, {path.name: audio})
    inspected("Ours=out", manifest="mine.csv", dataset="songs")
    assert api.score("mine.csv", "songs", metrics="sdr").equals(api.score("Ours=out", "songs", metrics="sdr"))


def test_what_a_manifest_cannot_hold_is_said_and_an_edited_one_is_kept():
    made = stems(seconds=0.25)
    write(Path("clips/Wavfile"), {"amy": made["vocals"]})
    write(Path("sides/a"), {"vocals_L": made["vocals"][:, 0], "vocals_R": made["vocals"][:, 1], "other": made["other"]})
    laid_out("moisesdb")
    write(Path("set/p/007/vocals"), {"b": made["vocals"][:999]})
    for folder, why in (("clips", "channels of amy.wav"), ("sides", "two sides"), ("set", "are cut")):
        with pytest.raises(BenchError, match=f"cannot be put in a manifest.*{why}"):
            inspected(folder, manifest="x.csv")
    with pytest.raises(BenchError, match="streams of"):
        inspected(manifest="x.csv", dataset="demo", tracks=["*Falcon*"])
    assert not Path("x.csv").exists()
    for _ in range(2):
        inspected(dataset(seconds=0.25), manifest="x.csv")
    text("x.csv", "track,vocals\n")
    with pytest.raises(BenchError, match="exists already"):
        inspected("songs", manifest="x.csv")


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("\ufeffTrack;Vocals;OTHER;Instrument\r\n;;;\r\nCafé;Café\\v.wav;CAFÉ\\Kit_*.WAV;so-so\r\n\r\n", "utf-8"),
        ("sep=;\r\ntrack;vocals;other\r\nCafé; Café/v.wav ;Café/kit_[12].wav\r\n", "cp1252"),
        ('My songs\n\ttrack\tvocal\tother\n0\tCafé\t"""Cafe\u0301/v.wav"""\t./Café/../Café/kit_?.wav\n', "utf-16"),
    ],
)
def test_a_manifest_from_a_spreadsheet(content, encoding):
    made = stems(seconds=0.25, names=("v", "kit_1", "kit_2"))
    write(Path("Café"), made)
    (song,) = tracks_of(text("tracks.csv", content, encoding)).values()
    assert (song.name, list(song.stems)) == ("Café", ["vocals", "other"])
    assert np.array_equal(song.stems["other"], made["kit_1"] + made["kit_2"])


def test_librimix_metadata_as_it_is():
    made = stems(seconds=0.25, names=("s1", "s2", "noise"))
    paths = [
        write(Path(name).absolute(), {"a_b": x}) / "a_b.wav" for name, x in {"mix": sum(made.values()), **made}.items()
    ]
    header = ",mixture_ID,mixture_path,source_1_path,source_2_path,noise_path,speaker_1_ID,length"
    text("mixture_test_mix_both.csv", f"{header}\n0,a_b,{','.join(map(str, paths))},103,2000\n")
    scores = api.score(
        {"s1": made["s2"] / 2, "s2": made["s1"] / 4}, "mixture_test_mix_both.csv", metrics="sdr", permute=True
    )
    assert values(scores)["a_b", "estimates", "s1", "SDR"] == pytest.approx(plain_sdr(made["s1"], made["s1"] / 4))
    assert len(scores.attrs["run"]["tracks"]["a_b"]["files"]) == 4
    with pytest.raises(BenchError, match="recipe"):
        find(text("recipe.csv", f"mixture_ID,source_1_path,source_1_gain\na,{paths[1]},0.4\n"), Console())


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a,v.wav,d.wav\n\nb,v.wav,gone.wav", "line 4: the drums file gone.wav is not there"),
        ("a,v.wav,kit*", r"line 2: the drums file kit\* matches no audio"),
        ("a,v.wav,d.wav\na,d.wav,v.wav", "line 3: the track 'a' is on line 2 too"),
        (",v.wav,d.wav", "line 2: the row has no track name"),
        ("a,v.wav,*.wav", "line 2: .*v.wav is named as both the vocals and the drums"),
        ("a,v.wav,", "line 2: a has only vocals"),
        ("a, b,v.wav,d.wav", "line 2: 4 cells under 3 columns"),
        ("", "names no audio"),
    ],
)
def test_a_fault_names_its_line(rows, said):
    write(Path(), stems(seconds=0.25, names="vd"))
    with pytest.raises(BenchError, match=f"tracks.csv.*{said}"):
        api.run("Mix", text("tracks.csv", f"track,vocals,drums\n{rows}\n"), metrics="sdr")


def test_listed_files_are_summed_even_if_one_is_a_mix_of_others():
    made = stems(seconds=0.25, names=("v", "kick", "snare"))
    write(Path(), {**made, "bus": (bus := made["kick"] + made["snare"])})
    song = tracks_of(text("t.csv", "track,vocals,drums\na,v.wav,kick.wav|snare.wav|bus.wav\n"), warnings := [])["a"]
    assert np.array_equal(song.stems["drums"], 2 * bus) and warnings[0].kind == "kept as stated"


def test_systems_subsets_and_other_spellings_in_a_manifest_of_estimates():
    for seed, place in enumerate(["val/0001", "test/0001", "test/I'm Alright"]):
        write(Path("set", place), made := stems(seed, seconds=0.25))
        write(Path("out"), {f"{seed}_{gain}": made["vocals"] * gain / 10 for gain in (5, 9)})
    rows = [
        "A,0001,cv,0_5",
        "A,test/0001,,1_5",
        "A,I_m Alright,,2_5",
        "B,0001,valid,0_9",
        "B,0001,test,1_9",
        "B,I'm Alright,,2_9",
    ]
    text("out/all.csv", "system,track,subset,vocals\n" + "".join(f"{row}.wav\n" for row in rows))
    scores = api.score("out/all.csv", "set", metrics="sdr")
    assert scores.groupby("algorithm").value.agg(list).to_dict() == {
        "A": pytest.approx([6.0206] * 3, abs=1e-3),
        "B": pytest.approx([20] * 3, abs=1e-3),
    }


def test_the_cache_follows_the_audio_and_the_report_says_how_to_repeat_it():
    made = stems(seconds=0.25)
    write(Path("work"), {"0": made["vocals"], "1": made["other"], "e": made["vocals"] / 2, "f": made["vocals"] * 0.9})
    text("work/bench.toml", 'dataset = "tracks.csv"\nmetrics = "sdr"\nscheduler = "inline"\n')
    text("work/tracks.csv", "track,vocals,other\na,0.wav,1.wav\n")
    text("mine.csv", "track,vocals\na,work/e.wav\n")
    bench("score", "mine.csv", "--config", "work/bench.toml")
    repeat = ["bench", "score", "mine.csv", "--config", "work/bench.toml", f"--dataset={Path('work/tracks.csv')}"]
    assert shell.command(repeat) in Path("reports/tracks/report.md").read_text(encoding="utf-8")

    def score():
        scores = api.score("mine.csv", "work/tracks.csv", metrics="sdr")
        assert "estimates='mine.csv', dataset='work/tracks.csv'" in scores.attrs["run"]["command"]
        return round(scores.value[0], 2), scores.attrs["run"]["cells"][0]["cached"]

    assert score() == (6.02, True)
    text("mine.csv", "track,vocals\na,work/f.wav\n")
    assert score() == (20, False)
    soundfile.write("work/0.wav", made["vocals"] * 1.8, 8000, "FLOAT")
    assert score() == (6.02, False)
