"""The files of a dataset and of a folder of estimates, as `bench inspect` lists them."""

from collections.abc import Iterator, Sequence

from bench.adapters.finished import Folder
from bench.dataset import Found
from bench.errors import BenchError
from bench.naming._disk import shown
from bench.runner.preflight import survey
from bench.system.names import _short_names, clean_name, count
from bench.track import Entry, in_order
from bench.tracks.loading import probe


def tracks(found: Found, chosen: Sequence[Entry], problems: list[str]) -> Iterator[str]:
    how = (
        f"as the {found.layout} states" if found.layout in ("manifest", "pattern") else f"in the {found.layout} layout"
    )
    yield f"{found.name}: {count(len(chosen), 'track')}, {how}"
    for entry in chosen:
        subset = f" [{entry.subset}]" * bool(entry.subset)
        if entry.make:
            yield f"\n{entry.name}{subset}: made in memory"
            continue
        try:
            header = probe(entry)
        except BenchError as error:
            problems.append(f"{entry.name} cannot be used: {error}")
            yield f"\n{entry.name}{subset}: cannot be used"
            continue
        size = f"{header.samples / header.rate:.1f} s, {header.rate} Hz, {count(header.channels, 'channel')}"
        yield f"\n{entry.name}{subset}: {size}{'; stems guessed from their names' * entry.guessed}"
        yield from _files(entry)
        yield from [_line("note", entry.note)] * bool(entry.note)


def _files(entry: Entry) -> Iterator[str]:
    early, names = survey.early_ends(entry), _short_names(entry.files)
    for stem, sources in {"mixture": tuple(filter(None, [entry.mixture])), **entry.stems}.items():
        if not sources:
            yield _line(stem, "the sum of the stems" if stem == "mixture" else "absent")
        for source in sources:
            facts = [f"stream {source.stream}"] * bool(source.stream)
            facts += [] if source.right is None else [f"with {clean_name(source.right.name)} on the right"]
            facts += [] if source.channel is None else [f"channel {source.channel + 1}"]
            facts += [f"ends {early[source]:.1f} s early"] if early.get(source, 0) > 0.05 else []
            yield _line(stem, clean_name(names[source.path]) + f" ({', '.join(facts)})" * bool(facts))
    yield from (_line("missing", stem) for stem in entry.absent)
    yield from (_line("left out", clean_name(path.name)) for path in entry.left_out)


def estimates(folder: Folder, chosen: Sequence[Entry]) -> Iterator[str]:
    assert folder.matching
    found = folder.matching
    covered = sum(entry.name in found.files for entry in chosen)
    yield f"\n{folder.name}: estimates of {covered} of {count(len(chosen), 'track')}"
    yield from (f"  names read as {pattern}" for pattern in list(dict.fromkeys(found.guesses.values()))[:10])
    for entry in chosen:
        files = found.files.get(entry.name, {})
        yield f"\n{entry.name}{'' if files else ': missing'}"
        for stem in sorted(files, key=in_order):
            yield _line(stem, shown(files[stem], folder.root))
    if found.left_out:
        yield "\nLeft out:"
    for path, reason in found.left_out.items():
        yield f"  {shown(path, folder.root)} {reason}"


def _line(stem: str, text: str) -> str:
    return f"  {stem:13}  {text}"
