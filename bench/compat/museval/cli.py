"""A stand-in for `museval.cli`, with museval's two commands and their arguments."""

import argparse
from collections.abc import Sequence

from bench.compat.museval import eval_dir, eval_mus_dir
from bench.compat.museval.version import VERSION
from bench.compat.signals import supply_stempeg


def bsseval(inargs: Sequence[str] | None = None) -> None:
    """Print the scores of a folder of WAV files against another."""
    parser = argparse.ArgumentParser(description=bsseval.__doc__)
    for folder in ("reference_dir", "estimates_dir"):
        parser.add_argument(folder)
    parser.add_argument("-o", help="not used, as in museval")
    for option, what in (("--win", "length of a frame"), ("--hop", "step between frames")):
        parser.add_argument(option, type=float, default=1.0, help=f"the {what}, in seconds")
    parser.add_argument("-m", default="v4", help="BSS Eval v3 or v4")
    parser.add_argument("--version", "-v", action="version", version=f"%(prog)s {VERSION}")
    given = parser.parse_args(inargs)
    print(eval_dir(given.reference_dir, given.estimates_dir, mode=given.m, win=given.win, hop=given.hop))


def museval(inargs: Sequence[str] | None = None) -> None:
    """Score a folder of estimates of MUSDB18, and write museval's JSON."""
    parser = argparse.ArgumentParser(description=museval.__doc__)
    parser.add_argument("estimates_dir")
    parser.add_argument("-o", help="where to write the scores; by default, beside the estimates")
    parser.add_argument("--musdb", help="the dataset's folder")
    parser.add_argument("--is-wav", action="store_true", help="it has WAV files, as MUSDB18-HQ has")
    given = parser.parse_args(inargs)
    supply_stempeg()
    import musdb

    eval_mus_dir(musdb.DB(root=given.musdb, is_wav=given.is_wav), given.estimates_dir, given.o or given.estimates_dir)
