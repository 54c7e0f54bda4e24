"""Which file is which estimate, from names alone."""

import functools
import random
import shlex
import unicodedata
from pathlib import Path

import pytest

from bench.core.errors import BenchError
from bench.inputs.matching import Listed, TrackIndex, match
from bench.inputs.patterns import Pattern
from bench.inputs.phrases import Vocabulary
from bench.runner.adapters.finished import Folder

# The vocals' file and the accompaniment's, from a track's name and number.
CONVENTIONS = [
    ("{1}_{0}_(Vocals)", "{1}_{0}_(Instrumental)"),
    ("{1}_{0}_(Vocals)", "{1}_{0}_(No Vocals)"),
    ("{0}_(Vocals)_Kim_Vocal_2", "{0}_(Instrumental)_Kim_Vocal_2"),
    ("{0}_(vocals)_UVR-MDX-NET-Inst_HQ_3", "{0}_(instrumental)_UVR-MDX-NET-Inst_HQ_3"),
    ("{0}_vocals_Kim_Vocal_2", "{0}_instrumental_Kim_Vocal_2"),
    ("{0}_vocals", "{0}_instrum"),
    ("{0}/vocals", "{0}/no_vocals"),
    ("htdemucs/{0}/vocals", "htdemucs/{0}/no_vocals"),
    ("{0}/htdemucs/mixture/vocals", "{0}/htdemucs/mixture/no_vocals"),
    ("{0}_umxl/vocals", "{0}_umxl/accompaniment"),
    ("{0}/{0}_vocals", "{0}/{0}_accompaniment"),
    ("vocals/{0}", "instrumental/{0}"),
    ("{0}_vocals_split_by_lalalai", "{0}_no_vocals_split_by_lalalai"),
    ("{0}-vocals-{2}-1{1}0bpm-44{1}hz", "{0}-instrumental-{2}-1{1}0bpm-44{1}hz"),
    ("{0} [vocals]", "{0} [music]"),
]
WORDS = [
    "Song",
    "Drums",
    "and",
    "Bass",
    "Vocals",
    "No",
    "Other",
    "1",
    "2",
    "10",
    "Café",
    "Mr.",
    "Kim",
    "Mix",
    "(Instrumental)",
    "v1.2",
    "Ñu",
    "Back",
    "Voice",
    "東京",
    "-",
    "A",
]


def read(names, tracks, stems=(), pattern=None, only=""):
    root = Path("/estimates")
    folder = Folder("", root, [root / f"{name}.wav" for name in names], stated=pattern and Pattern.parse(pattern, root))
    found = folder.systems(TrackIndex([Listed(name, "", name) for name in tracks]), stems, [only], ())[0].matching
    files = {(t, s): p.relative_to(root).as_posix()[:-4] for t, stems in found.files.items() for s, p in stems.items()}
    return files, found


def test_a_programs_files_need_name_no_track():
    paths = [Path("/out/mixture_(Drums)_vocal_net.wav"), Path("/out/log/mixture.wav")]
    assert [row.files for row in match(Path("/out"), paths, None, (), "", {})] == [{"drums": (paths[0],)}]


def titles(chance):
    names = []
    while len(names) < chance.randint(1, 7):
        start = [chance.choice(names)] if names and chance.random() < 0.5 else []
        name = " ".join(start + chance.sample(WORDS, chance.randint(1, 2)))
        if name not in names and name != "-":
            names.append(name)
    return names


@pytest.mark.parametrize("convention", CONVENTIONS, ids=lambda pair: pair[1])
def test_a_file_is_paired_rightly_or_refused_with_both_readings(convention, monkeypatch, effort):
    monkeypatch.setattr(Vocabulary, "of_estimates", functools.cache(Vocabulary.of_estimates))  # a third of the time
    refused = 0
    for seed in range(50 * effort):
        chance = random.Random(seed)
        tracks, right = titles(chance), {}
        for number, track in enumerate(tracks, 1):
            spelt = unicodedata.normalize(chance.choice(["NFC", "NFD"]), track)
            key = chance.choice(["C major", "F# minor", "Eb major"])
            for stem, form in zip(("vocals", "accompaniment"), convention, strict=True):
                right[track, stem] = form.format(spelt, number, key)
        try:
            files, found = read(right.values(), tracks)
        except BenchError as error:
            assert str(error).count(" of '") >= 2 and "--pattern" in str(error), (seed, tracks)
            refused += 1
        else:
            assert files == right and not found.problems, (seed, tracks)
    assert refused < 8 * effort / 3


def test_the_refusal_gives_a_pattern_that_settles_it():
    with pytest.raises(BenchError, match="the accompaniment of 'A' or the vocals of 'A'") as caught:
        read(["A_instrumental_Kim_Vocal_2"], ["A"])
    pattern = shlex.split(str(caught.value).partition("--pattern")[2])[0]
    assert list(read(["A_instrumental_Kim_Vocal_2"], ["A"], pattern=pattern)[0]) == [("A", "accompaniment")]


@pytest.mark.parametrize(
    "names",
    [
        ["A_(Vocals)_one", "A_(Vocals)_two", "B_(Vocals)_one", "B_(Vocals)_two"],
        ["A_(Vocals)_Kim_Vocal_1", "A_(Vocals)_Kim_Vocal_2", "B_(Vocals)_Kim_Vocal_1", "B_(Vocals)_Kim_Vocal_2"],
        ["A_umx/vocals", "A_umxl/vocals", "B_umx/vocals", "B_umxl/vocals"],
        ["A/one/mixture/vocals", "A/two/mixture/vocals", "B/one/mixture/vocals", "B/two/mixture/vocals"],
    ],
)
def test_several_models_are_an_error_whose_commands_score_each(names):
    with pytest.raises(BenchError, match="several models") as caught:
        read(names, ["A", "B"])
    patterns = [shlex.split(line)[-1] for line in str(caught.value).splitlines()[1:]]
    assert [list(read(names, ["A", "B"], pattern=each)[0].values()) for each in patterns] == [names[::2], names[1::2]]


def test_another_songs_files_are_not_taken_for_a_track_that_has_none():
    files, found = read(["A_vocals", "B_vocals", "Song Remix_vocals"], ["A", "B", "Song"])
    assert set(files) == {("A", "vocals"), ("B", "vocals")} and "another song" in str(found.left_out)
    assert set(read(["A/vocals", "Song 2/vocals", "B/vocals"], ["A", "B", "Song"])[0]) == set(files)
    assert set(read(["A/vocals", "Song 2/vocals"], ["A", "Song"])[0]) == {("A", "vocals")}


@pytest.mark.parametrize(
    ("names", "tracks", "options", "right"),
    [
        (["A/vocals", "A_old/vocals"], ["A"], {}, ["A vocals"]),
        (["A_(Vocals)_Kim_Vocal_2", "A_(Reverb)_Kim_Vocal_2"], ["A"], {}, ["A vocals", "A reverb"]),
        (["A_lead_vocals", "A_backing_vocals"], ["A"], {}, ["A lead_vocals", "A backing_vocals"]),
        (["A_drums", "A_no_drums", "A_mixture", "A"], ["A"], {}, ["A drums", "A no_drums"]),
        (["my_song_2_vocals", "my_song_vocals"], ["My Song", "My Song 2"], {}, ["My Song 2 vocals", "My Song vocals"]),
        (["C#_vocals", "C_vocals"], ["C", "C#"], {}, ["C# vocals", "C vocals"]),
        (["Kim_Vocal_2/A"], ["A"], {"only": "accompaniment"}, ["A accompaniment"]),
        (["Kim_Vocal_2/A"], ["A"], {}, []),
        (["A/01_vocals", "A/02_drums"], ["A"], {}, ["A vocals", "A drums"]),
        (["A/inst", "A/vocals"], ["A"], {}, ["A accompaniment", "A vocals"]),
        (["A_electric_guitar_x", "A_no_electric_guitar_x"], ["A"], {}, ["A electric_guitar", "A no_electric_guitar"]),
        (["A", "B"], ["A", "B"], {"only": "bass"}, ["A bass", "B bass"]),
        (["a_b_no_vocals_v2", "a_bass_v1"], ["a", "a_b"], {"pattern": "{track}_{stem}_v2"}, ["a_b accompaniment"]),
    ],
)
def test_names_that_could_mislead(names, tracks, options, right):
    assert [" ".join(key) for key in read(names, tracks, **options)[0]] == right
