"""How every report ends: what went wrong, what is needed to repeat it, and what to cite."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.adapters.spec import show
from bench.report.document import Block, Bullets, Code, Heading, Paragraph, count
from bench.store.model import Run

_SHOWN = 40  # failures or warnings; run.json has them all


def problems(run: Run) -> Iterator[Block]:
    """Failures and warnings, with those that repeat over tracks said once."""
    failures: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for failure in run.record.get("failures", []):
        failures[failure.get("algorithm", ""), failure.get("reason", "")].append(failure)
    if failures:
        yield Heading("Failures")
    for (algorithm, reason), group in list(failures.items())[:_SHOWN]:
        yield Paragraph(f"{algorithm} failed on {_tracks(group)}: {reason}")
        if log := group[0].get("log"):
            yield Code(log)
    warnings: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for warning in run.record.get("warnings", []):
        warnings[warning.get("algorithm", ""), warning.get("message", "")].append(warning)
    if warnings:
        items = [
            ": ".join(filter(None, [" on ".join(filter(None, [algorithm, _tracks(group)])), message]))
            for (algorithm, message), group in warnings.items()
        ]
        yield from (Heading("Warnings"), Bullets(items[:_SHOWN]))
    if max(len(failures), len(warnings)) > _SHOWN:
        yield Paragraph(f"Only the first {_SHOWN} are shown. The run's run.json has them all.")


def provenance(run: Run) -> Iterator[Block]:
    yield Heading("How to repeat this")
    for record in run.record.get("merged", [run.record]):
        yield Code(record.get("command") or "(the command was not recorded)")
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
    yield Paragraph("Each track's checksum, and where its mixture came from (run.json has each file's SHA-256):")
    about = {track: run.about("tracks", track) for track in run.tracks}
    yield Code(
        "\n".join(
            f"{(a.get('checksum') or 'not recorded')[:16]:16}  {a.get('mixture', ''):12}  {t}" for t, a in about.items()
        )
    )
    if entries := bibliography(run):
        yield from (Heading("References"), Code(entries))


def bibliography(run: Run) -> str:
    """BibTeX for the methods and metrics that the run used."""
    text = Path(__file__).with_name("references.bib").read_text(encoding="utf-8")
    known = {match[1]: match[0] for match in re.finditer(r"^@\w+\{([^,]+),.*?^\}", text, re.MULTILINE | re.DOTALL)}
    used = [*run.record.get("algorithms", {}).values(), *run.record.get("suites", {}).values()]
    cited = dict.fromkeys(key for about in used for key in about.get("cite", []))
    return "\n\n".join(known.get(key, key.strip()) for key in cited)


def _tracks(group: list[dict[str, Any]]) -> str:
    names = list(dict.fromkeys(filter(None, (item.get("track") for item in group))))
    return ", ".join(names[:3]) + (f" and {count(len(names) - 3, 'more track')}" if len(names) > 3 else "")
