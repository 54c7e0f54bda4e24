"""The gate's findings, as Markdown for a pull request and as JUnit XML for a CI server."""

import math
from collections.abc import Sequence
from xml.etree import ElementTree

from bench.report.document import Block, Cell, Document, Heading, Line, Paragraph, Table, count, number
from bench.report.render import markdown
from bench.store.gate import Finding, Verdict
from bench.system.names import printable

_SHOWN = 50  # of each kind, which keeps a summary within a comment's size


def summary(findings: Sequence[Finding], limits: dict[str, float]) -> str:
    groups = {verdict: own for verdict in Verdict if (own := [f for f in findings if f.verdict is verdict])}
    counts = ", ".join(f"{len(own)} {verdict.value}" for verdict, own in groups.items())
    allowed = ", ".join(f"{name} {limit:g}" for name, limit in limits.items())
    blocks: list[Block] = [
        Heading(f"Score check {'failed' if any(verdict.fails for verdict in groups) else 'passed'}"),
        Paragraph(f"{count(len(findings), 'score')}: {counts}. Tolerances: {allowed}."),
    ]
    if still := sum(finding.why == "failed" for finding in groups.pop(Verdict.SAME, [])):
        blocks.append(Paragraph(f"{still} of the unchanged ones fail in the baseline too."))
    for verdict, own in groups.items():
        own.sort(key=lambda finding: -abs(change) if not math.isnan(change := _change(finding)) else 0)
        lines = [
            Line(
                finding.key,
                [*map(_cell, (finding.before, finding.now)), _cell(_change(finding), True), Cell(finding.why[:200])],
            )
            for finding in own[:_SHOWN]
        ]
        more = [f"And {len(own) - _SHOWN} more; --junit writes them all."] if len(own) > _SHOWN else []
        stubs, columns = ("Track", "Algorithm", "Target", "Suite", "Metric"), ["Baseline", "Now", "Change", "Why"]
        blocks.append(Table("", f"{verdict.value.capitalize()} ({len(own)}):", stubs, columns, lines, more))
    return markdown.render(Document("", blocks))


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


def _cell(value: float, signed: bool = False) -> Cell:
    return Cell("–" if math.isnan(value) else number(value, 3, signed=signed))
