"""A blind test's key, which says which signal is which. It stays in the run's folder."""

import json
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import BenchError
from bench.core.files import read_json, write_text
from bench.store.ratings import FOLDER, Signal

_LETTERS = "bcdfghjkmnpqrstvwxz"  # An id of these is never a word, and a spreadsheet sees no number or date in it.
_ID_LETTERS = 10
_TEST_PREFIX = "bench-"


class Texts(NamedTuple):
    """What the organiser of a blind test tells its listeners, as plain text. Any field may be empty."""

    introduction: str = ""
    consent: str = ""
    question: str = ""


NO_TEXTS = Texts()


def new_id() -> str:
    return "".join(secrets.choice(_LETTERS) for _ in range(_ID_LETTERS))


@dataclass
class BlindTestKey:
    test: str = field(default_factory=lambda: _TEST_PREFIX + new_id())
    signals: dict[str, dict[str, Signal]] = field(default_factory=dict)  # by the ids of the trial and of the signal
    excerpts: dict[str, tuple[float, float]] = field(default_factory=dict)  # by trial, in the whole song
    delays: dict[str, dict[str, int]] = field(default_factory=dict)  # removed, in samples, by trial and system
    texts: Texts = NO_TEXTS  # as the listeners read them


def is_ours(test: str) -> bool:
    return bool(re.fullmatch(f"{_TEST_PREFIX}[{_LETTERS}]{{{_ID_LETTERS}}}", test))


def path(run: Path, test: str) -> Path:
    return run / FOLDER / f"{test}.json"


def save(key: BlindTestKey, run: Path) -> None:
    trials = {
        trial: {
            "excerpt": key.excerpts[trial],
            "delays": key.delays.get(trial, {}),
            "signals": {name: signal._asdict() for name, signal in signals.items()},
        }
        for trial, signals in key.signals.items()
    }
    stored = {"format": 1, "texts": key.texts._asdict(), "trials": trials}
    write_text(path(run, key.test), json.dumps(stored, indent=1, ensure_ascii=False) + "\n")


def load(run: Path, test: str) -> BlindTestKey:
    key, stored = BlindTestKey(test), read_json(path(run, test))
    try:
        for trial, about in stored["trials"].items():
            key.signals[trial] = {name: Signal(**fields) for name, fields in about["signals"].items()}
            key.excerpts[trial] = about["excerpt"][0], about["excerpt"][1]
            key.delays[trial] = about.get("delays", {})
        key.texts = Texts(**stored.get("texts", {}))
    except (KeyError, IndexError, TypeError, AttributeError):
        raise BenchError(f"{path(run, test)}: not the key of a blind test") from None
    return key
