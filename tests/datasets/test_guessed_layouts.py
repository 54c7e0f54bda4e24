"""Datasets as they are unzipped, and producers' exports."""

from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.inputs.dataset import find
from bench.runner.experiment import stem_table
from support import plain_sdr, stems, summed, tracks_of, values, write


def placed(names, table=None):
    """Each track's files by stem, from empty files."""
    for name in names:
        Path("set", name).parent.mkdir(parents=True, exist_ok=True)
        Path("set", f"{name}.wav").touch()
    found = {}
    for entry in find("set", Console(), table).entries:
        sources = {"mixture": [entry.mixture] if entry.mixture else [], **entry.stems}
        found[entry.name] = entry.problem or {k: "+".join(s.path.stem for s in v) for k, v in sources.items() if v}
    return found


@pytest.mark.parametrize(
    ("track", "right"),
    [
        (
            "S",
            {
                "vocals": "09_LeadVox+10_BackingVox1",
                "drums": "01_Kick+02_BassDrum",
                "bass": "03_BassDI",
                "other": "04_Gtr",
            },
        ),
        (
            "Drums and Bass",
            {"vocals": "Drums and Bass_Vox", "bass": "Drums and Bass_Sub", "other": "Drums and Bass_Pad"},
        ),
        ("S", {"vocals": "Beat It - BGVOX+Beat It - Vocals", "drums": "Beat It - Drums", "other": "Beat It - Synth"}),
        ("S", {"mixture": "mix", "vocals": "Vocals30", "drums": "Drums", "bass": "Bass", "other": "Bass Clarinet"}),
        ("S", {"vocals": "Lead Vocal", "accompaniment": "No Vox", "other": "Backing Gtr"}),
    ],
)
def test_an_exports_stems_are_guessed_from_words(track, right):
    assert placed(f"{track}/{name}" for names in right.values() for name in names.split("+")) == {track: right}


def test_a_master_and_a_click_are_no_stems_and_subfolders_count():
    found = placed(["S/S Master", "S/Click", "S/Vocals/Anna", "S/Vocals/Ben", "S/Drums/Room", "S/Drums/Kick"])
    assert found == {"S": {"vocals": "Anna+Ben", "drums": "Kick+Room"}}


@pytest.mark.parametrize("extra", ["Master", "Click", "Song", "Song_Final", "Stereo Out", "Master (Vocal Up)"])
@pytest.mark.parametrize("voice", ["Vocals", "05_LeadVox"])
def test_a_bounce_of_the_whole_song_is_not_summed_with_its_stems(extra, voice):
    found = placed(f"Song/{name}" for name in ("Drums", "Bass", voice, extra))
    assert found == {"Song": {"vocals": voice, "drums": "Drums", "bass": "Bass"}}


def test_no_stem_of_a_song_is_lost():
    assert placed(["A/WAV Stems/Vocals", "A/WAV Stems/Vocals 2", "A/WAV Stems/Ad Libs", "A/WAV Stems/Synth Mix"]) == {
        "A": {"vocals": "Ad Libs+Vocals 2+Vocals", "other": "Synth Mix"}
    }
    assert placed(["B/Vox/Lead", "B/Synths/Pad", "B/Guitars/L"])["B"] == {"vocals": "Lead", "other": "L+Pad"}


def test_a_folder_for_each_stem():
    found = placed(
        f"{stem}/{track}{end}"
        for track in "ab"
        for stem, end in (("vocals", "_vocals"), ("drums", ""), ("strings", ""))
    )
    assert found["b"] == {"vocals": "b_vocals", "drums": "b", "strings": "b"}


def test_two_readings_are_an_error_that_the_table_settles():
    names = ["S/Vox Beat", "S/Lead Vox", "S/Kick", "S/Pad", "S/mix"]
    assert "could be vocals or drums" in placed(names)["S"]
    table = stem_table({"Drums": ["*beat", "KICK.wav"], "vocals": "*vox*", "other": ["*"]})
    assert placed(names, table) == {
        "S": {"mixture": "mix", "vocals": "Lead Vox", "drums": "Kick+Vox Beat", "other": "Pad"}
    }
    with pytest.raises(BenchError, match="list of quoted globs"):
        stem_table({"vocals": 3})


def test_the_table_reads_names_that_mean_nothing():
    found = placed(["S/t1", "S/t2", "S/t3"], {"vocals": ["t1"], "other": ["t2"]})
    assert found == {"S": {"vocals": "t1", "other": "t2"}}


@pytest.mark.parametrize("form", ["{0}_{1}", "test/{0} - {1}", "{1}/{0}", "{1}_{0}"])
def test_flat_sets(form):
    tracks, kinds = ("Say No", "Come Back", "Bass Song", "s_1", "s_10"), ("mixture", "vocals", "accompaniment")
    right = {track: {kind: Path(form.format(track, kind)).name for kind in kinds} for track in tracks}
    assert placed(form.format(track, kind) for track in tracks for kind in kinds) == right


def test_ccmixter():
    assert placed(["c/a/mix", "c/a/source-01", "c/a/source-02"])["a"]["vocals"] == "source-02"


def test_mir_1k_reads_its_clips_once():
    voice, band = (audio[:, :1] for audio in stems(names=("vocals", "band")).values())
    for folder, name in (("Wavfile", "amy_1_01"), ("UndividedWavfile", "amy_1")):
        write(Path("MIR-1K", folder), {name: np.hstack([band, voice])})
    (found,) = tracks_of("MIR-1K").values()
    assert np.array_equal(found.stems["vocals"], voice) and np.array_equal(found.mixture, voice + band)


def test_medleydb_with_its_guitar_on_request():
    made = stems(names=("male rapper", "tabla", "double bass", "bass clarinet", "acoustic guitar"))
    write(Path("db/A_B"), {"A_B_MIX": sum(made.values())})
    for folder, kind in (("STEMS", "STEM"), ("RAW", "RAW")):
        write(Path(f"db/A_B/A_B_{folder}"), {f"A_B_{kind}_0{i}": audio for i, audio in enumerate(made.values(), 1)})
    listed = (f"  S0{i}:\n    filename: A_B_STEM_0{i}.wav\n    instrument: {name}\n" for i, name in enumerate(made, 1))
    Path("db/A_B/A_B_METADATA.yaml").write_text("stems:\n" + "".join(listed), encoding="utf-8")
    right = {"vocals": "male rapper", "drums": "tabla", "bass": "double bass", "other": "bass clarinet+acoustic guitar"}
    assert all(np.array_equal(x, summed(made, right[name])) for name, x in tracks_of("db")["A_B"].stems.items())
    guitar = made["acoustic guitar"]
    scores = api.score({"guitar": guitar / 2}, "db", metrics="sdr", targets="guitar")
    assert values(scores)["A_B", "estimates", "guitar", "SDR"] == pytest.approx(plain_sdr(guitar, guitar / 2))


def test_short_and_mono_stems_are_padded_even_where_an_excerpt_starts_after_them():
    vox, double, kick = stems(seconds=3, names=("vocals", "b", "c")).values()
    write(Path("set/S"), {"LeadVox": vox, "BGVOX": double[:4000, 0], "Kick": kick})
    scores = api.run("Mix", "set", metrics="sdr", excerpt=(1, 2))
    assert values(scores)["S", "Mix", "vocals", "SDR"] == pytest.approx(plain_sdr(vox[8000:], (vox + kick)[8000:]))
    assert "padded with silence" in str(scores.attrs["run"]["guesses"])
