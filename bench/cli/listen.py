from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.cli import options as o
from bench.system import _shell


def command(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="A run that was made with --save-audio.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    targets: Annotated[
        list[str] | None,
        Option("--targets", "--target", metavar="A,B", help="The targets to rate. [default: vocals]"),
    ] = None,
    algos: o.ChosenAlgos = None,
    tracks: o.Tracks = None,
    seconds: Annotated[float, Option(metavar="N", help="The length of each excerpt, up to 12.")] = 10,
    credit: o.Credit = None,
    introduction: Annotated[
        Path | None, Option(metavar="FILE", help="A text file with your own words for the first page.")
    ] = None,
    consent: Annotated[
        Path | None, Option(metavar="FILE", help="A text file that listeners must agree to before they start.")
    ] = None,
    question: Annotated[
        Path | None, Option(metavar="FILE", help="A text file that says what to rate. [default: overall quality]")
    ] = None,
) -> None:
    """Write a blind listening test, after MUSHRA, as a folder to send.

    It needs no server. Each listener sends back one CSV file, for 'bench ratings'.

    Example: bench listen demo --out blind-test
    """
    from bench.listening import _texts, blind
    from bench.ratings import key, medians
    from bench.store import folder
    from bench.store.selection import Selection
    from bench.system import owned
    from bench.system.console import Console
    from bench.system.names import count

    console = Console()
    texts = key.Texts(
        _texts.read(introduction, "--introduction"),
        _texts.read(consent, "--consent"),
        _texts.read(question, "--question"),
    )
    stored = medians.without(folder.load(folder.find(run_dir, console.warn)))
    if not targets and any(row.target == "vocals" for row in stored.rows):
        targets = ["vocals"]
    (run,) = Selection(algos or (), targets or (), (), tracks or ()).of(stored)
    made = blind.write(run, out, seconds, credit or (), console, texts)
    assert run.folder
    signals = count(sum(map(len, made.signals.values())), "signal")
    console.say(f"Wrote {out}: {count(len(made.signals), 'trial')} with {signals} to rate, {owned.size(out)}.")
    console.say(
        f"Send the whole folder. Keep its key, which says which signal is which: {key.path(run.folder, made.test)}"
    )
    console.say(f"When listeners send their files back:\n  bench ratings {_shell.quoted(str(run_dir))} FILE...")
