"""Explaining a run's systems and metrics, for someone who meets their names for the first time."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bench.core.names import first_few
from bench.report import caveats
from bench.report.document import Glossary
from bench.report.labels import shortened, with_remarks
from bench.report.standings import Column
from bench.store.model import Run
from bench.store.selection import Metric, papers_name

_NAMED_SYSTEMS = 6  # that share an explanation

_RATIOS = {
    "SDR": "Signal-to-distortion ratio: the true stem's energy over the error's.",
    "ISR": "Image-to-spatial-distortion ratio: how true its level and pan are.",
    "SIR": "Signal-to-interference ratio: how little of other stems leaks in.",
    "SAR": "Signal-to-artefacts ratio: how little is added that no stem has.",
    "gSDR": "The gain in SDR over the unseparated mixture.",
    "gSIR": "The gain in SIR over the unseparated mixture.",
    "GNSDR": "The gain in SDR over the mixture, with longer tracks weighing more.",
}
_SCALE_INVARIANT = {
    "SI-SDR": "Scale-invariant signal-to-distortion ratio: it ignores the level.",
    "SI-SIR": "Scale-invariant signal-to-interference ratio: how little leaks in.",
    "SI-SAR": "Scale-invariant signal-to-artefacts ratio: how little is added.",
    "gSI-SDR": "The gain in SI-SDR over the unseparated mixture.",
}
_PERCEPTUAL = {
    "OPS": "Overall perceptual score: predicted quality, from 0 to 100.",
    "TPS": "Target-related perceptual score: how well the target is kept.",
    "APS": "Artefacts-related perceptual score: how few artefacts are heard.",
    "IPS": "Interference-related perceptual score: how little else is heard.",
}
_MEANINGS = {  # by suite, since a user's suite may mean something else by one of these names
    **dict.fromkeys(("bss", "bss4", "bss-sources", "sdr", "peass-ratios"), _RATIOS),
    **dict.fromkeys(("si-sdr", "si-bss"), _SCALE_INVARIANT),
    "peass": _RATIOS | _PERCEPTUAL,
    "mvsep": {
        "bleedless": "How little the estimate has that the true stem lacks, up to 100.",
        "fullness": "How little the estimate lacks that the true stem has, up to 100.",
        "l1_freq": "How close its spectrogram is to the true stem's, up to 100.",
        "aura_stft": "How close its spectrogram is, also in quiet parts, up to 100.",
        "aura_mrstft": "The same as aura_stft, on mel scales of several resolutions.",
        "log_wmse": "How small the error is, weighted as the ear weighs frequencies.",
    },
    "silence": {"PES": "Predicted energy at silence: the level while the stem is silent."},
    "2f": {"MMS": "Mean MUSHRA score from 0 to 100, as the 2f-model predicts it."},
    "zimtohrli": {"MOS": "Mean opinion score from 1 to 5, as the Zimtohrli model predicts it."},
}
_RATING = "The listeners' median rating, from 0 to 100."
_BY_PAPERS_NAME = {
    "cSDR": "Signal-to-distortion ratio, true stem over error, in a typical second.",
    "uSDR": "Signal-to-distortion ratio, true stem over error, of the whole track.",
}
_TARGETS = {"accompaniment": "Everything but the vocals."}


def for_report(run: Run, ranked: Sequence[str], shown: Sequence[Column]) -> Glossary:
    """Return a report's glossary of metrics and systems. The metrics of the table columns `shown` come first."""
    lead = shown[0].grid
    metrics = list(dict.fromkeys([*((column.grid.suite, column.grid.metric) for column in shown), *run.metrics]))
    meanings = metric_meanings(run, metrics)
    hints = {f"{suite}:{metric}": _meaning(run, suite, metric) for suite, metric in metrics}
    targets = {row.target for row in run.rows}
    meanings |= {target: meaning for target, meaning in _TARGETS.items() if target in targets}
    labels, names = shortened(run), defaultdict[str, dict[str, None]](dict)
    for label in ranked:
        meaning = _system(run, label)
        names[meaning][run.system(label).name or label] = None
        headings = (with_remarks(labels.of(label), *some) for some in itertools.product((False, True), repeat=3))
        hints |= dict.fromkeys(headings, f"{label}: {meaning}")
    for meaning, sharing in names.items():
        term = first_few(list(sharing), _NAMED_SYSTEMS)
        meanings[term] = f"{meanings[term]} Also: {meaning}" if term in meanings else meaning
    term = shown[0].metric if shown[0].metric in meanings else lead.metric
    scale = caveats.as_sentence(caveats.scale_of({lead.metric: lead}))
    return replace(Glossary.of(meanings), hints=meanings | hints, lead=term, scale=scale, systems=list(ranked))


def metric_meanings(run: Run, metrics: Sequence[Metric]) -> dict[str, str]:
    """Return an explanation of each metric, by name. If several suites have an SDR, add its names cSDR and uSDR."""
    meanings: dict[str, str] = {}
    for suite, metric in metrics:
        meaning = _meaning(run, suite, metric)
        if meanings.setdefault(metric, meaning) != meaning:
            meanings[f"{suite}:{metric}"] = meaning
        if (known_as := papers_name(suite, metric)) and sum(name == metric for _, name in metrics) > 1:
            meanings[known_as] = _BY_PAPERS_NAME[known_as]
    return meanings


def _meaning(run: Run, suite: str, metric: str) -> str:
    if (about := run.suite(suite)).rated:
        return _RATING
    return _MEANINGS.get(suite, {}).get(metric) or caveats.as_sentence(about.variant or f"a metric of {suite}")


def built_in_meanings(run: Run, labels: Iterable[str]) -> dict[str, str]:
    return {about.name: about.summary for about in map(run.system, labels) if about.summary is not None}


def _system(run: Run, label: str) -> str:
    if (about := run.system(label)).imported:
        return "Scored elsewhere, and imported from museval's files."
    if not about.timed:
        return "Separated elsewhere, and scored here as given."
    return about.summary or about.description or "No description was recorded."
