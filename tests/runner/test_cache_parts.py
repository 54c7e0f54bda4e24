"""The cache's parts, one by one: its records, the checksums of files, and the states of what a cell depends on."""

import os
import time
from pathlib import Path
from unittest import mock

import pytest

from bench.core import checksums, spill
from bench.core.audio import Source
from bench.core.checksums import sha256
from bench.core.errors import BenchError
from bench.core.notices import fields, notice
from bench.core.track import Entry
from bench.runner import cache
from bench.runner.plan import audio_checksum
from support import link, script, stems, wait_for, write


def wait_for_the_disks_clock(path):
    """Wait until a file that is written now would be newer than `path`, or than the last change of its times."""
    (probe := Path("clock")).touch()
    start = max(probe.stat().st_mtime_ns, path.stat().st_mtime_ns)
    wait_for(lambda: probe.touch() or probe.stat().st_mtime_ns > start)


def test_a_cached_warning_keeps_its_kind_and_figures():
    warning = notice("rescaled", "vocals", gain=2.0)
    cache.put("key", {"warnings": [warning, "plain text"]})
    assert list(map(fields, cache.get("key")["warnings"])) == [fields(warning), fields("plain text")]


def test_nothing_is_stored_where_the_cache_cannot_be_made(monkeypatch):
    monkeypatch.setenv("BENCH_CACHE", str(Path(script("a file", ""), "cache")))
    cache.put("key", {"value": 1})
    assert cache.get("key") is None


def test_a_large_file_is_hashed_again_until_it_has_settled_and_after_it_changes(monkeypatch):
    weights, hashed = Path("weights").absolute(), mock.Mock(side_effect=sha256)
    monkeypatch.setattr(cache, "sha256", hashed)

    def hashings(age):
        """Return how often two calls of `checksum` read the file, when it is `age` seconds old."""
        hashed.reset_mock()
        monkeypatch.setattr(cache, "time", mock.Mock(time=lambda: checksums.stamp(weights).changed / 1e9 + age))
        assert cache.checksum(weights) == cache.checksum(weights) == sha256(weights)
        return hashed.call_count

    weights.write_bytes(b"a" * 2_000_000)
    assert [hashings(0), hashings(3), hashings(3)] == [2, 1, 0]
    wait_for_the_disks_clock(weights)
    weights.write_bytes(b"b" * 2_000_000)
    assert hashings(3) == 1


@pytest.mark.parametrize("disk", ["this one", "one with no time of change"])
def test_a_file_that_is_overwritten_with_the_same_size_and_time(disk, monkeypatch):
    if disk != "this one":
        monkeypatch.setattr(checksums, "_change_time", lambda *_: 0)
    monkeypatch.setattr(cache, "time", mock.Mock(time=lambda: time.time() + 3))
    (weights := Path("w/weights").absolute()).parent.mkdir()

    def overwrite(byte):
        weights.write_bytes(byte * 2_000_000)
        os.utime(weights, (1e9, 1e9))

    overwrite(b"a")
    folder, mapped = cache.stamp("w"), spill.ArrayFile.at(weights, 0, "u1", (8,))
    assert cache.checksum(weights) == sha256(weights)
    wait_for_the_disks_clock(weights)
    overwrite(b"b")
    assert cache.checksum(weights) == sha256(weights) and cache.stamp("w") != folder
    with pytest.raises(BenchError, match="changed"):
        mapped.open()


def states(path):
    return cache.Seen(cache.stamps([path])).states({})


def changed(stored):
    return cache.Present(list).changed(stored)


def test_a_file_that_changes_after_it_was_read_has_no_state():
    seen = cache.Seen(cache.stamps([script("weights", "old")]))
    assert seen.states({}) == {"weights": sha256(Path("weights"))}
    script("weights", "newer")
    assert cache.is_unsettled(seen.states({})["weights"])


def test_a_file_that_cannot_be_read_is_known_by_its_stamp(monkeypatch):
    monkeypatch.setattr(cache, "checksum", mock.Mock(side_effect=PermissionError))
    assert not changed(stored := states(script("weights", "old")))
    script("weights", "newer")
    assert changed(stored) == ["weights"]


def test_a_folder_that_links_to_itself_still_shows_a_change():
    Path("w/inner").mkdir(parents=True)
    link(Path("w/inner/loop"), Path("w").absolute())
    assert not changed(stored := states("w"))
    script("w/inner/weights", "new")
    assert changed(stored) == ["w"]


def test_the_same_files_have_another_checksum_when_trimmed_or_padded():
    made = stems(names=("vocals", "drums"))
    paths = {name: write(Path(name), {"take": audio}) / "take.wav" for name, audio in made.items()}
    sources, hashed = {name: (Source(path),) for name, path in paths.items()}, dict.fromkeys(paths.values(), "same")
    plain, trimmed = (Entry("a", stems=sources, trimmed=flag) for flag in (False, True))
    checksums = {audio_checksum(plain, hashed), audio_checksum(trimmed, hashed)}
    write(Path("drums"), {"take": made["drums"][:2000]})
    assert len({*checksums, audio_checksum(trimmed, hashed)}) == 3
