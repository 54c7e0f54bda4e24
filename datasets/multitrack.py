"""Producers' exports: a folder of freely named stems for each song."""

from pathlib import Path

from bench.core.track import Entry
from bench.inputs.dataset import Dataset
from bench.inputs.multitrack import by_folder, guessed


def scan(root: Path) -> list[Entry]:
    return list(filter(None, map(guessed, by_folder(root))))


DATASET = Dataset("<track>/<freely named stems, such as 09_LeadVox>.<ext>", scan, fallback=True, last=3)
