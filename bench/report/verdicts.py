"""The findings of `bench check` as Markdown for a pull request, and as JUnit XML for CI."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from xml.etree import ElementTree

from bench.core.names import count, first_few, printable
from bench.report.document import Block, Document, Heading, Line, Paragraph, Table, TableCell, number
from bench.report.render import markdown
from bench.store import gate
from bench.store.gate import Finding, Verdict
from bench.store.model import Run

JUNIT_SIGN = b'name="bench check"'

# These limits keep a summary within the size of a comment on a pull request.
_AVERAGES_SHOWN = 300
_TRACKS_SHOWN = 10  # of each verdict


@dataclass(frozen=True)
class Context:
    """Extra data for the summary of `bench check`: both runs, and the changes between them."""

    run: Run
    baseline: Run
    averages: Sequence[Finding]
    by_track: Sequence[Finding]


def summary(findings: Sequence[Finding], limits: gate.Limits, context: Context) -> str:
    """Return a Markdown summary of `bench check`: whether it passed, and the scores that changed most."""
    groups = {verdict: group for verdict in Verdict if (group := [f for f in findings if f.verdict is verdict])}
    counts = ", ".join(f"{len(group)} {verdict.value}" for verdict, group in groups.items())
    applied = dict.fromkeys(limits[row.suite, row.metric] for row in context.baseline.rows)
    allowed = ", ".join(f"{tolerance.name} {tolerance}" for tolerance in applied)
    blocks: list[Block] = [
        _outcome(groups),
        *_averages(context),
        Paragraph(f"{count(len(findings), 'score')}: {counts}. Tolerances: {allowed or 'none'}."),
    ]
    if still := sum(finding.why == "failed" for finding in groups.pop(Verdict.SAME, [])):
        blocks.append(Paragraph(f"{still} of the unchanged ones fail in the baseline too."))
    for verdict, group in groups.items():
        blocks.append(_worst(f"{verdict.value.capitalize()} ({len(group)}):", group, "; --junit writes them all"))
    gated = {finding.key for finding in findings}
    if fell := [f for f in context.by_track if f.verdict is Verdict.WORSE and f.key not in gated]:
        blocks.append(_worst(f"Single tracks that fell ({len(fell)}), which --on average allows:", fell))
    return markdown.render(Document("", blocks))


def of_retrained(findings: Sequence[Finding]) -> str:
    """Return the Markdown summary of `bench check --retrained`."""
    groups = {verdict: group for verdict in Verdict if (group := [f for f in findings if f.verdict is verdict])}
    names = {Verdict.WORSE: "Worse, by more than chance", Verdict.SAME: "Within chance or the tolerance"}
    tables = [_worst(f"{names.get(x, x.value.capitalize())} ({len(groups[x])}):", groups[x]) for x in groups]
    return markdown.render(Document("", [_outcome(groups), *tables]))


def _outcome(verdicts: Iterable[Verdict]) -> Heading:
    return Heading(f"Score check {'failed' if any(verdict.fails for verdict in verdicts) else 'passed'}")


def _averages(context: Context) -> Iterator[Block]:
    shown = list(context.averages)
    if len(shown) > _AVERAGES_SHOWN:
        shown.sort(key=lambda finding: list(Verdict).index(finding.verdict))
    lines = []
    for finding in shown[:_AVERAGES_SHOWN]:
        change = replace(_cell(_change(finding), True), bold=finding.verdict is Verdict.WORSE)
        lines.append(Line((*finding.key[1:], finding.key.track), [_cell(finding.before), _cell(finding.now), change]))
    notes = []
    if len(shown) > len(lines):
        notes.append(f"And {len(shown) - len(lines)} more; choose with --metrics and --targets.")
    compared = {finding.key.track for finding in context.by_track if finding.has_change}
    every = dict.fromkeys(f.key.track for f in context.by_track if not (math.isnan(f.before) and math.isnan(f.now)))
    if others := [track for track in every if track not in compared]:
        notes.append(
            f"Over the {count(len(compared), 'track')} that the runs have in common. Left out: {first_few(others)}"
        )
    if lines:
        old, new = (run.commit.removesuffix("+") for run in (context.baseline, context.run))
        caption = f"Aggregates, from commit {old} to {new}:" if old and new else "Aggregates:"
        stubs = ("Algorithm", "Target", "Suite", "Metric", "Over tracks")
        yield Table("", caption, stubs, ["Baseline", "Now", "Change"], lines, notes)
    else:
        yield Paragraph("There are no aggregates, since no score can be compared with the baseline's.")


def _worst(caption: str, findings: Sequence[Finding], advice: str = "") -> Table:
    ordered = sorted(findings, key=lambda finding: -abs(change) if not math.isnan(change := _change(finding)) else 0)
    lines = [
        Line(f.key, [_cell(f.before), _cell(f.now), _cell(_change(f), True), TableCell(f.why[:200])])
        for f in ordered[:_TRACKS_SHOWN]
    ]
    more = [f"And {len(findings) - len(lines)} more{advice}."] if len(findings) > len(lines) else []
    stubs, columns = ("Track", "Algorithm", "Target", "Suite", "Metric"), ["Baseline", "Now", "Change", "Why"]
    return Table("", caption, stubs, columns, lines, more)


def junit(findings: Sequence[Finding]) -> str:
    failures = sum(finding.verdict.fails for finding in findings)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name="bench check", tests=str(len(findings)), failures=str(failures)
    )
    for finding in findings:
        track, algorithm, *rest = map(printable, finding.key)
        case = ElementTree.SubElement(suite, "testcase", classname=algorithm, name=" / ".join([track, *rest]))
        message = printable(
            f"{finding.verdict.value}: {finding.before:.3f} to {finding.now:.3f}. {finding.why}".strip()
        )
        if finding.verdict.fails:
            ElementTree.SubElement(case, "failure", type=finding.verdict.value, message=message)
        elif finding.verdict is not Verdict.SAME:
            ElementTree.SubElement(case, "system-out").text = message
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"


def _change(finding: Finding) -> float:
    return math.nan if finding.verdict is Verdict.INCOMPARABLE else finding.now - finding.before


def _cell(value: float, signed: bool = False) -> TableCell:
    if 1e-9 < abs(value) < 0.01:  # a plug-in's unit may be that small
        return TableCell(f"{value:{'+' * signed}.2g}")
    return TableCell("–" if math.isnan(value) else number(value, 3, signed=signed))
