"""Fetching one file over HTTP, from servers that may reset, ask for a pause or break off."""

import json
import re
import shutil
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path

import requests

from bench.core.checksums import digest
from bench.core.console import Console
from bench.core.files import write_text
from bench.core.machine import cache_dir

_CONNECT_SECONDS, _READ_SECONDS = 5, 30
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 120.0
_MOST_BYTES = 4 * 10**9  # of one file, as a server may send without end
_PASSING = (408, 425, 429, 500, 502, 503, 504)


class Failed(Exception):
    """Raised when a download failed. `pause` is the seconds to wait before a retry, or None for no retry."""

    def __init__(self, reason: str, pause: float | None = 0, *, answered: bool = True) -> None:
        super().__init__(reason)
        self.pause, self.answered = pause, answered


def fetch(url: str, path: Path, tries: int, console: Console) -> None:
    """Download `url` to `path`, resuming after failures. Give up after `tries` tries in a row that get no further."""
    transfer, failures, answered = _Transfer(url, path.name, console), 0, False
    furthest = transfer.size
    try:
        while True:
            try:
                transfer.attempt()
                break
            except Failed as failure:
                failures = 0 if transfer.size > furthest else failures + 1
                furthest, answered = max(furthest, transfer.size), answered or failure.answered
                if failure.pause is None or failures >= tries:
                    raise Failed(str(failure), answered=answered) from None
                if failure.pause > _LONGEST_PAUSE:
                    raise Failed(f"{failure}, and the server asks for a wait of {failure.pause:.0f} s") from None
                if failure.pause > 2:
                    console.say(f"{failure}; waiting {failure.pause:.0f} s, as the server asks")
                time.sleep(max(failure.pause, _FIRST_PAUSE * 2 ** max(failures - 1, 0)))
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(transfer.partial, path)
    finally:
        if not (transfer.size and transfer.version):  # a later run could not tell whether the file is still the same
            transfer.discard()


@dataclass
class _Transfer:
    url: str
    name: str
    console: Console

    @property
    def partial(self) -> Path:
        return cache_dir() / "downloads" / f"{digest(self.url)}.part"

    @property
    def size(self) -> int:
        return self.partial.stat().st_size if self.partial.exists() else 0

    @property
    def version(self) -> str:
        """Return the ETag or date of the file that has partly arrived, or "" if it is unknown."""
        with suppress(OSError, ValueError):
            return str(json.loads(self.partial.with_suffix(".json").read_bytes()))
        return ""

    def discard(self) -> None:
        self.partial.unlink(missing_ok=True)
        self.partial.with_suffix(".json").unlink(missing_ok=True)

    def attempt(self) -> None:
        headers = {"Accept-Encoding": "identity"}  # ranges count the bytes as sent
        if self.size:
            headers |= {"Range": f"bytes={self.size}-"} | ({"If-Range": self.version} if self.version else {})
        try:
            response = requests.get(self.url, headers=headers, stream=True, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
        except requests.RequestException as error:
            lasting = isinstance(error, ValueError) or _is_refused_by_tls(error)
            raise Failed(type(error).__name__, None if lasting else 0, answered=False) from None
        with response:
            self._receive(response, self._begin(response))

    def _begin(self, response: requests.Response) -> int:
        """Check the response, and discard the partial file if not resuming. Return the full size, or 0 if unknown."""
        status, headers = response.status_code, response.headers
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", headers.get("Content-Range", ""))
        if status == 416 or (status == 206 and not (span and int(span[1]) == self.size)):
            self.discard()
            raise Failed(f"{self.url}: the server could not resume the download")
        if not response.ok:
            pause = _seconds(headers.get("Retry-After", "")) if status in _PASSING else None
            raise Failed(f"{self.url}: HTTP {status}", pause)
        if status != 206:
            self.discard()
            tag = headers.get("ETag", "W/")
            version = headers.get("Last-Modified", "") if tag.startswith("W/") else tag
            write_text(self.partial.with_suffix(".json"), json.dumps(version))
        size = span[2] if span else "" if "Content-Encoding" in headers else headers.get("Content-Length", "")
        return int(size) if size.isdigit() else 0

    def _receive(self, response: requests.Response, total: int) -> None:
        bar = self.console.progress(f"Downloading {self.name}", total, self.size, unit="bytes")
        try:
            with bar as advance, self.partial.open("ab") as file:
                for chunk in response.iter_content(1 << 14):
                    if max(total, file.tell()) > _MOST_BYTES:
                        raise Failed(f"{self.url} is larger than the limit of {_MOST_BYTES / 1e9:g} GB", None)
                    advance(file.write(chunk))
            whole = self.size >= total
        except requests.RequestException:
            whole = False
        if not whole:
            raise Failed(f"{self.url}: the download broke off")


def _is_refused_by_tls(error: BaseException) -> bool:
    """Tell whether an error comes from a bad TLS certificate or protocol. A retry cannot mend such an error."""
    if isinstance(error, ssl.SSLError):
        return not isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError | ssl.SSLSyscallError)
    wrapped = (*error.args, getattr(error, "reason", None))  # as requests and urllib3 each hold the cause
    return any(_is_refused_by_tls(inner) for inner in wrapped if isinstance(inner, BaseException))


def _seconds(retry_after: str) -> float:
    """Return the seconds to wait for a Retry-After header, which is a number or a date, or 0 if it is neither."""
    with suppress(ValueError):
        if retry_after.isdigit():
            return float(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
