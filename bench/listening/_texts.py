"""This module reads the organiser's words for a blind test: an introduction, a consent text and a question."""

import os
import re
import unicodedata
from pathlib import Path

from bench.errors import BenchError
from bench.system.files import read_text

_DOCUMENTS = (".doc", ".docx", ".odt", ".pages", ".pdf", ".rtf")


def read(path: Path | None, option: str) -> str:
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
