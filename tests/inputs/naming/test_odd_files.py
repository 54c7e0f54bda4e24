"""Names, patterns, manifests and streams that cannot be read as usual are refused with a reason, or read safely."""

import re
from pathlib import Path

import pytest

from bench.core.console import Console
from bench.core.errors import BenchError
from bench.inputs import advice, disk, manifest
from bench.inputs.dataset import find
from bench.inputs.manifest import TrackFiles
from bench.inputs.matching import Listed, SeveralModels, TrackIndex
from bench.inputs.patterns import Pattern
from bench.runner.adapters.finished import Folder


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    return [Path(name).absolute() for name in names]


def match(root, paths, tracks, pattern=None):
    folder = Folder("", root, paths, stated=pattern and Pattern.parse(pattern, root))
    return folder.systems(TrackIndex([Listed(name, "", name) for name in tracks]), (), (), ())[0].matching


def refused(words):
    return pytest.raises(BenchError, match=re.escape(words))


@pytest.mark.parametrize(
    ("pattern", "said"),
    [
        ("{track}_{steam}", "has {steam}; it may have {system}, {subset}, {track}, {stem} and *"),
        ("*_{stem}", "needs {track}"),
        ("{track}_*", "needs {stem}, unless --targets"),
        ("*{track}*_{stem}", "could be the vocals of"),
    ],
)
def test_a_faulty_pattern_for_a_folder(pattern, said):
    with refused(said):
        match(Path.cwd(), touch("a_b_vocals.wav"), ["a", "b"], pattern=pattern)


@pytest.mark.parametrize(
    ("pattern", "said"),
    [
        ("d/{track}_{steam}", "has {steam}; it may have {system}, {subset}, {track}, {stem} and *"),
        ("d/**/{track}_{stem}", "has **"),
        ("d/*.wav", "As a pattern it needs {track}"),
    ],
)
def test_a_faulty_path_pattern(pattern, said):
    with refused(said):
        find(pattern, Console())


def test_free_names_are_stems_only_where_the_track_has_no_usual_ones():
    paths = touch("a/alto.wav", "a/tenor.wav", "b/vocals.wav", "old/b/alto.wav")
    matching = match(Path.cwd(), paths, ["a", "b"])
    assert matching.files == {"a": {"alto": paths[0], "tenor": paths[1]}, "b": {"vocals": paths[2]}}
    assert list(matching.left_out) == [paths[3]]


def test_models_in_subfolders_are_offered_as_folders():
    with pytest.raises(SeveralModels) as caught:
        match(Path.cwd(), touch("one/a/vocals.wav", "two/a/vocals.wav"), ["a"])
    assert caught.value.choices == [[str(Path.cwd() / "one"), str(Path.cwd() / "two")]]


def test_one_track_in_two_subset_folders_is_a_problem():
    touch("out/train/Song/vocals.wav", "out/test/Song/vocals.wav")
    (system,) = Folder.at("out").systems(TrackIndex([Listed("Song", "", "Song")]), (), (), ())
    with refused("could be the vocals"):
        system.files("Song")


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["x_Ave.wav", "x_Locus.wav"], 'give --targets and this pattern:\n  "out/x_{track}.wav"'),
        (["x_Ave_vocals.wav", "x_Ave_other.wav"], '"out/x_{track}_{stem}.wav"'),
        (["x_Ave_alto.wav", "y_Ave_tenor.wav"], "Give --pattern, with {track} and {stem}"),
    ],
)
def test_the_advice_for_estimates(names, said):
    paths = touch(*(f"out/{name}" for name in names))
    assert said in advice.for_estimates(Path.cwd() / "out", paths, ["Ave", "Locus"])


@pytest.mark.parametrize(("name", "said"), [("set/talk.wav", "no stems"), ("set/notes.pdf", "has no audio")])
def test_a_folder_with_too_little_audio(name, said):
    touch(name)
    with refused(said):
        find("set", Console())


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("track,vocals\na,**/v.wav", "line 2: **/v.wav has **"),
        ("track,stem,path\na,vocals,v.wav", "has a row for each file"),
        ("track,vocals,\na,v.wav,v.wav", "a column of audio files has no heading"),
        ("track,vocals,vocals_path\na,v.wav,v.wav", "vocals and vocals_path are both the vocals"),
        ("track,vocals\na,??.wav", "??.wav has lost letters"),
    ],
)
def test_a_faulty_manifest(content, said):
    touch("v.wav", "東京.wav", "大阪.wav")
    Path("set.csv").write_text(content, encoding="utf-8")
    with refused(said):
        manifest.read(Path("set.csv"))


@pytest.mark.parametrize(
    ("stems", "said"),
    [
        ({"title": (Path("a.wav"),)}, "a stem called 'title' cannot be put"),
        ({"vocals": (Path("a|b.wav"), Path("c.wav"))}, "the name a|b.wav cannot be put"),
    ],
)
def test_names_that_a_manifest_cannot_hold(stems, said):
    with refused(said):
        manifest.write(Path("set.csv"), [TrackFiles("a", stems)])
    assert not Path("set.csv").exists()


def test_a_manifest_keeps_files_on_another_drive_and_stems_in_opposite_orders(monkeypatch):
    def on_another_drive(path, start):
        raise ValueError

    monkeypatch.setattr(manifest, "relpath", on_another_drive)
    stems = {path.stem: (path,) for path in touch("vocals.wav", "drums.wav")}
    manifest.write(Path("set.csv"), [TrackFiles("a", stems), TrackFiles("b", dict(reversed(stems.items())))])
    assert [row.files for row in manifest.read(Path("set.csv")).rows] == [stems, stems]


@pytest.fixture
def titled(monkeypatch):
    """Give a function that makes a file whose streams seem to have those titles."""

    def make(*titles):
        monkeypatch.setattr(disk, "stream_titles", lambda path: titles)
        return touch("a.m4a")[0]

    return make


@pytest.mark.parametrize(
    ("titles", "said"),
    [
        (["", "", ""], "has 3 streams, which are neither titled as stems nor MUSDB's five"),
        (["Vocals", "Vocals"], "cannot be told apart"),
        (["Vocals", "Drums"], "has no bass stream; it has vocals, drums"),
    ],
)
def test_streams_that_do_not_give_the_stem(titled, titles, said):
    with refused(said):
        disk.source(titled(*titles), "bass")


def test_an_untitled_first_stream_is_the_mixture(titled):
    assert disk.streams(titled("", "Vocals", "Drums")) == {"mixture": 0, "vocals": 1, "drums": 2}


def test_unreadable_files_have_no_streams_and_are_not_joined():
    assert disk.streams(Path("absent.m4a")) == {}
    assert disk.joined(sides := touch("vocals_L.wav", "vocals_R.wav")) == sides
