from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.cli import options as o


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="Any ordinary audio file: WAV, FLAC, AIFF, MP3, Ogg, M4A.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write vocals.wav and accompaniment.wav.")],
    algo: Annotated[str, Option(metavar="ALGORITHM", help="A name from 'bench list', or file.py:function.")] = "dNNAd",
    melody: Annotated[
        bool,
        Option(
            "--melody", help="Also write the sung pitch to melody.txt, as seconds and Hz. Use with V-IMM or VU-IMM."
        ),
    ] = False,
    excerpt: o.Excerpt = None,
    config: o.Config = None,
) -> None:
    """Separate one song into vocals and accompaniment.

    The files are 32-bit float, so nothing clips.
    """
    from bench import config as settings
    from bench.dsp import threads
    from bench.dsp.compiled import say_if_compiling
    from bench.runner.executors.resources import cores
    from bench.runner.song import separate_file
    from bench.system.console import Console

    span = settings.normalise({"excerpt": excerpt})["excerpt"]
    console, programs = Console(), settings.read(config)[1]
    say_if_compiling(console.note)
    with threads.using(cores()):
        paths = separate_file(file, algo, out, melody=melody, excerpt=span, programs=programs, warn=console.warn)
    print(*paths, sep="\n")
