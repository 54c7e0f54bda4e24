"""What a reproduction of FitzGerald 2013 found: how close it is, what is unexplained, and which claims hold."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bench.papers.agreement import Point, by_unit, mean
from bench.report.document import Block, Bullets, Cell, Heading, Line, Paragraph, Table, listed

STATED, INFERRED = "stated settings", "inferred settings"
PUBLISHED = "paper's scores of these songs"
_CLOSE = {"dB": 0.5, "points": 5.0}  # the mean difference up to which an algorithm counts as reproduced
_PROPOSED, _PARTS = ("NNAd", "dNNAd"), ("NNM", "Ad")
_HARDEST_TABLE = "6"

Scores = Mapping[str, Mapping[str, float]]  # of one metric: by the paper's name for the algorithm, then by table


@dataclass(frozen=True)
class Claim:
    """`margin` is above zero if it holds. It may raise KeyError or ValueError if scores are lacking."""

    text: str
    metric: str
    margin: Callable[[Scores], float]


def _lead(ahead: Sequence[str], behind: Sequence[str]) -> Callable[[Scores], float]:
    def margin(scores: Scores) -> float:
        tables = [table for table in scores[ahead[0]] if all(table in scores[name] for name in (*ahead, *behind))]
        if not tables:
            raise ValueError("no song has all four scores")
        means = {name: float(np.mean([scores[name][table] for table in tables])) for name in (*ahead, *behind)}
        return min(means[name] for name in ahead) - max(means[name] for name in behind)

    return margin


def _below_the_rest(scores: Scores) -> float:
    return min(
        min(value for table, value in scores[name].items() if table != _HARDEST_TABLE) - scores[name][_HARDEST_TABLE]
        for name in _PROPOSED
    )


_CLAIMS = [
    *(Claim("NNAd and dNNAd both beat NNM and Ad", metric, _lead(_PROPOSED, _PARTS)) for metric in ("OPS", "SDR")),
    Claim("NNAd is ahead of dNNAd", "OPS", _lead(["NNAd"], ["dNNAd"])),
    *(
        Claim("Ultimate NZ Tour is the hardest song for those two", metric, _below_the_rest)
        for metric in ("OPS", "SDR")
    ),
]


def blocks(sets: Mapping[str, list[Point]], songs: str, caveats: Sequence[str]) -> Iterator[Block]:
    """`sets` has the cells under each set of settings, the stated ones first. `songs` is as in `3 of the 5 songs`."""
    yield Heading("Verdict")
    if not sets:
        yield Paragraph(" ".join(["No score of this run can be compared with the paper's.", *caveats]))
        return
    sentences = []
    for unit in by_unit([point for points in sets.values() for point in points]):
        gaps = [
            f"{mean(own):.{_digits(unit)}f} {unit} with the {name}"
            for name, points in sets.items()
            if (own := by_unit(points).get(unit))
        ]
        cells = max(len(by_unit(points).get(unit, ())) for points in sets.values())
        what = "in dB differ from the paper's, on average," if unit == "dB" else "of perceptual scores differ"
        sentences.append(f"{cells} cells {what} by {', and '.join(gaps)}.")
    yield Paragraph(f"On {songs}, our {' The '.join(sentences)}")
    yield Bullets([*_closeness(sets), *_claims(sets), *caveats])


def _digits(unit: str) -> int:
    return 2 if unit == "dB" else 1


def _closeness(sets: Mapping[str, list[Point]]) -> Iterator[str]:
    limits = " and ".join(f"{_CLOSE[unit]:g} {unit}" for unit in by_unit([p for own in sets.values() for p in own]))
    unexplained: list[str] = []
    for name, points in sets.items():
        algorithms = list(dict.fromkeys(point.algorithm for point in points))
        close, unexplained = [], []
        for algorithm in algorithms:
            own = by_unit([point for point in points if point.algorithm == algorithm])
            column = next(iter(own.values()))[0].column
            gaps = ", ".join(f"{mean(cells):.{_digits(unit)}f} {unit}" for unit, cells in own.items())
            if far := [cells for unit, cells in own.items() if mean(cells) > _CLOSE[unit]]:
                worst = max(far[0], key=lambda point: point.gap)
                where = f"{worst.gap:.1f} {worst.unit} in Table {worst.table}'s {worst.metric}"
                unexplained.append(f"{column} ({gaps}; at worst {where})")
            else:
                close.append(f"{column} ({gaps})")
        if name == INFERRED:
            changed = listed([each for each in algorithms if "[" in each])
            yield f"Inferred from these same songs, and not stated in the paper: {changed}."
        yield f"Within {limits} on average, with the {name}: {listed(close) or 'none'}."
    yield f"Unexplained: {listed(unexplained) or 'none'}."


def _margins(claim: Claim, sets: Mapping[str, list[Point]]) -> dict[str, float]:
    """Under each set of settings that has the scores, and then in the published values of the same cells."""
    found = {}
    sides = [(name, points, "ours") for name, points in sets.items()]
    for name, points, side in (*sides, (PUBLISHED, next(iter(sets.values())), "published")):
        scores: dict[str, dict[str, float]] = {}
        for point in points:
            if point.metric == claim.metric:
                scores.setdefault(point.column, {})[point.table] = getattr(point, side)
        try:
            found[name] = claim.margin(scores)
        except (KeyError, ValueError):
            continue
    return found


def _claims(sets: Mapping[str, list[Point]]) -> Iterator[str]:
    for text in dict.fromkeys(claim.text for claim in _CLAIMS):
        own = {claim.metric: _margins(claim, sets) for claim in _CLAIMS if claim.text == text}
        outcomes = [f"on {metric} it {_outcome(margins)}" for metric, margins in own.items() if margins]
        yield f"The paper's claim that {text}: {'; '.join(outcomes) or 'not tested, for lack of scores'}."


def _outcome(margins: Mapping[str, float]) -> str:
    holding = [f"the {name}" for name, margin in margins.items() if margin > 0]
    failing = [f"the {name}" for name, margin in margins.items() if margin <= 0]
    if not holding:
        return f"fails, even in the {PUBLISHED}"
    return f"holds with {listed(holding)}, and fails with {listed(failing)}" if failing else "holds"


def claims_table(sets: Mapping[str, list[Point]]) -> Iterator[Table]:
    columns = [*sets, PUBLISHED]
    lines = []
    for claim in _CLAIMS:
        if margins := _margins(claim, sets):
            cells = [Cell(f"{margins[name]:+.1f}", margins[name]) if name in margins else Cell("–") for name in columns]
            lines.append(Line((claim.text, claim.metric), cells))
    caption = (
        "The paper's claims on these songs: the margin by which each holds, in points of OPS or dB of SDR. It names a "
        "metric only for NNAd's lead over dNNAd. These songs are too few for a test of significance. Its comparison "
        "with SiSEC's entrants, and its informal listening, are not tested here."
    )
    if lines:
        yield Table("claims", caption, ("Claim", "Metric"), [name.capitalize() for name in columns], lines, number="B")
