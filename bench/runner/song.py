"""This module carries out `bench separate`: it separates one audio file that has no true stems."""

import itertools
from collections.abc import Mapping
from pathlib import Path

from bench.adapters.algorithm import single
from bench.adapters.base import Adapter
from bench.audio import io
from bench.errors import BenchError, Skip, Warn, explain
from bench.naming import files
from bench.runner import separation
from bench.system import _shell, owned
from bench.system.checksums import sha256
from bench.system.files import write_text
from bench.system.names import clean_name, file_name
from bench.track import PAIR, Entry, Track
from bench.tracks.loading import check_excerpt, span

_MELODY = "melody.txt"


def separate_file(
    file: Path,
    named: str,
    out: Path,
    *,
    melody: bool,
    excerpt: tuple[float, float] | None,
    programs: Mapping[str, Adapter],
    warn: Warn,
) -> list[Path]:
    """Separate a file with the `named` algorithm, write the results into the folder `out`, and return their paths."""
    algorithm, source = single(named, programs), files.source(file, "mixture")
    if melody and not algorithm.traits.melody:
        raise BenchError(f"{algorithm.label} tracks no melody; V-IMM, VU-IMM and Mono-IMM do")
    check_excerpt(excerpt)
    header = source.header()
    places = (out / file_name(file.stem + f"-{number}" * (number > 1)) for number in itertools.count(1))
    advice = f"{owned.OTHER_OUT}, such as {_shell.quoted(str(next(p for p in places if not p.exists())))}"
    ours = owned.Owned(out, f"the separation of {clean_name(file.name)} (SHA-256 {sha256(file)[:8]})", advice)
    ours.check([*(f"{target}.wav" for target in PAIR), *[_MELODY] * melody])
    mixture = source.read(*span(Entry(str(file), excerpt=excerpt), header.samples, header.rate))
    try:
        separated = separation.separate(algorithm, Track(file.stem, header.rate, mixture, {}), warn)
    except Skip as skip:
        raise BenchError(f"{file}: {algorithm.label} does not apply: {skip}. NNM and V-IMM take mono.") from None
    except Exception as error:
        raise BenchError(f"{algorithm.label} failed on {file}: {explain(error)}") from error
    if "vocals" in separated:
        separated.setdefault("accompaniment", mixture - separated["vocals"])
    stems = {f"{file_name(target)}.wav": audio for target, audio in separated.items()}
    pitches = separated.melody if melody else None
    with ours.writing(names := [*stems, *[_MELODY] * (pitches is not None)]):
        for name, audio in stems.items():
            io.write(out / name, audio, header.rate)
            if (peak := abs(audio).max()) > 1:
                warn(
                    f"{out / name} peaks at {peak:.2f}, above full scale. It is not clipped; turn it down before "
                    "converting."
                )
        if pitches is not None:
            write_text(out / _MELODY, "".join(f"{time:.9f}\t{hertz:.3f}\n" for time, hertz in pitches))
    return [out / name for name in names]
