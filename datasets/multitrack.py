"""This module reads producers' exports: a folder of freely named stems for each song."""

from pathlib import Path

from bench.dataset import Dataset
from bench.track import Entry
from bench.tracks.multitrack import by_folder, guessed


def scan(root: Path) -> list[Entry]:
    return list(filter(None, map(guessed, by_folder(root))))


DATASET = Dataset("<track>/<freely named stems, such as 09_LeadVox>.<ext>", scan, fallback=True, last=3)
