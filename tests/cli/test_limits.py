"""Input past a limit is refused with its name and the cause, and input at the limit is not."""

import gzip
import json
import zipfile
from pathlib import Path

import pytest

from bench.core import files, spec
from bench.core.declare import Traits
from bench.core.errors import BenchError
from bench.inputs import download
from bench.runner.adapters import Description
from bench.runner.adapters.algorithm import named_paths
from support import WINDOWS, bench, dataset, link, script, stems, write


def refusal(*words):
    return " ".join(bench(*words, status=2).stderr.split())


def sweep(*sizes):
    return f"NNM[{','.join(f'p{index}=' + '|'.join(map(str, range(size))) for index, size in enumerate(sizes))}]"


def test_sweeps():
    assert len(spec.parse(sweep(100, 100))[1]) == 10_000
    assert "limit is 10,000 algorithms, and the sweep of NNM gives 10,100" in refusal("run", "--algos", sweep(100, 101))
    assert "together give more" in refusal("run", "--algos", f"{sweep(100, 100)},Ad")


def test_scores_that_unpack_too_far(monkeypatch):
    monkeypatch.setattr(files, "_MOST_UNPACKED", 1000)
    Path("json/m/test").mkdir(parents=True)
    (path := Path("json/m/test/a.json.gz")).write_bytes(gzip.compress(b"1".ljust(1000)))
    assert files.read_json(path) == 1
    path.write_bytes(2 * path.read_bytes())
    assert "a.json.gz unpacks to more than the limit" in refusal("import", "json", "--name", "r")


def test_an_archive_whose_members_together_unpack_too_far(monkeypatch):
    monkeypatch.setattr(download, "_MOST_UNPACKED", 1000)
    with zipfile.ZipFile("all.zip", "w") as box:
        for name in "abc":
            box.writestr(name, bytes(500))
    download.extract(Path("all.zip"), lambda member: member.name.strip("c"), Path("out"))
    with pytest.raises(BenchError, match=r"all\.zip unpacks to more than the limit"):
        download.extract(Path("all.zip"), str, Path("out"))


@pytest.mark.parametrize("depth", [101, 100_000])
def test_nested_files(depth):
    nested = "[" * depth + "]" * depth
    Path("json/m/test").mkdir(parents=True)
    script("json/m/test/a.json", nested)
    assert "a.json is nested more deeply than the limit of 100" in refusal("import", "json", "--name", "r")
    for text in (f"algos = {nested}", "a." * depth + "b = 1", "[" + "a." * depth + "b]"):
        script("bench.toml", text)
        assert "bench.toml is nested more deeply" in refusal("run")


def test_the_deepest_files_that_are_read():
    nested = "[" * 100 + "1" + "]" * 100
    assert files.read_json(path := Path(script("deep", nested))) == files.read_yaml(path) == json.loads(nested)
    assert files.read_yaml(Path(script("aliases", "a: &a {x: 1}\nb: {<<: *a}"))) == {"a": {"x": 1}, "b": {"x": 1}}


def aliases(form):
    return "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {form % (f'*a{n},' * 9)}\n" for n in range(12))


YAML = {
    "deep": ("[" * 1000 + "]" * 1000, "is nested more deeply"),
    "a circle": ("a: &a [*a]", "is nested more deeply"),
    "aliases": (aliases("[%s]"), "has more than the limit"),
    "merges": (aliases("{<<: [%s]}"), "has more than the limit"),
}


@pytest.mark.parametrize("kind", YAML)
@pytest.mark.parametrize(("audio", "metadata"), [("stems/S01", "metadata"), ("T_STEMS/T_STEM_01", "T_METADATA")])
def test_a_datasets_yaml(kind, audio, metadata):
    write(Path("songs/T", audio).parent, {Path(audio).name: stems(seconds=0.1)["bass"]})
    script(f"songs/T/{metadata}.yaml", f"# inst_class\n{YAML[kind][0]}")
    assert f"{metadata}.yaml {YAML[kind][1]}" in refusal("run", "--algos", "Mix", "--dataset", "songs")


@pytest.mark.skipif(WINDOWS, reason="its paths may be too short")
def test_deep_folders():
    dataset(names="a", seconds=0.1)
    Path("deep", *"d" * 101).mkdir(parents=True)
    script("my.py", "def f(x, rate, weights): return {'vocals': x / 2}")
    for words in (["score", "deep"], ["run", "--algos", "my.py:f[weights=deep]"]):
        assert "deep is nested more deeply" in refusal(*words, "--dataset", "songs")


def test_links_that_multiply(monkeypatch):
    monkeypatch.setattr(files, "_MOST_WAYS", 20)
    for level in range(6):
        Path("links", str(level + 1)).mkdir(parents=True)
    for level in range(1, 6):
        for name in "ab":
            link(Path("links", str(level), name), Path("..", str(level + 1)))
    assert "links lead to" in refusal("run", "--algos", "Mix", "--dataset", "links")


def test_a_declared_glob_does_not_follow_links_in_circles():
    Path("w/inner").mkdir(parents=True)
    link(Path("w/loop"), Path("w").absolute())
    weights = [str(Path(script(name, "")).absolute()) for name in ("w/a.pt", "w/inner/b.pt")]
    assert list(named_paths(Description(traits=Traits(depends=("w/**/*.pt",))), {})) == weights
