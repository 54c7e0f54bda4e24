"""Ratings as Excel saves them: as a workbook, or as plain CSV in a code page. Every rating here is scripted."""

import zipfile
from pathlib import Path

import pytest

import bench
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.report import answers
from bench.store import ratings
from support import stems

RUN = Path("results/x")
NAMED = "name,session_uuid,trial_id,rating_stimulus,rating_score\n{},u1,plain,half,60\n"
AS_ID = "session_uuid,trial_id,rating_stimulus,rating_score\n{},plain,half,60\n"
WITHOUT_ID = "name,trial_id,rating_stimulus,rating_score\n{},plain,half,60\n"
AS_TRACK = "session_uuid,trial_id,rating_stimulus,rating_score\nu1,plain,half,60\nu1,{},half,70\n"


@pytest.fixture
def add():
    """Store a run, and return a function that adds a file to it and returns all its ratings."""
    made = stems(seconds=0.2, names=("vocals", "drums"))
    songs = [bench.Track(name, 8000, sum(made.values()), made) for name in ("plain", "Café", "Ruè", "Ruč", "1", "歌 1")]
    bench.run("half=Mix[gain=0.5]", songs, metrics="sdr", name="x", targets="vocals")

    def added(text, encoding="utf-8"):
        Path("a.csv").write_bytes(text.encode(encoding, "replace"))
        answers.add(RUN, [Path("a.csv")], "vocals", (), Console())
        return ratings.load(RUN)

    return added


@pytest.mark.parametrize("layout", [NAMED, AS_ID, WITHOUT_ID])
def test_an_accent_in_a_name_is_read_and_is_the_same_listener_in_utf8(add, layout, capsys):
    (first,) = add(layout.format("José"), "cp1252")
    assert "José" in (first.name, first.listener) and "read as Western European" in capsys.readouterr().err
    assert add(layout.format("José")) == [first] and "Western" not in capsys.readouterr().err


def test_a_misread_name_beside_an_id_is_mended_by_the_utf8_file(add):
    add(NAMED.format("Jiří"), "cp1250")
    assert [each.name for each in add(NAMED.format("Jiří"))] == ["Jiří"]


@pytest.mark.parametrize("layout", [AS_ID, WITHOUT_ID])
def test_a_misread_listener_does_not_count_twice_in_either_order(add, layout):
    for name, code_page in (("Jiří", "cp1250"), ("José", "mac_roman"), ("山田", "cp932"), ("Łukasz", "cp1252")):
        for first, second in ((code_page, "utf-8"), ("utf-8", code_page)):
            ratings.path(RUN).unlink(missing_ok=True)
            add(layout.format(name), first)
            with pytest.raises(BenchError, match=r"a\.csv, line 2: .* looks like .*ratings\.csv.*count twice"):
                add(layout.format(name), second)
    add(layout.format("山田"))
    assert len(add(layout.format("田中"))) == 3


def test_a_track_is_read_only_if_no_code_page_could_make_it_another(add):
    for track, code_page in (("Ruč", "cp1250"), ("Café", "mac_roman"), ("歌 1", "cp1252")):
        with pytest.raises(BenchError, match=r'a\.csv, line 3: .* not certain which track .*"CSV UTF-8"'):
            add(AS_TRACK.format(track).replace("u1", "é"), code_page)
    with pytest.raises(BenchError, match=r"line 2: .* which listener answered 'Brünn'"):
        add(WITHOUT_ID.format("Brünn").replace("name", "town"), "cp1252")
    assert [each.signal.track for each in add(AS_TRACK.format("Café"), "cp1252")] == ["plain", "Café"]


def test_a_workbook_is_called_a_spreadsheet_whatever_its_name(add):
    for path in (Path("a.xlsx"), Path("misnamed.csv"), RUN / "scores.csv"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as workbook:
            workbook.writestr("xl/workbook.xml", "<workbook/>")
        with pytest.raises(BenchError, match=f'{path.name} is a spreadsheet.*"CSV UTF-8"'):
            answers.add(RUN, [path], "vocals", (), Console())
