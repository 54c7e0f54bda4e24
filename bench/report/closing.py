"""This module writes a report's sections on what went wrong, how to repeat the run, and what to cite."""

import re
from collections.abc import Iterator
from pathlib import Path

from bench.report.credits import credits
from bench.report.document import Block, Bullets, Code, Folded, Heading, Paragraph, Trouble
from bench.store import notices
from bench.store.model import Run
from bench.system.spec import show

_SHOWN = 40  # failures or warnings; run.json has them all


def problems(run: Run) -> Iterator[Block]:
    """Yield a report's sections on failures, warnings, and the guesses that bench made about its input."""
    yield from _failures_and_warnings(run)
    yield from _guesses(run)


def _failures_and_warnings(run: Run) -> Iterator[Block]:
    if failures := notices.alike(run.record.get("failures", []), "reason"):
        yield Trouble("Failures")
    for group in failures[:_SHOWN]:
        yield Paragraph(notices.line(group, "reason", "failed", len(run.tracks)))
        if log := group[0].get("log"):
            yield Code(log)
    yield from _cut_short(len(failures))
    yield from _list(Trouble("Warnings"), notices.lines(run.record.get("warnings", []), len(run.tracks)))


def _guesses(run: Run) -> Iterator[Block]:
    return _list(Folded("What was guessed"), notices.lines(run.record.get("guesses", []), len(run.tracks)))


def _list(heading: Heading, lines: list[str]) -> Iterator[Block]:
    if lines:
        yield from (heading, Bullets(lines[:_SHOWN]), *_cut_short(len(lines)))


def _cut_short(amount: int) -> list[Block]:
    note = Paragraph(f"Only the first {_SHOWN} are shown. The run's run.json has them all.")
    return [note] if amount > _SHOWN else []


def provenance(run: Run) -> Iterator[Block]:
    if owed := credits(run):
        yield from (Heading("The recordings"), Bullets(owed))
    yield Folded("How to repeat this")
    for record in run.record.get("merged", [run.record]):
        yield Code(record.get("command") or "(the command is not part of this copy)")
        if tables := record.get("config"):
            yield from (Paragraph("With this in bench.toml:"), Code(tables))
        if git := record.get("git"):
            yield Paragraph(
                f"Run at git commit {git['commit']}{', with uncommitted changes' if git['changed'] else ''}."
            )
        versions = ", ".join(f"{name} {version}" for name, version in record.get("versions", {}).items())
        machine = ", ".join(f"{name} {value}" for name, value in record.get("machine", {}).items())
        if versions:
            yield Paragraph(f"Versions: {versions}. Machine: {machine}.")
    settings = [
        f"{label}: " + ", ".join(f"{name}={show(value)}" for name, value in parameters.items())
        for label in run.algorithms
        if (parameters := run.about("algorithms", label).get("parameters"))
    ]
    if settings:
        yield from (Paragraph("Parameters:"), Bullets(settings))
    about = {track: run.about("tracks", track) for track in run.tracks}
    if any(facts.get("checksum") for facts in about.values()):
        yield Paragraph("Each track's checksum, and where its mixture came from (run.json has each file's SHA-256):")
        yield Code(
            "\n".join(
                f"{(facts.get('checksum') or 'not recorded')[:16]:16}  {facts.get('mixture', ''):12}  {track}"
                for track, facts in about.items()
            )
        )
    if entries := bibliography(run):
        yield from (Folded("References"), Code(entries))


def bibliography(run: Run) -> str:
    text = Path(__file__).with_name("references.bib").read_text(encoding="utf-8")
    known = {match[1]: match[0] for match in re.finditer(r"^@\w+\{([^,]+),.*?^\}", text, re.MULTILINE | re.DOTALL)}
    used = [*run.record.get("algorithms", {}).values(), *run.record.get("suites", {}).values()]
    cited = dict.fromkeys(key for about in used for key in about.get("cite", []))
    return "\n\n".join(known.get(key, key.strip()) for key in cited)
