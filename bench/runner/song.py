"""This module carries out `bench separate`: it separates one audio file that has no true stems."""

from collections.abc import Mapping
from pathlib import Path

from bench.adapters.algorithm import single
from bench.adapters.base import Adapter
from bench.audio import io
from bench.errors import BenchError, Skip, Warn, explain
from bench.naming import files
from bench.runner import separation
from bench.system.files import write_text
from bench.system.names import file_name
from bench.track import Entry, Track
from bench.tracks.loading import check_excerpt, span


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
    mixture = source.read(*span(Entry(str(file), excerpt=excerpt), header.samples, header.rate))
    try:
        separated = separation.separate(algorithm, Track(file.stem, header.rate, mixture, {}), warn)
    except Skip as skip:
        raise BenchError(f"{file}: {algorithm.label} does not apply: {skip}. NNM and V-IMM take mono.") from None
    except Exception as error:
        raise BenchError(f"{algorithm.label} failed on {file}: {explain(error)}") from error
    if "vocals" in separated:
        separated.setdefault("accompaniment", mixture - separated["vocals"])
    paths = {out / f"{file_name(target)}.wav": audio for target, audio in separated.items()}
    if any(path.exists() and path.samefile(file) for path in paths):
        raise BenchError(f"{file} would be overwritten by its own separation; choose another --out")
    for path, audio in paths.items():
        io.write(path, audio, header.rate)
        if (peak := abs(audio).max()) > 1:
            warn(f"{path} peaks at {peak:.2f}, above full scale. It is not clipped; turn it down before converting.")
    if not melody or separated.melody is None:
        return list(paths)
    write_text(out / "melody.txt", "".join(f"{time:.9f}\t{hertz:.3f}\n" for time, hertz in separated.melody))
    return [*paths, out / "melody.txt"]
