"""What kind of processor this is."""

import functools
import platform
from contextlib import suppress
from pathlib import Path


@functools.cache
def processor() -> dict[str, str]:
    """Its `name`, and its instruction sets as `flags` where the system tells."""
    fields: dict[str, str] = {}
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as file:
        for line in iter(lambda: file.readline().strip(), ""):
            key, _, value = line.partition(":")
            fields[key.strip()] = value.strip()
    return {
        "name": fields.get("model name") or platform.processor(),
        "flags": fields.get("flags", fields.get("Features", "")),
    }
