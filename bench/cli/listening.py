"""The commands for listeners: `share`, `listen` and `ratings`."""

import os
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bench.cli import options as o
from bench.core import machine, shell
from bench.core.console import Console
from bench.core.errors import BenchError
from bench.core.files import locked, read_text
from bench.core.names import count, file_name
from bench.runner.experiment import span_of

_DOCUMENTS = (".doc", ".docx", ".odt", ".pages", ".pdf", ".rtf")


def _text(path: Path | None, option: str) -> str:
    if path is None:
        return ""
    if not os.path.exists(path):  # noqa: PTH110  # Path.exists raises if a long text was given in place of a name
        raise BenchError(f"{option} takes a text file, and there is no file {str(path)!r}")
    if path.suffix.lower() in _DOCUMENTS:
        raise BenchError(f"{path} is a formatted document. Save it as plain text in UTF-8, and give that to {option}.")
    lines = (line.rstrip() for line in unicodedata.normalize("NFC", read_text(path)).splitlines())
    if not (text := re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip()):
        raise BenchError(f"{path} is empty. Write the text for {option} in it.")
    return text


def share(
    runs: o.Runs,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    seconds: Annotated[
        float, Option(metavar="N", help="How much audio to include around each system's worst second.")
    ] = 8,
    excerpt: Annotated[
        str | None, Option(metavar="START:DURATION", help="Include this part of each song instead, in seconds.")
    ] = None,
    audio: Annotated[bool, Option("--audio/--no-audio", help="Include audio, or only tables and figures.")] = True,
    credit: o.Credit = None,
    details: Annotated[
        bool,
        Option(
            "--details",
            help="Also include the command, programs' arguments, text parameters, logs and listeners' comments. They "
            "may hold keys, paths and names, and speak of systems that you left out.",
        ),
    ] = False,
    **view: Any,
) -> None:
    """Write the report, with excerpts to listen to, as a folder to send.

    The run must have been made with --save-audio. The folder's index.html works from disk and from static hosting.

    Example: bench share demo --out for-coauthor
    """
    from bench.core import owned
    from bench.report import publish
    from bench.report.playlists import Excerpts
    from bench.report.ranking import Request
    from bench.store import selection

    part = span_of(excerpt)
    excerpts = Excerpts(seconds, (part[0], part[0] + part[1]) if part else None) if audio else None
    request, console = Request.of(view), Console()
    run, arranged = request.resolve(selection.together(runs, console))
    withheld = publish.share(
        run,
        out,
        excerpts,
        console.warn,
        given_credits=credit or (),
        view=arranged,
        processes=min(machine.cores(), publish.MOST_AT_ONCE),
        details=details,
    )
    if withheld:
        console.say(f"Withheld: {'; '.join(withheld)}. --details includes them.")
    console.say(f"Wrote {out}: {owned.size(out)}. Send the whole folder, and open {out / owned.PAGE}.")


def listen(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="A run that was made with --save-audio.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    targets: Annotated[
        list[str] | None,
        Option("--targets", "--target", metavar="A,B", help="The targets to rate. [default: vocals]"),
    ] = None,
    algos: o.ChosenAlgos = None,
    tracks: list[str] | None = None,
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
    from bench.core import owned
    from bench.report import blind
    from bench.store import folder
    from bench.store.ratings import Texts, key_path, without_medians
    from bench.store.selection import Selection

    console = Console()
    texts = Texts(_text(introduction, "--introduction"), _text(consent, "--consent"), _text(question, "--question"))
    stored = without_medians(folder.load(folder.find(run_dir, console.warn)))
    if not targets and any(row.target == "vocals" for row in stored.rows):
        targets = ["vocals"]
    (run,) = Selection(algos or (), targets or (), (), tracks or ()).of(stored)
    made = blind.write(run, out, seconds, credit or (), console, texts)
    assert run.folder
    signals = count(sum(map(len, made.signals.values())), "signal")
    console.say(f"Wrote {out}: {count(len(made.signals), 'trial')} with {signals} to rate, {owned.size(out)}.")
    console.say(
        f"Send the whole folder. Keep its key, which says which signal is which: {key_path(run.folder, made.test)}"
    )
    console.say(f"When listeners send their files back:\n  bench ratings {shell.quoted(str(run_dir))} FILE...")


def ratings(
    run_dir: Annotated[Path, Argument(metavar="RUN", help="The run whose estimates were rated.")],
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE...", help="CSV files from 'bench listen' or webMUSHRA. [default: the stored ratings]"),
    ] = None,
    target: Annotated[str, Option(metavar="NAME", help="The stem that was rated in a webMUSHRA file.")] = "vocals",
    ignore: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A trial or a stimulus to leave out, such as a training trial. May be repeated."),
    ] = None,
    full: o.Full = None,
) -> None:
    """Add listeners' ratings to a run, as the suite 'listeners'.

    It screens the listeners, stores each estimate's median, and shows how well each metric agrees with them.

    Example: bench ratings demo ratings-*.csv
    """
    from bench.report import answers, publish
    from bench.store import folder

    console = Console()
    run = answers.add(folder.find(run_dir, console.warn), files or (), target, ignore or (), console)
    assert run.folder
    place, results = run.folder.resolve(), Path("results").resolve()
    parts = place.relative_to(results).parts if results in place.parents else [place.name]
    _, reports = folder.run_folders("/".join(file_name(part) for part in parts if part != folder.EARLIER))
    with locked(reports, console.warn):
        publish.write(run, reports, processes=machine.cores())
    publish.warn_of(run, console)
    publish.show_ratings(run, full=bool(full))
    console.say(f"Scores: {run.folder / 'scores.csv'}\nReport: {reports / 'report'}.md, .tex and .html")
